"""kvctl import --from."""
import contextlib
import subprocess

import pytest
import redis
import redis.cluster

from harness.data import assert_same, make_records, read_all
from harness.every_type import assert_same_contents, commands_for, connect, contents, fill
from resp_tools import RealRedis, Wire


@pytest.fixture
def target(shared_cluster):
    with Wire(shared_cluster.master.resp_port) as wire:
        assert wire("FLUSHALL") == b"OK"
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
            pipeline.expire("record:1", 5000)
            pipeline.set("k" * 65537, "v").hset("h" * 65537, "a", 1).execute()
        url = f"--from=redis://127.0.0.1:{source.ports[-1]}"
        assert b"Nothing was written" in shared_cluster.kvctl("import", url, status=2).stderr
        assert b"Would import 2,502 keys" in shared_cluster.kvctl("import", url, "--dry_run").stdout
        assert target("DBSIZE") == 0
        report = shared_cluster.kvctl("import", url, "--skip_unsupported").stderr
    assert report.count(b"which has a name over the limit of 64 KiB.\n") == 2
    assert report.endswith(b"Imported 2,502 records. Skipped the 2 listed above.\n")
    assert_same(read_all(shared_cluster), records)
    assert 4000 < target("TTL", "record:1") <= 5000
    assert target("TTL", "record:2") == -1


def test_copies_every_type_and_database(shared_cluster, target):
    with RealRedis("--databases", 20) as source:
        for database, large in ((0, 30_000), (15, 200), (17, 10)):
            fill(source.ports[0], database, large)
        report = shared_cluster.kvctl("import", f"--from=redis://127.0.0.1:{source.ports[0]}",
                                      "--skip_unsupported").stderr
        assert report.count(b"in database 17, which has no place") == 12
        assert report.endswith(b"Imported 24 records. Skipped the 12 listed above.\n")
        assert_same_contents(shared_cluster.master.resp_port, source.ports[0])
    assert abs(target("PEXPIRETIME", "large:list") - 7 * 10**12) < 60_000


def test_copies_the_collections_of_a_cluster(shared_cluster, target):
    with RealRedis(nodes=3) as source:
        for command in commands_for("some", 2000):
            for port in source.ports:
                with connect(port) as node, contextlib.suppress(redis.ResponseError):
                    node.execute_command(*command)
                    break
        expected = {}
        for port in source.ports:
            expected |= contents(port, [0])
        shared_cluster.kvctl("import", f"--from=redis://127.0.0.1:{source.ports[0]}")
    assert len(expected) == 5
    assert_same(contents(shared_cluster.master.resp_port), expected)


def test_a_database_goes_into_the_one_that_is_asked_for(shared_cluster, target):
    with RealRedis("--databases", 20) as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["SET", "zero", 0], ["SELECT", 17], ["SADD", "set", 17]])
        url = f"--from=redis://127.0.0.1:{source.ports[0]}"
        assert b"--db" in shared_cluster.kvctl("import", f"{url}/17", status=2).stderr
        assert b"needs a URL" in shared_cluster.kvctl("import", url, "--db=1", status=2).stderr
        assert b"out of range" in shared_cluster.kvctl(
            "import", f"{url}/20", "--db=1", status=3).stderr
        shared_cluster.kvctl("import", f"{url}/17", "--db=1")
    assert contents(shared_cluster.master.resp_port) == {(1, b"set"): (b"set", False, {b"17"})}


def test_a_second_database_counts_what_it_overwrites(shared_cluster, target):
    with RealRedis() as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["MSET", "a", 0, "b", 0], ["SELECT", 1], ["MSET", "b", 1, "c", 1]])
        reports = [shared_cluster.kvctl("import", f"--from=redis://127.0.0.1:{source.ports[0]}/{n}",
                                        "--db=0").stderr.splitlines()[-1] for n in (0, 1)]
    assert reports == [b"Imported 2 records.", b"Imported 2 records. Overwrote 1 key."]


def test_functions_are_not_left_behind_in_silence(shared_cluster, target):
    with RealRedis() as source, Wire(source.ports[0]) as wire:
        wire("FUNCTION", "LOAD", "#!lua name=mine\nredis.register_function('f', function() end)")
        url = f"--from=redis://127.0.0.1:{source.ports[0]}"
        assert b"functions 'mine'" in shared_cluster.kvctl("import", url, status=2).stderr


def test_a_source_without_dump_gives_its_strings(shared_cluster, target):
    with RealRedis("--rename-command", "DUMP", "") as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["SET", "string", 1], ["SADD", "set", 1]])
        report = shared_cluster.kvctl("import", f"--from=redis://127.0.0.1:{source.ports[0]}",
                                      "--skip_unsupported").stderr
    assert b"'set' in database 0, which the source refuses to give" in report
    assert target.ask("KEYS", "*") == [b"string"]


@pytest.mark.alone
def test_a_collection_with_too_large_an_element_is_left_behind_whole(shared_cluster, target):
    with RealRedis() as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["RPUSH", "huge", *range(30_000), bytes(2**26 + 1)], ["SADD", "small", 1]])
        report = shared_cluster.kvctl("import", f"--from=redis://127.0.0.1:{source.ports[0]}",
                                      "--skip_unsupported")
    assert report.stderr.decode().splitlines() == [
        "Skipping the key 'huge' in database 0, which has an element over the limit of 64 MiB.",
        "Imported 1 record. Skipped the 1 listed above."]
    assert target("KEYS", "*") == [(b"$", b"small")]


