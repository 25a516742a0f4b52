#!/usr/bin/python3
"""What requests across slots cost on the master's port, beside one Redis.

With --before, a folder with the programs of an earlier version, it also compares with those. The
systems take turns, while the others are stopped.
"""
import concurrent.futures
import contextlib
import pathlib
import random
import statistics
import subprocess
import time

from support import BIN, Cluster, RealRedis, Wire, judge, options

from bank import ACCOUNTS, TOTAL, open_accounts

CLIENTS = 32
KEYS = 100_000
ANY_KEY = "key:__rand_int__"
# Commands for redis-benchmark, each with its pipeline and its number of requests.
WITHIN_A_SLOT = {"SET": (["SET", ANY_KEY, "x" * 32], 1, 50_000),
                 "SET, pipelines of 10": (["SET", ANY_KEY, "x" * 32], 10, 200_000),
                 "GET, pipelines of 10": (["GET", ANY_KEY], 10, 400_000)}
MGET = (["MGET", *[ANY_KEY] * 100], 1, 10_000)


class System:
    def __init__(self, port, processes):
        self.port = port
        self.processes = processes

    @contextlib.contextmanager
    def awake(self):
        for process in reversed(self.processes):
            process.resume()
        with Wire(self.port) as wire:
            wire("DBSIZE")  # It is answered once every partition serves again.
        yield self
        self.pause()

    def pause(self):
        for process in self.processes:
            process.pause()

    def rate(self, words, pipeline, requests):
        """Requests a second."""
        report = subprocess.check_output(
            ["redis-benchmark", "-p", str(self.port), "-c", str(CLIENTS), "-r",
             str(KEYS), "-P", str(pipeline), "-n", str(requests), "--csv", *words], text=True)
        return float(report.splitlines()[-1].split(",")[1].strip('"'))


def start_thermos(stack, programs, wal):
    cluster = stack.enter_context(
        Cluster(threads=1, failure_timeout="1h", server_flags={"threads": 1, "wal": wal}))
    for process in cluster.processes():
        process.program = programs / process.program
    return System(cluster.up().master.resp_port, cluster.processes())


def prepare(system):
    system.rate(["SET", ANY_KEY, "x" * 32], 64, 5 * KEYS)
    system.pause()
    return system


def count_transfers(port, seconds):
    """Of each of CLIENTS that keep one transfer under way."""
    def run(_):
        count = 0
        with Wire(port) as wire:
            while time.monotonic() < end:
                source, target = random.sample(ACCOUNTS, 2)
                count += wire.pipeline([["MULTI"], ["DECRBY", source, 1], ["INCRBY", target, 1],
                                        ["EXEC"]])[-1][0] == b"*"
        return count

    open_accounts(port)
    end = time.monotonic() + seconds
    with concurrent.futures.ThreadPoolExecutor(CLIENTS) as pool:
        counts = list(pool.map(run, range(CLIENTS)))
    with Wire(port) as wire:
        assert sum(int(balance) for _, balance in wire("MGET", *ACCOUNTS)) == TOTAL
    return counts


def compare(ours, theirs, load, rounds):
    """Both median rates, and the ratios of the rounds in order."""
    rates = {ours: [], theirs: []}
    for _ in range(rounds):
        for system, taken in rates.items():
            with system.awake():
                taken.append(system.rate(*load))
    ratios = sorted(one / other for one, other in zip(*rates.values()))
    text = (f"{statistics.median(rates[ours]):,.0f} / {statistics.median(rates[theirs]):,.0f} a "
            f"second, {statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")
    return text, ratios


def main():
    chosen = options(__doc__, before="", rounds=7, seconds=3.0)
    with contextlib.ExitStack() as stack:
        ours = prepare(start_thermos(stack, BIN, "off"))
        if chosen.before:
            before = prepare(start_thermos(stack, pathlib.Path(chosen.before).resolve(), "off"))
            for name, load in WITHIN_A_SLOT.items():
                text, ratios = compare(ours, before, load, chosen.rounds)
                judge(f"{name}, now / before: {text}", "1 within the range", ratios[-1] >= 1)
            text, ratios = compare(ours, before, MGET, chosen.rounds)
            judge(f"MGET of 100, now / before: {text}", "1/3", statistics.median(ratios) >= 1 / 3)
        real = stack.enter_context(RealRedis())
        redis = prepare(System(real.ports[0], real.processes))
        print(f"MGET of 100, Thermos / Redis: {compare(ours, redis, MGET, chosen.rounds)[0]}")
        systems = {"Redis": redis, "--wal=off": ours,
                   "--wal=async": prepare(start_thermos(stack, BIN, "async"))}
        for name, system in systems.items():
            with system.awake():
                counts = count_transfers(system.port, chosen.seconds)
            judge(f"{name}: {sum(counts) / chosen.seconds:,.0f} transfers a second, {min(counts)} "
                  f"to {max(counts)} for each client", "all make progress", min(counts) > 0)


if __name__ == "__main__":
    main()
