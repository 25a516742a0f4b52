"""An application in a pod: stock clients that verify certificates and send nothing twice.

Each counts on keys of its own. For each line of input, it prints what they have seen so far.
"""
import itertools
import json
import os
import subprocess
import sys
import threading
import time

import grpc
import redis

CA_FILE = os.environ["THERMOS_TLS_CA_FILE"]
with open(os.environ["THERMOS_TOKEN_FILE"]) as file:
    TOKEN = file.read().strip()
REDIS = {"password": TOKEN, "ssl": True, "ssl_ca_certs": CA_FILE, "ssl_check_hostname": True,
         "socket_timeout": 15, "socket_connect_timeout": 2}
KEYS = 100


def counting(kind, increment):
    counts, keys = {}, itertools.cycle(f"{kind}:{number}" for number in range(KEYS))

    def step():
        key = next(keys)
        before = counts.pop(key, None)
        counts[key] = increment(key)
        assert before in (None, counts[key] - 1), f"{key} went from {before} to {counts[key]}"
        time.sleep(0.005)

    return step


def grpc_increment():
    with open(CA_FILE, "rb") as authority:
        credentials = grpc.ssl_channel_credentials(authority.read())
    channel = grpc.secure_channel("thermos:7400", credentials, options=[
        ("grpc.keepalive_time_ms", 2000), ("grpc.keepalive_timeout_ms", 5000),
        ("grpc.http2.max_pings_without_data", 0)])
    call = channel.unary_unary("/thermos.v1.Kv/Increment")

    def increment(key):
        reply = call(b"\x0a%c%s\x10\x02" % (len(key), key.encode()), timeout=15,
                     metadata=[("authorization", f"Bearer {TOKEN}")])
        return sum((byte & 0x7f) << 7 * place for place, byte in enumerate(reply[1:])) // 2

    return increment


def library(mode):
    """The C++ client, which checks each reply."""
    def step():
        done = subprocess.run(["kvctl", "bench", "--master=thermos:7400", f"--mode={mode}",
                               "--keys=500", "--clients=2", "--pipeline=4", "--rate=400",
                               "--duration=4s"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    return step


def run(step, seen):
    while True:
        try:
            step()
            seen["done"] += 1
        except Exception as error:
            seen["errors"].append(f"{time.strftime('%X')} {error!r}")
            time.sleep(0.1)


def main():
    steps = {
        "redis": counting("redis", redis.Redis("thermos", 7401, **REDIS).incr),
        "cluster": counting("cluster", redis.RedisCluster("thermos-cacheserver", 7411,
                                                          **REDIS).incr),
        "grpc": counting("grpc", grpc_increment()),
        "proxy": library("proxy"),
        "router": library("router")}
    seen = {kind: {"done": 0, "errors": []} for kind in steps}
    for kind, step in steps.items():
        threading.Thread(target=run, args=[step, seen[kind]], daemon=True).start()
    for _ in sys.stdin:
        print(json.dumps(seen), flush=True)


main()
