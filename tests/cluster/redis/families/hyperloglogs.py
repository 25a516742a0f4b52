"""HyperLogLogs. Redis keeps a count in their bytes, so no other family may read them."""


def fill(c, key, count):
    return [["PFADD", key, *(c.below(10**6) for _ in range(count))]]


def requests(c):
    key = c.own_key("hll")
    sources = [c.own_key(c.mostly("hll", "hash", "long")) for _ in range(c.below(3))]
    return c.pick(["PFADD", key, *c.maybe(*c.members())], ["PFCOUNT", key, *sources],
                  ["PFMERGE", key, *sources])
