"""kvctl's commands for keys, with collections and databases."""
import json
import subprocess

import pytest

from harness import BIN, kvctl, spawn, wait_until
from harness.data import assert_same, json_lines
from harness.every_type import LARGE, connect, contents, fill


@pytest.fixture
def port(shared_cluster):
    """The Redis port of the shared cluster, which is empty."""
    with connect(shared_cluster.master.resp_port) as client:
        client.flushall()
    return shared_cluster.master.resp_port


@pytest.fixture
def call(port):
    with connect(port) as client:
        yield client.execute_command


@pytest.fixture(params=["router", "proxy"])
def run(request, shared_cluster):
    return lambda *arguments, **options: shared_cluster.kvctl(
        *arguments, f"--mode={request.param}", **options)


def lines_of(*records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def part(number, *members, more=True, key="k"):
    return {"key": key, "type": "set", "part": number, "more": more, "value": members}


def test_each_command_takes_a_database(run, port):
    run("put", "k", "three", "--db=3")
    for command in ("get", "pin", "unpin", "del"):
        run(command, "k", status=1)
    run("pin", "k", "--db=3")
    record = {"key": "k", "db": 3, "value": "three", "pinned": True}
    assert json.loads(run("get", "k", "--db=3", "--json").stdout) == record
    assert json_lines(run("export").stdout) == [record]
    assert run("export", "--db=2").stdout == run("scan").stdout == b""
    assert run("scan", "--db=3").stdout == b"k\n"
    run("unpin", "k", "--db=3")
    run("del", "k", "--db=3")
    assert contents(port) == {}
    assert b"15" in run("get", "k", "--db=16", status=2).stderr
    assert b"--db" in kvctl("help", "del").stdout


def test_get_and_scan_show_every_type(run, call):
    call("HSET", "hash", "name", "ada")
    call("RPUSH", "list", "b", "a")
    call("SADD", "set", b"\xff")
    call("ZADD", "zset", 0.1, "tenth", "-inf", "lowest", 1700000000000, "time")
    call("XADD", "stream", "1-2", "a", "1", "b", "2")
    call("SET", "string", "")
    assert {key: run("get", key).stdout for key in ("hash", "list", "set", "zset", "stream")} == {
        "hash": b"name\tada\n", "list": b"b\na\n", "set": b"\xff\n",
        "zset": b"lowest\t-inf\ntenth\t0.1\ntime\t1700000000000\n", "stream": b"1-2\ta\t1\tb\t2\n"}

    run("pin", "hash")
    call("EXPIRE", "hash", 3600)
    shown = json.loads(run("get", "hash", "--json").stdout)
    assert 3_000_000 < shown.pop("ttl_ms") <= 3_600_000
    assert shown == {"key": "hash", "type": "hash", "value": {"name": "ada"}, "pinned": True}
    assert json.loads(run("get", "set", "--json").stdout)["value_base64"] == ["/w=="]
    listed = json_lines(run("scan", "--json").stdout)
    assert len(listed) == 6 and all(line.get("type", "string") == line["key"] for line in listed)
    for name in ("zset", "string"):
        assert run("scan", f"--type={name}").stdout.split() == [name.encode()]


def test_an_export_of_all_types_and_databases_imports_whole(run, port, call):
    fill(port)
    fill(port, 15, large=200)
    for key in ("small:set", "large:zset"):
        run("pin", key)
    expected = contents(port)
    scores = [float(line.split(b"\t")[1]) for line in run("get", "large:zset").stdout.splitlines()]
    assert scores == expected[0, b"large:zset"][2][1]

    exported = run("export")
    assert exported.stderr == b"Exported 24 records.\n"
    in_parts = {line["key"] for line in json_lines(exported.stdout) if line.get("more")}
    assert len(in_parts) == 5 and len(expected[0, b"large:set"][2]) == LARGE
    call("FLUSHALL")
    call("SET", "large:hash", "another type", "EX", 1000)
    call("SADD", "large:set", "an old member")
    assert run("import", "-", stdin=exported.stdout).stderr == (
        b"Imported 24 records. Overwrote 2 keys.\n")
    assert_same(contents(port), expected)
    assert call("PEXPIRETIME", "large:list") == 7 * 10**12
    assert {line["key"] for line in json_lines(run("scan", "--json").stdout)
            if line.get("pinned")} == {"small:set", "large:zset"}


def test_a_database_is_copied_into_another_but_two_are_not_mixed(shared_cluster, port):
    fill(port, 2, large=10)
    exported = shared_cluster.kvctl("export", "--db=2").stdout
    shared_cluster.kvctl("import", "-", "--db=0", stdin=exported)
    assert {key: value for (_, key), value in contents(port, [0]).items()} == {
        key: value for (_, key), value in contents(port, [2]).items()}
    both = shared_cluster.kvctl("export").stdout
    refused = shared_cluster.kvctl("import", "-", "--db=5", stdin=both, status=2)
    assert b"databases 0 and 2" in refused.stderr and contents(port, [5]) == {}


def test_the_last_record_of_a_key_wins_and_members_may_repeat(run, call):
    parts = [part(1, "a", "a"), part(2, "a", "b"), part(3, more=False)]
    string = {"key": "k", "value": "string"}
    run("import", "-", stdin=lines_of(string, *parts))
    assert sorted(call("SMEMBERS", "k")) == [b"a", b"b"] and call("PTTL", "k") == -1
    run("import", "-", stdin=lines_of(*parts, string))
    old = [{**each, "ttl_ms": 1, "ttl_from_ms": 1} for each in parts]
    assert b"Left out 1 that had expired" in run("import", "-", stdin=lines_of(*old)).stderr
    assert call("KEYS", "*") == [b"k"] and call("GET", "k") == b"string"


@pytest.mark.parametrize("flags", [[], ["--no_check"]])
def test_a_collection_with_missing_parts_changes_nothing(shared_cluster, call, flags):
    call("SET", "k", "old")
    first, last = part(1, "a"), part(3, "c", more=False)
    for records, cause in [([first], b"is cut short: the collection 'k' lacks its last part"),
                           ([first, last], b"line 2: part 2 of 'k' must come here"),
                           ([first, part(2, "b", key="other")], b"part 2 of 'k' must come here"),
                           ([last], b"line 1: the collection 'k' lacks its first part")]:
        refused = shared_cluster.kvctl("import", "-", *flags, stdin=lines_of(*records), status=2)
        assert cause in refused.stderr
        assert call("KEYS", "*") == [b"k"] and call("GET", "k") == b"old"


@pytest.mark.parametrize("event", ["killed", "evicted"])
def test_an_import_that_is_disturbed_leaves_the_key_as_it_was(shared_cluster, call, event):
    call("SET", "k", "old")
    with spawn([BIN / "kvctl", f"--master={shared_cluster.master.address}", "import", "-",
                "--no_check"], stdin=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0) as child:
        child.stdin.write(lines_of(part(1, "a"), part(2, "b")))
        [temporary] = wait_until(lambda: call("KEYS", "kvctl-loading:*"), "the first part")
        wait_until(lambda: call("SCARD", temporary) == 2, "the second part")
        if event == "killed":
            child.kill()
            assert 0 < call("TTL", temporary) <= 3600
        else:
            call("DEL", temporary)
            message = child.communicate(lines_of(part(3, "c", more=False)))[1]
            assert b"cannot load 'k' into database 0" in message and child.returncode == 3
    assert call("GET", "k") == b"old"


def test_hotkeys_shows_the_database(shared_cluster, port):
    def hottest():
        with connect(port, 7) as client:
            pipeline = client.pipeline(transaction=False)
            for _ in range(5000):
                pipeline.execute_command("HINCRBY", "hot", "visits", 1)
            pipeline.execute()
        keys = json.loads(shared_cluster.kvctl("hotkeys", "--json").stdout)["keys"]
        return next((key for key in keys if key.get("key") == "hot"), None)

    assert wait_until(hottest, "the hot key")["db"] == 7
    assert [b"hot", b"7"] in [
        line.split()[:2] for line in shared_cluster.kvctl("hotkeys").stdout.splitlines()]
