"""A master and its cacheservers."""
import pathlib
import shutil
import socket
import subprocess
import tempfile

import grpc

from .process import BIN, Ports, Process, kvctl, spawn, wait_until
from .routing import channel
from .stubs import admin, admin_grpc, kv_grpc

# Those whose logs a failed test shows.
running_clusters = []


class Server(Process):
    """A master or a cacheserver. Changes to its attributes count from the next start().

    Each cacheserver has a directory of its own, and says that it has a machine of its own. A flag
    that is set to None is left out.
    """

    def __init__(self, cluster, program, name, flags):
        super().__init__(cluster.folder / f"{name}.log")
        self._cluster = cluster
        self.program = program
        self.name = name
        self.flags = flags
        self.host = "127.0.0.1"
        self.launcher = []  # A command that the program runs under.
        self.take_new_ports()

    def take_new_ports(self):
        self.port = self._cluster.ports.take()
        self.resp_port = self._cluster.ports.take()
        self.http_port = self._cluster.ports.take()
        self.peer_port = self._cluster.ports.take()  # Only a cacheserver uses it.

    @property
    def address(self):
        return f"{self.host}:{self.port}"

    @property
    def resp_address(self):
        return f"{self.host}:{self.resp_port}"

    @property
    def http_address(self):
        return f"{self.host}:{self.http_port}"

    @property
    def peer_address(self):
        return f"{self.host}:{self.peer_port}"

    @property
    def data_dir(self):
        return self._cluster.folder / self.name

    def command(self):
        flags = {"listen": self.address, "resp_listen": self.resp_address,
                 "http_listen": self.http_address}
        if self not in self._cluster.masters:
            flags.update(name=self.name, master=self._cluster.master_addresses,
                         data_dir=self.data_dir, machine=self.name, peer_listen=self.peer_address)
        flags.update(self.flags)
        return [*self.launcher, BIN / self.program,
                *(f"--{name}={value}" for name, value in flags.items() if value is not None)]

    def start(self):
        """Starts it, and returns when it takes connections."""
        self.run(self.command())
        wait_until(self._listens, f"{self.name} to listen")
        return self

    def restart(self):
        self.kill()
        return self.start()

    def refusal(self, status=None):
        """What it says as it fails to start, with that exit status if one is given."""
        child = spawn(self.command(), stderr=subprocess.PIPE, text=True)
        try:
            message = child.communicate(timeout=30)[1]
        finally:
            child.kill()
        assert child.returncode > 0 and status in (None, child.returncode), message
        return message

    def kv(self):
        """A stub on a new connection."""
        return kv_grpc.KvStub(self._cluster.channel(self.address))

    def _listens(self):
        assert self.running, f"{self.name} exited:\n{self.log()}"
        # A master opens its HTTP port last.
        has_http = f"--http_listen={self.http_address}" in self.command()
        for port in (self.port, self.http_port) if has_http else (self.port,):
            with socket.socket() as probe:
                if probe.connect_ex((self.host, port)) != 0:
                    return False
        return True


class Cluster:
    """A context manager. Servers are named s1, s2 and so on; other keywords are master flags.

        with Cluster(servers=3, data_shards=2, parity_shards=1) as cluster:
            cluster.up()
            cluster["s1"].kill()
            cluster.wait_for(state="degraded", alive=2)

    Leaving it fails if a process has ended by itself.
    """

    def __init__(self, servers=5, server_flags=None, **master_flags):
        self.folder = pathlib.Path(tempfile.mkdtemp(prefix="thermos-"))
        self.data_dir = self.folder / "master"
        self.ports = Ports()
        self._channels = []
        self._server_flags = server_flags or {}
        self._admin = None
        self.writers_rest = False
        self.master = Server(self, "thermos-master", "master",
                             {"data_dir": self.data_dir, "bootstrap_servers": servers,
                              **master_flags})
        self.masters = [self.master]
        self.servers = []
        for _ in range(servers):
            self.add_server()

    def __enter__(self):
        running_clusters.append(self)
        return self

    def __exit__(self, *_):
        crashes = [f"{each.name} ended by itself:\n{each.log()[-4000:]}"
                   for each in self.processes() if each.crashed]
        for each in self._channels:
            each.close()
        for each in self.processes():
            each.kill()
        running_clusters.remove(self)
        self.ports.close()
        shutil.rmtree(self.folder)
        assert not crashes, "\n".join(crashes)

    def __getitem__(self, name):
        return next(server for server in self.servers if server.name == name)

    def processes(self):
        return [*self.masters, *self.servers]

    @property
    def master_addresses(self):
        return ",".join(master.address for master in self.masters)

    def add_server(self):
        """One more cacheserver, not yet started."""
        self.servers.append(Server(self, "thermos-cacheserver", f"s{len(self.servers) + 1}",
                                   dict(self._server_flags)))
        return self.servers[-1]

    def up(self):
        """Starts everything, and returns when the cluster is healthy."""
        for each in self.processes():
            each.start()
        self.wait_for(state="healthy", alive=len(self.servers))
        return self

    def cut_power(self):
        """Kills every process at one instant, as far as any of them can tell."""
        running = [each for each in self.processes() if each.running]
        for each in running:
            each.pause()
        for each in running:
            each.kill()

    def channel(self, address):
        """A new connection, which is closed with the cluster."""
        made = channel(address)
        self._channels.append(made)
        return made

    @property
    def admin(self):
        if self._admin is None:
            self._admin = admin_grpc.AdminStub(self.channel(self.master.address))
        return self._admin

    def status(self):
        return self.admin.GetStatus(admin.GetStatusRequest(), timeout=10, wait_for_ready=True)

    def slot_map(self, timeout=10):
        return self.admin.GetSlotMap(admin.GetSlotMapRequest(), timeout, wait_for_ready=True)

    def wait_for(self, condition=lambda status: True, timeout=60, **wanted):
        """Returns the first status that meets `condition` and has the wanted fields.

        `state` is a name in lower case, and `alive` is the number of live servers.

        Each write gives the servers more to seal, so a cluster under writes settles only by chance.
        Writers therefore rest while nothing else is waited for, and no role is changing hands.
        """
        last = None

        def reached():
            nonlocal last
            for each in self.processes():
                assert not each.crashed, f"{each.name} ended by itself"
            try:
                last = self.status()
            except grpc.RpcError as error:
                last = error
                return False
            derived = {"state": admin.ClusterStatus.State.Name(last.state).lower(),
                       "alive": sum(server.alive for server in last.servers)}
            unmet = {name for name, value in wanted.items()
                     if (derived[name] if name in derived else getattr(last, name)) != value}
            changing = last.decoding.roles + last.filling.roles + last.moving.roles
            self.writers_rest = unmet == {"settled"} and not last.settled and not changing
            return condition(last) and not unmet

        try:
            wait_until(reached, lambda: f"{wanted or 'a status'}; the last was:\n{last}", timeout)
        finally:
            self.writers_rest = False
        return last

    def kvctl(self, *arguments, **options):
        return kvctl(f"--master={self.master_addresses}", *arguments, **options)

    def logs(self):
        """(title, the end of the log) for each process."""
        return [(f"log of {each.name} at {each.address}", each.log()[-6000:])
                for each in self.processes()]
