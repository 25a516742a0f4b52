"""Servers join, drain and stop under load, and things fail in the middle of a move."""
import concurrent.futures
import contextlib
import json
import signal
import threading

import pytest
import redis

from harness import Cluster, Router, wait_until
from harness.data import FEW_PARTITIONS, load, make_records, total
from harness.masters import EtcdCluster
from harness.relay import Relay

MIB = 1 << 20
# A busy machine must not cause a failover where a test allows no error.
PATIENT = "3s"


def primaries(status):
    return [server.primaries for server in status.servers if server.alive]


def partition_of(cluster, key):
    return json.loads(cluster.kvctl("locate", "--json", key).stdout)["partition"]


@contextlib.contextmanager
def repeating(action):
    """Calls `action` again and again meanwhile, and fails if it does."""
    stop = threading.Event()

    def repeat():
        action()
        while not stop.wait(0.002):
            action()

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        run = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
        run.result()


def library_load(cluster):
    """Reads and writes through the C++ client, and fails on any error."""
    return repeating(lambda: cluster.kvctl("bench", "--keys=500", "--clients=1", "--pipeline=2",
                                           "--duration=500ms"))


def test_five_servers_grow_to_eight_and_shrink_again(under_writes):
    cluster, writers = under_writes(failure_timeout=PATIENT)
    added = [cluster.add_server().start() for _ in range(3)]
    assert primaries(cluster.wait_for(alive=8, settled=True, tolerates=2)) == [3] * 8
    writers.await_progress()
    for server in added:
        assert b"safe to stop" in cluster.kvctl("drain", server.name).stdout
        cluster.wait_for(tolerates=2, state="healthy", timeout=0)
        assert server.kill(signal.SIGTERM) == 0
    assert sorted(primaries(cluster.wait_for(alive=5, settled=True))) == [4, 5, 5, 5, 5]
    writers.await_progress()
    assert writers.proxy_errors() == []
    writers.verify()


def test_settled_waits_for_a_new_servers_share(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS, failure_timeout=PATIENT).up()
    load(cluster, make_records(count=500))
    cluster.add_server().start()
    assert primaries(cluster.wait_for(alive=6, settled=True)) == [4] * 6


def test_servers_that_return_get_their_primaries_back(cluster):
    for name in ("s2", "s4"):
        cluster[name].kill()
    cluster.wait_for(state="degraded", alive=3)
    for name in ("s2", "s4"):
        cluster[name].start()
    assert primaries(cluster.wait_for(state="healthy", settled=True)) == [24] * 5


@pytest.mark.parametrize("servers", [5, 6])
def test_a_rolling_restart_fails_no_request(under_writes, servers):
    cluster, writers = under_writes(servers=servers, failure_timeout=PATIENT)
    plain = redis.Redis(cluster.master.host, cluster.master.resp_port)
    counts = []
    with library_load(cluster), repeating(lambda: counts.append(plain.incr("bench:count"))):
        for server in cluster.servers:
            assert server.kill(signal.SIGTERM) == 0
            assert "every role has been handed over" in server.log()
            server.take_new_ports()
            server.start()
            cluster.wait_for(
                lambda status: server.address in [each.address for each in status.servers],
                state="healthy", alive=servers)
    assert counts == list(range(1, len(counts) + 1))
    assert writers.proxy_errors() == []
    assert "is dead" not in cluster.master.log()
    plain.delete(*plain.keys("bench:*"))
    writers.verify()


@pytest.mark.parametrize("master_answers", [True, False])
def test_a_stop_is_prompt_where_nothing_can_be_handed_over(new_cluster, master_answers):
    # Each wait for an exit is far shorter than this.
    cluster = new_cluster(server_flags={"shutdown_timeout": "1h"}).up()
    if not master_answers:
        cluster.master.pause()
    with concurrent.futures.ThreadPoolExecutor(5) as pool:
        exits = pool.map(lambda server: server.kill(signal.SIGTERM), cluster.servers)
    assert list(exits) == [0] * 5


def test_a_stop_that_hangs_ends_by_its_timeout_or_a_second_signal(new_cluster):
    cluster = new_cluster(servers=6, failure_timeout="10m", server_flags={"shutdown_timeout": "1h"})
    cluster["s1"].flags["shutdown_timeout"] = "500ms"
    cluster.up()["s6"].pause()
    assert cluster["s1"].kill(signal.SIGTERM) == 0
    assert "--shutdown_timeout" in cluster["s1"].log()
    cluster["s2"].signal(signal.SIGTERM)
    cluster.wait_for(lambda status: status.servers[1].leaving)
    assert cluster["s2"].kill(signal.SIGTERM) == -signal.SIGTERM


