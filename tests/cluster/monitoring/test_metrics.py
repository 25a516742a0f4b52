"""Metrics and logs say what has happened."""
import json
import re
import resource
import signal
import subprocess
import time

import grpc
import pytest
import redis

from harness import ROOT, Router, kv, wait_until
from harness.data import FEW_PARTITIONS, delete, get, load, make_records, put, run_all, total
from harness.masters import EtcdCluster
from harness.monitoring import fetch, metrics

READS, WRITES = (f'thermos_operations_total{{kind="{kind}"}}' for kind in ("read", "write"))
HITS, MISSES = (f'thermos_lookups_total{{result="{result}"}}' for result in ("hit", "miss"))


def await_metrics(servers, wanted):
    def found():
        now = metrics(*servers)
        return {series: now.get(series) for series in wanted}

    wait_until(lambda: found() == wanted, lambda: f"{wanted}, and not {found()}")


def test_pages_pass_promtool_and_the_manual_lists_every_metric(new_cluster):
    cluster = new_cluster(EtcdCluster, masters=1, servers=1, data_shards=1, parity_shards=0).up()
    run_all(cluster.master.kv(), [put(b"a", b"1")])
    names = set()
    for process in (cluster.master, cluster["s1"]):
        page = fetch(process, "/metrics")[1]
        subprocess.run(["promtool", "check", "metrics"], input=page, text=True, check=True)
        names |= set(re.findall(r"^# TYPE (\w+)", page, re.MULTILINE))
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert set(re.findall(r"`((?:thermos|process)_\w+)", manual)) == names


def test_requests_are_counted_exactly_and_their_bytes_stay_out(cluster):
    proxy = cluster.master.kv()
    run_all(proxy, [put(b"secret%d" % number, b"secret") for number in range(100)])
    series = metrics(*cluster.processes()).keys()
    used = {f'thermos_{family}_total{{command="{command}"}}'
            for family in ("commands", "command_seconds", "command_errors")
            for command in ("kv.get", "kv.delete", "mget", "incrby")}
    run_all(proxy, [get(b"secret%d" % number) for number in range(130)])
    run_all(proxy, [delete(b"secret0"), delete(b"absent")])
    with redis.Redis(port=cluster.master.resp_port) as client:
        assert client.mget("secret1", "secret0") == [b"secret", None]
        client.incr('secret"} 1\n')
        assert metrics(cluster.master)["thermos_redis_clients"] == 1
    owner = Router(cluster).stub(b"secret1")
    owner.Get(kv.GetRequest(key=b"secret1"))

    await_metrics(cluster.servers, {READS: 132, WRITES: 103, HITS: 102, MISSES: 31,
                                    "thermos_keys": 100, "thermos_redirects_total": 0})
    proxied = metrics(cluster.master)
    assert proxied['thermos_proxy_batch_duration_seconds_count{protocol="grpc"}'] == 3
    assert proxied['thermos_proxy_batch_duration_seconds_count{protocol="resp"}'] == 2
    assert metrics(*cluster.processes()).keys() == series | used
    assert not any("secret" in fetch(each, "/metrics")[1] for each in cluster.processes())

    batches = metrics(*cluster.servers)["thermos_batch_duration_seconds_count"]
    for server in cluster.servers:
        server.kv().Batch(kv.BatchRequest(operations=[get(b"secret1")] * 10))
    await_metrics(cluster.servers, {"thermos_redirects_total": 40, HITS: 112,
                                    "thermos_batch_duration_seconds_count": batches + 5})


def packed_bytes(key, value):
    """An object's size in the store, for a short key and a value below 16 KiB."""
    header = 3 if len(value) < 128 else 4
    return max(16, header + len(key) + len(value))


def test_memory_sealing_cleaning_and_expiry(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS, server_flags={"max_memory": "1GiB"}).up()
    records = make_records()
    load(cluster, records)
    run_all(cluster.master.kv(), [*map(delete, list(records)[::2]), put(b"brief", b"", ttl_ms=1)])
    await_metrics(cluster.servers, {"thermos_expired_keys_total": 1, "thermos_keys": 6000})

    def agrees_with_status():
        status, now = cluster.wait_for(settled=True), metrics(*cluster.servers)
        return all(now[f'thermos_memory_bytes{{kind="{kind}"}}'] == total(status, f"{kind}_bytes")
                   for kind in ("hot", "cold", "replica", "parity")) and now

    now = wait_until(agrees_with_status, "the same memory as in the status")
    assert now["thermos_memory_limit_bytes"] == 5 << 30
    held = sum(now[f'thermos_memory_bytes{{kind="{kind}"}}'] for kind in ("hot", "cold"))
    live = sum(packed_bytes(key, records[key]) for key in list(records)[1::2])
    assert now["thermos_memory_dead_bytes"] == held - live
    assert 0 < held - live < held / 3  # Without cleaning it would be over half.
    assert (now['thermos_roles{role="primary"}'], now['thermos_roles{role="backup"}']) == (24, 16)
    for series in ('thermos_sealed_extents_total{reason="cooling"}',
                   'thermos_sealed_extents_total{reason="cleaning"}',
                   "thermos_retired_extents_total", 'thermos_memory_bytes{kind="index"}',
                   'thermos_memory_bytes{kind="parity"}', "thermos_memory_room_bytes"):
        assert now[series] > 0, series


