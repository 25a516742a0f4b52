"""INFO's figures, as clients, redis-cli --stat and the Redis exporter see them."""
import subprocess
import types

import pytest
import redis

from harness import Process, spawn, wait_until
from harness.data import FEW_PARTITIONS
from harness.masters import EtcdCluster
from harness.monitoring import fetch, metrics
from resp_tools import Wire, encode

KEYS, EXPIRING, HITS, MISSES, EXPIRED = 300, 100, 70, 30, 5
OPERATIONS = KEYS + HITS + MISSES + EXPIRED
HOUR_MS = 3_600_000


def info(server, *sections):
    with redis.Redis(port=server.resp_port) as client:
        return client.info(*sections)


def await_info(server, **wanted):
    last = {}

    def reached():
        last.update(info(server))
        return all(last.get(name) == value for name, value in wanted.items())

    wait_until(reached, lambda: f"{wanted} from {server.name}; the last was {last}")
    return last


def work_on(cluster):
    with redis.Redis(port=cluster.master.resp_port) as client:
        for number in range(KEYS):
            client.set(number, bytes(1000), px=HOUR_MS if number < EXPIRING else None)
        for number in range(KEYS - HITS, KEYS + MISSES):
            client.get(number)
        for number in range(EXPIRED):
            client.set(f"brief:{number}", "", px=1)
    # The master sends again what a server refuses, as one does that has no lease yet.
    refused = sum(count for series, count in metrics(*cluster.servers).items()
                  if series.startswith(("thermos_errors_total", "thermos_redirects_total")))
    for master in cluster.masters:
        seen = await_info(master, expired_keys=EXPIRED,
                          total_commands_processed=OPERATIONS + refused)
        assert HITS <= seen["keyspace_hits"] <= HITS + refused
        assert MISSES <= seen["keyspace_misses"] <= MISSES + refused
    return seen


@pytest.fixture(scope="module")
def used():
    """Three servers with known figures, a leader and a master that stands by."""
    with EtcdCluster(masters=2, servers=3, data_shards=2, parity_shards=1,
                     server_flags={"max_memory": "1Gi"}) as cluster:
        work_on(cluster.up())
        yield cluster


def test_every_master_has_the_clusters_figures_and_each_server_its_own(used):
    parts = [info(server) for server in used.servers]
    for server, part in zip(used.servers, parts):
        with Wire(server.resp_port) as wire:
            assert b"db0:keys=%d," % len(wire("KEYS", "*")) in wire("INFO", "keyspace")
        assert part["maxmemory"] == 2**30 and part["maxmemory_human"] == "1.00G"
        assert part["used_memory"] == pytest.approx(server.rss_bytes(), rel=0.2)
    for whole in map(info, used.masters):
        assert (whole["db0"]["keys"], whole["db0"]["expires"]) == (KEYS, EXPIRING)
        assert HOUR_MS - 600_000 < whole["db0"]["avg_ttl"] <= HOUR_MS
        assert 1000 * KEYS < whole["used_memory_dataset"] < 1030 * KEYS
        assert whole["thermos_servers_counted"] == 3
        for name in ("keyspace_hits", "expired_keys", "maxmemory", "used_memory_dataset"):
            assert whole[name] == sum(part[name] for part in parts)
        assert whole["used_memory"] == pytest.approx(
            sum(server.rss_bytes() for server in used.servers), rel=0.2)


def test_each_database_has_its_line_and_a_collection_is_one_key(shared_cluster):
    with Wire(shared_cluster.master.resp_port) as wire:
        wire.pipeline([["SELECT", 3], ["RPUSH", "list", *range(5000)], ["SET", "string", 1],
                       ["SELECT", 15], ["SADD", "set", *range(5000)], ["EXPIRE", "set", 1000]])
    wanted = {"db3": (2, 0), "db15": (1, 1)}
    wait_until(lambda: wanted == {name: (line["keys"], line["expires"]) for name, line
                                  in info(shared_cluster.master, "keyspace").items()}, wanted)


def test_redis_cli_stat(used):
    for server in (*used.masters, used.servers[0]):
        stat = spawn(["stdbuf", "-oL", "redis-cli", "-p", server.resp_port, "--stat"],
                     stdout=subprocess.PIPE, text=True)
        with stat:
            rows = [stat.stdout.readline().split() for _ in range(3)]
            stat.kill()
        keys, memory, clients, blocked, requests, _, connections = rows[2]
        expected = info(server)
        assert (int(keys), int(blocked)) == (expected["db0"]["keys"], 0)
        assert float(memory.rstrip("M")) * 2**20 == pytest.approx(expected["used_memory"], rel=0.2)
        assert 0 < int(requests) <= expected["total_commands_processed"]
        assert 1 <= int(clients) <= int(connections) < expected["total_connections_received"]


