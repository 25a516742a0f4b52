"""A server that cannot start, or a cluster that cannot form, says why."""
import socket

import pytest

from harness import wait_until


@pytest.mark.parametrize("name, flag, value", [
    ("master", "data_shards", "0"), ("master", "data_shards", "13"),
    ("master", "parity_shards", "4"), ("master", "partitions", "7"),
    ("master", "bootstrap_servers", "4"), ("master", "sync", "always"),
    ("master", "hot_fraction", "1.5"), ("master", "hot_fraction", "nan"),
    ("master", "failure_timeout", "1"), ("master", "listen", "7400"),
    ("master", "threads", "-1"), ("master", "no_such_flag", "1"),
    ("s1", "max_memory", "lots"), ("s1", "max_memory", "1kb"), ("s1", "weight", "0"),
    ("s1", "master", ""), ("s1", "master", "127.0.0.1:99999"), ("s1", "resp_listen", "x"),
    ("s1", "name", "two words"), ("s1", "sync", "semi"), ("s1", "http_listen", "7412"),
    ("master", "http_listen", "127.0.0.1:0"), ("s1", "wal", "always"),
    ("master", "max_memory", "lots"), ("master", "advertise_port", "65536"),
    ("s1", "advertise_port", "-1"), ("s1", "advertise_resp_port", "65536"),
])
def test_a_flag_that_makes_no_sense(new_cluster, name, flag, value):
    cluster = new_cluster()
    server = cluster.master if name == "master" else cluster[name]
    server.flags[flag] = value
    assert flag in server.refusal()
    assert not cluster.data_dir.exists()


@pytest.mark.parametrize("port", ["port", "resp_port", "http_port"])
@pytest.mark.parametrize("index", [0, 1], ids=["master", "cacheserver"])
def test_a_taken_port(new_cluster, index, port):
    server = new_cluster().processes()[index]
    with socket.create_server((server.host, getattr(server, port)), reuse_port=True):
        message = server.refusal()
    assert str(getattr(server, port)) in message
    assert "in use" in message


def test_a_data_directory_that_is_in_use(new_cluster):
    first = new_cluster().master.start()
    second = new_cluster(data_dir=first.flags["data_dir"]).master
    assert str(first.flags["data_dir"]) in second.refusal()


def test_an_unreachable_master_is_named_and_waited_for(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0)
    server = cluster["s1"].start()
    for command in (["status"], ["get", "a"], ["put", "a", "b", "--mode=proxy"]):
        assert cluster.master.address in cluster.kvctl(*command, status=3).stderr.decode()
    wait_until(lambda: cluster.master.address in server.log(), "the server to name its master")
    cluster.master.start()
    cluster.wait_for(state="healthy")


def test_a_redis_port_that_is_left_on_loopback_is_pointed_out(new_cluster):
    server = new_cluster()["s1"]
    server.host = "127.0.0.2"
    server.flags.update(advertise_host=server.host, resp_listen=f"127.0.0.1:{server.resp_port}")
    assert "--resp_listen is on loopback" in server.start().log()


def test_too_few_servers(new_cluster):
    cluster = new_cluster()
    for process in cluster.processes()[:4]:
        process.start()
    cluster.wait_for(state="forming", alive=3)
    advice = b"needs 5 servers and 3 have joined"
    assert advice in cluster.kvctl("status").stdout
    assert advice in cluster.kvctl("put", "a", "b", status=3).stderr
    assert advice in cluster.kvctl("status", "--wait=healthy", "--wait_timeout=2s", status=3).stderr
    for server in cluster.servers[3:]:
        server.start()
    cluster.wait_for(state="healthy")
    cluster.kvctl("get", "a", status=1)


@pytest.mark.parametrize("index", [0, 1], ids=["master", "cacheserver"])
def test_a_misspelt_variable_is_named(new_cluster, index):
    server = new_cluster().processes()[index]
    server.launcher = ["env", "THERMOS_MAX_MEMROY=secret", "THERMOS_THREADS=1", "THERMOS_TOKEN=x"]
    log = server.start().log()
    assert "'THERMOS_MAX_MEMROY' has no effect" in log
    assert log.count("THERMOS_") == 1 and "secret" not in log


def test_sizes_and_durations_are_read_alike_everywhere(new_cluster, tmp_path):
    flags = tmp_path / "flags"
    flags.write_bytes(b"# Saved with CR\r--max_memory=1Gi  # Of 4\r--shutdown_timeout=1d\r")
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0, accept_loss_after="7d",
                          max_memory="512Mi", server_flags={"flagfile": flags}).up()
    assert cluster.status().servers[0].max_memory_bytes == 2**30
    assert b"168h" in cluster.kvctl("config", "get", "--timeout=1d").stdout
    cluster.kvctl("config", "set", "accept_loss_after=2 weeks")
    assert b"336h" in cluster.kvctl("config", "get").stdout
