"""As process 1 of a container, a server gets only the signals that it handles."""
import contextlib
import fcntl
import os
import pathlib
import signal
import subprocess

import pytest

from harness import wait_until

UNSHARE = ["unshare", "--pid", "--fork", "--kill-child"]


@pytest.fixture
def pair(new_cluster):
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0:
        pytest.skip("making namespaces takes root")
    return new_cluster(servers=2, data_shards=1, parity_shards=1)


def inner_pid(server):
    return int(pathlib.Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text())


@contextlib.contextmanager
def held(path):
    """Holds up whoever opens the file, as a slow disk would. Gives a test of whether one does."""
    with open(path) as file:
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # Which is ignored.
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        yield lambda: fcntl.fcntl(file, fcntl.F_GETLEASE) != fcntl.F_WRLCK


@pytest.mark.parametrize("index, file", [(0, "cluster.map"), (1, "manifest")])
def test_a_server_stops_while_it_reads_its_disk(pair, index, file):
    pair.up().wait_for(on_disk=True)
    pair.cut_power()
    server = pair.processes()[index]
    server.launcher = UNSHARE
    with held(server.data_dir / file) as is_awaited:
        server.run(server.command())
        wait_until(is_awaited, "the server to open its file")
        os.kill(inner_pid(server), signal.SIGTERM)
        wait_until(lambda: not server.running, "the server to end", timeout=20)
    assert server.kill() == 0
    pair.up()


def test_a_second_signal_cuts_a_hand_over_short(pair):
    server = pair["s1"]
    server.launcher = UNSHARE
    pair.up().master.pause()
    os.kill(inner_pid(server), signal.SIGTERM)
    wait_until(lambda: "Stopping" in server.log(), "the first signal to be taken")
    os.kill(inner_pid(server), signal.SIGINT)
    wait_until(lambda: not server.running, "the server to end")
    assert server.kill() == 128 + signal.SIGINT
