"""Sends the same requests to Thermos and to Redis, and compares what both promise to answer."""
import time

from families.chooser import DATABASES, YEAR_2100, Loose, Scripted

UNORDERED = {"KEYS", "HKEYS", "HVALS", "SMEMBERS", "SINTER", "SUNION", "SDIFF"}
AGGREGATES = (b"*", b"~", b"%")
# Thermos repeats no more of a word in an error.
ECHOED_BYTES = 128

READERS = {
    b"string": ["GET"], b"hash": ["HGETALL"], b"list": ["LRANGE", 0, -1], b"set": ["SMEMBERS"],
    b"zset": ["ZRANGE", 0, -1, "WITHSCORES"]}


def word_of(word):
    return (word.decode("latin-1") if isinstance(word, bytes) else str(word)).upper()


class Near:
    """A time, which differs by as much as the two servers' requests lie apart."""

    def __init__(self, value, slack):
        self._value, self._slack = value, slack

    def __eq__(self, other):
        return isinstance(other, Near) and abs(self._value - other._value) <= self._slack

    def __repr__(self):
        return f"about {self._value}"


def _shape(reply):
    kind, content = reply
    if isinstance(content, list):
        return kind, [_shape(each) for each in content]
    return reply if kind == b"-" or content is None else kind


def _in_order(reply, words=1):
    kind, items = reply
    return kind, sorted(zip(*[iter(items)] * words))


def _without_negative_zero(reply):
    kind, content = reply
    if isinstance(content, list):
        return kind, [_without_negative_zero(each) for each in content]
    return (kind, b"0") if content == b"-0" else reply


def _stream_info(reply, slack_ms, field=None):
    kind, content = reply
    if field in (b"radix-tree-keys", b"radix-tree-nodes"):
        return kind
    if kind == b":" and (field in (b"idle", b"seen-time") or field == b"pending" and content > 1e9):
        return Near(content, slack_ms)
    if not isinstance(content, list) or field in (b"entries", b"first-entry", b"last-entry"):
        return reply
    names = [field] * len(content) if field == b"pending" else [
        None, *(each[1] if each[0] == b"$" else None for each in content)]
    return kind, [_stream_info(each, slack_ms, name) for each, name in zip(content, names)]


def promised(request, reply, slack_ms):
    """The reply, without what Redis leaves open and what docs/redis.md lists as different."""
    if isinstance(request, Scripted):
        request = request.inner
    name = word_of(request[0])
    kind, content = reply
    if kind == b"-":
        # Thermos counts the uses of keys by default, and Redis does not.
        return b":" if content.startswith(b"ERR An LFU") else (kind, content[:ECHOED_BYTES])
    if isinstance(request, Loose):
        return _shape(reply)
    if name in ("TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME") and kind == b":":
        unit = 1 if name[0] == "P" else 1000
        is_exact = content < 0 or "EXPIRE" in name and content * unit >= YEAR_2100 * 1000
        return reply if is_exact else Near(content, 1 + slack_ms / unit)
    if name.startswith(("Z", "BZ")):
        kind, content = reply = _without_negative_zero(reply)
    if kind not in AGGREGATES or not content:
        return reply
    if name == "ZSCAN":  # Redis writes a large score in two ways, by the set's encoding.
        return kind, [content[0], [(member, score[0], float(score[1]))
                                   for member, score in _in_order(content[1], 2)[1]]]
    if name.endswith("SCAN"):
        return kind, [content[0], _in_order(content[1], 2 if name == "HSCAN" else 1)]
    if name in UNORDERED or name == "HGETALL":
        return _in_order(reply, 2 if name == "HGETALL" else 1)
    if name.startswith(("GEORADIUS", "GEOSEARCH")):
        return reply if {"ASC", "DESC", "COUNT"} & set(map(word_of, request)) else _in_order(reply)
    if name == "XPENDING" and len(request) > 3:
        return kind, [(*row[:2], Near(row[2][1], slack_ms), row[3]) for _, row in content]
    return _stream_info(reply, slack_ms) if name == "XINFO" else reply


def _narrowed(ours, theirs):
    """The first parts in which two long replies differ."""
    while (len(repr(ours)) > 300 and isinstance(ours, (list, tuple)) and type(ours) is type(theirs)
           and len(ours) == len(theirs)):
        ours, theirs = next(pair for pair in zip(ours, theirs) if pair[0] != pair[1])
    return ours, theirs


def _brief(request):
    return " ".join(f"{word!r:.40}" for word in request[:24])


class Pair:
    """`succeeded` gets each request that Redis has run without an error, and whether in MULTI.

    `slack_ms` grows to what the times in two replies may differ by. A pair that reads what another
    has written starts with that one's.
    """

    def __init__(self, ours, theirs, succeeded=lambda request, in_transaction: None, slack_ms=0):
        self.ours, self.theirs = ours, theirs
        self._succeeded = succeeded
        self.slack_ms = slack_ms

    def check(self, requests):
        """Returns Redis's replies."""
        started = time.monotonic()
        replies = [wire.pipeline(requests) for wire in (self.ours, self.theirs)]
        self.slack_ms = max(self.slack_ms, 2 + 2000 * (time.monotonic() - started))
        queued = []
        for index, (request, ours, theirs) in enumerate(zip(requests, *replies)):
            if theirs == (b"+", b"QUEUED"):
                queued.append(request)
                self._compare(["QUEUED", *request], ours, theirs, requests[:index])
            elif request == ["EXEC"] and ours[0] == theirs[0] == b"*" and ours[1] and theirs[1]:
                for case in zip(queued[-len(theirs[1]):], ours[1], theirs[1], strict=True):
                    self._compare(*case, requests[:index], in_transaction=True)
                self._succeeded(request, False)
            else:
                self._compare(request, ours, theirs, requests[:index])
        return replies[1]

    def check_contents(self, databases=DATABASES):
        """Compares every key, with its expiry, and returns how many there are."""
        count = 0
        for database in reversed(databases):
            keys = sorted(key for _, key in self.check([["SELECT", database], ["KEYS", "*"]])[1][1])
            types = self.check([["TYPE", key] for key in keys])
            self.check([request for key, (_, kind) in zip(keys, types)
                        for request in (read_whole(key, kind), ["PEXPIRETIME", key])])
            count += len(keys)
        return count

    def _compare(self, request, ours, theirs, earlier, in_transaction=False):
        if ours != theirs:
            found, wanted = (promised(request, each, self.slack_ms) for each in (ours, theirs))
            if found != wanted:
                found, wanted = _narrowed(found, wanted)
                raise AssertionError("\n".join([
                    _brief(request), f"Thermos: {found!r:.400}", f"Redis:   {wanted!r:.400}",
                    *(f"  after {_brief(each)}" for each in earlier[:-9:-1])]))
        if theirs[0] != b"-":
            self._succeeded(request, in_transaction)


def read_whole(key, kind):
    if kind == b"stream":
        return ["XINFO", "STREAM", key, "FULL", "COUNT", 0]
    name, *words = ["PFCOUNT"] if b"}hll" in key else READERS[kind]
    return [name, key, *words]
