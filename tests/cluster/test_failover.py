"""No acknowledged write is lost when up to m cacheservers fail."""
import concurrent.futures
import threading

import grpc
import pytest

from harness import Router, kv, wait_until
from harness.data import assert_same, get, put, read_all


@pytest.mark.parametrize("sync, victims", [("semi", 1), ("semi", 2), ("full", 2)])
def test_sigkill(under_writes, sync, victims):
    cluster, writers = under_writes(sync=sync)
    for server in cluster.servers[:victims]:
        server.kill()
    writers.await_progress()
    cluster.wait_for(state="degraded", tolerates=2 - victims)
    writers.verify()


def test_a_killed_server_is_not_given_the_failure_timeout(under_writes):
    cluster, writers = under_writes(failure_timeout="1h")
    cluster["s1"].kill()
    cluster["s2"].restart()
    writers.await_progress()
    cluster.wait_for(state="degraded", tolerates=1, alive=4)
    writers.verify()


def test_the_lease_is_a_setting(cluster):
    assert cluster.kvctl("config", "get", "lease").stdout == b"250ms\n"
    for wrong, cause in [("1s", b"raise failure_timeout"), ("10ms", b"from 80ms")]:
        assert cause in cluster.kvctl("config", "set", "lease", wrong, status=2).stderr
    cluster.kvctl("config", "set", "lease=1s", "failure_timeout=2s")
    assert cluster.kvctl("config", "get", "lease").stdout == b"1s\n"


def test_sigstop(under_writes):
    cluster, writers = under_writes()
    cluster["s1"].pause()
    cluster.wait_for(state="degraded", alive=4)
    writers.await_progress()
    cluster["s1"].resume()
    cluster.wait_for(state="healthy", tolerates=2)
    writers.await_progress()
    writers.verify()


def test_backups_stall_and_then_the_primary_dies(under_writes):
    cluster, writers = under_writes(servers=3, data_shards=1, parity_shards=2,
                                    failure_timeout="3s")
    key = Router(cluster).key_on("s1")
    for backup in cluster.servers[1:]:
        backup.pause()
    with pytest.raises(grpc.RpcError):
        cluster["s1"].kv().Put(kv.PutRequest(key=key), timeout=1)
    cluster["s1"].kill()
    for backup in cluster.servers[1:]:
        backup.resume()
    writers.await_progress()
    cluster.master.kv().Delete(kv.DeleteRequest(key=key))
    writers.verify()


def test_a_server_is_back_empty_before_the_failure_timeout(under_writes):
    cluster, writers = under_writes(failure_timeout="4s")
    cluster["s1"].restart()
    writers.await_progress()
    cluster.wait_for(state="healthy", tolerates=2)
    writers.verify()


def test_every_server_restarts_in_turn_at_a_new_address(under_writes):
    cluster, writers = under_writes()
    for server in cluster.servers:
        server.kill()
        server.take_new_ports()
        server.start()
        cluster.wait_for(
            lambda status: server.address in [each.address for each in status.servers],
            state="healthy", tolerates=2)
    assert ({(each.name, each.address, each.resp_address) for each in cluster.slot_map().servers}
            == {(each.name, each.address, each.resp_address) for each in cluster.servers})
    writers.await_progress()
    writers.verify()


