#!/usr/bin/python3
"""The memory and the CPU time that collections take, beside a cluster of Valkey.

It needs valkey-server on the PATH. The systems take turns, while the others are stopped.
"""
import contextlib
import random
import statistics

from support import Process, judge, options, resident

from suite.collection_loads import LOADS, Data, pipelines_by_port, requests_of, send
from suite.systems import Thermos, Valkey

MEMORY = {"600,000 hashes of 10 fields": Data("hash", 600_000, 10),
          "2,000 sorted sets of 1,500 members": Data("zset", 2000, 1500)}
# The number of collections and of their elements, Zipf's exponent, and Thermos's settings. The
# last has no target.
SHAPES = {"small": (100_000, 10, 0.99, {}),
          "large-hot": (15, 100_000, 0, {"hot_fraction": 1}),
          "large": (15, 100_000, 0, {})}


def start(stack, settings):
    """Thermos and Valkey, both stopped."""
    ours, theirs = stack.enter_context(Thermos(0, 0)), stack.enter_context(Valkey(0, 0))
    ours.start(**settings)
    ours.port = ours.cluster.servers[0].resp_port
    ours.drain()
    ours.pause()
    theirs.start(nodes=3, replicas=2)
    theirs.pause()
    return ours, theirs


@contextlib.contextmanager
def awake(system):
    system.resume()
    yield
    system.pause()


def cpu_seconds(system, pipelines):
    """Of all its processes, until they are at rest."""
    before = sum(map(Process.cpu_seconds, system.processes))
    send(pipelines)
    system.drain()
    return sum(map(Process.cpu_seconds, system.processes)) - before


def loading(data):
    return [request for number in range(data.keys) for request in data.loading(data.key(number))]


def compare_memory(name, data):
    requests = loading(data)
    taken = []
    with contextlib.ExitStack() as stack:
        for system in start(stack, {}):
            with awake(system):
                empty = resident(system.processes)
                cpu_seconds(system, pipelines_by_port(system.port, requests))
                taken.append(system.resident_bytes() - empty)
    ours, theirs = taken
    judge(f"{name}: {ours / 2**20:.0f} / {theirs / 2**20:.0f} MiB, {ours / theirs:.2f}", 0.5,
          ours <= theirs / 2)


def compare_load(systems, load, data, skew, chosen):
    rates = {system: [] for system in systems}
    for _ in range(1 + chosen.rounds):  # The first warms the hot set.
        requests = requests_of(load, data, chosen.requests, skew)
        for system, taken in rates.items():
            with awake(system):
                pipelines = pipelines_by_port(system.port, requests)
                taken.append(len(requests) / cpu_seconds(system, pipelines))
    ours, theirs = (taken[1:] for taken in rates.values())
    ratio = statistics.median(one / other for one, other in zip(ours, theirs))
    return ratio, (f"{statistics.median(ours) / 1000:.0f} / {statistics.median(theirs) / 1000:.0f} "
                   f"thousand a CPU-second, {ratio:.2f}")


def compare_speed(shape, chosen):
    keys, size, skew, settings = SHAPES[shape]
    loads = [load for load in LOADS if chosen.only in load]
    with contextlib.ExitStack() as stack:
        systems = start(stack, settings)
        for kind in dict.fromkeys(LOADS[load][0] for load in loads):
            data = Data(kind, keys, size)
            requests = loading(data)
            for system in systems:
                with awake(system):
                    cpu_seconds(system, pipelines_by_port(system.port, requests))
            for load in (load for load in loads if LOADS[load][0] == kind):
                ratio, text = compare_load(systems, load, data, skew, chosen)
                if shape == "large":
                    print(f"{shape}, {load}: {text}", flush=True)
                else:
                    judge(f"{shape}, {load}: {text}", 1, ratio >= 1)


def main():
    chosen = options(__doc__, parts="memory,small,large-hot,large", only="", rounds=3,
                     requests=300_000)
    random.seed(1)
    for part in chosen.parts.split(","):
        if part == "memory":
            for name, data in MEMORY.items():
                compare_memory(name, data)
        else:
            compare_speed(part, chosen)


if __name__ == "__main__":
    main()
