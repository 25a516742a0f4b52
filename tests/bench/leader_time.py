#!/usr/bin/python3
"""The time from a signal to the leading master until another leads and stores a change.

Three masters and three etcd members, with default flags.
"""
import itertools
import signal
import time

import grpc

from support import EtcdCluster, admin, judge, options, wait_until

fractions = itertools.cycle(["0.2", "0.1"])


def replace_leader(cluster, how):
    """Seconds until another master answers as the leader, and until it has changed a setting."""
    old = cluster.leader()
    cluster.use(next(master for master in cluster.masters if master is not old))
    change = admin.SetConfigRequest(settings={"hot_fraction": next(fractions)})

    def answer(call, request):
        try:
            return call(request, timeout=0.2)
        except grpc.RpcError:
            return None

    def another_leads():
        status = answer(cluster.admin.GetStatus, admin.GetStatusRequest())
        return status and status.leader != old.address

    start = time.monotonic()
    old.pause() if how == signal.SIGSTOP else old.kill(how)
    wait_until(another_leads, "a new leader")
    elected = time.monotonic() - start
    wait_until(lambda: answer(cluster.admin.SetConfig, change), "a change")
    changed = time.monotonic() - start
    old.resume() if how == signal.SIGSTOP else old.start()
    cluster.wait_for(lambda status: len(status.masters) == 3, state="healthy")
    return elected, changed


args = options(__doc__, rounds=5)
with EtcdCluster(etcd_members=3) as cluster:
    cluster.up()
    for how in (signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM):
        rounds = [replace_leader(cluster, how) for _ in range(args.rounds)]
        elected, changed = map(max, zip(*rounds))
        judge(f"{how.name}, the longest of {args.rounds}: a new leader in {elected:.2f} s, its "
              f"first change in {changed:.2f} s", "a new leader within 5 s", elected <= 5)
