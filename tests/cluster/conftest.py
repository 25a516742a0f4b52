"""Fixtures for tests on real processes."""
import contextlib

import pytest

from harness import Cluster, running_clusters
from harness.data import FEW_PARTITIONS, load, make_records, total
from harness.writers import Writers


@pytest.fixture
def new_cluster():
    """Makes clusters that end with the test. Takes Cluster's arguments; call .up() on it."""
    with contextlib.ExitStack() as stack:
        yield lambda kind=Cluster, **options: stack.enter_context(kind(**options))


@pytest.fixture
def cluster(new_cluster):
    """A healthy cluster of five servers, for this test alone."""
    return new_cluster().up()


@pytest.fixture(scope="module")
def shared_cluster():
    """A healthy cluster of five servers, for those tests of a file that do it no harm."""
    with Cluster() as made:
        yield made.up()


@pytest.fixture
def under_writes(new_cluster):
    """Starts a cluster, fills it with records that are mostly cold, and sets writers going.

    Returns the cluster and the writers. `prepare` gets each process before it starts.
    """
    with contextlib.ExitStack() as stack:
        def start(proxy=True, prepare=lambda process: None, **options):
            made = new_cluster(partitions=FEW_PARTITIONS, **options)
            for process in made.processes():
                prepare(process)
            records = make_records()
            status = load(made.up(), records)
            assert status.data_shards == 1 or (
                total(status, "cold_bytes") > total(status, "hot_bytes"))
            writers = Writers(made, records, proxy)
            stack.callback(writers.stop)
            writers.await_progress()
            return made, writers

        yield start


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.failed:
        for running in running_clusters:
            report.sections.extend(running.logs())
