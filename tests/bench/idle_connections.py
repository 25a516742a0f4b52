#!/usr/bin/python3
"""What idle Redis connections cost a cacheserver: its memory, and a busy connection's speed.

Needs deploy/build and redis-benchmark. The idle connections are opened and closed again for each
round, so that both figures see the same machine.
"""
import argparse
import contextlib
import pathlib
import resource
import socket
import statistics
import subprocess
import sys

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[1] / "cluster"))
from harness import Cluster, wait_until  # noqa: E402


def ask(connection, request):
    connection.sendall(request + b"\r\n")
    return connection.recv(4096)


def open_idle(stack, server, count):
    """Each has been used once, as those in a client's pool have."""
    for _ in range(count):
        idle = stack.enter_context(socket.create_connection((server.host, server.resp_port)))
        reply = ask(idle, b"GET absent")
        assert reply == b"$-1\r\n", reply


def busy_speed(server, requests):
    """GETs a second, and a second of the server's CPU, on one connection without pipelining."""
    before = server.cpu_seconds()
    report = subprocess.check_output(
        ["redis-benchmark", "-h", server.host, "-p", str(server.resp_port), "-t", "get", "-c", "1",
         "-n", str(requests), "--csv"], text=True)
    rate = float(report.splitlines()[-1].split(",")[1].strip('"'))
    return rate, requests / (server.cpu_seconds() - before)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connections", type=int, default=10_000)
    parser.add_argument("--requests", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    alone, beside, loaded_bytes = [], [], 0
    with Cluster(servers=1, data_shards=1, parity_shards=0) as cluster:
        server = cluster.up()["s1"]
        empty_bytes = server.rss_bytes()
        with socket.create_connection((server.host, server.resp_port)) as control:
            for _ in range(options.rounds):
                wait_until(lambda: b"connected_clients:1\r" in ask(control, b"INFO clients"),
                           "the idle connections to end")
                alone.append(busy_speed(server, options.requests))
                with contextlib.ExitStack() as stack:
                    open_idle(stack, server, options.connections)
                    loaded_bytes = max(loaded_bytes, server.rss_bytes())
                    beside.append(busy_speed(server, options.requests))

    print(f"{'idle connections':>16} {'resident MB':>12} {'GET/s':>10} {'GET/CPU-s':>10}")
    for count, size, runs in ((0, empty_bytes, alone), (options.connections, loaded_bytes, beside)):
        rate, per_cpu = (statistics.median(column) for column in zip(*runs))
        print(f"{count:>16,} {size / 1e6:>12.1f} {rate:>10,.0f} {per_cpu:>10,.0f}")


if __name__ == "__main__":
    main()
