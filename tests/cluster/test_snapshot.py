"""kvctl snapshot and kvctl restore."""
import concurrent.futures
import contextlib
import importlib
import itertools
import lzma
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time

import grpc
import pytest
import redis

from harness import BIN, ROOT, Router, admin, kv, kvctl, slot_of, spawn, wait_until
from harness.data import assert_same, get, json_lines, load, make_records, put, read_all, run_all
from harness.every_type import connect, contents, fill

# On a busy machine, storing the largest value can outlast the default lease.
ALONE = {"servers": 1, "data_shards": 1, "parity_shards": 0, "partitions": 7,
         "failure_timeout": "10s"}
FORMAT_1 = ROOT / "tests/fixtures/snapshot-1.snap"
# Made by fill_for_format_2, with two keys pinned.
FORMAT_2 = ROOT / "tests/fixtures/snapshot-2.snap.xz"

with tempfile.TemporaryDirectory() as _folder:
    subprocess.run(["protoc", f"-I{ROOT}/proto/thermos/v1", f"-I{ROOT}/proto",
                    f"--python_out={_folder}", "snapshot.proto"], check=True)
    sys.path.insert(0, _folder)
    snapshot_pb2 = importlib.import_module("snapshot_pb2")
    sys.path.remove(_folder)


@contextlib.contextmanager
def go_between(cluster, before_page=None, loses_reply=None):
    """Stands for the master and all servers, and gives kvctl's --master flag. `before_page` gets
    each request for a page first, and `loses_reply` is asked after each batch or Execute has run.
    """
    router = Router(cluster)

    def slot_map(*_):
        router.refresh()
        shown = admin.SlotMap.FromString(router.map.SerializeToString())
        for server in shown.servers:
            server.address = address
        return shown.SerializeToString()

    def read(request, context):
        asked = snapshot_pb2.SnapshotRequest.FromString(request)
        before_page(asked)
        return relay(read_path, asked.slot, request, context)

    def begin(request, context):
        return relay(begin_path, 0, request, context)

    def relay(path, slot, request, context):
        primary = router.map.servers[router.partition_at(slot).primary]
        try:
            return cluster.channel(primary.address).unary_unary(path)(request, timeout=30)
        except grpc.RpcError as error:
            return context.abort(error.code(), error.details())

    def pipeline(requests, context):
        context.send_initial_metadata(())
        for request in requests:
            response = cluster.master.kv().Batch(kv.BatchRequest.FromString(request), timeout=30)
            if loses_reply():
                context.abort(grpc.StatusCode.UNAVAILABLE, "the reply is lost")
            yield response.SerializeToString()

    def execute(requests, context):
        context.send_initial_metadata(())
        request = kv.ExecuteRequest.FromString(next(requests))
        response = cluster.master.kv().Execute(request, timeout=30)
        if loses_reply():
            context.abort(grpc.StatusCode.UNAVAILABLE, "the reply is lost")
        yield response.SerializeToString()

    begin_path, read_path = "/thermos.v1.Snapshot/Begin", "/thermos.v1.Snapshot/Read"
    methods = {"/thermos.v1.Admin/GetSlotMap": grpc.unary_unary_rpc_method_handler(slot_map),
               "/thermos.v1.Kv/Pipeline": grpc.stream_stream_rpc_method_handler(pipeline),
               "/thermos.v1.Kv/Execute": grpc.stream_stream_rpc_method_handler(execute),
               begin_path: grpc.unary_unary_rpc_method_handler(begin),
               read_path: grpc.unary_unary_rpc_method_handler(read)}

    class Handler(grpc.GenericRpcHandler):
        def service(self, handler_call_details):
            return methods.get(handler_call_details.method)

    stand_in = grpc.server(concurrent.futures.ThreadPoolExecutor(4), [Handler()])
    address = f"127.0.0.1:{stand_in.add_insecure_port('127.0.0.1:0')}"
    stand_in.start()
    try:
        yield f"--master={address}"
    finally:
        stand_in.stop(0).wait()


@pytest.fixture
def file(tmp_path):
    return tmp_path / "cluster.snap"


@pytest.fixture
def target(new_cluster):
    return new_cluster(**ALONE).up()


def describe(cluster, *keys):
    return [result.get for result in run_all(cluster.master.kv(), [get(key) for key in keys])]


