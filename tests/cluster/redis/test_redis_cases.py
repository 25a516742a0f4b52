"""Comparisons with a real Redis that random requests would not make, or not surely."""
import collections
import random
import time

import pytest

from comparison import read_whole
from families.chooser import YEAR_2100, member_at
from resp_tools import Wire
from sides import SEED, cool, hot_keys, set_heat

PAGE_BYTES = 2048
# A root of half a page has no more children, so a tree with more leaves has three levels.
MOST_CHILDREN_OF_ROOT = 51

# How to add the element of a number to each type, and to remove it.
CHANGES = {
    b"hash": (lambda key, number: ["HSET", key, member_at(number), number],
              lambda key, number: ["HDEL", key, member_at(number)]),
    b"list": (lambda key, number: [("LPUSH", "RPUSH")[number % 2], key, member_at(number)],
              lambda key, number: ["LREM", key, 1, member_at(number)]),
    b"set": (lambda key, number: ["SADD", key, member_at(number)],
             lambda key, number: ["SREM", key, member_at(number)]),
    b"zset": (lambda key, number: ["ZADD", key, number % 7, member_at(number)],
              lambda key, number: ["ZREM", key, member_at(number)]),
    b"stream": (lambda key, number: ["XADD", key, number + 1, "f", member_at(number)],
                lambda key, number: ["XDEL", key, number + 1])}


def is_paged(wire, key, kind):
    """None for a list or a set, whose encoding does not tell. They have the same tree."""
    if kind == b"stream":
        return wire.ask("XINFO", "STREAM", key)[3] > 0
    return wire("OBJECT", "ENCODING", key) != b"listpack" if kind in (b"hash", b"zset") else None


@pytest.mark.parametrize("heat", ["hot", "cold"])
def test_collections_grow_to_three_levels_and_are_packed_again(sides, heat):
    keys = {kind: b"{%s}%s" % (sides.tags[0], kind) for kind in CHANGES}
    sizes = [1, 5, 25, 40, 50, 100, 400, 1500]
    numbers = list(range(sizes[-1]))
    assert sum(len(member_at(each)) for each in numbers if len(member_at(each)) < 200) > (
        MOST_CHILDREN_OF_ROOT * PAGE_BYTES)
    paged = collections.defaultdict(list)
    set_heat(sides.cluster, heat)

    def change(which, changed):
        pair.check([CHANGES[kind][which](key, each) for kind, key in keys.items()
                    for each in changed])
        if heat == "cold":
            cool(sides.cluster, keys.values())
        pair.check([read_whole(key, kind) for kind, key in keys.items()])
        for kind, key in keys.items():
            paged[kind].append(is_paged(pair.ours, key, kind))

    with sides.pair() as pair:
        for smaller, larger in zip([0, *sizes], sizes):
            change(0, numbers[smaller:larger])
        numbers[1:] = random.Random(SEED).sample(numbers[1:], len(numbers) - 1)
        for smaller, larger in reversed(list(zip(sizes, sizes[1:]))):
            change(1, numbers[smaller:larger])
        for kind in (b"hash", b"zset", b"stream"):
            assert [paged[kind][index] for index in (0, len(sizes) - 1, -1)] == [False, True, False]
        # What is written turns hot again.
        set_heat(sides.cluster, "hot")
        pair.check([CHANGES[kind][0](key, 9000) for kind, key in keys.items()])
        assert hot_keys(sides.cluster, keys.values()) == list(keys.values())


@pytest.mark.parametrize("size", [10, 1500])
def test_a_scan_gives_each_element_that_stays_while_others_come_and_go(sides, size):
    source = random.Random(SEED)
    with sides.pair() as pair:
        for kind, name, words in ((b"hash", "HSCAN", 2), (b"set", "SSCAN", 1),
                                  (b"zset", "ZSCAN", 2)):
            key, (add, remove) = b"{%s}%s" % (sides.tags[0], kind), CHANGES[kind]
            pair.check([add(key, number) for number in range(size)])
            cursor, found, passing = 0, [], []
            for page in range(10_000):
                cursor, items = pair.ours.ask(name, key, cursor, "COUNT", 30)
                found += zip(*[iter(items)] * words)
                if cursor == b"0":
                    break
                leaving, passing = passing, source.sample(range(size, 9000), 100)
                pair.ours.pipeline([*(remove(key, each) for each in leaving),
                                    *(add(key, each) for each in passing)])
            assert (page > 10) == (size > 10)
            items = pair.theirs.ask(name, key, 0, "COUNT", 10**6)[1]
            wanted = set(zip(*[iter(items)] * words))
            assert sorted(each for each in found if each in wanted) == sorted(wanted)


