"""Child processes that never outlive this one, ports for them, and waiting."""
import concurrent.futures
import os
import pathlib
import random
import signal
import socket
import subprocess
import time

ROOT = pathlib.Path(__file__).resolve().parents[3]
BIN = pathlib.Path(os.environ.get("THERMOS_BIN", ROOT / "build" / "bin")).resolve()

# Without this, gRPC's fork handlers stall or log when a child is started beside a busy channel.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")

# The kernel sends a child's death signal when the *thread* that started it ends.
_spawner = concurrent.futures.ThreadPoolExecutor(max_workers=1)


def _mortal(command):
    return ["setpriv", "--pdeathsig", "KILL", *map(str, command)]


def spawn(command, **options):
    """Like subprocess.Popen, but the child dies with this process, however that ends."""
    return _spawner.submit(subprocess.Popen, _mortal(command), **options).result()


def kvctl(*arguments, stdin=b"", status=0, timeout=120):
    """Runs kvctl and returns the CompletedProcess. Checks the exit status unless it is None."""
    done = subprocess.run(_mortal([BIN / "kvctl", *arguments]), input=stdin, capture_output=True,
                          timeout=timeout)
    assert status in (None, done.returncode), (
        f"kvctl {' '.join(map(str, arguments))[:200]} exited with {done.returncode}: "
        f"{done.stderr.decode(errors='replace')}")
    return done


def wait_until(condition, what, timeout=60):
    """Polls until `condition()` is true, and returns its result. `what` may be a function."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what() if callable(what) else what}")
        time.sleep(0.05)
    return result


class Ports:
    """Free loopback ports that no other test takes before close(), even while they are unused."""

    # Below the ports that Linux gives to outgoing connections.
    RANGE = range(20000, 32000)

    def __init__(self):
        self._claims = []

    def take(self):
        for port in random.SystemRandom().sample(self.RANGE, 1000):
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind(f"\0thermos-test-port-{port}")
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
            except OSError:
                claim.close()
                continue
            self._claims.append(claim)
            return port
        raise OSError("no free port")

    def close(self):
        while self._claims:
            self._claims.pop().close()


class Process:
    """A program that can be started again and again, with its output in one log file."""

    def __init__(self, log_path):
        self.log_path = log_path
        self._child = None

    def run(self, command):
        assert not self.running
        with open(self.log_path, "ab") as log:
            self._child = spawn(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    @property
    def pid(self):
        return self._child.pid

    @property
    def running(self):
        return self._child is not None and self._child.poll() is None

    @property
    def crashed(self):
        """Whether it has ended without being told to."""
        return self._child is not None and self._child.poll() is not None

    def kill(self, how=signal.SIGKILL):
        """Ends it, and returns its exit status."""
        if self._child is None:
            return None
        self._child.send_signal(how)
        status = self._child.wait(timeout=30)
        self._child = None
        return status

    def signal(self, how):
        self._child.send_signal(how)

    def pause(self):
        self._child.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED)

    def resume(self):
        self._child.send_signal(signal.SIGCONT)

    def log(self):
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def rss_bytes(self):
        pages = pathlib.Path(f"/proc/{self.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

    def peak_rss_bytes(self):
        status = pathlib.Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024

    def cpu_seconds(self):
        """To the nanosecond, where /proc counts in hundredths. The id is clock_getcpuclockid's."""
        return time.clock_gettime(~self.pid << 3 | 2)
