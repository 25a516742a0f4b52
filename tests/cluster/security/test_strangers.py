"""What a server does for those who have no token, and where it listens."""
import contextlib
import itertools
import os
import signal
import socket
import ssl
import struct
import subprocess

import grpc
import pytest

from harness import Cluster, kv, kv_grpc, wait_until
from secure_cluster import SecureCluster, code_of, make_secrets

PENDING_LOGINS = 128
MIB = 1 << 20


@pytest.fixture(scope="module")
def secured():
    with SecureCluster() as made:
        yield made.up()


def is_closed(connection):
    connection.setblocking(False)
    try:
        while connection.recv(65536):
            pass
    except OSError as error:
        return not isinstance(error, ssl.SSLWantReadError)
    return True


def test_a_stranger_s_large_requests_are_not_kept(secured):
    server = secured["s1"]
    before = server.peak_rss_bytes()
    request = kv.PutRequest(key=b"a", value=bytes(150 * MIB))
    assert code_of(lambda: secured.kv_as(None, server).Put(request)) == (
        grpc.StatusCode.UNAUTHENTICATED)
    with secured.socket_to(server.resp_port) as connection:
        connection.sendall(b"*3\r\n$3\r\nSET\r\n$1\r\na\r\n$%d\r\n" % (64 * MIB) + bytes(4096))
        assert connection.recv(100).startswith(b"-NOAUTH too much was sent")
        connection.sendall(bytes(63 * MIB))
    assert server.peak_rss_bytes() - before < 32 * MIB


def many_calls(path, count):
    """HTTP/2 that opens a call with every 15 bytes, by naming the first one's headers again."""
    def frame(kind, flags, stream, payload=b""):
        return len(payload).to_bytes(3, "big") + struct.pack(">BBI", kind, flags, stream) + payload

    fields = {b":path": path, b":authority": b"a", b"te": b"trailers",
              b"content-type": b"application/grpc"}
    spelt = b"".join(b"\x40%c%s%c%s" % (len(name), name, len(value), value)
                     for name, value in fields.items())
    headers = [spelt, *[b"\xc1\xc0\xbf\xbe"] * (count - 1)]
    return b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(4, 0, 0) + b"".join(
        frame(1, 4, 1 + 2 * n, b"\x83\x86" + each) for n, each in enumerate(headers))


def test_a_crowd_of_strangers_holds_little_and_makes_way(new_cluster):
    cluster = new_cluster(kind=SecureCluster).up()
    server = cluster.master
    client = cluster.redis_as("write")
    client.set("a", "1")
    watch = cluster.channel(server.address).unary_stream("/grpc.health.v1.Health/Watch")(
        b"", metadata=cluster.metadata("read"))
    next(watch)
    memory, descriptors = server.peak_rss_bytes(), len(os.listdir(f"/proc/{server.pid}/fd"))
    sent = {server.port: [many_calls(b"/thermos.internal.Control/Attend", 20),
                          many_calls(b"/no.Such/Method", 3000), b""],
            server.resp_port: [b"a\n" * 1000 + b"*1\r\n$9999\r\n", b""]}
    with contextlib.ExitStack() as stack:
        strangers = []
        for port, kinds in sent.items():
            for n in range(PENDING_LOGINS + 20):
                strangers.append(stack.enter_context(cluster.socket_to(port)))
                strangers[-1].sendall(kinds[n % len(kinds)])
                held = len(os.listdir(f"/proc/{server.pid}/fd"))
                assert held < descriptors + 2 * PENDING_LOGINS + 20
        assert cluster.redis_as("read").get("a") == b"1"
        assert cluster.kv_as("read").Get(kv.GetRequest(key=b"a")).value == b"1"
        wait_until(lambda: all(map(is_closed, strangers)), "the strangers to be dropped")
    assert server.peak_rss_bytes() - memory < 64 * MIB
    assert watch.is_active() and client.execute_command("CLIENT", "ID") == 1