@pytest.mark.parametrize("size", [10, 200])
def test_random_elements_are_elements_and_each_can_come(sides, size):
    members = sorted(map(member_at, range(size)))
    with sides.pair() as pair:
        ask = pair.ours.ask
        for kind, name, option, lookup in ((b"hash", "HRANDFIELD", "WITHVALUES", "HMGET"),
                                           (b"zset", "ZRANDMEMBER", "WITHSCORES", "ZMSCORE"),
                                           (b"set", "SRANDMEMBER", None, None)):
            key = b"{%s}%s" % (sides.tags[0], kind)
            pair.check([CHANGES[kind][0](key, number) for number in range(size)])
            assert ask(name, key) in members
            assert sorted(set(ask(name, key, -40 * size))) == members
            assert sorted(ask(name, key, size + 1)) == members
            assert len(set(ask(name, key, size - 1)) & set(members)) == size - 1
            if option:
                drawn = ask(name, key, -size, option)
                assert pair.theirs.ask(lookup, key, *drawn[::2]) == drawn[1::2]
        for count in (1, 3, size // 2):
            assert pair.theirs("SREM", key, *ask("SPOP", key, count)) == count
            assert pair.theirs("SREM", key, ask("SPOP", key)) == 1
            pair.check([["SMEMBERS", key]])
            pair.check([["SADD", key, *members]])


def test_a_small_set_of_integers_comes_in_order(sides):
    key = b"{%s}" % sides.tags[0]
    with sides.pair() as pair:
        pair.check([["SADD", key, *random.Random(SEED).sample(range(-10**9, 10**9), 512)]])
        for request in (["SMEMBERS", key], ["SINTER", key, key], ["SUNION", key, key]):
            assert pair.ours(*request) == pair.theirs(*request)


def test_a_stream_takes_ids_from_the_clock_and_is_trimmed_in_runs(sides):
    key = b"{%s}" % sides.tags[0]
    with sides.pair() as pair:
        before = time.time() * 1000
        ids = [tuple(map(int, text.split(b"-")))
               for _, text in pair.ours.pipeline([["XADD", key, "*", "f", "v"]] * 100)]
        assert ids == sorted(set(ids)) and before - 1 <= ids[0][0] <= time.time() * 1000
        pair.ours("DEL", key)
        pair.check([["XADD", key, "MAXLEN", "~", 700, number, "f", "v"]
                    for number in range(1, 1000)])
        pair.check([["XLEN", key], ["XTRIM", key, "MAXLEN", "~", 0, "LIMIT", 150],
                    ["XTRIM", key, "MINID", "~", 555], ["XTRIM", key, "MAXLEN", "~", 450],
                    ["XTRIM", key, "MAXLEN", "~", 0], ["XLEN", key]])


def test_hyperloglogs_count_as_those_of_redis_and_can_be_copied_both_ways(sides):
    tags = [*sides.tags, b"c"] if sides.spread else sides.tags[:1] * 3
    first, second, both = (b"{%s}hll%d" % (tag, index) for index, tag in enumerate(tags))
    source = random.Random(SEED)
    with sides.pair() as pair:
        ours, theirs = pair.ours, pair.theirs
        pair.check([["DEL", first, second, both], ["PFCOUNT", first], ["PFMERGE", both],
                    ["PFADD", first], ["PFADD", first], ["EXPIREAT", first, YEAR_2100]])
        for count in [1] * 50 + [100] * 30 + [20_000] * 5:  # From sparse to dense.
            elements = [source.randbytes(source.randrange(20)) for _ in range(count)]
            pair.check([["PFADD", first, *elements], ["PFADD", first, elements[0]],
                        ["PFADD", second, elements[-1], source.random()], ["PFCOUNT", first],
                        ["PFCOUNT", first, second], ["PFMERGE", both, second, first, both],
                        ["PFCOUNT", both], ["EXPIRETIME", first]])
            values = [wire("GET", both) for wire in (ours, theirs)]
            for wire, value in zip((theirs, ours), values):
                wire("SET", both, value)
            pair.check([["PFCOUNT", both]])
        assert values[0][16:] == values[1][16:] and len(values[0]) == 16 + 12_288
        sparse = b"HYLL\1" + bytes(10) + b"\x80"
        for value in (b"", b"text" * 9, values[0][:-1], b"HYLL\2" + values[0][5:], sparse,
                      sparse + b"\x7f\xfe", sparse + b"\x7f\xff\x83", sparse + b"\x7f\xff" * 9):
            pair.check([["SET", second, value], ["PFCOUNT", second], ["PFMERGE", first, second]])
        pair.check([["DEL", first, second, both]])


def test_lcs_chooses_as_redis_does(sides):
    first, second = (b"{%s}%d" % (sides.tags[0], index) for index in range(2))
    source = random.Random(SEED)
    with sides.pair() as pair:
        for _ in range(200):
            one, other = (bytes(source.choices(b"abc", k=source.randrange(30))) for _ in range(2))
            pair.check([["MSET", first, one, second, other], ["LCS", first, second],
                        ["LCS", first, second, "IDX", "WITHMATCHLEN"]])


def test_command_describes_each_command_as_redis_does(sides):
    def essence(entry):
        name, arity, flags, *key_positions = entry[1][:6]
        return name, arity, key_positions, {flag for _, flag in flags[1]} & {
            b"write", b"readonly", b"denyoom", b"fast", b"blocking", b"movablekeys"}

    with sides.pair() as pair:
        ours, theirs = pair.ours, pair.theirs
        entries = ours("COMMAND")
        assert len(entries) == ours("COMMAND", "COUNT") == len(ours("COMMAND", "DOCS")) / 2
        entries += [each for _, entry in entries for each in entry[9][1]
                    if entry[0][1] in (b"object", b"xgroup", b"xinfo")]
        assert {len(entry[1]) for entry in entries} == {10}
        entries = [entry for entry in entries if entry[1][0][1] != b"assert"]  # Thermos's own.
        assert [essence(entry) for entry in entries] == [
            essence(theirs("COMMAND", "INFO", entry[1][0][1])[0]) for entry in entries]


def test_no_command_on_a_type_is_missing(sides):
    with sides.pair() as pair:
        known = {entry[0] for entry in pair.ours.ask("COMMAND")}
        for category in ("string", "bitmap", "hyperloglog", "hash", "list", "set", "sortedset",
                         "geo", "stream", "blocking"):
            names = pair.theirs.ask("COMMAND", "LIST", "FILTERBY", "ACLCAT", category)
            # The two that are left out serve Redis's own tests.
            assert {name.split(b"|")[0] for name in names} - known <= {b"pfdebug", b"pfselftest"}


def test_cluster_commands_and_malformed_input(sides):
    with sides.pair() as pair:
        pair.check([
            ["READONLY"], ["READWRITE"], ["ASKING"], ["CLUSTER"], ["CLUSTER", "NOSUCH"],
            *(["CLUSTER", "KEYSLOT", key] for key in ("foo", "{a}b", "{}a", "a{", "")),
            *(["CLUSTER", "COUNTKEYSINSLOT", slot] for slot in (0, -1, 16384, "x")),
            ["HELLO", 2, "SETNAME"], ["HELLO", 3, "AUTH", "nobody", "x"], ["RESET"],
            ["CLIENT", "LIST", "TYPE", "x"], ["CLIENT", "LIST", "ID", "x"], ["CLIENT", "LIST", "x"],
            *([] if sides.spread else [[name, "a", "b"] for name in ("MGET", "WATCH", "COPY")])])
    for garbage in (b"*x\r\n", b"*1\r\nGET\r\n", b"*1\r\n$-2\r\n", b'ECHO "a\r\n',
                    b"ECHO 'a b'\n\nECHO \"\\x41\\n\"\r\nQUIT\r\n"):
        answers = []
        for port in (sides.our_port, sides.their_port):
            with Wire(port) as wire:
                wire.socket.sendall(garbage)
                answers.append(b"".join(iter(lambda: wire.socket.recv(4096), b"")))
        assert answers[0] == answers[1]
