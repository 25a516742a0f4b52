"""Sets a port of Thermos beside a Redis that it should equal."""
import contextlib
import dataclasses
import itertools
import random
import os

from comparison import Pair, read_whole
from harness import Cluster, Router, wait_until
from resp_tools import RealRedis, Wire

SEED = os.environ.get("THERMOS_SEED", "1")
# Redis looks at timeouts `hz` times a second.
REDIS_FLAGS = ["--proto-max-bulk-len", "64mb", "--hz", 500]
FILLER_DATABASE = 9
FILLER_BYTES = itertools.count(4000)


@dataclasses.dataclass
class Sides:
    cluster: Cluster
    our_port: int
    their_port: int
    tags: list  # Hash tags that both serve.
    spread: bool  # Whether a request may have keys in several slots.
    databases: bool  # Whether this Redis has more than one.

    @contextlib.contextmanager
    def pair(self, protocol=2, **options):
        """Connections to both, which start empty."""
        with Wire(self.cluster.master.resp_port) as master:
            assert master("FLUSHALL") == b"OK"
        with Wire(self.our_port) as ours, Wire(self.their_port) as theirs:
            assert theirs("FLUSHALL") == b"OK"
            for wire in (ours, theirs):
                assert wire("HELLO", protocol)[5] == (b":", protocol)
            yield Pair(ours, theirs, **options)

    @contextlib.contextmanager
    def pair_at_master(self):
        """Connections that see every key that both have now. Times may differ by a minute."""
        with Wire(self.cluster.master.resp_port) as ours, Wire(self.their_port) as theirs:
            yield Pair(ours, theirs, slack_ms=60_000)


@contextlib.contextmanager
def sides_of(cluster, kind, lone=False):
    """Beside a cacheserver Redis is a cluster, which has one database, unless it is `lone`."""
    is_cluster = kind == "cacheserver" and not lone
    with RealRedis(*REDIS_FLAGS, nodes=int(is_cluster)) as redis:
        if kind == "master":
            port, tags = cluster.master.resp_port, [b"a", b"b"]
        else:
            port = cluster["s1"].resp_port
            tags = [Router(cluster).key_on("s1", prefix) for prefix in (b"a", b"b")]
        yield Sides(cluster, port, redis.ports[0], tags, kind == "master", not is_cluster)


def set_heat(cluster, heat):
    cluster.kvctl("config", "set", "hot_fraction", 1 if heat == "hot" else 0)


def hot_keys(cluster, keys):
    """Those that a backup can read whole. Asking the primary would warm them."""
    with Wire(cluster.master.resp_port) as master:
        master("WAIT", 2, 0)
    router, found = Router(cluster), []
    for key in keys:
        with Wire(cluster[router.backups(key)[0]].resp_port) as backup:
            kind, content = backup.pipeline([["READONLY"], ["TYPE", key]])[1]
            if kind != b"-":
                kind, content = backup.pipeline([read_whole(key, content)])[0]
        if kind == b"-":
            assert content.startswith(b"MOVED"), content
        else:
            found.append(key)
    return found


def cool(cluster, keys):
    """A few blocks stay hot even with no share for that, so it fills them with busier keys."""
    fillers = [b"%s%d" % (tag, number) for tag in {key[:key.index(b"}") + 1] for key in keys}
               for number in range(80)]

    def are_cold():
        # It does not compress, and is too long for the last one's place, so that it turns hot.
        value = random.Random(1).randbytes(next(FILLER_BYTES))
        with Wire(cluster.master.resp_port) as master:
            master.pipeline([["SELECT", FILLER_DATABASE],
                             *(["SET", key, value] for key in fillers),
                             *(["GETRANGE", key, 0, 0] for key in fillers * 8)])
        return not hot_keys(cluster, keys)

    wait_until(are_cold, lambda: f"{hot_keys(cluster, keys)} to cool")
