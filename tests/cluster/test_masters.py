"""Several masters on a real etcd."""
import json
import shutil
import signal
import time

import pytest
import redis

from harness import kvctl, wait_until
from harness.masters import EtcdCluster, EtcdGate

ONE_SERVER = {"servers": 1, "data_shards": 1, "parity_shards": 0}
# Longer than the election's lease, and than several of a primary's.
OUTAGE_SECONDS = 4


def keep_writing(writers):
    end = time.monotonic() + OUTAGE_SECONDS
    while time.monotonic() < end:
        writers.await_progress()


def set_sync(cluster, mode):
    """A leader changes nothing in its first second."""
    wait_until(lambda: cluster.kvctl("config", "set", "sync", mode, status=None).returncode == 0,
               "the setting to be stored")


def lose_a_server(cluster, writers):
    cluster["s1"].kill()
    cluster.wait_for(state="degraded", alive=4)
    writers.await_progress()
    writers.verify()


def has_problem(words):
    return lambda status: any(words in problem for problem in status.problems)


@pytest.mark.parametrize("fate", ["killed", "paused", "stopped"])
def test_the_next_leader_keeps_the_roles_and_handles_a_failure(under_writes, fate):
    cluster, writers = under_writes(kind=EtcdCluster)
    old = cluster.masters[0]
    before = cluster.slot_map()
    if fate == "paused":
        old.pause()
    elif fate == "killed":
        old.kill()
    else:
        assert old.kill(signal.SIGTERM) == 0
        assert cluster.etcd[0].get(b"/thermos/leader") != old.address.encode()
    new = cluster.leader(other_than=old)

    # The old leader is the first in kvctl's list.
    assert f"Leader: {new.address}" in cluster.kvctl("status").stdout.decode()
    for mode in ["router", "proxy"]:
        cluster.kvctl("get", "absent", f"--mode={mode}", status=1)
    set_sync(cluster, "full")
    assert cluster.slot_map().partitions == before.partitions
    assert writers.errors() == []
    lose_a_server(cluster, writers)

    old.resume() if fate == "paused" else old.start()
    cluster.use(old)
    cluster.wait_for(lambda status: len(status.masters) == 3, state="degraded", alive=4)
    writers.verify()


def test_every_master_is_a_proxy_and_servers_learn_of_them_all(new_cluster):
    cluster = new_cluster(kind=EtcdCluster, **ONE_SERVER)
    first = cluster.masters[0]
    cluster["s1"].flags["master"] = first.address
    cluster.up()
    for count, master in enumerate(cluster.masters):
        wait_until(lambda: master.address in cluster["s1"].log(), "the server to attend it")
        kvctl(f"--master={master.address}", "put", "a", str(count), "--mode=proxy")
        with redis.Redis(master.host, master.resp_port) as client:
            assert client.incr("a") == count + 1
    first.kill()
    cluster.leader(other_than=first)
    assert cluster.kvctl("get", "a").stdout.strip() == b"3"


def test_a_master_that_stands_by_gives_no_older_map_than_the_leader(new_cluster):
    cluster = new_cluster(kind=EtcdCluster, masters=2, **ONE_SERVER).up()
    for mode in ["async", "full"] * 5:
        set_sync(cluster, mode)
        versions = []
        for master in cluster.masters:
            cluster.use(master)
            versions.append(cluster.slot_map().version)
        assert versions == sorted(versions)


def test_a_server_gets_past_a_master_that_has_never_reached_etcd(new_cluster):
    cluster = new_cluster(kind=EtcdCluster, masters=2, **ONE_SERVER)
    cluster.masters[0].flags["etcd"] = f"127.0.0.1:{cluster.ports.take()}"
    cluster.start_etcd()
    for process in [*cluster.masters, cluster["s1"]]:
        process.start()
    cluster.wait_for(state="healthy", alive=1)


