"""A way to slow, stall, garble or break the traffic to a server, and to count it."""
import contextlib
import socket
import threading
import time


class Relay:
    """Stands before a server that is not running, and holds up each connection to it once that has
    carried `budget_bytes`, until release(). The server's own connections are left alone.

    It takes the gRPC port, unless it is given another. It listens at the same number on another
    host, or at `outer_port`."""

    def __init__(self, server, budget_bytes, port=None, outer_port=None):
        port = port or server.port
        server.flags["advertise_host"] = "127.0.0.2"
        self.holding = threading.Event()
        self.carried_bytes = 0  # Towards the server.
        self.garbled = []  # Each of these arrives at the server with its bytes reversed.
        self.bytes_per_second = None  # Of each connection, towards the server.
        self._callers = []
        self._target = (server.host, port)
        self._budget_bytes = budget_bytes
        self._released = threading.Event()
        self._listener = socket.create_server(("127.0.0.2", outer_port or port))
        self.address = f"127.0.0.2:{outer_port or port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def hold(self):
        self._released.clear()
        self._budget_bytes = 0

    def cut(self):
        """Breaks the connections that it has now."""
        for caller in self._callers:
            with contextlib.suppress(OSError):
                caller.shutdown(socket.SHUT_RDWR)

    def release(self):
        self._released.set()

    def close(self):
        self.release()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                caller, _ = self._listener.accept()
                self._callers.append(caller)
                threading.Thread(target=self._serve, args=[caller], daemon=True).start()

    def _serve(self, caller):
        with contextlib.suppress(OSError), caller, socket.create_connection(self._target) as callee:
            back = threading.Thread(target=self._copy, args=[callee, caller, False], daemon=True)
            back.start()
            self._copy(caller, callee, True)
            back.join()

    def _copy(self, source, sink, inbound):
        carried = 0
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(65536):
                carried += len(chunk)
                if inbound and self._budget_bytes is not None and carried > self._budget_bytes:
                    self.holding.set()
                    self._released.wait()
                for text in self.garbled if inbound else []:
                    chunk = chunk.replace(text, text[::-1])
                sink.sendall(chunk)
                if inbound:
                    self.carried_bytes += len(chunk)
                if inbound and self.bytes_per_second:
                    time.sleep(len(chunk) / self.bytes_per_second)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
