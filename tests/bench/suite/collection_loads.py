"""Collections and the loads on them, for any system that Redis Cluster's clients can use."""
import contextlib
import dataclasses
import itertools
import random
import selectors
import socket

from support import Wire, encode, plain, slot_of

CONNECTIONS = 60
PIPELINE = 64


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

    def loading(self, key):
        """The requests that fill one, each with the number of lines in its reply."""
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


# The type of each load, and its requests for a key. Every write changes something, and leaves the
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
    return [request for number in numbers for request in make(data.key(number), data.size)]


def primaries_by_slot(port):
    with Wire(port) as wire:
        ranges = map(plain, wire("CLUSTER", "SLOTS"))
    return {slot: int(primary[1])
            for first, last, primary, *_ in ranges for slot in range(int(first), int(last) + 1)}


def in_pipelines(requests, length):
    """Each as its bytes and the number of lines in its replies."""
    parts = (requests[at:at + length] for at in range(0, len(requests), length))
    return [(b"".join(encode(*words) for words, _ in part), sum(lines for _, lines in part))
            for part in parts]


def pipelines_by_port(port, requests, length=PIPELINE, key_at=1):
    """The pipelines for each primary. A request's key is its word number `key_at`."""
    primaries = primaries_by_slot(port)
    queues = {}
    for words, lines in requests:
        queues.setdefault(primaries[slot_of(words[key_at])], []).append((words, lines))
    return {port: in_pipelines(queue, length) for port, queue in queues.items()}


def send(pipelines):
    """Each connection keeps one under way. Any error or null is fatal."""
    with contextlib.ExitStack() as stack, selectors.DefaultSelector() as selector:
        awaited = {}

        def send_next(connection, queue):
            requests, awaited[connection] = next(queue, (b"", 0))
            connection.sendall(requests) if requests else selector.unregister(connection)

        for port, queue in pipelines.items():
            queue = iter(queue)
            for _ in range(CONNECTIONS // len(pipelines)):
                connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                selector.register(connection, selectors.EVENT_READ, queue)
                send_next(connection, queue)
        while selector.get_map():
            ready = selector.select(60)
            assert ready, "no reply for a minute"
            for each, _ in ready:
                replies = each.fileobj.recv(1 << 20)
                assert replies and b" " not in replies and b"$-1" not in replies, replies[:200]
                awaited[each.fileobj] -= replies.count(b"\n")
                if awaited[each.fileobj] == 0:
                    send_next(each.fileobj, each.data)
