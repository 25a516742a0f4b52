"""Streams and their consumer groups."""
from .chooser import YEAR_2100, Loose, member_at

UINT64_MAX = 2**64 - 1
BAD_IDS = ["x", "", "1-", "-1", "1-2-3", "1-x", 2**64, "1.5", "$", ">", "*", "-", "+", "(1", "1-*"]
# An entry has either been idle for far longer than this, or hardly at all.
LONG_MS = 10**9


def _group(c):
    return c.mostly("g", "h", "", "G" * 1100)


def _consumer(c):
    return c.mostly(c.pick("alice", "bob"), "", "C" * 1100)


def fill(c, key, count):
    return [*(["XADD", key, f"{1 + number // 2}-{number % 2}", "f", member_at(number)]
              for number in range(count)),
            ["XGROUP", "CREATE", key, "g", 0],
            *(["XREADGROUP", "GROUP", "g", name, "COUNT", 1 + count // 4, "STREAMS", key, ">"]
              for name in ("alice", "bob"))]


def _time(c):
    return c.below(c.pick(5, c.size // 4 + 2, c.size // 2 + 9))


def _id(c):
    return c.mostly(c.pick(_time(c), f"{_time(c)}-{c.below(3)}", f"{_time(c)}-{c.below(2)}"),
                    "0-0", f"9000-{UINT64_MAX}", f"{UINT64_MAX}-{UINT64_MAX}", c.pick(*BAD_IDS))


def _ids(c):
    start = _time(c)
    return c.pick([_id(c)], [_id(c), _id(c)], [f"{start + each // 2}-{each % 2}"
                                               for each in range(min(c.size // 3, 40))])


def _ends(c):
    start = _time(c)
    return [c.mostly(c.pick("", "", "(") + str(end), "-", "+")
            for end in c.pick([_id(c), _id(c)], [start, start + c.below(20)])]


def _threshold(c):
    return c.pick(["MAXLEN", c.mostly(c.size - c.below(min(c.size, 50)), 0, c.integer())],
                  ["MINID", c.mostly(c.below(6), _id(c))])


def _exact_trimming(c):
    name, threshold = _threshold(c)
    return [name, *c.maybe("="), threshold, *c.mostly([], ["LIMIT", c.count()], _threshold(c))]


def _entry(c):
    return [word for _ in range(c.pick(1, 1, 3)) for word in (c.pick("f", c.member()), c.member())]


def _add(c, key):
    time = c.pick(_time(c), c.size // 2 + c.below(9))
    wanted = c.pick(_id(c), f"{time}-*", f"{time}-*")
    return ["XADD", key, *c.some(["NOMKSTREAM"], _exact_trimming(c)),
            "1-*" if wanted == "*" else wanted, *_entry(c)]


def _add_at_the_end(c, key):
    """After an id in the future, the next does not depend on the clock."""
    return ["XADD", key, f"{YEAR_2100}000-*", *_entry(c)], ["XADD", key, "*", *_entry(c)]


def _trim_roughly(c, key):
    """An exact trim follows, since the two servers may stop at different entries."""
    name, threshold = _threshold(c)
    rough = [name, "~", threshold, *c.maybe("LIMIT", c.count())]
    return (c.pick(Loose(["XTRIM", key, *rough]), ["XADD", key, *rough, f"{c.size}-*", "f", "v"]),
            Loose(["XTRIM", key, name, threshold]), ["XLEN", key])


def _read(c):
    keys = c.keys("stream")[:c.pick(1, 1, 3)]
    options = [["COUNT", c.count()] if c.size > 100 or c.chance(0.5) else [],
               c.maybe("BLOCK", c.mostly(1, -1, "x", "0.5"))]
    group = ["GROUP", _group(c), _consumer(c)]
    if c.chance(0.3):
        return ["XREAD", *c.shuffled(*options, c.mostly([], group, ["NOACK"])), "STREAMS", *keys,
                *(c.mostly(_id(c), "$") for _ in keys)]
    return ["XREADGROUP", *c.shuffled(c.mostly(group, [], group), *options, c.maybe("NOACK")),
            "STREAMS", *keys, *(c.pick(">", ">", 0, _id(c)) for _ in keys)]


def _manage(c, key):
    group = [key, _group(c)]
    position = [c.pick("$", 0, _id(c))]
    read = c.maybe("ENTRIESREAD", c.mostly(c.below(c.size), -1, -2, "x"))
    return ["XGROUP", *c.pick(
        *[["CREATE", *group, *position, *c.shuffled(c.maybe("MKSTREAM"), read)]] * 3,
        ["SETID", *group, *position, *read], ["setid", *group, *position],
        c.pick(["DESTROY", *group], ["DELCONSUMER", *group, _consumer(c)], ["NOSUCH", *group]),
        ["CREATECONSUMER", *group, _consumer(c)])]


def requests(c):
    pick, key = c.pick, c.key("stream")

    def idle():
        return c.mostly(pick(0, 0, LONG_MS), -1, "x")

    return pick(
        *[lambda: _add(c, key)] * 3,
        lambda: c.mostly(_add(c, key), _add_at_the_end(c, key)),
        lambda: pick(["XTRIM", key, *_exact_trimming(c)], _trim_roughly(c, key)),
        lambda: pick(["XDEL", key, *_ids(c)], ["XLEN", key]),
        lambda: [*pick(["XRANGE", key, *_ends(c)], ["XREVRANGE", key, *_ends(c)[::-1]]),
                 *c.maybe("COUNT", c.count())],
        lambda: ["XSETID", key, pick(_id(c), c.size // 2 + c.below(9)), *c.some(
            ["ENTRIESADDED", c.mostly(c.below(2 * c.size), -1, "x")], ["MAXDELETEDID", _id(c)])],
        *[lambda: _read(c)] * 4,
        *[lambda: _manage(c, key)] * 3,
        lambda: ["XACK", key, _group(c), *_ids(c)],
        lambda: ["XPENDING", key, _group(c), *c.maybe(
            *c.maybe("IDLE", idle()), *pick(["-", "+"], _ends(c)), c.count(),
            *c.maybe(_consumer(c)))],
        lambda: ["XCLAIM", key, _group(c), _consumer(c), idle(), *_ids(c), *c.some(
            ["IDLE", c.mostly(2 * LONG_MS, -5, "x", 2**62)], ["FORCE"], ["JUSTID"],
            ["TIME", c.mostly(1000, -1, "x", YEAR_2100 * 1000)], ["RETRYCOUNT", c.count()],
            ["LASTID", _id(c)])],
        lambda: ["XAUTOCLAIM", key, _group(c), _consumer(c), idle(), pick(0, _ends(c)[0]),
                 *c.some(["COUNT", c.count()], ["JUSTID"])],
        *[lambda: ["XINFO", *pick(
            ["STREAM", key], ["STREAM", key, "FULL", *c.maybe("COUNT", c.count())],
            ["GROUPS", key], ["CONSUMERS", key, _group(c)])]] * 2,
    )()
