"""Clients that block, one after another."""
import contextlib
import re
import time

from resp_tools import Wire, plain


class Waiters(contextlib.ExitStack):
    """Connections to one port, which end with this. `control` is one that does not block."""

    def __init__(self, port, protocol=2):
        super().__init__()
        self._port = port
        self._protocol = protocol
        self.control = self.connect()

    def connect(self):
        wire = self.enter_context(Wire(self._port))
        if self._protocol != 2:
            wire("HELLO", self._protocol)
        return wire

    def blocked_count(self):
        return int(re.search(rb"blocked_clients:(\d+)", self.control("INFO", "clients"))[1])

    def await_count(self, count):
        deadline = time.monotonic() + 60
        while (found := self.blocked_count()) != count:
            assert time.monotonic() < deadline, f"{found} clients are blocked, and not {count}"
            time.sleep(0.001)

    def block(self, *request, before=(), after=()):
        """Returns a new connection once the request has blocked on it. Its reply comes next."""
        count, wire = self.blocked_count(), self.connect()
        wire.pipeline(before)
        wire.send(request, *after)
        self.await_count(count + 1)
        return wire


def reply_to(wire):
    return plain(wire.read())
