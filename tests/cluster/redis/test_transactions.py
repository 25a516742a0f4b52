"""The master's port is one Redis, whatever the slots of the keys."""
import concurrent.futures
import itertools
import threading

import pytest

from bank import ACCOUNTS, TOTAL, Bank
from harness import Router, wait_until
from harness.data import FEW_PARTITIONS, load, make_records, read_all, total
from harness.masters import EtcdCluster
from harness.monitoring import metrics
from resp_tools import Wire

MIB = 2**20


def execute(wire, *commands):
    """The content of EXEC's reply."""
    return wire.pipeline([["MULTI"], *commands, ["EXEC"]])[-1][1]


@pytest.mark.parametrize("wal", ["async", "sync"])
def test_the_bank_keeps_its_sum_through_kills(new_cluster, wal):
    cluster = new_cluster(partitions=FEW_PARTITIONS, server_flags={"wal": wal}).up()
    load(cluster, make_records(count=4000))
    with Bank([cluster.master.resp_port] * 6) as bank:
        for victims in (cluster.servers[:2], [cluster.master]):
            bank.await_progress()
            for victim in victims:
                victim.kill()
            if victims != [cluster.master]:
                bank.await_progress()
            for victim in victims:
                victim.start()
            cluster.wait_for(state="healthy", alive=5, tolerates=2, on_disk=True)
        bank.await_progress()
        cluster.cut_power()
        cluster.up()
        bank.await_progress()
    bank.check_books(cluster.master.resp_port)
    cluster.wait_for(settled=True)


def test_tellers_of_masters_that_keep_no_common_order_all_get_on(new_cluster):
    cluster = new_cluster(EtcdCluster, partitions=FEW_PARTITIONS, pass_to_leader="false").up()
    with Bank([master.resp_port for master in cluster.masters] * 4) as bank:
        bank.await_progress(50)
    bank.check_books(cluster.master.resp_port)
    counted = metrics(*cluster.servers)
    assert counted["thermos_cross_partition_steps_total"] >= 12 * 2 * 50
    assert counted["thermos_cross_partition_reruns_total"] > 0


def test_a_snapshot_has_the_bank_s_sum(new_cluster, tmp_path):
    cluster = new_cluster(partitions=FEW_PARTITIONS).up()
    target = new_cluster(servers=1, data_shards=1, parity_shards=0).up()
    load(cluster, make_records(count=4000))
    with Bank([cluster.master.resp_port] * 4) as bank:
        for _ in range(3):
            bank.await_progress()
            cluster.kvctl("snapshot", tmp_path / "bank.snap", "--overwrite")
            target.kvctl("restore", tmp_path / "bank.snap", "--existing=overwrite")
            found = read_all(target)
            assert sum(int(found[account]) for account in ACCOUNTS) == TOTAL


def test_an_intent_whose_home_is_frozen_shows_its_age(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS, failure_timeout="30s").up()

    def oldest():
        return max(metrics(each)["thermos_oldest_intent_age_seconds"]
                   for each in cluster.servers[1:])

    def freezes_an_intent():
        cluster["s1"].resume()
        bank.await_progress(2)
        cluster["s1"].pause()
        # A transfer that is under way goes no further, and each sample is some ticks old.
        return any(oldest() > 0.2 for _ in range(100))

    with Bank([cluster.master.resp_port] * 6) as bank:
        wait_until(freezes_an_intent, "an intent that grows old")
        cluster["s1"].resume()
    wait_until(lambda: oldest() == 0, "every intent to end")
    bank.check_books(cluster.master.resp_port)


@pytest.mark.alone
def test_a_transaction_is_isolated_from_a_client_of_a_cacheserver(shared_cluster):
    router = Router(shared_cluster)
    near, far = router.key_on("s1", b"near"), router.key_on("s2", b"far")
    stop = threading.Event()

    def count():
        with Wire(shared_cluster["s2"].resp_port) as direct:
            return sum(direct("INCR", far) > 0 for _ in iter(stop.is_set, True))

    with Wire(shared_cluster.master.resp_port) as wire:
        with concurrent.futures.ThreadPoolExecutor() as pool:
            counted = pool.submit(count)
            try:
                for _ in range(200):
                    _, first, second = execute(wire, ["INCR", near], ["INCR", far], ["INCR", far])
                    assert second[1] == first[1] + 1
            finally:
                stop.set()
        assert int(wire("GET", far)) == 400 + counted.result()


@pytest.mark.parametrize("masters", [1, 3])
def test_no_client_sees_a_pipeline_out_of_order(new_cluster, masters):
    cluster = new_cluster(EtcdCluster, masters=masters, threads=3, partitions=FEW_PARTITIONS).up()
    router = Router(cluster)
    keys = [router.key_on(server.name) for server in cluster.servers]
    ports = itertools.cycle(master.resp_port for master in reversed(cluster.masters))
    stop = threading.Event()

    def read(port):
        reads = 0
        with Wire(port) as wire:
            while not stop.is_set():
                singly = [int(wire("GET", key) or 0) for key in reversed(keys)]
                together = [int(value or 0) for _, value in wire("MGET", *reversed(keys))]
                assert singly == sorted(singly) and together == sorted(together)
                reads += 1
        return reads

    with Wire(next(ports)) as wire, concurrent.futures.ThreadPoolExecutor() as pool:
        readers = [pool.submit(read, next(ports)) for _ in range(4)]
        try:
            for first in range(1, 1500, 5):
                # The first key's server has more to do than the others.
                requests = [["SET", b"{%s}ballast" % keys[0], bytes(100_000)]] + [
                    ["SET", key, number] for number in range(first, first + 5) for key in keys]
                assert set(wire.pipeline(requests)) == {(b"+", b"OK")}
        finally:
            stop.set()
        assert all(reader.result() > 0 for reader in readers)


