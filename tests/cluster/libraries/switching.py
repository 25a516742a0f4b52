"""A running application goes over from Redis to Thermos, by the steps of docs/migrating.md."""
import contextlib
import pathlib
import signal
import socket
import sys
import threading
import types

from applications import PYTHON
from harness.following import Follower

sys.path.append(str(pathlib.Path(__file__).parents[1] / "redis"))

from resp_tools import RealRedis, Wire  # noqa: E402


class ServiceName(contextlib.AbstractContextManager):
    """Stands for a DNS name or a load balancer: new connections go to `target_port`."""

    def __init__(self, port, target_port):
        self.target_port = target_port
        self.master = types.SimpleNamespace(resp_port=port)  # As applications look for it.
        self._listener = socket.create_server(("127.0.0.1", port))
        threading.Thread(target=self._accept, daemon=True).start()

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                ends = (self._listener.accept()[0],
                        socket.create_connection(("127.0.0.1", self.target_port)))
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    @staticmethod
    def _copy(source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while chunk := source.recv(65536):
                sink.sendall(chunk)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def await_more(application, event, count=50):
    wanted = len(application.reports(event)) + count
    application.wait_for(lambda: len(application.reports(event)) >= wanted, f"more of {event}")


def switch_celery(cluster, start):
    """Returns the producer, which has ended, and the ids of the jobs that the workers have run.

    `start` starts an Application, as the fixture of that name does.
    """
    with RealRedis("--repl-diskless-sync-delay", 0) as source, Wire(source.ports[0]) as old, \
            ServiceName(cluster.ports.take(), source.ports[0]) as name:
        def celery(*arguments):
            return start(name, "master", PYTHON, "-m", "celery", "-A", "celery_load", *arguments)

        def start_worker():
            return celery("worker", "--concurrency=2", "--without-mingle", "--without-gossip")

        producer, before = start(name, "master", "celery_steady.py"), start_worker()
        await_more(before, "ran")
        with Follower(cluster, source.ports[0]) as follower:
            follower.await_note("Caught up")
            await_more(before, "ran")
            # A worker that stops during its BRPOP loses the job which that brings.
            celery("control", "--timeout=60", "-d", f"celery@{socket.gethostname()}",
                   "cancel_consumer", "celery").finish()
            before.wait_for(lambda: old("LLEN", "celery") > 10, "jobs to gather")
            before.finish(signal.SIGTERM)
            await_more(producer, "accepted")
            assert old("CLIENT", "PAUSE", 600_000, "WRITE") == b"OK"
            follower.await_safe()
            follower.stop()
        name.target_port = cluster.master.resp_port
        assert old("CLIENT", "KILL", "TYPE", "normal") > 0
        assert old("LLEN", "celery") >= 50
        after = start_worker()
        await_more(producer, "accepted")
        producer.finish()

        accepted = producer.reports("accepted")
        after.wait_for(lambda: set(accepted) <= {*before.reports("ran"), *after.reports("ran")},
                       "every job")
        return producer, before.reports("ran") + after.reports("ran")
