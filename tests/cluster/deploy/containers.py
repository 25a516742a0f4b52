"""Runs programs as a container runtime would, with build/bin and this machine's /usr as the image.

Each has an address and a read-only file system of its own, and is not root. The caller must be in
fresh network and process namespaces, with which everything here ends.
"""
import os
import shlex
import subprocess
import types

from harness import BIN, Process, running_clusters, spawn
from harness.network import Network

USER = 7400  # As in the Dockerfile.


class Site:
    """The network, its names, and the volumes. A context manager."""

    def __init__(self, folder):
        self.folder = folder
        self.containers = []
        self._network = Network()
        self.hosts_file = folder / "hosts"
        self.hosts_file.touch()
        self.publish({})

    def __enter__(self):
        running_clusters.append(self)
        return self

    def __exit__(self, *_):
        running_clusters.remove(self)
        crashes = [f"{each.name} ended by itself:\n{each.log()[-4000:]}"
                   for each in self.containers if each.crashed]
        assert not crashes, "\n".join(crashes)

    def new_link(self):
        link = types.SimpleNamespace(name=len(self.containers), flags={})
        self._network.attach(link)
        return link

    def publish(self, names):
        """Takes the names of each address, in place of all earlier ones. The file is
        overwritten at one size, so that no reader finds it empty."""
        text = "127.0.0.1 localhost\n" + "".join(
            f"{address} {' '.join(each)}\n" for address, each in names.items())
        with open(self.hosts_file, "r+") as file:
            file.write(text.ljust(4095) + "\n")

    def volume(self, name, group=USER):
        """Empty at first, and kept."""
        path = self.folder / "volumes" / name
        path.mkdir(parents=True, exist_ok=True)
        os.chown(path, 0, group)
        path.chmod(0o2770)
        return path

    def secret(self, source, mode=0o440, group=USER):
        """Gives a folder of make-secrets the owner and modes of a mounted secret."""
        source.chmod(0o755)
        for file in source.iterdir():
            os.chown(file, 0, group)
            file.chmod(mode)
        return source

    def logs(self):
        return [(f"log of {each.name} at {each.host}", each.log()[-4000:])
                for each in self.containers]


class Container(Process):
    """Set the attributes, and call start()."""

    def __init__(self, site, name):
        self._root = site.folder / f"{len(site.containers)}-{name}"
        super().__init__(self._root.with_suffix(".log"))
        self._link = site.new_link()
        site.containers.append(self)
        self.name = name
        self.host = self._link.host
        self.user = self.group = USER
        self.command = []
        self.environment = {}
        self._mounts = []
        for path in ("/usr", "/proc", "/dev/null", "/dev/urandom"):
            self.mount(path, path)
        self.mount(BIN, "/image")
        self.mount(site.hosts_file, "/etc/hosts")
        for folder in ("bin", "lib", "lib64"):
            (self._root / folder).symlink_to(f"usr/{folder}")
        (self._root / "etc/nsswitch.conf").write_text("hosts: files\n")
        (self._root / "etc/host.conf").write_text("multi on\n")

    def mount(self, source, target, writable=False):
        place = self._root / target.lstrip("/")
        place.parent.mkdir(parents=True, exist_ok=True)
        place.mkdir() if os.path.isdir(source) else place.touch()
        self._mounts.append(["mount", "--bind", "-o", "rw" if writable else "ro", source, place])

    def start(self):
        self.run(self._inside(self.command))
        return self

    def unplug(self):
        subprocess.run([*self._link.launcher, "ip", "link", "set", "uplink", "down"], check=True)

    def open(self, *command):
        """Starts a command, with pipes to and from it."""
        return spawn(self._inside(command), stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                     text=True)

    def execute(self, *command, stdin=b""):
        """As `docker exec` does. Returns the output of a command that succeeds."""
        done = subprocess.run(self._inside(command), input=stdin, capture_output=True, timeout=120)
        assert done.returncode == 0, f"{command} in {self.name}: {done.stderr.decode()}"
        return done.stdout

    def _inside(self, command):
        enter = ["exec", "unshare", f"--root={self._root}", "setpriv", f"--reuid={self.user}",
                 f"--regid={self.group}", "--clear-groups", "--no-new-privs",
                 "env", "--ignore-environment", "PATH=/image:/usr/bin",
                 *(f"{name}={value}" for name, value in self.environment.items()), *command]
        script = "\n".join(shlex.join(map(str, step)) for step in [*self._mounts, enter])
        return [*self._link.launcher, "unshare", "--mount", "--propagation=private",
                "sh", "-ec", script]
