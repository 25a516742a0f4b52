"""Every RPC and every command, with no token and with each role."""
import queue
import subprocess

import grpc
import pytest
import redis
from google.protobuf import descriptor_pb2

from harness import ROOT, kv, wait_until
from secure_cluster import ROLES, SecureCluster, code_of

Code = grpc.StatusCode
DENIALS = (Code.UNAUTHENTICATED, Code.PERMISSION_DENIED)

# Written apart from the servers' tables. A new public method or command fails the walk until it is
# in both; what is internal, and what COMMAND calls a write or a read, needs no line here.
PUBLIC_METHODS = {
    "read": "Get Scan Batch Pipeline GetSlotMap WatchSlotMap GetStatus GetHotKeys GetConfig "
            "Check Watch Execute Subscribe",
    "write": "Put Delete Increment Expire Pin",
    "admin": "SetConfig AcceptLoss Drain Forget Move Begin Read"}
COMMANDS = {
    None: "auth hello quit reset",
    "read": "multi exec discard watch unwatch ping echo select time info readonly readwrite asking "
            "command command|count command|info command|docs command|getkeys command|help "
            "config config|get config|help client client|id client|setname client|getname "
            "client|setinfo client|info client|help cluster cluster|slots cluster|shards "
            "cluster|nodes cluster|info cluster|myid cluster|keyslot cluster|countkeysinslot "
            "cluster|help object object|help xgroup xgroup|help xinfo xinfo|help "
            "eval evalsha script script|load script|exists script|help subscribe unsubscribe "
            "psubscribe punsubscribe ssubscribe sunsubscribe pubsub pubsub|channels pubsub|numsub "
            "pubsub|numpat pubsub|shardchannels pubsub|shardnumsub pubsub|help "
            "slowlog slowlog|len slowlog|help latency latency|latest latency|history "
            "latency|doctor latency|histogram latency|help memory memory|stats memory|help",
    "write": "wait publish spublish script|flush",
    "admin": "flushdb flushall client|list config|set script|kill client|kill monitor "
             "slowlog|get slowlog|reset latency|reset",
    "peer": "cluster|proxy cluster|partition cluster|resume cluster|step cluster|watch "
            "cluster|resp cluster|watched cluster|unwatch cluster|db cluster|await "
            "cluster|unawait cluster|turn cluster|script cluster|caller cluster|kill "
            "cluster|listen cluster|listening cluster|setting cluster|client"}


@pytest.fixture(scope="module", params=["tls", "plaintext"])
def secured(request):
    with SecureCluster(tls=request.param == "tls") as made:
        yield made.up()


def by_name(table):
    return {name: role for role, names in table.items() for name in names.split()}


def may(role, needed):
    order = [None, *ROLES]
    return order.index(role) >= order.index(needed)


def every_method():
    """(path, the role that it should need) for each method of the proto files that is served."""
    files = sorted(str(path) for path in (ROOT / "proto").rglob("*.proto"))
    described = descriptor_pb2.FileDescriptorSet.FromString(subprocess.check_output(
        ["protoc", f"-I{ROOT}/proto", "--descriptor_set_out=/dev/stdout", *files]))
    return [(f"/{file.package}.{service.name}/{method.name}",
             "peer" if file.package == "thermos.internal" else by_name(PUBLIC_METHODS)[method.name])
            for file in described.file
            if file.package not in ("etcdserverpb", "grpc.reflection.v1alpha")
            for service in file.service for method in service.method]


def outcome(channel, path, metadata):
    """Of an empty request. On the wire, every kind of method can be called as a two-way stream."""
    call = channel.stream_stream(path)(iter([b""]), metadata=metadata, timeout=60)
    code = code_of(lambda: next(call, None))
    call.cancel()
    return code


def test_every_rpc_needs_its_role(secured):
    methods = every_method()
    served = set()
    for address in (secured.master.address, secured["s1"].address, secured["s1"].peer_address):
        channel = secured.channel(address, certificate=secured.tls)
        for path, needed in methods:
            if outcome(channel, path, secured.metadata("peer")) == Code.UNIMPLEMENTED:
                continue
            served.add(path)
            for stranger in (None, secured.new_token(), secured.tokens["admin"][:-1]):
                assert outcome(channel, path, secured.metadata(stranger)) == Code.UNAUTHENTICATED
            for role in ROLES:
                code = outcome(channel, path, secured.metadata(role))
                assert (code not in DENIALS if may(role, needed)
                        else code == Code.PERMISSION_DENIED), (address, path, role, code)
    assert served == {path for path, _ in methods}


def test_reflection_is_off(secured):
    path = "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
    channel = secured.channel(secured.master.address)
    assert outcome(channel, path, []) == Code.UNAUTHENTICATED
    assert outcome(channel, path, secured.metadata("admin")) == Code.UNIMPLEMENTED


