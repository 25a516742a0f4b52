#!/usr/bin/python3
"""Pipelined writes with sync=semi and sync=async, in alternating runs, over RESP and over gRPC."""
import statistics

from support import Cluster, fill, judge, measure, options


def compare(cluster, protocol, flags):
    rounds = []
    for number in range(args.rounds):
        rates = {}
        for sync in sorted(("async", "semi"), reverse=number % 2 == 1):
            cluster.kvctl("config", "set", "sync", sync)
            cluster.wait_for(settled=True)
            rates[sync] = measure(cluster, *flags)
            print("  {:5} {:11,.0f} a second {:11,.0f} a CPU-second".format(sync, *rates[sync]))
        rounds.append(rates)
    for index, unit in enumerate(("second", "server CPU-second")):
        ratio = statistics.median(rates["semi"][index] / rates["async"][index] for rates in rounds)
        judge(f"over {protocol}, semi has {ratio:.1%} of async's operations per {unit}",
              "at least 95%", ratio >= 0.95)


args = options(__doc__, rounds=8, seconds=1.5, keys=1_000_000, clients=60, pipelines="64,512,4096")
with Cluster() as cluster:
    data = fill(cluster.up(), args.keys)
    for depth in args.pipelines.split(","):
        flags = [*data, f"--duration={args.seconds}s", f"--clients={args.clients}",
                 f"--pipeline={depth}", "--workload=writes"]
        compare(cluster, f"RESP with pipelines of {depth}",
                [*flags, f"--resp={cluster.servers[0].resp_address}"])
        compare(cluster, f"gRPC with batches of {depth}", flags)
