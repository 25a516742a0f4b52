"""Data that makes Redis use every encoding that it has, and how to compare copies of it."""
import os

from harness.data import assert_same
from harness.every_type import commands_for, connect, contents
from resp_tools import RealRedis

# THERMOS_REDIS names another Redis or Valkey for the tests of moving in and out.
PROGRAM = os.environ.get("THERMOS_REDIS", "redis-server")
INTEGERS = [0, 12, 13, 127, 128, -1, -128, -129, 4095, -4096, 4096, 2**15, -2**15, 2**23,
            -2**23 - 1, 2**31, -2**31, 2**63 - 1, -2**63]
# Around each size at which a length takes another byte.
TEXTS = [b"x" * size for size in (0, 63, 64, 125, 126, 253, 254, 4095, 4096, *range(16376, 16386))]
# Old and new versions of Redis cannot read each other's listpacks with a string of this size.
DISPUTED = b"x" * 16378


def source_redis(*flags, **options):
    return RealRedis("--repl-diskless-sync-delay", 0, *flags, program=PROGRAM, **options)


def has_new_listpacks(port):
    with connect(port) as client:
        client.execute_command("XADD", "probe", "1-1", "field", DISPUTED)
        client.execute_command("CONFIG", "SET", "rdbcompression", "no")
        found = b"x\x7f\xff" in client.execute_command("DUMP", "probe")
        client.execute_command("CONFIG", "SET", "rdbcompression", "yes")
        client.execute_command("DEL", "probe")
        return found


def every_encoding(large):
    """Commands, each on the one key that follows its name or its subcommand."""
    yield from commands_for("small", 3)
    yield from commands_for("large", large)
    strings = [*INTEGERS, *TEXTS, "007", b"\0\xff\r\n", bytes(range(256)) * 300]
    for index, value in enumerate(strings):
        yield ["SET", f"string:{index}", value]
    yield ["SET", "", "no name"]
    yield ["SET", -7, "a number for a name"]
    yield ["PEXPIREAT", -7, 4 * 10**12]
    yield ["RPUSH", "edges:list", *INTEGERS, *TEXTS]
    yield ["HSET", "edges:hash", *(word for n in INTEGERS for word in (n, -n))]
    yield ["ZADD", "edges:zset", *(word for n in INTEGERS for word in (n, n)), 1e-300, "tiny"]
    for bits in (15, 31, 63):
        yield ["SADD", f"integers:{bits}", 0, -2**bits, 2**bits - 1]
    for index, text in enumerate(TEXTS):
        yield ["XADD", "edges:stream", f"{2**(index + 45)}-{2**64 - 1 - index}",
               text, index, 7, text]
    yield ["XGROUP", "CREATE", "empty", "waiting", 0, "MKSTREAM"]
    yield ["PFADD", "visitors", *range(50)]
    yield ["GEOADD", "places", 13.4, 52.5, "Berlin"]


def fill_encodings(port, database=0, large=30_000):
    with connect(port, database) as client:
        pipeline = client.pipeline(transaction=False)
        for command in every_encoding(large):
            pipeline.execute_command(*command)
        pipeline.execute()


def expiries(port, keys):
    """By database and key, in Unix milliseconds. Redis 6 lacks PEXPIRETIME."""
    found = {}
    for database, key in keys:
        with connect(port, database) as client:
            pipeline = client.pipeline(transaction=False)
            (seconds, micros), ttl = pipeline.execute_command("TIME").pttl(key).execute()
            found[database, key] = int(seconds) * 1000 + int(micros) // 1000 + ttl
    return found


def comparable(port, databases, counters):
    """As `contents`, with the count of a HyperLogLog for its bytes, where Redis keeps a cache."""
    found = contents(port, databases, counters)
    for (database, key), (kind, expires, value) in found.items():
        if kind == b"string" and value.startswith(b"HYLL"):
            with connect(port, database) as client:
                found[database, key] = b"hyperloglog", expires, client.pfcount(key)
    return found


def assert_equal_data(port, source_ports, databases=range(16), counters=True):
    """The keys at `port` are those of the sources together, with their expiries."""
    expected, times = {}, {}
    for source in source_ports:
        found = comparable(source, databases, counters)
        expected |= found
        times |= expiries(source, [place for place, (_, expires, _) in found.items() if expires])
    assert expected
    assert_same(comparable(port, range(16), counters), expected)
    assert not {place: (time, times[place]) for place, time in expiries(port, times).items()
                if abs(time - times[place]) > 5000}
