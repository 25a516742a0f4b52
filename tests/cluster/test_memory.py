"""The memory limit, eviction, pins and hot keys."""
import itertools
import json
import random

import pytest
import redis

from harness import Router, kv, wait_until
from harness.data import (FEW_PARTITIONS, assert_same, delete, get, json_lines, put, read_all,
                          run_all, total)

MIB = 1 << 20
LIMIT = 112 * MIB
NOISE = random.Random(1).randbytes(2 * MIB)


@pytest.fixture
def limited(new_cluster):
    """Starts a cluster of small servers, and checks in the end that none passed its limit."""
    made = []

    def start(**options):
        made.append(new_cluster(partitions=2 * FEW_PARTITIONS, server_flags={"max_memory": LIMIT},
                                **options))
        return made[0].up()

    yield start
    for server in made[0].servers:
        assert server.peak_rss_bytes() <= LIMIT, server.name


def numbered(prefix, numbers, value_bytes=1000):
    return {b"%s%d" % (prefix, number): NOISE[number:number + value_bytes] for number in numbers}


def puts(records):
    return [put(key, value) for key, value in records.items()]


def test_a_full_cluster_refuses_writes_and_still_recovers(limited):
    cluster = limited()
    proxy = cluster.master.kv()
    stored = {}
    for first in itertools.count(step=250):
        records = numbered(b"key", range(first, first + 250), 4000)
        results = proxy.Batch(kv.BatchRequest(operations=puts(records)), timeout=60).results
        errors = {result.error.code for result in results if result.HasField("error")}
        stored.update(each for each, result in zip(records.items(), results) if result.put.applied)
        if errors:
            break
    assert errors == {kv.Error.OUT_OF_MEMORY}
    assert len(stored) * 4000 > 50 * MIB

    for name in "s1", "s2":
        cluster[name].kill()
    cluster.wait_for(state="degraded", alive=3)
    for name in "s1", "s2":
        cluster[name].start()
    cluster.wait_for(state="healthy", alive=5)
    assert_same(read_all(cluster), stored)

    run_all(proxy, [delete(key) for key in list(stored)[::2]])
    cluster.wait_for(settled=True, keys=len(stored) // 2)
    run_all(proxy, puts(numbered(b"more", range(1000))))


def test_a_cache_full_of_small_values_takes_large_ones_and_keeps_its_pins(limited):
    cluster = limited(eviction="allkeys-lru")
    proxy = cluster.master.kv()
    cluster.kvctl("put", "pinned", "1", "--pin")
    run_all(proxy, puts(numbered(b"small", range(130_000))))
    cluster.wait_for(lambda status: total(status, "evicted_keys") > 0)
    for key, value in numbered(b"large", range(150), 500_000).items():
        _, got = run_all(proxy, [put(key, value), get(key)])
        assert got.get.value == value
    assert cluster.kvctl("get", "pinned").stdout == b"1"
    cluster.wait_for(settled=True, state="healthy")
    # About ninety fit, and a victim is among the oldest quarter.
    newest = numbered(b"large", range(90, 150), 500_000)
    assert all(run_all(proxy, [get(key)])[0].get.value == value for key, value in newest.items())


def test_large_values_change_their_expiry_and_go_on_a_full_cluster(new_cluster):
    limit = 256 * MIB
    cluster = new_cluster(server_flags={"max_memory": limit}).up()
    client = redis.Redis(port=cluster.master.resp_port)
    keys = []
    with pytest.raises(redis.ResponseError, match="max_memory"):
        for number in itertools.count():
            client.set(f"key{number}", NOISE)
            keys.append(f"key{number}")

    def for_all_keys(command, *arguments):
        """On busy cores the pipeline outlasts the servers' patience, and the rest is repeated."""
        left = keys
        while left:
            pipeline = client.pipeline(transaction=False)
            for key in left:
                pipeline.execute_command(command, key, *arguments)
            late = {key: reply for key, reply in zip(left, pipeline.execute(raise_on_error=False))
                    if isinstance(reply, redis.ResponseError)}
            assert all(str(reply).startswith(("TRYAGAIN", "UNCERTAIN")) for reply in late.values())
            assert len(late) < len(left)
            left = list(late)

    for_all_keys("EXPIRE", 9999)
    assert all(client.ttl(key) > 0 for key in keys)
    for_all_keys("DEL")
    cluster.wait_for(settled=True, keys=0)
    assert max(server.peak_rss_bytes() for server in cluster.servers) <= limit


def test_longer_names_need_room(limited):
    cluster = limited(servers=1, data_shards=1, parity_shards=0)
    client = redis.Redis(port=cluster["s1"].resp_port)
    names = [f"{{{number}}}" for number in range(LIMIT // 60_000)]
    for name in names:
        client.set(name, "")
    with pytest.raises(redis.ResponseError, match="max_memory"):
        for name in names:
            client.rename(name, name.ljust(60_000))


def test_a_large_value_takes_the_name_of_another(limited):
    cluster = limited(servers=1, data_shards=1, parity_shards=0)
    client = redis.Redis(port=cluster["s1"].resp_port)
    client.set("{a}current", bytes(7 * MIB))
    client.set("{a}new", NOISE * 3)
    client.rename("{a}new", "{a}current")
    assert client.strlen("{a}current") == 6 * MIB


def test_a_value_that_cannot_fit_is_refused_and_evicts_nothing(limited):
    cluster = limited(servers=1, data_shards=1, parity_shards=0, eviction="allkeys-lfu")
    client = redis.Redis(port=cluster["s1"].resp_port)
    client.set("kept", "1")
    with pytest.raises(redis.ResponseError, match="max_memory"):
        client.setrange("huge", 60 * MIB, "x")
    assert client.dbsize() == 1


def test_redis_clients_see_the_policy(shared_cluster):
    shared_cluster.kvctl("config", "set", "eviction", "volatile-ttl")
    for process in shared_cluster.master, shared_cluster["s1"]:
        client = redis.Redis(port=process.resp_port)
        wait_until(lambda: client.config_get("maxmemory-policy") == {
            "maxmemory-policy": "volatile-ttl"}, "the new policy")
    refused = shared_cluster.kvctl("config", "set", "eviction", "lru", status=2)
    assert b"allkeys-lru" in refused.stderr


def test_a_pin_goes_through_redis_commands_and_export(shared_cluster):
    kvctl = shared_cluster.kvctl
    client = redis.Redis(port=shared_cluster.master.resp_port)

    def pins():
        return {record["key"] for record in json_lines(kvctl("export", "--prefix={p}").stdout)
                if record.get("pinned")}

    kvctl("pin", "{p}a", status=1)
    client.set("{p}a", "1")
    kvctl("pin", "{p}a", "--mode=proxy")
    for command in "SET {p}a 2 EX 100", "PERSIST {p}a", "APPEND {p}a 0", "INCR {p}a":
        client.execute_command(*command.split())
    client.copy("{p}a", "{p}copy")
    client.rename("{p}a", "{p}b")
    assert pins() == {"{p}b"}

    exported = kvctl("export", "--prefix={p}").stdout
    kvctl("unpin", "{p}b")
    assert pins() == set()
    kvctl("import", "-", stdin=exported)
    assert pins() == {"{p}b"}
    bad = kvctl("import", "-", stdin=b'{"key": "a", "value": "", "pinned": "yes"}', status=2)
    assert b"true or false" in bad.stderr


def test_hotkeys_ranks_the_keys_in_use(shared_cluster):
    proxy = shared_cluster.master.kv()
    written = [put(b"first", b"")] * 600 + [put(b"\xff\x1b[2J", b"")] * 300
    # With a write between them, reads of one key are not merged.
    mixed = [get(b"third"), delete(b"third")] * 50

    def listed():
        run_all(proxy, written + mixed + [get(b"rare%d" % number) for number in range(200)])
        keys = json.loads(shared_cluster.kvctl("hotkeys", "--json", "--limit=3").stdout)["keys"]
        names = [each.get("key") or each["key_base64"] for each in keys]
        return names == ["first", "/xtbMko=", "third"] and keys

    first, _, third = wait_until(listed, "the three hot keys")
    assert first["server"] == Router(shared_cluster).primary(b"first")
    assert first["reads_per_second"] == 0 and first["writes_per_second"] > 0
    assert third["reads_per_second"] > 0
    assert rb"\xff\x1b[2J" in shared_cluster.kvctl("hotkeys").stdout
