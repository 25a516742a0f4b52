"""The time from a signal to the leading master until another leads, with three etcd members."""
import signal
import time

import grpc

from harness import admin, wait_until
from harness.masters import EtcdCluster

PROGRAMS = ("etcd",)


def replace_leader(cluster, how):
    old = cluster.leader()
    cluster.use(next(master for master in cluster.masters if master is not old))

    def another_leads():
        try:
            status = cluster.admin.GetStatus(admin.GetStatusRequest(), timeout=0.2)
        except grpc.RpcError:
            return False
        return status.leader != old.address

    start = time.monotonic()
    old.pause() if how == signal.SIGSTOP else old.kill(how)
    wait_until(another_leads, "a new leader")
    seconds = time.monotonic() - start
    old.resume() if how == signal.SIGSTOP else old.start()
    cluster.wait_for(lambda status: len(status.masters) == 3, state="healthy")
    return seconds


def measure(run):
    with EtcdCluster(etcd_members=3) as cluster:
        cluster.up()

        def longest(*signals):
            return max(replace_leader(cluster, how)
                       for how in signals for _ in range(min(run.rounds, 2)))

        return {"crash_seconds": longest(signal.SIGKILL, signal.SIGSTOP),
                "stop_seconds": longest(signal.SIGTERM)}


def show(figures, _taken):
    return ("Of three masters, another leads within {crash_seconds:.1f} s of the leader's SIGKILL "
            "or SIGSTOP, and {stop_seconds:.2f} s of its SIGTERM.").format(**figures)