def test_a_cluster_of_another_shape_gets_keys_expiries_and_pins(new_cluster, target, file):
    source = new_cluster(partitions=24).up()
    records = make_records(count=4000) | {b"": b"", bytes(range(256)) * 256: b"the longest key"}
    load(source, records)
    extras = {b"pinned": {"pin": True}, b"hour": {"ttl_ms": 3_600_000},
              b"longest": {"ttl_ms": 2**62, "pin": True}}
    run_all(source.master.kv(), [put(key, b"v", **fields) for key, fields in extras.items()])
    assert b"Saved 4,005 keys" in source.kvctl("snapshot", file).stderr
    assert list(file.parent.iterdir()) == [file] and file.stat().st_mode & 0o777 == 0o600
    assert b"4,005 keys from 24 partitions" in kvctl("restore", file, "--dry_run").stdout

    assert target.kvctl("restore", file).stderr == b"Restored 4,005 keys.\n"
    pinned, hour, longest, plain = describe(target, *extras, b"record:0")
    assert 3_000_000 < hour.ttl_ms <= 3_600_000
    assert (pinned.ttl_ms, plain.ttl_ms) == (0, 0) and longest.ttl_ms > 2**61
    assert [each.pinned for each in (pinned, hour, longest, plain)] == [True, False, True, False]
    assert_same(read_all(target), records | dict.fromkeys(extras, b"v"))


def test_transactions_are_whole_under_continuous_writes(new_cluster, target, file):
    source = new_cluster(partitions=3).up()
    keys = [b"key%d" % number for number in range(30_000)]
    model = dict.fromkeys(keys, b"0")
    load(source, model)
    history = []  # Of transactions: each sets some keys and the counter, and deletes some.
    stop = threading.Event()

    def write():
        with redis.Redis(port=source.master.resp_port) as client:
            for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count(1)):
                chosen = random.sample(keys, 40)
                written = dict.fromkeys([b"{tag}count", *chosen[:30]], b"%d" % number)
                client.pipeline().mset(written).delete(*chosen[30:]).execute()
                history.append((written, chosen[30:]))

    def await_writes(_):
        goal = len(history) + 10
        wait_until(lambda: len(history) >= goal or writer.done(), "writes")

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            with go_between(source, await_writes) as master:
                kvctl(master, "snapshot", file)
        finally:
            stop.set()
        writer.result()

    target.kvctl("restore", "-", "--mode=proxy", stdin=file.read_bytes())
    found = read_all(target)
    count = int(found[b"{tag}count"])
    assert len(history) > count + 30
    for written, deleted in history[:count]:
        model.update(written | dict.fromkeys(deleted))
    assert_same(found, {key: value for key, value in model.items() if value is not None})


@pytest.mark.parametrize("event", ["failover", "move"])
def test_it_starts_again_when_a_partition_changes_hands(new_cluster, target, file, event):
    source = new_cluster(partitions=3).up()
    records = make_records(count=9000)
    load(source, records)
    router = Router(source)
    middle = router.map.partitions[1]
    own = [key for key in records if middle.first_slot <= slot_of(key) <= middle.last_slot]
    happened = threading.Event()

    def interfere(request):
        if (request.slot, request.page) != (middle.first_slot, 2) or happened.is_set():
            return
        happened.set()
        records.update(dict.fromkeys(own[:200], b"new"))
        run_all(source.master.kv(), [put(key, b"new") for key in own[:200]])
        if event == "failover":
            source[router.primary(own[0])].kill()
        else:
            source.kvctl("move", "1", router.backups(own[0])[0])

    with go_between(source, interfere) as master:
        assert b"The snapshot starts again" in kvctl(master, "snapshot", file).stderr
    assert target.kvctl("restore", file).stderr == b"Restored 9,000 keys.\n"
    assert_same(read_all(target), records)


@pytest.mark.alone
def test_the_largest_values_are_saved_and_kept_while_they_change(new_cluster, target, file):
    source = new_cluster(**ALONE).up()
    keys = [b"{tag}1", b"{tag}2"]
    value = random.randbytes(1 << 20) * 64
    for key in keys:
        run_all(source.master.kv(), [put(key, value)])

    def overwrite(request):
        if request.page == 1:
            run_all(source.master.kv(), [put(key, b"later") for key in keys])

    with go_between(source, overwrite) as master:
        kvctl(master, "snapshot", file)
    assert read_all(source) == dict.fromkeys(keys, b"later")
    target.kvctl("restore", file)
    assert_same(read_all(target), dict.fromkeys(keys, value))


