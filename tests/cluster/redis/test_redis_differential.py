"""The same random requests go to Thermos and to a real Redis, and the replies must be the same.

THERMOS_SEED and THERMOS_PIPELINES choose another run, or a longer one. With THERMOS_DIFFERENCES, a
run starts afresh after a difference, until it has found so many.
"""
import collections
import os
import re

import pytest

from comparison import Pair, word_of
from families.chooser import Chooser
from harness import Router
from request_maker import FILLS, RequestMaker
from resp_tools import Wire, plain
from script_maker import ScriptMaker
from sides import SEED, cool, hot_keys, set_heat, sides_of

PIPELINES = int(os.environ.get("THERMOS_PIPELINES", 400))
DIFFERENCES = int(os.environ.get("THERMOS_DIFFERENCES", 1))
# The elements of a collection that is packed, that fills a few pages, and that has three levels.
SIZES = {"packed": 12, "paged": 90, "deep": 1500}
ROUNDS = 2

# Their replies describe the server or the connection. Other tests have them.
NOT_COMPARED = {"asking", "client", "cluster", "command", "config", "hello", "info", "quit",
                "readonly", "readwrite", "reset", "time", "wait"}
# Redis lacks it.
NOT_COMPARED |= {"assert"}
# They describe the server. test_redis_diagnostics.py compares their counts and errors.
NOT_COMPARED |= {"latency", "memory", "monitor", "slowlog"}
# They have no one reply. test_pubsub_differential.py compares them.
NOT_COMPARED |= {kind + verb for kind in ("", "p", "s") for verb in ("subscribe", "unsubscribe")}
NEVER_QUEUED = {"multi", "exec", "discard", "watch"}
# Redis has no password, no policy that counts uses, and no script running.
ALWAYS_FAIL = {"auth", "object|freq", "script|kill"}


def run(pair, maker, pipelines, differences):
    for _ in range(pipelines):
        try:
            pair.check(maker.pipeline())
        except AssertionError as difference:
            differences.append(str(difference))
            assert len(differences) < DIFFERENCES, "\n\n".join(differences)
            pair.check([["FLUSHALL"], ["CLIENT", "SETNAME", ""], *maker.fill()])


