"""Blocked clients are served as Redis serves them. Each story runs on both, and must end alike."""
import time

import pytest

from harness import Router, kv
from resp_tools import Wire
from waiting import Waiters, reply_to


def oldest_first(waiters, key, other):
    wires = [waiters.block(*request) for request in (
        ["BLPOP", key, 0], ["BRPOP", other, key, 0], ["BLMPOP", 0, 1, key, "LEFT", "COUNT", 2],
        ["BLPOP", key, key, 0], ["BLPOP", key, 0])]
    return waiters.control.pipeline([["RPUSH", key, *"abcde"], ["LLEN", key], ["RPUSH", key, "f"],
                                     ["EXISTS", key]]), wires


def a_client_that_comes_back_goes_last(waiters, key, _other):
    first = waiters.block("BLPOP", key, 0, after=[["BLPOP", key, 0]])
    second = waiters.block("BLPOP", key, 0)
    waiters.control("RPUSH", key, "a")
    served = first.read()
    waiters.await_count(2)
    return [served, waiters.control("RPUSH", key, "b", "c")], [first, second]


def sorted_sets(waiters, key, other):
    wires = [waiters.block(*request) for request in (
        ["BZPOPMAX", other, key, 0], ["BZMPOP", 0, 2, other, key, "MIN", "COUNT", 2],
        ["BZPOPMIN", key, 0])]
    return waiters.control.pipeline([["ZADD", key, 1, "a", 2, "b", 3.5, "c", 4, "d", "inf", "e"],
                                     ["ZRANGE", key, 0, -1]]), wires


def after_a_whole_transaction(waiters, key, other):
    wire = waiters.block("BLPOP", key, 0)
    return waiters.control.pipeline([
        ["MULTI"], ["RPUSH", key, "gone"], ["DEL", key], ["EXEC"],
        ["MULTI"], ["RPUSH", key, "a"], ["LPUSH", key, "b"], ["LLEN", key], ["SET", other, 1],
        ["BLPOP", key + b"absent", 0], ["EXEC"], ["LRANGE", key, 0, -1]]), [wire]


def not_by_another_type_or_database(waiters, key, _other):
    wire = waiters.block("BLPOP", key, 0)
    return waiters.control.pipeline([
        ["SET", key, 1], ["DEL", key], ["ZADD", key, 1, "a"], ["FLUSHDB"], ["SELECT", 1],
        ["RPUSH", key, "elsewhere"], ["SELECT", 0], ["RPUSH", key, "a"], ["EXISTS", key]]), [wire]


def by_commands_that_make_the_key(waiters, key, other):
    replies = []
    for making in (["RENAME", other, key], ["RENAMENX", other, key], ["COPY", other, key],
                   ["LMOVE", other, key, "LEFT", "LEFT"], ["SORT", other, "STORE", key]):
        waiters.control.pipeline([["DEL", key, other], ["RPUSH", other, *range(1000, 0, -1)]])
        wire = waiters.block("BLPOP", key, 0)
        replies += [*waiters.control.pipeline([making, ["LLEN", key]]), wire.read()]
    waiters.control.pipeline([["DEL", key, other], ["ZADD", other, 1, "a"]])
    wire = waiters.block("BZPOPMIN", key, 0)
    return [*replies, waiters.control("ZUNIONSTORE", key, 1, other)], [wire]


def by_a_move_from_another_database(waiters, key, other):
    wires = [waiters.block("BLPOP", each, 0, before=[["SELECT", 3]]) for each in (key, other)]
    return waiters.control.pipeline([["RPUSH", key, "a", "b"], ["COPY", key, other, "DB", 3],
                                     ["MOVE", key, 3], ["SELECT", 3], ["LLEN", key]]), wires


def in_a_chain(waiters, key, other):
    last = key + b"last"
    wires = [waiters.block(*request) for request in (
        ["BLPOP", last, 0], ["BRPOPLPUSH", other, last, 0],
        ["BLMOVE", key, other, "LEFT", "RIGHT", 0], ["BLMOVE", key, key, "LEFT", "RIGHT", 0])]
    waiters.control("RPUSH", key, "a", "b", "c")
    replies = [wire.read() for wire in wires]
    return [*replies, waiters.control("LRANGE", key, 0, -1),
            waiters.control("EXISTS", other, last)], []


def past_a_target_of_the_wrong_type(waiters, key, other):
    wires = [waiters.block("BRPOPLPUSH", key, other, 0), waiters.block("BLPOP", key, 0)]
    waiters.control.pipeline([["SET", other, 1], ["RPUSH", key, "a"]])
    return [*(wire.read() for wire in wires), waiters.control("LLEN", key)], []


def all_readers_of_a_stream(waiters, key, other):
    waiters.control("XADD", key, 1, "f", "old")
    wires = [waiters.block("XREAD", *words) for words in (
        ["BLOCK", 0, "STREAMS", key, "$"], ["BLOCK", 0, "STREAMS", other, key, 0, 1],
        ["COUNT", 1, "BLOCK", 0, "STREAMS", key, "$"], ["BLOCK", 0, "STREAMS", key, 3])]
    waiters.control.pipeline([["MULTI"], *(["XADD", key, id, "f", id] for id in (2, 3)), ["EXEC"]])
    replies = [wire.read() for wire in wires[:3]]
    return [*replies, waiters.control("XADD", key, 4, "f", 4)], wires[3:]


