"""kvctl local."""
import contextlib
import json
import os
import pathlib
import socket
import subprocess

import pytest

from harness import BIN, Ports, kvctl, spawn

ONE_SERVER = ["--data_shards=1", "--parity_shards=0"]


@pytest.fixture
def local(tmp_path):
    """Runs `kvctl local` in `tmp_path`. Its cluster ends when this process does, at the latest."""
    with subprocess.Popen(["sh", "-c", 'read -r _; exec "$0" local down --dir="$1"', BIN / "kvctl",
                           tmp_path], stdin=subprocess.PIPE, start_new_session=True):
        yield lambda *arguments, **options: kvctl(
            "local", *arguments, f"--dir={tmp_path}", **options)


def members(folder):
    return json.loads((folder / "cluster.json").read_text())["members"]


def processes_naming(text):
    found = []
    for path in pathlib.Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            command = path.read_text(errors="replace")
            if command.startswith(f"{BIN}/thermos-") and text in command:
                found.append(command)
    return found


def test_the_life_of_a_cluster(local, tmp_path):
    address = json.loads(local("up", "--port=0", "--json").stdout)["address"]

    def run(*arguments, **options):
        return kvctl(f"--master={address}", *arguments, **options).stdout

    run("put", "a", "1")
    before = members(tmp_path)
    assert address.encode() in local("up").stdout
    assert b"local down" in local("up", "--port=0", "--servers=6", status=2).stderr
    assert b"s9" in local("kill", "s1", "s9", status=2).stderr
    assert members(tmp_path) == before
    assert len(processes_naming(address)) == 6

    local("kill", "s2", "s4")
    assert len(processes_naming(address)) == 4
    assert run("get", "a") == b"1"
    local("start", "s2", "s4")
    assert json.loads(run("status", "--wait=healthy", "--json"))["tolerates"] == 2
    local("kill", "master")
    run("status", status=3)
    local("up")
    assert run("get", "a") == b"1"

    local("down")
    assert processes_naming(address) == []
    local("down")
    local("start", "s1", status=2)


def test_the_data_comes_back_until_the_cluster_is_taken_down(local, tmp_path):
    master = f"--master={json.loads(local('up', '--port=0', '--json').stdout)['address']}"
    for value, end in enumerate([["kill", "master", "s1", "s2", "s3", "s4", "s5"], ["stop"]]):
        kvctl(master, "put", "a", value)
        local(*end)
        assert processes_naming(str(tmp_path)) == []
        assert b"other options" in local("up", "--servers=6", status=2).stderr
        local("up")
        assert kvctl(master, "get", "a").stdout == b"%d" % value

    local("stop")
    (tmp_path / "cluster.json").unlink()
    assert b"cluster.json" in local("up", "--port=0", status=2).stderr
    assert list(tmp_path.rglob("manifest"))
    assert b"Deleted" in local("down").stderr
    assert not list(tmp_path.rglob("manifest"))


def test_the_servers_share_the_memory_unless_they_are_given_a_limit(local, monkeypatch):
    def limits(*flags):
        master = json.loads(local("up", "--port=0", "--json", *flags).stdout)["address"]
        status = json.loads(kvctl(f"--master={master}", "status", "--json").stdout)
        local("down")
        return [server["max_memory_bytes"] for server in status["servers"]]

    [whole] = limits(*ONE_SERVER)
    assert whole <= os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 / 4
    assert limits(*ONE_SERVER, "--servers=2") == [whole // 2] * 2
    assert limits(*ONE_SERVER, "--server_flags=--max_memory=200mb") == [200 << 20]
    monkeypatch.setenv("THERMOS_MAX_MEMORY", "300mb")
    assert limits(*ONE_SERVER) == [300 << 20]


def test_the_servers_share_the_cores_unless_they_are_given_threads(local, tmp_path, monkeypatch):
    def loops(*flags):
        local("up", "--port=0", *ONE_SERVER, *flags)
        threads = pathlib.Path(f"/proc/{members(tmp_path)[1]['daemon']['pid']}/task")
        count = sum(name.read_text() == "loop\n" for name in threads.glob("*/comm"))
        local("down")
        return count

    assert loops("--servers=2") == max(1, loops() // 2)
    assert loops("--server_flags=--threads=3") == 3
    monkeypatch.setenv("THERMOS_THREADS", "5")
    assert loops() == 5


def test_a_taken_port_starts_nothing(local, tmp_path):
    with contextlib.closing(Ports()) as ports:
        port = ports.take()
        with socket.create_server(("127.0.0.1", port)):
            refused = local("up", f"--port={port}", status=2)
    assert f"port {port}: Address already in use" in refused.stderr.decode()
    assert processes_naming(str(tmp_path)) == []


def test_a_taken_peer_port_starts_nothing(local, tmp_path):
    for _ in range(20):  # Something else may have one of the ports that are checked first.
        with socket.create_server(("127.0.0.1", 0)) as taken:
            port = taken.getsockname()[1]
            refused = local("up", f"--port={port - 13}", *ONE_SERVER, status=2)
        if f"s1 cannot listen on port {port}:" in refused.stderr.decode():
            break
    else:
        pytest.fail(refused.stderr.decode())
    assert processes_naming(str(tmp_path)) == []


def test_a_process_that_fails_is_quoted_and_the_rest_are_ended(local, tmp_path):
    refused = local("up", "--port=0", *ONE_SERVER, "--server_flags=--max_memory=lots", status=2)
    assert b"max_memory" in refused.stderr
    assert processes_naming(str(tmp_path)) == []
    assert b"needs 5 servers" in local("up", "--port=0", "--servers=3", status=2).stderr


def test_a_reused_process_id_is_left_alone(local, tmp_path):
    local("up", "--port=0", *ONE_SERVER)
    local("kill", "s1")
    with spawn(["cat"], stdin=subprocess.PIPE) as bystander:
        state = json.loads((tmp_path / "cluster.json").read_text())
        state["members"][1]["daemon"]["pid"] = bystander.pid
        (tmp_path / "cluster.json").write_text(json.dumps(state))
        local("down")
    assert bystander.returncode == 0


def test_a_directory_with_other_files_is_refused(local, tmp_path):
    (tmp_path / "master").mkdir()
    for command in (["up", "--port=0"], ["down"]):
        assert b"other files" in local(*command, status=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["master"]


def test_several_masters(local, tmp_path):
    address = json.loads(local("up", "--port=0", "--masters=3", "--json", *ONE_SERVER).stdout)[
        "address"]
    masters = address.split(",")

    def status():
        return json.loads(kvctl(f"--master={address}", "status", "--json").stdout)

    kvctl(f"--master={address}", "put", "a", "1")
    leader = f"m{masters.index(status()['leader']) + 1}"
    local("kill", leader)
    assert len(status()["masters"]) == 2
    assert kvctl(f"--master={address}", "get", "a").stdout.strip() == b"1"
    local("kill", "etcd")
    local("start", leader, "etcd")
    assert status()["state"] == "healthy"
    local("down")
    assert not (tmp_path / "etcd").exists()
    assert processes_naming(masters[0]) == []
