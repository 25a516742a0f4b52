#!/usr/bin/python3
"""A client's longest wait while its key's partition moves from server to server.

One Redis client at a time writes and reads the key without a pause; then `kvctl bench` does the
same with the C++ client. The flags are the defaults, but for moves=manual.
"""
import concurrent.futures
import json
import logging
import time

import redis

from support import Cluster, bench, fill, judge, options

KEY = "bench:0000000000"

# redis-py logs a traceback for each MOVED, which would count as waiting.
logging.disable()


def longest_wait_ms(client, moves):
    longest = 0
    while not moves.done():
        for request in (lambda: client.set(f"{{{KEY}}}", "1"), lambda: client.get(f"{{{KEY}}}")):
            start = time.monotonic()
            request()
            longest = max(longest, time.monotonic() - start)
    return 1000 * longest


def longest_library_wait_ms(cluster, mode, moves):
    longest = 0
    while not moves.done():
        result = bench(cluster, f"--mode={mode}", "--keys=1", "--clients=1", "--pipeline=1",
                       "--duration=3s")
        longest = max(longest, result["latency_us"]["max"] / 1000)
    return longest


def move_around(cluster, rounds):
    partition = json.loads(cluster.kvctl("locate", "--json", KEY).stdout)["partition"]
    for server in cluster.servers * rounds:
        cluster.kvctl("move", partition, server.name)


args = options(__doc__, rounds=4, keys=300_000, value_bytes=1000)
with Cluster(servers=6, moves="manual") as cluster, concurrent.futures.ThreadPoolExecutor() as pool:
    fill(cluster.up(), args.keys, args.value_bytes)
    routing = redis.RedisCluster(cluster["s1"].host, cluster["s1"].resp_port)
    plain = redis.Redis(cluster.master.host, cluster.master.resp_port)
    clients = {
        "C++, router mode": lambda moves: longest_library_wait_ms(cluster, "router", moves),
        "C++, proxy mode": lambda moves: longest_library_wait_ms(cluster, "proxy", moves),
        "Redis Cluster": lambda moves: longest_wait_ms(routing, moves),
        "Redis, through the master": lambda moves: longest_wait_ms(plain, moves),
    }
    for name, measure in clients.items():
        moves = pool.submit(move_around, cluster, args.rounds)
        longest = measure(moves)
        moves.result()
        judge(f"{name}: the longest wait in {6 * args.rounds} moves was {longest:.0f} ms",
              "under 100 ms", longest < 100)
