"""Headless Chromium."""
import contextlib
import os
import pathlib
import shutil
import socket
import tempfile

from selenium import webdriver

from .process import Ports, Process, wait_until

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",  # Chromium then ends with its driver, however that ends.
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]


def _find(program):
    path = shutil.which(program)
    assert path, f"{program} is not on the PATH: run `deploy/install test`"
    return path


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Browser:
    """A context manager. It takes any certificate, and reaches only 127.0.0.1."""

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            folder = pathlib.Path(stack.enter_context(
                tempfile.TemporaryDirectory(prefix="thermos-", ignore_cleanup_errors=True)))
            port = stack.enter_context(contextlib.closing(Ports())).take()
            service = Process(folder / "chromedriver.log")
            service.run([_find("chromedriver"), f"--port={port}"])
            stack.callback(service.kill)
            wait_until(lambda: _listens(port), "chromedriver to listen")

            options = webdriver.ChromeOptions()
            options.binary_location = _find("chromium")
            options.accept_insecure_certs = True
            options.ignore_local_proxy_environment_variables()
            options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
            for flag in [*FLAGS, f"--user-data-dir={folder / 'profile'}"]:
                options.add_argument(flag)
            self.driver = webdriver.Remote(f"http://127.0.0.1:{port}", options=options)
            stack.callback(self.driver.quit)
            self.driver.command_executor._commands["devtools"] = (
                "POST", "/session/$sessionId/goog/cdp/execute")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def emulate(self, width=1400, height=1000, scheme="light"):
        self._devtools("Emulation.setDeviceMetricsOverride", width=width, height=height,
                       deviceScaleFactor=1, mobile=False)
        self._devtools("Emulation.setEmulatedMedia",
                       features=[{"name": "prefers-color-scheme", "value": scheme}])

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        """Of the visible elements that match, read at one instant."""
        found = self.run("return [...document.querySelectorAll(arguments[0])]"
                         ".filter(it => it.checkVisibility()).map(it => it.innerText)", selector)
        return [text.replace("\xa0", " ") for text in found]

    def text(self, selector="body"):
        return "\n".join(self.texts(selector))

    def await_text(self, selector, wanted):
        wait_until(lambda: wanted in self.text(selector),
                   lambda: f"{wanted!r} in {selector}; the page says:\n{self.text()}")

    def errors(self):
        """Uncaught exceptions and breaches of the page's policy, since the last call."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["level"] == "SEVERE" and entry["source"] != "network"]

    def _devtools(self, command, **parameters):
        self.driver.execute("devtools", {"cmd": command, "params": parameters})
