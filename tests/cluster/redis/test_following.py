"""kvctl import --from --follow."""
import contextlib
import itertools
import os
import pathlib
import re
import signal
import threading

import pytest

from encodings_data import (assert_equal_data, comparable, every_encoding, fill_encodings,
                            source_redis)
from families.chooser import Chooser
from harness import Router, slot_of, wait_until
from harness.data import assert_same
from harness.every_type import contents
from harness.following import Follower
from request_maker import RequestMaker
from resp_tools import Wire
from script_maker import ScriptMaker
from sides import SEED

PAIRS = [(f"{{{n}}}left", f"{{{n}}}right") for n in range(20)]
BACKLOG = ("--repl-backlog-size", "64mb")


@pytest.fixture
def target(shared_cluster):
    with Wire(shared_cluster.master.resp_port) as wire:
        assert wire("FLUSHALL") == b"OK"
        yield wire


class Counting(contextlib.AbstractContextManager):
    """Writes what shows if it is applied twice or never, to whichever of `ports` takes it."""

    def __init__(self, *ports):
        self.count = 0
        self._ports = ports
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def await_more(self, count=200):
        wanted = self.count + count
        wait_until(lambda: self.count >= wanted, "the writer")

    def _run(self):
        wires = {}
        for left, right in itertools.cycle(PAIRS):
            for port in self._ports:
                try:
                    wire = wires.get(port) or wires.setdefault(port, Wire(port))
                    replies = wire.pipeline([["MULTI"], ["INCR", left], ["INCR", right],
                                             ["RPUSH", f"{left}:log", self.count], ["EXEC"]])
                    self.count += replies[-1][0] == b"*"
                except (OSError, EOFError):
                    wires.pop(port, None)
            if self._stop.wait(0.0005):
                return


def switch(follower, cluster, ports, databases=range(16)):
    """Ends the following, and compares. Redis 7.0 tells replicas nothing of a group's count."""
    follower.await_safe()
    log = follower.stop()
    assert "Send the writers to Thermos" in log
    assert_equal_data(cluster.master.resp_port, ports, databases, counters=False)
    return log


def await_replica(port):
    with Wire(port) as wire:
        wait_until(lambda: b"link_status:up" in wire("INFO", "replication"), "a replica")


@pytest.mark.parametrize("diskless", ["yes", "no"])
def test_follows_every_command_as_a_replica_does(shared_cluster, target, diskless):
    """No replica hears of a repeated delivery, or of a consumer that has claimed nothing."""
    chooser = Chooser(SEED, [b"a", b"b"], 100, spread=True, databases=True, slips=False)
    flags = ["--repl-diskless-sync", diskless, "--proto-max-bulk-len", "64mb"]
    with source_redis(*flags) as source, Wire(source.ports[0]) as wire:
        fill_encodings(source.ports[0], 3, large=30_000 if diskless == "yes" else 10)
        wire.pipeline(RequestMaker(chooser).fill())
        with (source_redis("--replicaof", "127.0.0.1", source.ports[0]) as replica,
              Follower(shared_cluster, source.ports[0]) as follower):
            await_replica(replica.ports[0])
            with Counting(source.ports[0]):
                follower.await_note("Caught up")
                fill_encodings(source.ports[0], 4, large=2000)
                for maker in [RequestMaker(chooser)] * 400 + [ScriptMaker(chooser)] * 60:
                    for request in maker.pipeline():
                        # Redis 8 takes that index for 0.
                        if not {"LSET", str(-2**63)} <= set(map(str, request)):
                            wire(*request)
            assert wire.pipeline([["INCR", "mark"], ["WAIT", 2, 0]])[1] == (b":", 2)
            assert switch(follower, shared_cluster, replica.ports).count("Copied") == 1
        for database in (3, 4):
            assert_same(*(comparable(port, [database], counters=False)
                          for port in (shared_cluster.master.resp_port, source.ports[0])))


def test_a_transaction_arrives_whole_and_is_acknowledged(shared_cluster, target):
    with source_redis() as source, Follower(shared_cluster, source.ports[0]) as follower:
        follower.await_safe()
        with Wire(source.ports[0]) as wire:
            for number in range(1, 30):
                wire.send(["MULTI"], *(["INCR", key] for key in "abcdefgh"), ["EXEC"],
                          ["WAIT", 1, 0])
                while (values := set(target.ask("MGET", *"abcdefgh"))) != {b"%d" % number}:
                    assert len(values) == 1
                assert [wire.read() for _ in range(11)][-1] == (b":", 1)
        follower.await_note("No longer safe to switch")
        assert " behind, " in follower.stop(how=signal.SIGTERM)


