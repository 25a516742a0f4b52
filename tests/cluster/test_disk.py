"""The disk log, on real processes and files. The simulator takes the power away mid-write."""
import resource
import shutil
import signal

import grpc
import pytest
import redis

from harness import kv, wait_until
from harness.data import (FEW_PARTITIONS, assert_same, get, load, make_records, put, read_all,
                          run_all, total)
from harness.monitoring import metrics

SYNC = {"wal": "sync"}
ALONE = {"servers": 1, "data_shards": 1, "parity_shards": 0, "partitions": 4}


def start_again_elsewhere(cluster):
    for server in cluster.servers:
        server.take_new_ports()
    for each in cluster.processes():
        each.start()
    names = {server.name: server.address for server in cluster.servers}
    return cluster.wait_for(
        lambda status: {each.name: each.address for each in status.servers if each.alive} == names,
        state="healthy", on_disk=True)


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def problem_with(cluster, text):
    status = cluster.wait_for(lambda status: any(text in line for line in status.problems))
    return next(line for line in status.problems if text in line)


@pytest.fixture
def stopped_server(new_cluster):
    """A cluster of one server with three keys, each in a sync of its own, that has been killed."""
    cluster = new_cluster(server_flags=SYNC, **ALONE).up()
    for key in (b"first", b"second", b"third"):
        run_all(cluster.master.kv(), [put(key, b"value")])
    cluster.cut_power()
    return cluster


def test_all_are_killed_under_load_and_come_back_at_new_addresses(under_writes):
    cluster, writers = under_writes(server_flags=SYNC)
    for _ in range(2):
        cluster.cut_power()
        status = start_again_elsewhere(cluster)
        writers.await_progress()
    assert total(status, "parity_bytes") > 0
    cluster["s1"].kill()
    cluster["s2"].kill()
    writers.await_progress()
    writers.verify()


def test_all_are_killed_during_a_failover(under_writes):
    cluster, writers = under_writes(server_flags=SYNC)
    cluster["s1"].kill()
    wait_until(lambda: "s1 loses" in cluster.master.log(), "the failover")
    cluster.cut_power()
    start_again_elsewhere(cluster)
    writers.await_progress()
    writers.verify()


def test_async_loses_nothing_when_all_are_told_to_stop(under_writes):
    cluster, writers = under_writes()
    for server in cluster.servers:
        server.signal(signal.SIGTERM)
    assert [server.kill(signal.SIGCONT) for server in cluster.servers] == [0] * 5
    cluster.master.kill()
    start_again_elsewhere(cluster)
    writers.await_progress()
    writers.verify()


def test_a_rolling_restart_turns_the_log_on(under_writes):
    cluster, writers = under_writes(server_flags={"wal": "off"})
    for server in cluster.servers:
        assert not cluster.status().on_disk
        server.kill(signal.SIGTERM)
        server.flags.update(SYNC)
        server.start()
        cluster.wait_for(lambda status: all(each.primaries > 0 for each in status.servers),
                         state="healthy", alive=5)
    cluster.wait_for(on_disk=True)
    cluster.cut_power()
    start_again_elsewhere(cluster)
    writers.await_progress()
    writers.verify()


def test_checkpoints_bound_the_log_and_keep_the_largest_value(new_cluster):
    cluster = new_cluster(server_flags=SYNC, **ALONE).up()
    records = {b"largest": bytes(range(256)) * (1 << 18), b"": b""}
    load(cluster, records)
    for number in range(200):
        records[b"churn"] = b"%04d" % number * (1 << 18)
        run_all(cluster.master.kv(), [put(b"churn", records[b"churn"])])
    wait_until(lambda: 0 < cluster.status().servers[0].disk_bytes < 160 << 20, "checkpoints")
    assert list(cluster["s1"].data_dir.glob("*.checkpoint"))
    cluster.cut_power()
    start_again_elsewhere(cluster)
    assert_same(read_all(cluster), records)


def test_a_full_disk_refuses_writes_and_serves_reads(new_cluster):
    cluster = new_cluster(server_flags=SYNC, **ALONE).up()
    records = make_records(count=100)
    load(cluster, records)
    server = cluster["s1"]
    [log] = server.data_dir.glob("*.log")
    was = resource.prlimit(server.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (len(log.read_bytes().rstrip(b"\0")) + 10,
                                                         was[1]))

    for value, code in ((b"unknown", kv.Error.OUTCOME_UNKNOWN), (b"no", kv.Error.DISK_FAILURE)):
        [result] = server.kv().Batch(kv.BatchRequest(operations=[put(b"key", value)])).results
        assert result.HasField("error") and result.error.code == code
    with pytest.raises(grpc.RpcError, match="disk is full") as refused:
        cluster.master.kv().Delete(kv.DeleteRequest(key=b"record:1"))
    assert refused.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert str(server.data_dir) in problem_with(cluster, "s1 refuses writes")
    assert_same(read_all(cluster), {**records, b"key": b"unknown"})

    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, was)
    cluster.wait_for(lambda status: not status.problems)
    run_all(cluster.master.kv(), [put(b"key", b"yes")])
    cluster.cut_power()
    start_again_elsewhere(cluster)
    assert_same(read_all(cluster), {**records, b"key": b"yes"})


