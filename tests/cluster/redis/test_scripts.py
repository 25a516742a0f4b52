"""Scripts on real processes: across slots, through failures, and at their limits."""
import concurrent.futures
import contextlib
import random
import select

import pytest

from harness import Router, wait_until
from harness.masters import EtcdCluster
from resp_tools import Wire

SMALL = {"servers": 3, "data_shards": 2, "parity_shards": 1, "partitions": 6}
TRANSFER = """
redis.call('set', ARGV[1], (redis.call('get', ARGV[1]) or 0) - ARGV[3])
redis.call('set', ARGV[2], (redis.call('get', ARGV[2]) or 0) + ARGV[3])
return redis.call('incr', 'transfers')"""
TOTAL = """
local sum = 0
for _, key in ipairs(ARGV) do sum = sum + (redis.call('get', key) or 0) end
return sum"""
COUNT = "return redis.call('incr', KEYS[1])"
WRITE_ALL = "for _, key in ipairs(ARGV) do redis.call('set', key, 'changed') end "
ENDLESS = "while true do end"
TOO_LONG = b"ran longer than a script may"
TOO_LARGE = b"took more memory than a script may"


def keys_on_each(cluster):
    router = Router(cluster)
    return [router.key_on(server.name) for server in cluster.servers]


def roles_of(cluster):
    return [(each.primary, list(each.backups)) for each in cluster.slot_map().partitions]


def test_a_script_is_atomic_across_slots(new_cluster):
    cluster = new_cluster(**SMALL).up()
    accounts = keys_on_each(cluster)

    def work(server):
        numbers, chooser = [], random.Random(server.name)
        with Wire(server.resp_port) as wire:
            while len(numbers) < 25:
                kind, number = wire.pipeline([["EVAL", TRANSFER, 0, *chooser.sample(accounts, 2),
                                               chooser.randrange(100)]])[0]
                assert kind == b":" or number.startswith(b"TRYAGAIN"), number
                numbers += [number] if kind == b":" else []
                total = wire("EVAL_RO", TOTAL, 0, *accounts)
                assert total == 0 or str(total).startswith("b'TRYAGAIN"), total
        return numbers

    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        numbers = sum(pool.map(work, cluster.processes() * 2), [])
    assert sorted(numbers) == list(range(1, 201))


def test_a_script_loaded_on_the_master_runs_after_a_failover_and_a_restart(new_cluster):
    cluster = new_cluster(**SMALL).up()
    keys = keys_on_each(cluster)
    with Wire(cluster.master.resp_port) as wire:
        sha = wire("SCRIPT", "LOAD", COUNT)
        assert [wire("EVALSHA", sha, 1, key) for key in keys] == [1, 1, 1]
        cluster["s1"].kill()
        cluster.wait_for(state="degraded", alive=2)
        assert [wire("EVALSHA", sha, 1, key) for key in keys] == [2, 2, 2]
        cluster["s1"].start()
        cluster.wait_for(state="healthy", alive=3, settled=True)
        assert [wire("EVALSHA", sha, 1, key) for key in keys] == [3, 3, 3]
        assert wire("SCRIPT", "FLUSH") == b"OK"
        assert all(wire("EVALSHA", sha, 1, key).startswith(b"NOSCRIPT") for key in keys)


def test_a_master_that_stands_by_runs_scripts_and_has_subscribers(new_cluster):
    cluster = new_cluster(kind=EtcdCluster, masters=2, **SMALL).up()
    keys, leader = keys_on_each(cluster), cluster.leader()
    assert leader is not cluster.master
    with Wire(cluster.master.resp_port) as wire, Wire(cluster.master.resp_port) as listener:
        assert wire("CONFIG", "SET", "notify-keyspace-events", "E$") == b"OK"
        listener("SUBSCRIBE", "__keyevent@0__:incrby")
        sha = wire("SCRIPT", "LOAD", COUNT)
        assert [wire("EVALSHA", sha, 1, key) for key in keys] == [1, 1, 1]
        assert wire("EVAL", TOTAL, 0, *keys) == 3
        assert wire("PUBSUB", "NUMSUB", "__keyevent@0__:incrby")[1] == (b":", 1)
        leader.kill()
        cluster.leader(other_than=leader)
        assert [wire("EVALSHA", sha, 1, key) for key in keys] == [2, 2, 2]
        assert sorted(listener.read()[1][2][1] for _ in range(6)) == sorted(keys * 2)


