"""What is measured. A row's run() gives what the results file keeps for it."""
import concurrent.futures
import dataclasses
import json
import subprocess
import time

from support import BIN

from .systems import Memcached, Redis, Setup, Thermos, Valkey

THERMOS = Setup(Thermos)
REPLICATED = Setup(Thermos, (("hot_fraction", 1),))
CODED = Setup(Thermos, (("hot_fraction", 0),))
REDIS = Setup(Redis, (("nodes", 3), ("replicas", 2)))
VALKEY = dataclasses.replace(REDIS, kind=Valkey)
ON_DISK = Setup(Thermos, (("wal", "async"),))
TWO_LOOPS = Setup(Thermos, (("threads", 2),))
ONE_THERMOS = Setup(Thermos, (("servers", 1), ("data_shards", 1), ("parity_shards", 0)))
ONE_REDIS = Setup(Redis)
MEMCACHED = Setup(Memcached)


def in_turn(rounds, sides, run):
    """{label: what run(side) gave in each round}. Every other round goes backwards."""
    results = {label: [] for label in sides}
    for number in range(rounds):
        for label in list(sides)[::-1 if number % 2 else 1]:
            results[label].append(run(sides[label]))
    return results


@dataclasses.dataclass
class Side:
    setup: Setup
    flags: str = ""
    grpc: bool = False
    sync: str = "semi"


@dataclasses.dataclass
class Row:
    name: str
    section: str
    title: str = ""

    setups = ()
    programs = ()
    spoils = False  # Whether it leaves its systems unfit for other rows.


@dataclasses.dataclass
class Comparison(Row):
    """One load, flat out, on each side."""

    flags: str = ""
    sides: dict = None
    target: float = None  # The least ratio of the first side to each other one.
    distribution: str = "zipf"

    @property
    def setups(self):
        return [side.setup for side in self.sides.values()]

    def run(self, stage, args):
        def run_side(side):
            system = stage.wake(side.setup, self.distribution)
            if isinstance(system, Thermos):
                system.set_sync(side.sync)
            figures = system.measure(*self.flags.split(), *side.flags.split(),
                                     f"--distribution={self.distribution}",
                                     f"--duration={args.seconds}s", grpc=side.grpc,
                                     under=args.under)
            return {**figures, "key_bytes": round(system.loading["bytes"] / system.keys)}

        sides = dict(list(self.sides.items())[:1]) if args.alone else self.sides
        return in_turn(args.rounds, sides, run_side)


@dataclasses.dataclass
class Latency(Row):
    """Both wait for two copies, at half of the rate that Valkey has just reached that way."""

    flags: str = ""
    # One long round, in which a second load adds as many keys again, so that each index resizes.
    spoils: bool = False

    setups = (THERMOS, VALKEY)

    def run(self, stage, args):
        flags, wait = self.flags.split(), "--wait_replicas=2"
        stage.wake(THERMOS, "zipf").set_sync("semi")
        top = stage.wake(VALKEY, "zipf").measure(*flags, wait, f"--duration={args.seconds}s")
        rate = top["per_second"] // 2
        seconds = args.seconds * (8 if self.spoils else 2)

        def run_side(setup):
            # A system that falls further behind than the time-out has not kept up.
            paced = [*flags, f"--duration={seconds}s", "--timeout=3s", *[wait] * (setup is VALKEY)]
            system = stage.wake(setup)
            system.bench(*flags, "--duration=200ms", f"--rate={rate}")  # Wakes it fully.
            with concurrent.futures.ThreadPoolExecutor() as pool:
                runs = [pool.submit(system.bench, *paced, f"--rate={rate}", under=args.under,
                                    may_fail=True)]
                if self.spoils:
                    runs.append(pool.submit(
                        system.bench, *paced, f"--rate={round(1.1 * system.keys / seconds)}",
                        "--keys=1000000000", "--distribution=uniform", "--workload=writes",
                        "--pipeline=64", "--clients=6", may_fail=True))
            reports = [run.result() for run in runs]
            if any(report["errors"] for report in reports):
                raise RuntimeError(" ".join(report["failure"] for report in reports))
            system.drain()
            return {**reports[0]["latency_us"], "rate": rate,
                    "kept_up": not any(report["failure"] for report in reports)}

        sides = {"Thermos": THERMOS} if args.alone else {"Thermos": THERMOS, "Valkey": VALKEY}
        return in_turn(1 if self.spoils else args.rounds, sides, run_side)


class Tenfold(Row):
    setups = (THERMOS, dataclasses.replace(THERMOS, keys=10 * THERMOS.keys))

    def run(self, stage, args):
        return [stage.wake(setup).loading for setup in self.setups]


class Failover(Row):
    KILLED_AT, SECONDS = 3, 10

    setups = (THERMOS,)
    spoils = True

    def run(self, stage, args):
        system = stage.wake(THERMOS, "zipf")
        system.set_sync("semi")
        with concurrent.futures.ThreadPoolExecutor() as pool:
            run = pool.submit(system.bench, f"--duration={self.SECONDS}s", "--timeout=10s",
                              grpc=True, may_fail=True)
            time.sleep(self.KILLED_AT)
            system.cluster.servers[0].kill()
        report = run.result()
        system.bench("--workload=c", "--distribution=uniform", f"--duration={args.seconds}s",
                     grpc=True)  # Fails if it meets a lost key.
        return {"by_second": report["operations_by_second"][:self.SECONDS],
                "killed_at": self.KILLED_AT, "errors": report["errors"]}


def output_of(program, *flags):
    return subprocess.run([BIN / program, *flags], check=True, capture_output=True).stdout


