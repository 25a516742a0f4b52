"""RDB files in and out of kvctl, and DUMP and RESTORE."""
import lzma
import pathlib
import random
import re
import shutil
import threading

import pytest

from bank import ACCOUNTS, TOTAL, open_accounts
from encodings_data import (PROGRAM, assert_equal_data, fill_encodings, has_new_listpacks,
                            source_redis)
from harness import BIN, ROOT, Process, kvctl, wait_until
from harness.data import assert_same
from harness.every_type import contents
from harness.terminal import Terminal
from resp_tools import RealRedis, Wire

FIXTURES = ROOT / "tests" / "fixtures" / "rdb"


@pytest.fixture
def target(shared_cluster):
    with Wire(shared_cluster.master.resp_port) as wire:
        assert wire("FLUSHALL") == b"OK"
        yield wire


def save(port):
    with Wire(port) as wire:
        assert wire("SAVE") == b"OK"
        return pathlib.Path(wire.ask("CONFIG", "GET", "dir")[1].decode(), "dump.rdb")


def fixture(name):
    return lzma.decompress((FIXTURES / f"{name}.rdb.xz").read_bytes())


def export_for(cluster, port):
    return cluster.kvctl("export", "--format=rdb", *["--new_listpacks"] * has_new_listpacks(port))


def redis_with(file, folder):
    """A Redis that has loaded the file, and has checked each of its encodings."""
    (folder / "dump.rdb").write_bytes(file)
    return RealRedis("--dir", folder, "--sanitize-dump-payload", "yes", program=PROGRAM)


def test_every_encoding_goes_in_and_out_again(shared_cluster, target, tmp_path):
    port = shared_cluster.master.resp_port
    with source_redis() as source:
        fill_encodings(source.ports[0])
        fill_encodings(source.ports[0], 15, large=200)
        report = shared_cluster.kvctl("import", save(source.ports[0])).stderr
        assert report == b"Imported 126 records.\n"
        assert_equal_data(port, source.ports)
        exported = export_for(shared_cluster, source.ports[0])
        assert re.fullmatch(rb"The stream 'edges:stream' has .*\nExported 126 keys.\n",
                            exported.stderr)
        with redis_with(exported.stdout, tmp_path) as back:
            assert_equal_data(back.ports[0], source.ports)
            # Redis walks a stream's nodes backwards only here.
            with Wire(back.ports[0]) as wire:
                for key in ("edges:stream", "large:stream"):
                    assert wire("XREVRANGE", key, "+", "-") == target("XREVRANGE", key, "+", "-")
    report = shared_cluster.kvctl("import", "-", "--no_check", stdin=exported.stdout).stderr
    assert report == b"Imported 126 records. Overwrote 126 keys.\n"


def without_idle_times(found):
    def strip(state, entries, groups):
        return state, entries, [(*group[:3], [(*row[:2], row[3]) for row in group[3]])
                                for group in groups]

    return {place: (kind, expires, strip(*value) if kind == b"stream" else value)
            for place, (kind, expires, value) in found.items()}


@pytest.mark.parametrize("name", ["redis-6.2", "redis-7.4", "redis-8.8", "valkey-9.1"])
def test_files_of_other_versions(shared_cluster, target, name):
    shared_cluster.kvctl("import", "-", stdin=fixture(name))
    with RealRedis() as source, Wire(source.ports[0]) as wire:
        fill_encodings(source.ports[0], large=600)
        wire.pipeline([["SELECT", 15], ["SET", "last", 15]])
        found, expected = (without_idle_times(contents(port, counters=name != "redis-6.2"))
                           for port in (shared_cluster.master.resp_port, source.ports[0]))
    assert_same(found, expected)
    assert target("PEXPIRETIME", -7) == 4 * 10**12


@pytest.mark.parametrize("name, more", [
    ("redis-7.4", {}), ("valkey-9.1", {}),
    ("redis-8.8", {"vectors": "has the module type vectorset", "array": "has the type array",
                   "idempotent": "is a stream with the ids of idempotent producers"})])
def test_what_cannot_be_copied_stops_the_import_or_is_listed(shared_cluster, target, name, more):
    file = fixture(f"{name}-more")
    reasons = {**dict.fromkeys(["small", "large"], "is a hash with fields that expire"), **more}
    expected = {"the library of functions 'greetings'",
                *(f"the key '{key}' in database 0, which {why}" for key, why in reasons.items())}

    def listed(text, pattern):
        return set(re.findall(pattern, text.decode(), re.MULTILINE))

    assert listed(shared_cluster.kvctl("import", "-", "--dry_run", stdin=file).stdout,
                  r"^Cannot copy (.*)\.$") == expected
    refusal = shared_cluster.kvctl("import", "-", stdin=file, status=2).stderr
    assert listed(refusal, r"^  (.*)$") == expected and b"Nothing was written" in refusal
    assert target("DBSIZE") == 0
    for flags in ([], ["--no_check"]):
        report = shared_cluster.kvctl("import", "-", "--skip_unsupported", *flags, stdin=file)
        assert listed(report.stderr, r"^Skipping (.*)\.$") == expected
    assert set(target.ask("KEYS", "*")) == {b"plain", b"persisted", b"released"}
    assert target.ask("XPENDING", "released", "group")[3] == [[b"" if more else b"ada", b"1"]]


