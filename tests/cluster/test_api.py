"""Every gRPC call, in router mode and through the proxy."""
import random
import types

import grpc
import pytest

from harness import Router, admin, kv, slot_of, wait_until
from harness.data import delete, get, put, run_all, scan_all

MAX_KEY_BYTES = 64 << 10
MAX_VALUE_BYTES = 64 << 20


@pytest.fixture(params=["router", "proxy"])
def api(request, shared_cluster):
    """A key of this test's own, with a hash tag; its stub; and the stub for any slot."""
    key = b"{%s}" % request.node.name.encode()
    proxy = shared_cluster.master.kv()
    stub_at = Router(shared_cluster).stub_at if request.param == "router" else lambda slot: proxy
    stub = stub_at(slot_of(key))
    return types.SimpleNamespace(
        key=key, stub=stub, stub_at=stub_at,
        get=lambda: stub.Get(kv.GetRequest(key=key)),
        put=lambda value, **fields: stub.Put(kv.PutRequest(key=key, value=value, **fields)).applied)


def refusal(call, *arguments, **fields):
    """The gRPC code, the trailers and the message with which a call fails."""
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **fields)
    return caught.value.code(), dict(caught.value.trailing_metadata()), caught.value.details()


def test_put_get_delete(api):
    assert not api.get().found
    for value in (bytes(range(256)), b"", b"x" * 100_000):
        assert api.put(value)
        assert api.get() == kv.GetResponse(found=True, value=value)
    assert api.stub.Delete(kv.DeleteRequest(key=api.key)).found
    assert not api.stub.Delete(kv.DeleteRequest(key=api.key)).found
    assert not api.get().found


def reply_to(api, *words, database=0):
    request = kv.ExecuteRequest(commands=[{"words": words}], database=database)
    return api.stub.Execute(request).replies[0]


def test_databases_hold_their_own_keys(api):
    key = api.key
    results = run_all(api.stub, [
        put(key, b"zero"), put(key, b"7", database=15), get(key), get(key, database=15),
        get(key, database=1), kv.Operation(increment={"key": key, "delta": 1, "database": 15}),
        kv.Operation(expire={"key": key, "ttl_ms": 10**7, "database": 15}),
        kv.Operation(pin={"key": key, "database": 15}), get(key), get(key, database=15)])
    assert [results[index].get.value for index in (2, 3, 4)] == [b"zero", b"7", b""]
    assert results[8].get == kv.GetResponse(found=True, value=b"zero")
    assert results[9].get.pinned and results[9].get.ttl_ms > 0
    assert reply_to(api, b"GET", key, database=15).value == b"8"
    assert scan_all(api.stub_at, prefix=key, database=15) == {key: b"8"}
    assert api.stub.Delete(kv.DeleteRequest(key=key, database=15)).found and api.get().found
    for code, _, message in (refusal(api.put, b"", database=16),
                             refusal(reply_to, api, b"GET", key, database=16)):
        assert code == grpc.StatusCode.INVALID_ARGUMENT and "no database 16" in message


def test_calls_for_strings_refuse_a_collection(api):
    reply_to(api, b"ZADD", api.key, b"1.5", b"a")
    assert reply_to(api, b"ZSCORE", api.key, b"a") == kv.Reply(number=1.5)
    for code, trailers, message in (
            refusal(api.get), refusal(api.stub.Increment, kv.IncrementRequest(key=api.key))):
        assert code == grpc.StatusCode.FAILED_PRECONDITION and "holds a sorted set" in message
        assert trailers["thermos-error"] == "WRONG_TYPE"
    slot = slot_of(api.key)
    [entry] = api.stub.Scan(kv.ScanRequest(cursor=slot << 32, prefix=api.key, limit=10**5)).entries
    assert (entry.type, entry.value) == (kv.Elements.SORTED_SET, b"")
    assert not api.put(b"1", condition="IF_EQUAL", expected_value=b"")
    assert api.put(b"2") and api.get().value == b"2"


