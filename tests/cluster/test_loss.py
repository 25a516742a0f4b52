"""More than m failures."""
import json

import pytest

from harness import Router, kv, slot_of
from harness.data import (FEW_PARTITIONS, assert_same, get, load, make_records, put, read_all,
                          run_all)


def test_servers_that_were_only_cut_off_resume(under_writes):
    cluster, writers = under_writes()
    for server in cluster.servers[:3]:
        server.pause()
    assert cluster.wait_for(state="unavailable", alive=2).problems
    for server in cluster.servers[:3]:
        server.resume()
    cluster.wait_for(state="healthy", tolerates=2)
    writers.await_progress()
    writers.verify()


@pytest.fixture
def three_lost(new_cluster):
    """Restarts three of five diskless servers. Returns the cluster, its records and map."""
    def lose(**options):
        cluster = new_cluster(partitions=FEW_PARTITIONS, server_flags={"wal": "off"},
                              **options).up()
        records = make_records()
        load(cluster, records)
        router = Router(cluster)
        for server in cluster.servers[:3]:
            server.kill()
        cluster.wait_for(state="unavailable", alive=2)
        for server in cluster.servers[:3]:
            server.start()
        return cluster, records, router
    return lose


def assert_serves_what_is_left(cluster, records, router):
    cluster.wait_for(state="healthy", tolerates=2)
    found = read_all(cluster)
    assert_same(found, {key: records[key] for key in found})
    assert all(key in found for key in records if router.primary(key) in ("s4", "s5"))
    assert len(found) < len(records)
    run_all(cluster.master.kv(), [put(*record) for record in records.items()])
    assert_same(read_all(cluster), records)
    return found


def test_lost_keys_wait_for_accept_loss(three_lost):
    cluster, records, router = three_lost()
    cluster.wait_for(state="unavailable", alive=5)
    lost_key = next(key for key in records if router.primary(key) == "s1")
    [result] = cluster.master.kv().Batch(kv.BatchRequest(operations=[get(lost_key)])).results
    assert result.error.code == kv.Error.CLUSTER_DOWN
    assert Router(cluster).partition_at(slot_of(lost_key)).stopped
    assert b"accept-loss" in cluster.kvctl("status").stdout
    assert b"incomplete" in cluster.kvctl("export", "--timeout=1s", status=3).stderr

    plan = json.loads(cluster.kvctl("accept-loss", "--dry_run", "--json").stdout)
    assert b"--yes" in cluster.kvctl("accept-loss", stdin=b"yes\n", status=2).stderr
    cluster.wait_for(state="unavailable", timeout=0)
    done = json.loads(cluster.kvctl("accept-loss", "--yes", "--json").stdout)
    assert (plan["accepted"], done["accepted"], done["losses"]) == (False, True, plan["losses"])

    found = assert_serves_what_is_left(cluster, records, router)
    extents = {slot: loss["extent"] for loss in done["losses"]
               for slot in range(loss["first_slot"], loss["last_slot"] + 1)}
    assert all(slot_of(key) in extents for key in records.keys() - found.keys())
    kept = {extents.get(slot_of(key)) for key in found}
    assert kept == {None, "cold_keys"}


def test_a_policy_accepts_the_loss(three_lost):
    assert_serves_what_is_left(*three_lost(accept_loss_after="3s"))


def test_with_nothing_lost_there_is_nothing_to_accept(shared_cluster):
    assert shared_cluster.kvctl("accept-loss").stdout == b"Nothing is lost.\n"
