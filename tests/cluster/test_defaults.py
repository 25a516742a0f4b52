"""What a server does with the flags as they come, and behind mapped ports."""
import contextlib
import os
import pathlib
import re
import signal

import pytest
import redis

from harness import wait_until
from harness.data import FEW_PARTITIONS
from harness.masters import EtcdCluster
from harness.relay import Relay

ALONE = {"servers": 1, "data_shards": 1, "parity_shards": 0}


def run_in(folder, process):
    process.launcher = ["env", f"--chdir={folder}"]
    process.flags["data_dir"] = None


def test_servers_of_any_name_share_a_directory_with_their_master_and_keep_their_data(new_cluster):
    names = [None, "s2", "..", "../up", "..%2Fup", "cluster.map.new", "/" * 259 + "a", "/" * 260]
    cluster = new_cluster(servers=len(names), partitions=FEW_PARTITIONS)
    for server, name in zip(cluster.servers, names):
        server.flags["name"] = name
    home = cluster.folder / "home"
    home.mkdir()
    for process in cluster.processes():
        run_in(home, process)
    cluster.up().wait_for(on_disk=True)
    cluster.kvctl("put", "a", "1")

    folders = {path.parent for path in cluster.folder.rglob("manifest")}
    assert {folder.parent for folder in folders} == {home / "thermos-data"}
    assert len(folders) == len(names)
    assert {cluster["s1"].address, "s2", "%2E.", "%2E.%2Fup"} < {each.name for each in folders}

    for process in cluster.processes():
        process.signal(signal.SIGTERM)
    for process in cluster.processes():
        wait_until(lambda: not process.running, "its end")
        assert process.kill() == 0
    assert cluster.up().kvctl("get", "a").stdout == b"1"


def test_a_directory_that_cannot_be_made_names_both_ways_out(new_cluster):
    cluster = new_cluster(**ALONE)
    run_in("/proc", cluster["s1"])
    message = cluster["s1"].refusal(status=2)
    assert all(text in message for text in ("/proc/thermos-data", "--data_dir", "--wal=off"))
    cluster["s1"].flags["wal"] = "off"
    assert not cluster.up().status().on_disk


def test_servers_on_one_host_name_the_same_machine(new_cluster):
    cluster = new_cluster(servers=3, data_shards=2, parity_shards=1, server_flags={"machine": None})
    cluster["s3"].flags["machine"] = "other"
    boot = "boot-" + pathlib.Path("/proc/sys/kernel/random/boot_id").read_text()[:13]
    assert {server.name: server.machine for server in cluster.up().status().servers} == {
        "s1": boot, "s2": boot, "s3": "other"}


def test_the_memory_limit_leaves_the_machine_room(new_cluster):
    cluster = new_cluster(**ALONE).up()
    limit = wait_until(lambda: cluster.status().servers[0].max_memory_bytes, "a report")
    assert limit <= os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 / 4


@pytest.fixture
def map_port():
    """Has a server announce another port, where a relay stands, in place of one of its own."""
    with contextlib.ExitStack() as stack:
        def mapped(cluster, server, port):
            outer = server.flags[f"advertise_{port}"] = cluster.ports.take()
            relay = Relay(server, None, getattr(server, port), outer)
            return stack.enter_context(contextlib.closing(relay))

        yield mapped


def test_cacheservers_behind_mapped_ports(new_cluster, map_port):
    cluster = new_cluster(servers=3, data_shards=2, parity_shards=1, partitions=FEW_PARTITIONS)
    relays = [map_port(cluster, server, port)
              for server in cluster.servers for port in ("port", "resp_port")]
    of_peers = [map_port(cluster, server, "peer_port") for server in cluster.servers]
    announced = {address for server in cluster.up().status().servers
                 for address in (server.address, server.resp_address)}
    assert announced == {relay.address for relay in relays}
    # Until a step crosses partitions, the server with the lowest address opens all of its streams.
    wait_until(lambda: sum(relay.carried_bytes > 0 for relay in of_peers) == 2, "the peer streams")

    routing = redis.RedisCluster(cluster["s1"].host, cluster["s1"].resp_port)
    plain = redis.Redis(cluster.master.host, cluster.master.resp_port)
    for number in range(50):
        routing.set(f"key:{number}", number)
        assert plain.get(f"key:{number}") == b"%d" % number
    assert len(re.findall(b"key:", cluster.kvctl("export").stdout)) == 50
    assert all(relay.carried_bytes for relay in relays)


def test_a_leader_behind_a_mapped_port(new_cluster, map_port):
    cluster = new_cluster(kind=EtcdCluster, masters=2, **ALONE)
    relay = map_port(cluster, cluster.masters[0], "port")
    assert cluster.up().status().leader == relay.address
    assert relay.carried_bytes
