"""What a plain client sees through the master when servers fail."""
import concurrent.futures
import threading

import pytest

from harness import Router, slot_of, wait_until
from harness.data import FEW_PARTITIONS, load, make_records
from resp_tools import Wire


@pytest.mark.parametrize("fault", ["kill", "pause"])
def test_an_increment_happens_once_or_is_reported_as_uncertain(cluster, fault):
    key = Router(cluster).key_on("s1")
    replies = []
    stop = threading.Event()

    def count():
        with Wire(cluster.master.resp_port) as wire:
            while not stop.is_set():
                replies.extend(content for _, content in wire.pipeline([["INCR", key]] * 4))

    with concurrent.futures.ThreadPoolExecutor() as pool:
        counting = pool.submit(count)
        try:
            wait_until(lambda: len(replies) > 100, "increments")
            getattr(cluster["s1"], fault)()
            cluster.wait_for(alive=4)
            goal = len(replies) + 100
            wait_until(lambda: counting.done() or len(replies) > goal, "more increments")
        finally:
            stop.set()
        counting.result()

    last, doubtful = 0, 0
    for reply in replies:
        if isinstance(reply, int):
            assert last < reply <= last + 1 + doubtful
            last, doubtful = reply, 0
        else:
            assert reply.startswith(b"UNCERTAIN")
            doubtful += 1
    assert doubtful == 0


@pytest.mark.parametrize("sync, vouches", [("async", False), ("semi", True)])
def test_wait_vouches_for_a_write_before_a_failover_only_if_it_was_safe(new_cluster, sync, vouches):
    cluster = new_cluster(partitions=FEW_PARTITIONS, sync=sync).up()
    key = Router(cluster).key_on("s1")
    with Wire(cluster.master.resp_port) as wire:
        assert wire.pipeline([["SET", key, 1], ["WAIT", 2, 0]])[1][1] == 2
        wire("SET", key, 2)
        cluster["s1"].kill()
        cluster.wait_for(alive=4)
        assert (wire("WAIT", 1, 0) == 1) == vouches
        assert wire.pipeline([["SET", key, 3], ["WAIT", 1, 0]])[1][1] == 1


def test_wait_waits_through_a_failover(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS).up()
    key = Router(cluster).key_on("s1")
    with Wire(cluster.master.resp_port) as wire:
        wire("SET", key, 1)
        cluster["s1"].kill()
        assert wire("WAIT", 1, 0) == 1


def test_a_scan_returns_every_key_through_growth_shrinking_and_failover(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS).up()
    records = make_records()
    load(cluster, records)
    router = Router(cluster)
    found = []
    with Wire(cluster.master.resp_port) as wire:
        def on_current_partition(cursor):
            """Enough keys to make the index that is being scanned grow several times."""
            partition = router.partition_at(cursor >> 32)
            tag = next(tag for tag in range(10_000)
                       if router.partition_at(slot_of(b"%d" % tag)) == partition)
            return [b"{%d}%d" % (tag, number) for number in range(5000)]

        cursor, extra = 0, []
        for page in range(1, 10_000):
            (_, text), (_, keys) = wire("SCAN", cursor, "COUNT", 100)
            found += [key for _, key in keys]
            cursor = int(text)
            if cursor == 0:
                break
            if page == 2:
                extra = on_current_partition(cursor)
                assert wire("MSET", *(word for key in extra for word in (key, "v"))) == b"OK"
            elif page == 10:
                assert wire("DEL", *extra) == len(extra)
            elif page > 30 and cursor % 2**32 and all(each.running for each in cluster.servers):
                cluster[router.map.servers[router.partition_at(cursor >> 32).primary].name].kill()
        assert not all(each.running for each in cluster.servers)
        assert sorted(key for key in found if key in records) == sorted(records)
        assert wire("DBSIZE") == len(records)


def test_a_watch_does_not_outlive_its_primary(cluster):
    key = Router(cluster).key_on("s1")
    with Wire(cluster.master.resp_port) as wire:
        assert wire("WATCH", key) == b"OK"
        cluster["s1"].kill()
        assert wire("GET", key) is None
        assert wire.pipeline([["MULTI"], ["SET", key, 1], ["EXEC"]])[-1] == (b"*", None)
        assert wire.pipeline([["WATCH", key], ["MULTI"], ["INCR", key], ["EXEC"]])[-1] == (
            b"*", [(b":", 1)])
