"""The data directories that each released format left behind open whole.

For a new format, run this file with the name of its fixture. Never change an old one.
"""
import shutil
import sys
import tarfile

import pytest

from harness import ROOT, Cluster, kv
from harness.data import assert_same, delete, load, put, read_all, run_all

FIXTURES = ROOT / "tests" / "fixtures"
SHAPE = {"servers": 3, "data_shards": 2, "parity_shards": 1, "partitions": 2,
         "server_flags": {"wal": "sync"}}
CENTURY_MS = 100 * 365 * 24 * 3600 * 1000

CHECKPOINTED = {b"key:%d" % number: b"%03d," % number * 200 for number in range(360)}
DELETED = [b"key:%d" % number for number in range(0, 360, 7)]
LOGGED = {b"": b"\0\xff", b"key:1": b"overwritten", b"expiring": b"soon"}
STORED = {key: value for key, value in (CHECKPOINTED | LOGGED).items() if key not in DELETED}


def make(name):
    with Cluster(hot_fraction=0, moves="paused", **SHAPE) as cluster:
        load(cluster.up(), CHECKPOINTED)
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
        cluster.cut_power()
        # An archive, because a log is mostly a hole.
        with tarfile.open(FIXTURES / f"{name}.tar.xz", "w:xz") as archive:
            for each in cluster.processes():
                archive.add(each.data_dir, each.name)


@pytest.mark.parametrize("name", ["disks-1", "disks-2.tar.xz"])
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


if __name__ == "__main__":
    make(sys.argv[1])
