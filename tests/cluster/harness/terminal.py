"""A real terminal, in a tmux of its own."""
import os
import pathlib
import subprocess
import tempfile

from .process import BIN, spawn, wait_until

PROMPT = "ready>"


class Terminal:
    """A context manager. Runs a shell in an empty folder, with kvctl on its PATH."""

    def __init__(self, *shell, columns=80, rows=24):
        self._folder = tempfile.TemporaryDirectory(prefix="thermos-")
        self.folder = pathlib.Path(self._folder.name)
        self._command = ["tmux", "-u", "-f", "/dev/null", "-S", self.folder / ".tmux"]
        environment = {"PATH": f"{BIN}:{os.environ['PATH']}", "HOME": self.folder,
                       "LANG": "C.UTF-8", "HISTFILE": "/dev/null"}
        self._server = spawn([*self._command, "-D"], env=environment, stdin=subprocess.DEVNULL)
        wait_until((self.folder / ".tmux").exists, "tmux to listen")
        self.tmux("-N", "new-session", "-d", "-x", columns, "-y", rows, "-c", self.folder,
                  "env", f"PS1={PROMPT} ", f"PATH={environment['PATH']}",
                  *(shell or ["bash", "--norc"]))

    def __enter__(self):
        self.wait_for(PROMPT)
        return self

    def __exit__(self, *_):
        self._server.terminate()
        self._server.wait(timeout=30)
        self._folder.cleanup()

    def tmux(self, *arguments):
        return subprocess.run([*self._command, *map(str, arguments)], check=True, text=True,
                              stdout=subprocess.PIPE, timeout=30).stdout

    def press(self, *keys):
        """Each is text, or the name of a key, such as Enter."""
        self.tmux("send-keys", "--", *keys)

    def screen(self):
        return self.tmux("capture-pane", "-p")

    def wait_for(self, wanted):
        """Returns the first screen that has this text, or meets this condition."""
        meets = wanted if callable(wanted) else lambda screen: wanted in screen
        return wait_until(lambda: meets(screen := self.screen()) and screen,
                          lambda: f"{wanted!r} on this screen:\n{self.screen()}", timeout=30)
