"""Lists."""
from .chooser import INT64_MAX, member_at


def fill(c, key, count):
    return [["RPUSH", key, *(member_at(c.below(c.size)) for _ in range(count))]]


def requests(c):
    pick, key = c.pick, c.key("list")

    def end():
        return c.mostly(pick("LEFT", "right"), "MIN", "")

    def several():
        return [*c.counted(c.keys("list")), end(), *c.maybe("COUNT", c.count())]

    return pick(
        *[lambda: [pick("LPUSH", "RPUSH", "LPUSHX", "RPUSHX"), key, *c.members()]] * 3,
        lambda: [pick("LPOP", "RPOP"), key, *c.maybe(c.count())],
        lambda: [pick("BLPOP", "BRPOP"), *c.keys("list"), c.timeout()],
        lambda: pick(["LMPOP", *several()], ["BLMPOP", c.timeout(), *several()]),
        lambda: pick(["LMOVE", key, c.key("list"), end(), end()],
                     ["BLMOVE", key, c.key("list"), end(), end(), c.timeout()]),
        lambda: pick(["RPOPLPUSH", key, c.key("list")],
                     ["BRPOPLPUSH", key, c.key("list"), c.timeout()]),
        lambda: pick(["LLEN", key], ["LINDEX", key, c.index()]),
        lambda: ["LSET", key, c.index(), c.member()],
        lambda: ["LRANGE", key, *c.indexes()],
        lambda: ["LTRIM", key, *c.mostly([c.below(3), -1 - c.below(min(c.size // 4, 50))],
                                         c.indexes())],
        lambda: ["LINSERT", key, c.mostly(pick("BEFORE", "after"), "IN"), c.member(), c.member()],
        lambda: ["LREM", key, c.mostly(pick(0, 1, -1, 2, -2), c.integer()), c.member()],
        lambda: ["LPOS", key, c.member(), *c.some(
            ["RANK", c.mostly(pick(1, -1, 2, -2), 0, 100, "x", INT64_MAX)],
            ["COUNT", c.count()], ["maxlen", c.count()])],
    )()