def test_databases_and_expired_keys(shared_cluster, target):
    with source_redis("--databases", 20) as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["SELECT", 3], ["SET", "kept", 1], ["SET", "gone", 1, "PX", 300]])
        one = save(source.ports[0]).read_bytes()
        wait_until(lambda: not wire("EXISTS", "gone"), "the key to expire")
        wire.pipeline([["SELECT", 17], ["SET", "far", 1]])
        two = save(source.ports[0]).read_bytes()
    assert b"in database 17" in shared_cluster.kvctl("import", "-", stdin=two, status=2).stderr
    assert b"would mix" in shared_cluster.kvctl("import", "-", "--db=1", stdin=two, status=2).stderr
    shared_cluster.kvctl("import", "-", "--db=1", stdin=one)
    assert list(contents(shared_cluster.master.resp_port)) == [(1, b"kept")]


def test_a_bad_file_names_its_offset_and_writes_nothing(shared_cluster, target, tmp_path):
    good = fixture("redis-8.8")
    middle = good.index(b"no name")
    for file, cause in (
            (good[:-1], f"offset {len(good) - 1}: the data is cut short"),
            (good[:middle] + b"N" + good[middle + 1:], f"offset {len(good)}: .*fails its checksum"),
            (b"REDIS0099" + good[9:], "offset 9: its version 99 is newer"),
            (b"VALKEY081" + good[9:], "offset 9: its version 81 is newer"),
            (good + b"*1\r\n", "append-only file"),
            (b"REDIS0010\x63", "offset 10: .*type 99 is unknown"),
            (b"REDIS0010\0\1k\x81" + b"\x7f" * 8, "offset 21: .*would pass its end"),
            (b"REDIS0010\1\1k\x81" + b"\x7f" * 8, "offset 21: the data is cut short"),
            (b"\x1f\x8b\x08", "compressed")):
        (tmp_path / "dump.rdb").write_bytes(file)
        message = shared_cluster.kvctl("import", tmp_path / "dump.rdb", status=2).stderr.decode()
        assert re.search(f"dump.rdb.*{cause}.*Nothing was written", message), message
    assert target("DBSIZE") == 0


def test_a_dry_run_needs_no_cluster_and_sizes_one(shared_cluster, target, new_cluster):
    with source_redis("--enable-debug-command", "yes") as source, Wire(source.ports[0]) as wire:
        wire("DEBUG", "POPULATE", 3000, "key", 100_000)
        file = save(source.ports[0])
        nowhere = f"--master=127.0.0.1:{shared_cluster.ports.take()}"
        alone = kvctl(nowhere, "import", file, "--dry_run")
        assert re.search(rb"0 +string +3,000 +0 +286.1 MiB\nWould import 3,000 keys.\n"
                         rb"With 3\+2 coding they take about 515.* MiB", alone.stdout)
        assert b"default shape" in alone.stdout and b"before compression" in alone.stdout
        assert b"and have" in shared_cluster.kvctl("import", file, "--dry_run").stdout
        assert target("DBSIZE") == 0
        small = new_cluster(servers=1, data_shards=1, parity_shards=0,
                            server_flags={"max_memory": "128mb"}).up()
        refusal = small.kvctl("import", file, status=2).stderr
    assert b"do not fit" in refusal and b"have 128.0 MiB. Nothing was written" in refusal


def test_one_huge_key_streams_with_a_progress_bar(shared_cluster, target, tmp_path):
    count, size = 150_000, 1000
    with open(tmp_path / "huge.rdb", "wb") as file:
        file.write(b"REDIS0010\1\4huge\x80" + count.to_bytes(4, "big"))
        for number in range(count):
            file.write((0x4000 + size).to_bytes(2, "big") + b"%1000d" % number)
        file.write(b"\xff" + bytes(8))
    importer, peaks = Process(tmp_path / "log"), []
    importer.run([BIN / "kvctl", f"--master={shared_cluster.master.address}", "import", file.name])

    def has_ended():
        try:
            peaks.append(importer.peak_rss_bytes())
        except (OSError, IndexError):
            pass
        return not importer.running

    wait_until(has_ended, "the import", timeout=200)
    assert importer.kill() == 0, importer.log()
    assert max(peaks) < count * size / 3
    assert target("LLEN", "huge") == count and int(target("LINDEX", "huge", -2)) == count - 2
    with Terminal() as terminal:
        terminal.press(f"(head -c 9000000 {file.name}; sleep 99) | kvctl import - --dry_run",
                       "Enter")
        terminal.wait_for("Checking")


