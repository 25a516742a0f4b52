"""Latency at a fixed rate, beside a cluster of Valkey that also waits for two copies."""
import concurrent.futures
import dataclasses
from statistics import median

from suite.stage import Stage
from suite.systems import THERMOS, VALKEY
from suite.tables import count, millis, table

PROGRAMS = ("valkey-server",)
SIDES = {"Thermos": THERMOS, "Valkey": VALKEY}
PERCENTILES = ("p50", "p99", "p99.9")
WAIT = "--wait_replicas=2"
NEW_KEYS = ("--keys=1000000000", "--distribution=uniform", "--workload=writes", "--pipeline=64",
            "--clients=6")


def latencies(run, stage, pipeline, seconds, growing=False):
    """At half of the rate that Valkey has just reached. Growth makes every index resize."""
    load = ["--workload=a", f"--pipeline={pipeline}"]
    rate = round(stage.warm(VALKEY).bench(*load, WAIT, run.duration())["operations_per_second"] / 2)

    def percentiles(setup):
        # A system that falls further behind than the time-out has not kept up.
        paced = [*load, run.duration(seconds), "--timeout=3s", *[WAIT] * (setup is VALKEY)]
        system = stage.warm(setup)
        system.bench(*load, run.duration(0.2), f"--rate={rate}")  # Wakes it fully.
        loads = [[f"--rate={rate}"]]
        if growing:
            loads.append([f"--rate={round(1.1 * system.keys / run.seconds(seconds))}", *NEW_KEYS])
        with concurrent.futures.ThreadPoolExecutor() as pool:
            reports = list(pool.map(lambda more: system.bench(*paced, *more, may_fail=True), loads))
        if any(report["errors"] for report in reports):
            raise RuntimeError(" ".join(report["failure"] for report in reports))
        system.drain()
        return None if any(report["failure"] for report in reports) else reports[0]["latency_us"]

    return {"rate": rate, **{
        side: {name: median(each[name] for each in rounds) for name in PERCENTILES}
        if all(rounds) else None for side, rounds in run.in_turn(SIDES, percentiles).items()}}


def measure(run):
    with Stage(run) as stage:
        return {"No pipeline": latencies(run, stage, 1, seconds=2),
                "Pipeline 10": latencies(run, stage, 10, seconds=2),
                "The same, while the keys double": latencies(
                    dataclasses.replace(run, rounds=1), stage, 10, seconds=12, growing=True)}


def show(figures, _taken):
    def both(each, name):
        return " / ".join(millis(each[side][name]) if each[side] else "behind" for side in SIDES)

    return table(["Half writes", "Per second", *PERCENTILES],
                 [[title, count(each["rate"]), *(both(each, name) for name in PERCENTILES)]
                  for title, each in figures.items()])
