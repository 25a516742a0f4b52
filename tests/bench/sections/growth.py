"""The memory and the time that ten times the keys take, each loaded once into a new cluster."""
import time

from suite.systems import THERMOS
from suite.tables import count, table

PROGRAMS = ()


def load(run, keys):
    with THERMOS.with_data(keys=keys).started(run) as system:
        empty, start = system.resident_bytes(), time.monotonic()
        _, cpu_seconds = system.timed(system.load)
        return {"keys": system.keys, "seconds": time.monotonic() - start,
                "cpu_seconds": cpu_seconds, "bytes": system.resident_bytes() - empty}


def measure(run):
    return [load(run, keys) for keys in (1_000_000, 10_000_000)]


def show(figures, _taken):
    return table(["Keys", "Memory, MB", "Seconds to load", "CPU-seconds"],
                 [[count(each["keys"]), count(each["bytes"] / 1e6), f"{each['seconds']:.1f}",
                   f"{each['cpu_seconds']:.1f}"] for each in figures])