def test_put_takes_a_collection_in_parts(api):
    def part(offset, *items, **fields):
        elements = {"type": "LIST", "continues": offset > 0, "offset": offset, "items": items}
        return api.put(b"", elements=elements, **fields)

    assert not part(2, b"c")
    assert part(0, b"a", b"b", ttl_ms=10**7, condition="IF_ABSENT")
    assert not part(0, b"x", condition="IF_ABSENT") and not part(3, b"d")
    assert part(2, b"c") and part(2, b"c")
    listed = reply_to(api, b"LRANGE", api.key, b"0", b"-1").list.elements
    assert [each.value for each in listed] == [b"a", b"b", b"c"]
    assert reply_to(api, b"PTTL", api.key).integer > 0


def test_bad_elements_change_nothing(api):
    api.put(b"old")
    entry = {"id": {"ms": 2}, "items": 2}
    for elements, cause in [
            ({"items": [b"a"]}, "type"), ({"type": "SET"}, "empty"),
            ({"type": "HASH", "items": [b"a"]}, "without a value"),
            ({"type": "SORTED_SET", "items": [b"a"]}, "a score for each"),
            ({"type": "SORTED_SET", "items": [b"a"], "scores": [float("nan")]}, "not a number"),
            ({"type": "LIST", "items": [b""] * (2**20 + 1)}, "in parts"),
            ({"type": "STREAM", "entries": [entry], "items": [b"a", b"b"]}, "above last_id"),
            ({"type": "STREAM", "entries": [entry], "last_id": {"ms": 2}}, "pairs"),
            ({"type": "STREAM", "consumers": [{"group": b"g"}]}, "without its group")]:
        code, _, message = refusal(api.put, b"", elements=elements)
        assert code == grpc.StatusCode.INVALID_ARGUMENT and cause in message
    assert "neither a value" in refusal(api.put, b"v", elements={"type": "STREAM"})[2]
    assert api.get().value == b"old"


def test_conditions(api):
    assert not api.put(b"1", condition="IF_PRESENT")
    assert not api.put(b"1", condition="IF_EQUAL", expected_value=b"")
    assert api.put(b"2", condition="IF_ABSENT")
    assert not api.put(b"3", condition="IF_ABSENT")
    assert not api.put(b"3", condition="IF_EQUAL", expected_value=b"1")
    assert api.put(b"4", condition="IF_EQUAL", expected_value=b"2")
    assert api.put(b"5", condition="IF_PRESENT")
    assert api.get().value == b"5"


def test_increment(api):
    def increment(delta):
        return api.stub.Increment(kv.IncrementRequest(key=api.key, delta=delta)).value

    assert [increment(5), increment(-7)] == [5, -2]
    assert api.get().value == b"-2"
    for value in (b"one", b"%d" % (2**63 - 1)):
        api.put(value)
        code, trailers, _ = refusal(increment, 1)
        assert (code, trailers["thermos-error"]) == (grpc.StatusCode.OUT_OF_RANGE, "NOT_AN_INTEGER")
        assert api.get().value == value


def test_a_delete_on_condition(api):
    def delete_if(value):
        return api.stub.Delete(kv.DeleteRequest(key=api.key, if_equal=True, expected_value=value))

    assert not delete_if(b"").found
    api.put(b"mine")
    assert not delete_if(b"theirs").found and api.get().found
    assert "if_equal" in refusal(api.stub.Delete,
                                 kv.DeleteRequest(key=api.key, expected_value=b"theirs"))[2]
    assert delete_if(b"mine").found and not api.get().found


def test_the_first_increment_sets_the_expiry_and_a_put_can_keep_it(api):
    for ttl_ms in (100_000, 900_000, 0):
        api.stub.Increment(kv.IncrementRequest(key=api.key, delta=1, ttl_ms=ttl_ms))
        assert 0 < api.get().ttl_ms <= 100_000
    assert api.put(b"4", condition="IF_EQUAL", expected_value=b"3", keep_ttl=True, ttl_ms=900_000)
    assert 0 < api.get().ttl_ms <= 100_000
    assert api.put(b"5") and api.put(b"6", keep_ttl=True)
    assert api.get() == kv.GetResponse(found=True, value=b"6")