def test_format_1_is_restored_and_what_has_expired_is_left_out(target):
    assert kvctl("restore", FORMAT_1, "--dry_run").stdout.startswith(
        b"The snapshot is whole: 6 keys from 3 partitions, begun at ")
    assert target.kvctl("restore", FORMAT_1).stderr == (
        b"Restored 5 keys. Left out 1 that had expired.\n")
    assert read_all(target) == {b"greeting": b"hello", b"": b"", b"\x00\xff": b"\r\n\x00\xfe",
                                b"pinned": b"stays", b"lasting": b"until 2200"}
    pinned, lasting = describe(target, b"pinned", b"lasting")
    assert pinned.pinned and not lasting.pinned
    assert time.gmtime(time.time() + lasting.ttl_ms / 1000)[:3] == (2200, 6, 15)


def pinned_keys(cluster):
    listed = json_lines(cluster.kvctl("scan", "--json").stdout)
    return {line["key"] for line in listed if line.get("pinned")}


def test_every_type_and_database_is_saved_at_one_instant(new_cluster, target, file):
    source = new_cluster(partitions=3).up()
    port = source.master.resp_port
    fill(port)
    fill(port, 9, large=500)
    for key in ("small:hash", "large:set"):
        source.kvctl("pin", key)
    expected = contents(port)

    def change(request):
        with connect(port) as client:
            client.execute_command("LPOP", "large:list", 100)
            client.execute_command("HSET", "large:hash", f"late {request.page}", "")
            client.execute_command("XTRIM", "large:stream", "MAXLEN", 5000 - request.page)
            client.execute_command("DEL", "large:zset")

    with go_between(source, change) as master:
        assert b"Saved 24 keys" in kvctl(master, "snapshot", file).stderr
    assert b"24 keys from 3 partitions" in kvctl("restore", file, "--dry_run").stdout
    assert target.kvctl("restore", file).stderr == b"Restored 24 keys.\n"
    assert_same(contents(target.master.resp_port), expected)
    assert pinned_keys(target) == {"small:hash", "large:set"}
    with connect(target.master.resp_port) as client:
        assert client.execute_command("PEXPIRETIME", "large:list") == 7 * 10**12


def fill_for_format_2(port):
    fill(port, large=8000)
    fill(port, 15, large=10)


def contents_without_idle_times(port):
    """The fixture's pending entries have been idle since it was made."""
    found = contents(port)
    for kind, _, value in found.values():
        for *_, pending in value[2] if kind == b"stream" else []:
            pending[:] = [(entry, consumer, count) for entry, consumer, _, count in pending]
    return found


@pytest.fixture
def format_2(target, file):
    """Writes the fixture to `file`, and gives what it holds."""
    file.write_bytes(lzma.decompress(FORMAT_2.read_bytes()))
    fill_for_format_2(target.master.resp_port)
    expected = contents_without_idle_times(target.master.resp_port)
    with connect(target.master.resp_port) as client:
        client.flushall()
    return expected


def test_format_2_is_restored_also_if_every_other_reply_is_lost(target, file, format_2):
    fates = itertools.cycle([True, False])
    with go_between(target, loses_reply=lambda: next(fates)) as master:
        report = kvctl(master, "restore", file, "--mode=proxy", "--existing=overwrite").stderr
    assert report == b"Restored 24 keys.\n"
    assert_same(contents_without_idle_times(target.master.resp_port), format_2)
    assert pinned_keys(target) == {"small:hash", "large:set"}


def test_collections_that_are_there_already(target, file, format_2):
    port = target.master.resp_port
    target.kvctl("put", "other", "", "--db=11")
    assert b"in database 11" in target.kvctl("restore", file, status=3).stderr
    target.kvctl("del", "other", "--db=11")
    with connect(port) as client:
        client.execute_command("RPUSH", "large:list", "own")
        client.execute_command("RPUSH", "small:list", "own")
    own = contents(port)
    assert target.kvctl("restore", file, "--existing=keep").stderr == (
        b"Restored 22 keys. Kept 2 that the cluster had already.\n")
    assert_same(contents_without_idle_times(port), format_2 | own)
    target.kvctl("restore", file, "--existing=overwrite")
    assert_same(contents_without_idle_times(port), format_2)


