"""Tokens and certificates change under a running cluster."""
import shutil
import ssl

import grpc
import pytest

from harness import kv, wait_until
from secure_cluster import SecureCluster, SecureEtcdCluster, code_of, make_secrets, replace


def shown_certificates(cluster):
    def shown(port):
        with cluster.socket_to(port) as connection:
            return connection.getpeercert(binary_form=True)

    return {shown(port) for each in cluster.processes() for port in (each.port, each.resp_port)}


def certificate_in(folder):
    return ssl.PEM_cert_to_DER_cert((folder / "tls.crt").read_text())


def check_everything_works(cluster, client):
    """Both proxies, the masters' forwarding and replication. `client` outlives the changes."""
    wait_until(lambda: cluster.kvctl("put", "a", "1", "--mode=proxy", status=None).returncode == 0,
               "the proxy")
    assert client.mset({f"key{n}": n for n in range(20)}) == b"OK"
    cluster.wait_for(state="healthy", alive=2)


def test_the_authority_and_the_peers_token_are_replaced(new_cluster):
    cluster = new_cluster(kind=SecureCluster).up()
    client = cluster.redis_as("write")
    check_everything_works(cluster, client)
    new = make_secrets(cluster.folder / "new") / "tls"
    old_ca = shutil.copy(cluster.tls / "ca.crt", cluster.folder / "old.crt")
    old_peer, new_peer = (f"peer {token}\n" for token in (cluster.tokens["peer"],
                                                          cluster.new_token()))
    others = cluster.tokens_file.read_text().replace(old_peer, "")

    def step(number, tokens, **files):
        replace(cluster.tokens_file, others + tokens)
        for name, text in files.items():
            replace(cluster.tls / name.replace("_", "."), text)
        cluster.await_log(f" reloaded '{cluster.tokens_file}", number)
        cluster.await_log(f" reloaded '{cluster.tls}", number)
        check_everything_works(cluster, client)

    step(1, old_peer + new_peer, ca_crt=old_ca.read_text() + (new / "ca.crt").read_text())
    step(2, new_peer + old_peer, tls_crt=(new / "tls.crt").read_text(),
         tls_key=(new / "tls.key").read_text())
    step(3, new_peer, ca_crt=(new / "ca.crt").read_text())

    assert shown_certificates(cluster) == {certificate_in(new)}
    get = kv.GetRequest(key=b"a")
    assert code_of(lambda: cluster.kv_as("read", ca=old_ca).Get(get)) == grpc.StatusCode.UNAVAILABLE
    assert code_of(lambda: cluster.kv_as("peer", certificate=new).Get(get)) == (
        grpc.StatusCode.UNAUTHENTICATED)
    # A server that knows only the new secrets joins, is filled, and then has all the data.
    cluster["s1"].kill()
    cluster.wait_for(alive=1)
    cluster["s1"].start()
    cluster.wait_for(state="healthy", alive=2)
    cluster["s2"].kill()
    cluster.wait_for(state="degraded", alive=1)
    assert client.get("key7") == b"7"


def test_files_that_cannot_be_used_change_nothing(new_cluster):
    cluster = new_cluster(kind=SecureCluster).up()
    before = certificate_in(cluster.tls)
    tokens = cluster.tokens_file.read_text()
    replace(cluster.tokens_file, f"{cluster.new_token()} admin\n")
    replace(cluster.tls / "tls.key", (cluster.secrets / "etcd" / "tls.key").read_text())
    cluster.await_log("line 1: the first word must be read, write, admin or peer")
    cluster.await_log("is not the key of the first certificate")
    cluster.tokens_file.unlink()
    cluster.await_log("No such file or directory")
    assert shown_certificates(cluster) == {before}
    check_everything_works(cluster, cluster.redis_as("write"))

    added = cluster.new_token()
    replace(cluster.tokens_file, f"{tokens}read {added}\n")
    make_secrets(cluster.secrets)
    wait_until(lambda: shown_certificates(cluster) == {certificate_in(cluster.tls)}, "the renewal")
    cluster.await_log(f" reloaded '{cluster.tokens_file}")
    assert cluster.redis_as(added).get("key7") == b"7"


def test_masters_reach_etcd_and_each_other_with_mutual_tls(new_cluster):
    cluster = new_cluster(kind=SecureEtcdCluster, masters=2)
    own = shutil.copytree(cluster.tls, cluster.folder / "own")  # Not from etcd's authority.
    for master in cluster.masters:
        master.flags.update(etcd_cert_file=own / "tls.crt", etcd_key_file=own / "tls.key")
    for each in cluster.processes():
        each.start()
    wait_until(lambda: "rejected connection" in cluster.etcd[0].log(), "etcd to refuse a master")
    assert cluster.kvctl("config", "get", "--timeout=1s", status=3)

    for name in ("tls.crt", "tls.key"):
        replace(own / name, (cluster.etcd_tls / name).read_text())
    cluster.wait_for(lambda status: len(status.masters) == 2, state="healthy", alive=2)
    leader = cluster.leader()
    follower, = (master for master in cluster.masters if master is not leader)
    change = ("config", "set", "sync=full", f"--master={follower.address}")
    assert b"needs the role admin" in cluster.kvctl(*change, role="write", status=3).stderr
    cluster.kvctl(*change)

    cluster.use(follower)
    leader.kill()
    cluster.leader(other_than=leader)
    check_everything_works(cluster, cluster.redis_as("write"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_secrets_are_read_as_people_save_them(new_cluster, encoding):
    cluster = new_cluster(kind=SecureCluster)
    for path in (cluster.tokens_file, cluster.tls / "tls.key"):
        path.write_bytes(("# Secret\n" + path.read_text()).replace("\n", "\r").encode(encoding))
    check_everything_works(cluster.up(), cluster.redis_as("write"))
