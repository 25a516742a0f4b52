"""Real Redis clients and tools, unchanged."""
import pathlib
import subprocess

import pytest
import redis
import redis.cluster

from harness import Router, spawn, wait_until
from resp_tools import Wire, encode


@pytest.fixture
def plain(shared_cluster):
    with redis.Redis("127.0.0.1", shared_cluster.master.resp_port, client_name="tester") as client:
        assert client.flushdb()
        yield client


def cluster_client(cluster):
    return redis.cluster.RedisCluster(startup_nodes=[
        redis.cluster.ClusterNode(server.host, server.resp_port) for server in cluster.servers])


def tool(*command, stdin=b""):
    child = spawn(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    output = child.communicate(stdin, timeout=120)[0].decode()
    assert child.returncode == 0, output
    return output


def test_redis_py(plain):
    values = {b"key:%d" % number: b"%d" % number for number in range(500)}
    # As Django's cache does it.
    transaction = plain.pipeline().mset(values)
    for key in values:
        transaction.expire(key, 1000)
    assert transaction.execute() == [True] * 501
    assert plain.mget([*values, "absent"]) == [*values.values(), None]
    assert sorted(plain.scan_iter()) == sorted(plain.keys()) == sorted(values)
    assert len({plain.randomkey() for _ in range(20)} & values.keys()) > 1
    assert plain.wait(2, 0) == 2
    assert plain.delete(*values, "absent") == 500
    assert plain.dbsize() == 0
    assert plain.client_info()["name"] == "tester"
    assert str(plain.client_id()) in [client["id"] for client in plain.client_list()]
    assert plain.info()["redis_mode"] == "standalone"


def test_redis_py_watches_through_the_master(plain):
    seen = []

    def double(transaction):
        seen.append(int(transaction.get("number")))
        if len(seen) == 1:
            plain.set("number", 5)
        transaction.multi()
        transaction.set("number", 2 * seen[-1])

    plain.set("number", 1)
    plain.transaction(double, "number")
    assert (seen, plain.get("number")) == ([1, 5], b"10")


def test_redis_py_cluster_starts_beside_a_server_without_a_map(new_cluster):
    cluster = new_cluster().up()
    newcomer = cluster.add_server()
    newcomer.flags["master"] = f"127.0.0.1:{cluster.ports.take()}"
    with Wire(newcomer.start().resp_port) as wire:
        for subcommand in ("SLOTS", "SHARDS", "NODES"):
            assert wire("CLUSTER", subcommand).startswith(b"LOADING")
    cluster.servers.reverse()
    with cluster_client(cluster) as client:
        assert client.set("key", 1)


def test_redis_py_cluster_meets_each_key_once(shared_cluster, plain):
    keys = [b"key:%d" % number for number in range(500)]
    with cluster_client(shared_cluster) as client:
        assert len(client.get_primaries()) == 5
        pipeline = client.pipeline()
        for key in keys:
            pipeline.set(key, key)
        assert all(pipeline.execute())
        assert client.mget_nonatomic(keys) == keys
        assert client.dbsize(target_nodes=client.ALL_NODES) == len(keys)
        assert sorted(client.scan_iter()) == sorted(keys)
        assert client.cluster_countkeysinslot(client.keyslot(keys[0])) == 1
        client.flushdb()
    assert plain.dbsize() == 0


def test_redis_cli(shared_cluster, plain):
    master = ["redis-cli", "-p", shared_cluster.master.resp_port]
    s1 = shared_cluster["s1"]
    sets = b"".join(encode("SET", f"key:{number}", number) for number in range(5000))
    assert "errors: 0, replies: 5000" in tool(*master, "--pipe", stdin=sets)
    assert len(set(tool(*master, "--scan", "--pattern", "key:1*").split())) == 1111
    key = Router(shared_cluster).key_on("s2", b"key:")
    assert tool("redis-cli", "-p", s1.resp_port, "GET", key.decode()).startswith("MOVED")
    assert tool("redis-cli", "-c", "-p", s1.resp_port, "GET", key.decode()) == f"{int(key[4:])}\n"
    report = tool("redis-cli", "--cluster", "check", s1.resp_address)
    assert "5000 keys in 5 masters" in report and "All 16384 slots covered" in report


def test_redis_benchmark(shared_cluster, plain):
    report = tool("redis-benchmark", "--cluster", "-p", shared_cluster["s1"].resp_port, "-q",
                  "-t", "set,get,incr,mset", "-n", 2000, "-c", 10)
    assert report.count("requests per second") == 4, report
    assert "WARNING" not in report and "Error" not in report, report
    assert sum(int(plain.get(key)) for key in plain.keys("counter:*")) >= 2000


def test_readonly_reads_from_a_backup(shared_cluster, plain):
    plain.set("key", "value")
    with Wire(shared_cluster[Router(shared_cluster).backups(b"key")[0]].resp_port) as backup:
        assert backup("GET", "key").startswith(b"MOVED")
        assert backup("READONLY") == b"OK"
        wait_until(lambda: backup("GET", "key") == b"value", "the backup to serve the key")
        assert backup("SET", "key", "other").startswith(b"MOVED")


def test_clients_carry_on_through_a_failover(cluster):
    nodes = [spawn(["node", pathlib.Path(__file__).with_name("node_clients.js"), library, mode,
                    server.resp_port], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
             for library in ("ioredis", "node-redis")
             for mode, server in (("plain", cluster.master), ("cluster", cluster["s1"]))]
    keys = [b"py:%d" % number for number in range(200)]
    with cluster_client(cluster) as client:
        assert all(client.set(key, key) for key in keys)
        for node in nodes:
            assert node.stdout.readline() == b"ready\n", node.args

        cluster["s2"].kill()
        for node in nodes:
            node.stdin.write(b"go\n")
            node.stdin.flush()

        def all_read():
            try:
                return [client.get(key) for key in keys] == keys
            except (redis.ConnectionError, redis.exceptions.ClusterError):
                return False

        wait_until(all_read, "redis-py to find the new primaries")
    for node in nodes:
        node.communicate(timeout=120)
        assert node.returncode == 0, node.args

    # With moves paused it comes back as a backup only: a master without slots.
    cluster.kvctl("config", "set", "moves=paused")
    cluster["s2"].start()
    cluster.wait_for(state="healthy", alive=5)
    for name in ("s1", "s2"):
        assert "All 16384 slots covered" in tool("redis-cli", "--cluster", "check",
                                                 cluster[name].resp_address)
    with cluster_client(cluster) as client:
        assert sorted(client.scan_iter("py:*")) == sorted(keys)
