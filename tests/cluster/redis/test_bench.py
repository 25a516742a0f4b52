"""`kvctl bench`, against Thermos and against Redis."""
import concurrent.futures
import json
import time

import pytest

from harness import Ports, kvctl, wait_until
from resp_tools import RealRedis, Wire

FIRST_KEY = "bench:0000000000"


def bench(target, *flags, status=0):
    """The report, and what was printed as an error."""
    done = kvctl("bench", *target, "--json", "--keys=300", "--duration=200ms", *flags,
                 status=status)
    return json.loads(done.stdout or "null"), done.stderr.decode()


def resp(port):
    return [f"--resp=127.0.0.1:{port}"]


def calls(port, command):
    with Wire(port) as wire:
        stats = wire("INFO", "commandstats").decode()
    return int(stats.partition(f"cmdstat_{command}:calls=")[2].partition(",")[0] or 0)


@pytest.fixture
def redis():
    with RealRedis() as made:
        yield made.ports[0]


@pytest.fixture(params=["--pipeline=8", "--unary", "--mode=proxy", "--no_slot_cache",
                        "--allow_backup", "--batches=4", "cacheserver", "master"])
def thermos(request, shared_cluster):
    """The flags for each way into Thermos."""
    if request.param.startswith("--"):
        return [f"--master={shared_cluster.master.address}", request.param]
    server = shared_cluster.master if request.param == "master" else shared_cluster["s1"]
    return resp(server.resp_port)


def test_thermos_passes_until_a_value_is_wrong(thermos, shared_cluster):
    report, _ = bench(thermos, "--workload=a", "--rate=2000")
    assert report["errors"] == 0 and report["reads"] > 0 and report["writes"] > 0
    assert report["operations"] == report["reads"] + report["writes"] >= 400
    assert report["operations"] == sum(report["operations_by_second"])

    shared_cluster.kvctl("put", FIRST_KEY, "x" * 32)
    report, error = bench(thermos, "--keys=1", "--workload=c", "--no_load", status=3)
    assert report["errors"] > 0 and f"{FIRST_KEY} has the wrong value" in error


def test_redis_cluster_has_run_exactly_what_is_reported():
    with RealRedis(nodes=3) as redis:
        report, _ = bench(resp(redis.ports[0]), "--clients=6", "--pipeline=10")
        assert sum(calls(port, "get") for port in redis.ports) == report["reads"] > 0
        assert sum(calls(port, "set") for port in redis.ports) == report["writes"] + 300


@pytest.mark.parametrize("size", ["0", "8mb"])
def test_values_of_any_size(redis, size):
    report, _ = bench(resp(redis), "--keys=3", f"--value_size={size}", "--pipeline=2")
    assert report["operations"] > 0


@pytest.mark.parametrize("encoding, line_end", [
    ("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_values_are_the_lines_of_a_file_however_it_was_saved(redis, tmp_path, encoding, line_end):
    path = tmp_path / "values.txt"
    path.write_bytes(line_end.join(["first", "", "Zoë €5 ", "  ", "last"]).encode(encoding))
    bench(resp(redis), f"--values={path}", "--keys=4", "--workload=c")
    with Wire(redis) as wire:
        stored = [wire("GET", f"bench:{number:010}").decode() for number in range(4)]
    assert stored == ["first", "Zoë €5 ", "last", "first"]


@pytest.mark.parametrize("contents, complaint", [
    (b"", "the file has no lines"),
    (b"PK\x03\x04\x14\x00\x00\x00", "line 1: the line has a NUL byte"),
    (b"a\n\n" + b"x" * (2**20 + 1), "line 3: the line is longer than")],
    ids=["empty", "spreadsheet", "long line"])
def test_a_file_that_has_no_values_is_refused(redis, tmp_path, contents, complaint):
    path = tmp_path / "values.txt"
    path.write_bytes(contents)
    assert complaint in bench(resp(redis), f"--values={path}", status=2)[1]


@pytest.mark.parametrize("damage, complaint", [
    ([("SETRANGE", FIRST_KEY, 31, "?")], "has the wrong value"),
    ([("APPEND", FIRST_KEY, "?")], "has the wrong value"),
    ([("DEL", FIRST_KEY)], "is missing"),
    ([("DEL", FIRST_KEY), ("LPUSH", FIRST_KEY, "?")], "WRONGTYPE")])
def test_a_wrong_reply_is_caught_among_right_ones(redis, damage, complaint):
    bench(resp(redis), "--duration=1ms")
    with Wire(redis) as wire:
        wire.pipeline(damage)
    report, error = bench(resp(redis), "--no_load", "--workload=c", status=3)
    assert report["reads"] > report["errors"] > 0 and complaint in error


def test_wait_follows_each_batch_that_writes(shared_cluster, redis):
    bench(resp(shared_cluster["s1"].resp_port), "--wait_replicas=2")
    bench(resp(redis), "--wait_replicas=1", "--workload=c")
    assert calls(redis, "wait") == 0
    _, error = bench(resp(shared_cluster["s1"].resp_port), "--wait_replicas=3", status=3)
    assert "WAIT reached 2 of 3 replicas" in error


def test_a_stall_counts_for_every_operation_that_it_holds_up(redis):
    with Wire(redis) as wire, concurrent.futures.ThreadPoolExecutor() as pool:
        wire("CLIENT", "PAUSE", 60_000, "WRITE")
        run = pool.submit(bench, resp(redis), "--no_load", "--workload=writes", "--clients=1",
                          "--pipeline=1", "--rate=1000", "--duration=500ms")
        wait_until(lambda: b"blocked_clients:1" in wire("INFO", "clients"), "the first write")
        time.sleep(0.5)  # The stall. Only one operation is under way in it, and all fall due.
        wire("CLIENT", "UNPAUSE")
        report, _ = run.result()
    assert report["operations"] == 500
    assert report["latency_us"]["p50"] >= 249_000


def test_a_server_that_is_silent_or_absent_ends_the_run(redis):
    with Wire(redis) as wire:
        wire("CLIENT", "PAUSE", 60_000, "WRITE")
    assert "not answered" in bench(resp(redis), "--timeout=1s", status=3)[1]
    ports = Ports()
    assert "refused" in bench(resp(ports.take()), status=3)[1]
    ports.close()


@pytest.mark.parametrize("flags", [
    ["--resp=nowhere"], ["--resp=127.0.0.1:1", "--mode=proxy"], ["--wait_replicas=1"],
    ["--no_slot_cache", "--mode=proxy"], ["--unary", "--pipeline=2"], ["--rate=0"],
    ["--unary", "--batches=2"], ["--resp=127.0.0.1:1", "--batches=2"]])
def test_flags_that_make_no_sense_are_refused(shared_cluster, flags):
    _, error = bench([f"--master={shared_cluster.master.address}"], *flags, status=2)
    assert flags[-1].partition("=")[0] in error