def test_the_write_of_a_deposed_leader_is_refused(under_writes, request):
    gates = []

    def behind_gate(process):
        if process.name == "etcd1":
            gates.append(EtcdGate(process))
            request.addfinalizer(gates[0].close)
        elif process.name == "m1":
            process.flags["etcd"] = gates[0].address

    cluster, writers = under_writes(kind=EtcdCluster, prepare=behind_gate)
    [gate], old, etcd = gates, cluster.masters[0], cluster.etcd[0]
    assert cluster.leader() is old
    stored = etcd.get(b"/thermos/map")
    gate.hold_next_map()
    kvctl(f"--master={old.address}", "config", "set", "sync", "async", status=3)
    new = cluster.leader(other_than=old)
    gate.deliver_held()
    assert etcd.get(b"/thermos/map") == stored

    # It still takes itself for the leader, and kvctl asks it first.
    own_view = json.loads(kvctl(f"--master={old.address}", "status", "--json").stdout)
    assert (own_view["leader"], own_view["etcd_unreachable"]) == (old.address, True)
    assert json.loads(cluster.kvctl("status", "--json").stdout)["leader"] == new.address
    assert cluster.kvctl("config", "get", "sync").stdout == b"semi\n"
    lose_a_server(cluster, writers)


@pytest.mark.parametrize("fate", ["kill", "pause"])
def test_one_of_three_etcd_members_is_lost(under_writes, fate):
    cluster, writers = under_writes(kind=EtcdCluster, etcd_members=3)
    getattr(cluster.etcd[0], fate)()  # The one that every master talks to.
    set_sync(cluster, "full")
    assert writers.errors() == []
    lose_a_server(cluster, writers)


@pytest.mark.parametrize("fate, shape", [
    ("kill", {}), ("pause", {"data_shards": 1, "parity_shards": 0})],
    ids=["killed", "paused, and no backups"])
def test_the_data_is_served_while_etcd_is_down(under_writes, fate, shape):
    cluster, writers = under_writes(kind=EtcdCluster, **shape)
    [etcd] = cluster.etcd
    getattr(etcd, fate)()
    cluster.wait_for(etcd_unreachable=True, state="healthy")
    assert b"etcd" in cluster.kvctl("config", "set", "sync", "full", status=3).stderr
    keep_writing(writers)
    cluster.kvctl("get", "absent", status=1)
    etcd.start() if fate == "kill" else etcd.resume()
    set_sync(cluster, "full")
    cluster.wait_for(etcd_unreachable=False, state="healthy", alive=5)
    assert writers.errors() == []
    writers.verify()


def test_a_server_that_dies_while_etcd_is_down_is_replaced_after_it(under_writes):
    cluster, writers = under_writes(kind=EtcdCluster)
    cluster.etcd[0].kill()
    cluster["s1"].kill()
    cluster.wait_for(has_problem("cannot store"))
    cluster.etcd[0].start()
    cluster.wait_for(state="degraded", alive=4)
    writers.await_progress()
    writers.verify()


def test_an_etcd_that_is_restored_from_a_backup_gets_the_newer_map(new_cluster):
    cluster = new_cluster(kind=EtcdCluster, masters=2, **ONE_SERVER).up()
    [etcd], data, backup = cluster.etcd, cluster.folder / "etcd1", cluster.folder / "backup"
    etcd.kill()
    shutil.copytree(data, backup)
    cluster.start_etcd()
    set_sync(cluster, "full")
    etcd.kill()
    shutil.rmtree(data)
    backup.rename(data)
    cluster.start_etcd()
    wait_until(lambda: cluster.kvctl("config", "set", "hot_fraction", "0.5",
                                     status=None).returncode == 0, "a change to be stored")
    assert cluster.kvctl("config", "get", "sync").stdout == b"full\n"
    cluster.wait_for(state="healthy", settled=True)


def test_an_etcd_that_lost_its_data_takes_the_servers_map_when_told_to(new_cluster):
    cluster = new_cluster(kind=EtcdCluster, **ONE_SERVER).up()
    cluster.kvctl("put", "a", "1")
    cluster.etcd[0].kill()
    shutil.rmtree(cluster.folder / "etcd1")
    cluster.start_etcd()
    cluster.wait_for(has_problem("--etcd_prefix"))
    assert cluster.etcd[0].get(b"/thermos/map") is None
    wait_until(lambda: cluster.kvctl("accept-loss", "--yes", status=None).returncode == 0,
               "the map to be taken")
    cluster.wait_for(state="healthy")
    assert cluster.kvctl("get", "a").stdout.strip() == b"1"


