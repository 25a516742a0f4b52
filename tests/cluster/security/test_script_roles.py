"""Scripts, subscribers and blocked clients have their token's role, and no longer than it lasts."""
import grpc
import pytest
import redis

from harness import kv, wait_until
from secure_cluster import SecureCluster, code_of, replace

CALL = "return redis.call(unpack(ARGV))"
KEYS = [f"key{number}" for number in range(8)]


@pytest.fixture(scope="module")
def secured():
    with SecureCluster() as made:
        yield made.up()


@pytest.mark.parametrize("index", [0, 1], ids=["master", "cacheserver"])
def test_a_script_has_only_its_caller_s_role(secured, index):
    server = secured.processes()[index]
    reader, writer, admin = (secured.redis_as(role, server) for role in ("read", "write", "admin"))
    sha = reader.script_load(CALL)
    # They take turns, since a master sends the scripts of all over the same connections.
    for key in KEYS:
        assert writer.evalsha(sha, 0, "SET", key, "old") == b"OK"
        assert reader.evalsha(sha, 0, "GET", key) == b"old"
        for client, words in [(reader, ["SET", key, "new"]), (reader, ["PUBLISH", key, ""]),
                              (writer, ["FLUSHALL"])]:
            with pytest.raises(redis.exceptions.NoPermissionError):
                client.evalsha(sha, 0, *words)
        with pytest.raises(redis.ResponseError, match="not allowed from script"):
            admin.evalsha(sha, 0, "CLUSTER", "KILL")
        for words in (["MULTI"], ["EVAL", CALL, 0, "GET", key], ["EVAL", CALL, 0, "DEL", key]):
            reader.execute_command(*words)
        value, refusal = reader.execute_command("EXEC")
        assert value == b"old" and isinstance(refusal, redis.exceptions.NoPermissionError)
    may_set = "return redis.acl_check_cmd('set', 'a', 'b')"
    assert [each.eval(may_set, 0) for each in (reader, writer)] == [None, 1]
    assert admin.evalsha(sha, 0, "EXISTS", *KEYS) == len(KEYS)
    assert admin.evalsha(sha, 0, "FLUSHALL") == b"OK"


def test_a_script_in_execute_has_only_its_caller_s_role(secured):
    request = kv.ExecuteRequest(commands=[{"words": [b"EVAL", CALL.encode(), b"0", b"INCR", b"n"]}])
    reader = secured.kv_as("read")
    assert code_of(lambda: reader.Execute(request)) == grpc.StatusCode.PERMISSION_DENIED
    assert secured.kv_as("write").Execute(request).replies[0].integer == 1


def started(cluster, role, server, *words):
    """A connection on which the request has been sent."""
    connection = cluster.socket_to(server.resp_port)
    connection.sendall(f"AUTH {cluster.tokens[role]}\r\n{' '.join(words)}\r\n".encode())
    with connection:
        replies = connection.makefile("rb")
    assert replies.readline() == b"+OK\r\n"
    return replies


def test_a_withdrawn_token_ends_its_subscribers_and_blocked_clients(new_cluster):
    cluster = new_cluster(kind=SecureCluster).up()
    admin, servers = cluster.redis_as("admin"), cluster.processes()
    request = kv.SubscribeRequest(channels=[b"news"])
    calls = {role: [cluster.kv_as(role, server).Subscribe(request) for server in servers]
             for role in ("read", "write")}
    wires = {role: [started(cluster, role, server, "SUBSCRIBE", "news") for server in servers]
             for role in calls}
    blocked = started(cluster, "write", cluster.master, "BLPOP", "jobs", "0")

    def expect(role, text):
        for wire in wires[role]:
            assert wire.read(len(text)) == text

    def publish(payload, *roles):
        admin.publish("news", payload)
        for role in roles:
            expect(role, b"*3\r\n$7\r\nmessage\r\n$4\r\nnews\r\n$1\r\n%s\r\n" % payload)
            assert [next(call).payload for call in calls[role]] == [payload] * len(servers)

    for role in calls:
        expect(role, b"*3\r\n$9\r\nsubscribe\r\n$4\r\nnews\r\n:1\r\n")
        assert all(next(call).subscribed for call in calls[role])
    wait_until(lambda: b"blocked_clients:1" in admin.info("clients"), "the client to block")
    publish(b"1", "read", "write")

    replace(cluster.tokens_file, cluster.tokens_file.read_text().replace("write ", "# "))
    cluster.await_log(f" reloaded '{cluster.tokens_file}")
    assert {code_of(lambda: next(call)) for call in calls["write"]} == {grpc.StatusCode.CANCELLED}
    publish(b"2", "read")
    assert [wire.read() for wire in wires["write"]] == [b""] * len(servers)
    admin.rpush("jobs", "one")
    assert blocked.readline().startswith(b"-NOAUTH")
    assert admin.llen("jobs") == 1
