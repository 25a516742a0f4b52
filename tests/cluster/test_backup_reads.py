"""Reads from backups, for clients that ask for them."""
import collections

from harness import Router, kv, wait_until
from harness.data import FEW_PARTITIONS, get, load, make_records


def read(stub, key, allow_backup=True):
    batch = kv.BatchRequest(operations=[get(key, allow_backup=allow_backup)])
    return stub.Batch(batch, timeout=30).results[0]


def test_with_full_sync_a_backup_sees_each_write(new_cluster):
    cluster = new_cluster(sync="full").up()
    router = Router(cluster)
    backups = [cluster[name].kv() for name in router.backups(b"key")]
    assert len(backups) == 2
    router.stub(b"key").Put(kv.PutRequest(key=b"key"))
    wait_until(lambda: all(read(backup, b"key").get.found for backup in backups), "the backups")
    for value in (b"%d" % number for number in range(100)):
        router.stub(b"key").Put(kv.PutRequest(key=b"key", value=value))
        assert [read(backup, b"key").get.value for backup in backups] == [value, value]
    assert read(backups[0], b"key", allow_backup=False).error.code == kv.Error.MOVED
    assert read(backups[0], b"{key}missing").error.code == kv.Error.MOVED


def test_cold_keys_are_sent_on_to_the_primary(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS).up()
    records = make_records()
    load(cluster, records)
    router = Router(cluster)
    stubs = {server.name: server.kv() for server in cluster.servers}
    outcomes = collections.Counter()
    for key in list(records)[::20]:
        result = read(stubs[router.backups(key)[0]], key)
        outcomes[result.WhichOneof("kind")] += 1
        if result.HasField("error"):
            assert result.error.moved_to == cluster[router.primary(key)].address
        else:
            assert (result.get.found, result.get.value) == (True, records[key])
    assert outcomes["error"] > outcomes["get"] > 0
    for key in (b"record:0", b"record:11999"):
        assert cluster.kvctl("get", key.decode(), "--allow_backup").stdout == records[key]


def test_a_backup_that_has_lost_touch_serves_nothing(cluster):
    router = Router(cluster)
    router.stub(b"key").Put(kv.PutRequest(key=b"key", value=b"1"))
    backup = cluster[router.backups(b"key")[0]]
    stub = backup.kv()
    wait_until(lambda: read(stub, b"key").get.found, "the backup to serve the key")
    for process in cluster.processes():
        if process is not backup:
            process.pause()
    wait_until(lambda: read(stub, b"key").HasField("error"), "the backup to stop serving")