def compare(sides, protocol, heat, size, slips=True, kind=RequestMaker):
    chooser = Chooser(f"{SEED} {protocol} {heat} {size} {sides.spread}", sides.tags, SIZES[size],
                      sides.spread, sides.databases, slips)
    maker, differences = kind(chooser), []
    largest = [chooser.keys_of(sides.tags[0], pool)[0] for pool in FILLS]
    set_heat(sides.cluster, heat)
    with sides.pair(protocol) as pair:
        for _ in range(ROUNDS):
            pair.check(maker.fill())
            if heat == "cold":
                cool(sides.cluster, largest)
            else:
                assert hot_keys(sides.cluster, largest) == largest
            run(pair, maker, PIPELINES // ROUNDS // (4 if size == "deep" else 1), differences)
            assert not differences, "\n\n".join(differences)
            pair.check_contents(chooser.databases)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("heat", ["hot", "cold"])
def test_replies_are_those_of_redis(sides, protocol, heat, size):
    compare(sides, protocol, heat, size)


@pytest.mark.parametrize("protocol, heat", [(2, "hot"), (3, "cold")])
def test_replies_are_those_of_redis_in_a_cacheservers_databases(thermos, protocol, heat):
    with sides_of(thermos, "cacheserver", lone=True) as made:
        compare(made, protocol, heat, "paged", slips=False)


@pytest.mark.parametrize("protocol, heat, size", [(2, "cold", "paged"), (3, "hot", "packed")])
def test_replies_are_those_of_redis_among_scripts(lone_sides, protocol, heat, size):
    compare(lone_sides, protocol, heat, size, slips=lone_sides.spread, kind=ScriptMaker)


@pytest.mark.parametrize("size", ["packed", "paged"])
def test_a_backups_replies_are_those_of_redis(thermos, size):
    set_heat(thermos, "hot")
    with sides_of(thermos, "cacheserver", lone=True) as made, made.pair() as pair:
        reads = {entry[0].decode().upper() for row in pair.ours.ask("COMMAND")
                 for entry in (row, *row[9]) if b"readonly" in entry[2]}
        reads -= {"SORT_RO"}  # Redis's may fail without the write that its family sends first.
        tag = made.tags[0]
        maker = RequestMaker(Chooser(SEED, [tag], SIZES[size], False, False, slips=False))
        with Wire(thermos[Router(thermos).backups(tag)[0]].resp_port) as backup:
            backup("READONLY")
            beside = Pair(backup, pair.theirs)
            pair.check(maker.fill())
            for _ in range(10):
                pair.check([each for _ in range(100) for each in maker.command()])
                assert pair.ours("WAIT", 2, 0) == 2
                beside.slack_ms = max(beside.slack_ms, pair.slack_ms)
                requests = [each for _ in range(300) for each in maker.command()
                            if reads & {word_of(each[0]), "|".join(map(word_of, each[:2]))}]
                # A key that a backup lacks may be cold, so it passes such a read on.
                answered = [each for each, reply in zip(requests, backup.pipeline(requests))
                            if reply[0] != b"-" or not reply[1].startswith(b"MOVED")]
                assert len(answered) > len(requests) / 4
                beside.check(answered)


def options_by_command(wire):
    """The words in capitals in each command's syntax, as Thermos itself lists them."""
    found = {}

    def add(docs):
        for name, fields in zip(docs[::2], docs[1::2]):
            fields = dict(zip(fields[::2], fields[1::2]))
            if b"subcommands" in fields:
                add(fields[b"subcommands"])
            elif name.decode().split("|")[0] not in NOT_COMPARED and not name.endswith(b"|help"):
                syntax = fields[b"arguments"][0][1].decode() if b"arguments" in fields else ""
                found[name.decode()] = set(re.findall(r"\b[A-Z]+\b", syntax))

    add(wire.ask("COMMAND", "DOCS"))
    return found


def test_replies_are_compared_for_every_command_and_option(thermos):
    """Each must have succeeded in Redis, alone and in a transaction."""
    seen = collections.defaultdict(set)

    def note(request, in_transaction):
        words = [word_of(word) for word in request if isinstance(word, str)]
        for name in (words[0], "|".join(words[:2])):
            seen[name.lower(), in_transaction].update(words, [""])

    def missing(prefixes=""):
        return [(name, in_transaction, lacking) for name, options in wanted.items()
                if name.startswith(prefixes)
                for in_transaction in (False, True)[:1 if name in NEVER_QUEUED else 2]
                if name not in ALWAYS_FAIL
                and (lacking := (options | {""}) - seen[name, in_transaction])]

    with sides_of(thermos, "master") as made, made.pair(succeeded=note) as pair:
        wanted = options_by_command(pair.ours)
        differences = []
        for kind, prefixes in ((ScriptMaker, ("eval", "script", "pub", "spub")),
                               (RequestMaker, "")):
            maker = kind(Chooser(SEED, made.tags, 12, True, True))
            for _ in range(200):
                pair.check([["FLUSHALL"], *maker.fill()])
                run(pair, maker, 40, differences)
                if not missing(prefixes):
                    break
        assert not differences, "\n\n".join(differences)
        assert not missing()


def test_command_finds_the_keys_that_redis_finds(sides):
    """Only of requests that Redis would run, since the keys of any other make no difference."""
    requests = []
    with sides.pair(succeeded=lambda request, _: requests.append(request)) as pair:
        maker = ScriptMaker(Chooser(SEED, sides.tags, 12, sides.spread, sides.databases))
        pair.check([*maker.fill(), *(each for _ in range(3000) for each in maker.command())])
        # Redis finds no key in a PFMERGE without sources.
        questions = [["COMMAND", "GETKEYS", *request] for request in requests
                     if request[0] != "PFMERGE" or len(request) > 2]
        replies = [map(plain, wire.pipeline(questions)) for wire in (pair.ours, pair.theirs)]
        assert not {question[2]: (question, ours, theirs)
                    for question, ours, theirs in zip(questions, *replies)
                    if sorted(ours) != sorted(theirs)}
