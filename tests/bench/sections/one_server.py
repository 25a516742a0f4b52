"""Operations per CPU-second of a cacheserver without backups, beside Redis and memcached."""
from suite.run import compare
from suite.stage import Stage
from suite.systems import ONE_REDIS, ONE_THERMOS, Memcached, Setup
from suite.tables import comparisons

PROGRAMS = ("redis-server", "memcached", "thermos-memcached-bench")
SIDES = {"Thermos": ONE_THERMOS, "Redis": ONE_REDIS, "memcached": Setup(Memcached)}
LOADS = {"Reads": "--workload=c --pipeline=64", "Half writes": "--workload=a --pipeline=64"}


def measure(run):
    with Stage(run) as stage:
        return {title: compare(stage.rates(SIDES, load)) for title, load in LOADS.items()}


def show(figures, taken):
    return comparisons(["Pipeline 64", "Thermos", taken["Redis"], taken["memcached"]], figures,
                       SIDES)
