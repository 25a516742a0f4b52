"""Fixtures for the tests of libraries."""
import contextlib
import itertools

import pytest

from applications import Application


@pytest.fixture
def start(tmp_path):
    """Starts applications that end with the test: start(cluster, mode, *command)."""
    logs = (tmp_path / f"{number}.log" for number in itertools.count())
    with contextlib.ExitStack() as stack:
        yield lambda cluster, mode, *command: stack.enter_context(
            Application(cluster, mode, next(logs), command))
