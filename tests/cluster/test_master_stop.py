"""A master that is told to stop finishes what it has read, and does nothing that it has not."""
import queue
import signal
import socket

import grpc
import pytest

from harness import Router, kv, wait_until
from harness.data import FEW_PARTITIONS, get, put
from harness.relay import Relay


def refuses(server, port):
    with socket.socket() as probe:
        return probe.connect_ex((server.host, port)) != 0


def exit_status(master):
    wait_until(lambda: not master.running, "the master to end")
    return master.kill()


@pytest.fixture
def cluster(new_cluster):
    return new_cluster(servers=2, data_shards=1, parity_shards=1, partitions=FEW_PARTITIONS,
                       failure_timeout="10s")


def test_a_grpc_call_under_way_is_answered(cluster):
    relay = Relay(cluster["s1"], None)
    key = Router(cluster.up()).key_on("s1")
    proxy = cluster.master.kv()
    proxy.Put(kv.PutRequest(key=key, value=b"1"))
    before = relay.carried_bytes
    relay.bytes_per_second = 4 << 20
    call = proxy.Put.future(kv.PutRequest(key=key, value=bytes(2 << 20)), timeout=30)
    wait_until(lambda: relay.carried_bytes > before + (100 << 10), "the master to forward it")
    cluster.master.signal(signal.SIGTERM)
    call.result()
    assert exit_status(cluster.master) == 0
    relay.close()


def test_a_stream_ends_with_word_that_nothing_unanswered_has_run(cluster):
    cluster.up()
    batches = queue.Queue()
    responses = cluster.master.kv().Pipeline(iter(batches.get, None))
    for number in range(2000):
        batches.put(kv.BatchRequest(operations=[put(b"a", b"%d" % number)]))
    router = Router(cluster)
    answered = [next(responses)]
    cluster.master.signal(signal.SIGTERM)
    with pytest.raises(grpc.RpcError) as end:
        for response in responses:
            answered.append(response)
    batches.put(None)
    assert end.value.code() == grpc.StatusCode.ABORTED
    assert exit_status(cluster.master) == 0
    [result] = router.stub(b"a").Batch(kv.BatchRequest(operations=[get(b"a")])).results
    assert result.get.value == b"%d" % (len(answered) - 1)


def test_a_redis_connection_ends_between_requests_and_after_its_transaction(cluster):
    master = cluster.up().master
    address = (master.host, master.resp_port)
    with socket.create_connection(address) as idle, socket.create_connection(address) as busy:
        for connection, request in ((idle, b"SET a 1\r\n"), (busy, b"MULTI\r\n")):
            connection.sendall(request)
            assert connection.recv(100) == b"+OK\r\n"
        master.signal(signal.SIGTERM)
        assert idle.recv(100) == b""
        assert refuses(master, master.resp_port) and refuses(master, master.port)
        busy.sendall(b"INCR a\r\nEXEC\r\n")
        assert busy.makefile("rb").read() == b"+QUEUED\r\n*1\r\n:2\r\n"
    assert exit_status(master) == 0
