"""Blocked clients while their keys change servers, while they come and go, and in great numbers."""
import concurrent.futures
import resource
import socket
import time

import pytest

from harness import Router, slot_of
from harness.data import FEW_PARTITIONS
from harness.monitoring import metrics
from resp_tools import Wire, encode
from waiting import Waiters, reply_to


def change_primary(cluster, key, how):
    router = Router(cluster)
    if how == "move":
        partition = list(router.map.partitions).index(router.partition_at(slot_of(key)))
        cluster.kvctl("move", partition, router.backups(key)[0])
    else:
        getattr(cluster[router.primary(key)], how)()
        cluster.wait_for(alive=4)
    assert Router(cluster).primary(key) != router.primary(key)


@pytest.mark.parametrize("how", ["kill", "pause", "move"])
def test_a_masters_clients_keep_waiting_in_their_order(new_cluster, how):
    cluster = new_cluster(partitions=FEW_PARTITIONS).up()
    tag, other = (Router(cluster).key_on(name) for name in ("s1", "s2"))
    key, stream = b"{%s}list" % tag, b"{%s}stream" % tag
    with Waiters(cluster.master.resp_port) as waiters:
        waiters.control("XGROUP", "CREATE", stream, "g", "$", "MKSTREAM")
        wires = [waiters.block("BLPOP", other, key, 0) for _ in range(20)]
        readers = [waiters.block("XREAD", "BLOCK", 0, "STREAMS", stream, "$"),
                   waiters.block("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", stream,
                                 ">")]
        change_primary(cluster, key, how)
        assert waiters.control("LLEN", key) == 0 and waiters.blocked_count() == 22
        assert waiters.control("RPUSH", key, *range(21)) == 21
        assert [reply_to(wire) for wire in wires] == [[key, b"%d" % each] for each in range(20)]
        assert waiters.control.ask("LRANGE", key, 0, -1) == [b"20"]
        waiters.control("XADD", stream, 1, "f", "v")
        assert [reply_to(wire) for wire in readers] == [[[stream, [[b"1-0", [b"f", b"v"]]]]]] * 2


def test_a_cacheservers_client_is_sent_after_its_key(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS).up()
    key = Router(cluster).key_on("s1")
    with Waiters(cluster["s1"].resp_port) as waiters:
        wire = waiters.block("BLPOP", key, 0)
        change_primary(cluster, key, "move")
        successor = cluster[Router(cluster).primary(key)]
        assert reply_to(wire) == b"MOVED %d %s" % (slot_of(key), successor.resp_address.encode())


@pytest.fixture(params=["master", "cacheserver"])
def port(request, shared_cluster):
    with Wire(shared_cluster.master.resp_port) as wire:
        wire("FLUSHALL")
    return (shared_cluster.master if request.param == "master" else shared_cluster["s1"]).resp_port


@pytest.fixture
def key(shared_cluster):
    return Router(shared_cluster).key_on("s1")


def test_a_client_that_has_hung_up_pops_nothing_though_the_push_comes_at_once(port, key):
    with Waiters(port) as waiters:
        for number in range(100):
            wire = waiters.block("BLPOP", key, 0, after=[["PING"]] * (number % 2))
            wire.socket.shutdown(socket.SHUT_RDWR)
            assert waiters.control.pipeline([["RPUSH", key, number], ["LPOP", key]])[1] == (
                b"$", b"%d" % number)
            waiters.await_count(0)


def test_each_element_is_popped_once_while_timeouts_race_with_pushes(port, key):
    keys = [b"{%s}%d" % (key, number) for number in range(2)]

    def consume():
        popped = []
        with Wire(port) as wire:
            while b"end" not in popped[-1:]:
                popped += (wire.ask("BLPOP", *keys, 0.001) or [])[1:]
        return popped[:-1]

    with concurrent.futures.ThreadPoolExecutor(4) as pool, Wire(port) as wire:
        consumers = [pool.submit(consume) for _ in range(4)]
        try:
            for number in range(1000):
                wire("RPUSH", keys[number % 2], number)
                time.sleep(number % 3 / 2000)
        finally:
            wire("RPUSH", keys[1], *["end"] * 4)
        popped = [int(each) for consumer in consumers for each in consumer.result()]
    assert sorted(popped) == list(range(1000))


def test_ten_thousand_clients_cause_no_work_while_they_wait_and_are_all_served(shared_cluster, port,
                                                                               key):
    def work():
        counts = metrics(*shared_cluster.servers)
        return [value for series, value in counts.items() if series.startswith(
            ("thermos_operations_total", "thermos_batch_duration_seconds_count"))]

    # A master gives only half of its descriptors to clients, so a low limit allows fewer.
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    share = 2 if port == shared_cluster.master.resp_port else 1
    count = min(10_000, (hard_limit - 1100) // share // 100 * 100)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
    # Half share one key, and the others have a key each.
    keys = [b"{%s}%d" % (key, number % 2 * number) for number in range(count)]
    with Waiters(port) as waiters:
        wires = [waiters.connect() for _ in keys]
        for wire, each in zip(wires, keys):
            wire.socket.sendall(encode("BLPOP", each, 0))
        waiters.await_count(count)
        before = work()
        time.sleep(1)  # Nothing is to happen, so there is no condition to wait for.
        assert work() == before
        for start in range(0, count, 100):
            waiters.control.pipeline([["RPUSH", keys[number], number]
                                      for number in range(start, start + 100)])
        replies = [reply_to(wire) for wire in wires]
        assert [name for name, _ in replies] == keys
        assert sorted(int(element) for _, element in replies) == list(range(count))
        assert sum(work()) < sum(before) + 10 * count