def test_redis_clients_are_told_of_the_log(new_cluster):
    for flags, answer in (({}, "yes"), ({"wal": "off"}, "no")):
        cluster = new_cluster(server_flags=flags, **ALONE).up()
        with redis.Redis(port=cluster.master.resp_port) as client:
            wait_until(lambda: client.config_get("appendonly") == {"appendonly": answer}, answer)


def test_a_torn_last_write_is_left_out(stopped_server):
    [log] = stopped_server["s1"].data_dir.glob("*.log")
    with open(log, "r+b") as file:
        file.seek(len(file.read().rstrip(b"\0")) + 100)
        file.write(b"a sector of a write that the power cut short")
    start_again_elsewhere(stopped_server)
    assert read_all(stopped_server).keys() == {b"first", b"second", b"third"}
    assert "torn" in stopped_server["s1"].log()


@pytest.mark.parametrize("wal", ["sync", "async"])
def test_any_file_that_is_cut_short_is_damage(new_cluster, wal):
    cluster = new_cluster(servers=3, data_shards=2, parity_shards=1, partitions=2, hot_fraction=0,
                          moves="paused", server_flags={"wal": wal}).up()
    records = make_records(count=300)
    status = load(cluster, records)
    # A new primary writes a checkpoint.
    cluster[next(server.name for server in status.servers if server.primaries)].kill()
    cluster.wait_for(state="degraded", on_disk=True)
    live = [server for server in cluster.servers if server.running]
    wait_until(lambda: metrics(*live)["thermos_disk_checkpoints_total"], "the checkpoint")
    records[b"last"] = b"written last"
    run_all(cluster.master.kv(), [put(b"last", records[b"last"])])
    wait_until(lambda: any(b"written last" in log.read_bytes()
                           for log in cluster.folder.glob("*/*.log")), "the sync")
    cluster.cut_power()

    kinds = set()
    for process in cluster.processes():
        for name, whole in files_of(process.data_dir).items():
            if name.endswith((".lock", ".new")):
                continue
            kinds.add(name.split(".")[-1])
            used = len(whole.rstrip(b"\0"))
            for size in {0, 32, used // 2, len(whole) // 2, len(whole) - 1} - {len(whole)}:
                (process.data_dir / name).write_bytes(whole[:size])
                assert str(process.data_dir / name) in process.refusal()
            (process.data_dir / name).write_bytes(whole)
    assert kinds == {"map", "manifest", "log", "checkpoint", "blocks"}
    start_again_elsewhere(cluster)
    assert_same(read_all(cluster), records)


def test_damage_is_named_and_left_alone_until_the_loss_is_accepted(stopped_server):
    cluster, server = stopped_server, stopped_server["s1"]
    [log] = server.data_dir.glob("*.log")
    log.write_bytes(log.read_bytes().replace(b"first", b"fir5t"))
    before = files_of(server.data_dir)
    assert f"{log} is damaged at offset 32" in server.refusal()
    assert files_of(server.data_dir) == before

    server.flags["salvage"] = "true"
    for each in cluster.processes():
        each.start()
    assert f"{log} is damaged at offset 32" in problem_with(cluster, "4 partitions cannot")
    cluster.kvctl("get", "second", "--timeout=300ms", status=3)
    assert files_of(server.data_dir) == before
    assert b"part of disk copy" in cluster.kvctl("accept-loss", "--yes").stdout
    cluster.wait_for(state="healthy", on_disk=True)
    assert read_all(cluster).keys() == {b"second", b"third"}


def test_a_newer_format_is_refused(stopped_server):
    manifest = stopped_server["s1"].data_dir / "manifest"
    manifest.write_bytes(manifest.read_bytes().replace(b"THERMMAN\4", b"THERMMAN\5"))
    assert f"{manifest} has format 5" in stopped_server["s1"].refusal()


def test_a_directory_that_is_in_use_or_a_copy_of_one_is_refused(new_cluster):
    cluster = new_cluster(server_flags=SYNC, **ALONE).up()
    other = cluster.add_server()
    other.flags["data_dir"] = cluster["s1"].data_dir
    assert f"another cacheserver is using {cluster['s1'].data_dir}" in other.refusal()
    other.flags["data_dir"] = shutil.copytree(cluster["s1"].data_dir, other.data_dir)
    other.start()
    wait_until(lambda: "this --data_dir belongs to s1" in other.log(), "the refusal")


def test_a_directory_of_another_cluster_is_refused(stopped_server, new_cluster):
    directory = stopped_server["s1"].data_dir
    before = files_of(directory)
    cluster = new_cluster(**ALONE).up()
    stranger = cluster.add_server()
    stranger.flags.update(SYNC, data_dir=directory)
    stranger.start()
    wait_until(lambda: "--data_dir holds data of cluster" in stranger.log(), "the refusal")
    assert [server.name for server in cluster.status().servers] == ["s1"]
    assert files_of(directory) == before


def test_a_server_that_does_not_return_is_named(new_cluster):
    cluster = new_cluster(server_flags=SYNC, partitions=FEW_PARTITIONS).up()
    records = make_records(count=300)
    load(cluster, records)
    cluster.cut_power()
    for each in cluster.processes()[:-1]:
        each.start()
    problem_with(cluster, "is on the disks of s5:")
    cluster.wait_for(state="unavailable", on_disk=False)
    cluster["s5"].start()
    cluster.wait_for(state="healthy")
    results = run_all(cluster.master.kv(), [get(key) for key in records])
    assert [result.get.value for result in results] == list(records.values())
