"""SORT. The pool "numbers" has lists, sets and sorted sets whose elements are numbers."""
from .chooser import MIXED


def _add(c, key, numbers):
    return c.pick(["RPUSH", key, *numbers], ["SADD", key, *numbers],
                  ["ZADD", key, *(word for each in numbers for word in (c.below(5), each))])


def fill(c, key, count):
    return [_add(c, key, [c.below(c.size) for _ in range(min(count, 500))])]


def _name_weights(c, tag):
    number = c.below(10)
    weight = c.mostly(c.below(5), "x", "", "1.5", "-inf")
    return c.pick(["SET", b"{%s}weight%d" % (tag, number), weight],
                  ["HSET", b"{%s}object%d" % (tag, number), "weight", weight])


def _sort(c):
    key = c.key(c.pick("numbers", "numbers", "numbers", "list", "set", "zset"))
    tag = c.pick(*c.tags)
    patterns = [b"{%s}%s" % (tag, each) for each in (
        b"weight*", b"weight*", b"object*->weight", b"object*->", b"weight*->weight", b"object*")]
    order = c.some(["ASC"], ["desc"], ["DESC"])
    limit = c.maybe("LIMIT", c.mostly(c.below(5), c.index()), c.count())
    store = c.maybe("STORE", c.own_key(c.pick("numbers", MIXED) if b"numbers" in key else MIXED))
    alpha = c.maybe("ALPHA") if b"numbers" in key else c.mostly(["ALPHA"], [])
    by, gets = [], []
    if c.chance(0.2):
        # A set that is not sorted has an order only once it is stored.
        by = ["BY", "nosort"]
        key = key if store else c.own_key(c.pick("list", "zset"))
    elif c.spread and b"numbers" in key:
        by = c.maybe("BY", c.pick(*patterns))
        gets = c.some(["GET", "#"], ["get", c.pick(*patterns)], ["GET", "nothing"])
        if by and alpha:  # Redis leaves the order of equal texts open.
            gets = ["GET", by[1]]
        store = store and ["STORE", c.own_key(MIXED)]
    name = c.mostly("SORT", "SORT_RO") if store else c.pick("SORT", "SORT_RO")
    junk = c.mostly([], ["LIMIT", 1], ["BY"], ["GET"], ["STORE"], ["NOSUCH"])
    # Redis's SORT fails if the last number that it read was out of range, so it reads another.
    return (["ZADD", c.own_key("zset"), "XX", 1.5, "absent"],
            [name, key, *c.shuffled(by, order, limit, gets, alpha, store), *junk])


def requests(c):
    numbers = [c.mostly(c.below(10), -2, "1.5", "1e3", "inf") for _ in range(3)]
    return c.pick(lambda: _add(c, c.own_key("numbers"), numbers), lambda: _name_weights(c, c.tag),
                  *[lambda: _sort(c)] * 4)()
