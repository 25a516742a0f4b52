"""A bare RESP client, and real Redis servers to compare with."""
import contextlib
import pathlib
import socket
import tempfile

from harness import Ports, Process, wait_until


def encode(*words):
    words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


def plain(reply):
    """A reply without its types."""
    content = reply[1]
    return [plain(each) for each in content] if isinstance(content, list) else content


class Wire(contextlib.AbstractContextManager):
    """A reply is its type byte and its content: (b"$", b"text"), (b"*", [...]), (b"$", None)."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=60)
        self._input = self.socket.makefile("rb")

    def __exit__(self, *_):
        self._input.close()
        self.socket.close()

    def read(self):
        line = self._input.readline()
        if not line:
            raise EOFError
        kind, text = line[:1], line[1:-2]
        if kind not in b"$=*~%>":
            return kind, int(text) if kind == b":" else text
        if text == b"-1":
            return kind, None
        if kind in b"$=":
            return kind, self._input.read(int(text) + 2)[:-2]
        return kind, [self.read() for _ in range(int(text) * (2 if kind == b"%" else 1))]

    def skip(self, count):
        """The next bytes, unparsed."""
        return self._input.read(count)

    def some(self):
        """Whatever comes next, unparsed."""
        if not (found := self._input.read1(1 << 20)):
            raise EOFError
        return found

    def expect(self, replies):
        found = self.skip(len(replies))
        assert found == replies, found[max(found.find(b"-"), 0):][:200]

    def send(self, *requests):
        self.socket.sendall(b"".join(encode(*request) for request in requests))

    def pipeline(self, requests):
        self.send(*requests)
        return [self.read() for _ in requests]

    def __call__(self, *words):
        """The content of one request's reply."""
        return self.pipeline([words])[0][1]

    def ask(self, *words):
        """The same, with no types within it either."""
        return plain(self.pipeline([words])[0])


class RealRedis(contextlib.AbstractContextManager):
    """One redis-server, or with `nodes` a cluster of that many primaries, each with `replicas`.

    `ports` and `processes` are theirs, the primaries' first.
    """

    def __init__(self, *flags, nodes=0, replicas=0, program="redis-server"):
        self._program = program
        self._folder = tempfile.TemporaryDirectory(prefix="thermos-redis-")
        self._claims = Ports()
        self.processes = []
        self._bus_ports = [self._claims.take() for _ in range(nodes * (1 + replicas))]
        self.ports = [self._start(*flags, "--cluster-enabled", "yes", "--cluster-port", bus)
                      for bus in self._bus_ports] or [self._start(*flags)]
        for index, port in enumerate(self.ports[:len(self._bus_ports)]):
            with Wire(port) as node:
                if index < nodes:
                    node("CLUSTER", "ADDSLOTSRANGE", 16384 * index // nodes,
                         16384 * (index + 1) // nodes - 1)
                node("CLUSTER", "MEET", "127.0.0.1", self.ports[0], self._bus_ports[0])
        for port in self.ports[:nodes]:
            with Wire(port) as node:
                wait_until(lambda: b"cluster_state:ok" in node("CLUSTER", "INFO"), "Redis Cluster")
        for index, port in enumerate(self.ports[nodes:] if replicas else []):
            with Wire(port) as node, Wire(self.ports[index % nodes]) as primary:
                name = primary("CLUSTER", "MYID")
                wait_until(lambda: node("CLUSTER", "REPLICATE", name) == b"OK", "the primary")
                wait_until(lambda: b"link_status:up" in node("INFO", "replication"), "a replica")

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
        self._claims.close()
        self._folder.cleanup()

    def _start(self, *flags):
        port = self._claims.take()
        folder = pathlib.Path(self._folder.name, str(port))
        folder.mkdir()
        self.processes.append(Process(folder / "log"))
        self.processes[-1].run(["env", "LC_ALL=C", self._program, "--bind", "127.0.0.1",
                                "--port", port, "--dir", folder, "--save", "", *flags])
        wait_until(lambda: "Ready to accept" in self.processes[-1].log(), "redis-server")
        return port
