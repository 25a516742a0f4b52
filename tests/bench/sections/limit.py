"""How much of its limit a full cache uses, and whether memory comes back after deletes."""
import concurrent.futures
import itertools
import random
import statistics

from harness import Cluster
from resp_tools import Wire, encode
from suite.clusters import bench, fill, resident_at_rest
from suite.tables import table

PROGRAMS = ()
BATCH = 2000
KEY_BYTES = 100
STAMP = b"@" * 10
SMALLEST_LIMIT = 128 << 20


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


def peak_share(servers, limit):
    return max(server.peak_rss_bytes() for server in servers) / limit


def full_cache(run, limit):
    """A cache takes more than it can hold, and then two servers are killed and replaced."""
    with Cluster(eviction="allkeys-lru", server_flags={"max_memory": limit}) as cluster:
        bench(cluster.up(), f"--keys={3 * limit // 1024}", "--value_size=1024",
              "--distribution=uniform", "--workload=writes", run.duration(10))
        full = cluster.wait_for(settled=True, timeout=300)
        assert any(server.evicted_keys for server in full.servers)
        share = statistics.mean(server.rss_bytes() for server in cluster.servers) / limit
        for server in cluster.servers[:2]:
            server.kill()
        cluster.wait_for(state="degraded", alive=3, settled=True, timeout=300)
        for server in cluster.servers[:2]:
            server.start()
        kept = cluster.wait_for(state="healthy", timeout=600).keys / full.keys
        return {"share": share, "kept": kept, "peak": peak_share(cluster.servers, limit)}


def overload(run, limit, seconds):
    """Any refusal of a 500 KB value is an error. Reads of the 1 KB ones miss, as in a cache."""
    with Cluster(eviction="allkeys-lru", server_flags={"max_memory": limit}) as cluster:
        small = [f"--keys={run.size(1_000_000)}", "--value_size=1000", "--distribution=uniform"]
        bench(cluster.up(), *small, "--duration=1ms", status=None)
        large = Keys(b"large", (500_000, 500_000), 0, count=1)
        with concurrent.futures.ThreadPoolExecutor() as pool, \
                Wire(cluster.master.resp_port) as wire:
            load = pool.submit(bench, cluster, *small, "--no_load", "--clients=16",
                               "--pipeline=512", run.duration(seconds), status=None)
            for written in itertools.count():
                large.write(wire, written)
                if load.done():
                    break
        assert load.result()["writes"] > 0
        return {"seconds": run.seconds(seconds), "peak": peak_share(cluster.servers, limit)}


def fragmentation(limit):
    """The share of one server's resident memory that is keys and values, once sizes change."""
    with Cluster(servers=1, data_shards=1, parity_shards=0, eviction="allkeys-random",
                 server_flags={"max_memory": limit}) as cluster:
        server = cluster.up()["s1"]
        with Wire(server.resp_port) as wire:
            old, new = Keys(b"old", (100, 100), 2 * limit), Keys(b"new", (130, 130), limit)
            for batch in old.batches:
                old.write(wire, batch)
            old.delete_half(wire)
            for batch in new.batches:
                new.write(wire, batch)
            resident = server.rss_bytes()
            sizes = [*old.sample(wire), *new.sample(wire)]
            return wire("DBSIZE") * (KEY_BYTES + statistics.mean(sizes)) / resident


def left_after_deletes(keys):
    with Cluster() as cluster:
        fill(cluster.up(), keys, 1024)
        full = resident_at_rest(cluster)
        with Wire(cluster.master.resp_port) as wire:
            for first in range(0, keys, BATCH):
                numbers = range(first, min(first + BATCH, keys), 2)
                wire.pipeline([("DEL", b"bench:%010d" % number) for number in numbers])
        cluster.wait_for(keys=keys // 2)
        return resident_at_rest(cluster) / full


def measure(run):
    return {"full": full_cache(run, run.size(1 << 30, SMALLEST_LIMIT)),
            "overload": overload(run, run.size(256 << 20, SMALLEST_LIMIT), seconds=15),
            "useful_share": fragmentation(run.size(10**9, SMALLEST_LIMIT)),
            "left_after_deletes": left_after_deletes(run.size(500_000))}


def show(figures, _taken):
    full, overloaded = figures["full"], figures["overload"]
    return table(["Case", "Resident memory"], [
        ["A full `allkeys-lru` cache of 1 KiB values, with 1 GiB a server",
         f"{full['share']:.0%} of the limit"],
        ["Two of its servers are killed and replaced",
         f"At most {full['peak']:.0%}, and {full['kept']:.0%} of keys stay"],
        [f"A cache with 256 MiB a server is flooded with 1 KB and 500 KB values for "
         f"{overloaded['seconds']:g} s", f"At most {overloaded['peak']:.0%}"],
        ["One full 1 GB server with 100-byte keys and values: half are deleted, and 130-byte "
         "values replace all", f"{figures['useful_share']:.0%} is keys and values"],
        ["Every other one of 500,000 values of 1 KiB is deleted",
         f"Falls to {figures['left_after_deletes']:.0%}"]])