def test_a_key_expires_only_when_the_source_says_so(shared_cluster, target):
    with source_redis(*BACKLOG) as source, Wire(source.ports[0]) as wire:
        with Follower(shared_cluster, source.ports[0]) as follower:
            follower.await_safe()
            wire.pipeline([["HSET", "session", "a", 1], ["PEXPIRE", "session", 6000],
                           ["SET", "short", 1, "PX", 6000], ["WAIT", 1, 0]])
            follower.pause()
            assert wire.pipeline([["HSET", "session", "b", 2], ["EXPIRE", "session", 5000]]) == [
                (b":", 1)] * 2
            wait_until(lambda: not wire("EXISTS", "short"), "the key to expire")
            follower.resume()
            wire("WAIT", 1, 0)
            switch(follower, shared_cluster, source.ports)
    assert target("HLEN", "session") == 2


def test_goes_on_after_broken_connections_and_kills(new_cluster):
    cluster = new_cluster(partitions=12).up()
    with source_redis(*BACKLOG) as source, Wire(source.ports[0]) as wire:
        with Counting(source.ports[0]) as writer:
            with Follower(cluster, source.ports[0]) as first:
                first.await_note("Caught up")
                for times in range(1, 4):
                    writer.await_more()
                    assert wire("CLIENT", "KILL", "TYPE", "replica") == 1
                    first.await_note("Going on with", times)
                for _ in range(2):  # The server that coordinates its transactions.
                    writer.await_more()
                    with Wire(cluster.master.resp_port) as ours:
                        ours("SELECT", 15)
                        key, = ours.ask("SMEMBERS", "kvctl-following:all:shards")
                    cluster[Router(cluster).primary(key)].kill()
                    assert wire.pipeline([["INCR", "mark"], ["WAIT", 1, 0]])[1] == (b":", 1)
            with Follower(cluster, source.ports[0]) as second:
                second.await_note("Caught up")
                with Follower(cluster, source.ports[0]) as third:
                    assert "taken the copy over" in second.await_exit(3)
                    writer.await_more()
                    writer.__exit__()
                    switch(third, cluster, source.ports)
        assert b"sync_full:1\r\n" in wire("INFO", "stats")


@contextlib.contextmanager
def stuck_snapshot(source, wire):
    """Gives a function that waits for the snapshot to begin. It is broken off at the end."""
    def await_child():
        return int(wait_until(lambda: re.search(r"started by pid (\d+)", source.processes[0].log()),
                              "a snapshot")[1])

    wire("CONFIG", "SET", "rdb-key-save-delay", 10**8)
    try:
        yield await_child
    finally:
        child, pid = await_child(), source.processes[0].pid
        wire("CONFIG", "SET", "rdb-key-save-delay", 0)
        # Valkey ends it by itself once its replica has gone.
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            if f"PPid:\t{pid}\n" in pathlib.Path(f"/proc/{child}/status").read_text():
                os.kill(child, signal.SIGKILL)


def test_copies_again_when_the_source_cannot_go_on(shared_cluster, target):
    with source_redis("--repl-backlog-size", "16kb") as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["SET", f"key:{n}", os.urandom(300_000)] for n in range(10)])
        with contextlib.ExitStack() as stack:
            with stuck_snapshot(source, wire):
                follower = stack.enter_context(Follower(shared_cluster, source.ports[0]))
            follower.await_note("Trying again")
            follower.await_safe()
            follower.pause()
            wire.pipeline([["CLIENT", "KILL", "TYPE", "replica"], ["DEL", "key:1"],
                           ["INCR", "count"], *(["SET", "large", bytes(10**5)] for _ in range(20))])
            follower.resume()
            follower.await_note("Copied", 2)
            wire("SWAPDB", 0, 5)
            follower.await_note("Copied", 3)
            wire.pipeline([["SET", "a", 1], ["FLUSHDB"], ["SET", "b", 1], ["WAIT", 1, 0]])
            assert target.ask("KEYS", "*") == [b"b"]
            wire.pipeline([["MULTI"], ["FLUSHALL"], ["INCR", "after"], ["EXEC"], ["WAIT", 1, 0]])
            assert switch(follower, shared_cluster, source.ports).count("Copied") == 3


def test_goes_on_with_a_promoted_replica(shared_cluster, target):
    with source_redis(*BACKLOG) as old, source_redis(
            *BACKLOG, "--replicaof", "127.0.0.1", old.ports[0]) as new, Wire(new.ports[0]) as wire:
        await_replica(new.ports[0])
        with Follower(shared_cluster, old.ports[0]) as follower:
            with Counting(old.ports[0], new.ports[0]) as writer:
                follower.await_note("Caught up")
                writer.await_more()
                old.processes[0].kill()
                wire("REPLICAOF", "NO", "ONE")
                follower.await_note(f"{new.ports[0]} has taken over")
                writer.await_more()
            assert wire.pipeline([["INCR", "mark"], ["WAIT", 1, 0]])[1] == (b":", 1)
            switch(follower, shared_cluster, new.ports)


