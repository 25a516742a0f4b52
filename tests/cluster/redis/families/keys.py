"""Commands on keys of any type, on databases, and on the connection."""
from .chooser import INT64_MAX, MIXED, PATTERNS, Loose

POOLS = ["long", "hash", "list", "set", "zset", "geo", "stream", *[MIXED] * 7]
TYPES = ["string", "hash", "list", "set", "ZSET", "stream", "nothing"]
# A string and a list, as Redis 7.0 dumps them.
PAYLOADS = [bytes.fromhex("0004746578740a007cf3266dcab5a531"),
            bytes.fromhex("1201020c0c00000002008178020701ff0a0055e90f8b3499fbe0")]


def _database(c):
    return c.mostly(c.pick(*c.databases), *([16, -1, "x", 2**40] if c.databases[1:] else ["x"]))


def requests(c):
    pick = c.pick
    pool = pick(*POOLS)
    # LCS takes long on long strings, so those stay in their pool.
    source, target = c.own_key(pool), c.own_key(pool) if pool == "long" else c.key(pool)
    condition = c.some(["NX"], ["xx"], ["GT"], ["LT"])
    return pick(
        lambda: [pick("TYPE", "PERSIST"), source],
        lambda: [pick("DEL", "UNLINK"), source, *c.keys()[1:]],
        lambda: [pick("EXISTS", "TOUCH"), *c.keys(pool)],
        lambda: [pick("RENAME", "RENAMENX"), source, target],
        lambda: ["COPY", source, target, *c.some(["REPLACE"], ["DB", _database(c)])],
        lambda: pick(Loose(["DUMP", source]), _restore(c)),
        lambda: ["MOVE", source, _database(c)] if c.databases[1:] else ["TYPE", source],
        lambda: [*pick(["EXPIRE", source, c.time(1, False)],
                       ["PEXPIRE", source, c.time(1000, False)]), *condition],
        lambda: [*pick(["EXPIREAT", source, c.time(1, True)],
                       ["PEXPIREAT", source, c.time(1000, True)]), *condition],
        lambda: [pick("TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME"), source],
        lambda: Loose(["OBJECT", pick("ENCODING", "REFCOUNT", "IDLETIME", "FREQ", "NO"), source]),
        lambda: pick(["SELECT", _database(c)], _without_keys(c), _without_keys(c)),
    )()


def _restore(c):
    absolute = c.chance(0.3)
    ttl = c.pick(0, c.time(1000, absolute))
    if ttl == INT64_MAX and not absolute:  # Redis lets that overflow, and Thermos refuses it.
        ttl = 0
    return [c.pick("RESTORE", "RESTORE-ASKING"), c.own_key(MIXED), ttl,
            c.pick(*PAYLOADS), *["ABSTTL"] * absolute, *c.some(
                ["REPLACE"], ["IDLETIME", c.mostly(5, -1, "x")], ["FREQ", c.mostly(5, 256)])]


def _without_keys(c):
    return c.pick(
        ["PING"], ["PING", c.value()], ["ECHO", c.value()], ["AUTH", "secret"],
        ["AUTH", c.pick("default", "nobody"), "secret"], ["CLIENT", "GETNAME"],
        ["CLIENT", "SETNAME", c.pick("name", "", "a b", "\n")], ["CLIENT", "NO\r\nSUCH"],
        ["CONFIG", "GET", c.pick("save", "appendonl?", "databases", "nothing")], ["UNWATCH"],
        ["HELLO", c.pick(1, 4, "x")], ["COMMAND", "GETKEYS", "MSET", "a", 1, "b", 2],
        ["COMMAND", "GETKEYS", c.pick("GET", "PING", "NOSUCH"), "a", "b"],
        ["NOSUCH", c.key(), c.value(), c.value()])


def sweep(c, may_flush):
    """A request on all keys."""
    if may_flush and c.chance(0.15):
        return [c.pick("FLUSHDB", "FLUSHALL"), *c.maybe(c.pick("ASYNC", "sync"))]
    return c.pick(
        ["DBSIZE"], ["KEYS", c.pick(*PATTERNS)], Loose(["RANDOMKEY"]), ["FLUSHDB", "nonsense"],
        *[["SCAN", c.mostly(0, "x"), "COUNT", 10_000, *c.some(
            ["MATCH", c.pick(*PATTERNS)], ["TYPE", c.pick(*TYPES)],
            c.mostly([], ["COUNT", c.pick(0, "x")]))]] * 2)
