"""/healthz, /readyz and gRPC's health service, and the HTTP port that serves the first two."""
import contextlib
import fcntl
import signal
import socket

import pytest

from harness import wait_until
from harness.data import FEW_PARTITIONS, load, make_records
from harness.masters import EtcdCluster
from harness.monitoring import fetch, is_ready, metrics
from harness.relay import Relay

SERVING, NOT_SERVING, UNKNOWN_SERVICE = b"\x08\x01", b"\x08\x02", b"\x08\x03"
KV = "thermos.v1.Kv"


def asking_for(service):
    return bytes([10, len(service)]) + service.encode()


def health(cluster, server, service=""):
    check = cluster.channel(server.address).unary_unary("/grpc.health.v1.Health/Check")
    return check(asking_for(service), timeout=30)


def watch(cluster, server, service=""):
    call = cluster.channel(server.address).unary_stream("/grpc.health.v1.Health/Watch")
    return call(asking_for(service), timeout=60)


def await_ready(*servers):
    for server in servers:
        wait_until(lambda: is_ready(server), f"{server.name} to be ready")


def await_unready(server, reason):
    wait_until(lambda: reason in fetch(server, "/readyz")[1], f"{server.name} to say: {reason}")
    assert fetch(server, "/readyz")[0] == 503
    assert fetch(server, "/healthz") == (200, "ok\n")


def test_a_cluster_forms_if_each_process_starts_only_when_the_last_is_ready(new_cluster):
    cluster = new_cluster()
    for process in cluster.processes()[:-1]:
        await_ready(process.start())
        assert (health(cluster, process), health(cluster, process, KV)) == (SERVING, NOT_SERVING)
    cluster.servers[-1].start()
    for process in cluster.processes():
        wait_until(lambda: health(cluster, process, KV) == SERVING, "Kv to serve")
        await_ready(process)


def test_watchers_hear_each_change_from_start_to_stop(new_cluster):
    cluster = new_cluster(servers=2, data_shards=1, parity_shards=1)
    server = cluster["s1"].start()
    await_unready(server, "no master")
    assert next(watch(cluster, server, "no.such.Service")) == UNKNOWN_SERVICE
    changes = watch(cluster, server, KV)
    assert next(changes) == NOT_SERVING
    cluster.master.start()
    cluster["s2"].start()
    assert next(changes) == SERVING
    cluster.wait_for(state="healthy")
    server.signal(signal.SIGTERM)
    assert next(changes) == NOT_SERVING
    server.kill()


def test_a_restarted_server_holds_an_update_and_the_others_stay_in_service(new_cluster):
    cluster = new_cluster(partitions=FEW_PARTITIONS).up()
    load(cluster, make_records())
    await_ready(*cluster.processes())
    *others, restarted = cluster.processes()
    restarted.kill()
    cluster.wait_for(state="degraded", tolerates=1)
    with contextlib.closing(Relay(restarted, 300_000)) as relay:
        restarted.start()
        wait_until(relay.holding.is_set, "the copy to start")
        await_unready(restarted, "the protection is not whole")
        assert (health(cluster, restarted), health(cluster, restarted, KV)) == (NOT_SERVING,
                                                                                SERVING)
        assert all(map(is_ready, others))
        wait_until(lambda: metrics(cluster.master)['thermos_cluster_pending_bytes{work="filling"}'],
                   "the fill to show")
        relay.release()
        await_ready(restarted)
        assert cluster.status().tolerates == 2


def test_a_server_that_is_filled_still_waits_for_another_that_is_missing(cluster):
    cluster["s1"].kill()
    cluster["s2"].kill()
    cluster.wait_for(state="degraded", alive=3)
    cluster["s1"].start()
    cluster.wait_for(tolerates=1, settled=True)
    await_unready(cluster["s1"], "not whole yet in 40 of 40 groups")
    cluster["s2"].start()
    await_ready(*cluster.servers)


