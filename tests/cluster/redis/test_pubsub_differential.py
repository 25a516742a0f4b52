"""Subscribers get the same confirmations, messages and keyspace events as from a real Redis."""
import collections
import contextlib
import random

import pytest

from comparison import word_of
from families.chooser import Chooser
from resp_tools import Wire, plain
from script_maker import ScriptMaker
from sides import SEED

END = b"the end"
PUBLISHING = "return redis.call(ARGV[1], KEYS[1], ARGV[2])"


def until_end(wire, *requests):
    """All that comes up to the reply to a PING after the requests."""
    wire.send(*requests, ["PING", END])
    replies = [wire.read()]
    while plain(replies[-1]) not in (END, [b"pong", END]):
        replies.append(wire.read())
    return replies


def in_any_order(confirmations):
    """Redis leaves topics in the order of its hash table, while the counts fall."""
    rows = [content for _, content in confirmations[:-1]]
    return sorted(row[:2] for row in rows), [row[2] for row in rows], confirmations[-1]


@contextlib.contextmanager
def listeners(sides, protocol):
    with Wire(sides.our_port) as ours, Wire(sides.their_port) as theirs:
        for wire in (ours, theirs):
            wire("HELLO", protocol)
        yield ours, theirs
        for wire in (ours, theirs):
            until_end(wire, ["UNSUBSCRIBE"], ["PUNSUBSCRIBE"], ["SUNSUBSCRIBE"])


@pytest.mark.parametrize("protocol", [2, 3])
def test_confirmations_and_the_subscribed_context(sides, protocol):
    pick = random.Random(SEED).choice
    names = [b"{%s}%s" % (sides.tags[0], name) for name in (b"", b"a", b"*", b"\r\n\0")]
    others = [["PING"], ["PING", "a", "b"], ["GET", names[0]], ["GET"], ["NOSUCH"], ["ECHO", "a"],
              ["CLIENT", "GETNAME"], ["EVAL", "return 1", 0], ["SELECT", 0], ["EXEC"]]
    with sides.pair(), listeners(sides, protocol) as wires:
        for _ in range(500):
            name = pick(["", "P", "S"]) + pick(["SUBSCRIBE", "UNSUBSCRIBE", "UNSUBSCRIBE"])
            request = [name, *(pick(names) for _ in range(pick([0, 1, 1, 3])))]
            requests = pick([*[[request]] * 10, *[[pick(others)]] * 5, [request, pick(others)],
                             [["RESET"], ["GET", names[0]], ["CLIENT", "GETNAME"]]])
            leaves_all = requests[0] == [name] and "UN" in name
            ours, theirs = (until_end(wire, *requests[:1 if leaves_all else 3]) for wire in wires)
            if leaves_all:
                ours, theirs = in_any_order(ours), in_any_order(theirs)
            assert ours == theirs, requests
            if requests[0] == ["RESET"]:
                for wire in wires:
                    wire("HELLO", protocol)


