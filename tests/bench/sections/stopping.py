"""The time from a SIGTERM to every process, under writes, until the last has exited."""
import concurrent.futures
import signal
import subprocess
import time

from harness import BIN, Cluster, spawn, wait_until
from suite.clusters import fill

PROGRAMS = ()
# Each gives the flag of one way for the load to connect.
WAYS = (lambda cluster: "--mode=router", lambda cluster: "--mode=proxy",
        lambda cluster: f"--resp={cluster['s1'].resp_address}",
        lambda cluster: f"--resp={cluster.master.resp_address}")


def stop_seconds(run, way):
    with Cluster() as cluster:
        flags = fill(cluster.up(), run.size(100_000))
        load = spawn([BIN / "kvctl", f"--master={cluster.master_addresses}", "bench", *flags,
                      way(cluster), "--duration=1m"],
                     stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        try:
            wait_until(lambda: all(it.load.writes_per_second for it in cluster.status().servers),
                       "writes")
            start = time.monotonic()
            with concurrent.futures.ThreadPoolExecutor(len(cluster.processes())) as pool:
                assert not any(pool.map(lambda it: it.kill(signal.SIGTERM), cluster.processes()))
            return time.monotonic() - start
        finally:
            load.kill()
            load.wait()


def measure(run):
    return {"seconds": max(stop_seconds(run, way) for way in WAYS)}


def show(figures, _taken):
    return f"A whole cluster under writes exits within {figures['seconds']:.1f} s of SIGTERM."
