"""Clusters with tokens and TLS, and callers of each kind."""
import functools
import os
import secrets
import socket
import ssl
import subprocess

import grpc
import redis

from harness import ROOT, Cluster, admin, admin_grpc, kv_grpc, wait_until
from harness.masters import EtcdCluster

ROLES = ("read", "write", "admin", "peer")
SMALL = {"servers": 2, "data_shards": 1, "parity_shards": 1, "partitions": 4}


def make_secrets(folder):
    subprocess.run([ROOT / "deploy" / "make-secrets", folder], check=True, capture_output=True)
    return folder


def replace(path, text):
    """In one step, as Kubernetes and most editors do."""
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    os.replace(draft, path)


def code_of(call):
    try:
        call()
    except grpc.RpcError as error:
        return error.code()
    return grpc.StatusCode.OK


class SecureCluster(Cluster):
    """Two servers by default, with `tokens` by role. With tls=False it has only those."""

    def __init__(self, tls=True, **options):
        super().__init__(**{**SMALL, **options})
        self.secrets = make_secrets(self.folder / "secrets")
        self.tls = self.secrets / "tls" if tls else None
        self.tokens_file = self.secrets / "tokens" / "tokens"
        self.tokens = dict(line.split() for line in self.tokens_file.read_text().splitlines())
        self._ever = set(self.tokens.values())
        for server in [*self.masters, *self.servers]:
            server.flags["tokens_file"] = self.tokens_file
            if tls:
                server.flags.update(tls_ca_file=self.tls / "ca.crt",
                                    tls_cert_file=self.tls / "tls.crt",
                                    tls_key_file=self.tls / "tls.key")

    def __exit__(self, *_):
        """Whatever a test has done, no secret may have reached a log."""
        logs = "".join(each.log() for each in self.processes())
        super().__exit__()
        assert not [secret for secret in [*self._ever, "PRIVATE KEY"] if secret in logs]

    def new_token(self):
        token = secrets.token_hex(16)
        self._ever.add(token)
        return token

    def await_log(self, text, times=1):
        for each in [*self.masters, *self.servers]:
            wait_until(lambda: each.log().count(text) >= times, f"{each.name} to log {text!r}")

    def channel(self, address, certificate=None, ca=None):
        """`certificate` is a folder with tls.crt and tls.key to show."""
        if not self.tls:
            return super().channel(address)
        shown = [certificate / "tls.key", certificate / "tls.crt"] if certificate else []
        credentials = grpc.ssl_channel_credentials(
            *(path.read_bytes() for path in [ca or self.tls / "ca.crt", *shown]))
        self._channels.append(grpc.secure_channel(address, credentials, options=[
            ("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1),
            ("grpc.max_receive_message_length", -1)]))
        return self._channels[-1]

    def metadata(self, role):
        """`role` may also be a token, or None."""
        return [("authorization", f"Bearer {self.tokens.get(role, role)}")] if role else []

    def kv_as(self, role, server=None, **options):
        stub = kv_grpc.KvStub(self.channel((server or self.master).address, **options))
        for name, method in vars(stub).items():
            setattr(stub, name, functools.partial(method, metadata=self.metadata(role), timeout=60))
        return stub

    def status(self):
        with self.channel(self.master.address) as made:
            return admin_grpc.AdminStub(made).GetStatus(
                admin.GetStatusRequest(), timeout=10, metadata=self.metadata("admin"))

    def redis_options(self, certificate=None):
        if not self.tls:
            return {"socket_timeout": 60}
        shown = {"ssl_certfile": certificate / "tls.crt",
                 "ssl_keyfile": certificate / "tls.key"} if certificate else {}
        return {"socket_timeout": 60, "ssl": True, "ssl_ca_certs": self.tls / "ca.crt", **shown}

    def redis_as(self, role, server=None, certificate=None):
        """One connection, whose replies are not made into Python's values."""
        client = redis.Redis("127.0.0.1", (server or self.master).resp_port,
                             password=self.tokens.get(role, role), single_connection_client=True,
                             **self.redis_options(certificate))
        client.response_callbacks.clear()
        return client

    def socket_to(self, port, certificate=None, host="127.0.0.1"):
        made = socket.create_connection((host, port), timeout=60)
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if not self.tls:
            return made
        context = ssl.create_default_context(cafile=self.tls / "ca.crt")
        context.set_alpn_protocols(["h2"])
        if certificate:
            context.load_cert_chain(certificate / "tls.crt", certificate / "tls.key")
        return context.wrap_socket(made, server_hostname="127.0.0.1")

    def kvctl(self, *arguments, role="admin", **options):
        flags = [f"--token_file={self.secrets}/tokens/{role}.token"] if role else []
        if self.tls:
            flags.append(f"--tls_ca_file={self.tls}/ca.crt")
        return super().kvctl(*flags, *arguments, **options)


class SecureEtcdCluster(SecureCluster, EtcdCluster):
    """Its etcd admits only clients with a certificate from `etcd_tls`."""

    def __init__(self, **options):
        super().__init__(**options)
        self.etcd_tls = self.secrets / "etcd"
        member, = self.etcd
        member.flags = [
            f"--listen-client-urls=https://{member.address}",
            f"--advertise-client-urls=https://{member.address}", "--client-cert-auth",
            f"--trusted-ca-file={self.etcd_tls}/ca.crt", f"--cert-file={self.etcd_tls}/tls.crt",
            f"--key-file={self.etcd_tls}/tls.key"]
        for master in self.masters:
            master.flags.update(
                etcd=f"https://{member.address}", etcd_ca_file=self.etcd_tls / "ca.crt",
                etcd_cert_file=self.etcd_tls / "tls.crt", etcd_key_file=self.etcd_tls / "tls.key")

    def use(self, master):
        self.master = master

    def up(self):
        return Cluster.up(self)
