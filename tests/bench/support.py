"""What the benchmarks on real processes share. They use the harness of tests/cluster."""
import argparse
import json
import os
import pathlib
import sys
import time

CLUSTER_TESTS = pathlib.Path(__file__).resolve().parents[1] / "cluster"
sys.path[:0] = [str(CLUSTER_TESTS), str(CLUSTER_TESTS / "redis")]

from harness import (BIN, Cluster, Ports, Process, Router, admin, kv, slot_of, spawn,  # noqa: E402
                     wait_until)
from harness.data import get, put, run_all  # noqa: E402
from harness.masters import EtcdCluster  # noqa: E402
from resp_tools import RealRedis, Wire, encode, plain  # noqa: E402

__all__ = ["BIN", "CLUSTER_TESTS", "Cluster", "EtcdCluster", "Ports", "Process", "RealRedis",
           "Router", "Wire", "admin", "bench", "encode", "fill", "get", "idle_seconds", "judge",
           "kv", "measure", "options", "plain", "put", "resident", "resident_at_rest", "run_all",
           "slot_of", "spawn", "wait_until"]


def options(description, **defaults):
    parser = argparse.ArgumentParser(description=description)
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=type(default), default=default,
                            help=f"default: {default}")
    return parser.parse_args()


def bench(cluster, *flags, status=0):
    return json.loads(cluster.kvctl("bench", "--json", *flags, status=status, timeout=None).stdout)


def fill(cluster, keys, value_bytes=32):
    """Writes the keys of `kvctl bench`, waits to settle, and returns the flags that use them."""
    flags = [f"--keys={keys}", f"--value_size={value_bytes}"]
    bench(cluster, *flags, "--workload=c", "--pipeline=1", "--duration=1ms")
    cluster.wait_for(settled=True, keys=keys, timeout=600)
    return [*flags, "--no_load"]


def measure(cluster, *flags):
    """Operations per second, and per CPU-second of all server processes."""
    def cpu_seconds():
        return sum(process.cpu_seconds() for process in cluster.processes())

    before = cpu_seconds()
    result = bench(cluster, *flags)
    return result["operations_per_second"], result["operations"] / (cpu_seconds() - before)


def idle_seconds():
    """Of the cores that this process may use."""
    cores = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    rows = map(str.split, pathlib.Path("/proc/stat").read_text().splitlines())
    return sum(int(row[4]) for row in rows if row[0] in cores) / os.sysconf("SC_CLK_TCK")


def resident(processes):
    return sum(process.rss_bytes() for process in processes)


def resident_at_rest(cluster):
    cluster.wait_for(settled=True, timeout=600)
    time.sleep(1.5)  # Servers give back their spare memory once a second.
    return resident(cluster.processes())


def judge(figure, target, met):
    print(f"{figure}; target: {target}: {'met' if met else 'MISSED'}", flush=True)
