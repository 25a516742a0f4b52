"""`cmake --install`, and deploy/make-secrets."""
import shutil
import subprocess

import pytest

from descriptions import DEPLOY
from harness import BIN, ROOT


def run(*command):
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_a_program_outside_builds_against_the_installed_client(cluster, tmp_path):
    run("cmake", "--install", BIN.parent, "--prefix", tmp_path / "first")
    prefix = (tmp_path / "first").rename(tmp_path / "moved")
    for file in prefix.rglob("*.cmake"):
        assert str(ROOT) not in file.read_text()

    source = shutil.copytree(ROOT / "tests/fresh/program", tmp_path / "source")
    build = tmp_path / "build"
    run("cmake", "-G", "Ninja", "-S", source, "-B", build, f"-DCMAKE_PREFIX_PATH={prefix}")
    run("cmake", "--build", build)
    assert run(build / "greeter", cluster.master.address) == "hello from 5 servers\n"
    assert (build / "thermos/v1/kv_pb2.py").exists()
    assert (prefix / "share/bash-completion/completions/kvctl").read_text() == run(
        BIN / "kvctl", "completion", "bash")
    assert run(prefix / "bin/kvctl", f"--master={cluster.master.address}", "get",
               "greeting").strip() == "hello"


def test_the_settings_are_the_packages_conffiles(tmp_path):
    run("env", f"DESTDIR={tmp_path}", "cmake", "--install", BIN.parent, "--component", "settings")
    assert {f"/{path.relative_to(tmp_path)}" for path in tmp_path.rglob("*") if path.is_file()} == (
        set((DEPLOY / "debian/conffiles").read_text().split()))


def test_the_certificate_names_the_pods_of_its_namespace(tmp_path):
    run(DEPLOY / "make-secrets", "--namespace=shop", tmp_path)
    for host, valid in [("thermos-cacheserver-12.thermos-cacheserver.shop.svc", True),
                        ("thermos-cacheserver.shop", True), ("thermos.shop.svc", True),
                        ("thermos-cacheserver-0.thermos-cacheserver.thermos.svc", False)]:
        done = subprocess.run(["openssl", "verify", "-CAfile", tmp_path / "tls/ca.crt",
                               "-verify_hostname", host, tmp_path / "tls/tls.crt"],
                              capture_output=True)
        assert (done.returncode == 0) == valid, host


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob("*/*")}


def test_secrets_are_private_and_a_second_run_renews_only_the_certificates(tmp_path):
    folder = tmp_path / "my secrets"
    run(DEPLOY / "make-secrets", folder)
    before = files_in(folder)
    run(DEPLOY / "make-secrets", folder, "a.example", "192.0.2.1", "2001:db8::1")
    assert {name for name, content in files_in(folder).items() if content != before[name]} == {
        "tls/tls.crt", "tls/tls.key", "etcd/tls.crt", "etcd/tls.key"}
    assert all(path.stat().st_mode & 0o077 == 0 for path in folder.rglob("*"))

    verify = ["openssl", "verify", "-x509_strict", "-CAfile", folder / "tls/ca.crt"]
    for check in ("-purpose sslclient", "-purpose sslserver", "-verify_hostname a.example",
                  "-verify_ip 192.0.2.1", "-verify_ip 2001:db8::1"):
        run(*verify, *check.split(), folder / "tls/tls.crt")
    assert subprocess.run([*verify, folder / "etcd/tls.crt"], capture_output=True).returncode != 0


@pytest.mark.parametrize("host, lost, cause", [
    ("a.example:7400", None, "without a port"),
    ("a,b", None, "not a host name"),
    ("1.2.3", None, "bad ip address"),
    ("a", "authorities/tls.crt", "put it back"),
    ("a", "authorities/tls.key", "authorities/tls.key"),
])
def test_a_failed_renewal_changes_no_secret(tmp_path, host, lost, cause):
    run(DEPLOY / "make-secrets", tmp_path)
    if lost:
        (tmp_path / lost).unlink()
    before = files_in(tmp_path)
    done = subprocess.run([DEPLOY / "make-secrets", tmp_path, host], capture_output=True, text=True)
    assert done.returncode == 2 and cause in done.stderr
    assert files_in(tmp_path) == before
