"""SLOWLOG, LATENCY, MONITOR, CLIENT KILL and the counts by command, as tools use them."""
import json
import subprocess
import time

import redis

from harness import Router, kv, spawn, wait_until
from harness.masters import EtcdCluster
from harness.monitoring import metrics
from resp_tools import RealRedis, Wire

# It takes some tens of milliseconds, and far less than a script may.
SLOW_SCRIPT = "local n = 0 for i = 1, 3000000 do n = n + i end return redis.call('get', KEYS[1])"


def counts(server):
    """(calls, rejected, failed) by command, and the errors and unknown commands by name."""
    with redis.Redis(port=server.resp_port) as client:
        info = client.info("all")
    found = {name.removeprefix("cmdstat_"): (it["calls"], it["rejected_calls"], it["failed_calls"])
             for name, it in info.items() if name.startswith("cmdstat_") and "info" not in name}
    return found | {name: int(it.removeprefix("count=")) for name, it in info.items()
                    if name.startswith(("errorstat_", "unknown_"))}


def await_counts(server, wanted):
    wait_until(lambda: counts(server) == wanted, lambda: f"{wanted}, and not {counts(server)}")


def address_of(wire):
    return "%s:%d" % wire.socket.getsockname()


def primary_of(cluster, key):
    return cluster[Router(cluster).primary(key)]


def test_a_master_counts_commands_as_one_redis_does(cluster):
    requests = [["SET", "a", 1], ["GET", "a"], ["GET"], ["LPUSH", "a", 1], ["MSET", "b", 1, "c", 1],
                ["PING"], ["MULTI"], ["INCR", "a"], ["ECHO", "x"], ["HGET", "b", "f"], ["EXEC"],
                ["WATCH", "a"], ["UNWATCH"], ["MULTI"], ["EXEC"], ["KEYS", "*"], ["SCAN", 0],
                ["DBSIZE"], ["BLPOP", "none", 0.01], ["SET", "a", 1, "NOSUCH"], ["NOSUCH"],
                ["CLIENT", "GETNAME"], ["CLIENT", "NOSUCH"], ["PUBLISH", "news", 1]]
    with RealRedis() as real, Wire(real.ports[0]) as theirs, Wire(cluster.master.resp_port) as ours:
        theirs("CONFIG", "RESETSTAT")
        theirs.pipeline(requests)
        ours.pipeline(requests)
        wanted = counts(type("Server", (), {"resp_port": real.ports[0]}))
    del wanted["config|resetstat"]
    await_counts(cluster.master, wanted | {"unknown_nosuch": 1, "unknown_client|nosuch": 1})

    pages = metrics(*cluster.processes())
    assert pages['thermos_commands_total{command="set"}'] == 2
    assert pages['thermos_command_errors_total{command="get"}'] == 1
    assert pages['thermos_command_seconds_total{command="keys"}'] > 0
    assert pages['thermos_error_replies_total{code="WRONGTYPE"}'] == 2
    assert pages['thermos_unknown_commands_total{command="nosuch"}'] == 1


def test_counts_cover_every_way_in_and_outlast_their_server(new_cluster):
    cluster = new_cluster(EtcdCluster, masters=2).up()
    owner = primary_of(cluster, b"a")
    other = next(server for server in cluster.servers if server is not owner)
    for server in (*cluster.masters, owner):
        with Wire(server.resp_port) as wire:
            assert wire("SET", "a", 1) == b"OK"
    with Wire(other.resp_port) as wire:
        assert wire("GET", "a").startswith(b"MOVED")
    with Wire(owner.resp_port) as wire:
        wire("EVAL", "return redis.call('json.get', KEYS[1])", 1, "a")
    owner.kv().Get(kv.GetRequest(key=b"a"), timeout=30)
    wanted = {"set": (3, 0, 0), "get": (0, 1, 0), "kv.get": (1, 0, 0), "eval": (1, 0, 1),
              "errorstat_MOVED": 1, "errorstat_ERR": 1, "unknown_json.get": 1}
    for master in cluster.masters:
        await_counts(master, wanted)
    owner.kill()
    cluster.wait_for(alive=4)
    assert counts(cluster.master) == wanted


def test_a_blocked_command_counts_once_however_often_it_is_woken(cluster):
    with Wire(cluster.master.resp_port) as reader, Wire(cluster.master.resp_port) as writer:
        for wait, wake in ((["XREAD", "BLOCK", 0, "STREAMS", "s", "$"], ["XADD", "s", "*", "f", 1]),
                           (["BLPOP", "list", 0], ["RPUSH", "list", 1])):
            reader.send(wait)
            wait_until(lambda: b"blocked_clients:1" in writer("INFO", "clients"), "the wait")
            writer(*wake)
            assert reader.read()[1]
            writer("GET", "s")
    await_counts(cluster.master, {"get": (2, 0, 2), "errorstat_WRONGTYPE": 2} | {
        name: (1, 0, 0) for name in ("xread", "xadd", "blpop", "rpush")})


