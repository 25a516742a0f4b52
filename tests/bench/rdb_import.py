#!/usr/bin/python3
"""How fast kvctl imports an RDB file, beside redis-cli --pipe with the same keys into one Redis.

The two take turns, each into an empty server, and only one of them runs at a time.
"""
import os
import pathlib
import statistics
import subprocess
import tempfile
import time

from support import BIN, Cluster, RealRedis, Wire, judge, options, spawn

VALUE_BYTES = 32
# Each has the arguments of a Cluster. Like the Redis, the first has no copies and no disk log.
SHAPES = {
    "one server": {"servers": 1, "data_shards": 1, "parity_shards": 0,
                   "server_flags": {"wal": "off"}},
    "3+2 with the disk log": {}}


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


def measure(folder, keys, rounds):
    """By name: the median of the seconds, and for Thermos that of kvctl's peak memory."""
    commands, file = folder / f"{keys}.txt", folder / f"{keys}.rdb"
    write_commands(commands, keys)
    runs = {name: [] for name in ("redis-cli --pipe", *SHAPES)}
    for _ in range(rounds):
        runs["redis-cli --pipe"].append((pipe(commands, keys, file), 0))
        for name, shape in SHAPES.items():
            runs[name].append(load(shape, file, keys))
    medians = {name: [statistics.median(each) for each in zip(*results)]
               for name, results in runs.items()}
    for name, (seconds, peak) in medians.items():
        print(f"{keys:,} keys, {name}: {seconds:.2f} s" + f", {peak / 2**20:.0f} MiB" * (peak > 0))
    return medians


def main():
    chosen = options(__doc__, keys=5_000_000, rounds=3)
    with tempfile.TemporaryDirectory(prefix="thermos-") as folder:
        few, many = (measure(pathlib.Path(folder), keys, chosen.rounds)
                     for keys in (chosen.keys // 10, chosen.keys))
    for name in SHAPES:
        ratio = many[name][0] / many["redis-cli --pipe"][0]
        judge(f"{name} takes {ratio:.2f} of the time of redis-cli --pipe", "at most 1", ratio <= 1)
        longer, larger = (many[name][i] / few[name][i] for i in (0, 1))
        judge(f"{name}: ten times the keys take {longer:.1f} times as long, in {larger:.2f} times "
              "kvctl's memory", "at most 13 and 1.25", longer <= 13 and larger <= 1.25)


if __name__ == "__main__":
    main()
