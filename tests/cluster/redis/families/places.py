"""The geo commands. No two places are the same, so an order by distance has no ties."""
from .chooser import MIXED, Loose, member_at

# Among them are the meeting of the hemispheres, the date line and the far north.
CENTRES = [(13.4, 38.1), (0, 0), (179.9, -20), (-70, 78)]
METRES = {"m": 1, "KM": 1000, "ft": 0.3048, "MI": 1609.34}


def _place(c):
    longitude, latitude = c.pick(*CENTRES)
    degrees = c.pick(0.01, 0.5, 3)
    return [(longitude + c.random.uniform(-degrees, degrees) + 180) % 360 - 180,
            latitude + c.random.uniform(-degrees, degrees)]


def _any_place(c):
    return c.mostly(_place(c), [181, 0], [0, 85.06], ["x", 0], [0, "nan"], ["inf", 0])


def fill(c, key, count):
    return [["GEOADD", key, *(word for number in range(count)
                              for word in (*_place(c), member_at(number)))]]


def _lengths(c, count):
    unit = c.pick(*METRES)
    lengths = [c.pick(300, 5000, 40_000, 300_000) / METRES[unit] for _ in range(count)]
    return [*(c.mostly(length, 0, -1, "x") for length in lengths), c.mostly(unit, "yd")]


def _search(c, key):
    name = c.pick("GEORADIUS", "GEORADIUSBYMEMBER", "GEOSEARCH")
    is_search = name == "GEOSEARCH"
    if is_search:
        origins = [["FROMMEMBER", c.member()], ["FROMLONLAT", *_any_place(c)]]
        shapes = [["BYRADIUS", *_lengths(c, 1)], ["BYBOX", *_lengths(c, 2)]]
        area = c.shuffled(*(c.mostly(c.pick(*each), c.pick([], sum(each, [])), *each)
                            for each in (origins, shapes)))
    else:
        area = [*(_any_place(c) if name == "GEORADIUS" else [c.member()]), *_lengths(c, 1)]
    order = c.maybe(c.pick("ASC", "desc"))
    count = c.maybe("COUNT", c.count())
    extras = c.some(["WITHCOORD"], ["WITHDIST"], ["withhash"])
    if c.chance(0.6):
        takes_any = c.maybe("ANY") if count else c.mostly([], ["ANY"])
        request = [name + ("" if is_search else c.pick("", "_RO")), key, *area,
                   *c.shuffled(order, count + takes_any, extras)]
        return Loose(request) if takes_any else request
    # Distances are no places, so they are stored elsewhere. With a count that is never reached,
    # ANY leaves nothing to chance.
    distances = c.chance(0.5)
    target = c.own_key(MIXED if distances else "geo")
    options = c.shuffled(order, c.pick(count, count, ["COUNT", 10**6, "ANY"]), c.mostly([], extras))
    if is_search:
        return ["GEOSEARCHSTORE", target, key, *area, *options, *["STOREDIST"][:distances]]
    return [name + c.mostly("", "_RO"), key, *area, *options,
            "STOREDIST" if distances else "STORE", target]


def requests(c):
    key = c.own_key(c.mostly("geo", "hash"))
    return c.pick(
        *[lambda: ["GEOADD", c.own_key("geo"), *c.some(["NX"], ["XX"], ["ch"]), *_any_place(c),
                   c.member(), *(word for each in c.members() for word in (*_place(c), each))]] * 2,
        lambda: [c.pick("GEOPOS", "GEOHASH"), key, *c.members()[1:]],
        lambda: ["GEODIST", key, c.member(), c.member(), *c.maybe(c.pick(*METRES, "yd"))],
        *[lambda: _search(c, key)] * 5,
    )()
