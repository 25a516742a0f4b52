"""Stock clients send a command again after a second of silence. No write may count twice."""
import concurrent.futures
import socket
import threading
import time

import pytest

from harness import Router, wait_until
from harness.data import FEW_PARTITIONS
from resp_tools import Wire, encode

CLIENTS = 30


class Counter:
    """Increments one key as redis-rb would."""

    def __init__(self, key, port):
        self.key = key
        self.port = port
        self.acknowledged = self.uncertain = self.resends = 0

    def run(self, stop):
        while not stop.is_set():
            with Wire(self.port) as wire:
                wire.socket.settimeout(1)
                try:
                    while not stop.wait(0.01):
                        self._note(wire("INCR", self.key))
                except socket.timeout:
                    self.resends += 1

    def _note(self, reply):
        if isinstance(reply, int):
            self.acknowledged += 1
        elif reply.startswith(b"UNCERTAIN"):
            self.uncertain += 1
        else:
            assert reply.startswith((b"TRYAGAIN", b"MOVED")), reply


@pytest.mark.alone
@pytest.mark.parametrize("frozen, way, thaws", [
    ("backup", "direct", False), ("backup", "proxy", False), ("backup", "proxy", True),
    ("primary", "proxy", False), ("primary", "proxy", True)])
def test_no_counter_is_too_high_when_a_server_freezes(new_cluster, frozen, way, thaws):
    cluster = new_cluster(partitions=FEW_PARTITIONS, failure_timeout="5s").up()
    router = Router(cluster)
    keys = [key for key in (b"counter%d" % number for number in range(1000))
            if "s1" in (router.backups(key) if frozen == "backup" else [router.primary(key)])]
    counters = [
        Counter(key, (cluster.master if way == "proxy" else cluster[router.primary(key)]).resp_port)
        for key in keys[:CLIENTS]]
    assert len(counters) == CLIENTS

    def await_counting():
        goals = {counter: counter.acknowledged + 3 for counter in counters}
        wait_until(lambda: all(each.acknowledged >= goal for each, goal in goals.items()), "INCRs")

    stop = threading.Event()
    with concurrent.futures.ThreadPoolExecutor(CLIENTS) as pool:
        runs = pool.map(lambda counter: counter.run(stop), counters)
        try:
            await_counting()
            cluster["s1"].pause()
            wait_until(lambda: all(each.resends > 0 for each in counters), "resends")
            if thaws:
                cluster["s1"].resume()
            await_counting()
        finally:
            stop.set()
        list(runs)

    with Wire(cluster.master.resp_port) as wire:
        for each in counters:
            count = int(wire("GET", each.key))
            assert each.acknowledged <= count <= each.acknowledged + each.uncertain


@pytest.mark.parametrize("frozen", ["master", "s1"])
def test_a_server_that_thaws_drops_what_clients_have_given_up(new_cluster, frozen):
    cluster = new_cluster(partitions=FEW_PARTITIONS, failure_timeout="1h").up()
    key = Router(cluster).key_on("s1")
    server = cluster.master if frozen == "master" else cluster[frozen]
    with Wire(server.resp_port) as old:
        assert old("INCR", key) == 1
        server.pause()
        old.socket.sendall(encode("INCR", key))
    with Wire(server.resp_port) as again:
        again.socket.sendall(encode("INCR", key))
    with Wire(server.resp_port) as last:
        last.socket.sendall(encode("INCR", key))
        time.sleep(1)  # The clients' patience.
        server.resume()
        assert last.read() == (b":", 2)
        assert last("GET", key) == b"2"


def test_a_client_that_only_ends_its_input_is_served(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0, failure_timeout="1h").up()
    with Wire(cluster["s1"].resp_port) as wire:
        assert wire("SET", "ended", 0) == b"OK"
        wire.socket.sendall(encode("INCR", "ended"))
        wire.socket.shutdown(socket.SHUT_WR)
        assert wire.read() == (b":", 1)