def test_a_cluster_moves_from_its_file_to_etcd(under_writes):
    class OnFile(EtcdCluster):
        def up(self):
            self.use(self.masters[0])
            del self.master.flags["etcd"]
            for process in [self.master, *self.servers]:
                process.start()
            self.wait_for(state="healthy")
            return self

    cluster, writers = under_writes(kind=OnFile, proxy=False)
    first, second, third = cluster.masters
    folder = first.flags["data_dir"]
    before = cluster.slot_map()
    first.kill(signal.SIGTERM)
    shutil.copytree(folder, cluster.folder / "copy")

    first.flags["etcd"] = cluster.endpoints
    assert cluster.endpoints in first.refusal(status=2)
    assert (folder / "cluster.map").read_bytes() == (
        cluster.folder / "copy" / "cluster.map").read_bytes()
    cluster.start_etcd()
    second.start()  # Too early: it leads, and has no map.
    wait_until(lambda: cluster.etcd[0].get(b"/thermos/leader"), "a leader")
    first.start()
    cluster.wait_for(state="healthy", settled=True)
    assert cluster.etcd[0].get(b"/thermos/map") == (folder / "cluster.map").read_bytes()
    first.kill()
    cluster.use(second)
    cluster.leader(other_than=first)
    assert cluster.slot_map().partitions == before.partitions
    assert writers.errors() == []

    # Neither the file, nor a copy of it, nor an empty directory gives the cluster a second master.
    del first.flags["etcd"], third.flags["etcd"]
    assert "--etcd" in first.refusal(status=2)
    first.flags["data_dir"] = cluster.folder / "copy"
    for stray in [first, third]:
        cluster.use(stray.start())
        cluster.wait_for(has_problem("--etcd"), state="forming", alive=5)
    cluster.use(second)
    lose_a_server(cluster, writers)
    for stray in [first, third]:
        cluster.use(stray)
        cluster.wait_for(state="forming")


def test_two_clusters_share_an_etcd(new_cluster):
    first = new_cluster(kind=EtcdCluster, masters=1, **ONE_SERVER).up()
    second = new_cluster(etcd=f"http://{first.endpoints}", etcd_prefix="/other", **ONE_SERVER).up()
    first.kvctl("put", "a", "1")
    second.kvctl("get", "a", status=1)
    assert second.status().masters == [second.master.address]
    assert not second.data_dir.exists()

    second.master.kill()
    second.master.flags["data_shards"] = 2
    assert "--data_shards=2 contradicts" in second.master.refusal(status=2)


def test_a_map_that_etcd_cannot_take_or_has_damaged_is_explained(new_cluster):
    cluster = new_cluster(kind=EtcdCluster, masters=1, partitions=1000, **ONE_SERVER)
    [etcd] = cluster.etcd
    etcd.flags = ["--max-request-bytes=4096"]
    cluster.start_etcd()
    cluster.master.start()
    cluster["s1"].start()
    cluster.wait_for(has_problem("--max-request-bytes"))
    etcd.call("kv/put", key=b"/thermos/map", value=b"not a map, though long enough")
    wait_until(lambda: b"/thermos/map" in cluster.kvctl("status", status=None).stderr,
               "the key to be named")
    assert etcd.get(b"/thermos/map") == b"not a map, though long enough"


@pytest.mark.parametrize("flag, value", [
    ("etcd", "2379"), ("etcd", "https://{}"), ("etcd", ""), ("etcd_prefix", "/"),
    ("etcd_prefix", "two words"), ("etcd_grace", "1s"), ("etcd_grace", "60")])
def test_an_etcd_flag_that_makes_no_sense(new_cluster, flag, value):
    cluster = new_cluster(kind=EtcdCluster, etcd_prefix="/given")
    cluster.master.flags[flag] = value.format(cluster.endpoints)
    assert f"--{flag}" in cluster.master.refusal(status=2)
