"""Subscribers on every kind of port: through failures, in a flood, and at their limits."""
import concurrent.futures
import itertools
import threading

import grpc
import pytest

from harness import Router, kv, slot_of, wait_until
from resp_tools import Wire
from subscribers import RespSubscriber, subscribers_on

MIB = 1 << 20
SMALL = {"servers": 3, "data_shards": 2, "parity_shards": 1, "partitions": 6}


def hurt(cluster, how, channel):
    """Takes the channel from its primary, which is s1."""
    router = Router(cluster)
    if how == "move":
        partition = list(router.map.partitions).index(router.partition_at(slot_of(channel)))
        target = cluster.add_server().start()
        cluster.wait_for(alive=4)
        cluster.kvctl("move", partition, target.name)
    else:
        getattr(cluster["s1"], how)()
    wait_until(lambda: Router(cluster).primary(channel) != "s1", "another primary")
    if how == "pause":
        cluster["s1"].resume()


@pytest.mark.parametrize("how", ["kill", "pause", "move"])
def test_subscribers_stay_and_hear_in_order_when_the_primary_changes(new_cluster, how):
    cluster = new_cluster(**SMALL, moves="manual").up()
    channel = Router(cluster).key_on("s1")
    servers = [cluster.master, cluster["s2"], *([] if how == "kill" else [cluster["s1"]])]
    done = threading.Event()

    def publish():
        with Wire(cluster.master.resp_port) as wire:
            for number in itertools.count():
                wire("PUBLISH", channel, number)
                if done.wait(0.005):
                    return number

    with (subscribers_on(servers, channel) as subscribers, Wire(cluster.master.resp_port) as wire,
          concurrent.futures.ThreadPoolExecutor() as pool):
        publisher = pool.submit(publish)
        try:
            assert {each.message() for each in subscribers} == {(channel, b"0")}
            hurt(cluster, how, channel)
        finally:
            done.set()
        numbers = itertools.count(publisher.result() + 1)
        wait_until(lambda: wire("PUBLISH", channel, next(numbers)) == len(subscribers), "all")
        last = [next(numbers) for _ in range(100)]
        wire.pipeline([["PUBLISH", channel, number] for number in last])
        for each in subscribers:
            heard = [0]
            while heard[-1] != last[-1]:
                heard.append(int(each.message()[1]))
            assert heard == sorted(set(heard)) and heard[-100:] == last
            assert how != "move" or heard == list(range(last[-1] + 1))


@pytest.mark.parametrize("form", ["pipeline", "transaction", "script", "event"])
def test_a_subscriber_can_read_the_write_that_it_hears_of(shared_cluster, form):
    cluster, router = shared_cluster, Router(shared_cluster)
    key, channel = router.key_on("s1", form.encode()), router.key_on("s2", form.encode())
    requests = [["INCR", key], ["PUBLISH", channel, ""]]
    if form == "transaction":
        requests = [["MULTI"], *requests[::-1], ["EXEC"]]
    elif form == "script":
        requests = [["EVAL", "redis.call('publish', ARGV[1], '') redis.call('incr', ARGV[2])", 0,
                     channel, key]]
    elif form == "event":
        requests, channel = requests[:1], b"__keyspace@0__:" + key
    with (Wire(cluster.master.resp_port) as writer, Wire(cluster["s1"].resp_port) as reader,
          subscribers_on([cluster.master, cluster["s3"]], channel) as subscribers):
        assert writer("CONFIG", "SET", "notify-keyspace-events", "K$" * (form == "event")) == b"OK"
        for count in range(1, 101):
            writer.send(*requests)
            subscribers.append(subscribers.pop(0))
            for each in subscribers:
                each.message()
                assert reader("GET", key) == b"%d" % count
            assert all(writer.read()[0] != b"-" for _ in requests)


def test_counts_are_for_the_whole_cluster(shared_cluster):
    servers = shared_cluster.processes()
    with subscribers_on(servers[:3], b"counted"), subscribers_on(servers[3:5], b"count*", True):
        shares = []
        for server in servers:
            with Wire(server.resp_port) as wire:
                assert wire("PUBLISH", "counted", "") == 10
                assert wire.ask("PUBSUB", "CHANNELS", "c*") == [b"counted"]
                assert wire("PUBSUB", "NUMPAT") == 1
                shares.append(wire.ask("PUBSUB", "NUMSUB", "counted")[1])
        assert shares[0] == sum(shares[1:]) == 6
    with Wire(servers[0].resp_port) as wire:
        wait_until(lambda: wire("PUBLISH", "counted", "") == 0, "those who left to be forgotten")


def test_execute_publishes_and_does_not_subscribe(shared_cluster):
    def execute(*words):
        return shared_cluster.master.kv().Execute(kv.ExecuteRequest(commands=[{"words": words}]))

    with RespSubscriber(shared_cluster["s1"], b"executed") as subscriber:
        assert execute(b"PUBLISH", b"executed", b"hello").replies[0].integer == 1
        assert subscriber.message() == (b"executed", b"hello")
    with pytest.raises(grpc.RpcError) as refusal:
        execute(b"SUBSCRIBE", b"executed")
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def test_a_flood_loses_nothing_for_subscribers_that_read(shared_cluster):
    count, channel = 20_000, b"flood"

    def hear(subscriber):
        return [subscriber.message()[1] for _ in range(count)]

    with (subscribers_on(shared_cluster.processes()[:2], channel) as subscribers,
          Wire(shared_cluster.master.resp_port) as wire,
          concurrent.futures.ThreadPoolExecutor(4) as pool):
        heard = pool.map(hear, subscribers)
        sent = [b"%0200d" % number for number in range(count)]
        for first in range(0, count, 5000):
            replies = wire.pipeline([["PUBLISH", channel, each] for each in sent[first:][:5000]])
            assert set(replies) == {(b":", 4)}
        assert all(each == sent for each in heard)


def test_slow_subscribers_are_dropped_while_others_go_on(shared_cluster):
    channel, payload = b"large", bytes(MIB)
    with (subscribers_on(shared_cluster.processes()[:2], channel) as slow,
          RespSubscriber(shared_cluster.master, channel) as first,
          RespSubscriber(shared_cluster["s1"], channel) as second,
          Wire(shared_cluster.master.resp_port) as wire):
        for sent in range(300):
            receivers = wire("PUBLISH", channel, payload)
            assert first.message() == second.message() == (channel, payload)
            assert receivers == 6 or sent >= 32
            if receivers == 2:
                break
        assert receivers == 2
        for each in slow:
            with pytest.raises((EOFError, ConnectionError, grpc.RpcError)):
                for _ in range(sent):
                    each.message()


def test_what_passes_a_limit_is_refused(shared_cluster):
    for server in shared_cluster.processes()[:2]:
        with Wire(server.resp_port) as wire:
            assert b"limit of 16777216 bytes" in wire("PUBLISH", "a", bytes(16 * MIB + 1))
            assert b"limit of 1024 bytes" in wire("PSUBSCRIBE", "a", "*" * 1025)
            assert b"limit of 65536 bytes" in wire("SUBSCRIBE", "a" * 65537)
            replies = wire.pipeline([["MULTI"], ["SUBSCRIBE", "a"], ["EXEC"], ["PING"]])
            assert [kind for kind, _ in replies] == [b"+", b"-", b"-", b"+"]
        for request in (kv.SubscribeRequest(), kv.SubscribeRequest(patterns=[b"*" * 1025])):
            assert server.kv().Subscribe(request).code() == grpc.StatusCode.INVALID_ARGUMENT