@pytest.mark.parametrize("rights, databases", [(["+@read", "+select"], [0, 4]), (["+@read"], [0])])
def test_a_reader_copies_the_databases_it_may_select(shared_cluster, target, rights, databases):
    with RealRedis("--user", "reader", "on", ">secret", "~*", *rights) as source:
        for database in (0, 4):
            fill(source.ports[0], database, large=600)
        report = shared_cluster.kvctl(
            "import", f"--from=redis://reader:secret@127.0.0.1:{source.ports[0]}").stderr
        assert_same(contents(shared_cluster.master.resp_port), contents(source.ports[0], databases))
    assert (b"refuses SELECT" in report) == (databases == [0])


def test_logs_in_and_takes_one_database(shared_cluster, target):
    with RealRedis("--requirepass", "p@ss") as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["AUTH", "p@ss"], ["SET", "zero", 0], ["SELECT", 2], ["SET", "two", 2]])
        address = f"127.0.0.1:{source.ports[0]}"
        for login, error in (("", b"NOAUTH"), (":secret@", b"WRONGPASS")):
            refused = shared_cluster.kvctl("import", f"--from=redis://{login}{address}", status=3)
            assert error in refused.stderr and b"secret" not in refused.stderr
        report = shared_cluster.kvctl("import", f"--from=redis://:p%40ss@{address}/2")
    assert b"Left behind 1 key in database 0." in report.stderr
    assert list(contents(shared_cluster.master.resp_port)) == [(2, b"two")]


def test_takes_urls_as_other_clients_do(shared_cluster, target, monkeypatch):
    with RealRedis("--requirepass", "p/a?ss") as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["AUTH", "p/a?ss"], ["SELECT", 3], ["SET", "three", 3, "PXAT", 2**63 - 1],
                       ["ACL", "SETUSER", "ada", "on", ">hers", "~*", "+@all"]])
        address = f"127.0.0.1:{source.ports[0]}"

        target("SELECT", 3)

        def check(url):
            target("FLUSHDB")
            shared_cluster.kvctl("import", f"--from={url}")
            assert target("PEXPIRETIME", "three") > 2**63 - 60_000

        check(f"redis://p%2Fa%3Fss@{address}/3")
        check(f"valkey://p/a?ss@{address}?db=3")
        check(f"Redis://ada:hers@{address}/?db=3")
        monkeypatch.setenv("REDISCLI_AUTH", "hers")
        check(f"redis://ada@{address}/3")
        check(f"redis://p/a?ss@{address}/3?db=3")


def test_valkeys_is_tls(shared_cluster, target, tmp_path):
    certificate, key = tmp_path / "source.crt", tmp_path / "source.key"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=redis",
                    "-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key],
                   check=True, capture_output=True)
    port = shared_cluster.ports.take()
    with RealRedis("--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key,
                   "--tls-auth-clients", "no") as source, Wire(source.ports[0]) as wire:
        wire("SET", "over", "TLS")
        shared_cluster.kvctl("import", f"--from=valkeys://127.0.0.1:{port}",
                             f"--from_ca_file={certificate}")
    assert target("GET", "over") == b"TLS"


@pytest.mark.parametrize("nodes, rights", [(0, ["+@all", "-info"]), (0, ["+@read"]),
                                           (3, ["+@read", "+cluster|slots"])])
def test_a_user_without_info_copies_everything(shared_cluster, target, nodes, rights):
    with RealRedis("--user", "reader", "on", ">secret", "~*", *rights, nodes=nodes) as source:
        with (redis.cluster.RedisCluster if nodes else redis.Redis)(
                "127.0.0.1", source.ports[0]) as client:
            for number in range(20):
                client.set(number, number, ex=5000 if number % 2 else None)
        url = f"--from=redis://reader:secret@127.0.0.1:{source.ports[0]}"
        report = shared_cluster.kvctl("import", url).stderr
        if nodes:  # To copy only the one node would be a silent loss.
            with Wire(source.ports[0]) as wire:
                wire("ACL", "SETUSER", "reader", "-cluster")
            assert b"cluster|slots" in shared_cluster.kvctl("import", url, status=3).stderr
    assert b"other databases were not counted" in report and b"Imported 20 records." in report
    assert_same(read_all(shared_cluster), {b"%d" % n: b"%d" % n for n in range(20)})
    assert 4000 < target("TTL", 1) <= 5000 and target("TTL", 2) == -1


def test_no_message_shows_the_password(shared_cluster):
    # This server answers "unknown command", and repeats the arguments.
    with RealRedis("--rename-command", "AUTH", "") as source:
        address = f"127.0.0.1:{source.ports[0]}"
        for argument, status in (
                (f"--from=redis://secret@{address}", 3), (f"--from=redis://a:secret@{address}", 3),
                (f"--from=redis://{address}?password=secret", 2),
                (f"--from=redis://{address}?password=secret@secret", 2),
                (f"--from=redis://secret%@{address}", 2), (f"--from=reds://secret@{address}", 2),
                (f"--from=redis://secret@{address}/1?db=2", 2), ("--from=redis://a:secret", 2),
                (f"redis://secret@{address}", 2)):
            assert b"secret" not in shared_cluster.kvctl("import", argument, status=status).stderr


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
