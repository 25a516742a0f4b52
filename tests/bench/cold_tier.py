#!/usr/bin/python3
"""What the cold tier saves and costs, beside clusters of Valkey and of Redis with two replicas.

`only` lists parts, of memory, network, writes, noise, packages and limit. `scale` multiplies the
amounts of data; the targets are for 1. The network's bytes are loopback's, so nothing else may use
that.
"""
import collections
import contextlib
import dataclasses
import pathlib
import statistics
import tempfile

from support import Cluster, Wire, bench, encode, judge, options, plain, slot_of

from harness.packages import package_index
from suite.rows import REDIS, THERMOS, VALKEY, in_turn
from suite.systems import Setup, Stage, Thermos

PEERS = {"Valkey": VALKEY, "Redis": REDIS}
UNCOMPRESSED = Setup(Thermos, (("compression", "off"),))
KIB_VALUES = {"keys": 500_000, "value_bytes": 1024}
BATCH_BYTES = 1 << 20


def report(figure, ratio, *, most=None, least=None):
    if most or least:
        judge(figure, f"at most {most}" if most else f"at least {least}",
              ratio <= most if most else ratio >= least)
    else:
        print(figure, flush=True)


def html_pages():
    """PostgreSQL's manual, from the package postgresql-doc."""
    paths = sorted(pathlib.Path("/usr/share/doc").glob("postgresql-doc-*/html/*.html"))
    return {path.name.encode(): path.read_bytes() for path in paths}


def write_all(port, records):
    """Each to the primary of its slot."""
    with contextlib.ExitStack() as stack:
        wires, wire_of = {}, {}
        slots = stack.enter_context(Wire(port)).pipeline([("CLUSTER", "SLOTS")])[0]
        for first, last, (_, owner, *_), *_ in plain(slots):
            wires[owner] = wires.get(owner) or stack.enter_context(Wire(owner))
            wire_of.update(dict.fromkeys(range(first, last + 1), wires[owner]))
        batches, size = collections.defaultdict(list), 0

        def flush():
            for wire, batch in batches.items():
                wire.socket.sendall(b"".join(batch))
            for wire, batch in batches.items():
                wire.expect(b"+OK\r\n" * len(batch))
            batches.clear()

        for key, value in records:
            batches[wire_of[slot_of(key)]].append(encode("SET", key, value))
            if (size := size + len(value)) >= BATCH_BYTES:
                flush()
                size = 0
        flush()


def added_bytes(setup, records):
    with setup.kind(0, 0) as system:
        system.start(**dict(setup.options))
        empty = system.resident_bytes()
        write_all(int(system.address_flag(grpc=False).rpartition(":")[2]), records)
        system.drain()
        return system.resident_bytes() - empty


def judge_memory(title, data, prefixes, target=None):
    records = [(b"%d:%s" % (prefix, key), value)
               for prefix in range(max(1, round(prefixes * args.scale)))
               for key, value in data.items()]
    raw = sum(len(key) + len(value) for key, value in records)
    ours = added_bytes(Setup(Thermos, (("wal", "async"),)), records)
    theirs = {name: added_bytes(setup, records) for name, setup in PEERS.items()}
    ratio = ours / min(theirs.values())
    report(f"{title}, {len(records):,} keys and {raw / 1e6:,.0f} MB: Thermos {ours / 1e6:,.0f} MB, "
           + ", ".join(f"{name} {size / 1e6:,.0f} MB" for name, size in theirs.items())
           + f"; {ratio:.3f} of the better, {ours / raw:.2f} of the raw data", ratio, most=target)


def loopback_bytes():
    lines = pathlib.Path("/proc/net/dev").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.split()[0] == "lo:")


def judge_network(title, wal, *flags, target=None):
    with Stage(args.scale, warm_seconds=0) as stage:
        system = stage.wake(Setup(Thermos, (("wal", wal),), **KIB_VALUES))
        load = ["--workload=writes", "--distribution=uniform", "--pipeline=10", *flags]
        system.bench(*load, f"--duration={4 * args.seconds}s")
        system.drain()
        before = loopback_bytes()
        writes = system.bench(*load, f"--duration={2 * args.seconds}s")["writes"]
        system.drain()
        ratio = (loopback_bytes() - before) / (writes * KIB_VALUES["value_bytes"])
    report(f"{title}, --wal={wal}: {ratio:.1f} bytes on the network for each byte written", ratio,
           most=target)


