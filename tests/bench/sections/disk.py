"""Writes a second when each is on disk before it is answered, beside Redis that does the same."""
import os
import statistics
import tempfile
import time

from suite.run import compare
from suite.stage import Stage
from suite.systems import ONE_REDIS, ONE_THERMOS, REDIS, THERMOS
from suite.tables import count, ratio, table

PROGRAMS = ("redis-server",)
KEYS = 100_000
LOAD = ("--workload=writes", "--clients=50", "--pipeline=1")
# Thermos, Redis, and the further flags of the load on Redis.
CASES = {"One server each": (ONE_THERMOS, ONE_REDIS, ()),
         "Clusters, Redis with `WAIT 2`": (THERMOS, REDIS, ("--wait_replicas=2",)),
         "Clusters, Redis not waiting for replicas": (THERMOS, REDIS, ())}


def sync_millis():
    """The first and the last decile of a small append's fdatasync, where the servers keep files."""
    times = []
    with tempfile.TemporaryFile(buffering=0) as file:
        for _ in range(200):
            file.write(bytes(100))
            start = time.monotonic()
            os.fdatasync(file)
            times.append(1000 * (time.monotonic() - start))
    first, *_, last = statistics.quantiles(times, n=10)
    return [first, last]


def compare_case(run, stage, ours, theirs, their_flags):
    def rates(side):
        setup, flags = side
        return stage.warm(setup.with_data(keys=KEYS)).measure(*LOAD, *flags, run.duration())

    rounds = run.in_turn(
        {"Thermos": (ours.with_options(wal="sync"), ()),
         "Redis": (theirs.with_options(appendonly="yes", appendfsync="always"), their_flags)},
        rates)
    return {unit: compare({side: [each[unit] for each in results]
                           for side, results in rounds.items()})
            for unit in ("per_second", "per_cpu")}


def measure(run):
    with Stage(run) as stage:
        return {"sync_millis": sync_millis(),
                "cases": {title: compare_case(run, stage, *case) for title, case in CASES.items()}}


def show(figures, _taken):
    return (table(["", "Writes a second", "Ratio", "Ratio per CPU-second"],
                  [[title, count(each["per_second"]["Thermos"]), ratio(each["per_second"]),
                    ratio(each["per_cpu"])] for title, each in figures["cases"].items()])
            + "\n\nA small `fdatasync` takes {:.2f} to {:.2f} ms on this disk.".format(
                *figures["sync_millis"]))
