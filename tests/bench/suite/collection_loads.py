"""Collections and the loads on them, for any system that Redis Cluster's clients can use."""
import dataclasses
import itertools
import random

from .pipelines import request


def element(number):
    return b"%016d" % number


def any_element():
    """Not a number, which Valkey would pack into fewer bytes."""
    return b"v%015x" % random.getrandbits(60)


@dataclasses.dataclass
class Data:
    """So many collections of one type, each with so many elements of 16 bytes."""

    kind: str
    keys: int
    size: int

    def key(self, number):
        return b"%s:%011d" % (self.kind[:4].encode(), number)

    def loading(self):
        """The requests that fill them all."""
        return [request(words, lines) for number in range(self.keys)
                for words, lines in self._filling(self.key(number))]

    def _filling(self, key):
        """The commands that fill one, each with the number of lines in its reply."""
        if self.kind == "stream":
            yield from (((b"XADD", key, b"*", b"f", any_element()), 2) for _ in range(self.size))
            return
        name, words = {"hash": (b"HSET", lambda it: (b"field%d" % it, any_element())),
                       "list": (b"RPUSH", lambda it: (any_element(),)),
                       "set": (b"SADD", lambda it: (element(it),)),
                       "zset": (b"ZADD", lambda it: (random.getrandbits(30), element(it))),
                       }[self.kind]
        for first in range(0, self.size, 100):
            numbers = range(first, min(first + 100, self.size))
            yield (name, key, *itertools.chain.from_iterable(map(words, numbers))), 1


def add_and_remove(key, _size):
    member = any_element()
    return [((b"SADD", key, member), 1), ((b"SREM", key, member), 1)]


def add_entry(key, size):
    limit = (b"MAXLEN", size) if size < 1000 else (b"MAXLEN", b"~", size)
    return [((b"XADD", key, *limit, b"*", b"f", any_element()), 2)]


# The type of each load, and its commands for a key. Every write changes something, and leaves the
# collection about as large as it was.
LOADS = {
    "HSET": ("hash", lambda key, size: [
        ((b"HSET", key, b"field%d" % random.randrange(size), any_element()), 1)]),
    "HGET": ("hash", lambda key, size: [((b"HGET", key, b"field%d" % random.randrange(size)), 2)]),
    "LPUSH, RPOP": ("list", lambda key, size: [
        ((b"LPUSH", key, any_element()), 1), ((b"RPOP", key), 2)]),
    "SADD, SREM": ("set", add_and_remove),
    "ZADD": ("zset", lambda key, size: [
        ((b"ZADD", key, random.getrandbits(30), element(random.randrange(size))), 1)]),
    "ZRANK": ("zset", lambda key, size: [((b"ZRANK", key, element(random.randrange(size))), 1)]),
    "XADD": ("stream", add_entry),
}


def requests_of(load, data, count, skew):
    """About so many, on keys whose popularity follows Zipf's law with this exponent."""
    weights = [rank ** -skew for rank in range(1, data.keys + 1)]
    make = LOADS[load][1]
    numbers = random.choices(range(data.keys), weights, k=count // len(make(b"", 1)))
    return [request(words, lines)
            for number in numbers for words, lines in make(data.key(number), data.size)]
