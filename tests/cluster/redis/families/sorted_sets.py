"""Sorted sets. Ranges of names are defined only among equal scores, as in the pool "lex"."""
from .chooser import FLOATS, INT64_MAX, Loose, member_at


def _score(c):
    return c.mostly(c.pick(c.below(c.size) - 4, c.below(c.size) / 3, 1), "inf", "-inf", "+inf",
                    "-0", "1e308", INT64_MAX, c.pick(*FLOATS), c.integer())


def fill(c, key, count):
    return [["ZADD", key, *(word for number in range(count)
                            for word in (c.below(c.size) / 2, member_at(number)))]]


def fill_lex(c, key, count):
    return [["ZADD", key, *(word for number in c.random.sample(range(c.size), count)
                            for word in (0, member_at(number)))]]


def _scores(c):
    low = c.below(c.size) // 2
    ends = c.pick([_score(c), _score(c)], *[[low, low + c.below(10)]] * 3)
    return [c.pick(b"", b"", b"(") + (end if isinstance(end, bytes) else str(end).encode())
            for end in c.mostly(ends, ["-inf", "+inf"])]


def _names(c):
    low = c.member()
    ends = c.pick(sorted([low, c.member()]), *[[low[:3], low[:3] + b"\xff"]] * 2, [low, low])
    return [c.mostly(c.pick(b"[", b"(") + end, "-", "+", "-", "+", "a", "", "+a") for end in ends]


def _limit(c):
    return c.maybe("LIMIT", c.count(), c.count())


def _range(c, ends, by):
    """The words of ZRANGE after the key."""
    reverse = c.maybe("REV")
    limit = _limit(c) if by or c.chance(0.1) else []
    return [*ends[::-1 if reverse and by else 1], *c.shuffled(by, reverse, limit)]


def _add(c, key):
    options = c.some(["NX"], ["XX"], ["gt"], ["LT"], ["CH"], ["CH"], ["INCR"])
    members = c.mostly([c.member()], c.members()) if "INCR" in options else c.members()
    return ["ZADD", key, *options, *(word for member in members for word in (
        _score(c) if len(members) < 6 else c.below(c.size), member))]


def _combine(c, key):
    keys = [c.key(c.pick("zset", "zset", "set")) for _ in range(c.pick(1, 2, 2, 3))]
    name = c.pick("ZINTER", "ZUNION", "ZDIFF")
    weights = [c.mostly(c.pick(1, 2, -1, 0.1), 0, "inf", "-inf", "x") for _ in keys]
    options = c.some(["WEIGHTS", *weights],
                     ["AGGREGATE", c.mostly(c.pick("SUM", "min", "MAX"), "AVG")])
    if name == "ZDIFF":
        options = c.mostly([], options)
    return c.pick([name, *c.counted(keys), *options, *c.maybe("WITHSCORES")],
                  [name + "STORE", key, *c.counted(keys), *options, *c.mostly([], ["WITHSCORES"])],
                  ["ZINTERCARD", *c.counted(keys), *c.maybe("LIMIT", c.count())])


def _by_name(c):
    key = c.own_key("lex")
    source = c.own_key(c.mostly("lex", "hash"))
    with_scores = c.mostly([], ["WITHSCORES"])
    return c.pick(
        *[lambda: ["ZADD", key, *(word for member in c.members() for word in (0, member))]] * 2,
        lambda: ["ZRANGE", source, *_range(c, _names(c), ["BYLEX"]), *with_scores],
        lambda: ["ZRANGESTORE", key, source, *_range(c, _names(c), ["bylex"])],
        lambda: ["ZRANGEBYLEX", source, *_names(c), *_limit(c), *with_scores],
        lambda: ["ZREVRANGEBYLEX", source, *_names(c)[::-1], *_limit(c)],
        lambda: [c.pick("ZLEXCOUNT", "ZREMRANGEBYLEX"), source, *_names(c)],
    )()


def requests(c):
    pick, key = c.pick, c.key("zset")

    def ranged():
        return pick(_range(c, c.indexes(), []), _range(c, _scores(c), ["BYSCORE"]))

    def several():
        return [*c.counted(c.keys("zset")), c.mostly(pick("MIN", "max"), "LEFT"),
                *c.maybe("COUNT", c.count())]

    return pick(
        *[lambda: _add(c, key)] * 5,
        lambda: ["ZINCRBY", key, _score(c), c.member()],
        lambda: [pick("ZREM", "ZMSCORE"), key, *c.members()],
        lambda: pick(["ZCARD", key], ["ZCOUNT", key, *_scores(c)]),
        lambda: [pick("ZSCORE", "ZRANK", "ZREVRANK"), key, c.member()],
        lambda: pick(
            Loose(["ZRANDMEMBER", key, *c.maybe(c.sample_count(), *c.maybe("WITHSCORES"))]),
            ["ZSCAN", key, *c.scan_words()]),
        lambda: ["ZRANGE", key, *ranged(), *c.maybe("WITHSCORES")],
        lambda: ["ZRANGESTORE", c.key("zset"), key, *ranged(), *c.mostly([], ["WITHSCORES"])],
        lambda: ["ZREVRANGE", key, *c.indexes(), *c.maybe("withscores"),
                 *c.mostly([], ["REV"], ["BYSCORE"], _limit(c))],
        lambda: [*pick(["ZRANGEBYSCORE", key, *_scores(c)],
                       ["ZREVRANGEBYSCORE", key, *_scores(c)[::-1]]),
                 *c.shuffled(_limit(c), c.maybe("WITHSCORES"))],
        lambda: pick(["ZREMRANGEBYRANK", key, *c.indexes()],
                     ["ZREMRANGEBYSCORE", key, *_scores(c)]),
        lambda: pick([pick("ZPOPMIN", "ZPOPMAX"), key, *c.maybe(c.count())],
                     [pick("BZPOPMIN", "BZPOPMAX"), *c.keys("zset"), c.timeout()]),
        lambda: pick(["ZMPOP", *several()], ["BZMPOP", c.timeout(), *several()]),
        *[lambda: _combine(c, key)] * 2,
        *[lambda: _by_name(c)] * 4,
    )()
