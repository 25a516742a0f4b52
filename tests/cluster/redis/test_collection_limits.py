"""Collections against requests that ask for too much, and what their removal gives back."""
import pytest

from harness import Cluster, wait_until
from harness.data import total
from harness.monitoring import metrics
from resp_tools import Wire

MIB = 2**20
# With this much memory, a reply and a step have lower limits, which are quicker to reach.
MAX_MEMORY_MIB = 256
MAKERS = {"hash": lambda key, items: ["HSET", key, *(word for each in items for word in (each, 1))],
          "list": lambda key, items: ["RPUSH", key, *items],
          "set": lambda key, items: ["SADD", key, *items],
          "zset": lambda key, items: ["ZADD", key, *(word for each in items for word in (1, each))],
          "stream": lambda key, items: ["XADD", key, "*", *items, *items]}


@pytest.fixture(scope="module")
def lone():
    with Cluster(servers=1, data_shards=1, parity_shards=0, partitions=4, eviction="noeviction",
                 failure_timeout="10s",
                 server_flags={"wal": "off", "max_memory": f"{MAX_MEMORY_MIB}MiB"}) as made:
        yield made.up()


@pytest.fixture(params=["master", "cacheserver"])
def wire(request, lone):
    with Wire((lone.master if request.param == "master" else lone["s1"]).resp_port) as made:
        assert made("FLUSHALL") == b"OK"
        yield made
    assert max(each.peak_rss_bytes() for each in lone.processes()) < MAX_MEMORY_MIB * MIB


def fill(wire, kind, key, count, item_bytes=100):
    for start in range(0, count, 1000):
        items = [b"%d" % number + bytes(item_bytes) for number in range(start, count)[:1000]]
        assert wire.pipeline([MAKERS[kind](key, items)])[0][0] != b"-"


def test_a_wrong_type_is_refused_and_changes_nothing(wire):
    for kind in MAKERS:
        fill(wire, kind, "{t}" + kind, 100)
    wire("WATCH", *("{t}" + kind for kind in MAKERS))
    for kind in MAKERS:
        key = "{t}" + kind
        requests = [["GET", key], ["APPEND", key, 1], ["INCR", key], ["SETBIT", key, 0, 1],
                    ["SET", key, 1, "GET"], ["GETDEL", key], ["PFADD", key, 1],
                    *(make(key, [1]) for other, make in MAKERS.items() if other != kind)]
        if kind != "list":
            requests.append(["LMOVE", "{t}list", key, "LEFT", "LEFT"])
        if kind != "set":
            requests.append(["SMOVE", "{t}set", key, b"0" + bytes(100)])
        assert {reply[:9] for _, reply in wire.pipeline(requests)} == {b"WRONGTYPE"}
    assert wire.pipeline([["MULTI"], ["EXEC"]])[1] == (b"*", [])


@pytest.mark.parametrize("count", [-2**62 + 1, -10**9, -2 * 10**6])
def test_a_count_that_would_make_a_huge_reply_is_refused(wire, count):
    for kind, name, option in (("set", "SRANDMEMBER", []), ("hash", "HRANDFIELD", ["WITHVALUES"]),
                               ("zset", "ZRANDMEMBER", ["WITHSCORES"])):
        fill(wire, kind, kind, 3, item_bytes=1000)
        assert wire(name, kind, count, *option).startswith(b"ERR the reply would pass the limit")
        replies = wire.pipeline([["MULTI"], [name, kind, count], ["DEL", kind], ["EXEC"]])
        assert replies[-1][1].startswith(b"ERR the reply would pass the limit")
        assert wire("EXISTS", kind) == 1


def test_a_pop_whose_reply_would_be_too_large_takes_nothing(wire):
    for _ in range(80):
        wire("RPUSH", "list", bytes(MIB))
    for request in (["LPOP", "list", 80], ["LRANGE", "list", 0, -1]):
        assert wire(*request).startswith(b"ERR the reply would pass the limit")
    assert wire("LLEN", "list") == 80


def test_a_step_past_its_limit_changes_nothing(wire):
    fill(wire, "set", "{t}set", 72_000, item_bytes=1000)
    wire("SET", "{t}target", "old")
    for request in (["COPY", "{t}set", "{t}target", "REPLACE"],
                    ["SUNIONSTORE", "{t}target", "{t}set"],
                    ["ZUNIONSTORE", "{t}target", 1, "{t}set"],
                    ["SORT", "{t}set", "ALPHA", "STORE", "{t}target"],
                    ["SINTERCARD", 2000, *["{t}set"] * 2000]):
        error = wire(*request)
        assert b"more than the limit of" in error and b"nothing of it was applied" in error
    assert [wire("GET", "{t}target"), wire("SCARD", "{t}set")] == [b"old", 72_000]
    assert wire("RENAME", "{t}set", "{t}target") == b"OK"
    assert wire("SCARD", "{t}target") == 72_000


@pytest.mark.parametrize("kind", MAKERS)
def test_a_change_to_any_page_ends_a_watch_and_so_does_expiry(wire, kind):
    fill(wire, kind, "key", 1000)
    assert wire.pipeline([["WATCH", "key"], MAKERS[kind]("key", ["new"]), ["MULTI"], ["EXEC"]]
                         )[-1] == (b"*", None)
    assert wire.pipeline([["PEXPIRE", "key", 10**8], MAKERS[kind]("key", ["newer"]),
                          ["TTL", "key"]])[-1][1] > 0
    _, _, (_, was_there) = wire.pipeline([["PEXPIRE", "key", 100], ["WATCH", "key"],
                                          ["EXISTS", "key"]])
    wait_until(lambda: wire("EXISTS", "key") == 0, "the key to expire")
    assert wire.pipeline([["MULTI"], ["EXEC"]])[-1] == (b"*", None) or not was_there
    wire(*MAKERS[kind]("key", ["only"]))
    length = {"hash": "HLEN", "list": "LLEN", "set": "SCARD", "zset": "ZCARD", "stream": "XLEN"}
    assert [wire(length[kind], "key"), wire("TTL", "key")] == [1, -1]


@pytest.mark.parametrize("removal", [["DEL"], ["PEXPIRE", 1], ["SET", "small"]], ids=str)
def test_the_memory_of_a_removed_collection_comes_back(shared_cluster, removal):
    def held_bytes():
        return sum(value for series, value in metrics(*shared_cluster.servers).items()
                   if series.startswith("thermos_memory_bytes") and "index" not in series)

    with Wire(shared_cluster.master.resp_port) as wire:
        for kind in MAKERS:
            fill(wire, kind, kind, 20_000, item_bytes=200)
        assert total(shared_cluster.wait_for(settled=True, keys=5), "raw_bytes") > 20 * MIB
        assert held_bytes() > 16 * MIB
        for kind in MAKERS:
            assert wire(removal[0], kind, *removal[1:]) in (1, b"OK")
        wait_until(lambda: held_bytes() < 4 * MIB, lambda: f"less than {held_bytes()} bytes")
        wire("FLUSHALL")
