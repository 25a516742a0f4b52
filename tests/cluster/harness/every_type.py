"""Keys of every type, written and read back with Redis commands, on Thermos or on Redis."""
import contextlib

import redis

from .data import assert_same

# So many elements take several parts in an export and in a snapshot.
LARGE = 30_000


@contextlib.contextmanager
def connect(port, database=0):
    """A client whose replies are as RESP2 has them."""
    with redis.Redis("127.0.0.1", port, database, socket_timeout=60) as client:
        client.response_callbacks = {"SELECT": bool}
        yield client


def commands_for(name, count):
    """Commands that make the keys NAME:hash, NAME:list and so on, each with `count` elements."""
    for start in range(0, count, 1000):
        numbers = range(start, min(start + 1000, count))
        yield ["HSET", f"{name}:hash", *(word for n in numbers for word in (n, f"é{n}"))]
        yield ["RPUSH", f"{name}:list", *(n % 777 for n in numbers)]
        yield ["SADD", f"{name}:set", *(b"\xff%d" % n for n in numbers)]
        yield ["ZADD", f"{name}:zset", *(word for n in numbers for word in (-n / 7, f"m{n}"))]
    yield ["ZADD", f"{name}:zset", "inf", "top", "-inf", "", 1e300, "far"]
    stream, entries = f"{name}:stream", max(count // 4, 6)
    for number in range(1, entries + 1):
        yield ["XADD", stream, f"{number}-1", "n", number, "n", "again"]
    yield ["XGROUP", "CREATE", stream, "busy", 0]
    yield ["XGROUP", "CREATE", stream, b"\xfeidle", "$"]
    yield ["XGROUP", "CREATECONSUMER", stream, "busy", "without work"]
    yield ["XREADGROUP", "GROUP", "busy", "ada", "COUNT", entries - 2, "STREAMS", stream, ">"]
    yield ["XACK", stream, "busy", "1-1"]
    yield ["XCLAIM", stream, "busy", "bob", 0, "2-1", "IDLE", 10**7, "RETRYCOUNT", 5]
    yield ["XDEL", stream, "3-1", f"{entries}-1"]
    yield ["PEXPIREAT", f"{name}:list", 7 * 10**12]


def fill(port, database=0, large=LARGE):
    """Writes small and large collections, an empty stream and a string: 12 keys."""
    with connect(port, database) as client:
        pipeline = client.pipeline(transaction=False)
        for command in [*commands_for("small", 3), *commands_for("large", large),
                        ["XGROUP", "CREATE", "empty", "waiting", 0, "MKSTREAM"],
                        ["SET", "string", database]]:
            pipeline.execute_command(*command)
        pipeline.execute()


def _fields(words, *names):
    found = dict(zip(words[::2], words[1::2]))
    return [found.get(name.encode()) for name in names]


def _stream(call, key, counters):
    state = _fields(call("XINFO", "STREAM", key), "last-generated-id",
                    *["max-deleted-entry-id", "entries-added"] * counters)
    groups = []
    for info in call("XINFO", "GROUPS", key):
        name, *progress = _fields(info, "name", "last-delivered-id", *["entries-read"] * counters)
        consumers = [_fields(each, "name", "pending")
                     for each in call("XINFO", "CONSUMERS", key, name)]
        pending = [(entry, consumer, idle_ms // 10**6, count) for entry, consumer, idle_ms, count
                   in call("XPENDING", key, name, "-", "+", 10**9)]
        groups.append((name, progress, consumers, pending))
    return state, call("XRANGE", key, "-", "+"), groups


def contents(port, databases=range(16), counters=True):
    """By database and key: the type, whether it expires, and the value.

    Without `counters`, it leaves out what Redis 6.2 does not keep for a stream.
    """
    found = {}
    for database in databases:
        with connect(port, database) as client:
            call = client.execute_command
            for key in call("KEYS", "*"):
                kind = call("TYPE", key)
                if kind == b"stream":
                    value = _stream(call, key, counters)
                elif kind == b"zset":
                    words = call("ZRANGE", key, 0, -1, "WITHSCORES")
                    value = words[::2], [float(score) for score in words[1::2]]
                elif kind == b"hash":
                    words = call("HGETALL", key)
                    value = dict(zip(words[::2], words[1::2]))
                elif kind == b"set":
                    value = set(call("SMEMBERS", key))
                else:
                    value = call("LRANGE", key, 0, -1) if kind == b"list" else call("GET", key)
                found[database, key] = kind, call("PTTL", key) > 0, value
    return found


def assert_same_contents(port, expected_port, **options):
    assert_same(contents(port, **options), contents(expected_port, **options))
