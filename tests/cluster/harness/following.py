"""A running kvctl import --follow."""
import contextlib
import itertools
import signal

from .process import BIN, Process, wait_until

SAFE = "Safe to switch"
_numbers = itertools.count()


class Follower(Process, contextlib.AbstractContextManager):
    """Follows the Redis at `port` into `cluster`. `path` ends the URL."""

    def __init__(self, cluster, port, *flags, path=""):
        super().__init__(cluster.folder / f"follower-{next(_numbers)}.log")
        self.run([BIN / "kvctl", f"--master={cluster.master_addresses}", "import",
                  f"--from=redis://127.0.0.1:{port}{path}", "--follow", *flags])

    def __exit__(self, *_):
        self.kill()

    def wait_for(self, condition, what):
        def reached():
            assert self.running, f"kvctl ended before {what}:\n{self.log()}"
            return condition()

        return wait_until(reached, lambda: f"{what}; kvctl said:\n{self.log()}")

    def await_note(self, text, times=1):
        self.wait_for(lambda: self.log().count(text) >= times, f"the note {text!r}")

    def await_safe(self):
        """Until its last word on the matter is that it is safe to switch."""
        self.wait_for(lambda: (log := self.log()).rfind(SAFE) > log.rfind("No longer safe"), SAFE)

    def stop(self, status=0, how=signal.SIGINT):
        """Returns all that it has said."""
        assert self.kill(how) == status, self.log()
        return self.log()

    def await_exit(self, status):
        wait_until(lambda: not self.running, lambda: f"kvctl to end; it said:\n{self.log()}")
        return self.stop(status)