def test_an_export_is_one_instant(shared_cluster, target, tmp_path):
    open_accounts(shared_cluster.master.resp_port)
    stop = threading.Event()

    def transfer():
        with Wire(shared_cluster.master.resp_port) as wire:
            while not stop.is_set():
                one, other = random.sample(ACCOUNTS, 2)
                wire.pipeline([["MULTI"], ["DECRBY", one, 7], ["INCRBY", other, 7], ["EXEC"]])

    writer = threading.Thread(target=transfer)
    writer.start()
    try:
        files = [shared_cluster.kvctl("export", "--format=rdb").stdout for _ in range(5)]
    finally:
        stop.set()
        writer.join()
    for file in files:
        with redis_with(file, tmp_path) as back, Wire(back.ports[0]) as wire:
            assert sum(map(int, wire.ask("MGET", *ACCOUNTS))) == TOTAL


def test_an_export_takes_a_database_and_a_prefix(shared_cluster, target, tmp_path):
    target.pipeline([["SET", "a:0", 0], ["SELECT", 2], ["SET", "a:2", 2], ["SET", "b:2", 2]])
    shared_cluster.kvctl("pin", "a:2", "--db=2")
    exported = shared_cluster.kvctl("export", "--format=rdb", "--db=2", "--prefix=a:")
    assert exported.stderr == b"Exported 1 key. Redis has no pins, so 1 lost theirs.\n"
    with redis_with(exported.stdout, tmp_path) as back:
        assert list(contents(back.ports[0])) == [(2, b"a:2")]


def test_a_cluster_goes_in_by_files_and_back_through_one_redis(shared_cluster, target, tmp_path):
    with source_redis(nodes=3) as source, source_redis() as lone, Wire(lone.ports[0]) as wire:
        fill_encodings(lone.ports[0], large=2000)

        def spread(origin):
            for key in origin.ask("KEYS", "*"):
                assert any(origin("MIGRATE", "127.0.0.1", port, key, 0, 60_000, "COPY") == b"OK"
                           for port in source.ports)

        spread(wire)
        for port in source.ports:
            shared_cluster.kvctl("import", shutil.copy(save(port), tmp_path / "shard.rdb"))
            with Wire(port) as node:
                assert node("DBSIZE") > 0 and node("FLUSHALL") == b"OK"
        assert_equal_data(shared_cluster.master.resp_port, lone.ports)
        exported = export_for(shared_cluster, lone.ports[0]).stdout
        with redis_with(exported, tmp_path) as back, Wire(back.ports[0]) as origin:
            spread(origin)
        assert_equal_data(shared_cluster.master.resp_port, source.ports, databases=[0])


def test_dump_and_restore_work_both_ways(shared_cluster, target):
    port = shared_cluster.master.resp_port
    with source_redis("--sanitize-dump-payload", "yes") as source, Wire(source.ports[0]) as wire:
        fill_encodings(source.ports[0], large=12_000)
        keys = wire.ask("KEYS", "*")
        assert wire("MIGRATE", "127.0.0.1", port, "", 0, 60_000, "COPY", "KEYS", *keys) == b"OK"
        assert_equal_data(port, source.ports)
        if has_new_listpacks(source.ports[0]):  # DUMP has the form of Redis 7.0.
            keys.remove(b"edges:stream")
            target("DEL", "edges:stream")
        wire("FLUSHALL")
        for key in keys:
            ttl = max(target("PTTL", key), 0)
            assert wire("RESTORE", key, ttl, target("DUMP", key)) == b"OK"
        assert_equal_data(port, source.ports)


def sealed(value):
    """A payload of this type and value, with a good trailer."""
    payload, checksum = value + b"\x0a\0", 0
    for byte in payload:
        checksum ^= byte
        for _ in range(8):
            checksum = checksum >> 1 ^ (0x95AC9329AC4BC9B5 if checksum & 1 else 0)
    return payload + checksum.to_bytes(8, "little")


def test_a_bad_payload_changes_nothing(target):
    target("SET", "key", "old")
    many = b"\1\x80" + (20_001).to_bytes(4, "big") + b"\1x" * 20_000
    for payload, error in ((sealed(b"\0\3new")[:-1] + b"?", b"offset 7: it fails its checksum"),
                           (sealed(many), b"Bad data format: offset 40006: the data is cut short"),
                           (sealed(b"\1\0"), b"the collection is empty"),
                           (sealed(b"\5\1\1m" + b"\xff" * 8), b"a score is not a number"),
                           (sealed(b"\x1c\0\0"), b"cannot hold a key that has the type array")):
        assert error in target("RESTORE", "key", 0, payload, "REPLACE")
        target.pipeline([["MULTI"], ["RESTORE", "key", 0, payload, "REPLACE"], ["EXEC"]])
        assert target("GET", "key") == b"old"