def judge_speed(title, flags, others, target=None, **data):
    """Against the fastest of `others`, in pipelines of 10."""
    flags = [*flags.split(), "--pipeline=10"]

    def run(setup):
        system = stage.wake(dataclasses.replace(setup, **data))
        if system.warmed_for != flags:
            system.bench(*flags, f"--duration={2 * args.seconds}s")
            system.drain()
            system.warmed_for = flags
        return system.measure(*flags, f"--duration={args.seconds}s")["per_cpu"]

    with Stage(args.scale, warm_seconds=0) as stage:
        rounds = in_turn(args.rounds, {"Thermos": THERMOS, **others}, run)
    ratio = min(statistics.median(mine / theirs
                                  for mine, theirs in zip(rounds["Thermos"], rounds[name]))
                for name in others)
    report(f"{title}, per CPU-second: "
           + ", ".join(f"{name} {statistics.median(each):,.0f}" for name, each in rounds.items())
           + f"; {ratio:.2f}", ratio, least=target)


def judge_package_speed():
    with tempfile.NamedTemporaryFile(prefix="thermos-packages-") as file:
        entries = package_index().values()
        file.writelines(entry.replace(b"\n", b"\t") + b"\n" for entry in entries)
        file.flush()
        data = {"keys": 10 * len(entries), "values_file": file.name}
        judge_speed("Zipf reads of the package index", "--workload=c", PEERS, 1, **data)
        judge_speed("half writes of it", "--workload=a", PEERS, **data)


def judge_limit(limit):
    """A cache takes more than it can hold, and then loses two servers."""
    with Cluster(eviction="allkeys-lru", server_flags={"max_memory": limit}) as cluster:
        flags = [f"--keys={3 * limit // 1024}", "--value_size=1024", "--distribution=uniform"]
        bench(cluster.up(), *flags, "--workload=writes", f"--duration={2 * args.seconds}s")
        full = cluster.wait_for(settled=True, timeout=300)
        assert any(server.evicted_keys for server in full.servers)
        share = statistics.mean(server.rss_bytes() for server in cluster.servers) / limit
        for server in cluster.servers[:2]:
            server.kill()
        kept = cluster.wait_for(state="degraded", alive=3, settled=True, timeout=300).keys
        peak = max(server.peak_rss_bytes() for server in cluster.servers[2:]) / limit
        for server in cluster.servers[:2]:
            server.start()
        healed = cluster.wait_for(state="healthy", timeout=600).keys
        peak = max(peak, *(server.peak_rss_bytes() / limit for server in cluster.servers))
    judge(f"a full cache of {full.keys:,} keys takes {share:.1%} of its limit; after two kills "
          f"{kept / full.keys:.1%} of them are left, and {healed / full.keys:.1%} once it is "
          f"healthy; peak {peak:.1%}", "80%, and inside the limit", share >= 0.8 and peak <= 1)


args = options(__doc__, only="memory,network,writes,noise,packages,limit", scale=1.0, rounds=3,
               seconds=1.5)
if "memory" in args.only:
    judge_memory("the package index", package_index(), 10, 0.3)
    judge_memory("HTML pages", html_pages(), 30)
if "network" in args.only:
    for mode in "async", "off":
        judge_network("uniform overwrites of 1 KiB", mode, target=6)
    judge_network("of 0.5 to 1.5 KiB", "async", "--vary_size")
if "writes" in args.only:
    judge_speed("half writes of 1 KiB", "--workload=a", PEERS, 1.1, value_bytes=1024)
    judge_speed("on uniform keys", "--workload=a --distribution=uniform", PEERS, value_bytes=1024)
    judge_speed("of 0.5 to 1.5 KiB", "--workload=a --vary_size", PEERS, value_bytes=1024)
if "noise" in args.only:
    judge_speed("uniform writes of 0.5 to 1.5 KiB of noise",
                "--workload=writes --distribution=uniform --vary_size",
                {"compression off": UNCOMPRESSED}, **KIB_VALUES)
if "packages" in args.only:
    judge_package_speed()
if "limit" in args.only:
    judge_limit(round(args.scale * (1 << 30)))
