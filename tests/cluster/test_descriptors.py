"""A server that runs out of descriptors recovers when it has some again."""
import contextlib
import socket

import pytest

from harness import wait_until


@pytest.mark.parametrize("name", ["master", "s1"])
def test_the_grpc_port_accepts_again(new_cluster, name):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0)
    server = cluster.master if name == "master" else cluster[name]
    server.launcher = ["prlimit", "--nofile=200:200"]
    cluster.up()
    host, port = server.address.rsplit(":", 1)
    with contextlib.ExitStack() as stack:
        for _ in range(250):
            stack.enter_context(socket.create_connection((host, port), timeout=60))
        wait_until(lambda: "Too many open files" in server.log(), "no descriptor to be left")
    cluster.kvctl("put", "key", "value")
    assert cluster.kvctl("get", "key").stdout == b"value"
