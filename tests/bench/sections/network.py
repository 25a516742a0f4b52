"""The bytes on the network for each byte written. Nothing else may use loopback meanwhile."""
import pathlib

from suite.systems import THERMOS

PROGRAMS = ()
VALUE_BYTES = 1024
OVERWRITES = ("--workload=writes", "--distribution=uniform", "--pipeline=10")


def loopback_bytes():
    lines = pathlib.Path("/proc/net/dev").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.split()[0] == "lo:")


def amplification(run, system, *flags):
    """The first load brings sealing and cleaning to their steady state."""
    system.bench(*OVERWRITES, *flags, run.duration(6))
    system.drain()
    before = loopback_bytes()
    writes = system.bench(*OVERWRITES, *flags, run.duration(3))["writes"]
    system.drain()
    return (loopback_bytes() - before) / (writes * VALUE_BYTES)


def measure(run):
    setup = THERMOS.with_data(keys=500_000, value_bytes=VALUE_BYTES)
    with setup.with_options(wal="async").started(run) as system:
        system.load()
        figures = {"same_size": amplification(run, system),
                   "changing_size": amplification(run, system, "--vary_size")}
    with setup.started(run) as system:
        system.load()
        return {**figures, "without_log": amplification(run, system)}


def show(figures, _taken):
    return ("Uniform overwrites of 1 KiB send {same_size:.1f} bytes for each byte written, the "
            "client's included, or {without_log:.1f} with `--wal=off`.\nIf each write changes the "
            "size (0.5–1.5 KiB), they send {changing_size:.1f}.").format(**figures)
