"""How many servers are wrongly declared dead under load that saturates every core."""
import concurrent.futures
import os
import pathlib
import time

from harness import Cluster
from suite.clusters import bench, fill

PROGRAMS = ()
SECONDS = 30
POLL_SECONDS = 0.05


def idle_seconds():
    """The mean of the cores that this process may use."""
    cores = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    rows = map(str.split, pathlib.Path("/proc/stat").read_text().splitlines())
    ticks = sum(int(row[4]) for row in rows if row[0] in cores)
    return ticks / os.sysconf("SC_CLK_TCK") / len(cores)


def measure(run):
    with Cluster() as cluster, concurrent.futures.ThreadPoolExecutor() as pool:
        flags = fill(cluster.up(), run.size(1_000_000), 256)
        version, idle_before, start = cluster.slot_map().version, idle_seconds(), time.monotonic()
        # Uniform writes keep sealing and cleaning busy too.
        load = pool.submit(bench, cluster, *flags, "--distribution=uniform", "--clients=32",
                           "--pipeline=256", run.duration(SECONDS), status=None)
        deaths, dead = 0, set()
        while not load.done():
            was_dead, dead = dead, {it.name for it in cluster.status().servers if not it.alive}
            deaths += len(dead - was_dead)
            time.sleep(POLL_SECONDS)
        busy = 1 - (idle_seconds() - idle_before) / (time.monotonic() - start)
        # A death that is too short for the polling still changes the map.
        return {"seconds": run.seconds(SECONDS), "busy": busy, "errors": load.result()["errors"],
                "deaths": max(deaths, int(cluster.slot_map().version != version))}


def show(figures, _taken):
    return ("In {seconds:g} s of load that kept the cores {busy:.0%} busy, {deaths} servers were "
            "wrongly declared dead and {errors} operations failed.").format(**figures)
