"""etcd, and clusters with several masters on it."""
import base64
import concurrent.futures
import json
import threading
import urllib.request

import grpc

from .cluster import Cluster, Server
from .process import Process, wait_until
from .routing import channel
from .stubs import admin_grpc

_http = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class EtcdMember(Process):
    def __init__(self, cluster, name):
        super().__init__(cluster.folder / f"{name}.log")
        self._cluster = cluster
        self.name = name
        self.address = f"127.0.0.1:{cluster.ports.take()}"
        self.peer_url = f"http://127.0.0.1:{cluster.ports.take()}"
        self.flags = []

    def start(self):
        members = ",".join(f"{each.name}={each.peer_url}" for each in self._cluster.etcd)
        self.run(["etcd", f"--name={self.name}", f"--data-dir={self._cluster.folder / self.name}",
                  f"--listen-client-urls=http://{self.address}",
                  f"--advertise-client-urls=http://{self.address}",
                  f"--listen-peer-urls={self.peer_url}",
                  f"--initial-advertise-peer-urls={self.peer_url}",
                  f"--initial-cluster={members}", *self.flags])

    def call(self, path, **fields):
        """Through etcd's JSON gateway, once that answers. Fields that are bytes get encoded."""
        body = json.dumps(fields, default=lambda value: base64.b64encode(value).decode()).encode()

        def answer():
            try:
                with _http.open(f"http://{self.address}/v3/{path}", body, timeout=5) as response:
                    return json.load(response)
            except OSError:
                return None

        return wait_until(answer, f"{self.name} to answer")

    def get(self, key):
        """The value, or None."""
        found = self.call("kv/range", key=key).get("kvs")
        return found and base64.b64decode(found[0]["value"])


class EtcdGate(grpc.GenericRpcHandler):
    """Passes one master's calls on to etcd. From hold_next_map() on, it lets none through but
    keeps the first that stores a map, until deliver_held()."""

    def __init__(self, member):
        self.held = concurrent.futures.Future()
        self._armed = threading.Event()
        self._etcd = channel(member.address)
        self._server = grpc.server(concurrent.futures.ThreadPoolExecutor(4), handlers=[self])
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def hold_next_map(self):
        self._armed.set()

    def deliver_held(self):
        self._etcd.unary_unary("/etcdserverpb.KV/Txn")(self.held.result(0), timeout=30)

    def close(self):
        self._server.stop(0).wait()
        self._etcd.close()

    def service(self, details):
        def forward(request, context):
            if self._armed.is_set() and b"THERMMAP" in request and not self.held.done():
                self.held.set_result(request)
            if self.held.done():
                context.abort(grpc.StatusCode.UNAVAILABLE, "the gate is shut")
            return self._etcd.unary_unary(details.method)(request, timeout=5)

        return grpc.unary_unary_rpc_method_handler(forward)


class EtcdCluster(Cluster):
    """Masters m1, m2 and so on, of which m1 leads at first. Servers and kvctl are given them all.

    `master`, which the harness asks and sends through, is the last; see use().
    """

    def __init__(self, masters=3, etcd_members=1, **options):
        super().__init__(**options)
        self.etcd = [EtcdMember(self, f"etcd{n}") for n in range(1, etcd_members + 1)]
        self.endpoints = ",".join(member.address for member in self.etcd)
        self.masters = [Server(self, "thermos-master", f"m{n}",
                               {**self.master.flags, "etcd": self.endpoints,
                                "data_dir": self.folder / f"m{n}"})
                        for n in range(1, masters + 1)]
        self.use(self.masters[-1])

    def use(self, master):
        self.master = master
        self._admin = admin_grpc.AdminStub(self.channel(master.address))

    def processes(self):
        return [*self.etcd, *super().processes()]

    def start_etcd(self):
        for member in self.etcd:
            member.start()
        for member in self.etcd:
            member.get(b"ready")

    def up(self):
        self.start_etcd()
        for master in self.masters:
            master.start()
            wait_until(lambda: self.etcd[0].get(b"/thermos/leader"), "a leader")
        for server in self.servers:
            server.start()
        self.wait_for(lambda status: len(status.masters) == len(self.masters), state="healthy",
                      alive=len(self.servers))
        asked = self.master
        for master in (*self.masters, asked):
            self.use(master)
            self.slot_map()  # One that stands by reads etcd for this, and so has the map too.
        return self

    def leader(self, other_than=None):
        """Waits until there is one that is in touch with etcd."""
        status = self.wait_for(lambda status: not (other_than and
                                                   status.leader == other_than.address),
                               etcd_unreachable=False)
        return next(master for master in self.masters if master.address == status.leader)
