"""Hashes."""
from .chooser import FLOATS, Loose, member_at


def _value(c):
    return c.mostly(c.pick(c.below(100), c.member()), c.value())


def fill(c, key, count):
    return [["HSET", key, *(word for number in range(count)
                            for word in (member_at(number), c.below(100)))]]


def requests(c):
    pick, key = c.pick, c.key("hash")
    return pick(
        *[lambda: [pick("HSET", "HSET", "HMSET"), key,
                   *(word for field in c.members() for word in (field, _value(c)))]] * 2,
        lambda: ["HSETNX", key, c.member(), _value(c)],
        lambda: [pick("HGET", "HSTRLEN", "HEXISTS"), key, c.member()],
        *[lambda: [pick("HMGET", "HDEL", "HDEL"), key, *c.members()]] * 2,
        lambda: [pick("HLEN", "HLEN", "HGETALL", "HKEYS", "HVALS"), key],
        lambda: ["HINCRBY", key, c.member(), c.integer()],
        lambda: ["HINCRBYFLOAT", key, c.member(), pick(c.integer(), *FLOATS)],
        lambda: pick(
            Loose(["HRANDFIELD", key, *c.maybe(c.sample_count(), *c.maybe("WITHVALUES"))]),
            ["HSCAN", key, *c.scan_words()]),
    )()
