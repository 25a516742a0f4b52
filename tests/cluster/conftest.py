"""Fixtures for tests on real processes."""
import contextlib

import pytest

from harness import Cluster, running_clusters


@pytest.fixture
def new_cluster():
    """Makes clusters that end with the test. Takes Cluster's arguments; call .up() on it."""
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(Cluster(**options))


@pytest.fixture
def cluster(new_cluster):
    """A healthy cluster of five servers, for this test alone."""
    return new_cluster().up()


@pytest.fixture(scope="module")
def shared_cluster():
    """A healthy cluster of five servers, for those tests of a file that do it no harm."""
    with Cluster() as made:
        yield made.up()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.failed:
        for running in running_clusters:
            report.sections.extend(running.logs())
