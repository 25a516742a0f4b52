#!/usr/bin/python3
"""Pipelined writes with sync=semi and sync=async, over RESP and over gRPC.

A shared machine's speed drifts by more than the difference that is sought. So one load runs on
while the mode changes each second, and the servers' counters are read in between.
"""
import concurrent.futures
import http.client
import math
import os
import pathlib
import re
import statistics
import time

from support import Cluster, admin, bench, fill, idle_seconds, judge, options

# In the first, `async` builds up its backlog of log and `semi` clears it, which neither is to gain
# or lose by.
CHANGE_SECONDS = 0.4
TURN_SECONDS = 0.6
WRITES = re.compile(rb'^thermos_operations_total\{kind="write"\} (\S+)', re.MULTILINE)


def read_counter(server):
    """(when, the writes that it has answered by then)"""
    connection = http.client.HTTPConnection(server.host, server.http_port, timeout=10)
    connection.request("GET", "/metrics")
    page = connection.getresponse().read()
    connection.close()
    return time.monotonic(), float(WRITES.search(page)[1])


def segments_sent():
    """By TCP on the whole machine."""
    lines = pathlib.Path("/proc/net/snmp").read_text().splitlines()
    return int(dict(zip(*(line.split() for line in lines if line.startswith("Tcp:"))))["OutSegs"])


def take_turn(cluster, sync):
    """Writes a second, and a CPU-second of all server processes; the share of the time that cores
    are idle; and TCP segments a second."""
    def read():
        counters = [read_counter(server) for server in cluster.servers]
        cpu_seconds = sum(it.cpu_seconds() for it in cluster.processes())
        return counters, (time.monotonic(), cpu_seconds, idle_seconds(), segments_sent())

    cluster.admin.SetConfig(admin.SetConfigRequest(settings={"sync": sync}), timeout=10)
    time.sleep(CHANGE_SECONDS)
    before, began = read()
    time.sleep(TURN_SECONDS)
    after, ended = read()
    rate = sum((count - old) / (at - old_at) for (old_at, old), (at, count) in zip(before, after))
    seconds, cpu_seconds, idle, segments = (new - old for old, new in zip(began, ended))
    writes = rate * seconds
    core_seconds = seconds * len(os.sched_getaffinity(0))
    return rate, writes / cpu_seconds, idle / core_seconds, segments / seconds


def compare(cluster, load, flags):
    rounds = []
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        end = time.monotonic() + args.seconds
        run = pool.submit(bench, cluster, *flags, f"--duration={args.seconds}s")
        time.sleep(1)
        while True:
            order = sorted(("async", "semi"), reverse=len(rounds) % 2 == 1)
            rates = {sync: take_turn(cluster, sync) for sync in order}
            if time.monotonic() > end:
                break
            rounds.append(rates)
        run.result()  # Fails if any write has.
    for index, unit in enumerate(("second", "server CPU-second")):
        logs = [math.log(rates["semi"][index] / rates["async"][index]) for rates in rounds]
        ratio = math.exp(statistics.mean(logs))
        error = ratio * statistics.stdev(logs) / math.sqrt(len(logs))
        judge(f"over {load}, semi has {ratio:.1%} ± {error:.1%} of async's operations per {unit}",
              "at least 95%", ratio >= 0.95)
    for sync in "async", "semi":
        rate, _, idle, segments = map(statistics.mean, zip(*(rates[sync] for rates in rounds)))
        print(f"  {sync}: {rate:,.0f} writes a second, cores idle {idle:.1%} of the time, "
              f"{1000 * segments / rate:.0f} TCP segments for 1,000 writes", flush=True)


args = options(__doc__, seconds=40, keys=1_000_000, clients=60, pipelines="64,512,4096")
with Cluster() as cluster:
    data = fill(cluster.up(), args.keys)
    for depth in args.pipelines.split(","):
        flags = [*data, f"--clients={args.clients}", f"--pipeline={depth}", "--workload=writes"]
        compare(cluster, f"RESP with pipelines of {depth}",
                [*flags, f"--resp={cluster.servers[0].resp_address}"])
        compare(cluster, f"gRPC with batches of {depth}", flags)
