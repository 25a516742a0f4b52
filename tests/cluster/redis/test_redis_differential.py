"""The same requests go to Thermos and to a real Redis, and the replies must be the same.

THERMOS_SEED and THERMOS_PIPELINES choose another run, or a longer one.
"""
import os
import random
import time

import pytest

from harness import Cluster, Router
from harness.data import total
from request_maker import YEAR_2100, RequestMaker
from resp_tools import RealRedis, Wire

SEED = os.environ.get("THERMOS_SEED", "1")
PIPELINES = int(os.environ.get("THERMOS_PIPELINES", 300))
FLAGS = ["--databases", 1, "--proto-max-bulk-len", "64mb"]


@pytest.fixture(scope="module")
def thermos():
    # With no share for hot keys, all but a few blocks of each partition are sealed. Like the
    # Redis that it is compared with, it has no disk log.
    with Cluster(partitions=6, hot_fraction=0, server_flags={"wal": "off"}) as made:
        yield made.up()


@pytest.fixture(scope="module", params=["master", "cacheserver"])
def sides(request, thermos):
    """The ports of Thermos and Redis, hash tags that both serve, and whether keys may be spread."""
    if request.param == "master":
        with RealRedis(*FLAGS) as redis:
            yield thermos.master.resp_port, redis.ports[0], [b"a", b"b", b"c"], True
    else:
        router = Router(thermos)
        tags = [router.key_on("s1", prefix) for prefix in (b"a", b"b", b"c")]
        with RealRedis(*FLAGS, nodes=1) as redis:
            yield thermos["s1"].resp_port, redis.ports[0], tags, False


def same(request, ours, theirs, slack_ms):
    """Equal, but for the order of listed keys and for the time between the two requests."""
    name = request[0].upper()
    if name in ("TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME") and ours[0] == theirs[0] == b":":
        unit = 1 if name[0] == "P" else 1000
        absolute = "EXPIRE" in name and theirs[1] * unit >= YEAR_2100 * 1000
        if theirs[1] > 0 and not absolute:
            return abs(ours[1] - theirs[1]) <= 1 + slack_ms / unit
    if name == "SCAN" and ours[0] == theirs[0] == b"*":
        return ours[1][0] == theirs[1][0] and same(["KEYS"], ours[1][1], theirs[1][1], 0)
    if name == "KEYS" and ours[0] == theirs[0] == b"*":
        return sorted(ours[1]) == sorted(theirs[1])
    return ours == theirs


class Pair:
    def __init__(self, ours, theirs):
        self._wires = ours, theirs
        self._longest_ms = 0

    def check(self, requests):
        started = time.monotonic()
        replies = [wire.pipeline(requests) for wire in self._wires]
        self._longest_ms = max(self._longest_ms, 1000 * (time.monotonic() - started))
        queued = []
        for index, (request, ours, theirs) in enumerate(zip(requests, *replies)):
            cases = [(request, ours, theirs)]
            if theirs == (b"+", b"QUEUED"):
                queued.append(request)
            elif request == ["EXEC"] and ours[0] == theirs[0] == b"*" and ours[1] and theirs[1]:
                cases = zip(queued[-len(theirs[1]):], ours[1], theirs[1], strict=True)
            for case in cases:
                assert same(*case, 2 * self._longest_ms), (
                    "{!r:.300}\nThermos: {!r:.300}\nRedis:   {!r:.300}\n".format(*case)
                    + f"after {requests[max(index - 8, 0):index]!r:.2000}")


