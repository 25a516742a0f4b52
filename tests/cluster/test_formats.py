"""The data directories that each released format left behind open whole.

For a new format, run this file with the name of its fixture. Never change an old one.
"""
import shutil
import sys
import tarfile

import pytest

from harness import ROOT, Cluster, kv
from harness.data import assert_same, delete, put, read_all, run_all
from harness.monitoring import metrics

FIXTURES = ROOT / "tests" / "fixtures"
SHAPE = {"servers": 3, "data_shards": 2, "parity_shards": 1, "partitions": 2,
         "server_flags": {"wal": "sync"}}
CENTURY_MS = 100 * 365 * 24 * 3600 * 1000

CHECKPOINTED = {b"key:%d" % number: b"%03d," % number * 200 for number in range(360)}
DELETED = [b"key:%d" % number for number in range(0, 360, 7)]
LOGGED = {b"": b"\0\xff", b"key:1": b"overwritten", b"expiring": b"soon"}
STORED = {key: value for key, value in (CHECKPOINTED | LOGGED).items() if key not in DELETED}

# From format 3 on, in another database: each type with pages, and patches to them in the log.
DATABASE = 7
NAMES = [b"%04d" % number for number in range(1000)]
CHECKPOINTED_COMMANDS = [
    ["HSET", "hash", *(word for name in NAMES for word in (name, name)), "large", b"v" * 5000],
    ["RPUSH", "list", *NAMES], ["SADD", "set", *NAMES], ["SADD", "gone", *NAMES],
    ["ZADD", "ranks", *(word for name in NAMES for word in (int(name), name))],
    *(["XADD", "stream", int(name) + 1, "f", name] for name in NAMES[:200]),
    ["XGROUP", "CREATE", "stream", "group", 0], ["SETRANGE", "string", 100_000, "end"]]
LOGGED_COMMANDS = [
    ["HSET", "hash", "0007", "new"], ["HSET", "hash", "0007", "old"], ["HSET", "packed", "f", "v"],
    ["LTRIM", "list", 400, -1], ["DEL", "gone"], ["ZINCRBY", "ranks", 5000, "0001"],
    ["ZADD", "ranks", 6000, "0002"], ["APPEND", "string", "less"], ["PUBLISH", "channel", "once"],
    ["XREADGROUP", "GROUP", "group", "reader", "COUNT", 50, "STREAMS", "stream", ">"]]
REPLIES = [
    (["DBSIZE"], 7), (["HLEN", "hash"], 1001), (["HGET", "hash", "0007"], b"old"),
    (["HSTRLEN", "hash", "large"], 5000), (["HGET", "packed", "f"], b"v"),
    (["LRANGE", "list", 0, -1], NAMES[400:]), (["SORT", "set"], NAMES),
    (["ZRANGE", "ranks", 0, -1], [NAMES[0], *NAMES[3:], NAMES[1], NAMES[2]]),
    (["XLEN", "stream"], 200), (["GETRANGE", "string", 99_999, -1], b"\0endless"),
    (["XPENDING", "stream", "group"], [50, b"1-0", b"50-0", [[b"reader", b"50"]]])]


def execute(cluster, commands):
    """Each in a step of its own. Returns the replies."""
    def plain(reply):
        kind = reply.WhichOneof("kind")
        assert kind != "error", reply
        return list(map(plain, reply.list.elements)) if kind == "list" else getattr(reply, kind)

    return [plain(cluster.master.kv().Execute(kv.ExecuteRequest(database=DATABASE, commands=[
        {"words": [word if isinstance(word, bytes) else str(word).encode() for word in words]}
    ])).replies[0]) for words in commands]


def make(name):
    with Cluster(hot_fraction=0, moves="paused", **SHAPE) as cluster:
        cluster.up()
        # The second time, the cold keys are compressed, and only their expiries change in place.
        for ttl_ms in CENTURY_MS, CENTURY_MS + 1:
            run_all(cluster.master.kv(),
                    [put(key, value, ttl_ms=ttl_ms) for key, value in CHECKPOINTED.items()])
            cluster.wait_for(settled=True, keys=len(CHECKPOINTED))
        counts = metrics(*cluster.servers)
        assert counts["thermos_deltas_total"] > 0 and counts["thermos_dictionaries"] > 0
        execute(cluster, CHECKPOINTED_COMMANDS)
        run_all(cluster.master.kv(), [kv.Operation(pin=kv.PinRequest(key=b"key:2"))])
        # A new primary writes a checkpoint.
        victim = next(server.name for server in cluster.status().servers if server.primaries)
        cluster[victim].kill()
        cluster.wait_for(state="degraded", on_disk=True)
        cluster[victim].start()
        cluster.wait_for(state="healthy", settled=True)
        run_all(cluster.master.kv(), [
            *map(delete, DELETED),
            *(put(key, value, ttl_ms=CENTURY_MS * (key == b"expiring"))
              for key, value in LOGGED.items())])
        # The log gets a patch, and the intents and the decision of a step across partitions.
        first, second = b"b", b"a"
        for commands in ([[b"SET", b"key:3", b"003," * 199]], [[b"APPEND", b"key:3", b"003,"]],
                         [[b"SET", first, b""]], [[b"RENAME", first, second]], [[b"DEL", second]]):
            cluster.master.kv().Execute(
                kv.ExecuteRequest(commands=[{"words": words} for words in commands]))
        execute(cluster, LOGGED_COMMANDS)
        cluster.cut_power()
        # An archive, because a log is mostly a hole.
        with tarfile.open(FIXTURES / f"{name}.tar.xz", "w:xz") as archive:
            for each in cluster.processes():
                archive.add(each.data_dir, each.name)


@pytest.mark.parametrize("name", ["disks-1", "disks-2.tar.xz", "disks-3.tar.xz", "disks-4.tar.xz"])
def test_a_cluster_starts_from_the_files_of(new_cluster, name):
    cluster = new_cluster(**SHAPE)
    if (FIXTURES / name).is_dir():
        shutil.copytree(FIXTURES / name, cluster.folder, dirs_exist_ok=True)
    else:
        shutil.unpack_archive(FIXTURES / name, cluster.folder)
    assert {".log", ".checkpoint", ".blocks", ".map"} < {
        path.suffix for path in cluster.folder.glob("*/*")}
    for each in cluster.processes():
        each.start()
    status = cluster.wait_for(lambda status: status.keys > 0, state="healthy", settled=True)

    assert_same(read_all(cluster), STORED)
    assert any(server.pinned_bytes for server in status.servers)
    expiring = cluster.master.kv().Get(kv.GetRequest(key=b"expiring"))
    assert CENTURY_MS / 2 < expiring.ttl_ms <= CENTURY_MS
    if name >= "disks-3":
        assert execute(cluster, [words for words, _ in REPLIES]) == [reply for _, reply in REPLIES]
    if name >= "disks-4":
        assert any(server.stored_bytes < server.raw_bytes for server in status.servers)


if __name__ == "__main__":
    make(sys.argv[1])
