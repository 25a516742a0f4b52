"""What clients make a server hold stays within its limit, and they are held back, not dropped."""
import concurrent.futures
import contextlib
import socket

import grpc
import pytest

from harness import Router, kv, wait_until
from resp_tools import Wire, encode

MIB = 2**20
LIMIT = 256 * MIB
LARGE = bytes(range(256)) * (8 * MIB // 256)
# A busy machine may stop a server for a while, and these tests are not about failures.
SHAPE = {"servers": 2, "data_shards": 1, "parity_shards": 1, "partitions": 4,
         "failure_timeout": "10s"}


@pytest.fixture(params=["master", "s1"])
def limited(request, new_cluster):
    """A server whose peak size is checked in the end, and a key that it answers for."""
    cluster = new_cluster(max_memory=LIMIT, server_flags={"max_memory": LIMIT}, **SHAPE).up()
    server = cluster.master if request.param == "master" else cluster["s1"]
    yield server, Router(cluster).key_on("s1")
    for each in cluster.processes():
        assert each.peak_rss_bytes() <= LIMIT, each.name


@pytest.fixture(params=["master", "s1"])
def usual(request, shared_cluster):
    server = shared_cluster.master if request.param == "master" else shared_cluster["s1"]
    return server, Router(shared_cluster).key_on("s1", request.node.name.encode())


def test_200_clients_each_read_a_large_value(limited):
    server, key = limited
    with Wire(server.resp_port) as wire:
        assert wire("SET", key, LARGE) == b"OK"

    def read(_):
        with Wire(server.resp_port) as wire:
            reply = wire("GET", key)
            return reply == LARGE or reply[:100]

    with concurrent.futures.ThreadPoolExecutor(200) as pool:
        assert set(pool.map(read, range(200))) == {True}


@pytest.mark.parametrize("values", [19, 7], ids=["past the largest reply", "within it"])
def test_20_clients_ask_for_much_and_do_not_read(limited, values):
    server, key = limited
    with contextlib.ExitStack() as stack:
        wire, *deaf = (stack.enter_context(Wire(server.resp_port)) for _ in range(21))
        assert wire("SET", key, LARGE) == b"OK"
        for each in deaf:
            each.socket.sendall(encode("MGET", *[key] * values))
        assert wire("STRLEN", key) == len(LARGE)
        # Each is answered in the end, dropped for the next, or refused for lack of room.
        for each in deaf:
            with contextlib.suppress(ConnectionError):
                assert each.socket.recv(1, socket.MSG_PEEK) in (b"*", b"-", b"")


def test_a_transaction_of_20000_large_replies(limited):
    server, _ = limited
    with Wire(server.resp_port) as wire:
        one = len(wire("COMMAND"))
        wire.socket.sendall(encode("MULTI") + encode("COMMAND") * 20_000 + encode("EXEC")
                            + encode("ECHO", "the end"))
        wire.expect(b"+OK\r\n" + b"+QUEUED\r\n" * 20_000 + b"*20000\r\n*%d\r\n" % one)
        tail = b""
        while not tail.endswith(b"the end\r\n"):
            tail = tail[-1000:] + wire.some()
        assert b"-ERR" in tail and b"limit" in tail


def test_a_large_grpc_batch_of_empty_puts_is_refused_before_it_is_expanded(limited):
    server, _ = limited
    one = kv.BatchRequest(operations=[kv.Operation(put={})]).SerializeToString()
    with grpc.insecure_channel(server.address) as channel, pytest.raises(grpc.RpcError) as refusal:
        channel.unary_unary("/thermos.v1.Kv/Batch")(one * (40 * MIB // len(one)), timeout=60)
    assert "over the limit of 65536 operations" in refusal.value.details()


def test_a_long_pipeline_that_is_written_before_anything_is_read(usual):
    server, key = usual
    value, counter = bytes(100_000), b"{%s}count" % key
    with Wire(server.resp_port) as wire:
        wire("SET", key, value)
        replies = wire.pipeline([("GET", key), ("SET", key, value), ("INCR", counter)] * 1000)
    assert replies == [each for count in range(1, 1001)
                       for each in ((b"$", value), (b"+", b"OK"), (b":", count))]


def test_what_a_client_wrote_before_it_closed_is_applied(usual):
    server, key = usual
    with Wire(server.resp_port) as wire:
        wire.socket.sendall(encode("INCR", key) * 500)
    with Wire(server.resp_port) as wire:
        wait_until(lambda: wire("GET", key) == b"500", "all 500 to be applied")


@pytest.mark.parametrize("name", ["master", "s1"])
def test_others_are_served_while_a_slow_pattern_is_matched(new_cluster, name):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0, threads=1,
                          server_flags={"threads": 1}).up()
    port = (cluster.master if name == "master" else cluster[name]).resp_port
    with Wire(port) as slow, Wire(port) as other:
        for number in range(20):
            other("SET", b"%d" % number + b"a" * 60_000, "")
        before = cluster["s1"].cpu_seconds()
        slow.socket.sendall(encode("KEYS", b"*" + b"a" * 30_000 + b"b"))
        wait_until(lambda: cluster["s1"].cpu_seconds() > before + 0.2, "the matching to begin")
        assert [other("INCR", "count") for _ in range(50)] == list(range(1, 51))
        slow.socket.setblocking(False)
        with pytest.raises(BlockingIOError):
            slow.socket.recv(1)
