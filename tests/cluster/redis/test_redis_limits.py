"""Both ports against clients that ask for too much."""
import contextlib
import signal
import subprocess

import pytest

from harness import Router, spawn, wait_until
from resp_tools import Wire, encode

MIB = 2**20


@pytest.fixture(params=["master", "cacheserver"])
def server(request, shared_cluster):
    return shared_cluster.master if request.param == "master" else shared_cluster["s1"]


@pytest.fixture
def key(shared_cluster):
    return Router(shared_cluster).key_on("s1")


def test_a_declared_length_takes_no_memory(server):
    before = server.rss_bytes()
    with contextlib.ExitStack() as stack:
        for _ in range(50):
            stack.enter_context(Wire(server.resp_port)).socket.sendall(b"*1000000\r\n$67108864\r\n")
        wire = stack.enter_context(Wire(server.resp_port))
        wait_until(lambda: wire("CLIENT", "LIST").count(b" qbuf=21 ") == 50, "the requests")
        assert server.rss_bytes() < before + 30 * MIB
        assert wire("SET", "key", bytes(64 * MIB + 1)).endswith(b"the limit is 67108864")
        with pytest.raises(EOFError):
            wire.read()


def test_the_largest_key_and_value_pass(server, key):
    key = (b"{%s}" % key).ljust(65536, b"k")
    value = bytes(range(256)) * (64 * MIB // 256)
    with Wire(server.resp_port) as wire:
        assert wire("SET", key, value) == b"OK"
        assert wire("GETDEL", key) == value
        assert b"limit of 65536 bytes" in wire("GET", key + b"k")


def test_a_client_that_never_reads_is_served_no_further(server, key):
    with Wire(server.resp_port) as wire, Wire(server.resp_port) as deaf:
        assert wire("SET", key, bytes(100_000)) == b"OK"
        identity = deaf("CLIENT", "ID")
        before = server.rss_bytes()
        deaf.socket.sendall(encode("GET", key) * 2000 + encode("DEL", key))

        def unsent():
            return int(wire("CLIENT", "LIST", "ID", identity).split(b" omem=")[1].split()[0])

        wait_until(lambda: unsent() >= 2 * MIB, "the replies to pile up")
        assert wire("EXISTS", key) == 1
        assert server.rss_bytes() < before + 60 * MIB
        assert [len(deaf.read()[1]) for _ in range(2000)] == [100_000] * 2000
        assert deaf.read() == (b":", 1)


def test_connections_leave_descriptors_for_the_rest(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0)
    cluster["s1"].launcher = ["prlimit", "--nofile=64:200"]
    cluster.up()
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire(cluster["s1"].resp_port)) for _ in range(101)]
        assert wires[100].read() == (b"-", b"ERR max number of clients reached")
        assert wires[99]("PING") == b"PONG"
        cluster.kvctl("put", "key", "value")
        assert cluster["s1"].kill(signal.SIGTERM) == 0


def test_clients_that_watch_leave_the_master_descriptors(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0)
    cluster.master.launcher = ["prlimit", "--nofile=64:200"]
    cluster.up()
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire(cluster.master.resp_port)) for _ in range(51)]
        assert wires[50].read() == (b"-", b"ERR max number of clients reached")
        assert {wire("WATCH", "key") for wire in wires[:50]} == {b"OK"}
        cluster.kvctl("config", "set", "hot_fraction", "0.2")


def test_the_port_can_be_off_and_cannot_be_taken(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0,
                          server_flags={"resp_listen": ""}).up()
    with Wire(cluster.master.resp_port) as wire:
        assert b"--resp_listen" in wire("GET", "key")
    second = cluster.add_server()
    second.flags["resp_listen"] = cluster.master.resp_address
    child = spawn(second.command(), stderr=subprocess.PIPE)
    assert b"--resp_listen: cannot listen on" in child.communicate(timeout=60)[1]
    assert child.returncode == 2