def test_the_slow_log_names_the_command_its_client_and_its_server(cluster):
    port = cluster.master.resp_port
    with Wire(port) as wire, redis.Redis(port=port) as admin:
        wire("CLIENT", "SETNAME", "reports")
        began = time.time()
        wire("EVAL", SLOW_SCRIPT, 1, b"\x1b[2J\xff")
        elapsed = time.time() - began
        entry, = (it for it in admin.slowlog_get(100) if it["command"].startswith(b"EVAL"))
        assert 10_000 <= entry["duration"] <= elapsed * 1e6
        assert int(began) <= entry["start_time"] <= time.time()
        assert [address_of(wire).encode(), b"reports"] in [
            each[4:] for each in wire.ask("SLOWLOG", "GET")]

        shown, = (it for it in json.loads(cluster.kvctl("slowlog", "--json").stdout)["commands"]
                  if it["duration_us"] == entry["duration"])
        assert shown["server"] == primary_of(cluster, b"\x1b[2J\xff").name
        assert len(shown["command_base64"]) == 4
        for mode in ("router", "proxy"):
            table = cluster.kvctl("slowlog", f"--mode={mode}").stdout
            assert table.count(rb"KEYS[1]) 1 \x1b[2J\xff") == 1

        (event, second, latest, highest), = wire.ask("LATENCY", "LATEST")
        assert event == b"command" and highest >= entry["duration"] // 1000
        assert [second, latest] == wire.ask("LATENCY", "HISTORY", "command")[-1]
        assert wire("LATENCY", "HISTORY", "fork") == []
        wait_until(lambda: wire("LATENCY", "HISTOGRAM", "eval"), "a heartbeat")
        _, (_, calls, _, (bound, so_far)) = wire.ask("LATENCY", "HISTOGRAM", "eval")
        assert calls == so_far == 1 and bound / 2 <= entry["duration"] <= bound

        assert admin.config_set("slowlog-log-slower-than", -1)
        assert cluster.kvctl("config", "get", "slowlog_threshold").stdout.strip() == b"off"
        cluster.kvctl("slowlog", "--reset")
        assert wire("LATENCY", "RESET") == 1
        wire("EVAL", SLOW_SCRIPT, 1, "a")
        assert (admin.slowlog_len(), wire("LATENCY", "LATEST")) == (0, [])


def test_a_large_reply_takes_the_blame_in_a_pipeline_and_in_a_transaction(cluster):
    with Wire(cluster.master.resp_port) as wire:
        wire("SADD", "{k}set", *range(200_000))
        wire("CONFIG", "SET", "slowlog-log-slower-than", 0)
        work = [["GET", "{k}a"], ["SMEMBERS", "{k}set"], ["GET", "{k}b"]]
        for requests in (work, [["MULTI"], *work, ["EXEC"]]):
            wire("SLOWLOG", "RESET")
            wire.pipeline(requests)
            took = {entry[3][-1]: entry[2] for entry in wire.ask("SLOWLOG", "GET", -1)}
            assert took[b"{k}set"] > max(took[b"{k}a"], took[b"{k}b"])


def test_the_merged_slow_log_is_in_order_and_its_threshold_outlasts_the_master(cluster):
    with Wire(cluster.master.resp_port) as wire:
        assert wire("CONFIG", "SET", "slowlog-log-slower-than", 0,
                    "notify-keyspace-events", "Ex") == b"OK"
        wire.pipeline([["GET", number] for number in range(2000)])
        ids = [entry[0] for entry in wire.ask("SLOWLOG", "GET", -1)]
        assert len(ids) >= 5 * 128 and ids == sorted(set(ids), reverse=True)
        assert len(wire("SLOWLOG", "GET")) == 10
        assert wire("SLOWLOG", "GET", -2) == b"ERR count should be greater than or equal to -1"
    cluster.master.restart()
    with redis.Redis(port=cluster.master.resp_port) as client:
        assert client.config_get("slowlog*") == {"slowlog-log-slower-than": "0",
                                                 "slowlog-max-len": "128"}


