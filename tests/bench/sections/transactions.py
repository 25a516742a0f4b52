"""Requests across slots on the master's port, beside one Redis."""
import concurrent.futures
import random
import subprocess
import time
from statistics import median

from bank import ACCOUNTS, TOTAL, open_accounts
from resp_tools import Wire
from suite.stage import Stage
from suite.systems import ONE_REDIS, THERMOS
from suite.tables import count, table

PROGRAMS = ("redis-server", "redis-benchmark")
CLIENTS = 32
KEYS = 100_000
ANY_KEY = "key:__rand_int__"
SIDES = {"Thermos": THERMOS.with_data(keys=0), "Redis": ONE_REDIS.with_data(keys=0)}
WITH_LOG = SIDES["Thermos"].with_options(wal="async")


def redis_benchmark(run, system, words, pipeline, requests):
    """Requests a second."""
    report = subprocess.check_output(
        ["redis-benchmark", "-p", str(system.plain_port), "-c", str(CLIENTS), "-r",
         str(run.size(KEYS)), "-P", str(pipeline), "-n", str(run.size(requests, least=200)),
         "--csv", *words], text=True, timeout=300)
    return float(report.splitlines()[-1].split(",")[1].strip('"'))


def transfer_rate(port, seconds):
    """Each client keeps one transfer under way, and must get some through."""
    def transfer(_):
        done = 0
        with Wire(port) as wire:
            while not done or time.monotonic() < start + seconds:
                source, target = random.sample(ACCOUNTS, 2)
                kind, reply = wire.pipeline([["MULTI"], ["DECRBY", source, 1],
                                             ["INCRBY", target, 1], ["EXEC"]])[-1]
                assert kind == b"*", reply
                done += 1
        return done

    open_accounts(port)
    start = time.monotonic()
    with concurrent.futures.ThreadPoolExecutor(CLIENTS) as pool:
        rate = sum(pool.map(transfer, range(CLIENTS))) / (time.monotonic() - start)
    with Wire(port) as wire:
        assert sum(int(balance) for _, balance in wire("MGET", *ACCOUNTS)) == TOTAL
    return rate


def measure(run):
    def medians(sides, rate):
        rounds = run.in_turn(sides, lambda setup: rate(stage.wake(setup)))
        return {side: median(rates) for side, rates in rounds.items()}

    with Stage(run) as stage:
        for setup in SIDES.values():
            redis_benchmark(run, stage.wake(setup), ["SET", ANY_KEY, "x" * 32], 64, 5 * KEYS)
        return {"mget": medians(SIDES, lambda system: redis_benchmark(
                    run, system, ["MGET", *[ANY_KEY] * 100], 1, 10_000)),
                "transfers": medians({**SIDES, "logged": WITH_LOG}, lambda system: transfer_rate(
                    system.plain_port, run.seconds()))}


def show(figures, taken):
    mget, transfers = figures["mget"], figures["transfers"]
    return table(["Per second", "Thermos", f"One {taken['Redis']}"], [
        ["`MGET` of 100 random keys", *(count(mget[side]) for side in SIDES)],
        ["Transfers", *(count(transfers[side]) for side in SIDES)],
        ["Transfers with the default disk log", count(transfers["logged"]), ""]])