@pytest.mark.parametrize("victim", ["source", "target", "master", "leader"])
def test_a_kill_in_the_middle_of_a_move(under_writes, victim):
    cluster, writers = under_writes(kind=EtcdCluster if victim == "leader" else Cluster,
                                    moves="manual", failure_timeout=PATIENT)
    source, target = cluster[Router(cluster).primary(b"key")], cluster.add_server()
    partition = partition_of(cluster, "key")
    # The relay holds the copy up before it can end.
    with contextlib.closing(Relay(target, 300_000)) as relay:
        target.start()
        cluster.wait_for(alive=6)
        cluster.kvctl("move", partition, target.name, "--wait_timeout=1ms", status=3)
        wait_until(relay.holding.is_set, "the copy to start")
        cluster.wait_for(lambda status: status.moving.total_bytes > 0, settled=False)
        master = cluster.leader() if victim == "leader" else cluster.master
        {"source": source, "target": target}.get(victim, master).kill()
        relay.release()
        if victim == "master":
            cluster.master.start()
        cluster.wait_for(state="healthy", settled=True,
                         alive=5 if victim in ("source", "target") else 6)
        assert Router(cluster).primary(b"key") == (source if victim == "target" else target).name
        writers.await_progress()
        found = writers.verify()

        # One owner for each key, and nothing kept beyond the roles' own copies.
        cluster.wait_for(keys=len(found), settled=True)
        cluster.wait_for(lambda status: 0 < total(status, "replica_bytes")
                         <= 2 * total(status, "hot_bytes") + 4 * MIB)


def test_a_cancelled_move_leaves_no_memory_on_its_target(under_writes):
    cluster, writers = under_writes(moves="manual")
    target = cluster.add_server()
    with contextlib.closing(Relay(target, 300_000)) as relay:
        target.start()
        cluster.wait_for(alive=6)
        cluster.kvctl("move", 0, target.name, "--wait_timeout=1ms", status=3)
        wait_until(relay.holding.is_set, "the copy to start")
        cluster.kvctl("drain", target.name)
        relay.release()
        row = cluster.wait_for(settled=True).servers[5]
        assert row.hot_bytes + row.cold_bytes + row.replica_bytes + row.parity_bytes == 0
    writers.verify()


def test_nine_servers_survive_the_loss_of_one_of_three_zones(under_writes):
    def put_in_zone(process):
        if process.name != "master":
            process.flags["zone"] = "abc"[int(process.name[1:]) % 3]

    cluster, writers = under_writes(servers=9, prepare=put_in_zone, failure_timeout="2s")
    cluster.wait_for(lambda status: status.zones.loss_survived)
    assert b"3 zones: the loss of one is survived" in cluster.kvctl("status").stdout
    for server in cluster.servers[::3]:
        server.kill()
    cluster.wait_for(state="healthy", alive=6)
    zones = json.loads(cluster.kvctl("status", "--json").stdout)["zones"]
    assert not zones["loss_survived"] and "at most 2 in any zone" in zones["reason"]
    writers.await_progress()
    writers.verify()


def test_a_slot_is_whole_throughout_its_moves(new_cluster):
    cluster = new_cluster(servers=6, moves="manual", failure_timeout=PATIENT).up()
    plain = redis.Redis(cluster.master.host, cluster.master.resp_port)
    routing = redis.RedisCluster(cluster["s1"].host, cluster["s1"].resp_port)
    plain.mset({"{u}a": 0, "{u}b": 0})
    written = []

    def write():
        written.append(len(written) + 1)
        plain.mset({"{u}a": written[-1], "{u}b": written[-1]})

    def read(client):
        floor = len(written) - 1
        a, b = client.mget("{u}a", "{u}b")
        assert a == b and int(a) >= floor

    partition = partition_of(cluster, "{u}a")
    with repeating(write), repeating(lambda: read(plain)), repeating(lambda: read(routing)):
        # To an outsider, to a backup, and to another primary of the group.
        for server in cluster.servers * 2:
            cluster.kvctl("move", partition, server.name)
            assert Router(cluster).primary(b"{u}a") == server.name


def test_roles_placed_by_hand_stay_until_that_is_undone(new_cluster):
    cluster = new_cluster(servers=2, data_shards=1, parity_shards=0, partitions=4).up()
    for partition in range(4):
        cluster.kvctl("move", partition, "s1")
    assert primaries(cluster.wait_for(settled=True)) == [4, 0]
    assert b"s1 (4 placed by hand)" in cluster.kvctl("status").stdout
    for partition in range(4):
        cluster.kvctl("move", partition, "--undo")
    assert primaries(cluster.wait_for(settled=True)) == [2, 2]


def test_a_backup_moves_by_hand(new_cluster):
    cluster = new_cluster(servers=3, data_shards=1, parity_shards=1, partitions=1).up()
    router = Router(cluster)
    [backup] = router.backups(b"key")
    [outsider] = {"s1", "s2", "s3"} - {backup, router.primary(b"key")}
    cluster.kvctl("move", 0, outsider, f"--replace_backup={backup}")
    assert Router(cluster).backups(b"key") == [outsider]


def test_a_drain_that_lowers_the_protection_needs_force(cluster):
    assert b"--force" in cluster.kvctl("drain", "s1", status=3).stderr
    for wrong in (["drain", "s9"], ["move", "x", "s1"], ["move", 120, "s1"], ["move", 0]):
        cluster.kvctl(*wrong, status=2)
    assert not any(server.drained or server.placed for server in cluster.status().servers)
    cluster.kvctl("drain", "s1", "--force")
    cluster.wait_for(state="degraded", tolerates=1, settled=True)
    cluster.kvctl("drain", "s1", "--undo")
    assert primaries(cluster.wait_for(state="healthy", settled=True)) == [24] * 5
