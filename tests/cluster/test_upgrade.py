"""The changelog's steps from version 0.1.0, whose programs state no protocol."""
import concurrent.futures
import queue
import shutil

import grpc

from harness import wait_until
from harness.data import assert_same, read_all
from harness.stubs import control, control_grpc
from test_formats import FIXTURES, SHAPE, STORED


def test_stopping_everything_with_a_server_that_was_forgotten(new_cluster):
    """Version 0.1.0 wrote these files. One of its servers still runs when the new master starts."""
    cluster = new_cluster(**SHAPE)
    shutil.copytree(FIXTURES / "disks-1", cluster.folder, dirs_exist_ok=True)
    cluster.master.start()
    old = control.Heartbeat(server={"id": 5, "name": "s1", "address": cluster["s1"].address,
                                    "weight": 1, "alive": True})
    master = control_grpc.ControlStub(cluster.channel(cluster.master.address))
    # A server keeps its side of the stream open.
    heartbeats = queue.Queue()
    heartbeats.put(old)
    answer = next(master.Attend(iter(heartbeats.get, None), timeout=60))
    heartbeats.put(None)
    assert "speaks protocol 0" in answer.refusal and "docs/changelog.md" in answer.refusal
    assert not answer.HasField("map")
    assert any("speaks protocol 0" in line for line in cluster.status().problems)

    for server in cluster.servers:
        server.start()
    cluster.wait_for(lambda status: status.keys > 0, state="healthy", settled=True)
    assert_same(read_all(cluster), STORED)


def test_a_new_server_tells_an_old_master_nothing_that_would_admit_it(new_cluster):
    heard = queue.Queue()

    class OldMaster(control_grpc.ControlServicer):
        def Attend(self, heartbeats, _context):  # noqa: N802
            for heartbeat in heartbeats:
                heard.put(heartbeat)
                yield control.Directive(refusal="a server's id must not be 0")

    cluster = new_cluster(servers=1)
    master = grpc.server(concurrent.futures.ThreadPoolExecutor(4))
    control_grpc.add_ControlServicer_to_server(OldMaster(), master)
    master.add_insecure_port(cluster.master.address)
    master.start()
    try:
        server = cluster["s1"].start()
        wait_until(lambda: "and the master protocol 0" in server.log(), "the reason")
        assert not any(heard.get(timeout=60).HasField("server") for _ in range(5))
    finally:
        master.stop(0).wait()