def test_the_limits_on_strangers_do_not_hold_up_honest_callers(secured):
    request = kv.GetRequest(key=b"absent")
    for role, expected in ((None, grpc.StatusCode.UNAUTHENTICATED), ("read", grpc.StatusCode.OK)):
        get = kv_grpc.KvStub(secured.channel(secured.master.address)).Get
        calls = [get.future(request, 60, secured.metadata(role)) for _ in range(100)]
        assert {call.code() for call in calls} == {expected}


def test_many_unknown_calls_at_once_are_all_refused(secured):
    unknown = secured.channel(secured.master.address).unary_unary("/no.Such/Method")
    calls = [unknown.future(b"", 60, secured.metadata("read")) for _ in range(3000)]
    assert {call.code() for call in calls} == {grpc.StatusCode.UNIMPLEMENTED}


def test_a_server_with_visitors_stops_cleanly(new_cluster):
    cluster = new_cluster(kind=SecureCluster).up()
    client = cluster.redis_as("read")
    watch = cluster.channel(cluster.master.address).unary_stream("/grpc.health.v1.Health/Watch")(
        b"", metadata=cluster.metadata("read"))
    assert next(watch) and client.ping()
    with cluster.socket_to(cluster.master.port), cluster.socket_to(cluster.master.resp_port):
        assert [each.kill(signal.SIGTERM) for each in (cluster["s1"], cluster.master)] == [0, 0]


def test_a_server_stops_while_it_sends_large_replies(new_cluster):
    cluster = new_cluster(kind=SecureCluster, servers=1, parity_shards=0).up()
    proxy = cluster.kv_as("write")
    proxy.Put(kv.PutRequest(key=b"a", value=bytes(3 * MIB)))
    calls = [kv_grpc.KvStub(cluster.channel(cluster.master.address)).Get.future(
        kv.GetRequest(key=b"a"), metadata=cluster.metadata("read")) for _ in range(20)]
    calls[0].result()
    assert cluster.master.kill(signal.SIGTERM) == 0


def test_reset_after_a_long_request_leaves_room_to_log_in_again(secured):
    client = secured.redis_as("write")
    client.connection.send_packed_command(
        client.connection.pack_commands([("SET", "long", "x" * 3000), ("RESET",)]))
    assert [client.connection.read_response() for _ in range(2)] == [b"OK", b"RESET"]
    client.connection.send_command("AUTH", secured.tokens["read"])
    assert client.connection.read_response() == b"OK"


def test_plaintext_and_unknown_authorities_get_nowhere(secured, tmp_path):
    master = f"--master={secured.master.address}"
    assert b"if it uses TLS" in Cluster.kvctl(secured, "status", status=3).stderr
    other = make_secrets(tmp_path) / "tls" / "ca.crt"
    assert b"authority" in secured.kvctl("status", f"--tls_ca_file={other}", status=3).stderr
    assert b"elsewhere" in secured.kvctl("status", "--tls_server_name=elsewhere", status=3).stderr
    assert b"none was given" in secured.kvctl("get", "a", role=None, status=3).stderr
    secured.kvctl("status", master, "--tls_server_name=thermos")
    with socket.create_connection(("127.0.0.1", secured.master.resp_port)) as connection:
        connection.sendall(f"AUTH {secured.tokens['read']}\r\n".encode())
        with contextlib.suppress(ConnectionError):
            assert b"OK" not in connection.recv(100)


def test_servers_check_each_other_s_names(new_cluster):
    """No certificate has 127.0.0.2. A master may still listen there, and so call itself there."""
    cluster = new_cluster(kind=SecureCluster, servers=1, parity_shards=0)
    cluster.master.host = cluster["s1"].host = "127.0.0.2"
    for each in cluster.processes():
        each.start()
    wait_until(lambda: "IP address mismatch" in cluster["s1"].log(), "a refusal")
    cluster["s1"].flags["tls_server_name"] = "thermos"
    cluster["s1"].restart()
    named = "--tls_server_name=thermos"
    cluster.kvctl("status", "--wait=healthy", named)
    cluster.kvctl("get", "a", "--mode=proxy", "--timeout=1s", named, status=3)
    with cluster.socket_to(cluster.master.resp_port, host=cluster.master.host) as connection:
        connection.sendall(f"AUTH {cluster.tokens['read']}\r\nGET a\r\n".encode())
        wait_until(lambda: "IP address mismatch" in cluster.master.log(), "the proxy's refusal")
    cluster.master.flags["tls_server_name"] = "thermos"
    cluster.master.restart()
    cluster.kvctl("put", "a", "1", "--mode=proxy", "--timeout=30s", named)


