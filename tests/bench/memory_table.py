#!/usr/bin/python3
"""The resident memory that a key adds to all processes, beside clusters of Redis and of Valkey with
two replicas.

Keys have 16 bytes, values are random, and Thermos has its default flags. `scale` multiplies the
numbers of keys; the targets are for 1. `seconds` is the time of half reads and half writes.
"""
import contextlib
import random
import time

from support import (Cluster, RealRedis, Wire, bench, fill, judge, options, resident,
                     resident_at_rest, slot_of, wait_until)

# The value's size, the number of keys, and the most that Thermos may take of what a peer does.
BESIDE_PEERS = [(32, 4_000_000, 0.43), (256, 1_500_000, 0.45), (1024, 500_000, 0.50)]
LARGE = [(16 << 10, 60_000, None), (1 << 20, 2000, None)]
REDIS_PRIMARIES = 3
REDIS_BATCH = 3000


def peer_bytes(program, keys, value_bytes):
    noise = random.Random(1).randbytes(value_bytes + REDIS_BATCH)
    header = b"*3\r\n$3\r\nSET\r\n$16\r\n%%s\r\n$%d\r\n%%s\r\n" % value_bytes
    with contextlib.ExitStack() as stack:
        redis = stack.enter_context(RealRedis("--repl-diskless-sync-delay", 0, program=program,
                                              nodes=REDIS_PRIMARIES, replicas=2))
        wires = [stack.enter_context(Wire(port)) for port in redis.ports]
        primaries = wires[:REDIS_PRIMARIES]
        before = resident(redis.processes)
        for first in range(0, keys, REDIS_BATCH):
            batches = [[] for _ in primaries]
            for number in range(first, min(first + REDIS_BATCH, keys)):
                key = b"bench:%010d" % number
                owner = ((slot_of(key) + 1) * REDIS_PRIMARIES - 1) // 16384
                batches[owner].append(header % (key, noise[number - first:][:value_bytes]))
            for wire, batch in zip(primaries, batches):
                wire.socket.sendall(b"".join(batch))
            for wire, batch in zip(primaries, batches):
                wire.expect(b"+OK\r\n" * len(batch))
        wait_until(lambda: sum(wire("DBSIZE") for wire in wires) == 3 * keys, "the replicas")
        for wire in wires:
            wire("MEMORY", "PURGE")
        return (resident(redis.processes) - before) / keys


def thermos_bytes(keys, value_bytes, seconds):
    with Cluster() as cluster:
        before = resident_at_rest(cluster.up())
        flags = fill(cluster, keys, value_bytes)
        loaded = resident_at_rest(cluster)
        bench(cluster, *flags, "--workload=a", "--distribution=zipf", f"--duration={seconds}s",
              f"--pipeline={max(1, min(256, (1 << 20) // value_bytes))}")
        return (loaded - before) / keys, (resident_at_rest(cluster) - before) / keys


def judge_idle_server(seconds=5):
    with Cluster() as cluster:
        resident_at_rest(cluster.up())
        before = [server.cpu_seconds() for server in cluster.servers]
        time.sleep(seconds)
        cpu = max(it.cpu_seconds() - was for it, was in zip(cluster.servers, before)) / seconds
        size = max(server.rss_bytes() for server in cluster.servers)
    judge(f"an idle cacheserver: {size / 1e6:.1f} MB and {cpu:.1%} of a core",
          "under 50 MB and 3%", size < 50e6 and cpu < 0.03)


args = options(__doc__, scale=1.0, seconds=60)
judge_idle_server()
for size, count, share in BESIDE_PEERS + LARGE:
    count = round(count * args.scale)
    ours, later = thermos_bytes(count, size, args.seconds)
    figure = f"{count:,} values of {size:,} B: {ours:,.0f} B a key"
    for peer in ("redis-server", "valkey-server") if share else ():
        theirs = peer_bytes(peer, count, size)
        judge(f"{figure}, {ours / theirs:.3f} of {peer}'s {theirs:,.0f}", f"at most {share}",
              ours <= share * theirs)
    if not share:
        judge(f"{figure}, {ours / size:.2f} times the value", "under 2.1", ours < 2.1 * size)
    judge(f"  after {args.seconds} s of use: {later:,.0f} B, {later / ours - 1:+.1%}",
          "at most +15%", later <= 1.15 * ours)