def every_command(client):
    """(name, a request for it, the role that it should need) for each row of the table."""
    rows = client.execute_command("COMMAND")
    for name, arity, flags, *_ in [*rows, *(sub for row in rows for sub in row[9])]:
        name = name.decode()
        words = name.split("|")
        # A blocking command would take 0 for a timeout without end.
        words += ["0.001" if b"blocking" in flags else "0"] * (abs(arity) - len(words))
        if name in by_name(COMMANDS):
            needed = by_name(COMMANDS)[name]
        else:
            assert b"write" in flags or b"readonly" in flags, name
            needed = "write" if b"write" in flags else "read"
        yield name, words, needed


def first_line(connection, *requests):
    """Of the last request's reply. The others must be answered in one line."""
    connection.sendall("".join(" ".join(words) + "\r\n" for words in requests).encode())
    with connection.makefile("rb") as replies:
        return [replies.readline() for _ in requests][-1].decode()


@pytest.mark.parametrize("index", [0, 1], ids=["master", "cacheserver"])
def test_every_command_needs_its_role(secured, index):
    server = secured.processes()[index]
    commands = list(every_command(secured.redis_as("read", server)))
    assert {name for name, *_ in commands} > set(by_name(COMMANDS))
    for name, words, needed in commands:
        for role in (None, *ROLES):
            login = [["AUTH", secured.tokens[role]]] if role else []
            with secured.socket_to(server.resp_port, certificate=secured.tls) as connection:
                reply = first_line(connection, *login, words)
            if may(role, needed) and (role or name != "hello"):
                assert reply and not reply.startswith(("-NOAUTH", "-NOPERM")), (name, role, reply)
            else:
                assert reply.startswith("-NOPERM" if role else "-NOAUTH"), (name, role, reply)


def test_logging_in(secured):
    token = secured.tokens["write"]
    for requests, expected in [
            ([["AUTH", "default", token], ["PING"]], "+PONG"),
            ([["HELLO", "3", "AUTH", "default", token, "SETNAME", "me"]], "%7"),
            ([["AUTH", token + "0"]], "-WRONGPASS"),
            ([["AUTH", "somebody", token]], "-WRONGPASS"),
            ([["HELLO", "3", "AUTH", "default", token[1:]], ["PING"]], "-NOAUTH"),
            ([["NOSUCH"]], "-NOAUTH"),
            ([["AUTH", token], ["AUTH", "wrong"], ["PING"]], "+PONG"),
            ([["AUTH", token], ["RESET"], ["PING"]], "-NOAUTH"),
            ([["AUTH", token], ["AUTH", secured.tokens["read"]], ["DEL", "a"]], "-NOPERM"),
            ([["AUTH", secured.tokens["read"]], ["MULTI"], ["SET", "a", "1"], ["EXEC"]],
             "-EXECABORT")]:
        with secured.socket_to(secured.master.resp_port) as connection:
            assert first_line(connection, *requests).startswith(expected), requests


def test_a_reader_s_batch_reads_and_does_not_write(secured):
    """Through the proxy, which is itself a peer, and straight on the key's primary."""
    secured.kvctl("put", "{k}a", "old", role="write")
    secured.kvctl("put", "{k}b", "other", role="write")
    batch = kv.BatchRequest(operations=[
        {"put": {"key": b"{k}a", "value": b"new"}}, {"get": {"key": b"{k}a"}},
        {"delete": {"key": b"{k}a"}}, {"increment": {"key": b"{k}n", "delta": 1}},
        {"expire": {"key": b"{k}a", "ttl_ms": 1}}, {"pin": {"key": b"{k}a"}},
        {"get": {"key": b"{k}b"}}])
    values = []
    for server in secured.processes():
        stub = secured.kv_as("read", server)
        for response in (stub.Batch(batch), *stub.Pipeline(iter([batch]))):
            denied = [each.error.code == kv.Error.PERMISSION_DENIED for each in response.results]
            assert denied == [True, False, True, True, True, True, False]
            values.append([response.results[i].get.value for i in (1, 6)])
    assert values.count([b"old", b"other"]) == 4  # The third server answers MOVED.
    for mode in ("router", "proxy"):
        refused = secured.kvctl("put", "{k}a", "new", f"--mode={mode}", role="read", status=3)
        assert b"needs the role write" in refused.stderr
        assert secured.kvctl("get", "{k}a", f"--mode={mode}", role="read").stdout.strip() == b"old"


def test_execute_gives_each_command_the_caller_s_role(secured):
    def execute(role, *lines):
        request = kv.ExecuteRequest(commands=[{"words": line.split()} for line in lines])
        return lambda: secured.kv_as(role).Execute(request)

    execute("write", b"MSET left 1 right 2")()
    for role, lines in [("read", [b"DEL left"]), ("read", [b"GET left", b"DEL right"]),
                        ("write", [b"FLUSHALL"]), ("admin", [b"CLUSTER PROXY 0"])]:
        assert code_of(execute(role, *lines)) == Code.PERMISSION_DENIED, lines
    assert execute("read", b"EXISTS left right")().replies[0].integer == 2


