"""Thermos and its peers as running processes, behind one interface."""
import contextlib
import dataclasses
import getpass
import json
import os
import pathlib
import shlex
import socket
import subprocess
import tempfile
import time

from harness import BIN, Cluster, Ports, Process, spawn, wait_until
from resp_tools import RealRedis, Wire

from .clusters import resident_at_rest
from .pipelines import CONNECTIONS

# A run without load needs these too.
CONNECTION_FLAGS = ("--clients", "--mode", "--vary_size")
# More than the time between a cacheserver's heartbeats, which carry its status.
HEARTBEAT_SECONDS = 0.12


class System(contextlib.ExitStack):
    """After start(), `processes` are in the order in which to pause them.

    A cluster client starts at `port`, and a plain one uses `plain_port`.
    """

    program = "kvctl"  # Makes the load.

    def __init__(self, keys, value_bytes, values_file):
        super().__init__()
        self.keys = keys
        self.data = [f"--keys={keys}",
                     f"--values={values_file}" if values_file else f"--value_size={value_bytes}"]
        self.processes = []
        self._overheads = {}

    def address_flag(self, grpc):
        return f"--resp=127.0.0.1:{self.port}"

    def drain(self):
        """Returns when the work that requests have left behind is done."""

    def cpu_seconds(self):
        return sum(process.cpu_seconds() for process in self.processes)

    def pause(self):
        for process in self.processes:
            process.pause()

    def resume(self):
        for process in reversed(self.processes):
            process.resume()

    def load(self):
        self.bench("--workload=c", "--clients=1", "--duration=1ms", load=True)
        self.drain()

    def bench(self, *flags, grpc=False, load=False, may_fail=False):
        """The report of `kvctl bench`, in which the last of two flags counts."""
        flags = [self.address_flag(grpc), *self.data, f"--clients={CONNECTIONS}", *flags]
        command = [BIN / self.program, "bench", "--json",
                   *{flag.partition("=")[0]: flag for flag in flags}.values(),
                   *([] if load else ["--no_load"])]
        child = spawn(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        output, complaint = child.communicate()
        if child.returncode != 0 and not (may_fail and output):
            raise RuntimeError(f"{shlex.join(map(str, command))}: {complaint}")
        return {**json.loads(output), "failure": complaint.strip() if child.returncode else ""}

    def timed(self, work):
        """What work() returns, and the CPU time of all processes until they are at rest again."""
        before = self.cpu_seconds()
        result = work()
        self.drain()
        return result, self.cpu_seconds() - before

    def measure(self, *flags, grpc=False):
        """One run of `kvctl bench`: its operations a second, and a CPU-second of all processes."""
        overhead = self._overhead(flags, grpc)
        report, used = self.timed(lambda: self.bench(*flags, grpc=grpc))
        # Only in a run too short to mean anything could the overhead be most of the time.
        return {"per_second": report["operations_per_second"],
                "per_cpu": report["operations"] / (used - min(overhead, used / 2))}

    def _overhead(self, flags, grpc):
        """The CPU time of a run without load, which only connects and waits for rest."""
        way = (grpc, *(flag for flag in flags if flag.startswith(CONNECTION_FLAGS)))
        if way not in self._overheads:
            _, self._overheads[way] = self.timed(lambda: self.bench(
                *way[1:], "--workload=c", "--pipeline=1", "--duration=1ms", grpc=grpc))
        return self._overheads[way]


class Thermos(System):
    def start(self, wal="off", threads=1, **master_flags):
        """Like its peers, a server has one event loop and no disk log unless it is given more."""
        self.cluster = self.enter_context(
            Cluster(server_flags={"wal": wal, "threads": threads}, **master_flags)).up()
        self.processes = self.cluster.processes()
        self.port = self.cluster.servers[0].resp_port
        self.plain_port = self.cluster.master.resp_port
        self._sync = "semi"
        self.drain()

    def address_flag(self, grpc):
        return f"--master={self.cluster.master.address}" if grpc else super().address_flag(grpc)

    def drain(self):
        time.sleep(HEARTBEAT_SECONDS)
        self.cluster.wait_for(state="healthy", settled=True, timeout=300)

    def resident_bytes(self):
        return resident_at_rest(self.cluster)

    def pause(self):
        self._map_version = self.cluster.slot_map().version
        super().pause()

    def resume(self):
        super().resume()
        self.drain()
        if self.cluster.slot_map().version != self._map_version:
            raise RuntimeError("the cluster has taken its pause for a failure")

    def set_sync(self, sync):
        if sync != self._sync:
            self.cluster.kvctl("config", "set", "sync", sync)
            self._sync = sync
            self.drain()


class Redis(System):
    server = "redis-server"

    def start(self, nodes=0, replicas=0, **settings):
        flags = [word for name, value in settings.items() for word in (f"--{name}", value)]
        # The short time-out only makes the nodes meet sooner.
        redis = self.enter_context(RealRedis("--repl-diskless-sync-delay", 0,
                                             "--cluster-node-timeout", 2000, *flags,
                                             nodes=nodes, replicas=replicas, program=self.server))
        self.processes = redis.processes
        self.port = self.plain_port = redis.ports[0]
        self._wires = [self.enter_context(Wire(port)) for port in redis.ports]
        self._pairs = [(self._wires[index % nodes], replica)
                       for index, replica in enumerate(self._wires[nodes:] if replicas else [])]
        for wire in self._wires:
            # Neither a pause nor a replica that lags is to cause a failover or a new copy.
            assert wire("CONFIG", "SET", "cluster-node-timeout", 86_400_000, "repl-timeout", 86_400,
                        "client-output-buffer-limit", "replica 0 0 0") == b"OK"

    def drain(self):
        def offset(wire):
            return int(wire("INFO", "replication").partition(b"master_repl_offset:")[2].split()[0])

        wait_until(lambda: all(offset(primary) <= offset(replica)
                               for primary, replica in self._pairs), "the replicas")

    def resident_bytes(self):
        """Once each server has given back its spare memory, as those of Thermos do unasked."""
        for wire in self._wires:
            wire("MEMORY", "PURGE")
        return sum(process.rss_bytes() for process in self.processes)


class Valkey(Redis):
    server = "valkey-server"


class Memcached(System):
    program = "thermos-memcached-bench"

    def start(self):
        self.port = self.enter_context(contextlib.closing(Ports())).take()
        folder = self.enter_context(tempfile.TemporaryDirectory(prefix="thermos-memcached-"))
        self.processes = [Process(pathlib.Path(folder, "log"))]
        self.callback(self.processes[0].kill)
        self.processes[0].run(["memcached", "--listen=127.0.0.1", f"--port={self.port}",
                               "--memory-limit=4096", f"--user={getpass.getuser()}",
                               "--max-reqs-per-event=1000",
                               f"--threads={len(os.sched_getaffinity(0))}"])
        wait_until(self._listens, "memcached")

    def address_flag(self, grpc):
        return f"--memcached=127.0.0.1:{self.port}"

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@dataclasses.dataclass(frozen=True)
class Setup:
    """How to start a system, and the keys of `kvctl bench` that it is to hold."""

    kind: type
    options: tuple = ()
    keys: int = 1_000_000
    value_bytes: int = 32
    values_file: str = ""  # Its lines take the place of random bytes.

    def with_options(self, **options):
        return dataclasses.replace(self, options=(*self.options, *options.items()))

    def with_data(self, **data):
        return dataclasses.replace(self, **data)

    @contextlib.contextmanager
    def started(self, run):
        """The system, still empty."""
        with self.kind(run.size(self.keys), self.value_bytes, self.values_file) as system:
            system.start(**dict(self.options))
            yield system


THERMOS = Setup(Thermos)
DEFAULT_THERMOS = THERMOS.with_options(wal="async", threads=0)
ONE_THERMOS = THERMOS.with_options(servers=1, data_shards=1, parity_shards=0)
ONE_REDIS = Setup(Redis)
REDIS = ONE_REDIS.with_options(nodes=3, replicas=2)
VALKEY = dataclasses.replace(REDIS, kind=Valkey)