def test_a_server_with_another_token_is_told_why(new_cluster):
    cluster = new_cluster(kind=SecureCluster)
    (cluster.folder / "other").write_text(f"peer {cluster.new_token()}\n")
    cluster["s1"].flags["tokens_file"] = cluster.folder / "other"
    cluster["s1"].start()
    cluster.master.start()
    wait_until(lambda: "does not know the token" in cluster["s1"].log(), "the reason")
    assert not cluster.status().servers


@pytest.mark.parametrize(("index", "flag"), [
    *itertools.product([0, 1], ["listen", "resp_listen", "http_listen"]), (1, "peer_listen")])
def test_listening_beyond_loopback_needs_tokens_or_a_flag(new_cluster, index, flag):
    cluster = new_cluster()
    server = cluster.processes()[index]
    server.launcher = ["unshare", "--user", "--map-root-user", "--net", "sh", "-c",
                       'ip link set lo up && exec "$@"', "sh"]
    server.flags.update({flag: f"0.0.0.0:{cluster.ports.take()}", "advertise_host": "localhost"})
    message = server.refusal()
    assert f"--{flag}:" in message and "--allow_unauthenticated" in message
    (cluster.folder / "tokens").write_text("peer 0123456789abcdef\n")
    for way_out in (f"--tokens_file={cluster.folder}/tokens", "--allow_unauthenticated"):
        server.log_path.unlink(missing_ok=True)
        server.run([*server.command(), way_out])
        wait_until(lambda: "serving at" in server.log() or "listening on" in server.log(), way_out)
        server.kill()


def test_secrets_that_cannot_be_used_stop_a_server(new_cluster):
    cluster = new_cluster(kind=SecureCluster)
    folder, authority = cluster.folder, cluster.secrets / "authorities" / "tls"

    def issue(name, *extensions):
        subprocess.run(
            ["openssl", "req", "-x509", "-config", "/dev/null", "-key", cluster.tls / "tls.key",
             "-subj", "/CN=s", "-CA", f"{authority}.crt", "-CAkey", f"{authority}.key", "-out",
             folder / name, *(f"-addext={each}" for each in extensions)], check=True)
        return folder / name

    subprocess.run(["openssl", "pkey", "-in", cluster.tls / "tls.key", "-aes128", "-passout",
                    "pass:word", "-out", folder / "locked"], check=True)
    (folder / "short").write_text("peer hunter2\n")
    (folder / "cut").write_text((cluster.tls / "tls.crt").read_text()[:300])
    given = dict(cluster.master.flags)
    for flag, value, expected in [
            ("tokens_file", folder / "missing", "No such file"),
            ("tokens_file", folder, "not a regular file"),
            ("tokens_file", folder / "short", "line 1: a token is 16 to 256"),
            ("tls_key_file", "", "TLS needs all of"),
            ("tls_key_file", folder / "locked", "needs no passphrase"),
            ("tls_cert_file", cluster.tls / "tls.key", "is not PEM text with a certificate"),
            ("tls_cert_file", folder / "cut", "damaged certificate"),
            ("tls_cert_file", issue("nameless"), "needs a subjectAltName"),
            ("tls_cert_file", issue("server", "extendedKeyUsage=serverAuth"), "clientAuth"),
            ("tls_ca_file", cluster.secrets / "etcd" / "ca.crt", "is not valid under"),
            ("etcd_ca_file", cluster.tls / "ca.crt", "needs --etcd")]:
        cluster.master.flags = {**given, flag: value}
        message = cluster.master.refusal()
        assert expected in message and "hunter2" not in message, message
