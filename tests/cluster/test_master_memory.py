"""The proxy's clients cannot fill the master, without which nothing fails over."""
import concurrent.futures
import contextlib

import grpc
import pytest
import redis

from harness import Router, kv, wait_until

MIB = 1 << 20
LIMIT = 1024 * MIB
LARGE = bytes(16 * MIB)


@pytest.fixture
def cluster(new_cluster):
    """Two servers that may be paused for long. Checks in the end how large the master was."""
    cluster = new_cluster(servers=2, data_shards=1, parity_shards=0, partitions=4,
                          failure_timeout="10m", max_memory=LIMIT).up()
    yield cluster
    assert cluster.master.peak_rss_bytes() <= LIMIT


def send(stack, cluster, *requests):
    """A new Redis client that has sent these and reads nothing yet."""
    connection = redis.Connection(port=cluster.master.resp_port, socket_timeout=60)
    stack.callback(connection.disconnect)
    connection.send_packed_command(connection.pack_commands(requests))


def test_many_grpc_reads_of_a_large_value(cluster):
    proxy = cluster.master.kv()
    proxy.Put(kv.PutRequest(key=b"key", value=LARGE), timeout=60)

    def read(_):
        try:
            assert proxy.Get(kv.GetRequest(key=b"key"), timeout=60).value == LARGE
            return True
        except grpc.RpcError as error:
            assert error.code() in (grpc.StatusCode.ABORTED, grpc.StatusCode.CANCELLED)
            return False

    with concurrent.futures.ThreadPoolExecutor(200) as pool:
        assert sum(pool.map(read, range(200))) > 0
    assert proxy.Get(kv.GetRequest(key=b"key"), timeout=60).value == LARGE


def test_a_lone_redis_client_gets_the_largest_replies(cluster):
    client = redis.Redis(port=cluster.master.resp_port)
    client.set("small", LARGE[:MIB])
    pipeline = client.pipeline(transaction=False)
    for _ in range(400):
        pipeline.get("small")
    assert pipeline.execute() == [LARGE[:MIB]] * 400
    client.set("largest", 4 * LARGE)
    assert client.mget("largest", "largest") == [4 * LARGE] * 2
    assert "dropped" not in cluster.master.log()


def test_redis_replies_that_wait_for_a_paused_server(cluster):
    served, stuck = map(Router(cluster).key_on, ("s1", "s2"))
    client = redis.Redis(port=cluster.master.resp_port)
    client.set(served, LARGE)
    client.get(stuck)
    cluster["s2"].pause()
    with contextlib.ExitStack() as stack:
        marks = []

        def add_clients(count):
            for _ in range(count):
                marks.append(b"{%s}%d" % (served, len(marks)))
                send(stack, cluster, ("GET", stuck), ("GET", served), ("SET", marks[-1], ""))
            wait_until(lambda: client.exists(*marks) == len(marks), "all to be read from s1")

        add_clients(100)
        cluster["s2"].resume()

    def reads_again():
        with contextlib.suppress(redis.ResponseError, redis.ConnectionError):
            return client.get(served) == LARGE

    wait_until(reads_again, "the master to have room")
