"""Strings and their bits. Those of the pool "long" lie on both sides of being paged."""
from .chooser import INT64_MAX, INTEGERS, MIXED

# A string is paged past the first length once it is edited, and past the second in any case.
EDITED_BYTES = 8 * 1024
STORED_BYTES = 64 * 1024
LENGTHS = [100, EDITED_BYTES - 1, EDITED_BYTES + 1, STORED_BYTES, STORED_BYTES + 1, 100_000]


def _long_value(c):
    return c.random.randbytes(c.pick(*LENGTHS))


def fill(c, key, _count):
    return [["SET", key, _long_value(c)]]


def _expiries(c):
    return [["EX", c.time(1, False)], ["px", c.time(1000, False)],
            ["EXAT", c.time(1, True)], ["PXAT", c.time(1000, True)]]


def requests(c):
    pick, integer = c.pick, c.integer
    is_long = c.chance(0.25)

    def key():
        return c.own_key("long" if is_long else MIXED)

    def keys():
        return [key() for _ in range(1 + c.below(4))]

    def value():
        return _long_value(c) if is_long and c.chance(0.4) else c.value()

    def place():
        return pick(1, -1) * (pick(4096, *LENGTHS) - c.below(3)) if is_long else integer()

    return pick(
        lambda: ["SET", key(), value()],
        lambda: ["SET", key(), value(), *c.some(
            ["NX"], ["XX"], ["get"], ["KEEPTTL"], ["PERSIST"], *_expiries(c))],
        lambda: ["GETEX", key(), *c.some(["PERSIST"], ["KEEPTTL"], ["EXAT", 1], *_expiries(c))],
        lambda: [pick("GET", "get", "GETDEL", "STRLEN"), key()],
        lambda: [pick("SETNX", "GETSET", "APPEND", "APPEND"), key(), value()],
        lambda: ["SETEX", key(), c.time(1, False), value()],
        lambda: ["PSETEX", key(), c.time(1000, False), value()],
        lambda: ["MGET", *keys()],
        lambda: [pick("MSET", "MSETNX"), *(word for each in keys() for word in (each, value()))],
        lambda: [pick("GETRANGE", "GETRANGE", "SUBSTR"), key(), place(), place()],
        lambda: ["SETRANGE", key(), place() if is_long else pick(
            0, 1, 3, 2000, -1, 2**26, INT64_MAX // 2, b"x"), value()],
        lambda: [pick("INCR", "DECR"), key()],
        lambda: [pick("INCRBY", "DECRBY"), key(), integer()],
        lambda: ["INCRBYFLOAT", key(), c.value()],
        *[lambda: _on_bits(c, is_long, key, keys, place)] * 4,
        lambda: ["LCS", c.key(), c.key(), *c.some(
            ["LEN"], ["IDX"], ["idx", "WITHMATCHLEN"], ["MINMATCHLEN", pick(-1, 2, 4, "x")])],
    )()


def _on_bits(c, is_long, key, keys, place):
    pick = c.pick
    offset = pick(0, 1, 7, 8, 13, 63, 64, 1001, 20_000, -1, 2**32, b"x", b"#1")
    if is_long:
        offset = 8 * pick(4096, *LENGTHS) - c.below(20)

    def index():
        return pick(c.below(40) - 20, c.below(40) - 20, pick(70, 200, 1000, -1000), place())

    def field():
        kind = pick("u1", "u4", "i5", "u8", "i8", "i33", "u63", "i64", "i64",
                    pick("u64", "i0", "I8", ""))
        # With the extremes, Redis's own check of a narrower field overflows.
        operand = c.integer() if kind == "i64" else pick(*INTEGERS[:10], 2**40, "x")
        return [kind, pick(0, 3, 8, 100, "#0", "#3", offset, offset), operand]

    def bounded(words):
        # A value that only a failed operation has lengthened ends no watch in Redis.
        return ["INCRBY", *words[:2], 0, "OVERFLOW", pick("WRAP", "sat", "FAIL", "x"),
                pick("SET", "INCRBY"), *words, "OVERFLOW", "WRAP"]

    unit = pick([], [], ["BIT"], ["bit"], ["BYTE"], ["word"])
    return pick(
        lambda: ["SETBIT", key(), offset, pick(0, 1, 1, 1, 2, "x")],
        lambda: ["GETBIT", key(), offset],
        lambda: ["BITCOUNT", key(), *c.maybe(index(), index(), *unit)],
        lambda: ["BITPOS", key(), pick(0, 0, 1, 1, 2),
                 *pick([], [index()], [index(), index(), *unit])],
        lambda: ["BITOP", pick("AND", "or", "XOR", "NOT", "NAND"), key(), *keys()],
        lambda: [pick("BITFIELD", "BITFIELD", "BITFIELD_RO"), key(), *c.some(
            ["GET", *field()[:2]], ["SET", *field()], ["incrby", *field()], bounded(field()))])()