def run_where_it_belongs(ports, commands):
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire(port)) for port in ports]
        for command in commands:
            assert any(wire.pipeline([command])[0][0] != b"-" for wire in wires), command[:3]


def test_a_promoted_replica_that_takes_writes_puts_the_copy_in_doubt(shared_cluster, target):
    with source_redis(*BACKLOG) as old, source_redis(*BACKLOG) as new, \
            Wire(old.ports[0]) as primary, Wire(new.ports[0]) as replica:
        assert replica("REPLICAOF", "127.0.0.1", old.ports[0]) == b"OK"
        wait_until(lambda: b"state=online" in primary("INFO", "replication"), "the replica")
        primary.pipeline([["SET", "copied", 1], ["WAIT", 1, 0]])
        with Follower(shared_cluster, old.ports[0]) as follower:
            follower.await_safe()
            replica.pipeline([["REPLICAOF", "NO", "ONE"], ["SET", "missed", 1]])
            assert "has been promoted" in follower.stop(status=3)
    assert [target("EXISTS", key) for key in ("copied", "missed")] == [1, 0]


def test_follows_a_cluster_through_a_failover_and_a_flush(shared_cluster, target):
    with source_redis(*BACKLOG, "--cluster-node-timeout", 60_000, nodes=3, replicas=1) as source:
        primaries = source.ports[:3]
        run_where_it_belongs(primaries, every_encoding(1200))
        with Follower(shared_cluster, primaries[1]) as follower:
            with Counting(*source.ports) as writer:
                follower.await_note("Caught up")
                source.processes[0].kill()
                primaries[0] = source.ports[3]
                with Wire(primaries[0]) as replica:
                    assert replica("CLUSTER", "FAILOVER", "TAKEOVER") == b"OK"
                follower.await_note(f"{primaries[0]} has taken over")
                with Wire(primaries[2]) as node:
                    node("FLUSHALL")
                follower.await_note("it has flushed its keys")
                writer.await_more()
            switch(follower, shared_cluster, primaries, [0])


def test_follows_a_slot_that_moves(shared_cluster, target):
    slot = slot_of(PAIRS[0][0].encode())
    with source_redis(*BACKLOG, nodes=3) as source, contextlib.ExitStack() as stack:
        nodes = [stack.enter_context(Wire(port)) for port in source.ports]
        giver, taker = slot * 3 // 16384, (slot * 3 // 16384 + 1) % 3
        names = [node("CLUSTER", "MYID") for node in nodes]
        follower = stack.enter_context(Follower(shared_cluster, source.ports[0]))
        with Counting(*source.ports) as writer:
            follower.await_note("Caught up")
            writer.await_more()
            nodes[taker]("CLUSTER", "SETSLOT", slot, "IMPORTING", names[giver])
            nodes[giver]("CLUSTER", "SETSLOT", slot, "MIGRATING", names[taker])
            keys = nodes[giver].ask("CLUSTER", "GETKEYSINSLOT", slot, 100)
            assert nodes[giver]("MIGRATE", "127.0.0.1", source.ports[taker], "", 0, 60_000,
                                "KEYS", *keys) == b"OK"
            follower.await_note("slots are moving")
            for node in (nodes[taker], *nodes):
                node("CLUSTER", "SETSLOT", slot, "NODE", names[taker])
            follower.await_note("Slots have moved")
            writer.await_more()
        log = switch(follower, shared_cluster, source.ports, [0])
    assert log.count(f"from 127.0.0.1:{source.ports[3 - giver - taker]}") == 1


def test_follows_one_database_beside_other_keys(shared_cluster, target):
    target("SET", "theirs", 1)
    with source_redis() as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["SET", "zero", 0], ["SELECT", 2], ["SET", "two", 2], ["SET", "leaves", 2]])
        with Follower(shared_cluster, source.ports[0]) as follower:
            assert "database 0 has keys" in follower.await_exit(3)
        with Follower(shared_cluster, source.ports[0], "--db=7", path="/2") as follower:
            follower.await_safe()
            wire.pipeline([["MOVE", "leaves", 1], ["COPY", "two", "twin", "DB", 2], ["SELECT", 0],
                           ["FLUSHDB"], ["SET", "other", 0], ["WAIT", 1, 0]])
            follower.stop()
        assert set(contents(shared_cluster.master.resp_port)) == {
            (0, b"theirs"), (7, b"two"), (7, b"twin")}
        with Follower(shared_cluster, source.ports[0], "--replace") as follower:
            assert "in place of 3" in switch(follower, shared_cluster, source.ports)