def one_consumer_of_each_group(waiters, key, _other):
    waiters.control.pipeline([["XGROUP", "CREATE", key, name, "$", "MKSTREAM"] for name in "gh"])
    wires = [waiters.block("XREADGROUP", "GROUP", *words, "BLOCK", 0, "STREAMS", key, ">")
             for words in (["g", "first"], ["g", "second", "NOACK"], ["h", "third", "COUNT", 1])]
    return waiters.control.pipeline([["XADD", key, 1, "f", 1], ["XADD", key, 2, "f", 2],
                                     ["XPENDING", key, "g"], ["XINFO", "GROUPS", key]]), wires


def a_group_that_changes_or_goes(waiters, key, other):
    replies = []
    for change in (["XGROUP", "DESTROY", key, "g"], ["DEL", key], ["SET", key, 1], ["FLUSHDB"],
                   ["RENAME", key, other], ["PEXPIRE", key, 1]):
        waiters.control.pipeline([["DEL", key], ["XGROUP", "CREATE", key, "g", "$", "MKSTREAM"]])
        wire = waiters.block("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", key, ">")
        replies += [change, waiters.control(*change), wire.read()]
    return replies, []


def the_rest_of_the_pipeline_waits(waiters, key, other):
    wire = waiters.block("BLPOP", key, 0, after=[["SET", other, 1], ["PING"]])
    replies = [waiters.control("GET", other), waiters.control("RPUSH", key, "a")]
    return replies, [wire] * 3


def not_a_client_that_has_hung_up(waiters, key, _other):
    gone, wire = waiters.block("BLPOP", key, 0), waiters.block("BLPOP", key, 0)
    gone.__exit__()
    waiters.await_count(1)
    return waiters.control.pipeline([["RPUSH", key, "a", "b"], ["LRANGE", key, 0, -1]]), [wire]


def a_pop_ends_a_watch(waiters, key, other):
    watcher = waiters.connect()
    watcher("WATCH", other)
    wire = waiters.block("BRPOPLPUSH", key, other, 0)
    waiters.control("RPUSH", key, "a")
    return [wire.read(), *watcher.pipeline([["MULTI"], ["EXEC"]])], []


STORIES = [oldest_first, a_client_that_comes_back_goes_last, sorted_sets, after_a_whole_transaction,
           not_by_another_type_or_database, by_commands_that_make_the_key,
           by_a_move_from_another_database, in_a_chain, past_a_target_of_the_wrong_type,
           all_readers_of_a_stream, one_consumer_of_each_group, a_group_that_changes_or_goes,
           the_rest_of_the_pipeline_waits, not_a_client_that_has_hung_up, a_pop_ends_a_watch]


def two_keys(sides):
    """On a master they lie in different partitions."""
    return b"{%s}key" % sides.tags[0], b"{%s}other" % sides.tags[1 if sides.spread else 0]


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("story", STORIES, ids=lambda story: story.__name__)
def test_blocked_clients_are_served(lone_sides, story, protocol):
    """A story returns its replies, and the connections whose next reply is still to be read."""
    endings = []
    with lone_sides.pair():
        for port in (lone_sides.our_port, lone_sides.their_port):
            with Waiters(port, protocol) as waiters:
                replies, wires = story(waiters, *two_keys(lone_sides))
                endings.append([*replies, *(wire.read() for wire in wires)])
                waiters.await_count(0)
    assert endings[0] == endings[1]


def test_a_timeout_ends_the_wait_no_sooner_and_takes_nothing_later(lone_sides):
    key, other = two_keys(lone_sides)
    with lone_sides.pair(), Waiters(lone_sides.our_port) as waiters:
        patient = waiters.block("BLPOP", key, 3600)
        for request in (["BLPOP", other, key, 0.1], ["BLMOVE", key, other, "LEFT", "LEFT", 0.1],
                        ["XREAD", "BLOCK", 100, "STREAMS", other, "$"]):
            started = time.monotonic()
            assert waiters.control(*request) is None
            assert time.monotonic() - started >= 0.1
        assert waiters.control.pipeline([["RPUSH", key, "a", "b"], ["LLEN", key]])[1] == (b":", 1)
        assert reply_to(patient) == [key, b"a"]


def test_the_clients_of_both_ports_wait_in_one_line(thermos, lone_sides):
    key = two_keys(lone_sides)[0]
    primary = thermos[Router(thermos).primary(key)]
    with lone_sides.pair(), Waiters(thermos.master.resp_port) as far, \
            Waiters(primary.resp_port) as near:
        wires = []
        for each in (far, near) * 3:
            wires.append(each.block("BLPOP", key, 0))
            time.sleep(0.001)  # Two servers compare their clients' ages in whole milliseconds.
        with Wire(lone_sides.our_port) as wire:
            wire("RPUSH", key, *range(6))
        assert [reply_to(wire)[1] for wire in wires] == [b"%d" % each for each in range(6)]


def test_execute_does_not_wait(thermos):
    request = kv.ExecuteRequest(commands=[{"words": [b"BLPOP", b"absent", b"0"]}])
    for server in (thermos.master, thermos[Router(thermos).primary(b"absent")]):
        assert server.kv().Execute(request, timeout=60).replies[0].nil
