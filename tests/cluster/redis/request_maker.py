"""Random requests, right and wrong, whose replies do not depend on the moment they run."""
import random

INT64_MAX = 2**63 - 1
YEAR_2100 = 4_102_444_800

INTEGERS = [0, 1, -1, 2, 3, -3, 5, 10, -100, 2**31, INT64_MAX, INT64_MAX - 1, -INT64_MAX - 1]
NOT_INTEGERS = [b"", b"x", b"01", b"+1", b"-0", b" 1", b"1 ", b"1.5", b"1\0", INT64_MAX + 1]
FLOATS = ["0.1", "-2.5e3", "1e17", "3.", ".5", "1e-20", "-1e-20", "0x10", "inf", "-inf", "nan",
          "1e5000", "1e-5000", "1e4932"]
VALUES = [b"", b"v", b"two words", b"\r\n", b"\0\xff", b"long" * 300]
PATTERNS = ["*", "*1", "?", "*[0-2]", "*[^0-2]", "*[2-0]", "{*}?", "*\\}1", "*[", "*\\", "*[\\]1]",
            "*[1-", "*k*k*", "", "nothing"]

BAD_TIMES = [0, -1, -INT64_MAX - 1, b"x", b"1.5"]


class RequestMaker:
    """`groups` are lists of keys that each share a slot. With `spread`, a request takes its keys
    from any groups, and a transaction may use all keys."""

    def __init__(self, seed, groups, spread):
        self._random = random.Random(seed)
        self._groups = groups
        self._spread = spread
        self._group = groups[0]
        self._uses_of_time = 0

    def pipeline(self):
        requests = []
        for _ in range(self._random.randint(1, 30)):
            self._group = self._pick(*self._groups)
            kind = self._random.random()
            if kind < 0.08:
                requests += self._transaction()
            elif kind < 0.1:
                requests.append(self._spoil(self._sweep()))
            else:
                requests.append(self._command())
        return requests

    def _pick(self, *choices):
        return self._random.choice(choices)

    def _some(self, *choices):
        """Words of a few of the choices, which are lists."""
        return sum(self._random.choices(choices, k=self._pick(0, 1, 1, 2, 3)), [])

    def _key(self):
        strays = self._spread and self._random.random() < 0.5
        return self._pick(*(self._pick(*self._groups) if strays else self._group))

    def _keys(self):
        return [self._key() for _ in range(self._random.randint(1, 4))]

    def _pairs(self):
        return [word for key in self._keys() for word in (key, self._value())]

    def _integer(self):
        return self._pick(*INTEGERS, *INTEGERS, *NOT_INTEGERS)

    def _value(self):
        return self._pick(self._integer(), self._pick(*FLOATS), self._pick(*VALUES))

    def _time(self, unit, absolute):
        if self._random.random() < 0.15:
            return self._pick(*BAD_TIMES)
        if absolute:
            return self._pick((YEAR_2100 + self._pick(0, 1)) * unit, YEAR_2100 * unit + 500,
                              INT64_MAX)
        # No two relative times are the same, so GT and LT never turn on a millisecond.
        self._uses_of_time += 1
        seconds = 10**8 * self._pick(1, 10) + 100 * self._uses_of_time
        return INT64_MAX if self._random.random() < 0.1 else seconds * unit

    def _expiries(self):
        return [["EX", self._time(1, False)], ["px", self._time(1000, False)],
                ["EXAT", self._time(1, True)], ["PXAT", self._time(1000, True)]]

    def _command(self):
        pick, key, value, integer = self._pick, self._key, self._value, self._integer
        condition = self._some(["NX"], ["xx"], ["GT"], ["LT"])
        offset = pick(0, 1, 3, 2000, -1, 2**26, INT64_MAX // 2, b"x")
        return self._spoil(pick(
            lambda: ["SET", key(), value()],
            lambda: ["SET", key(), value(), *self._some(
                ["NX"], ["XX"], ["get"], ["KEEPTTL"], ["PERSIST"], *self._expiries())],
            lambda: ["GETEX", key(), *self._some(["PERSIST"], ["KEEPTTL"], ["EXAT", 1],
                                                 *self._expiries())],
            lambda: [pick("GET", "get", "GETDEL", "STRLEN", "TYPE", "PERSIST"), key()],
            lambda: [pick("SETNX", "GETSET", "APPEND"), key(), value()],
            lambda: ["SETEX", key(), self._time(1, False), value()],
            lambda: ["PSETEX", key(), self._time(1000, False), value()],
            lambda: [pick("MGET", "MGET", "DEL", "UNLINK", "EXISTS", "TOUCH"), *self._keys()],
            lambda: [pick("MSET", "MSETNX"), *self._pairs()],
            lambda: ["GETRANGE", key(), integer(), integer()],
            lambda: ["SETRANGE", key(), offset, value()],
            lambda: [pick("INCR", "DECR"), key()],
            lambda: [pick("INCRBY", "DECRBY"), key(), integer()],
            lambda: ["INCRBYFLOAT", key(), value()],
            lambda: [pick("RENAME", "RENAMENX"), key(), key()],
            lambda: ["COPY", key(), key(), *self._some(["REPLACE"], ["DB", pick(0, 0, 1, "x")])],
            lambda: ["EXPIRE", key(), self._time(1, False), *condition],
            lambda: ["PEXPIRE", key(), self._time(1000, False), *condition],
            lambda: ["EXPIREAT", key(), self._time(1, True), *condition],
            lambda: ["PEXPIREAT", key(), self._time(1000, True), *condition],
            lambda: [pick("TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME"), key()],
            self._on_bits, self._on_bits, self._on_bits,
            lambda: ["LCS", key(), key(), *self._some(
                ["LEN"], ["IDX"], ["idx", "WITHMATCHLEN"], ["MINMATCHLEN", pick(-1, 2, 4, "x")])],
            self._without_keys,
        )())

    def _on_bits(self):
        pick, key = self._pick, self._key
        offset = pick(0, 1, 7, 8, 13, 63, 64, 1001, 20_000, -1, 2**32, b"x", b"#1")

        def index():
            return pick(*range(-20, 20), 70, 200, 1000, -1000, self._integer())

        def field():
            kind = pick("u1", "u4", "i5", "u8", "i8", "i33", "u63", "i64", "i64",
                        pick("u64", "i0", "I8", ""))
            # With the extremes, Redis's own check of a narrower field overflows.
            operand = self._integer() if kind == "i64" else pick(*INTEGERS[:10], 2**40, "x")
            return [kind, pick(0, 3, 8, 100, "#0", "#3", offset), operand]

        def bounded(words):
            # A value that only a failed operation has lengthened ends no watch in Redis.
            return ["INCRBY", *words[:2], 0, "OVERFLOW", pick("WRAP", "sat", "FAIL", "x"),
                    pick("SET", "INCRBY"), *words, "OVERFLOW", "WRAP"]

        unit = pick([], [], ["BIT"], ["bit"], ["BYTE"], ["word"])
        return pick(
            ["SETBIT", key(), offset, pick(0, 1, 1, 1, 2, "x")], ["GETBIT", key(), offset],
            ["BITCOUNT", key(), *pick([], [index(), index(), *unit])],
            ["BITPOS", key(), pick(0, 0, 1, 1, 2), *pick([], [index()], [index(), index(), *unit])],
            ["BITOP", pick("AND", "or", "XOR", "NOT", "NAND"), key(), *self._keys()],
            [pick("BITFIELD", "BITFIELD", "BITFIELD_RO"), key(), *self._some(
                ["GET", *field()[:2]], ["SET", *field()], ["incrby", *field()], bounded(field()))])

    def _without_keys(self):
        return self._pick(
            ["PING"], ["PING", self._value()], ["ECHO", self._value()],
            ["SELECT", self._pick(0, 1, -1, "x")], ["AUTH", "secret"],
            ["AUTH", self._pick("default", "nobody"), "secret"], ["CLIENT", "GETNAME"],
            ["CLIENT", "SETNAME", self._pick("name", "", "a b", "\n")], ["CLIENT", "NO\r\nSUCH"],
            ["CONFIG", "GET", self._pick("save", "appendonl?", "nothing")], ["UNWATCH"],
            ["HELLO", self._pick(1, 4, "x")], ["COMMAND", "GETKEYS", "MSET", "a", 1, "b", 2],
            ["COMMAND", "GETKEYS", self._pick("GET", "PING", "NOSUCH"), "a", "b"],
            ["NOSUCH", self._key(), self._value(), self._value()])

    def _sweep(self):
        return self._pick(
            ["DBSIZE"], ["KEYS", self._pick(*PATTERNS)], ["KEYS", self._pick(*PATTERNS)],
            ["SCAN", 0, "COUNT", 10_000, *self._some(
                ["MATCH", self._pick(*PATTERNS)], ["TYPE", self._pick("string", "hash")],
                ["COUNT", self._pick(0, "x")])],
            ["SCAN", "x"], ["FLUSHDB", "nonsense"], ["WAIT", 0, self._pick(-1, "x")],
            ["EXEC"], ["DISCARD"])

    def _sweep_in_transaction(self):
        if len(self._group) < 10 and self._random.random() < 0.2:  # Cold keys are to stay.
            return [self._pick("FLUSHDB", "FLUSHALL")]
        return self._pick(["DBSIZE"], ["KEYS", self._pick(*PATTERNS)], ["FLUSHDB", "nonsense"],
                          ["SCAN", 0, "COUNT", 10_000, "MATCH", self._pick(*PATTERNS)])

    def _transaction(self):
        watched = self._random.random() < 0.4
        requests = [["WATCH", *self._keys()]] if watched else []
        if watched and self._random.random() < 0.5:
            requests.append(self._command())
        requests.append(["MULTI"])
        for _ in range(self._random.randrange(5)):
            sweeps = self._spread and self._random.random() < 0.1
            requests.append(self._sweep_in_transaction() if sweeps else self._command())
        requests += self._pick(*[[]] * 10, [["MULTI"]], [["WATCH", self._key()]], [["EXEC", 1]])
        return [*requests, [self._pick("EXEC", "EXEC", "EXEC", "DISCARD")], ["UNWATCH"]]

    def _spoil(self, request):
        """Now and then, a word too few or too many. The extra word may be taken for a key."""
        chance = self._random.random()
        if chance < 0.03 and len(request) > 1 and request[0] not in ("HELLO", "SCAN", "COMMAND"):
            return request[:-1]
        return [*request, self._key()] if chance > 0.97 else request