def execute(stub, *commands):
    return list(stub.Execute(kv.ExecuteRequest(commands=[{"words": words} for words in commands]),
                             timeout=60).replies)


def test_execute_runs_redis_commands_on_any_keys(api):
    other = api.key.strip(b"{}") + b" elsewhere"
    assert execute(api.stub, [b"SET", api.key, b"\xff"]) == [kv.Reply(status=b"OK")]
    assert execute(api.stub, [b"INCR", api.key]) == [
        kv.Reply(error=b"ERR value is not an integer or out of range")]
    assert execute(api.stub, [b"RENAME", api.key, other], [b"INCR", other], [b"STRLEN", other],
                   [b"MGET", api.key, other], [b"CONFIG", b"GET", b"databases"]) == [
        kv.Reply(status=b"OK"), kv.Reply(error=b"ERR value is not an integer or out of range"),
        kv.Reply(integer=1), kv.Reply(list={"elements": [{"nil": True}, {"value": b"\xff"}]}),
        kv.Reply(map={"entries": [{"key": {"value": b"databases"}, "value": {"value": b"16"}}]})]
    assert execute(api.stub_at(0), [b"KEYS", other.replace(b"[", b"?")]) == [
        kv.Reply(list={"elements": [{"value": other}]})]


def test_execute_runs_nothing_of_a_faulty_transaction(api):
    for faulty, cause in [([b"NOSUCH\xff"], "unknown command"), ([b"GET"], "number of arguments"),
                          ([b"WATCH", api.key], "for a connection"), ([], "no words"),
                          ([b"WAIT", b"1", b"0"], "for a connection"),
                          ([b"GET", bytes(MAX_KEY_BYTES + 1)], "65536")]:
        code, _, message = refusal(execute, api.stub, [b"SET", api.key, b"1"], faulty)
        assert code == grpc.StatusCode.INVALID_ARGUMENT and cause in message
    assert not api.get().found


def test_expiry(api):
    def expire(ttl_ms):
        return api.stub.Expire(kv.ExpireRequest(key=api.key, ttl_ms=ttl_ms)).found

    assert not expire(1000)
    api.put(b"1", ttl_ms=3_600_000)
    assert 3_000_000 < api.get().ttl_ms <= 3_600_000
    assert expire(0)
    assert api.get() == kv.GetResponse(found=True, value=b"1")
    assert expire(50)
    wait_until(lambda: not api.get().found, "the key to expire")


def test_scan(api, shared_cluster):
    prefix = api.key.strip(b"{}")
    records = {prefix + b"%d" % number: b"%d" % number for number in range(2000)}
    run_all(shared_cluster.master.kv(), [put(*record) for record in records.items()])
    assert scan_all(api.stub_at, prefix=prefix, limit=10) == records
    assert scan_all(api.stub_at, prefix=prefix, keys_only=True) == dict.fromkeys(records, b"")


def test_a_batch_keeps_its_order_and_fails_one_by_one(api):
    results = api.stub.Batch(kv.BatchRequest(operations=[
        get(api.key), put(api.key, b"1"), get(api.key), kv.Operation(), delete(api.key),
        get(api.key)])).results
    assert [results[i].get.found for i in (0, 2, 5)] == [False, True, False]
    assert results[3].error.code == kv.Error.INVALID_ARGUMENT
    assert results[4].delete.found


def test_a_pipeline_answers_in_order(api):
    step = kv.Operation(increment=kv.IncrementRequest(key=api.key, delta=1))
    sizes = [number % 7 for number in range(500)]
    replies = list(api.stub.Pipeline(kv.BatchRequest(operations=[step] * size) for size in sizes))
    assert [len(reply.results) for reply in replies] == sizes
    counts = [result.increment.value for reply in replies for result in reply.results]
    assert counts == list(range(1, sum(sizes) + 1))


