"""A way to stall a copy at a known point."""
import contextlib
import socket
import threading


class Relay:
    """Stands before a server that is not running, and holds up each connection to it once that has
    carried `budget_bytes`, until release(). The server's own connections are left alone."""

    def __init__(self, server, budget_bytes):
        server.flags["advertise_host"] = "127.0.0.2"
        self.holding = threading.Event()
        self._target = (server.host, server.port)
        self._budget_bytes = budget_bytes
        self._released = threading.Event()
        self._listener = socket.create_server(("127.0.0.2", server.port))
        threading.Thread(target=self._accept, daemon=True).start()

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
                threading.Thread(target=self._serve, args=[caller], daemon=True).start()

    def _serve(self, caller):
        with contextlib.suppress(OSError), caller, socket.create_connection(self._target) as callee:
            back = threading.Thread(target=self._copy, args=[callee, caller, None], daemon=True)
            back.start()
            self._copy(caller, callee, self._budget_bytes)
            back.join()

    def _copy(self, source, sink, budget_bytes):
        carried = 0
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(65536):
                carried += len(chunk)
                if budget_bytes is not None and carried > budget_bytes:
                    self.holding.set()
                    self._released.wait()
                sink.sendall(chunk)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
