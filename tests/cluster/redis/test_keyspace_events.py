"""The setting for keyspace events, and the events that no Redis command causes."""
from harness import Router, kv, wait_until
from resp_tools import Wire
from subscribers import RespSubscriber, subscribers_on

SETTING = "notify-keyspace-events"


def set_events(server, letters):
    with Wire(server.resp_port) as wire:
        assert wire("CONFIG", "SET", SETTING, letters) == b"OK"


def events_at(server):
    with Wire(server.resp_port) as wire:
        return wire.ask("CONFIG", "GET", SETTING)[1]


def test_any_port_and_kvctl_set_the_events_of_the_whole_cluster(shared_cluster):
    cluster, router = shared_cluster, Router(shared_cluster)
    keys = [router.key_on(server.name) for server in cluster.servers]
    with (subscribers_on(cluster.processes()[:2], b"__keyevent@0__:*", True) as subscribers,
          Wire(cluster.master.resp_port) as wire):
        for server, letters, event in ((cluster.master, b"$E", b"set"),
                                       (cluster["s2"], b"gE", b"del")):
            set_events(server, letters)
            wire.pipeline([request for key in keys for request in (["SET", key, 1], ["DEL", key])])
            for each in subscribers:
                assert {each.message() for _ in keys} == {
                    (b"__keyevent@0__:" + event, key) for key in keys}
            shown = cluster.kvctl("config", "get", "notify_keyspace_events").stdout
            assert shown == letters + b"\n"
    cluster.kvctl("config", "set", "notify_keyspace_events", "K?", status=2)
    for value, letters in (("KEA", b"AKE"), ("off", b"")):
        cluster.kvctl("config", "set", "notify_keyspace_events", value)
        wait_until(lambda: set(map(events_at, cluster.processes())) == {letters}, value)


def test_keys_that_nobody_reads_are_heard_to_expire(shared_cluster):
    set_events(shared_cluster.master, "Ex")
    keys = [b"brief%d" % number for number in range(200)]
    with (RespSubscriber(shared_cluster["s1"], "__keyevent@3__:expired") as subscriber,
          Wire(shared_cluster.master.resp_port) as wire):
        wire.pipeline([["SELECT", 3], *(["SET", key, 1, "PX", 50] for key in keys),
                       ["RPUSH", "paged", *[bytes(100)] * 500], ["PEXPIRE", "paged", 50]])
        assert sorted(subscriber.message()[1] for _ in range(201)) == sorted([*keys, b"paged"])


def test_a_read_of_an_absent_key_is_heard_of(shared_cluster):
    set_events(shared_cluster.master, "Em")
    with (RespSubscriber(shared_cluster.master, "__keyevent@0__:keymiss") as subscriber,
          Wire(shared_cluster.master.resp_port) as wire):
        wire.pipeline([["SET", "{m}a", 1], ["GET", "{m}a"], ["GET", "{m}b"], ["LLEN", "{m}c"]])
        assert [subscriber.message()[1] for _ in range(2)] == [b"{m}b", b"{m}c"]


def test_grpc_writes_have_events(shared_cluster):
    set_events(shared_cluster.master, "KA")
    stub, key = shared_cluster.master.kv(), b"by grpc"
    with RespSubscriber(shared_cluster.master, b"__keyspace@0__:" + key) as subscriber:
        stub.Delete(kv.DeleteRequest(key=key))
        stub.Put(kv.PutRequest(key=key, value=b"1", ttl_ms=600_000))
        stub.Increment(kv.IncrementRequest(key=key, delta=1))
        stub.Expire(kv.ExpireRequest(key=key, ttl_ms=700_000))
        stub.Delete(kv.DeleteRequest(key=key))
        stub.Execute(kv.ExecuteRequest(commands=[{"words": [b"SADD", key, b"a"]}]))
        assert [subscriber.message()[1] for _ in range(6)] == [
            b"set", b"expire", b"incrby", b"expire", b"del", b"sadd"]


def test_every_evicted_key_is_heard_of(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0, partitions=2,
                          eviction="allkeys-lru", notify_keyspace_events="Ee",
                          server_flags={"max_memory": "128mb", "wal": "off"}).up()
    keys = [b"key%d" % number for number in range(1500)]
    with (RespSubscriber(cluster.master, "__keyevent@0__:evicted") as subscriber,
          Wire(cluster.master.resp_port) as wire):
        for key in keys:
            assert wire("SET", key, bytes(100_000)) == b"OK"
        gone = set(keys) - set(wire.ask("KEYS", "*"))
        assert gone
        while gone:
            key = subscriber.message()[1]
            assert wire("EXISTS", key) == 0
            gone.discard(key)
