"""The streams between cacheservers: stock gRPC, any numbers of threads, and broken connections."""
import contextlib
import queue
import socket
import threading

import grpc
import pytest

from harness import Router, kv, wait_until
from harness.relay import Relay
from harness.stubs import control, control_grpc, peer, peer_grpc

PROTOCOL = 4
# Far more than greetings and leases add up to.
LOG_BYTES = 100_000


class StubServer:
    """Plays a cacheserver with generated stubs. Its address sorts first, so it calls."""

    ID = 77

    def __init__(self, cluster, stack):
        self._cluster, self._stack = cluster, stack
        port = cluster.ports.take()
        stack.enter_context(socket.create_server(("127.0.0.1", port)))
        self._heartbeat = control.Heartbeat(protocol=PROTOCOL, server={
            "id": self.ID, "name": "stub", "address": f"127.0.0.1:{port}", "weight": 1,
            "alive": True, "peer_address": f"127.0.0.1:{port}", "loops": 1})
        self.map = None

    def _call(self, method):
        outgoing = queue.Queue()
        self._stack.callback(outgoing.put, None)
        incoming = method(iter(outgoing.get, None), timeout=120)
        self._stack.callback(incoming.cancel)
        return outgoing.put, incoming

    def join(self):
        master = control_grpc.ControlStub(self._cluster.channel(self._cluster.master.address))
        send, directives = self._call(master.Attend)

        def heartbeat():
            send(self._heartbeat)
            directive = next(directives)
            return directive.HasField("map") and directive.map

        self.map = wait_until(heartbeat, "a map")

    def open(self, name, protocol=PROTOCOL):
        """A function that sends a message of these fields, and the messages that come."""
        [other] = [server for server in self.map.servers if server.id != self.ID]
        stub = peer_grpc.PeerStub(self._cluster.channel(self._cluster["s1"].peer_address))
        put, incoming = self._call(getattr(stub, name))
        envelope = {"cluster_id": self.map.cluster_id, "from": self.ID, "to": other.id,
                    "map_version": self.map.version, "map": self.map}

        def send(**body):
            put(peer.PeerMessage(**envelope, **body))

        send(greeting={"protocol": protocol})
        assert next(incoming).greeting.protocol == PROTOCOL
        return send, incoming

    def grant_leases(self):
        send, incoming = self.open("Lease")

        def grant():
            with contextlib.suppress(grpc.RpcError):
                for message in incoming:
                    send(leases={"grant": {"asked_at_us": message.leases.asked_at_us,
                                           "lease_us": 60_000_000}})

        threading.Thread(target=grant, daemon=True).start()


@pytest.fixture
def beside_a_stub(new_cluster):
    """A cluster of s1 and a StubServer, which has joined."""
    cluster = new_cluster(servers=1, bootstrap_servers=2, data_shards=1, parity_shards=1,
                          partitions=2, failure_timeout="10m", server_flags={"threads": 1})
    cluster["s1"].host = "127.0.0.2"
    for each in cluster.processes():
        each.start()
    with contextlib.ExitStack() as stack:
        stub = StubServer(cluster, stack)
        stub.join()
        yield cluster, stub


def test_a_generated_stub_gets_the_log_and_its_acknowledgement_releases_the_write(beside_a_stub):
    cluster, stub = beside_a_stub
    stub.grant_leases()
    send, incoming = stub.open("Log")
    request = kv.PutRequest(key=Router(cluster).key_on("s1"), value=b"a value for the log")
    write = cluster["s1"].kv().Put.future(request, timeout=60)

    log = next(message.log for message in incoming if request.value in message.log.pieces)
    assert not write.done()
    [batch] = log.batches
    send(log={"echo": log.number, "acks": [{"partition": batch.partition, "epoch": batch.epoch,
                                            "position": batch.position + batch.length}]})
    assert write.result().applied


def test_a_peer_of_another_protocol_is_told_so(beside_a_stub):
    with pytest.raises(grpc.RpcError) as refusal:
        beside_a_stub[1].open("Log", protocol=PROTOCOL + 1)
    assert (f"s1 speaks protocol {PROTOCOL} and its peer protocol {PROTOCOL + 1}"
            in refusal.value.details())


def assert_nothing_is_lost(cluster, writers):
    """No role has changed hands, and the backups have what they acknowledged."""
    assert not writers.errors()
    cluster.wait_for(state="healthy", alive=5)
    for name in ("s1", "s2"):
        cluster[name].kill()
    cluster.wait_for(state="degraded", alive=3)
    writers.await_progress()
    writers.verify()


def test_servers_with_unequal_threads(under_writes):
    def prepare(process):
        process.flags["threads"] = {"s1": 1, "s2": 2, "s3": 3, "s4": 4}.get(process.name, 2)

    cluster, writers = under_writes(prepare=prepare)
    assert_nothing_is_lost(cluster, writers)
    for name, threads in (("s1", 5), ("s2", 1)):
        cluster[name].flags["threads"] = threads
        cluster[name].start()
    cluster.wait_for(state="healthy", alive=5)
    writers.verify()


def test_the_log_goes_on_after_its_streams_break(under_writes):
    with contextlib.ExitStack() as stack:
        relays = []

        def prepare(process):
            if process.name == "s5":
                relays.extend(stack.enter_context(contextlib.closing(Relay(process, None, port)))
                              for port in (process.peer_port, process.port))

        cluster, writers = under_writes(prepare=prepare, failure_timeout="3s")
        for _ in range(3):
            relays[0].cut()
            goal = relays[0].carried_bytes + LOG_BYTES
            wait_until(lambda goal=goal: relays[0].carried_bytes > goal, "more log")
            writers.await_progress()
        assert_nothing_is_lost(cluster, writers)


def test_a_large_value_on_a_slow_link_does_not_start_again_and_again(new_cluster):
    cluster = new_cluster(servers=2, data_shards=1, parity_shards=1, partitions=1,
                          failure_timeout="2s")
    with contextlib.ExitStack() as stack:
        for server in cluster.servers:
            relay = stack.enter_context(contextlib.closing(Relay(server, None)))
            relay.bytes_per_second = 5 << 20
        router = Router(cluster.up())
        primary = cluster[router.primary(b"a")]
        assert primary.kv().Put(kv.PutRequest(key=b"a", value=bytes(16 << 20)), timeout=30).applied
        assert cluster.slot_map().version == router.map.version


def test_servers_need_no_redis_ports(under_writes):
    assert_nothing_is_lost(*under_writes(server_flags={"resp_listen": ""}))


def test_a_server_whose_peer_port_cannot_be_reached_gets_no_role(new_cluster):
    cluster = new_cluster(servers=2, data_shards=1, parity_shards=1).up()
    newcomer = cluster.add_server()
    closed = newcomer.flags["advertise_peer_port"] = cluster.ports.take()
    newcomer.start()
    port = f"peer port 127.0.0.1:{closed}"
    status = cluster.wait_for(lambda status: any(port in line for line in status.problems))
    assert [server.name for server in status.servers] == ["s1", "s2"]
    wait_until(lambda: port in newcomer.log(), "its log to say why")

    newcomer.flags["advertise_peer_port"] = None
    newcomer.restart()
    cluster.wait_for(state="healthy", alive=3)
