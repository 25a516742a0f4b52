"""Loads and measures a Cluster of the harness, for the sections that have no peer."""
import json
import time


def bench(cluster, *flags, status=0):
    """The report of `kvctl bench`, which speaks gRPC unless a flag says otherwise."""
    return json.loads(cluster.kvctl("bench", "--json", *flags, status=status, timeout=900).stdout)


def fill(cluster, keys, value_bytes=32):
    """Writes the keys of `kvctl bench`, waits to settle, and returns the flags that use them."""
    flags = [f"--keys={keys}", f"--value_size={value_bytes}"]
    bench(cluster, *flags, "--workload=c", "--pipeline=1", "--duration=1ms")
    cluster.wait_for(settled=True, keys=keys, timeout=600)
    return [*flags, "--no_load"]


def resident_at_rest(cluster):
    cluster.wait_for(settled=True, timeout=600)
    time.sleep(1.5)  # Servers give back their spare memory once a second.
    return sum(process.rss_bytes() for process in cluster.processes())
