"""What a setting or a way of connecting does to the operations per CPU-second."""
import dataclasses

from suite.run import compare
from suite.stage import Stage
from suite.systems import THERMOS, Setup
from suite.tables import comparisons

PROGRAMS = ()


@dataclasses.dataclass
class Side:
    flags: str = ""
    setup: Setup = THERMOS
    grpc: bool = False
    sync: str = "semi"


# Each has its load, and the sides with and without the change.
CHANGES = {
    "`--wal=async`, the default; pipeline 10": (
        "--pipeline=10", Side(setup=THERMOS.with_options(wal="async")), Side()),
    "`hot_fraction=1`; pipeline 10": (
        "--pipeline=10", Side(setup=THERMOS.with_options(hot_fraction=1)), Side()),
    "`--threads=2` on shared cores; no pipeline": (
        "--pipeline=1", Side(setup=THERMOS.with_options(threads=2)), Side()),
    "`sync=async`; only writes, no pipeline": (
        "--workload=writes --pipeline=1", Side(sync="async"), Side()),
    "`sync=full`; the same": ("--workload=writes --pipeline=1", Side(sync="full"), Side()),
    "gRPC instead of RESP; batches of 64": ("--pipeline=64", Side(grpc=True), Side()),
    "gRPC through the master instead of direct": (
        "--pipeline=64 --clients=10", Side("--mode=proxy", grpc=True), Side(grpc=True)),
    "gRPC reads from backups; only reads": (
        "--workload=c --pipeline=64", Side("--allow_backup", grpc=True), Side(grpc=True)),
    "Unary gRPC instead of batches of 1,024": (
        "--clients=8", Side("--unary", grpc=True), Side("--pipeline=1024", grpc=True)),
}


def compare_change(run, stage, load, changed, usual):
    def rate(side):
        system = stage.warm(side.setup)
        system.set_sync(side.sync)
        return system.measure(*load.split(), *side.flags.split(), run.duration(),
                              grpc=side.grpc)["per_cpu"]

    return compare(run.in_turn({"with": changed, "without": usual}, rate))


def measure(run):
    with Stage(run) as stage:
        return {title: compare_change(run, stage, *change) for title, change in CHANGES.items()}


def show(figures, _taken):
    return comparisons(["Change", "With"], figures, ["with"])
