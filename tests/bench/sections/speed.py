"""Operations per CPU-second on strings, beside clusters of Redis and of Valkey."""
import tempfile

from harness.packages import package_index
from suite import charts
from suite.run import compare
from suite.stage import Stage
from suite.systems import REDIS, THERMOS, VALKEY
from suite.tables import comparisons, ratio_and_range

PROGRAMS = ("redis-server", "valkey-server")
SIDES = {"Thermos": THERMOS, "Redis": REDIS, "Valkey": VALKEY}
SMALL_VALUES = {"Reads, pipeline 64": "--workload=c --pipeline=64",
                "Half writes, pipeline 64": "--workload=a --pipeline=64",
                "5% writes, pipeline 10": "--workload=b --pipeline=10",
                "Half writes, pipeline 10": "--workload=a --pipeline=10",
                "Reads, no pipeline": "--workload=c --pipeline=1",
                "Half writes, no pipeline": "--workload=a --pipeline=1"}
LARGE_VALUES = {"Half writes of 1 KiB": "--workload=a --pipeline=10"}
# It needs systems of its own, since it would take what the load above writes for wrong values.
CHANGING_SIZES = {"Half writes of 0.5–1.5 KiB": "--workload=a --pipeline=10 --vary_size"}
PACKAGES = {"Package index, reads": "--workload=c --pipeline=10",
            "Package index, half writes": "--workload=a --pipeline=10"}


def on_other_data(run, loads, **data):
    """Each load also warms the systems, since it changes which values are hot or how large."""
    sides = {label: setup.with_data(**data) for label, setup in SIDES.items()}
    with Stage(run) as stage:
        return {title: compare(stage.rates(sides, load, warm_with=load))
                for title, load in loads.items()}


def measure(run):
    with Stage(run) as stage:
        figures = {title: compare(stage.rates(SIDES, load)) for title, load in SMALL_VALUES.items()}
    for loads in LARGE_VALUES, CHANGING_SIZES:
        figures |= on_other_data(run, loads, value_bytes=1024)
    with tempfile.NamedTemporaryFile(prefix="thermos-packages-") as file:
        entries = list(package_index().values())
        file.writelines(entry.replace(b"\n", b"\t") + b"\n"
                        for entry in entries[:run.size(len(entries))])
        file.flush()
        return figures | on_other_data(run, PACKAGES, keys=10 * len(entries), values_file=file.name)


def show(figures, taken):
    return comparisons(["Load", "Thermos", taken["Redis"], taken["Valkey"]], figures, SIDES,
                       ratio_and_range)


def chart(figures):
    return charts.bars("Operations per CPU-second, as a ratio to the faster of Redis and Valkey",
                       {title: each["ratio"] for title, each in figures.items()})
