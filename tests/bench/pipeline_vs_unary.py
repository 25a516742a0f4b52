#!/usr/bin/python3
"""Operations per server CPU-second over the Pipeline stream, and with a call for each."""
import statistics

from support import Cluster, fill, judge, measure, options

args = options(__doc__, rounds=3, seconds=5, keys=100_000, clients=8, pipeline=1024)
with Cluster() as cluster:
    flags = [*fill(cluster.up(), args.keys), f"--duration={args.seconds}s",
             f"--clients={args.clients}"]
    for workload in "ac":
        ratios = []
        for _ in range(args.rounds):
            unary, pipelined = (measure(cluster, *flags, f"--workload={workload}", calls)
                                for calls in ("--unary", f"--pipeline={args.pipeline}"))
            ratios.append(pipelined[1] / unary[1])
            for name, (per_second, per_cpu) in (("unary", unary), ("Pipeline", pipelined)):
                print(f"  {name:8} {per_second:11,.0f} a second {per_cpu:11,.0f} a CPU-second")
        ratio = statistics.median(ratios)
        judge(f"YCSB {workload.upper()} in batches of {args.pipeline}: {ratio:.1f} times unary",
              "at least 20", ratio >= 20)