@pytest.mark.parametrize("protocol", [2, 3])
@pytest.mark.parametrize("heat", ["hot", "cold"])
def test_replies_are_those_of_redis(thermos, sides, protocol, heat):
    our_port, their_port, tags, spread = sides
    seed = f"{SEED} {protocol} {heat}"
    names = [b"1", b"2", b"", b"\r\n\0"]
    if heat == "cold":
        names += [b"k%d" % number for number in range(400)]
    groups = [[b"{%s}%s" % (tag, name) for name in names] for tag in tags]
    keys = sum(groups, [])
    with Wire(thermos.master.resp_port) as master:
        assert master("FLUSHALL") == b"OK"
    with Wire(our_port) as ours, Wire(their_port) as theirs:
        pair = Pair(ours, theirs)
        for wire in (ours, theirs):
            assert wire("HELLO", protocol)[5] == (b":", protocol)
        pair.check([["FLUSHDB"], ["RANDOMKEY"]])
        if heat == "cold":
            source = random.Random(seed)
            pair.check([["SET", key, source.choice([source.randrange(100), source.randbytes(9000)]),
                         *source.choice([[], ["EXAT", YEAR_2100]])] for key in keys])
            thermos.wait_for(lambda status: total(status, "cold_bytes")
                             > 2 * total(status, "hot_bytes"), settled=True, keys=len(keys))
        maker = RequestMaker(seed, groups, spread)
        for _ in range(PIPELINES):
            pair.check(maker.pipeline())
        pair.check([[name, key] for key in keys for name in ("GET", "PEXPIRETIME")])


def test_hyperloglogs_count_as_those_of_redis_and_can_be_copied_both_ways(sides):
    tags = sides[2] if sides[3] else sides[2][:1] * 3
    first, second, both = (b"{%s}hll%d" % (tag, index) for index, tag in enumerate(tags))
    source = random.Random(SEED)
    with Wire(sides[0]) as ours, Wire(sides[1]) as theirs:
        pair = Pair(ours, theirs)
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
    first, second = (b"{%s}%d" % (sides[2][0], index) for index in range(2))
    source = random.Random(SEED)
    with Wire(sides[0]) as ours, Wire(sides[1]) as theirs:
        for _ in range(200):
            one, other = (bytes(source.choices(b"abc", k=source.randrange(30))) for _ in range(2))
            Pair(ours, theirs).check([["MSET", first, one, second, other], ["LCS", first, second],
                                      ["LCS", first, second, "IDX", "WITHMATCHLEN"]])


def test_command_describes_each_command_as_redis_does(sides):
    def essence(entry):
        name, arity, flags, *key_positions = entry[1][:6]
        return name, arity, key_positions, {flag for _, flag in flags[1]} & {
            b"write", b"readonly", b"denyoom", b"fast"}

    with Wire(sides[0]) as ours, Wire(sides[1]) as theirs:
        entries = ours("COMMAND")
        assert len(entries) == ours("COMMAND", "COUNT") == len(ours("COMMAND", "DOCS")) / 2
        for entry in entries:
            assert len(entry[1]) == 10
            assert essence(entry) == essence(theirs("COMMAND", "INFO", entry[1][0][1])[0])


def test_cluster_commands_and_malformed_input(sides):
    with Wire(sides[0]) as ours, Wire(sides[1]) as theirs:
        Pair(ours, theirs).check([
            ["READONLY"], ["READWRITE"], ["ASKING"], ["CLUSTER"], ["CLUSTER", "NOSUCH"],
            *(["CLUSTER", "KEYSLOT", key] for key in ("foo", "{a}b", "{}a", "a{", "")),
            *(["CLUSTER", "COUNTKEYSINSLOT", slot] for slot in (0, -1, 16384, "x")),
            ["HELLO", 2, "SETNAME"], ["HELLO", 3, "AUTH", "nobody", "x"], ["RESET"],
            ["CLIENT", "LIST", "TYPE", "x"], ["CLIENT", "LIST", "ID", "x"], ["CLIENT", "LIST", "x"],
            *([] if sides[3] else [["MGET", "a", "b"], ["WATCH", "a", "b"], ["COPY", "a", "b"]])])
    for garbage in (b"*x\r\n", b"*1\r\nGET\r\n", b"*1\r\n$-2\r\n", b'ECHO "a\r\n',
                    b"ECHO 'a b'\n\nECHO \"\\x41\\n\"\r\nQUIT\r\n"):
        answers = []
        for port in sides[:2]:
            with Wire(port) as wire:
                wire.socket.sendall(garbage)
                answers.append(b"".join(iter(lambda: wire.socket.recv(4096), b"")))
        assert answers[0] == answers[1]