def test_large_values_and_long_pipelines(secured):
    value = bytes(range(256)) * (80 << 10)
    secured.kv_as("write").Put(kv.PutRequest(key=b"large", value=value))
    client = secured.redis_as("write")
    assert client.get("large") == value
    client.set("large", value[::-1])
    assert secured.kv_as("read").Get(kv.GetRequest(key=b"large")).value == value[::-1]
    client.delete("large")
    cluster_client = redis.RedisCluster("127.0.0.1", secured["s1"].resp_port,
                                        password=secured.tokens["write"], **secured.redis_options())
    for each in (client, cluster_client):
        pipeline = each.pipeline(transaction=False)
        for _ in range(5000):
            pipeline.incr("counter")
        assert pipeline.execute() == list(range(1, 5001))
        each.delete("counter")


def test_a_peer_needs_its_certificate_too(new_cluster):
    cluster = new_cluster(kind=SecureCluster).up()
    attend = "/thermos.internal.Control/Attend"
    without = cluster.channel(cluster.master.address)
    assert outcome(without, attend, cluster.metadata("peer")) == Code.UNAUTHENTICATED
    with cluster.socket_to(cluster["s1"].resp_port) as connection:
        assert first_line(connection, ["AUTH", cluster.tokens["peer"]]).startswith("-WRONGPASS")

    foreign = cluster.secrets / "etcd"
    another = cluster.channel(cluster.master.address, certificate=foreign)
    assert outcome(another, attend, cluster.metadata("peer")) in (Code.UNAVAILABLE,
                                                                  Code.UNAUTHENTICATED)
    with pytest.raises(redis.RedisError):
        cluster.redis_as("peer", cluster["s1"], certificate=foreign)


def test_tls_alone_keeps_the_internal_services_for_peers(new_cluster):
    cluster = new_cluster(kind=SecureCluster)
    for server in cluster.processes():
        del server.flags["tokens_file"]
    cluster.up()
    assert cluster.redis_as(None).set("a", "1") == b"OK"
    assert cluster.kvctl("get", "a", "--mode=proxy", role=None).stdout.strip() == b"1"
    for path, needed in every_method():
        codes = {outcome(cluster.channel(address), path, []) for address in
                 (cluster.master.address, cluster["s1"].address, cluster["s1"].peer_address)}
        assert (Code.PERMISSION_DENIED in codes) == (needed == "peer"), path
    for command in (["PROXY", 0], ["PARTITION", 0, "DBSIZE"]):
        with pytest.raises(redis.exceptions.NoPermissionError):
            cluster.redis_as(None, cluster["s1"]).execute_command("CLUSTER", *command)


def test_a_call_whose_token_is_revoked_before_its_request_comes_does_nothing(new_cluster):
    cluster = new_cluster(kind=SecureCluster, servers=1, parity_shards=0).up()
    requests = queue.Queue()
    channel = cluster.channel(cluster.master.address)
    call = channel.stream_unary("/thermos.v1.Kv/Put").future(
        iter(requests.get, None), metadata=cluster.metadata("write"))
    # On the same connection, so the first call's headers have arrived by its end.
    channel.unary_unary("/thermos.v1.Kv/Get")(b"", metadata=cluster.metadata("read"))
    cluster.tokens_file.write_text(cluster.tokens_file.read_text().replace("write ", "# "))
    writer = cluster.kv_as("write")
    wait_until(lambda: code_of(lambda: writer.Get(kv.GetRequest())) == Code.UNAUTHENTICATED,
               "the revocation")
    requests.put(kv.PutRequest(key=b"a").SerializeToString())
    requests.put(None)
    assert code_of(call.result) == Code.UNAUTHENTICATED
    assert not cluster.kv_as("read").Get(kv.GetRequest(key=b"a")).found


def test_a_revoked_token_ends_what_it_had_opened(new_cluster):
    cluster = new_cluster(kind=SecureCluster).up()
    put = kv.BatchRequest(operations=[{"put": {"key": b"a", "value": b"1"}}])
    batches = {role: queue.Queue() for role in ("write", "admin")}
    streams = {role: cluster.kv_as(role).Pipeline(iter(batches[role].get, None))
               for role in batches}
    clients = {role: cluster.redis_as(role) for role in batches}
    for role in batches:
        batches[role].put(put)
        assert next(streams[role]).results[0].put.applied

    text = cluster.tokens_file.read_text()
    cluster.tokens_file.write_text(text.replace("write ", "read "))
    assert code_of(lambda: next(streams["write"])) == Code.CANCELLED
    with pytest.raises(redis.AuthenticationError):
        clients["write"].set("a", "2")
    with pytest.raises(redis.exceptions.NoPermissionError):
        cluster.redis_as("write").set("a", "2")

    batches["admin"].put(put)
    assert next(streams["admin"]).results[0].put.applied
    assert clients["admin"].get("a") == b"1"
    for each in batches.values():
        each.put(None)
