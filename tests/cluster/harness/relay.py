"""A way to slow, stall, garble or break the traffic to a server, and to count it."""
import contextlib
import socket
import threading
import time


class Relay:
    """Stands before a server that is not running, and holds up each connection to it once that has
    carried `budget_bytes`, until release(). The server's own connections are left alone.

    It takes the gRPC port and the peer port, unless it is given another. It listens at the same
    numbers on a higher address, or at `outer_port`. Of two peers the one with the lower address
    opens the streams, so all that those without a relay send to this server comes through it."""

    def __init__(self, server, budget_bytes, port=None, outer_port=None):
        ports = [port] if port else [server.port, server.peer_port]
        server.flags["advertise_host"] = "127.0.0.2"
        self.holding = threading.Event()
        self.carried_bytes = 0  # Towards the server.
        self.garbled = []  # Each of these passes the peer port with its bytes reversed.
        self.bytes_per_second = None  # Of each connection: towards the server, and between peers.
        self._callers = []
        self._server = server
        self._budget_bytes = budget_bytes
        self._released = threading.Event()
        self._listeners = [socket.create_server(("127.0.0.2", outer_port or each))
                           for each in ports]
        self.address = f"127.0.0.2:{outer_port or ports[0]}"
        for listener, target in zip(self._listeners, ports, strict=True):
            threading.Thread(target=self._accept, args=[listener, target], daemon=True).start()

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
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()

    def _accept(self, listener, port):
        with contextlib.suppress(OSError):
            while True:
                caller, _ = listener.accept()
                self._callers.append(caller)
                threading.Thread(target=self._serve, args=[caller, port], daemon=True).start()

    def _serve(self, caller, port):
        of_peers = port == self._server.peer_port
        with (contextlib.suppress(OSError), caller,
              socket.create_connection((self._server.host, port)) as callee):
            back = threading.Thread(target=self._copy, args=[callee, caller, False, of_peers],
                                    daemon=True)
            back.start()
            self._copy(caller, callee, True, of_peers)
            back.join()

    def _copy(self, source, sink, inbound, of_peers):
        carried = 0
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(65536):
                carried += len(chunk)
                if inbound and self._budget_bytes is not None and carried > self._budget_bytes:
                    self.holding.set()
                    self._released.wait()
                for text in self.garbled if of_peers else []:
                    chunk = chunk.replace(text, text[::-1])
                sink.sendall(chunk)
                if inbound:
                    self.carried_bytes += len(chunk)
                if (inbound or of_peers) and self.bytes_per_second:
                    time.sleep(len(chunk) / self.bytes_per_second)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