def test_a_script_past_a_limit_changes_nothing_and_costs_no_roles(new_cluster):
    cluster = new_cluster(**SMALL, server_flags={"max_memory": "256mb"}).up()
    keys, roles = keys_on_each(cluster), roles_of(cluster)
    for script, causes in [
            (ENDLESS, [TOO_LONG]),
            ("while true do pcall(function() while true do end end) end", [TOO_LONG]),
            ("return ('a'):rep(5000):find(('a-'):rep(20) .. 'b')", [TOO_LONG]),
            ("return #('x'):rep(2^28)", [TOO_LARGE]),
            # On a busy machine, time may run out first.
            ("local t = {} for i = 1, 1e9 do t[i] = ('x'):rep(1e5) .. i end",
             [TOO_LARGE, TOO_LONG])]:
        for server, touched in ((cluster["s1"], keys[:1]), (cluster.master, keys)):
            with Wire(server.resp_port) as wire:
                error = wire("EVAL", WRITE_ALL + script, 1, keys[0], *touched)
                assert any(cause in error for cause in causes), (script, error)
                assert error.endswith(b"nothing of it was applied")
                assert wire("EVAL", "return redis.call('exists', unpack(ARGV))", 0, *keys) == 0
    with Wire(cluster.master.resp_port) as wire:
        assert b"limit of 4194304 bytes" in wire("EVAL", " " * (4 << 20) + "return 1", 0)
    assert roles_of(cluster) == roles
    cluster.wait_for(state="healthy", alive=3)


@pytest.mark.alone
def test_fifty_endless_scripts_at_once_cost_no_roles(new_cluster):
    cluster = new_cluster(**SMALL).up()
    key, roles = keys_on_each(cluster)[0], roles_of(cluster)
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire(server.resp_port))
                 for server in [cluster.master, cluster["s1"]] * 25]
        for wire in wires:
            wire.send(["EVAL", WRITE_ALL + ENDLESS, 1, key, key])
        errors = {wire.read()[1] for wire in wires}
        assert all(TOO_LONG in error or error.startswith(b"TRYAGAIN") for error in errors), errors
        assert wires[0]("EXISTS", key) == 0
    assert roles_of(cluster) == roles
    cluster.wait_for(state="healthy", alive=3)


def test_script_kill_stops_a_script_that_has_written(new_cluster):
    """The request may come to the loop that the script holds up, so several keys are tried."""
    cluster = new_cluster(**SMALL, failure_timeout="10s", server_flags={"threads": 4}).up()

    def is_killed(key):
        runner.send(["EVAL", WRITE_ALL + ENDLESS, 1, key, key])
        wait_until(lambda: killer("SCRIPT", "KILL") == b"OK"
                   or select.select([runner.socket], [], [], 0)[0], "the script to end")
        error = runner.read()[1]
        assert runner("EXISTS", key) == 0
        return b"was stopped by SCRIPT KILL" in error

    for server in cluster.processes()[:2]:
        with Wire(cluster.master.resp_port) as runner, Wire(server.resp_port) as killer:
            assert killer("SCRIPT", "KILL").startswith(b"NOTBUSY")
            assert any(is_killed(f"key{number}") for number in range(20))


def test_the_setting_turns_scripts_off(new_cluster):
    cluster = new_cluster(**SMALL, scripts="off").up()
    requests = [["EVAL", "return 1", 0], ["EVAL_RO", "return 1", 0], ["EVALSHA", "0" * 40, 0],
                ["SCRIPT", "LOAD", "return 1"]]

    def refusals(server):
        with Wire(server.resp_port) as wire:
            return sum(b"scripts are turned off" in repr(reply).encode()
                       for reply in wire.pipeline(requests))

    assert [refusals(server) for server in cluster.processes()] == [4] * 4
    cluster.kvctl("config", "set", "scripts", "maybe", status=2)
    for value, count in (("on", 0), ("off", 4)):
        cluster.kvctl("config", "set", "scripts", value)
        wait_until(lambda: {refusals(server) for server in cluster.processes()} == {count}, value)
