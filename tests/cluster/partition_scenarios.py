"""Faults of the network. test_partition.py runs each in a network namespace of its own."""
import os
import pathlib
import subprocess
import tempfile
import time

import grpc
import pytest

from harness import Router, kv, wait_until
from harness.masters import EtcdCluster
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


def test_names_that_have_long_been_unknown_are_found_soon(new_cluster):
    cluster = new_cluster(kind=EtcdCluster, masters=1, servers=1, data_shards=1, parity_shards=0)
    master, server = cluster.processes()[1:]
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    cluster.start_etcd()
    master.flags["etcd"] = cluster.endpoints.replace("127.0.0.1", "etcd.test")
    server.flags["master"] = f"master.test:{master.port}"
    # In memory, where the time of a file's last reading is kept.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        hosts = {each: pathlib.Path(folder, each.name) for each in (master, server)}
        pathlib.Path(folder, "switch").write_text("hosts: files\n")
        for each, file in hosts.items():
            file.touch()
            each.launcher = ["unshare", "--mount", "sh", "-ec", f"""
                mount --bind {file} /etc/hosts
                mount --bind {folder}/switch /etc/nsswitch.conf
                mount --bind /dev/null /etc/resolv.conf
                exec "$@"
                """, "-"]
            each.start()

        # By then gRPC, left to itself, lets over 10 s pass from one look-up to the next.
        time.sleep(20)
        os.utime(hosts[master], (0, time.time()))
        wait_until(lambda: hosts[master].stat().st_atime > 0, "a look-up")
        time.sleep(0.2)  # For it to fail.
        for file in hosts.values():
            file.write_text("127.0.0.1 etcd.test master.test\n")
        wait_until(lambda: cluster.etcd[0].get(b"/thermos/leader"), "a leader", timeout=8)
        cluster.wait_for(state="healthy", timeout=8)