def test_a_monitor_on_a_master_sees_every_client(shared_cluster):
    cluster = shared_cluster
    owner = primary_of(cluster, b"a")
    with (redis.Redis(port=cluster.master.resp_port, socket_timeout=60).monitor() as monitor,
          Wire(cluster.master.resp_port) as far, Wire(owner.resp_port) as near):
        def seen(start):
            line = next(it for it in monitor.listen() if it["command"].startswith(start))
            return line["command"], line["db"], f"{line['client_address']}:{line['client_port']}"

        far.pipeline([["SELECT", 3], ["SET", "a", 'say "hi"']])
        assert seen("SET") == ('SET a say "hi"', 3, address_of(far))
        near("GET", "a")
        assert seen("GET") == ("GET a", 0, address_of(near))
        far.send(["BLPOP", "jobs", 0])
        assert seen("BLPOP") == ("BLPOP jobs 0", 3, address_of(far))
        owner.kv().Put(kv.PutRequest(key=b"a", value=b"x" * 2000), timeout=30)
        assert seen("kv.")[0] == "kv.put a " + "x" * 1024 + "... (976 more bytes)"


def test_redis_cli_monitors_a_cacheserver(shared_cluster):
    owner = primary_of(shared_cluster, b"a")
    with spawn(["stdbuf", "-oL", "redis-cli", "-p", owner.resp_port, "monitor"],
               stdout=subprocess.PIPE) as cli, Wire(shared_cluster.master.resp_port) as wire:
        try:
            assert cli.stdout.readline() == b"OK\n"
            wire("SET", "a", b"\r\n\x1b")
            line = next(it for it in cli.stdout if b'"SET"' in it)
        finally:
            cli.kill()
        assert line.endswith(b'[0 %s] "SET" "a" "\\r\\n\\x1b"\n' % address_of(wire).encode())


def test_a_monitor_that_reads_nothing_is_dropped_and_holds_nobody_up(shared_cluster):
    master = shared_cluster.master
    with Wire(master.resp_port) as monitor, Wire(master.resp_port) as wire:
        assert monitor("MONITOR") == b"OK"
        assert b"flags=O" in wire("CLIENT", "LIST")
        flood = [["SET", f"flood:{number}", bytes(1000)] for number in range(1000)]
        wait_until(lambda: set(wire.pipeline(flood)) == {(b"+", b"OK")}
                   and b"flags=O" not in wire("CLIENT", "LIST"), "the monitor's end")


def has_ended(wire):
    try:
        wire.some()
    except (EOFError, ConnectionResetError):
        return True
    return False


def test_client_kill_on_a_master_reaches_the_cacheservers(cluster):
    ports = cluster.master.resp_port, cluster["s1"].resp_port
    with Wire(ports[0]) as admin:
        for port in ports:
            with Wire(port) as victim, Wire(port) as subscriber, Wire(port) as spared:
                for wire in (victim, spared):
                    wire("PING")
                subscriber("SUBSCRIBE", "news")
                assert admin("CLIENT", "KILL", address_of(victim)) == b"OK"
                assert admin("CLIENT", "KILL", address_of(victim)) == b"ERR No such client"
                assert admin("CLIENT", "KILL", "TYPE", "pubsub") == 1
                assert has_ended(victim) and has_ended(subscriber)
                assert spared("PING") == b"PONG"
        with Wire(ports[0]) as blocked:
            number = blocked("CLIENT", "ID")
            blocked.send(["BLPOP", "jobs", 0])
            wait_until(lambda: b"blocked_clients:1" in admin("INFO", "clients"), "the wait")
            assert admin("CLIENT", "KILL", "ID", number) == 1
            assert has_ended(blocked)
        assert admin.pipeline([["RPUSH", "jobs", 1], ["LLEN", "jobs"]])[1][1] == 1
        assert admin("CLIENT", "KILL", "ADDR", address_of(admin)) == 0
        assert admin("CLIENT", "KILL", "ADDR", address_of(admin), "SKIPME", "no") == 1
        assert has_ended(admin)


def test_wrong_words_get_the_errors_of_redis(shared_cluster):
    requests = [["CLIENT", "KILL", *words] for words in (
        ["ID", 0], ["ID", "x"], ["TYPE", "x"], ["USER", "x"], ["SKIPME", "x"], ["X", "y"],
        ["ID", 1, "TYPE"], ["nowhere"], ["TYPE", "master"], ["LADDR", "x"], [])]
    requests += [["SLOWLOG", *words] for words in (["GET", "x"], ["GET", 1, 2], ["LEN", 1], [])]
    requests += [["MEMORY", "USAGE", "none", *words] for words in (
        [], ["SAMPLES", 0], ["SAMPLES", -1], ["SAMPLES", "x"], ["SAMPLES"], ["X", 1])]
    requests += [["LATENCY", "RESET", "x"], ["LATENCY", "HISTORY"], ["LATENCY", "HISTOGRAM", "x"],
                 ["CONFIG", "SET", "slowlog-log-slower-than", "x"], ["MONITOR", "x"]]
    with RealRedis() as real, Wire(real.ports[0]) as theirs:
        wanted = theirs.pipeline(requests)
    with Wire(shared_cluster.master.resp_port) as ours:
        assert list(zip(requests, ours.pipeline(requests))) == list(zip(requests, wanted))
