"""Runs the programs in apps/, each of which uses one library as an application would."""
import contextlib
import os
import pathlib
import signal
import subprocess

from harness import spawn, wait_until

APPS = pathlib.Path(__file__).with_name("apps")
PYTHON = "/usr/bin/python3"
INTERPRETERS = {".js": "node", ".php": "php", ".py": PYTHON, ".rb": "ruby"}


class Application(contextlib.AbstractContextManager):
    """A command, or a file in apps/. Leaving the context ends it, and its children too.

    It finds its port in REDIS_PORT. REDIS_MODE is `master`, or `cluster` for a cluster client.
    """

    def __init__(self, cluster, mode, log_path, command):
        if interpreter := INTERPRETERS.get(pathlib.Path(command[0]).suffix):
            command = [interpreter, *command]
        server = cluster.master if mode == "master" else cluster.servers[0]
        environment = {**os.environ, "REDIS_PORT": str(server.resp_port), "REDIS_MODE": mode,
                       "PYTHONDONTWRITEBYTECODE": "1", "PYTHONUNBUFFERED": "1"}
        self._log_path = log_path
        with open(log_path, "ab") as log:
            self._child = spawn(command, cwd=APPS, env=environment, start_new_session=True,
                                stdin=subprocess.PIPE, stdout=log, stderr=log)

    def __exit__(self, *_):
        # The child is reaped only here, so its id cannot have passed to another process group.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._child.pid, signal.SIGKILL)
        self._child.stdin.close()
        self._child.wait()

    def _exit(self):
        return os.waitid(os.P_PID, self._child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)

    @property
    def running(self):
        return self._exit() is None

    def log(self):
        return self._log_path.read_text(errors="replace")

    def reports(self, event):
        """The second word of each whole line that it has printed with `event` as the first."""
        lines = map(str.split, self.log().split("\n")[:-1])
        return [words[1] for words in lines if len(words) == 2 and words[0] == event]

    def wait_for(self, condition, what):
        def reached():
            assert self.running, self._describe(f"{what}, but it ended")
            return condition()

        wait_until(reached, lambda: self._describe(what), timeout=120)

    def finish(self, stop_signal=None):
        """Closes its input or sends it the signal, and waits until it has ended with success."""
        if stop_signal:
            os.kill(self._child.pid, stop_signal)
        self._child.stdin.close()
        ended = wait_until(self._exit, lambda: self._describe("the end"), timeout=120)
        assert (ended.si_code, ended.si_status) == (os.CLD_EXITED, 0), self._describe("success")

    def _describe(self, what):
        return f"{what}; {' '.join(self._child.args[3:])} printed:\n{self.log()[-5000:]}"
