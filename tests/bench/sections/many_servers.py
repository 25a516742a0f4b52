"""The master of 500 servers, in simulated time."""
import subprocess

from harness import BIN
from suite.tables import table

PROGRAMS = ("thermos-scale-bench",)
# The columns that the program prints, and those of its events that are published.
COLUMNS = ("seconds", "maps", "core_percent", "tick_ms", "map_kib", "mib_per_second")
EVENTS = {"nothing happens": "Nothing happens", "one dies": "One dies", "50 join": "50 join",
          "small zone gains": "One joins the smallest of three zones (245, 245, 10)"}


def measure(_run):
    output = subprocess.check_output([BIN / "thermos-scale-bench"], text=True, timeout=600)
    rows = {event: dict(zip(COLUMNS, map(float, numbers))) for event, *numbers in (
        line.rsplit(maxsplit=len(COLUMNS)) for line in output.splitlines()[1:])}
    return {title: rows[event] for event, title in EVENTS.items()}


def show(figures, _taken):
    return table(["Event", "Settled after, s", "Master's core", "Maps sent, MiB/s"],
                 [[title, f"{each['seconds']:.3g}" if each["maps"] else "",
                   f"{each['core_percent']:.0f}%", f"{each['mib_per_second']:.0f}"]
                  for title, each in figures.items()])
