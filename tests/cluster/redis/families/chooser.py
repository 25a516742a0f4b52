"""Draws the keys and the words that requests are made of."""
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
DATABASES = [0, 1, 15]

# The keys of this pool take every type, so commands meet the wrong one there. Those of any other
# pool hold only what its family puts in.
MIXED = "mixed"


class Loose(list):
    """A request whose reply is left to chance, so that only its types and lengths must agree."""


class Scripted(list):
    """A script that returns the reply to the request `inner`."""

    def __init__(self, words, inner):
        super().__init__(words)
        self.inner = inner


def member_at(number):
    """Most are short. Some share a long start, and some need a page of their own."""
    if number < 6:
        return (b"", b"a", b"b", b"\xff\0", b"7", b"-3")[number]
    if number % 64 == 41:
        return b"large" * (900, 210)[number // 64 % 2] + b"%d" % number
    if number % 16 == 15:
        return b"shared" * 30 + b"%d" % number
    return (b"m%d" % number).ljust(20 if number < 100 else 110, b".")


class Chooser:
    """Keys start with one of the hash `tags`, and collections have up to about `size` elements.

    With `spread`, a request takes its keys from any slots. With `databases`, it may leave
    database 0. With `slips`, a word that is no key may land where a key should be.
    """

    def __init__(self, seed, tags, size, spread, databases, slips=True):
        self.random = random.Random(seed)
        self.tags = tags
        self.tag = tags[0]
        self.size = size
        self.spread = spread
        self.databases = DATABASES if databases else [0]
        self.slips = slips
        self._uses_of_time = 0

    def pick(self, *choices):
        return self.random.choice(choices)

    def chance(self, share):
        return self.random.random() < share

    def below(self, bound):
        return self.random.randrange(bound)

    def mostly(self, usual, *odd):
        return self.pick(*odd) if self.chance(0.08) else usual

    def maybe(self, *words):
        return list(words) if self.chance(0.5) else []

    def some(self, *choices):
        """Words of a few of the choices, which are lists."""
        return sum(self.random.choices(choices, k=self.pick(0, 1, 1, 2, 3)), [])

    def shuffled(self, *options):
        return sum(self.random.sample(options, len(options)), [])

    @staticmethod
    def keys_of(tag, pool):
        names = [b"1", b"2", b"", b"\r\n\0"] if pool == MIXED else [
            b"%s%d" % (pool.encode(), number) for number in (1, 2)]
        return [b"{%s}%s" % (tag, name) for name in names]

    def own_key(self, pool):
        tag = self.pick(*self.tags) if self.spread and self.chance(0.5) else self.tag
        return self.pick(*self.keys_of(tag, pool))

    def key(self, pool=MIXED):
        return self.own_key(self.mostly(pool, MIXED))

    def keys(self, pool=MIXED):
        return [self.key(pool) for _ in range(self.pick(1, 2, 2, 3, 4))]

    def counted(self, keys):
        """The keys after their number, which may be wrong."""
        wrong = [0, -1, "x", INT64_MAX, *([len(keys) + 1, len(keys) - 1] if self.slips else [])]
        return [self.mostly(len(keys), *wrong), *keys]

    def integer(self):
        return self.pick(*INTEGERS, *INTEGERS, *NOT_INTEGERS)

    def value(self):
        return self.pick(self.integer(), self.pick(*FLOATS), self.pick(*VALUES))

    def member(self):
        return member_at(self.below(self.pick(8, self.size, self.size)))

    def members(self):
        """They may repeat."""
        count = self.pick(1, 1, 2, 3, 5, min(self.size // 2, 60))
        return [self.member() for _ in range(count)]

    def count(self):
        return self.mostly(self.pick(0, 1, 2, 3, self.below(min(self.size, 150))), -1,
                           self.integer())

    def index(self):
        near = self.pick(3, self.size)
        return self.mostly(self.below(2 * near) - near, self.integer())

    def indexes(self):
        """The ends of a range. Most are short, so that a large collection lasts."""
        start = self.below(2 * self.size) - self.size
        return self.pick([self.index(), self.index()], *[[start, start + self.below(40)]] * 3)

    def timeout(self):
        return self.mostly("0.002", -1, "-0.5", "x", "", "nan")

    def scan_words(self):
        """One page has all that matches."""
        return [self.mostly(0, "x", "1.5", 2**64), "COUNT", 100_000, *self.some(
            ["MATCH", self.pick("m1*", "*5", "?", *PATTERNS)], ["match", "*7*"],
            self.mostly([], ["COUNT", self.pick(0, "x")], ["TYPE", "string"], ["MATCH"]))]

    def sample_count(self):
        return self.mostly(self.pick(0, 1, -1, 3, -3, 30, -30, self.size), "x", -INT64_MAX - 1,
                           INT64_MAX, INT64_MAX // 2 + 1)

    def time(self, unit, absolute):
        if self.chance(0.15):
            return self.pick(*BAD_TIMES)
        if absolute:
            return self.pick((YEAR_2100 + self.pick(0, 1)) * unit, YEAR_2100 * unit + 500,
                             INT64_MAX)
        # No two relative times are the same, so GT and LT never turn on a millisecond.
        self._uses_of_time += 1
        seconds = 10**8 * self.pick(1, 10) + 100 * self._uses_of_time
        return INT64_MAX if self.chance(0.1) else seconds * unit
