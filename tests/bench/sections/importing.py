"""How fast kvctl imports an RDB file, beside redis-cli --pipe with the same keys into one Redis.

They take turns, each into an empty server.
"""
import os
import pathlib
import subprocess
import tempfile
import time
from statistics import median

from harness import BIN, Cluster, spawn
from resp_tools import RealRedis, Wire
from suite.tables import table

PROGRAMS = ("redis-server", "redis-cli")
KEYS = 2_000_000
VALUE_BYTES = 32
# Each has the arguments of a Cluster. Like the Redis, the first has no copies and no disk log.
SHAPES = {"One cacheserver, `--wal=off`": {"servers": 1, "data_shards": 1, "parity_shards": 0,
                                           "server_flags": {"wal": "off"}},
          "The default cluster": {}}


def write_commands(path, keys):
    with open(path, "wb") as file:
        for start in range(0, keys, 10_000):
            file.write(b"".join(
                b"*3\r\n$3\r\nSET\r\n$16\r\nkey:%012d\r\n$%d\r\n%s\r\n"
                % (number, VALUE_BYTES, os.urandom(VALUE_BYTES))
                for number in range(start, min(start + 10_000, keys))))


def timed(command, **streams):
    """The seconds that it takes, and its peak resident bytes."""
    began, peak = time.monotonic(), 0
    child = spawn(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **streams)
    while child.poll() is None:
        status = pathlib.Path(f"/proc/{child.pid}/status").read_text()
        peak = int(status.partition("VmHWM:")[2].partition("kB")[0] or 0) * 1024 or peak
        time.sleep(0.01)
    assert child.returncode == 0, command
    return time.monotonic() - began, peak


def pipe(commands, keys, file):
    """Leaves the RDB file, if there is none yet."""
    with RealRedis("--dir", file.parent, "--dbfilename", "new.rdb") as redis:
        with open(commands, "rb") as stdin, Wire(redis.ports[0]) as wire:
            seconds, _ = timed(["redis-cli", "-p", redis.ports[0], "--pipe"], stdin=stdin)
            assert wire("DBSIZE") == keys
            if not file.exists():
                wire("SAVE")
                file.with_name("new.rdb").rename(file)
    return seconds


def load(shape, file, keys):
    with Cluster(**shape) as cluster, Wire(cluster.up().master.resp_port) as wire:
        result = timed([BIN / "kvctl", f"--master={cluster.master.address}", "import", file])
        assert wire("DBSIZE") == keys
        return result


def measure(run):
    keys = run.size(KEYS)
    redis, ours = [], {title: [] for title in SHAPES}
    with tempfile.TemporaryDirectory(prefix="thermos-") as folder:
        commands, file = pathlib.Path(folder, "commands"), pathlib.Path(folder, "keys.rdb")
        write_commands(commands, keys)
        for _ in range(run.rounds):
            redis.append(pipe(commands, keys, file))
            for title, shape in SHAPES.items():
                ours[title].append(load(shape, file, keys))
    return {"keys": keys, "redis_seconds": median(redis),
            "seconds": {title: median(seconds for seconds, _ in rounds)
                        for title, rounds in ours.items()},
            "kvctl_bytes": max(peak for rounds in ours.values() for _, peak in rounds)}


def show(figures, taken):
    rows = {f"One {taken['Redis']}, by `redis-cli --pipe`": figures["redis_seconds"],
            **figures["seconds"]}
    return (table([f"{figures['keys']:,} keys into", "Seconds"],
                  [[title, f"{seconds:.1f}"] for title, seconds in rows.items()])
            + f"\n\n`kvctl` takes {figures['kvctl_bytes'] / 2**20:.0f} MiB meanwhile.")