def test_a_counter_never_repeats_or_goes_back(cluster):
    stop = threading.Event()
    histories = [[], [], []]
    unknown = []

    def count(history, router):
        proxy = cluster.master.kv()
        while not stop.wait(0.001):
            stub = router.stub(b"counter") if router else proxy
            try:
                history.append(
                    stub.Increment(kv.IncrementRequest(key=b"counter", delta=1), timeout=5).value)
            except grpc.RpcError as error:
                code = dict(error.trailing_metadata() or ()).get("thermos-error")
                if code in (None, "OUTCOME_UNKNOWN"):
                    unknown.append(error)
                if router:
                    router.try_refresh()

    def await_counting():
        goals = [len(history) + 50 for history in histories]
        wait_until(lambda: all(len(history) >= goal for history, goal in zip(histories, goals)),
                   "increments")

    with concurrent.futures.ThreadPoolExecutor() as pool:
        runs = pool.map(count, histories, [Router(cluster), Router(cluster), None])
        try:
            for _ in range(2):
                await_counting()
                cluster[Router(cluster).primary(b"counter")].kill()
            await_counting()
        finally:
            stop.set()
        list(runs)

    acknowledged = [value for history in histories for value in history]
    assert all(history == sorted(history) for history in histories)
    assert len(set(acknowledged)) == len(acknowledged)
    final = int(cluster.master.kv().Get(kv.GetRequest(key=b"counter")).value)
    assert max(acknowledged) <= final <= len(acknowledged) + len(unknown)


def test_an_old_primary_never_answers_with_the_old_value(cluster):
    key = Router(cluster).key_on("s1")
    old_primary = cluster["s1"].kv()
    old_primary.Put(kv.PutRequest(key=key, value=b"old"))
    cluster["s1"].pause()
    cluster.wait_for(state="degraded", alive=4)
    cluster.master.kv().Put(kv.PutRequest(key=key, value=b"new"))
    # It wakes to these requests, and with no master to tell it what has happened.
    cluster.master.pause()
    calls = [old_primary.Batch.future(kv.BatchRequest(operations=[operation]), timeout=2)
             for operation in [get(key)] * 20 + [put(key, b"stale")]]
    cluster["s1"].resume()
    for call in calls:
        if call.exception() is None:
            [result] = call.result().results
            assert result.HasField("error") or result.get.value == b"new"
    cluster.master.resume()
    cluster.wait_for(state="healthy", alive=5)
    assert read_all(cluster) == {key: b"new"}


def test_a_server_of_another_cluster_at_a_dead_servers_address(under_writes, new_cluster):
    cluster, writers = under_writes(failure_timeout="4s")
    router = Router(cluster)
    other = new_cluster(servers=1, data_shards=1, parity_shards=0)
    cluster["s1"].kill()
    other["s1"].port = cluster["s1"].port
    other.up().kvctl("put", "theirs", "1")

    key = router.key_on("s1")
    batch = kv.BatchRequest(operations=[put(key, b"ours")], cluster_id=router.map.cluster_id)
    [result] = other["s1"].kv().Batch(batch).results
    assert result.error.code == kv.Error.WRONG_CLUSTER
    cluster.wait_for(state="degraded", alive=4)
    writers.await_progress()
    writers.verify()
    assert_same(read_all(other), {b"theirs": b"1"})


def test_sync_changes_while_running(under_writes):
    cluster, writers = under_writes()
    for sync in ("async", "full", "async", "semi"):
        cluster.kvctl("config", "set", "sync", sync)
        assert cluster.kvctl("config", "get", "sync").stdout.decode() == sync + "\n"
        writers.await_progress()
    assert writers.errors() == []
    cluster["s1"].kill()
    writers.await_progress()
    writers.verify()


@pytest.mark.parametrize("sync, waits", [("async", False), ("semi", True), ("full", True)])
def test_only_async_answers_without_the_backups(new_cluster, sync, waits):
    cluster = new_cluster(failure_timeout="20s").up()
    cluster.kvctl("config", "set", f"sync={sync}")
    cluster.wait_for(settled=True)
    router = Router(cluster)
    router.stub(b"key").Put(kv.PutRequest(key=b"key", value=b"1"))
    backup = cluster[router.backups(b"key")[0]]
    backup.pause()
    call = router.stub(b"key").Put.future(kv.PutRequest(key=b"key", value=b"2"), timeout=10)
    if waits:
        with pytest.raises(grpc.FutureTimeoutError):
            call.result(timeout=1)
        backup.resume()
    assert call.result().applied
