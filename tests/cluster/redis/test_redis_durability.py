"""Collections of every type, in several databases, are still Redis's after the cluster is hurt."""
import contextlib

import pytest

from comparison import Pair
from families.chooser import DATABASES, Chooser
from harness.data import total
from request_maker import RequestMaker
from resp_tools import RealRedis, Wire
from sides import REDIS_FLAGS, SEED

TAGS = [b"a", b"b", b"c", b"d"]  # They lie in four partitions.
SIZES = [1500, 90, 12]


class Mirror:
    """A Redis that gets the same random requests as a cluster."""

    def __init__(self, port):
        self._port = port
        self._slack_ms = 0

    @contextlib.contextmanager
    def beside(self, cluster):
        with Wire(cluster.master.resp_port) as ours, Wire(self._port) as theirs:
            pair = Pair(ours, theirs, slack_ms=self._slack_ms)
            yield pair
            self._slack_ms = pair.slack_ms

    def write(self, cluster, seed, fills=False):
        with self.beside(cluster) as pair:
            for database, size in zip(DATABASES, SIZES):
                chooser = Chooser(f"{SEED} {seed} {size}", TAGS, size, spread=True, databases=False,
                                  slips=False)
                maker = RequestMaker(chooser)
                requests = maker.fill()[1:] if fills else []
                for _ in range(600):
                    chooser.tag = chooser.pick(*TAGS)
                    requests += [each for each in maker.command() if is_wanted(each)]
                for start in range(0, len(requests), 200):
                    pair.check([["SELECT", database], *requests[start:start + 200]])

    def check(self, cluster):
        with self.beside(cluster) as pair:
            assert pair.check_contents() > 150


def is_wanted(request):
    """Each size keeps to its database. CONFIG would tell that only Thermos has a disk log."""
    return request[0] not in ("SELECT", "CONFIG") and "DB" not in request


@pytest.fixture
def mirror():
    with RealRedis(*REDIS_FLAGS) as redis:
        yield Mirror(redis.ports[0])


@pytest.fixture
def filled(new_cluster, mirror):
    """A cluster with a disk log, whose keys are partly cold and partly just written."""
    cluster = new_cluster(partitions=6, server_flags={"wal": "sync"}).up()
    mirror.write(cluster, "first", fills=True)
    status = cluster.wait_for(settled=True)
    assert total(status, "raw_bytes") > 2 * total(status, "hot_bytes")
    mirror.write(cluster, "second")
    return cluster


@pytest.mark.parametrize("victims", [("s1", "s2"), ("s3", "s5")], ids="+".join)
def test_after_two_kills(filled, mirror, victims):
    for name in victims:
        filled[name].kill()
    mirror.check(filled)
    for name in victims:
        filled[name].start()
    filled.wait_for(state="healthy", alive=5, settled=True)
    mirror.write(filled, "third")
    mirror.check(filled)


def test_after_a_power_cut(filled, mirror):
    for seed in ("third", "fourth"):
        filled.cut_power()
        filled.up().wait_for(on_disk=True, settled=True)
        mirror.check(filled)
        mirror.write(filled, seed)
    for name in ("s1", "s4"):
        filled[name].kill()
    mirror.check(filled)


def test_after_a_snapshot_and_a_restore(filled, mirror, new_cluster, tmp_path):
    filled.kvctl("snapshot", tmp_path / "mixed.snap")
    target = new_cluster(servers=1, data_shards=1, parity_shards=0, partitions=7).up()
    target.kvctl("restore", tmp_path / "mixed.snap")
    mirror.check(target)
    mirror.write(target, "third")
    mirror.check(target)
