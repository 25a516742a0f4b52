"""kvctl against a running cluster."""
import base64
import contextlib
import json
import os
import pty
import time
import tty

import pytest
import redis

from harness import BIN, Router, kvctl, spawn
from harness.data import json_lines


@pytest.fixture(params=["router", "proxy"])
def mode(request):
    return request.param


@pytest.fixture
def run(shared_cluster, mode):
    return lambda *arguments, **options: shared_cluster.kvctl(
        *arguments, f"--mode={mode}", **options)


@pytest.fixture
def key(request):
    """One of this test's own, and the start of no other test's."""
    return request.node.name + ":"


def on_terminal(cluster, *arguments):
    ours, theirs = pty.openpty()
    tty.setraw(theirs)
    child = spawn([BIN / "kvctl", f"--master={cluster.master.address}", *arguments],
                  stdout=theirs, stderr=theirs)
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as screen:
        while chunk := screen.read(4096):
            shown += chunk
    assert child.wait() == 0
    return shown.decode()


def lines_of(*records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def test_put_get_del(run, key):
    run("get", key, status=1)
    run("put", key, "-", stdin=bytes(range(256)))
    assert run("get", key).stdout == bytes(range(256))
    run("put", key, "é", "--ttl=1h")
    record = json.loads(run("get", key, "--json").stdout)
    assert record["value"] == "é" and 3_000_000 < record["ttl_ms"] <= 3_600_000
    run("del", key)
    run("del", key, status=1)


def test_conditions(run, key):
    run("put", key, "1", "--if_present", status=1)
    run("put", key, "", "--if_absent")
    run("put", key, "3", "--if_absent", status=3)
    run("put", key, "4", "--if_equal=3", status=3)
    run("put", key, "5", "--if_equal=")
    run("put", key, "6", "--if_absent", "--if_present", status=2)
    assert run("get", key).stdout == b"5"


def test_limits(run, key):
    assert b"64 KiB" in run("put", "k" * 65537, "", status=2).stderr
    assert b"MiB" in run("put", key, "-", stdin=bytes((64 << 20) + 1), status=2).stderr
    run("get", key, status=1)


def test_scan(run, key):
    keys = sorted(f"{key}{number}" for number in range(300))
    run("import", "-", stdin=lines_of(*({"key": each, "value": ""} for each in keys)).encode())
    assert sorted(run("scan", "--prefix", key).stdout.decode().splitlines()) == keys
    some = json_lines(run("scan", "--prefix", key, "--limit=7", "--json").stdout)
    assert len(some) == 7 and all(line["key"] in keys for line in some)


def test_export_gives_what_import_took(run, key):
    records = [
        {"key": key + "a", "value": "line\nbreak \0 😀"},
        {"key": key + "b", "value_base64": "/wA="},
        {"key_base64": base64.b64encode(key.encode() + b"\xff").decode(), "value": ""}]
    expiring = {"key": key, "value": "", "ttl_ms": 10**9}
    run("import", "-", stdin=lines_of(*records, expiring).encode())
    exported = json_lines(run("export", "--prefix", key).stdout)
    assert sorted((line for line in exported if "ttl_ms" not in line), key=str) == records
    [ttl_ms] = (line["ttl_ms"] for line in exported if "ttl_ms" in line)
    assert 10**9 - 10**6 < ttl_ms <= 10**9


def test_expiries_come_back_to_the_millisecond(shared_cluster, run, key, tmp_path):
    now = int(time.time() * 1000)
    expiries = {f"{key}{at}": at for at in (now + 10**7, 2**53 + 1, now + 2**62 + 10**7, 2**63 - 1)}
    with redis.Redis(port=shared_cluster.master.resp_port) as client:
        for name, at in expiries.items():
            assert client.set(name, "") and client.pexpireat(name, at)
        exported = run("export", "--prefix", key).stdout
        shared_cluster.kvctl("snapshot", tmp_path / "snap")
        for command in (["import", "-"], ["restore", tmp_path / "snap", "--existing=keep"]):
            client.delete(*expiries)
            run(*command, stdin=exported)
            assert {name: client.execute_command("PEXPIRETIME", name)
                    for name in expiries} == expiries


def test_an_old_export_does_not_prolong_its_keys(run, key):
    day_ms = 24 * 3600 * 1000
    run("put", key + "hour", "", "--ttl=1h")
    run("put", key + "week", "", "--ttl=7d")
    yesterdays = [{**line, "ttl_from_ms": line["ttl_from_ms"] - day_ms}
                  for line in json_lines(run("export", "--prefix", key).stdout)]
    run("put", key + "hour", "written since")
    report = run("import", "-", stdin=lines_of(*yesterdays).encode()).stderr
    assert report == b"Imported 1 record. Overwrote 1 key. Left out 1 that had expired.\n"
    assert run("get", key + "hour").stdout == b"written since"
    assert 5.9 < json.loads(run("get", key + "week", "--json").stdout)["ttl_ms"] / day_ms <= 6


def test_an_export_with_only_times_to_live_is_imported(run, key):
    longest = 2**63 - 1 - 1_700_000_000_000
    run("import", "-", stdin=lines_of({"key": key, "value": "", "ttl_ms": longest}).encode())
    [line] = json_lines(run("export", "--prefix", key).stdout)
    assert line["ttl_from_ms"] + line["ttl_ms"] == 2**63 - 1


def test_the_last_duplicate_wins(run, key):
    records = ({"key": f"{key}{number % 10}", "value": str(number)} for number in range(50_000))
    run("import", "-", stdin=lines_of(*records).encode())
    exported = json_lines(run("export", "--prefix", key).stdout)
    assert sorted(int(line["value"]) for line in exported) == list(range(49_990, 50_000))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_import_takes_files_as_people_save_them(shared_cluster, key, tmp_path, encoding):
    records = [{"key": key + "1", "value": "é"}, {"key": key + "2", "value": "😀"}]
    text = lines_of(*records).replace("\n", "\r\n\r\n").rstrip()
    (tmp_path / "saved").write_bytes(text.encode(encoding))
    assert shared_cluster.kvctl("import", tmp_path / "saved").stderr == b"Imported 2 records.\n"
    exported = json_lines(shared_cluster.kvctl("export", "--prefix", key).stdout)
    assert sorted(exported, key=str) == records


@pytest.mark.parametrize("source", ["file", "pipe"])
def test_a_bad_record_stops_the_import_before_it_writes(shared_cluster, key, tmp_path, source):
    good = ({"key": f"{key}{number}", "value": "x" * 1000} for number in range(10_000))
    file = tmp_path / "bad.jsonl"
    file.write_text(lines_of(*good, {"key": "a", "value": 1}))
    arguments = ["import", file if source == "file" else "-"]
    refused = shared_cluster.kvctl(*arguments, stdin=file.read_bytes(), status=2)
    assert b"line 10001: value must be a string" in refused.stderr
    assert shared_cluster.kvctl("scan", "--prefix", key).stdout == b""

    stopped = shared_cluster.kvctl(*arguments, "--no_check", stdin=file.read_bytes(), status=2)
    assert b"10,000 records" in stopped.stderr
    assert len(shared_cluster.kvctl("scan", "--prefix", key).stdout.splitlines()) == 10_000


def test_a_file_that_cannot_be_read(shared_cluster, tmp_path):
    assert b"No such file" in shared_cluster.kvctl("import", tmp_path / "none", status=2).stderr
    assert b"Is a directory" in shared_cluster.kvctl("import", tmp_path, status=2).stderr


def test_a_terminal_gets_escapes_and_a_progress_bar(shared_cluster, key, tmp_path):
    (tmp_path / "file").write_text(lines_of({"key": key + "\x1b[2J", "value": "\x07\x9b\né"}))
    assert "Importing [" in on_terminal(shared_cluster, "import", tmp_path / "file")
    assert on_terminal(shared_cluster, "get", key + "\x1b[2J") == "\\x07\\xc2\\x9b\né\n"
    assert on_terminal(shared_cluster, "scan", "--prefix", key) == key + "\\x1b[2J\n"
    assert "\\u0007\\u009b" in on_terminal(shared_cluster, "export", "--prefix", key)


def test_a_terminal_gets_escapes_in_collections(shared_cluster, key):
    record = {"key": key, "type": "hash", "value": {"a\tb\n": "\x1b[2J\x9bé"}}
    shared_cluster.kvctl("import", "-", stdin=lines_of(record).encode())
    assert on_terminal(shared_cluster, "get", key) == "a\\x09b\\x0a\t\\x1b[2J\\xc2\\x9bé\n"
    assert "\\u001b[2J\\u009b" in on_terminal(shared_cluster, "get", key, "--json")


def test_status(shared_cluster):
    status = json.loads(shared_cluster.kvctl("status", "--json", "--wait=settled").stdout)
    assert (status["state"], status["tolerates"], status["settled"]) == ("healthy", 2, True)
    assert status["keys"] == sum(server["keys"] for server in status["servers"])
    for shown, server in zip(status["servers"], shared_cluster.servers, strict=True):
        assert {"name": server.name, "address": server.address, "alive": True, "primaries": 24,
                "resp_address": server.resp_address, "backups": 16}.items() <= shown.items()
        for kind in ("hot", "cold", "replica", "parity", "rss"):
            assert isinstance(shown[f"{kind}_bytes"], int)
    assert shared_cluster.kvctl("status").stdout.startswith(b"healthy")


def test_locate(shared_cluster):
    router = Router(shared_cluster)
    place = json.loads(shared_cluster.kvctl("locate", "foo", "--json").stdout)
    assert (place["slot"], place["primary"]["name"]) == (12182, router.primary(b"foo"))
    assert [backup["name"] for backup in place["backups"]] == router.backups(b"foo")
    assert place["primary"]["address"].encode() in shared_cluster.kvctl("locate", "foo").stdout


def test_settings_change_all_or_none(shared_cluster):
    before = shared_cluster.kvctl("config", "get", "--json").stdout
    for bad in ("hot_fraction=2", "colour=red", "hot_fraction"):
        refused = shared_cluster.kvctl("config", "set", "sync=full", bad, status=2)
        assert bad.partition("=")[0] in refused.stderr.decode()
    shared_cluster.kvctl("config", "get", "colour", status=2)
    assert shared_cluster.kvctl("config", "get", "--json").stdout == before


def test_usage():
    assert b"accept-loss" in kvctl("--help").stdout
    assert b"--if_absent" in kvctl("help", "put").stdout
    for wrong in ([], ["frob"], ["get"], ["get", "a", "--ttl=1s"], ["status", "--master=x"]):
        refused = kvctl(*wrong, status=2)
        assert (refused.stdout, refused.stderr[:7]) == (b"", b"kvctl: ")
