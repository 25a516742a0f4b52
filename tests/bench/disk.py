#!/usr/bin/python3
"""What the disk log costs, how long a restart takes, and the memory of a checkpoint."""
import concurrent.futures
import statistics
import time

from suite.systems import Redis, Setup, Stage, Thermos
from support import Wire, judge, options, resident

ALONE = (("servers", 1), ("data_shards", 1), ("parity_shards", 0))


class Appending(Redis):
    flags = ("--appendonly", "yes", "--appendfsync", "always")


def compare(what, ours, theirs, flags, least, their_flags=()):
    rounds = []
    with Stage(scale=1, warm_seconds=1) as stage:
        for number in range(args.rounds):
            rounds.append({side: stage.wake(side, "zipf").measure(
                *flags, *(their_flags if side == theirs else ()), "--clients=50", "--pipeline=1",
                f"--duration={args.seconds}s")
                for side in (ours, theirs)[::1 if number % 2 else -1]})
    for unit in ("per_second", "per_cpu"):
        print(f"  {unit}:", *(f"{each[ours][unit]:,.0f}/{each[theirs][unit]:,.0f}"
                              for each in rounds))
    ratio, per_cpu = (statistics.median(each[ours][unit] / each[theirs][unit] for each in rounds)
                      for unit in ("per_second", "per_cpu"))
    judge(f"{what}: {ratio:.2f} times the operations a second, {per_cpu:.2f} a CPU-second",
          f"at least {least}", ratio >= least)


def setup(kind, *flags):
    return Setup(kind, flags, keys=args.keys)


def async_cost():
    compare("async, against no log", setup(Thermos, ("wal", "async")), setup(Thermos),
            ["--workload=a"], 0.95)


def sync_alone():
    compare("sync on one server, against one Redis", setup(Thermos, ("wal", "sync"), *ALONE),
            setup(Appending), ["--workload=writes"], 1)


def sync_cluster():
    sides = setup(Thermos, ("wal", "sync")), setup(Appending, ("nodes", 3), ("replicas", 2))
    compare("sync on five servers, against Redis Cluster with WAIT 2", *sides,
            ["--workload=writes"], 1, their_flags=["--wait_replicas=2"])
    compare("the same, against Redis Cluster that does not wait for its replicas", *sides,
            ["--workload=writes"], 1)


def restart_thermos(system):
    """Until every partition answers, from when all processes are started."""
    cluster = system.cluster
    time.sleep(1)  # For `async` to have everything.
    cluster.cut_power()
    start = time.monotonic()
    for each in cluster.processes():
        each.run(each.command())
    while True:
        try:
            with Wire(cluster.master.resp_port) as proxy:
                if proxy("DBSIZE") == system.keys:
                    break
        except ConnectionRefusedError:
            pass
        time.sleep(0.01)
    seconds = time.monotonic() - start
    system.drain()
    return seconds, time.monotonic() - start


def restart_redis(system):
    with Wire(system.port) as wire:
        folder = wire("CONFIG", "GET", "dir")[1][1].decode()
        wire("SAVE")
    [process] = system.processes
    process.kill()
    start = time.monotonic()
    process.run(["redis-server", "--bind", "127.0.0.1", "--port", system.port, "--dir", folder,
                 "--save", ""])
    while True:
        try:
            with Wire(system.port) as wire:
                if wire("DBSIZE") == system.keys:
                    return time.monotonic() - start
        except ConnectionRefusedError:
            pass
        time.sleep(0.01)


def restarts():
    with Stage(scale=1, warm_seconds=0) as stage:
        def wake(kind, *flags):
            return stage.wake(Setup(kind, flags, args.restart_keys, args.restart_value_bytes))

        rounds = [(restart_redis(wake(Redis)), *restart_thermos(wake(Thermos, ("wal", "async"))))
                  for _ in range(args.restarts)]
        redis, serving, whole = map(statistics.median, zip(*rounds))
        judge(f"five servers serve {args.restart_keys:,} keys after {serving:.2f} s (with all "
              f"their backups after {whole:.1f} s), and Redis after {redis:.2f} s",
              "less than Redis", serving < redis)
        checkpoint_memory(wake(Thermos, ("wal", "async")))


def checkpoint_memory(system):
    """Under steady writes. Peak against peak, since memory rises and is given back all the time."""
    def newest_checkpoint(server):
        return max((path.name for path in server.data_dir.glob("*.checkpoint")), default="")

    # Writes to a cluster at rest first grow its dead space and its buffers, with or without a log.
    system.bench("--workload=writes", f"--duration={args.checkpoint_seconds}s")
    servers = system.cluster.servers
    samples = {server: [] for server in servers}
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        load = pool.submit(system.bench, "--workload=writes",
                           f"--duration={args.checkpoint_seconds}s")
        while not load.done():
            for server in servers:
                samples[server].append((newest_checkpoint(server), resident([server])))
            time.sleep(0.01)
        load.result()
    growths = []
    for series in samples.values():
        began = [i for i in range(1, len(series)) if series[i][0] != series[i - 1][0]]
        assert began, "no checkpoint was made: raise --checkpoint_seconds"
        during = {i + later for i in began for later in range(-1, 20)}
        peaks = [max(size for i, (_, size) in enumerate(series) if (i in during) == wanted)
                 for wanted in (True, False)]
        growths.append(peaks[0] / peaks[1] - 1)
    judge(f"a server's peak during checkpoints is at most {max(growths):+.1%} of its peak between",
          "under +5%", max(growths) < 0.05)


PARTS = {part.__name__: part for part in (async_cost, sync_alone, sync_cluster, restarts)}
args = options(__doc__, only=",".join(PARTS), rounds=6, seconds=2.0, keys=100_000, restarts=3,
               restart_keys=5_000_000, restart_value_bytes=32, checkpoint_seconds=15)
for name in args.only.split(","):
    PARTS[name]()
