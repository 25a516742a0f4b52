"""kvctl import --from."""
import pytest
import redis
import redis.cluster

from harness.data import assert_same, make_records, read_all
from resp_tools import RealRedis, Wire


@pytest.fixture
def target(shared_cluster):
    with Wire(shared_cluster.master.resp_port) as wire:
        assert wire("FLUSHDB") == b"OK"
        yield wire


@pytest.mark.parametrize("nodes", [0, 3])
def test_copies_strings_and_counts_the_rest(shared_cluster, target, nodes):
    records = {**make_records(2500, 50), b"": b"", b"\r\n\xff": bytes(9 * 2**20)}
    with RealRedis(nodes=nodes) as source:
        with (redis.cluster.RedisCluster if nodes else redis.Redis)(
                "127.0.0.1", source.ports[0]) as client:
            pipeline = client.pipeline(transaction=False)
            for key, value in records.items():
                pipeline.set(key, value)
            pipeline.expire("record:1", 5000).hset("h1", "a", 1).hset("h2", "a", 1).rpush("l", 1)
            pipeline.set("k" * 65537, "v").execute()
        report = shared_cluster.kvctl("import", f"--from=redis://127.0.0.1:{source.ports[-1]}")
    assert report.stderr.decode().splitlines() == [
        "Left behind 1 key longer than 64.0 KiB.", "Left behind 2 keys of type hash.",
        "Left behind 1 key of type list.", "Imported 2,502 records."]
    assert_same(read_all(shared_cluster), records)
    assert 4000 < target("TTL", "record:1") <= 5000
    assert target("TTL", "record:2") == -1


def test_logs_in_and_takes_one_database(shared_cluster, target):
    with RealRedis("--requirepass", "p@ss") as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["AUTH", "p@ss"], ["SET", "zero", 0], ["SELECT", 2], ["SET", "two", 2]])
        address = f"127.0.0.1:{source.ports[0]}"
        for login, error in (("", b"NOAUTH"), (":secret@", b"WRONGPASS")):
            refused = shared_cluster.kvctl("import", f"--from=redis://{login}{address}", status=3)
            assert error in refused.stderr and b"secret" not in refused.stderr
        report = shared_cluster.kvctl("import", f"--from=redis://:p%40ss@{address}/2")
    assert b"Left behind 1 key in database 0." in report.stderr
    assert target("KEYS", "*") == [(b"$", b"two")]


def test_a_bad_source_is_an_error(shared_cluster):
    free = f"127.0.0.1:{shared_cluster.ports.take()}"
    for arguments in ([f"--from={free}"], [f"--from=redis://{free}/x"],
                      [f"--from=redis://{free}", "--from_ca_file=ca.crt"],
                      [f"--from=redis://{free}", "file"], []):
        shared_cluster.kvctl("import", *arguments, status=2)
    for address in (free, shared_cluster.master.address):
        failed = shared_cluster.kvctl("import", f"--from=redis://{address}", "--timeout=1s",
                                      status=3)
        assert f"cannot read from the Redis at {address}".encode() in failed.stderr