def test_keys_that_are_there_already(target):
    own = {b"greeting": b"newer", b"other": b"untouched"}
    load(target, own)
    assert b"--existing=keep" in target.kvctl("restore", FORMAT_1, status=3).stderr
    assert read_all(target) == own

    assert b"Kept 1 that" in target.kvctl("restore", FORMAT_1, "--existing=keep").stderr
    kept = read_all(target)
    assert len(kept) == 6 and kept.items() >= own.items()

    target.kvctl("restore", FORMAT_1, "--existing=overwrite")
    assert read_all(target) == kept | {b"greeting": b"hello"}


def test_a_restore_writes_again_what_has_an_unknown_outcome_but_not_for_ever(target):
    command = ["restore", FORMAT_1, "--mode=proxy", "--existing=overwrite"]
    fates = iter([True, True])
    with go_between(target, loses_reply=lambda: next(fates, False)) as master:
        assert b"Restored 5 keys." in kvctl(master, *command).stderr
    assert next(fates, None) is None and len(read_all(target)) == 5
    with go_between(target, loses_reply=lambda: True) as master:
        assert b"run it again" in kvctl(master, *command, status=3).stderr


def test_a_faulty_file_is_reported_before_anything_is_loaded(target, file):
    whole = FORMAT_1.read_bytes()
    for content, cause in [(whole[:-1], b"cut short"), (whole[:-9] + b"?" * 9, b"checksum"),
                           (whole[:8] + b"\3" + whole[9:], b"format 3"), (whole * 2, b"goes on"),
                           (b'{"key": "a", "value": "1"}\n', b"kvctl import")]:
        file.write_bytes(content)
        message = target.kvctl("restore", file, status=2).stderr
        assert message.startswith(b"kvctl: %s, offset " % bytes(file)) and cause in message
    assert read_all(target) == {}


def test_only_a_snapshot_is_replaced_and_only_on_request(target, file):
    file.write_bytes(FORMAT_1.read_bytes())
    assert b"--overwrite" in target.kvctl("snapshot", file, status=2).stderr
    assert file.read_bytes() == FORMAT_1.read_bytes()
    target.kvctl("snapshot", file, "--overwrite")
    assert b" 0 keys" in kvctl("restore", file, "--dry_run").stdout

    notes, link = file.with_name("notes"), file.with_name("link")
    link.symlink_to(file)
    with go_between(target, lambda _: notes.write_text("written meanwhile")) as master:
        assert b"not a snapshot" in kvctl(master, "snapshot", notes, "--overwrite", status=2).stderr
    for wrong in (notes, link, file.parent, file.parent / "missing/file", "-", ""):
        target.kvctl("snapshot", wrong, "--overwrite", status=2)
    assert notes.read_text() == "written meanwhile" and link.is_symlink()
    assert set(file.parent.iterdir()) == {file, link, notes}


def test_a_snapshot_that_fails_leaves_the_earlier_one_and_nothing_else(target, file):
    file.write_bytes(FORMAT_1.read_bytes())
    load(target, make_records(count=100))
    command = [BIN / "kvctl", "snapshot", file, "--overwrite"]

    cramped = spawn(["prlimit", "--fsize=4096", *command, f"--master={target.master.address}"],
                    stderr=subprocess.PIPE)
    assert b"File too large. Nothing was saved." in cramped.communicate()[1]

    asked, stopped = threading.Event(), threading.Event()
    with go_between(target, lambda _: (asked.set(), stopped.wait(60))) as master:
        child = spawn([*command, master])
        assert asked.wait(60) and len(list(file.parent.iterdir())) == 2
        child.terminate()
        assert child.wait() == -signal.SIGTERM
        stopped.set()

    target["s1"].kill()
    message = target.kvctl(*command[1:], "--timeout=500ms", status=3).stderr
    assert b"server s1 at" in message
    assert list(file.parent.iterdir()) == [file] and file.read_bytes() == FORMAT_1.read_bytes()
