"""A network that can be cut."""
import os
import pathlib
import subprocess

from .process import spawn, wait_until


def _ip(arguments, launcher=()):
    subprocess.run([*launcher, "ip", *arguments.split()], check=True)


class Network:
    """Gives each process a network namespace, and routes between them in this process's own, which
    must be a fresh one. Everything vanishes with this process. Cuts never affect this process."""

    def __init__(self):
        assert not subprocess.check_output(["ip", "route"]), "run this under `unshare --net`"
        self._count = 0
        self._cuts = []
        _ip("link set lo up")
        pathlib.Path("/proc/sys/net/ipv4/ip_forward").write_text("1")

    def attach(self, server):
        """Call before the server starts."""
        self._count += 1
        subnet, link = f"10.0.{self._count}", f"to-{server.name}"
        holder = spawn(["unshare", "--net", "sleep", "infinity"])
        namespace = f"/proc/{holder.pid}/ns/net"
        wait_until(lambda: os.readlink(namespace) != os.readlink("/proc/self/ns/net"), "unshare")
        server.launcher = ["nsenter", f"--net={namespace}"]
        server.host = f"{subnet}.2"
        server.flags["allow_unauthenticated"] = "true"
        _ip(f"link add name {link} type veth peer name uplink netns {holder.pid}")
        _ip(f"address add {subnet}.1/24 dev {link}")
        _ip(f"link set {link} up")
        for step in ("link set lo up", f"address add {server.host}/24 dev uplink",
                     "link set uplink up", f"route add default via {subnet}.1"):
            _ip(step, server.launcher)

    def cut(self, some, others):
        """Drops every packet between the two sets, without a word to the sender."""
        for one in some:
            for other in others:
                for source, sink in ((one, other), (other, one)):
                    self._cuts.append(f"from {source.host} to {sink.host} blackhole")
                    _ip(f"rule add {self._cuts[-1]}")

    def heal(self):
        while self._cuts:
            _ip(f"rule del {self._cuts.pop()}")
