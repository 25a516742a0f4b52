"""Sets."""
from .chooser import Loose, member_at


def fill(c, key, count):
    return [["SADD", key, *map(member_at, c.random.sample(range(c.size), count))]]


def _pop(c, key):
    """It takes from a copy, since the two servers would choose different members."""
    copy = b"{%s}copy" % c.tag
    return (["COPY", key, copy], Loose(["SPOP", copy, *c.maybe(c.count()), *c.mostly([], [1])]),
            ["SCARD", copy], ["DEL", copy])


def requests(c):
    pick, key = c.pick, c.key("set")
    return pick(
        *[lambda: [pick("SADD", "SADD", "SREM", "SMISMEMBER"), key, *c.members()]] * 5,
        lambda: pick([pick("SCARD", "SMEMBERS"), key], ["SISMEMBER", key, c.member()]),
        lambda: ["SMOVE", key, c.key("set"), c.member()],
        lambda: _pop(c, key),
        lambda: pick(Loose(["SRANDMEMBER", key, *c.maybe(c.sample_count())]),
                     ["SSCAN", key, *c.scan_words()]),
        lambda: [pick("SINTER", "SUNION", "SDIFF"), *c.keys("set")],
        lambda: [pick("SINTERSTORE", "SUNIONSTORE", "SDIFFSTORE"), key, *c.keys("set")],
        lambda: ["SINTERCARD", *c.counted(c.keys("set")), *c.maybe("LIMIT", c.count())],
    )()
