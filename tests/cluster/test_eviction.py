"""Which keys a full cache evicts, and how many."""
import concurrent.futures
import itertools
import random
import threading
import time

import pytest
import redis

from harness import Router, kvctl, wait_until
from harness.data import total

MIB = 1 << 20
SMALL = random.Random(1).randbytes(1000)
LARGE = random.Random(2).randbytes(MIB)
PIPELINE = 500
DAY = 86_400


@pytest.fixture
def cache(new_cluster):
    """Starts five servers that evict, and checks in the end that none passed its limit."""
    made = []

    def start(limit_mib, eviction="allkeys-lru"):
        # The tests count on the sizes of their values, which are all alike.
        cluster = new_cluster(eviction=eviction, compression="off",
                              server_flags={"max_memory": limit_mib * MIB})
        made.append((cluster, limit_mib * MIB))
        return cluster.up(), redis.Redis(port=cluster.master.resp_port)

    yield start
    for cluster, limit in made:
        for server in cluster.servers:
            assert server.peak_rss_bytes() <= limit, server.name


def names(prefix, count, first=0):
    return [f"{prefix}{number}" for number in range(first, first + count)]


def pipelined(client, keys, command, *arguments):
    """The replies to the command for each key. Raises the first error."""
    replies = []
    for first in range(0, len(keys), PIPELINE):
        pipeline = client.pipeline(transaction=False)
        for key in keys[first:first + PIPELINE]:
            pipeline.execute_command(command, key, *arguments)
        replies += pipeline.execute()
    return replies


def count_missing(client, keys):
    return pipelined(client, keys, "EXISTS").count(0)


def fill(cluster, client, *options):
    """Writes small keys until the cache is full and has settled. Returns how many it holds."""
    for first in itertools.count(step=5000):
        pipelined(client, names("unread", 5000, first), "SET", SMALL, *options)
        if total(cluster.status(), "evicted_keys") > 0:
            return cluster.wait_for(settled=True).keys


@pytest.mark.parametrize("eviction", ["allkeys-lru", "volatile-lfu"])
def test_large_new_values_displace_unread_keys_of_any_partition(cache, eviction):
    cluster, client = cache(128, eviction)
    expiry = ("EX", DAY) if eviction.startswith("volatile") else ()
    fill(cluster, client, *expiry)
    busy = names("busy", 2000)
    pipelined(client, busy, "SET", SMALL, *expiry)
    pipelined(client, busy, "GET")
    done = threading.Event()

    def keep_reading():
        while not done.is_set():
            pipelined(client, busy, "GET")

    large = names("large", 30)
    with concurrent.futures.ThreadPoolExecutor() as pool:
        reader = pool.submit(keep_reading)
        try:
            for key in large:
                client.execute_command("SET", key, LARGE, *expiry)
        finally:
            done.set()
        reader.result()
    cluster.wait_for(settled=True)
    assert count_missing(client, large) == 0
    assert count_missing(client, busy) < len(busy) / 100


def test_a_join_and_a_drain_cost_a_full_cache_few_keys(cache):
    cluster, client = cache(200)
    keys = fill(cluster, client)
    cluster.add_server().start()
    cluster.wait_for(state="healthy", alive=6, settled=True)
    cluster.kvctl("drain", "s4")
    cluster.wait_for(state="healthy", settled=True)
    time.sleep(4)  # What the moves have left over the mark is evicted only after three seconds.
    assert cluster.wait_for(state="healthy", settled=True).keys > 0.97 * keys


@pytest.mark.parametrize("through", ["master", "primary"])
def test_pipelines_under_one_hash_tag_meet_no_error(cache, through):
    cluster, client = cache(128)
    if through == "primary":
        client = redis.Redis(port=cluster[Router(cluster).primary(b"{tag}")].resp_port)
    keys = names("{tag}", 60_000)
    assert all(pipelined(client, keys, "SET", SMALL))
    assert total(cluster.wait_for(settled=True), "evicted_keys") > 0
    assert count_missing(client, keys[-2000:]) == 0


def test_volatile_random_evicts_old_and_new_keys_but_only_those_that_expire(cache):
    cluster, client = cache(112, "volatile-random")
    lasting = names("lasting", 10_000)
    pipelined(client, lasting, "SET", SMALL)
    passing = names("passing", 150_000)
    pipelined(client, passing, "SET", SMALL, "EX", DAY)
    cluster.wait_for(settled=True)
    assert count_missing(client, lasting) == 0
    for part in passing[:10_000], passing[-20_000:-10_000]:
        assert 0 < count_missing(client, part) < len(part)


def test_every_policy_is_offered_set_and_shown(shared_cluster):
    offered = shared_cluster.kvctl("config", "set", "eviction=lru", status=2).stderr.decode()
    completed = kvctl("__complete", "config", "set", "eviction=").stdout.decode().split()
    client = redis.Redis(port=shared_cluster["s1"].resp_port)
    for policy in "volatile-lfu", "volatile-random":
        assert policy in offered and f"eviction={policy}" in completed
        shared_cluster.kvctl("config", "set", f"eviction={policy}")
        wait_until(lambda: client.info("memory")["maxmemory_policy"] == policy, policy)
        assert client.config_get("maxmemory-policy") == {"maxmemory-policy": policy}
