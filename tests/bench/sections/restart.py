"""The time until every key is served after a power cut, beside one Redis that loads its RDB."""
import time
from statistics import median

from resp_tools import Wire
from suite.systems import ONE_REDIS, THERMOS

PROGRAMS = ("redis-server",)
KEYS = 5_000_000


def await_all_keys(system):
    """Polls more often than wait_until(), since this is what is timed."""
    deadline = time.monotonic() + 300
    while time.monotonic() < deadline:
        try:
            with Wire(system.plain_port) as wire:
                if wire("DBSIZE") == system.keys:
                    return
        except ConnectionRefusedError:
            pass
        time.sleep(0.01)
    raise TimeoutError("waited 300 s for every key")


def restart_thermos(system):
    """The seconds until every partition answers, and until every backup is filled."""
    time.sleep(1)  # For `async` to have everything.
    system.cluster.cut_power()
    start = time.monotonic()
    for each in system.processes:
        each.run(each.command())
    await_all_keys(system)
    seconds = time.monotonic() - start
    system.drain()
    return seconds, time.monotonic() - start


def restart_redis(system, folder):
    [process] = system.processes
    process.kill()
    start = time.monotonic()
    process.run(["redis-server", "--bind", "127.0.0.1", "--port", system.port, "--dir", folder,
                 "--save", ""])
    await_all_keys(system)
    return time.monotonic() - start


def measure(run):
    with THERMOS.with_options(wal="async").with_data(keys=KEYS).started(run) as system:
        system.load()
        serving, filled = map(median, zip(*(restart_thermos(system) for _ in range(run.rounds))))
    with ONE_REDIS.with_data(keys=KEYS).started(run) as system, Wire(system.port) as wire:
        system.load()
        folder = wire.ask("CONFIG", "GET", "dir")[1].decode()
        assert wire("SAVE") == b"OK"
        redis = median(restart_redis(system, folder) for _ in range(run.rounds))
    return {"keys": system.keys, "serving": serving, "filled": filled, "redis": redis}


def show(figures, _taken):
    return ("After every process is killed, {keys:,} keys are served {serving:.1f} s from the "
            "restart, and have all their backups after {filled:.1f} s.\nOne Redis loads them from "
            "its RDB file in {redis:.1f} s.").format(**figures)
