"""Failures while a new backup is being filled. A relay holds the copy at a known point."""
import contextlib
import json
import os
import time

import pytest

from harness import wait_until
from harness.data import delete, put, run_all
from harness.relay import Relay

MIB = 1 << 20
# Less than any partition holds, so that no copy ends.
BUDGET_BYTES = 300_000
STALL_SECONDS = 30


@pytest.fixture
def without_s5(under_writes):
    """A cluster whose s5 is dead, its writers, and a relay before s5's next life."""
    cluster, writers = under_writes()
    cluster["s5"].kill()
    cluster.wait_for(state="degraded", tolerates=1)
    with contextlib.closing(Relay(cluster["s5"], BUDGET_BYTES)) as relay:
        yield cluster, writers, relay


def start_filling(cluster, relay):
    cluster["s5"].start()
    wait_until(relay.holding.is_set, "the copy to start")
    cluster.wait_for(lambda status: status.filling.total_bytes > 0, tolerates=1)


def test_a_half_filled_backup_never_takes_over(without_s5):
    cluster, writers, relay = without_s5
    start_filling(cluster, relay)
    filling = json.loads(cluster.kvctl("status", "--json").stdout)["filling"]
    assert filling["roles"] > 0 and filling["done_bytes"] < filling["total_bytes"]
    assert b"Filling" in cluster.kvctl("status").stdout

    cluster["s1"].kill()
    status = cluster.wait_for(lambda status: status.servers[0].primaries == 0, state="degraded")
    assert (status.tolerates, status.servers[4].primaries) == (0, 0)
    writers.await_progress()

    relay.release()
    cluster.wait_for(tolerates=1)
    cluster["s2"].kill()
    cluster.wait_for(state="degraded", alive=3)
    writers.verify()


def overwrite(cluster, until):
    """Rewrites the same few keys at up to 25 MB/s. Returns each sender's peak memory."""
    proxy = cluster.master.kv()
    operations = [put(b"churn:%d" % number, os.urandom(10_000)) for number in range(250)]
    written, peaks = 0, [0] * 4
    while not until(written):
        run_all(proxy, operations)
        written += 2_500_000
        peaks = [max(peak, server.rss_bytes()) for peak, server in zip(peaks, cluster.servers)]
        time.sleep(0.1)
    run_all(proxy, [delete(operation.put.key) for operation in operations])
    return peaks


@pytest.mark.parametrize("end", ["wakes", "dies"])
def test_a_stalled_receiver_costs_its_senders_bounded_memory(without_s5, end):
    cluster, writers, relay = without_s5
    writers.stop()  # They add keys, which would hide what the stall costs.
    usual = overwrite(cluster, until=lambda written: written > 50 * MIB)
    start_filling(cluster, relay)

    # Each sender logs twice what it may keep.
    stall_end = time.monotonic() + (STALL_SECONDS if end == "wakes" else 0)
    peaks = overwrite(cluster, lambda written: written > 400 * MIB and time.monotonic() > stall_end)
    assert max(peak - before for peak, before in zip(peaks, usual)) < 48 * MIB
    cluster.wait_for(tolerates=1, timeout=0)

    if end == "dies":
        cluster["s5"].kill()
    relay.release()
    cluster.wait_for(state="healthy" if end == "wakes" else "degraded", settled=True)

    def growth():
        return [server.rss_bytes() - before for server, before in zip(cluster.servers, usual)]

    wait_until(lambda: max(growth()) < 8 * MIB, lambda: f"memory to be freed: {growth()}")
    writers.verify()