@pytest.mark.parametrize("key", [b"", b"\0\xff\r\n", b"k" * MAX_KEY_BYTES], ids=len)
def test_any_key(api, key):
    stub = api.stub_at(slot_of(key))
    stub.Put(kv.PutRequest(key=key, value=b"found"))
    assert stub.Get(kv.GetRequest(key=key)).value == b"found"
    assert stub.Delete(kv.DeleteRequest(key=key)).found


@pytest.mark.alone
def test_the_largest_value(api):
    value = random.Random(1).randbytes(MAX_VALUE_BYTES)
    assert api.put(value)
    assert api.put(value[::-1], condition="IF_EQUAL", expected_value=value)
    is_intact = api.get().value == value[::-1]
    assert is_intact
    api.stub.Delete(kv.DeleteRequest(key=api.key))


def test_past_a_limit_nothing_changes(api):
    api.put(b"before")
    too_many = kv.BatchRequest(operations=[delete(api.key)] * 65537)
    for (code, _, message), limit in [
            (refusal(api.put, bytes(MAX_VALUE_BYTES + 1)), "64 MiB"),
            (refusal(api.stub.Put, kv.PutRequest(key=api.key + bytes(MAX_KEY_BYTES))), "64 KiB"),
            (refusal(api.put, b"", ttl_ms=2**62 + 1), str(2**62)),
            (refusal(api.stub.Scan, kv.ScanRequest(limit=100_001)), "100000"),
            (refusal(api.stub.Scan, kv.ScanRequest(cursor=2**60)), "cursor"),
            (refusal(api.stub.Batch, too_many), "65536")]:
        assert code == grpc.StatusCode.INVALID_ARGUMENT
        assert limit in message
    assert api.get().value == b"before"


def test_the_wrong_server_says_where_to_go(shared_cluster):
    router = Router(shared_cluster)
    key = router.key_on("s1", b"moved")
    wrong = shared_cluster["s2"].kv()
    code, trailers, _ = refusal(wrong.Put, kv.PutRequest(key=key))
    assert code == grpc.StatusCode.FAILED_PRECONDITION
    assert trailers["thermos-error"] == "MOVED"
    assert trailers["thermos-moved-to"] == shared_cluster["s1"].address
    for commands in ([[b"GET", key]], [[b"MSET", key, b"1", b"other", b"2"], [b"PING"]]):
        assert refusal(execute, wrong, *commands)[:2] == (code, trailers)
    [result] = wrong.Batch(kv.BatchRequest(operations=[get(key)])).results
    assert result.error.moved_to == shared_cluster["s1"].address
    assert not router.stub(key).Get(kv.GetRequest(key=key)).found


@pytest.fixture(params=["master", "cacheserver"])
def any_channel(request, shared_cluster):
    process = shared_cluster.master if request.param == "master" else shared_cluster["s1"]
    return shared_cluster.channel(process.address)


# Debian has no Python stubs for health and reflection, so these two spell out their messages.
def test_health(any_channel):
    serving = b"\x08\x01"
    assert any_channel.unary_unary("/grpc.health.v1.Health/Check")(b"") == serving


def test_reflection(any_channel):
    ask = any_channel.stream_stream(
        "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo")
    list_services, file_containing_kv = b"\x3a\x00", b"\x22\x0dthermos.v1.Kv"
    services, file = ask(iter([list_services, file_containing_kv]))
    assert b"thermos.v1.Kv" in services
    assert b"IncrementRequest" in file


def test_watchers_get_each_new_map(cluster):
    maps = cluster.admin.WatchSlotMap(admin.WatchSlotMapRequest(), timeout=60)
    first = next(maps)
    slots = [slot for each in first.partitions
             for slot in range(each.first_slot, each.last_slot + 1)]
    assert slots == list(range(16384))
    cluster["s1"].kill()
    without = next(each for each in maps
                   if all(each.servers[part.primary].name != "s1" for part in each.partitions))
    assert without.version > first.version
