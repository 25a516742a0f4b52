"""A client's longest wait while its key's partition moves from server to server.

One client at a time writes and reads the key without a pause.
"""
import concurrent.futures
import json
import logging
import time

import redis

from harness import Cluster
from suite.clusters import bench, fill
from suite.tables import table

PROGRAMS = ()
KEY = "bench:0000000000"


def longest_wait_ms(client, moves):
    longest = 0
    while not moves.done():
        for request in (lambda: client.set(f"{{{KEY}}}", "1"), lambda: client.get(f"{{{KEY}}}")):
            start = time.monotonic()
            request()
            longest = max(longest, time.monotonic() - start)
    return 1000 * longest


def longest_library_wait_ms(run, cluster, mode, moves):
    longest = 0
    while not moves.done():
        result = bench(cluster, f"--mode={mode}", "--keys=1", "--clients=1", "--pipeline=1",
                       run.duration(3))
        longest = max(longest, result["latency_us"]["max"] / 1000)
    return longest


def move_around(cluster, rounds):
    partition = json.loads(cluster.kvctl("locate", "--json", KEY).stdout)["partition"]
    for server in cluster.servers * rounds:
        cluster.kvctl("move", partition, server.name)


def measure(run):
    logging.disable()  # redis-py logs a traceback for each MOVED, which would count as waiting.
    with Cluster(servers=6, moves="manual") as cluster, \
            concurrent.futures.ThreadPoolExecutor() as pool:
        fill(cluster.up(), run.size(300_000), 1000)
        routing = redis.RedisCluster(cluster["s1"].host, cluster["s1"].resp_port)
        plain = redis.Redis(cluster.master.host, cluster.master.resp_port)

        def during_moves(longest_wait, *arguments):
            moves = pool.submit(move_around, cluster, run.size(4))
            longest = longest_wait(*arguments, moves)
            moves.result()
            return longest

        return {"gRPC": [during_moves(longest_library_wait_ms, run, cluster, mode)
                         for mode in ("router", "proxy")],
                "Redis": [during_moves(longest_wait_ms, client) for client in (routing, plain)]}


def show(figures, _taken):
    return table(["Longest wait, ms", "Direct", "Through the master"],
                 [[client, *(f"{wait:.0f}" for wait in waits)]
                  for client, waits in figures.items()])
