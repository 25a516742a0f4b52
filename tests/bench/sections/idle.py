"""What a cacheserver takes when it is idle, and with many idle Redis connections."""
import contextlib
import resource
import time

from harness import Cluster
from resp_tools import Wire
from suite.clusters import resident_at_rest

PROGRAMS = ()


def idle_server(seconds):
    """The most that any of a cluster's five takes."""
    with Cluster() as cluster:
        resident_at_rest(cluster.up())
        before = [server.cpu_seconds() for server in cluster.servers]
        time.sleep(seconds)
        used = max(it.cpu_seconds() - was for it, was in zip(cluster.servers, before))
        return {"core_share": used / seconds,
                "bytes": max(server.rss_bytes() for server in cluster.servers)}


def bytes_with_connections(connections):
    """Each has been used once, as those in a client's pool have."""
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with Cluster(servers=1, data_shards=1, parity_shards=0) as cluster, \
            contextlib.ExitStack() as stack:
        server = cluster.up()["s1"]
        for _ in range(connections):
            assert stack.enter_context(Wire(server.resp_port))("GET", "absent") is None
        return server.rss_bytes()


def measure(run):
    connections = run.size(10_000)
    return {**idle_server(run.seconds(5)), "connections": connections,
            "connected_bytes": bytes_with_connections(connections)}


def show(figures, _taken):
    return (f"An idle cacheserver takes {figures['bytes'] / 1e6:.0f} MB and "
            f"{figures['core_share']:.1%} of a core. With {figures['connections']:,} idle Redis "
            f"connections it takes {figures['connected_bytes'] / 1e6:.0f} MB.")