@pytest.mark.parametrize("protocol", [2, 3])
def test_messages_and_counts(lone_sides, protocol):
    a, b, unheard = (b"{%s}%s" % (lone_sides.tags[0], name) for name in (b"a", b"b", b"-"))
    with (lone_sides.pair(protocol) as pair, listeners(lone_sides, protocol) as first,
          listeners(lone_sides, protocol) as second):
        for wire in first:
            until_end(wire, ["SUBSCRIBE", a, b], ["PSUBSCRIBE", "*[ab]"], ["SSUBSCRIBE", a])
        for wire in second:
            until_end(wire, ["SUBSCRIBE", a], ["PSUBSCRIBE", "*[ab]", "other"])
        for channel in (a, b, unheard):
            for name in ("PUBLISH", "SPUBLISH"):
                pair.check([
                    [name, channel, ""], [name, channel, b"\r\n\0" * 50_000],
                    ["MULTI"], [name, channel, "queued"], ["INCR", channel], [name, channel, 2],
                    ["EXEC"], ["MULTI"], [name, channel, "discarded"], ["DISCARD"],
                    ["WATCH", a], ["INCR", a], ["MULTI"], [name, channel, "watched"], ["EXEC"],
                    ["EVAL", PUBLISHING, 1, channel, name, "scripted"],
                    ["EVAL", PUBLISHING[7:] + " error('late')", 1, channel, name, "failed"]])
        pair.check([["PUBSUB", *words] for words in [
            ["CHANNELS", "*a"], ["CHANNELS", "none"], ["CHANNELS", "a", "b"], ["NUMPAT"],
            ["NUMSUB"], ["NUMSUB", a, b, unheard, a], ["SHARDCHANNELS"], ["SHARDNUMSUB", a, b],
            ["NUMPAT", 1], ["NO"], []]])
        assert sorted(pair.ours.ask("PUBSUB", "CHANNELS")) == [a, b]
        pair.check([["PUBLISH", a, END]])
        for wires in (first, second):
            heard = [[], []]
            for wire, messages in zip(wires, heard):
                while not messages or plain(messages[-1]) != [b"pmessage", b"*[ab]", a, END]:
                    messages.append(wire.read())
            assert heard[0] == heard[1]


def test_the_setting_for_events(sides):
    with sides.pair() as pair:
        for letters in ("KEA", "Ex", "g$lshzxetdKE", "Km", "nE", "AKEm", "K", "x", "?", ""):
            pair.check([["CONFIG", "SET", "notify-keyspace-events", letters]])
            pair.check([["CONFIG", "GET", "notify-keyspace-events"]])


def events_of_steps(wire, marks, steps):
    """For each step, the events of each key. A step ends with a write to each of the `marks`."""
    found = [collections.defaultdict(list) for _ in range(steps)]
    passed = dict.fromkeys(marks, 0)
    while min(passed.values()) < steps:
        _, _, channel, payload = plain(wire.read())
        prefix, _, rest = channel.partition(b":")
        key, event = (rest, payload) if prefix.startswith(b"__keyspace") else (payload, rest)
        if key not in marks:
            mark, = (each for each in marks if each.startswith(key[:key.index(b"}") + 1]))
            found[passed[mark]][key].append(prefix + b" " + event)
        elif prefix.startswith(b"__keyevent") and event == b"set":
            passed[key] += 1
    return found


@pytest.mark.parametrize("protocol, size, letters", [(2, 12, "KEA"), (3, 90, "E$lzn")])
def test_keyspace_events(lone_sides, protocol, size, letters):
    sides, differences = lone_sides, {}
    chooser = Chooser(f"{SEED} {size}", sides.tags, size, sides.spread, True, slips=False)
    maker, marks = ScriptMaker(chooser), [b"{%s}mark" % tag for tag in sides.tags]
    # A step across partitions may be answered before all of them have applied it. DBSIZE waits.
    ending = [*[["DBSIZE"]] * sides.spread, *(["SET", mark, 1] for mark in marks)]
    with sides.pair(protocol) as pair, listeners(sides, protocol) as wires:
        pair.check([["CONFIG", "SET", "notify-keyspace-events", letters]])
        for wire in wires:
            until_end(wire, ["PSUBSCRIBE", "__key*"])
        try:
            for turn in range(24):
                steps = [maker.command() for _ in range(80)] if turn % 6 else [maker.fill()]
                pair.check([each for step in steps for each in (*step, *ending)])
                heard = [events_of_steps(wire, marks, len(steps)) for wire in wires]
                for step, ours, theirs in zip(steps, *heard):
                    request = getattr(step[-1], "inner", step[-1])
                    for key in {*ours, *theirs}:
                        if ours[key] != theirs[key]:
                            differences[word_of(request[0]), len(ours[key]), len(theirs[key])] = (
                                f"{request!r:.130} {key}\n  Thermos: {ours[key]!r:.200}\n"
                                f"  Redis:   {theirs[key]!r:.200}")
        finally:
            pair.check([["CONFIG", "SET", "notify-keyspace-events", ""]])
    assert not differences, "\n".join(differences[each] for each in sorted(differences))