def test_an_update_that_goes_by_readiness_alone_keeps_every_write(under_writes):
    cluster, writers = under_writes()
    for server in cluster.servers:
        assert server.kill(signal.SIGTERM) == 0
        await_ready(server.start())
        assert cluster.status().tolerates == 2
    assert writers.proxy_errors() == []
    writers.verify()


def test_masters_wait_for_etcd_at_their_start_and_not_afterwards(new_cluster):
    cluster = new_cluster(EtcdCluster, masters=2, servers=1, data_shards=1, parity_shards=0)
    for master in cluster.masters:
        await_unready(master.start(), "etcd")
        assert health(cluster, master, "thermos.v1.Admin") == NOT_SERVING
    cluster.start_etcd()
    await_ready(*cluster.masters, cluster["s1"].start())
    cluster.wait_for(state="healthy")
    both = metrics(*cluster.masters)
    assert (both["thermos_master_leader"], both['thermos_cluster_state{state="healthy"}']) == (1, 1)

    cluster.etcd[0].kill()
    wait_until(lambda: metrics(*cluster.masters)["thermos_master_etcd_reachable"] == 0, "the news")
    assert all(map(is_ready, [*cluster.masters, cluster["s1"]]))


def test_probes_are_answered_while_scrapes_wait_for_a_disk_that_hangs(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0).up()
    draft = cluster.data_dir / "cluster.map.new"
    draft.touch()
    with contextlib.ExitStack() as stack:
        # Opening a leased file for writing blocks. The holder gets a signal, here a harmless one.
        held = stack.enter_context(draft.open())
        fcntl.fcntl(held, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(held, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        cluster.kvctl("config", "set", "sync=full", "--timeout=1s", status=3)
        for _ in range(16):
            stack.enter_context(connect(cluster.master)).sendall(b"GET /metrics HTTP/1.1\r\n\r\n")
        assert fetch(cluster.master, "/healthz")[0] == fetch(cluster.master, "/readyz")[0] == 200
        assert fetch(cluster.master, "/metrics")[0] == 503
    wait_until(lambda: fetch(cluster.master, "/metrics")[0] == 200, "scrapes to be answered again")


def connect(server):
    return socket.create_connection((server.host, server.http_port), timeout=30)


@pytest.mark.parametrize("sent, status", [
    (b"GET /healthz?verbose HTTP/1.0\r\n\r\n", 200),
    (b"GET /<script> HTTP/1.1\r\n\r\n", 404),
    (b"POST /metrics HTTP/1.1\r\nContent-Length: 99999\r\n\r\n" + bytes(99999), 405),
    (b"PING\r\n\r\n", 400),
    (b"\r\n\r\n", 400),
    (b"GET /healthz HTTP/1.1\r\nCookie: " + b"x" * 99999, 431),
], ids=["query", "path", "method", "redis", "blank", "long"])
def test_odd_requests(shared_cluster, sent, status):
    with connect(shared_cluster["s1"]) as connection:
        connection.sendall(sent)
        answer = connection.makefile("rb").read()
    assert answer.startswith(b"HTTP/1.1 %d " % status)
    assert b"script" not in answer


def test_head_gets_no_body(shared_cluster):
    with connect(shared_cluster.master) as connection:
        connection.sendall(b"HEAD /metrics HTTP/1.1\r\n\r\n")
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    assert (head[:12], body) == (b"HTTP/1.1 200", b"")


def test_idle_connections_keep_no_probe_out(shared_cluster):
    with contextlib.ExitStack() as stack:
        idle = [stack.enter_context(connect(shared_cluster["s1"])) for _ in range(200)]
        assert fetch(shared_cluster["s1"], "/healthz")[0] == 200
        assert idle[0].recv(1) == b""


def test_the_port_can_be_turned_off(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0, http_listen="",
                          server_flags={"http_listen": ""}).up()
    assert [fetch(each, "/healthz")[0] for each in cluster.processes()] == [None, None]