def test_a_killed_follower_can_be_finished_without_its_source(shared_cluster, target):
    with source_redis() as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["SET", f"key:{n}", n, "PXAT", 4 * 10**12 + n] for n in range(3000)])
        with Follower(shared_cluster, source.ports[0]) as follower:
            follower.await_safe()
    command = ["import", f"--from=redis://127.0.0.1:{source.ports[0]}", "--finish"]
    shared_cluster.kvctl(*command)
    assert target.pipeline([["PEXPIRETIME", f"key:{n}"] for n in range(3000)]) == [
        (b":", 4 * 10**12 + n) for n in range(3000)]
    assert b"no unfinished" in shared_cluster.kvctl(*command, status=3).stderr


def test_starting_the_expiries_spares_those_of_new_writers(shared_cluster, target):
    keys, later = [f"{{one}}{n}" for n in range(6000)], 5 * 10**12
    with source_redis() as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["SET", key, 1, "PXAT", 4 * 10**12] for key in keys])
        with Follower(shared_cluster, source.ports[0]) as follower:
            follower.await_safe()
            follower.signal(signal.SIGINT)
            for key in keys[::2]:
                target("PEXPIREAT", key, later)
            follower.await_exit(0)
    assert target.pipeline([["PEXPIRETIME", key] for key in keys]) == [
        (b":", later), (b":", 4 * 10**12)] * 3000


def test_a_follower_that_was_replaced_does_not_end_the_copy(shared_cluster, target):
    with source_redis() as source, Follower(shared_cluster, source.ports[0]) as first:
        first.await_safe()
        with Follower(shared_cluster, source.ports[0]) as second, Wire(source.ports[0]) as wire:
            second.await_safe()
            assert "taken the copy over" in first.stop(3)
            wire.pipeline([["SET", "key", 1, "EX", 5000]])
            switch(second, shared_cluster, source.ports)


def test_a_signal_says_when_the_copy_is_in_doubt(shared_cluster, target):
    with source_redis() as source, Wire(source.ports[0]) as wire:
        wire("SET", "key", 1)
        with (stuck_snapshot(source, wire) as await_snapshot,
              Follower(shared_cluster, source.ports[0]) as follower):
            await_snapshot()
            assert "before the copy was whole. Nothing was written" in follower.stop(3)
        assert not contents(shared_cluster.master.resp_port)
        with Follower(shared_cluster, source.ports[0]) as follower:
            follower.await_safe()
            source.processes[0].kill()
            follower.await_note("No longer safe")
            assert "may lack the last writes" in follower.stop(3)
    assert list(contents(shared_cluster.master.resp_port)) == [(0, b"key")]


def test_what_cannot_be_applied_stops_it_or_is_skipped(shared_cluster, target):
    long = "k" * 70_000
    with source_redis("--databases", 20) as source, Wire(source.ports[0]) as wire:
        wire.pipeline([["SADD", long, 1], ["SADD", "kept", 1]])
        url = f"--from=redis://127.0.0.1:{source.ports[0]}"
        assert b"Cannot copy the key 'kkk" in shared_cluster.kvctl(
            "import", url, "--follow", "--dry_run").stdout
        with Follower(shared_cluster, source.ports[0]) as follower:
            assert "--skip_unsupported. Nothing was written" in follower.await_exit(2)
        assert not contents(shared_cluster.master.resp_port)
        wire("DEL", long)
        with Follower(shared_cluster, source.ports[0]) as follower:
            follower.await_safe()
            wire.pipeline([["MULTI"], ["INCR", "count"], ["SETRANGE", "vast", 2**26, "x"],
                           ["EXEC"]])
            assert "the key 'vast' in database 0" in follower.await_exit(2)
            assert not target("EXISTS", "count")
        with Follower(shared_cluster, source.ports[0], "--skip_unsupported") as follower:
            follower.await_safe()
            wire.pipeline([["APPEND", "vast", "more"], ["SADD", long, 2],
                           ["SUNIONSTORE", "union", "kept", long], ["SELECT", 18],
                           ["SET", "far", 1], ["WAIT", 1, 0]])
            log = follower.stop()
    assert all(f"Skipping the key '{key}" in log for key in ("vast", "kkk", "union", "far"))
    assert set(contents(shared_cluster.master.resp_port)) == {(0, b"kept"), (0, b"count")}
    assert target("GET", "count") == b"1"


@pytest.mark.parametrize("flags", [["--rename-command", "PSYNC", ""],
                                   ["--user", "default", "on", "nopass", "~*", "+@all", "-psync"]])
def test_a_source_that_forbids_psync_is_told_apart(shared_cluster, target, flags):
    with source_redis(*flags) as source, Follower(shared_cluster, source.ports[0]) as follower:
        log = follower.await_exit(3)
    assert "forbids PSYNC" in log and "without --follow" in log
    assert not contents(shared_cluster.master.resp_port)