@dataclasses.dataclass
class Microbenchmark(Row):
    """Cases of a Google Benchmark. A side is a program and the start of a case's name."""

    sides: dict = None
    target: float = None

    @property
    def programs(self):
        return [program for program, _ in self.sides.values()]

    def run(self, stage, args):
        def run_side(side):
            output = output_of(side[0], f"--benchmark_filter=^{side[1]}", "--benchmark_format=json")
            case, = json.loads(output)["benchmarks"]
            return {"per_second": round(case["items_per_second"])}

        stage.pause()
        return in_turn(args.rounds, self.sides, run_side)


class RingBalance(Row):
    programs = ("thermos-ring-bench",)

    def run(self, stage, args):
        return [json.loads(line) for line in output_of(*self.programs).splitlines()]


def mix(workload, depth):
    """The title and the flags of a load."""
    name = "Writes" if workload == "writes" else workload.upper()
    return (f"{name}, " + ("no pipeline" if depth == 1 else f"pipelines of {depth}"),
            f"--workload={workload} --pipeline={depth}")


def against_peers(workload, depth, target):
    return Comparison(f"{workload}-{depth}", "targets", *mix(workload, depth),
                      {"Thermos": Side(THERMOS), "Valkey Cluster": Side(VALKEY),
                       "Redis Cluster": Side(REDIS)}, target)


def sync_modes(name, title, depth):
    return Comparison(name, "sync", title, mix("writes", depth)[1],
                      {f"`{sync}`": Side(THERMOS, sync=sync)
                       for sync in ("async", "semi", "full")})


def backup_reads(name, title, flags=""):
    return Comparison(name, "backups", title, f"{mix('c', 64)[1]} {flags}",
                      {"Primaries": Side(THERMOS, grpc=True),
                       "Backups": Side(THERMOS, "--allow_backup", grpc=True)})


def simd_index(name, title, keys):
    case = f"BatchedLookups<StoreSubject>/{keys}/"
    return Microbenchmark(name, "index", title, {
        "SIMD": ("thermos-store-bench", case),
        "Portable": ("thermos-portable-store-bench", case)})


# In the order in which they run and are shown. Those that disturb the hot set come late.
ROWS = [
    *(against_peers(workload, 64, 3) for workload in "ac"),
    *(against_peers(workload, 10, 1.25) for workload in "ab"),
    against_peers("a", 1, 1),
    against_peers("c", 1, 1.2),
    Comparison("a-disk", "targets", "A, pipelines of 10, with the disk log", mix("a", 10)[1],
               {"Thermos": Side(ON_DISK), "Thermos with `--wal=off`": Side(THERMOS)}, 0.85),
    Comparison("a-1kib", "targets", "A, 1 KiB values, pipelines of 10", mix("a", 10)[1], {
        "Thermos": Side(dataclasses.replace(THERMOS, value_bytes=1024)),
        "Valkey Cluster": Side(dataclasses.replace(VALKEY, value_bytes=1024))}, 1),
    Comparison("a-replicated", "targets", *mix("a", 10), {
        "Thermos": Side(THERMOS), "Thermos with `--hot_fraction=1`": Side(REPLICATED)}, 0.85),
    Comparison("a-grpc", "targets", "A, gRPC batches of 64", mix("a", 64)[1], {
        "Thermos": Side(THERMOS, grpc=True), "Thermos over RESP": Side(THERMOS)}, 0.4),
    *(Comparison(f"single-{workload}", "targets", f"One server, {mix(workload, 64)[0]}",
                 mix(workload, 64)[1], {"Thermos": Side(ONE_THERMOS), "One Redis": Side(ONE_REDIS),
                                        "One memcached": Side(MEMCACHED)}, 3)
      for workload in "ac"),
    *(Latency(f"latency-{depth}", "latency", *mix("a", depth)) for depth in (1, 10)),
    Tenfold("tenfold", "tenfold"),
    Comparison("redundancy", "redundancy", *mix("a", 64), {
        "Replication (`--hot_fraction=1`)": Side(REPLICATED), "Hybrid (0.1)": Side(THERMOS),
        "Coding alone (0)": Side(CODED)}),
    *(Comparison(f"threads-{depth}", "threads", *mix("a", depth),
                 {"`--threads=1`": Side(THERMOS), "`--threads=2`": Side(TWO_LOOPS)})
      for depth in (1, 64)),
    sync_modes("sync-resp", "RESP, pipelines of 64", 64),
    sync_modes("sync-1", "RESP, no pipeline", 1),
    *(Comparison(f"routing-{depth}", "routing", f"A, batches of {depth}",
                 f"{mix('a', depth)[1]} --clients=10", {
                     "Router": Side(THERMOS, grpc=True),
                     "Proxy": Side(THERMOS, "--mode=proxy", grpc=True),
                     "No slot cache": Side(THERMOS, "--no_slot_cache", grpc=True)})
      for depth in (1, 64)),
    backup_reads("backups-zipf", "C, Zipf"),
    backup_reads("backups-one-key", "C, one key", "--keys=1 --clients=10"),
    Comparison("a-uniform", "targets", "A, uniform keys, pipelines of 64", mix("a", 64)[1],
               {"Thermos": Side(THERMOS), "Valkey Cluster": Side(VALKEY)}, 1, "uniform"),
    Latency("latency-growing", "latency", "A, pipelines of 10, while the keys double",
            mix("a", 10)[1], spoils=True),
    Failover("failover", "failover"),
    Microbenchmark("loops", "loops", "Half writes, pipelines of 64", {
        "Two loops": ("thermos-loops-bench", "EventLoops/2"),
        "One loop": ("thermos-loops-bench", "EventLoops/1")}, 1.7),
    simd_index("index-small", "10,000 keys", 10_000),
    simd_index("index-large", "A million keys", 1_000_000),
    RingBalance("ring", "ring"),
]
