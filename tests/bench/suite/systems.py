"""Thermos and its peers as running processes with data, of which one at a time is awake."""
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

from support import BIN, Cluster, Ports, Process, RealRedis, Wire, resident, spawn, wait_until

CONNECTIONS = 60
# A run without load needs these too.
CONNECTION_FLAGS = ("--clients", "--mode", "--no_slot_cache", "--vary_size")
# More than the time between a cacheserver's heartbeats, which carry its status.
HEARTBEAT_SECONDS = 0.12


class System(contextlib.ExitStack):
    """`processes` are in the order in which to pause them."""

    program = "kvctl"  # Makes the load.
    peer = None  # The server, if it is not ours.

    def __init__(self, keys, value_bytes, values_file=""):
        super().__init__()
        self.keys = keys
        self.data = [f"--keys={keys}",
                     f"--values={values_file}" if values_file else f"--value_size={value_bytes}"]
        self.processes = []
        self.warmed_for = None
        self.loading = None
        self._overheads = {}

    def address_flag(self, grpc):
        raise NotImplementedError

    def drain(self):
        """Returns when the work that requests have left behind is done."""

    def resident_bytes(self):
        return resident(self.processes)

    def pause(self):
        for process in self.processes:
            process.pause()

    def resume(self):
        for process in reversed(self.processes):
            process.resume()

    def load(self):
        empty = resident(self.processes)
        start, cpu = time.monotonic(), sum(map(Process.cpu_seconds, self.processes))
        self.bench("--workload=c", "--clients=1", "--duration=1ms", load=True)
        self.drain()
        self.loading = {"keys": self.keys, "seconds": time.monotonic() - start,
                        "cpu_seconds": sum(map(Process.cpu_seconds, self.processes)) - cpu,
                        "bytes": self.resident_bytes() - empty}

    def bench(self, *flags, grpc=False, load=False, under="", may_fail=False):
        """The report of `kvctl bench`, in which the last of two flags counts."""
        pids = ",".join(str(process.pid) for process in self.processes if process.running)
        flags = [self.address_flag(grpc), *self.data, f"--clients={CONNECTIONS}", *flags]
        command = [*shlex.split(under.replace("{pids}", pids)), BIN / self.program, "bench",
                   "--json", *{flag.partition("=")[0]: flag for flag in flags}.values(),
                   *([] if load else ["--no_load"])]
        child = spawn(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        output, complaint = child.communicate()
        if child.returncode != 0 and not (may_fail and output):
            raise RuntimeError(f"{shlex.join(map(str, command))}: {complaint}")
        return {**json.loads(output), "failure": complaint.strip() if child.returncode else ""}

    def measure(self, *flags, grpc=False, under=""):
        """The figures of one run, with the CPU time of all processes until they are at rest."""
        overhead = self._overhead(flags, grpc)
        report, used = self._timed(*flags, grpc=grpc, under=under)
        # Only in a run too short to mean anything could the overhead be most of the time.
        cpu = sum(used) - min(overhead, sum(used) / 2)
        return {"per_cpu": round(report["operations"] / cpu),
                "per_second": report["operations_per_second"],
                "p99": report["latency_us"]["p99"], "busiest": round(max(used) / sum(used), 3)}

    def _overhead(self, flags, grpc):
        """The CPU time of a run without load, which only connects and waits for rest."""
        way = (grpc, *(flag for flag in flags if flag.startswith(CONNECTION_FLAGS)))
        if way not in self._overheads:
            _, used = self._timed(*way[1:], "--workload=c", "--pipeline=1", "--duration=1ms",
                                  grpc=grpc)
            self._overheads[way] = sum(used)
        return self._overheads[way]

    def _timed(self, *flags, **options):
        before = list(map(Process.cpu_seconds, self.processes))
        report = self.bench(*flags, **options)
        self.drain()
        return report, [it.cpu_seconds() - was for it, was in zip(self.processes, before)]


class Thermos(System):
    def start(self, wal="off", threads=1, **master_flags):
        """Like its peers, a server has one event loop and no disk log unless it is given more."""
        self.cluster = self.enter_context(
            Cluster(server_flags={"wal": wal, "threads": threads}, **master_flags)).up()
        self.processes = self.cluster.processes()
        self._sync = "semi"

    def address_flag(self, grpc):
        if grpc:
            return f"--master={self.cluster.master.address}"
        return f"--resp={self.cluster.servers[0].resp_address}"

    def drain(self):
        time.sleep(HEARTBEAT_SECONDS)
        self.cluster.wait_for(state="healthy", settled=True, timeout=300)

    def resident_bytes(self):
        time.sleep(1.5)  # Servers give back their spare memory once a second.
        return super().resident_bytes()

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
    peer = "redis-server"
    flags = ()

    def start(self, nodes=0, replicas=0):
        # The short time-out only makes the nodes meet sooner.
        redis = self.enter_context(RealRedis("--repl-diskless-sync-delay", 0,
                                             "--cluster-node-timeout", 2000, *self.flags,
                                             nodes=nodes, replicas=replicas, program=self.peer))
        self.processes, self.port = redis.processes, redis.ports[0]
        wires = [self.enter_context(Wire(port)) for port in redis.ports]
        self._pairs = [(wires[index % nodes], replica)
                       for index, replica in enumerate(wires[nodes:] if replicas else [])]
        for wire in wires:
            # Neither a pause nor a replica that lags is to cause a failover or a new copy.
            assert wire("CONFIG", "SET", "cluster-node-timeout", 86_400_000, "repl-timeout", 86_400,
                        "client-output-buffer-limit", "replica 0 0 0") == b"OK"

    def address_flag(self, grpc):
        return f"--resp=127.0.0.1:{self.port}"

    def drain(self):
        def offset(wire):
            return int(wire("INFO", "replication").partition(b"master_repl_offset:")[2].split()[0])

        wait_until(lambda: all(offset(primary) <= offset(replica)
                               for primary, replica in self._pairs), "the replicas")


class Valkey(Redis):
    peer = "valkey-server"


class Memcached(System):
    program = "thermos-memcached-bench"
    peer = "memcached"

    def start(self):
        self._port = self.enter_context(contextlib.closing(Ports())).take()
        folder = self.enter_context(tempfile.TemporaryDirectory(prefix="thermos-memcached-"))
        self.processes = [Process(pathlib.Path(folder, "log"))]
        self.callback(self.processes[0].kill)
        self.processes[0].run(["memcached", "--listen=127.0.0.1", f"--port={self._port}",
                               "--memory-limit=4096", f"--user={getpass.getuser()}",
                               "--max-reqs-per-event=1000",
                               f"--threads={len(os.sched_getaffinity(0))}"])
        wait_until(self._listens, "memcached")

    def address_flag(self, grpc):
        return f"--memcached=127.0.0.1:{self._port}"

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0


@dataclasses.dataclass(frozen=True)
class Setup:
    """How to start a system, and its data. Rows with the same setup share the system."""

    kind: type
    options: tuple = ()
    keys: int = 1_000_000
    value_bytes: int = 32
    values_file: str = ""  # Its lines take the place of random bytes.


class Stage(contextlib.AbstractContextManager):
    """Starts and loads each system when it is first wanted, and keeps all others stopped."""

    def __init__(self, scale, warm_seconds):
        self._scale = scale
        self._warm_seconds = warm_seconds
        self._systems = {}
        self._awake = None

    def __exit__(self, *_):
        self.keep_only([])

    def wake(self, setup, distribution=None):
        """With a distribution, the system has lately run under that, so its hot set fits it."""
        system = self._systems.get(setup)
        if system is None:
            self.pause()
            system = setup.kind(max(1, round(setup.keys * self._scale)), setup.value_bytes,
                                setup.values_file)
            self._awake = self._systems[setup] = system
            system.start(**dict(setup.options))
            system.load()
        elif system is not self._awake:
            self.pause()
            self._awake = system
            system.resume()
        if distribution not in (None, system.warmed_for):
            system.bench(f"--distribution={distribution}", f"--duration={self._warm_seconds}s")
            system.drain()
            system.warmed_for = distribution
        return system

    def pause(self):
        if self._awake is not None:
            self._awake.pause()
        self._awake = None

    def keep_only(self, setups):
        with contextlib.ExitStack() as closing:
            for setup in self._systems.keys() - set(setups):
                if closing.push(self._systems.pop(setup)) is self._awake:
                    self._awake = None