def test_the_redis_exporter(used):
    with Wire(used.master.resp_port) as wire:
        wire("CONFIG", "SET", "slowlog-log-slower-than", 0)
        wire.pipeline([["HGET", number, "field"] for number in range(30)])
        wire("CONFIG", "SET", "slowlog-log-slower-than", -1)
    wait_until(lambda: info(used.master).get("errorstat_WRONGTYPE") == "count=30", "heartbeats")
    for server in (used.master, used.servers[0]):
        page = types.SimpleNamespace(http_address=f"127.0.0.1:{used.ports.take()}")
        exporter = Process(used.folder / "exporter.log")
        exporter.run(["prometheus-redis-exporter", f"-redis.addr=redis://{server.resp_address}",
                      f"-web.listen-address={page.http_address}"])
        try:
            wait_until(lambda: fetch(page, "/health")[0] == 200, "the exporter")
            found, expected = metrics(page), info(server, "all")
        finally:
            exporter.kill()
        assert found["redis_up"] == 1
        assert expected["cmdstat_hget"]["calls"] > 0
        for series in ('commands_total{cmd="hget"}', 'commands_failed_calls_total{cmd="hget"}',
                       'errors_total{err="WRONGTYPE"}'):
            assert found[f"redis_{series}"] == expected["cmdstat_hget"]["calls"]
        assert found['redis_commands_duration_seconds_total{cmd="set"}'] == pytest.approx(
            expected["cmdstat_set"]["usec"] / 1e6)
        with Wire(server.resp_port) as wire:
            (number, _, micros, *_), = wire.ask("SLOWLOG", "GET", 1)
            assert found["redis_slowlog_length"] == wire("SLOWLOG", "LEN") > 0
            assert found["redis_slowlog_last_id"] == number
            assert found["redis_last_slow_execution_duration_seconds"] == micros / 1e6
            assert found['redis_latency_spike_last{event_name="command"}'] == wire.ask(
                "LATENCY", "LATEST")[0][1]
        assert not [name for name in expected if name.startswith("unknown_")]
        assert found['redis_db_keys{db="db0"}'] == expected["db0"]["keys"]
        assert found['redis_db_keys_expiring{db="db0"}'] == expected["db0"]["expires"]
        for series, name in (("keyspace_hits_total", "keyspace_hits"),
                             ("keyspace_misses_total", "keyspace_misses"),
                             ("expired_keys_total", "expired_keys"),
                             ("evicted_keys_total", "evicted_keys"),
                             ("memory_max_bytes", "maxmemory"), ("config_maxmemory", "maxmemory")):
            assert found[f"redis_{series}"] == expected[name]
        assert found["redis_memory_used_bytes"] == pytest.approx(expected["used_memory"], rel=0.2)


def test_keys_count_once_and_totals_do_not_fall_when_a_server_is_replaced(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS, hot_fraction=0).up()
    assert info(cluster.master, "keyspace") == {}
    before = work_on(cluster)
    cluster["s1"].kill()
    await_info(cluster.master, thermos_servers_counted=4)
    cluster["s1"].start()
    cluster.wait_for(state="healthy", alive=5, settled=True)
    after = await_info(cluster.master, thermos_servers_counted=5)
    for name in ("keyspace_hits", "keyspace_misses", "expired_keys", "total_commands_processed"):
        assert after[name] == before[name]
    wait_until(lambda: [info(cluster.master)["db0"][name] for name in ("keys", "expires")] == [
        KEYS, EXPIRING], "the keys")


def test_a_client_in_wait_is_blocked(new_cluster):
    cluster = new_cluster(servers=2, data_shards=1, parity_shards=1, partitions=1, sync="async",
                          failure_timeout="1 min").up()
    primary, backup = sorted(cluster.servers, key=lambda server: not next(
        row.primaries for row in cluster.status().servers if row.name == server.name))
    with Wire(primary.resp_port) as wire:
        assert wire("SET", "a", 0) == b"OK"
        backup.pause()
        wire.socket.sendall(encode("SET", "a", 1) + encode("WAIT", 1, 0))
        await_info(primary, blocked_clients=1)
        backup.resume()
        await_info(primary, blocked_clients=0)