def test_a_watch_and_a_transaction_go_by_a_master_that_stands_by(new_cluster):
    cluster = new_cluster(EtcdCluster, partitions=FEW_PARTITIONS).up()
    leader = cluster.leader()
    with Wire(cluster.master.resp_port) as wire, Wire(leader.resp_port) as other:
        assert wire("WATCH", "a", "b") == b"OK"
        assert other("SET", "b", 1) == b"OK"
        assert execute(wire, ["SET", "c", 1]) is None
        assert wire("WATCH", "a", "b") == b"OK"
        assert execute(wire, ["RENAME", "b", "c"], ["DBSIZE"]) == [(b"+", b"OK"), (b":", 1)]
        leader.kill()
        assert wire("MGET", "b", "c") == [(b"$", None), (b"$", b"1")]


@pytest.fixture(params=[b"{big}", b""], ids=["one slot", "any slots"])
def tag(request):
    return request.param


@pytest.mark.alone
def test_reads_of_a_large_value_evict_nothing(new_cluster, tag):
    cluster = new_cluster(eviction="allkeys-lru", server_flags={"max_memory": "256mb"}).up()
    with Wire(cluster.master.resp_port) as wire:
        for first in range(0, 140_000, 500):
            wire.pipeline([["SET", number, bytes(1000)] for number in range(first, first + 500)])
        assert wire("SET", "big", bytes(MIB)) == b"OK"
        cluster.wait_for(settled=True, keys=140_001)
        replies = execute(wire, ["APPEND", "big", "x"], *[["STRLEN", "big"]] * 24,
                          ["EXISTS", tag + b"other"])
        assert replies == [(b":", MIB + 1)] * 25 + [(b":", 0)]
        assert total(cluster.wait_for(settled=True), "evicted_keys") == 0
        assert wire("DBSIZE") == 140_001


@pytest.mark.alone
def test_many_reads_and_appends_of_a_large_value_run(new_cluster, tag):
    cluster = new_cluster(partitions=FEW_PARTITIONS, server_flags={"max_memory": "1gb"}).up()
    other = ["SET", tag + b"other", 1]
    with Wire(cluster.master.resp_port) as wire:
        assert wire("SET", "big", bytes(MIB)) == b"OK"
        assert execute(wire, other, ["APPEND", "big", "x"], *[["STRLEN", "big"]] * 300)[1:] == [
            (b":", MIB + 1)] * 301
        assert execute(wire, other, *[["APPEND", "big", "y"]] * 100)[1:] == [
            (b":", MIB + 2 + number) for number in range(100)]
        assert wire("GET", "big") == bytes(MIB) + b"x" + b"y" * 100


def test_copies_that_do_not_fit_are_refused_whole(new_cluster, tag):
    cluster = new_cluster(partitions=FEW_PARTITIONS, server_flags={"max_memory": "96mb"}).up()
    with Wire(cluster.master.resp_port) as wire:
        refusal = execute(wire, ["SET", "big", bytes(MIB)],
                          *(["COPY", "big", tag + b"%d" % number] for number in range(78)))
        assert refusal.endswith(b"nothing of it was applied")
        assert wire("DBSIZE") == 0
    assert max(server.peak_rss_bytes() for server in cluster.servers) <= 96 * MIB


@pytest.mark.parametrize("tag", ["", "{one}"], ids=["across partitions", "in one slot"])
def test_an_assertion_makes_a_transaction_all_or_none(shared_cluster, tag):
    guard, count, other = (f"{tag}asserted:{name}" for name in ("guard", "count", "other"))
    with Wire(shared_cluster.master.resp_port) as wire:
        def run(*commands):
            return wire.pipeline([["MULTI"], ["INCR", count], *commands, ["EXEC"]])[-1]

        wire.pipeline([["SET", guard, "text", "PXAT", 4 * 10**12], ["SET", other, "x" * 10**6]])
        holds = ["ASSERT", guard, "VALUE", "text"]
        for commands, failed in (([["ASSERT", guard, "VALUE", "texts"]], 2),
                                 ([["ASSERT", guard, "PEXPIRETIME", -1]], 2),
                                 ([holds, ["INCR", guard]], 3),
                                 ([holds, *[["GET", other]] * 5, ["INCR", guard]], 8)):
            assert run(*commands)[1].startswith(b"EXECABORT command %d on keys" % failed)
        assert wire("ASSERT", count, "PEXPIRETIME", -2) == b"OK"
        assert run(holds, ["ASSERT", guard, "PEXPIRETIME", 4 * 10**12])[0] == b"*"
        assert wire("GET", count) == b"1"
