"""kvctl and the examples, with tokens and TLS."""
import json
import os
import pathlib
import subprocess
import sys

import pytest
import redis

from harness import ROOT, Process, kvctl, spawn, wait_until
from harness.stubs import generate
from secure_cluster import SecureCluster


@pytest.fixture(scope="module")
def secured():
    with SecureCluster() as made:
        yield made.up()


def test_kvctl_reads_its_credentials_from_the_environment(secured, monkeypatch):
    master = f"--master={secured.master.address}"
    monkeypatch.setenv("THERMOS_TLS_CA_FILE", f"{secured.tls}/ca.crt")
    monkeypatch.setenv("THERMOS_TOKEN", secured.tokens["read"])
    shown = kvctl(master, "status", "--json").stdout + kvctl(master, "config", "get").stdout
    assert not [token for token in secured.tokens.values() if token.encode() in shown]
    assert b"needs the role admin" in kvctl(master, "drain", "s1", status=3).stderr
    monkeypatch.setenv("THERMOS_TOKEN_FILE", f"{secured.secrets}/tokens/write.token")
    kvctl(master, "del", "absent", status=1)

    monkeypatch.setenv("THERMOS_TOKEN_FILE", str(secured.tokens_file))
    refused = kvctl(master, "status", status=2).stderr
    assert b"one token and nothing else" in refused
    assert not [token for token in secured.tokens.values() if token.encode() in refused]
    monkeypatch.delenv("THERMOS_TOKEN_FILE")
    monkeypatch.setenv("THERMOS_TOKEN", secured.new_token())
    assert b"does not know" in kvctl(master, "status", "--wait=healthy", status=3).stderr


@pytest.mark.parametrize("way", ["--mode=router", "--mode=proxy", "--unary", "--no_slot_cache"])
def test_bench(secured, way):
    secured.kvctl("bench", way, "--keys=100", "--duration=100ms", role="write")


def test_snapshot_and_restore(secured, tmp_path):
    secured.kvctl("put", "kept", "1")
    refused = secured.kvctl("snapshot", tmp_path / "all", role="write", status=3)
    assert b"needs the role admin" in refused.stderr
    secured.kvctl("snapshot", tmp_path / "all")
    secured.kvctl("del", "kept")
    secured.kvctl("restore", tmp_path / "all", "--existing=keep", role="write")
    assert secured.kvctl("get", "kept").stdout.strip() == b"1"


def test_import_from_a_redis_with_tls(secured, tmp_path, monkeypatch):
    theirs, port = secured.secrets / "etcd", secured.ports.take()
    source = Process(tmp_path / "log")
    source.run(["redis-server", "--bind", "127.0.0.1", "--port", 0, "--tls-port", port,
                "--dir", tmp_path, "--save", "", "--requirepass", "word",
                "--tls-ca-cert-file", theirs / "ca.crt", "--tls-cert-file", theirs / "tls.crt",
                "--tls-key-file", theirs / "tls.key"])
    try:
        wait_until(lambda: "Ready to accept" in source.log(), "redis-server")
        values = {f"imported{n}": os.urandom(n * 1000) for n in range(100)}
        redis.Redis("127.0.0.1", port, password="word", ssl=True, ssl_ca_certs=theirs / "ca.crt",
                    ssl_certfile=theirs / "tls.crt", ssl_keyfile=theirs / "tls.key").mset(values)
        monkeypatch.setenv("REDISCLI_AUTH", "word")
        command = ["import", f"--from=rediss://127.0.0.1:{port}",
                   f"--from_cert_file={theirs}/tls.crt", f"--from_key_file={theirs}/tls.key"]
        assert b"certificate verify failed" in secured.kvctl(*command, status=3).stderr
        secured.kvctl(*command, f"--from_ca_file={theirs}/ca.crt", role="write")
    finally:
        source.kill()
    assert secured.redis_as("read").mget(values) == list(values.values())


@pytest.mark.parametrize("mode", ["router", "proxy"])
@pytest.mark.parametrize("program", [[sys.executable, "python/client.py"],
                                     ["node", "node/client.js"]], ids=["python", "node"])
def test_the_examples(secured, tmp_path, program, mode):
    generate(tmp_path)
    example = spawn([*program, secured.master.address, mode], cwd=ROOT / "client" / "examples",
                    stdout=subprocess.PIPE, text=True,
                    env={**os.environ, "PYTHONPATH": tmp_path,
                         "THERMOS_TOKEN": secured.tokens["write"],
                         "THERMOS_TLS_CA_FILE": secured.tls / "ca.crt",
                         "THERMOS_TLS_SERVER_NAME": "thermos"})
    assert ":grace = hello, grace" in example.communicate()[0]
    assert example.returncode == 0


def test_a_local_cluster(tmp_path, monkeypatch):
    def local(*arguments):
        return kvctl("local", *arguments, f"--dir={tmp_path}").stdout

    shape = ("--port=0", "--data_shards=1", "--parity_shards=1", "--json")
    try:
        made = json.loads(local("up", "--secure", *shape))
        master = f"--master={made['address']}"
        folder = pathlib.Path(made["token_file"]).parent
        assert folder.stat().st_mode & 0o077 == 0
        monkeypatch.setenv("THERMOS_TLS_CA_FILE", made["tls_ca_file"])
        assert b"none was given" in kvctl(master, "put", "a", "1", status=3).stderr
        monkeypatch.setenv("THERMOS_TOKEN_FILE", made["token_file"])
        kvctl(master, "put", "a", "1")
        local("kill", "s1")
        local("start", "s1")
        hint = next(line for line in local("up").decode().splitlines() if "redis-cli" in line)
        assert subprocess.check_output(hint.replace("greeting", "a"), shell=True) == b"1\n"
        local("down")
        assert not folder.exists()
        # What was exported for one cluster does not keep the next from starting.
        assert "token_file" not in json.loads(local("up", *shape))
    finally:
        local("down")
