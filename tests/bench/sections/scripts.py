"""A rate limiter's script, in calls per CPU-second, beside a cluster of Valkey."""
import hashlib
import random

from resp_tools import Wire
from suite.pipelines import in_pipelines, pipelines_by_port, request, send
from suite.run import compare
from suite.stage import Stage
from suite.systems import THERMOS, VALKEY
from suite.tables import comparisons

PROGRAMS = ("valkey-server",)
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
USERS = 100_000
SKEW = 0.99  # Zipf's exponent for the users.
REQUESTS = 100_000
# Each side's setup, and whether its client routes requests itself.
SIDES = {"Cluster client": (THERMOS, True), "Through the master": (THERMOS, False),
         "Valkey": (VALKEY, True)}


def new_requests(run):
    """Each round has its own, or a later one would find its keys hot."""
    users = range(1, run.size(USERS) + 1)
    return [request((b"EVALSHA", LIMITER_SHA, 1, b"limit:%010d" % user, WINDOW_MS), REPLY_LINES,
                    key_at=3)
            for user in random.choices(users, [rank ** -SKEW for rank in users],
                                       k=run.size(REQUESTS))]


def measure(run):
    def rate(side):
        setup, routes = side
        system, requests = stage.wake(setup.with_data(keys=0)), new_requests(run)
        pipelines = (pipelines_by_port(system.port, requests, PIPELINE) if routes
                     else {system.plain_port: in_pipelines(requests, PIPELINE)})
        for port in pipelines:
            with Wire(port) as wire:
                assert wire("SCRIPT", "LOAD", LIMITER).decode() == LIMITER_SHA
        return len(requests) / system.timed(lambda: send(pipelines))[1]

    with Stage(run) as stage:
        for side in SIDES.values():
            rate(side)  # Warms the hot set.
        rounds = run.in_turn(SIDES, rate)
    valkey = rounds.pop("Valkey")
    return {title: compare({"Thermos": rates, "Valkey": valkey}) for title, rates in rounds.items()}


def show(figures, taken):
    return comparisons(["Limiter calls per CPU-second", "Thermos", taken["Valkey"]], figures,
                       ("Thermos", "Valkey"))
