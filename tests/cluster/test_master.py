"""The data does not depend on the master."""
import shutil
import time

import pytest

# Several failure timeouts.
OUTAGE_SECONDS = 4


def keep_writing(writers):
    end = time.monotonic() + OUTAGE_SECONDS
    while time.monotonic() < end:
        writers.await_progress()


@pytest.mark.parametrize("outage", ["killed", "paused", "state lost"])
def test_the_cluster_serves_through_an_outage_and_keeps_its_roles(under_writes, outage):
    cluster, writers = under_writes(proxy=False)
    cluster.kvctl("config", "set", "sync=full")
    before = cluster.slot_map()
    if outage == "paused":
        cluster.master.pause()
        keep_writing(writers)
        cluster.master.resume()
    else:
        cluster.master.kill()
        keep_writing(writers)
        if outage == "state lost":
            shutil.rmtree(cluster.data_dir)
        cluster.master.start()
    cluster.wait_for(state="healthy", alive=5)
    keep_writing(writers)

    after = cluster.slot_map()
    assert (after.cluster_id, after.servers, after.partitions) == (
        before.cluster_id, before.servers, before.partitions)
    assert cluster.kvctl("config", "get", "sync").stdout == b"full\n"
    assert writers.errors() == []
    cluster["s1"].kill()
    cluster.wait_for(state="degraded", alive=4)
    writers.verify()


def test_a_server_that_dies_during_an_outage_is_replaced_after_it(under_writes):
    cluster, writers = under_writes()
    cluster.master.kill()
    cluster["s1"].kill()
    cluster.master.start()
    cluster.wait_for(state="degraded", alive=4)
    writers.await_progress()
    writers.verify()


def test_the_master_dies_in_the_middle_of_a_failover(under_writes):
    cluster, writers = under_writes()
    cluster["s1"].kill()
    cluster["s2"].kill()
    cluster.wait_for(alive=3)
    cluster.master.restart()
    cluster.wait_for(state="degraded", alive=3)
    writers.await_progress()
    writers.verify()


def test_the_master_of_another_cluster_empties_nobody(under_writes, new_cluster):
    cluster, writers = under_writes(proxy=False)
    other = new_cluster(servers=1, data_shards=1, parity_shards=0).up()
    other.master.kill()
    cluster.master.kill()
    other.master.port = cluster.master.port
    other.master.start()
    keep_writing(writers)
    # The same address, so this asks the other master.
    assert [server.address for server in cluster.status().servers] == [other["s1"].address]
    other.master.kill()
    cluster.master.start()
    cluster.wait_for(state="healthy", alive=5)
    assert writers.errors() == []
    writers.verify()