def test_a_backup_that_stands_still_shows_as_lag(new_cluster):
    cluster = new_cluster(sync="async", failure_timeout="20s").up()
    load(cluster, {b"{%d}" % number: b"" for number in range(500)})
    router = Router(cluster)
    primary = cluster[router.primary(b"key")]
    backup = cluster[router.backups(b"key")[0]]
    primary.kv().Put(kv.PutRequest(key=b"key"), timeout=30)
    backup.pause()
    primary.kv().Put(kv.PutRequest(key=b"key", value=bytes(100_000)), timeout=30)
    wait_until(lambda: metrics(primary)["thermos_replication_lag_bytes"] > 100_000, "the lag")
    backup.resume()
    await_metrics([primary], {"thermos_replication_lag_bytes": 0})


def test_memory_that_runs_out_is_foretold_and_counted(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0, partitions=4,
                          server_flags={"max_memory": "96mb", "wal": "off"}).up()
    server, warned = cluster["s1"].kv(), False

    def is_low():
        return 0 < metrics(cluster["s1"])["thermos_memory_room_bytes"] < 6 << 20

    with pytest.raises(grpc.RpcError, match="max_memory"):
        for number in range(1000):
            server.Put(kv.PutRequest(key=b"%d" % number, value=bytes(200_000)), timeout=30)
            # Buffers that come and go may lower the room for a moment only.
            if not warned and is_low():
                status = cluster.wait_for(lambda it: "nearly full on s1" in str(it) or not is_low())
                warned = "nearly full on s1" in str(status)
    assert warned
    assert metrics(cluster["s1"])['thermos_errors_total{reason="out_of_memory"}'] == 1


def test_the_disk_log_and_a_disk_that_is_full(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0, partitions=4).up()
    load(cluster, {b"a": b"1"})
    cluster.wait_for(lambda status: total(status, "disk_bytes"), on_disk=True)
    shown = json.loads(cluster.kvctl("status", "--json").stdout)
    assert shown["on_disk"] and shown["servers"][0]["disk_bytes"] > 0
    assert b"on disk: every partition" in cluster.kvctl("status").stdout

    resource.prlimit(cluster["s1"].pid, resource.RLIMIT_FSIZE, (10_000, resource.RLIM_INFINITY))
    run_all(cluster.master.kv(), [put(b"large", bytes(100_000))])
    await_metrics(cluster.servers, {'thermos_disk_failing{kind="log"}': 1})
    with pytest.raises(grpc.RpcError):
        cluster["s1"].kv().Put(kv.PutRequest(key=b"b"), timeout=30)
    assert metrics(cluster["s1"])['thermos_errors_total{reason="disk_failure"}'] == 1


def test_a_map_that_cannot_be_stored(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0).up()
    (cluster.data_dir / "cluster.map.new").mkdir()
    cluster.kvctl("config", "set", "sync=full", status=3)
    assert metrics(cluster.master)["thermos_master_map_stored"] == 0
    (cluster.data_dir / "cluster.map.new").rmdir()
    await_metrics([cluster.master], {"thermos_master_map_stored": 1})


def test_logs_are_quiet_and_a_failover_is_told_in_a_few_lines(under_writes):
    cluster, writers = under_writes()

    def news():
        """The lines of each log since the last call, without their prefixes."""
        logs = {each.name: re.findall(r"(?m)^(?:.*?\] )?(.+)$", each.log())
                for each in cluster.processes()}
        fresh = {name: lines[seen.get(name, 0):] for name, lines in logs.items()}
        seen.update({name: len(lines) for name, lines in logs.items()})
        return {name: lines for name, lines in fresh.items() if lines}

    seen = {}
    assert all(len(lines) <= 3 for lines in news().values())
    end = time.monotonic() + 2
    while time.monotonic() < end:
        writers.await_progress()
        metrics(*cluster.processes())
    assert news() == {}

    cluster["s2"].kill()
    cluster.wait_for(state="degraded", alive=4)
    now = metrics(cluster.master)
    assert now["thermos_cluster_tolerated_failures"] == 1
    assert now['thermos_cluster_servers{state="dead"}'] == 1
    assert now["thermos_cluster_primary_changes_total"] > 0
    assert b"! s2 is dead" in cluster.kvctl("status").stdout
    cluster["s2"].start()
    cluster.wait_for(state="healthy")
    writers.stop()
    cluster.wait_for(settled=True)
    told = news()
    assert told.keys() == {"master", "s2"}
    story = ("s2 at .* is dead", "s2 loses", "every partition is decoded", "s2 has joined",
             "every group has all its backups again")
    assert len(told["master"]) == len(story), told
    assert all(map(re.search, story, told["master"])), told

    cluster["s3"].kill(signal.SIGTERM)
    await_metrics([cluster.master], {'thermos_cluster_servers{state="stopped"}': 1,
                                     'thermos_cluster_servers{state="dead"}': 0})
    shown = cluster.kvctl("status").stdout
    assert b"(stopped)" in shown and b"dead" not in shown
