#!/usr/bin/python3
"""The time from a SIGTERM to every process, under writes, until the last has exited."""
import concurrent.futures
import signal
import subprocess
import time

from support import BIN, Cluster, fill, judge, options, spawn, wait_until


def stop_seconds(cluster, flags):
    load = spawn([BIN / "kvctl", f"--master={cluster.master_addresses}", "bench", "--json", *flags,
                  "--duration=1m"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: all(each.load.writes_per_second for each in cluster.status().servers),
                   "writes")
        start = time.monotonic()
        with concurrent.futures.ThreadPoolExecutor(len(cluster.processes())) as pool:
            assert not any(pool.map(lambda each: each.kill(signal.SIGTERM), cluster.processes()))
        return time.monotonic() - start
    finally:
        load.kill()


args = options(__doc__, rounds=3, keys=100_000)
times = []
for number in range(args.rounds):
    for way in ("gRPC", "gRPC proxy", "Redis", "Redis proxy"):
        with Cluster() as cluster:
            flags = fill(cluster.up(), args.keys)
            flags += {"gRPC": [], "gRPC proxy": ["--mode=proxy"],
                      "Redis": [f"--resp={cluster['s1'].resp_address}"],
                      "Redis proxy": [f"--resp={cluster.master.resp_address}"]}[way]
            times.append(stop_seconds(cluster, flags))
        print(f"  {way}: {times[-1]:.2f} s", flush=True)
judge(f"the longest of {len(times)} stops took {max(times):.2f} s", "at most 3 s", max(times) <= 3)
