#!/usr/bin/python3
"""How many servers are declared dead, with default flags, under load that saturates every core."""
import concurrent.futures
import os
import time

from support import Cluster, bench, fill, idle_seconds, judge, options

POLL_SECONDS = 0.05

args = options(__doc__, minutes=10.0, keys=1_000_000, value_bytes=256, clients=32, pipeline=256)
with Cluster() as cluster, concurrent.futures.ThreadPoolExecutor() as pool:
    flags = fill(cluster.up(), args.keys, args.value_bytes)
    version, idle_before, start = cluster.slot_map().version, idle_seconds(), time.monotonic()
    # Uniform writes keep sealing and cleaning busy too.
    load = pool.submit(bench, cluster, *flags, "--distribution=uniform",
                       f"--clients={args.clients}", f"--pipeline={args.pipeline}",
                       f"--duration={args.minutes}m", status=None)
    deaths, dead = 0, set()
    while not load.done():
        was_dead, dead = dead, {each.name for each in cluster.status().servers if not each.alive}
        deaths += len(dead - was_dead)
        time.sleep(POLL_SECONDS)
    core_seconds = (time.monotonic() - start) * len(os.sched_getaffinity(0))
    print(f"  {load.result()['operations_per_second']:,} operations a second, "
          f"{load.result()['errors']} errors, "
          f"cores {1 - (idle_seconds() - idle_before) / core_seconds:.1%} busy")
    # A death that is too short for the polling still changes the map.
    changes = cluster.slot_map().version - version
judge(f"{deaths} deaths and {changes} changes of the map in {args.minutes:g} minutes", "none",
      deaths == changes == 0)
