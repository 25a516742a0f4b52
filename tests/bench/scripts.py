#!/usr/bin/python3
"""A rate limiter's script beside a cluster of Valkey, and job queues beside one Redis.

It needs valkey-server on the PATH, and the packages that `tests/run cluster libraries` installs.
The systems take turns, while the others are stopped.
"""
import contextlib
import hashlib
import os
import pathlib
import random
import statistics
import subprocess

from support import CLUSTER_TESTS, Process, Wire, judge, options, spawn

from collection_types import awake, cpu_seconds, start
from suite.collection_loads import in_pipelines, pipelines_by_port, primaries_by_slot
from suite.systems import Redis, Thermos

# It counts a user's requests in a window, and returns the count and the time that is left.
LIMITER = b"""
local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return {count, redis.call('PTTL', KEYS[1])}
"""
LIMITER_SHA = hashlib.sha1(LIMITER).hexdigest()
REPLY_LINES = 3
WINDOW_MS = 3_600_000
PIPELINE = 10
SKEW = 0.99  # Zipf's exponent for the users.

SUITE = pathlib.Path(__file__).resolve().with_name("suite")
# Each queue's command, and whether its keys are spread over slots.
QUEUES = {"BullMQ": (["node", SUITE / "bullmq_rate.js", "jobs"], True),
          "BullMQ with a hash tag": (["node", SUITE / "bullmq_rate.js", "{jobs}"], False),
          "Sidekiq": (["sidekiq", "--require", SUITE / "sidekiq_rate.rb"], True)}


def medians(ours, theirs):
    """Each side's median, and the median of the rounds' ratios."""
    return (statistics.median(ours), statistics.median(theirs),
            statistics.median(one / other for one, other in zip(ours, theirs)))


def limiter_requests(chosen):
    weights = [rank ** -SKEW for rank in range(1, chosen.users + 1)]
    return [((b"EVALSHA", LIMITER_SHA, 1, b"limit:%010d" % user, WINDOW_MS), REPLY_LINES)
            for user in random.choices(range(chosen.users), weights, k=chosen.requests)]


def limiter_rate(system, requests, master_port=None):
    """Scripts for each CPU-second, as a cluster client unless a master's port is given."""
    with awake(system):
        for port in [master_port] if master_port else set(primaries_by_slot(system.port).values()):
            with Wire(port) as wire:
                assert wire("SCRIPT", "LOAD", LIMITER).decode() == LIMITER_SHA
        pipelines = ({master_port: in_pipelines(requests, PIPELINE)} if master_port
                     else pipelines_by_port(system.port, requests, PIPELINE, key_at=3))
        return len(requests) / cpu_seconds(system, pipelines)


def compare_limiter(chosen):
    with contextlib.ExitStack() as stack:
        ours, theirs = start(stack, {})
        rounds = []
        for _ in range(1 + chosen.rounds):  # The first warms the hot set.
            # Each of our two ways has its own requests, or the second would find its keys hot.
            requests, others = limiter_requests(chosen), limiter_requests(chosen)
            rounds.append((limiter_rate(ours, requests), limiter_rate(theirs, requests),
                           limiter_rate(ours, others, ours.cluster.master.resp_port)))
    direct, valkey, proxied = zip(*rounds[1:])
    for way, rates in (("cluster client", direct), ("through the master", proxied)):
        one, other, ratio = medians(rates, valkey)
        text = (f"rate limiter, {way}: {one / 1000:.0f} / {other / 1000:.0f} thousand a "
                f"CPU-second, {ratio:.2f}")
        if rates is direct:
            judge(text, 0.8, ratio >= 0.8)
        else:
            print(text, flush=True)


def queue_rates(system, command, jobs):
    """Jobs that are added and done in a second, and in a CPU-second of the servers."""
    environment = {**os.environ, "REDIS_PORT": str(system.port), "JOBS": str(jobs),
                   "NODE_PATH": str(CLUSTER_TESTS / "libraries" / "node_modules")}
    with awake(system):
        with Wire(system.port) as wire:
            assert wire("FLUSHALL") == b"OK"
        system.drain()
        before = sum(map(Process.cpu_seconds, system.processes))
        child = spawn(command, env=environment, stdout=subprocess.PIPE, text=True)
        output = child.communicate(timeout=1800)[0]
        assert child.returncode == 0, output
        system.drain()
        used = sum(map(Process.cpu_seconds, system.processes)) - before
    return jobs / float(output.split()[-1]), jobs / used


def compare_queues(chosen):
    with Thermos(0, 0) as ours, Redis(0, 0) as theirs:
        ours.start(wal=chosen.wal)
        ours.port = ours.cluster.master.resp_port
        ours.drain()
        ours.pause()
        theirs.start()
        theirs.pause()
        for name, (command, spread) in QUEUES.items():
            if chosen.only not in name:
                continue
            rounds = [(*queue_rates(ours, command, chosen.jobs),
                       *queue_rates(theirs, command, chosen.jobs)) for _ in range(chosen.rounds)]
            our_rates, our_cpu_rates, their_rates, their_cpu_rates = zip(*rounds)
            one, other, ratio = medians(our_rates, their_rates)
            text = (f"{name}: {one:.0f} / {other:.0f} jobs a second, {ratio:.2f} "
                    f"({statistics.median(our_cpu_rates):.0f} / "
                    f"{statistics.median(their_cpu_rates):.0f} a CPU-second of the servers)")
            if spread:
                judge(text, 0.1, ratio >= 0.1)
            else:
                print(text, flush=True)


def main():
    chosen = options(__doc__, parts="limiter,queues", rounds=3, users=100_000, requests=300_000,
                     only="", jobs=10_000, wal="off")
    random.seed(1)
    for part in chosen.parts.split(","):
        {"limiter": compare_limiter, "queues": compare_queues}[part](chosen)


if __name__ == "__main__":
    main()
