"""What fills the memory, as `kvctl usage`, MEMORY and redis-cli's searches for large keys say."""
import json
import re
import subprocess

import pytest
import redis

from harness import Cluster, wait_until
from harness.data import FEW_PARTITIONS, total
from harness.monitoring import metrics
from resp_tools import Wire

USERS, USER_BYTES = 6000, 2000
MEMBERS, JOBS, BLOB_BYTES = 100_000, 50_000, 3_000_000
STRANGE = b"\x1b[2J\xff:1"


@pytest.fixture(scope="module")
def filled():
    """Mostly cold and compressed, with one large key of each of three types."""
    with Cluster(partitions=FEW_PARTITIONS) as cluster, Wire(cluster.up().master.resp_port) as wire:
        wire.pipeline([["SET", f"user:{number}:bio", (b"likes %d, " % number * 300)[:USER_BYTES]]
                       for number in range(USERS)])
        wire.pipeline([["SADD", "index:all", *(f"member{n:010}" for n in range(MEMBERS))],
                       ["RPUSH", "jobs", *(f"job{n:037}" for n in range(JOBS))],
                       ["SET", "blob:1", bytes(BLOB_BYTES)], ["HSET", STRANGE, "f", "v"],
                       ["SELECT", 3], ["SET", "user:0:bio", "elsewhere"]])
        cluster.wait_for(settled=True, keys=USERS + 5)
        yield cluster


def usage(cluster, *flags):
    return json.loads(cluster.kvctl("usage", "--json", *flags).stdout)


def test_usage_adds_up_to_the_clusters_raw_bytes(filled):
    raw = metrics(*filled.servers)['thermos_data_bytes{form="raw"}']
    for mode in ("router", "proxy"):
        found = usage(filled, f"--mode={mode}", "--limit=3")
        assert found["total"]["keys"] == USERS + 5
        # The metric also counts the room that hot collections have to grow.
        assert found["total"]["bytes"] == pytest.approx(raw, rel=0.02)
        assert found["total"]["cold_bytes"] > found["total"]["hot_bytes"] > 0
        assert [(it["prefix"], it["keys"]) for it in found["prefixes"]] == [
            ("user:", USERS + 1), ("blob:", 1), ("", 1)]
        assert found["other_prefixes"]["keys"] == 2
        assert found["prefixes"][0]["bytes"] == pytest.approx(USERS * USER_BYTES, rel=0.02)
        assert {it["type"]: it["keys"] for it in found["types"]} == {
            "string": USERS + 2, "set": 1, "list": 1, "hash": 1}
        assert [it["key"] for it in found["largest_keys"]] == ["blob:1", "jobs", "index:all"]


def test_usage_looks_closer_and_prints_keys_as_text(filled):
    found = usage(filled, "--prefix=user:10", "--db=0", "--limit=10000")
    assert found["total"]["keys"] == len(found["prefixes"]) == 111
    assert "user:1099:" in [it["prefix"] for it in found["prefixes"]]
    assert usage(filled, "--db=3")["largest_keys"][0]["bytes"] == 23
    table = filled.kvctl("usage").stdout
    assert rb"\x1b[2J\xff:" in table and b"\x1b" not in table
    assert filled.kvctl("usage", "--prefix=none").stdout == b"No keys.\n"
    assert b"--delimiter" in filled.kvctl("usage", "--delimiter=", status=2).stderr


def test_measuring_warms_nothing(filled):
    before = usage(filled, "--limit=10000")
    cold = [it["key"] for it in before["largest_keys"] if it["hot_bytes"] == 0][:20]
    with Wire(filled.master.resp_port) as wire:
        wire.pipeline([["MEMORY", "USAGE", key] for key in [*cold, "jobs"] * 200])
        wire.pipeline([["MULTI"], *(["MEMORY", "USAGE", key] for key in cold), ["EXEC"]] * 200)
    for _ in range(10):
        assert usage(filled)["total"] == before["total"]
    assert len(cold) == 20


def test_memory_usage_is_raw_and_close_for_large_collections(filled):
    exact = {it["key"]: it["bytes"] for it in usage(filled, "--db=0")["largest_keys"]}
    with redis.Redis(port=filled.master.resp_port) as client:
        for key, size in exact.items():
            is_sampled = key in ("blob:1", "jobs", "index:all")
            assert client.memory_usage(key) == pytest.approx(size, rel=0.2 if is_sampled else 0)
        # Across partitions too.
        both = client.pipeline().memory_usage("jobs").memory_usage("user:1:bio").execute()
        assert both == [client.memory_usage("jobs"), USER_BYTES + len("user:1:bio") + 4]


def test_memory_stats(filled):
    def agrees():
        status = filled.wait_for(settled=True)
        with redis.Redis(port=filled.master.resp_port) as client:
            stats = client.memory_stats()
        return all(stats[f"thermos.{kind}"] == total(status, f"{kind}_bytes")
                   for kind in ("hot", "cold", "replica", "parity")) and stats

    stats = wait_until(agrees, "the same memory as in the status")
    assert stats["keys.count"] == USERS + 5
    assert stats["thermos.raw"] > stats["dataset.bytes"] > 0
    assert stats["total.allocated"] == stats["dataset.bytes"] + stats["overhead.total"]


def test_redis_cli_finds_the_largest_keys(filled):
    def largest(option):
        shown = subprocess.run(["redis-cli", "-p", str(filled.master.resp_port), option],
                               capture_output=True, text=True, check=True, timeout=120).stdout
        assert f"Sampled {USERS + 4} keys" in shown
        return {key: int(size) for key, size
                in re.findall(r"""Biggest +(?:string|list|set) found '"(.*)"' has (\d+)""", shown)}

    with redis.Redis(port=filled.master.resp_port) as client:
        assert largest("--memkeys") == {
            key: client.memory_usage(key) for key in ("blob:1", "jobs", "index:all")}
    assert largest("--bigkeys") == {"blob:1": BLOB_BYTES, "jobs": JOBS, "index:all": MEMBERS}
