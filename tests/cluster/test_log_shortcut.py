"""The log goes through a peer's Redis port while that answers promptly, and else over gRPC."""
import contextlib

import pytest

from harness import Router, kv, wait_until
from harness.relay import Relay

# Far more than greetings and probes add up to.
LOG_BYTES = 100_000


@pytest.fixture
def relayed(under_writes):
    """A cluster, its writers, and a relay before the Redis port of s5."""
    with contextlib.ExitStack() as stack:
        relays = []

        def prepare(process):
            if process.name == "s5":
                relays.extend(stack.enter_context(contextlib.closing(Relay(process, None, port)))
                              for port in (process.resp_port, process.port))

        yield *under_writes(prepare=prepare), relays[0]


def await_log_through(relay):
    goal = relay.carried_bytes + LOG_BYTES
    wait_until(lambda: relay.carried_bytes > goal, "the log to take the shortcut")


def assert_nothing_is_lost(cluster, writers):
    """No role has changed hands, and s5 has what it acknowledged."""
    assert not writers.errors()
    cluster.wait_for(state="healthy", alive=5)
    for name in ("s1", "s2"):
        cluster[name].kill()
    cluster.wait_for(state="degraded", alive=3)
    writers.await_progress()
    writers.verify()


def test_the_log_leaves_a_port_that_stalls_or_breaks_and_returns_to_it(relayed):
    cluster, writers, relay = relayed
    await_log_through(relay)

    relay.hold()
    wait_until(relay.holding.is_set, "log to be held up")
    writers.await_progress(rounds=30)
    relay.release()  # What was held arrives now, long after gRPC has brought it.
    writers.await_progress()
    await_log_through(relay)

    for _ in range(2):
        relay.cut()
        writers.await_progress()
        await_log_through(relay)
    assert_nothing_is_lost(cluster, writers)


def test_a_large_value_on_a_slow_link_does_not_start_again_and_again(new_cluster):
    cluster = new_cluster(servers=2, data_shards=1, parity_shards=1, partitions=1,
                          failure_timeout="2s")
    with contextlib.ExitStack() as stack:
        for server in cluster.servers:
            for port in (server.resp_port, server.port):
                relay = stack.enter_context(contextlib.closing(Relay(server, None, port)))
                relay.bytes_per_second = 5 << 20
        router = Router(cluster.up())
        [primary] = [server for server in cluster.servers if server.name == router.primary(b"a")]
        assert primary.kv().Put(kv.PutRequest(key=b"a", value=bytes(16 << 20)), timeout=30).applied
        assert cluster.slot_map().version == router.map.version


def test_servers_without_redis_ports_replicate_over_grpc(under_writes):
    assert_nothing_is_lost(*under_writes(server_flags={"resp_listen": ""}))
