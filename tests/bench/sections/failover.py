"""What follows the SIGKILL of a cacheserver: for hot keys, for cold ones, and under load."""
import concurrent.futures
import itertools
import pathlib
import statistics
import time

from harness import Cluster, Router, kv, slot_of, wait_until
from harness.data import get, put, run_all
from suite import charts
from suite.clusters import fill
from suite.stage import Stage
from suite.systems import THERMOS
from suite.tables import table

PROGRAMS = ()
VALUE_BYTES = 1000
POLL_SECONDS = 0.01


def one_key_for_each_partition(router, name):
    keys = {}
    wanted = sum(router.map.servers[each.primary].name == name for each in router.map.partitions)
    for key in (b"hot:%d" % number for number in itertools.count()):
        if router.primary(key) == name:
            keys[router.partition_at(slot_of(key)).first_slot] = key
        if len(keys) == wanted:
            return list(keys.values())


def seconds_until_served(cluster, victim):
    """Until a hot key in each of the victim's partitions is read and written through the master."""
    keys = one_key_for_each_partition(Router(cluster), victim.name)
    proxy = cluster.master.kv()
    reads, writes = [get(key) for key in keys], [put(key, b"1") for key in keys]
    run_all(proxy, writes + reads * 20)

    def served():
        results = proxy.Batch(kv.BatchRequest(operations=reads + writes)).results
        return (all(result.get.value == b"1" for result in results[:len(keys)])
                and all(result.put.applied for result in results[len(keys):]))

    start = time.monotonic()
    victim.kill()
    wait_until(served, "the failover")
    return time.monotonic() - start


def hot_failover(run, number):
    with Cluster() as cluster:
        fill(cluster.up(), run.size(500_000), VALUE_BYTES)
        return seconds_until_served(cluster, cluster.servers[number % len(cluster.servers)])


def time_when(cluster, condition):
    deadline = time.monotonic() + 600
    while not condition(cluster.status()):
        assert time.monotonic() < deadline, cluster.status()
        time.sleep(POLL_SECONDS)
    return time.monotonic()


def decode(run):
    """Cold bytes, the rate at which they are rebuilt, and the largest growth of a survivor.

    The time runs from when the master counts the server dead until no partition is decoding.
    """
    with Cluster() as cluster:
        fill(cluster.up(), run.size(2_000_000), VALUE_BYTES)
        cold_bytes = cluster.status().servers[0].cold_bytes
        victim, *survivors = cluster.servers
        before = [server.rss_bytes() for server in survivors]
        for server in survivors:
            pathlib.Path(f"/proc/{server.pid}/clear_refs").write_text("5")  # Resets the peak.
        victim.kill()
        start = time_when(cluster, lambda status: not status.servers[0].alive)
        end = time_when(cluster, lambda status: status.state == status.DEGRADED
                        and not status.servers[0].primaries)
        return (cold_bytes, cold_bytes / (end - start),
                max(server.peak_rss_bytes() / was - 1 for server, was in zip(survivors, before)))


def under_load(run):
    seconds = max(2, round(run.seconds(10)))
    killed_at = 0.3 * seconds
    with Stage(run) as stage, concurrent.futures.ThreadPoolExecutor() as pool:
        system = stage.warm(THERMOS)
        load = pool.submit(system.bench, f"--duration={seconds}s", "--timeout=10s", grpc=True,
                           may_fail=True)
        time.sleep(killed_at)
        system.cluster.servers[0].kill()
        report = load.result()
        # This fails if it meets a lost key.
        system.bench("--workload=c", "--distribution=uniform", run.duration(), grpc=True)
    return {"by_second": report["operations_by_second"][:seconds], "killed_at": killed_at,
            "errors": report["errors"]}


def measure(run):
    sizes, rates, growths = zip(*(decode(run) for _ in range(run.rounds)))
    return {"hot_seconds": max(hot_failover(run, number) for number in range(run.rounds)),
            "cold_bytes": statistics.median(sizes), "decode_rate": statistics.median(rates),
            "growth": max(growths), **under_load(run)}


def show(figures, _taken):
    return table(["After a cacheserver's SIGKILL", ""], [
        ["Hot keys are read and written again within", f"{figures['hot_seconds']:.2f} s"],
        [f"Its {figures['cold_bytes'] / 1e6:.0f} MB of cold data are decoded at",
         f"{figures['decode_rate'] / 1e6:.0f} MB/s"],
        ["Meanwhile a survivor grows by up to", f"{figures['growth']:.1%}"],
        ["Operations that fail under the chart's load",
         f"{figures['errors']:,} of {sum(figures['by_second']):,}"]])


def chart(figures):
    return charts.timeline("Thousands of operations a second: half writes, gRPC batches of 64",
                           [operations / 1000 for operations in figures["by_second"]], "SIGKILL",
                           figures["killed_at"])
