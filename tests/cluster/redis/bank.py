"""Clients that move money between accounts in many slots, and check the sum."""
import concurrent.futures
import contextlib
import random
import threading

from harness import wait_until
from resp_tools import Wire

ACCOUNTS = [b"account:%d" % number for number in range(16)]
TOTAL = 100 * len(ACCOUNTS)
# What a client may meet during a failure.
PASSING_ERRORS = (b"UNCERTAIN", b"TRYAGAIN", b"CLUSTERDOWN")


def open_accounts(port):
    with Wire(port) as wire:
        assert wire("MSET", *(word for account in ACCOUNTS for word in (account, 100))) == b"OK"


def transfer(wire, receipt):
    """The reply to a transaction that also counts itself under `receipt`."""
    source, target = random.sample(ACCOUNTS, 2)
    amount = random.randint(1, 9)
    return wire.pipeline([["MULTI"], ["DECRBY", source, amount], ["INCRBY", target, amount],
                          ["INCR", receipt], ["EXEC"]])[-1]


class Teller:
    """Transfers and audits in turn, and connects again when it must."""

    def __init__(self, name, port):
        # In no partition of an account, so that every transfer waits for the disks.
        self.receipt = b"receipts:" + name
        self.transfers = self.doubtful = self.audits = 0
        self._port = port

    def run(self, stop):
        while not stop.wait(0.02):
            with contextlib.suppress(OSError, EOFError), Wire(self._port) as wire:
                while not stop.is_set():
                    self._transfer(wire)
                    self._audit(wire)

    def _transfer(self, wire):
        self.doubtful += 1
        kind, content = transfer(wire, self.receipt)
        assert kind == b"*" or content.startswith(PASSING_ERRORS), content
        self.transfers += kind == b"*"
        self.doubtful -= kind == b"*" or not content.startswith(b"UNCERTAIN")

    def _audit(self, wire):
        balances = wire("MGET", *ACCOUNTS)
        if isinstance(balances, bytes):
            assert balances.startswith(PASSING_ERRORS), balances
        else:
            assert sum(int(balance) for _, balance in balances) == TOTAL
            self.audits += 1


class Bank(contextlib.AbstractContextManager):
    """A teller for each of the ports, until it is left."""

    def __init__(self, ports):
        open_accounts(ports[0])
        self.tellers = [Teller(b"%d" % index, port) for index, port in enumerate(ports)]
        self._stop = threading.Event()
        self._pool = concurrent.futures.ThreadPoolExecutor(len(ports))
        self._runs = [self._pool.submit(teller.run, self._stop) for teller in self.tellers]

    def __exit__(self, *_):
        self._stop.set()
        self._pool.shutdown()
        for run in self._runs:
            run.result()

    def await_progress(self, count=20):
        """Returns when each teller has made that many more transfers and audits."""
        goals = [(each, each.transfers + count, each.audits + count) for each in self.tellers]
        wait_until(lambda: any(run.done() for run in self._runs) or all(
            each.transfers >= transfers and each.audits >= audits
            for each, transfers, audits in goals), "every teller to get on")

    def check_books(self, port):
        """Call once it has stopped. Each acknowledged transfer has happened, and no refused one."""
        with Wire(port) as wire:
            assert sum(int(balance) for _, balance in wire("MGET", *ACCOUNTS)) == TOTAL
            for each in self.tellers:
                assert 0 <= int(wire("GET", each.receipt)) - each.transfers <= each.doubtful
