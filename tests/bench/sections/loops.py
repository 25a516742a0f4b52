"""One cacheserver on two event loops and on one, without a network or backups."""
import json
import subprocess

from harness import BIN
from suite.run import compare
from suite.tables import ratio

PROGRAMS = ("thermos-loops-bench",)


def rate(loops):
    output = subprocess.check_output([BIN / "thermos-loops-bench", "--benchmark_format=json",
                                      f"--benchmark_filter=^EventLoops/{loops}"], timeout=300)
    [case] = json.loads(output)["benchmarks"]
    return case["items_per_second"]


def measure(run):
    return compare(run.in_turn({"two": 2, "one": 1}, rate))


def show(figures, _taken):
    return (f"Without a network or backups, two event loops do {ratio(figures)} times the "
            "operations of one.")
