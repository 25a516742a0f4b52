"""Compression and overwrites in place, on Debian's package index."""
import itertools

from harness import wait_until
from harness.data import FEW_PARTITIONS, assert_same, load, put, read_all, run_all, total
from harness.monitoring import metrics
from harness.packages import package_index
from harness.writers import Writers

KEYS = 64_000


def packages(count=KEYS):
    """The index, and where that is short, again under prefixes."""
    index = package_index()
    return dict(itertools.islice(((b"%d:%s" % (copy, name), entry) for copy in itertools.count()
                                  for name, entry in index.items()), count))


def test_the_package_index_outlasts_two_kills_during_overwrites_and_a_power_cut(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS, server_flags={"wal": "sync"}).up()
    records = packages()
    status = load(cluster, records)
    raw = sum(len(key) + len(value) for key, value in records.items())
    assert raw < total(status, "raw_bytes") < 1.05 * raw
    assert total(status, "stored_bytes") < 0.6 * raw
    assert b" raw, " in cluster.kvctl("status").stdout

    writers = Writers(cluster, records, new_value=lambda old: old[:-9] + old[-9:][::-1])
    try:
        writers.await_progress()
        assert metrics(*cluster.servers)["thermos_deltas_total"] > 0
        for victim in cluster.servers[:2]:
            victim.kill()
        cluster.wait_for(state="degraded", tolerates=0)
        writers.await_progress()
        for victim in cluster.servers[:2]:
            victim.start()
        cluster.wait_for(state="healthy", on_disk=True)
        writers.await_progress()
        before = writers.verify()
    finally:
        writers.stop()

    cluster.cut_power()
    for process in cluster.processes():
        process.start()
    cluster.wait_for(state="healthy", keys=len(before))
    assert_same(read_all(cluster), before)


def test_compression_is_turned_on_and_off_while_running(new_cluster):
    cluster = new_cluster(partitions=6, compression="off").up()
    records = packages(10_000)
    status = load(cluster, records)
    assert total(status, "stored_bytes") == total(status, "raw_bytes")

    cluster.kvctl("config", "set", "compression", "on")
    cluster.wait_for(lambda now: total(now, "stored_bytes") < 0.6 * total(now, "raw_bytes"))
    wait_until(lambda: metrics(*cluster.servers)["thermos_dictionaries"] >= 6, "every partition")
    cluster.kvctl("config", "set", "compression", "off")
    assert_same(read_all(cluster), records)

    run_all(cluster.master.kv(), [put(key, value * 2) for key, value in records.items()])
    cluster.wait_for(lambda status: total(status, "stored_bytes") == total(status, "raw_bytes"),
                     settled=True)
    assert metrics(*cluster.servers)["thermos_dictionaries"] == 0
