#!/usr/bin/python3
"""How fast a killed server's cold bytes are rebuilt, and how much the others grow meanwhile.

The time runs from when the master counts the server dead until no partition is decoding.
"""
import pathlib
import re
import statistics
import time

from support import Cluster, fill, judge, options

POLL_SECONDS = 0.01


def peak_rss_bytes(server):
    status = pathlib.Path(f"/proc/{server.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) << 10


def time_when(cluster, condition):
    deadline = time.monotonic() + 600
    while not condition(cluster.status()):
        assert time.monotonic() < deadline, cluster.status()
        time.sleep(POLL_SECONDS)
    return time.monotonic()


def decode(cluster, kills):
    """Returns megabytes a second, and the largest growth of a server as a share."""
    cold_bytes = sum(server.cold_bytes for server in cluster.status().servers[:kills])
    survivors = cluster.servers[kills:]
    before = [server.rss_bytes() for server in survivors]
    for server in survivors:
        pathlib.Path(f"/proc/{server.pid}/clear_refs").write_text("5")  # Resets the peak.
    for server in cluster.servers[:kills]:
        server.kill()
    start = time_when(cluster, lambda status: not status.servers[0].alive)
    end = time_when(cluster, lambda status: status.state == status.DEGRADED and not any(
        server.primaries for server in status.servers[:kills]))
    growth = [peak_rss_bytes(server) / rss - 1 for server, rss in zip(survivors, before)]
    print(f"  {cold_bytes / 1e6:.0f} MB in {end - start:.2f} s; growth from about "
          f"{statistics.mean(before) / 1e6:.0f} MB:", *(f"{each:.1%}" for each in growth))
    return cold_bytes / 1e6 / (end - start), max(growth)


args = options(__doc__, rounds=3, keys=2_000_000, value_bytes=1000, kills=1)
results = []
for _ in range(args.rounds):
    with Cluster() as cluster:
        fill(cluster.up(), args.keys, args.value_bytes)
        results.append(decode(cluster, args.kills))
speeds, growths = zip(*results)
speed = statistics.median(speeds)
judge(f"decoded {speed:.0f} MB/s", "at least 300 MB/s", speed >= 300)
judge(f"a server grew by up to {max(growths):.1%}", "at most 15%", max(growths) <= 0.15)
