"""Servers that are told to stop together with their master."""
import concurrent.futures
import signal
import time

import redis

from harness import Router, wait_until
from harness.data import FEW_PARTITIONS


def test_a_server_serves_on_until_its_master_is_back(under_writes):
    cluster, writers = under_writes(proxy=False, server_flags={"shutdown_timeout": "1h"})
    assert cluster.master.kill(signal.SIGTERM) == 0
    with concurrent.futures.ThreadPoolExecutor() as pool:
        stopped = pool.submit(cluster["s1"].kill, signal.SIGTERM)
        back_at = time.monotonic() + 4
        while time.monotonic() < back_at:
            writers.await_progress(rounds=1)
        assert not stopped.done()
        cluster.master.start()
        assert stopped.result() == 0
    assert "every role has been handed over" in cluster["s1"].log()
    cluster.wait_for(alive=4)
    writers.verify()


def test_everything_stops_under_writes_and_keeps_what_it_acknowledged(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS, server_flags={"shutdown_timeout": "1h"}).up()
    router = Router(cluster)
    counts = {router.key_on(server.name): 0 for server in cluster.servers}

    def count(key, server):
        client = redis.Redis(server.host, server.resp_port)
        while True:
            counts[key] = client.incr(key)

    with concurrent.futures.ThreadPoolExecutor(2 * len(cluster.processes())) as pool:
        for key, server in zip(list(counts), cluster.servers):
            pool.submit(count, key, server)
        wait_until(lambda: min(counts.values()) > 100, "increments")
        statuses = pool.map(lambda each: each.kill(signal.SIGTERM), cluster.processes())
        assert set(statuses) == {0}

    plain = redis.Redis(cluster.up().master.host, cluster.master.resp_port)
    for key, acknowledged in counts.items():
        assert int(plain.get(key)) - acknowledged in (0, 1)
