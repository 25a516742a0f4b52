"""Cuts between network namespaces. test_partition.py runs each in a namespace of its own."""
import grpc
import pytest

from harness import Router, kv
from harness.network import Network


@pytest.fixture
def scene(under_writes):
    network = Network()
    cluster, writers = under_writes(prepare=network.attach)
    yield cluster, writers, network
    network.heal()
    cluster.wait_for(state="healthy", tolerates=2, alive=5)
    writers.await_progress()
    writers.verify()


def test_a_primary_that_only_clients_reach(scene):
    cluster, writers, network = scene
    key = Router(cluster).key_on("s1")
    old_primary, proxy = cluster["s1"].kv(), cluster.master.kv()
    old_primary.Put(kv.PutRequest(key=key, value=b"old"))
    network.cut([cluster["s1"]], [cluster.master, *cluster.servers[1:]])
    cluster.wait_for(state="degraded", alive=4)
    assert proxy.Delete(kv.DeleteRequest(key=key)).found
    with pytest.raises(grpc.RpcError):
        old_primary.Get(kv.GetRequest(key=key), timeout=1)
    with pytest.raises(grpc.RpcError):
        old_primary.Put(kv.PutRequest(key=key, value=b"stale"), timeout=1)
    writers.await_progress()


def test_a_server_that_only_the_master_cannot_reach(scene):
    cluster, writers, network = scene
    network.cut([cluster["s1"]], [cluster.master])
    cluster.wait_for(state="degraded", alive=4)
    writers.await_progress()


def test_a_server_that_no_other_server_reaches(scene):
    cluster, writers, network = scene
    network.cut([cluster["s1"]], cluster.servers[1:])
    cluster.wait_for(lambda status: status.servers[0].primaries == 0, state="degraded")
    writers.await_progress()


def test_most_servers_are_cut_off(scene):
    cluster, _, network = scene
    network.cut(cluster.servers[:3], [cluster.master, *cluster.servers[3:]])
    cluster.wait_for(state="unavailable", alive=2)
