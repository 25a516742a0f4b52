#!/usr/bin/python3
"""The time from a SIGKILL until a hot key in each of the server's partitions is read and written.

The flags are the defaults but for --failure_timeout, and the requests go through the proxy.
"""
import itertools
import time

from support import (Cluster, Router, fill, get, judge, kv, options, put, run_all, slot_of,
                     wait_until)


def one_key_for_each_partition(router, name):
    keys = {}
    wanted = sum(router.map.servers[each.primary].name == name for each in router.map.partitions)
    for key in (b"hot:%d" % number for number in itertools.count()):
        if router.primary(key) == name:
            keys[router.partition_at(slot_of(key)).first_slot] = key
        if len(keys) == wanted:
            return list(keys.values())


def failover_seconds(cluster, victim):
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


args = options(__doc__, rounds=5, keys=500_000, value_bytes=1000, failure_timeout="1s")
times = []
for number in range(args.rounds):
    with Cluster(failure_timeout=args.failure_timeout) as cluster:
        fill(cluster.up(), args.keys, args.value_bytes)
        times.append(failover_seconds(cluster, cluster.servers[number % 5]))
    print(f"  {times[-1]:.2f} s", flush=True)
judge(f"the longest of {len(times)} failovers took {max(times):.2f} s", "at most 0.5 s",
      max(times) <= 0.5)
