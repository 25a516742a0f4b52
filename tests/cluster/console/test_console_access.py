"""Who gets the console's page and data, and what TLS leaves of the probes on the same port."""
import contextlib
import http.client
import os
import pathlib
import socket
import ssl

from harness import wait_until
from harness.monitoring import fetch
from security.secure_cluster import SecureCluster, make_secrets

OVERVIEW = "/console/overview.json"
DOCUMENTS = (OVERVIEW, "/console/hotkeys.json", "/console/slowlog.json")


def ask(server, path, ca=None, token=None, **headers):
    """The response, over TLS if there is a `ca`. Its text is in `body`."""
    if ca:
        context = ssl.create_default_context(cafile=ca)
        context.set_alpn_protocols(["h2", "http/1.1"])
        connection = http.client.HTTPSConnection(server.http_address, timeout=30, context=context)
    else:
        connection = http.client.HTTPConnection(server.http_address, timeout=30)
    if token:
        headers["Authorization"] = f"Bearer {token}"
    with contextlib.closing(connection):
        connection.request("GET", path, headers=headers)
        assert not ca or connection.sock.selected_alpn_protocol() != "h2"
        response = connection.getresponse()
        response.body = response.read().decode()
        return response


def test_without_tokens_another_sites_name_gets_nothing(new_cluster):
    master = new_cluster().master.start()
    for path in ("/", *DOCUMENTS):
        assert ask(master, path, Host=f"localhost:{master.http_port}").status == 200
        assert ask(master, path, Host=f"other.example:{master.http_port}").status == 403
        response = ask(master, path, Origin="http://other.example")
        assert response.headers["Content-Security-Policy"].startswith("default-src 'none';")
        assert "Access-Control-Allow-Origin" not in response.headers
    for path in ("/metrics", "/healthz"):
        assert ask(master, path, Host="thermos.example").status == 200


def test_with_tls_tokens_count_only_over_it_and_probes_need_neither(new_cluster):
    cluster = new_cluster(SecureCluster).up()
    master, ca = cluster.master, cluster.tls / "ca.crt"
    for path in ("/metrics", "/healthz", "/readyz"):
        assert fetch(master, path)[0] == ask(master, path, ca).status == 200
    assert ask(master, "/").headers["Location"] == f"https://{master.http_address}/"
    for token in (None, cluster.tokens["admin"]):
        plain = ask(master, OVERVIEW, token=token)
        assert plain.status == 403 and "WWW-Authenticate" not in plain.headers

    answers = {role: [ask(master, path, ca, cluster.tokens.get(role)).status for path in DOCUMENTS]
               for role in ("admin", "write", "read", "peer", None)}
    assert answers == {"admin": [200] * 3, "write": [200, 200, 403], "read": [200, 200, 403],
                       "peer": [401] * 3, None: [401] * 3}
    assert ask(master, f"{OVERVIEW}?token={cluster.tokens['admin']}", ca).status == 401


def test_a_new_certificate_is_served_without_a_restart(new_cluster):
    cluster = new_cluster(SecureCluster)
    master = cluster.master.start()
    assert ask(master, "/", cluster.tls / "ca.crt").status == 200
    for file in (make_secrets(cluster.folder / "new") / "tls").iterdir():
        os.replace(file, cluster.tls / file.name)
    wait_until(lambda: "reloaded" in master.log(), "the reload")
    assert ask(master, "/", cluster.tls / "ca.crt").status == 200


def test_clients_that_leave_halfway_leave_no_descriptor_behind(new_cluster):
    cluster = new_cluster(SecureCluster)
    master = cluster.master.start()

    def count_descriptors():
        """Without the proxy's connection to its own master, which may open at any time."""
        held = []
        for descriptor in pathlib.Path(f"/proc/{master.pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                held.append(os.readlink(descriptor))
        rows = [line.split() for table in ("tcp", "tcp6")
                for line in pathlib.Path("/proc/net", table).read_text().splitlines()[1:]]
        of_grpc = {f"socket:[{row[9]}]" for row in rows
                   if any(end.endswith(f":{master.port:04X}") for end in row[1:3])}
        return sum(not name.startswith("anon_inode") and name not in of_grpc for name in held)

    assert fetch(master, "/metrics")[0] == 200  # The first opens a file that stays open.
    before = count_descriptors()
    for sent in [b"", b"GET /he", b"\x16\x03\x01", b"\x16" * 99, b"GET /metrics HTTP/1.1\r\n\r\n"]:
        for _ in range(10):
            with socket.create_connection((master.host, master.http_port), timeout=30) as client:
                client.sendall(sent)
    assert fetch(master, "/healthz")[0] == 200
    wait_until(lambda: count_descriptors() <= before, "the descriptors to be closed")
