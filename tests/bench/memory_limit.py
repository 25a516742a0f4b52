#!/usr/bin/python3
"""Fragmentation under a limit, memory after deletes, and the limit under overload.

`scale` multiplies the sizes of the first two; their targets are for 1. `seconds` is the length of
the overload. `only` is fragmentation, deletes or overload.
"""
import concurrent.futures
import itertools
import random

from support import Cluster, Wire, bench, encode, fill, judge, options, resident_at_rest

BATCH = 2000
KEY_BYTES = 100
STAMP = b"@" * 10
OVERLOAD_LIMIT = 256 << 20


class Keys:
    """Batches of keys that differ only in a stamp, so that Python can keep a server busy."""

    def __init__(self, prefix, sizes, total_bytes, count=BATCH):
        source = random.Random(1)
        self.names = [(prefix + STAMP + b"%d" % i).ljust(KEY_BYTES, b".") for i in range(count)]
        self.sizes = [source.randint(*sizes) for _ in self.names]
        self.batches = range(int(total_bytes / (sum(self.sizes) + count * KEY_BYTES)))
        self._sets = b"".join(encode("SET", name, source.randbytes(size))
                              for name, size in zip(self.names, self.sizes))

    def write(self, wire, batch):
        wire.socket.sendall(self._sets.replace(STAMP, b"%010d" % batch))
        wire.expect(b"+OK\r\n" * len(self.names))

    def delete_half(self, wire):
        deletes = b"".join(encode("DEL", name) for name in self.names[::2])
        for batch in self.batches:
            wire.socket.sendall(deletes.replace(STAMP, b"%010d" % batch))
            wire.skip(len(b":1\r\n") * len(self.names[::2]))

    def sample(self, wire):
        """The value sizes of those that exist, out of a random hundredth of the keys."""
        source = random.Random(2)
        for batch in self.batches:
            names = source.sample(self.names, len(self.names) // 100)
            replies = wire.pipeline([("STRLEN", name.replace(STAMP, b"%010d" % batch))
                                     for name in names])
            yield from (size for _, size in replies if size > 0)


def judge_fragmentation(limit, before, after, deletes):
    with Cluster(servers=1, data_shards=1, parity_shards=0, eviction="allkeys-random",
                 server_flags={"max_memory": limit}) as cluster:
        server = cluster.up()["s1"]
        with Wire(server.resp_port) as wire:
            old, new = Keys(b"old", before, 2 * limit), Keys(b"new", after, limit)
            for batch in old.batches:
                old.write(wire, batch)
            if deletes:
                old.delete_half(wire)
            for batch in new.batches:
                new.write(wire, batch)
            resident = server.rss_bytes()
            sizes = [*old.sample(wire), *new.sample(wire)]
            share = wire("DBSIZE") * (KEY_BYTES + sum(sizes) / len(sizes)) / resident
        peak = server.peak_rss_bytes() / limit
    judge(f"values of {before} B, {'half' if deletes else 'none'} deleted, then of {after} B: keys "
          f"and values are {share:.1%} of {resident / 1e6:,.0f} MB; peak {peak:.1%} of the limit",
          "at least 75%, inside the limit", share >= 0.75 and peak <= 1)


def judge_deletes(keys):
    with Cluster() as cluster:
        empty = resident_at_rest(cluster.up())
        fill(cluster, keys, 1024)
        full = resident_at_rest(cluster)
        with Wire(cluster.master.resp_port) as wire:
            for first in range(0, keys, BATCH):
                numbers = range(first, min(first + BATCH, keys), 2)
                wire.pipeline([("DEL", b"bench:%010d" % number) for number in numbers])
        cluster.wait_for(keys=keys // 2)
        left = resident_at_rest(cluster)
    share = (left - empty) / (full - empty)
    judge(f"with every other key deleted, {left / full:.1%} of all {full / 1e6:,.0f} MB is left, "
          f"and {share:.1%} of what the data added", "at most 65%", share <= 0.65)


def judge_overload(seconds):
    """Any refusal of a 500 KB value ends the run. Reads of the 1 KB ones miss, as in a cache."""
    with Cluster(eviction="allkeys-lru", server_flags={"max_memory": OVERLOAD_LIMIT}) as cluster:
        small = ["--keys=1000000", "--value_size=1000", "--distribution=uniform"]
        bench(cluster.up(), *small, "--duration=1ms", status=None)
        large = Keys(b"large", (500_000, 500_000), 0, count=1)
        with concurrent.futures.ThreadPoolExecutor() as pool, \
                Wire(cluster.master.resp_port) as wire:
            load = pool.submit(bench, cluster, *small, "--no_load", "--clients=16",
                               "--pipeline=512", f"--duration={seconds}s", status=None)
            for written in itertools.count(1):
                large.write(wire, written)
                if load.done():
                    break
        peak = max(server.peak_rss_bytes() for server in cluster.servers) / OVERLOAD_LIMIT
    judge(f"a full cache took {load.result()['writes']:,} values of 1 KB and {written:,} of 500 KB "
          f"in {seconds} s; peak {peak:.1%} of the limit", "at most 100%", peak <= 1)


args = options(__doc__, scale=1.0, seconds=120, only="")
if args.only in ("", "fragmentation"):
    for sizes in ((100, 100), (130, 130)), ((100, 200), (200, 1000)):
        for half_deleted in False, True:
            judge_fragmentation(round(args.scale * 1e9), *sizes, half_deleted)
if args.only in ("", "deletes"):
    judge_deletes(round(args.scale * 250) * BATCH)
if args.only in ("", "overload"):
    judge_overload(args.seconds)
