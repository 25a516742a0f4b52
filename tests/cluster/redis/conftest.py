"""Fixtures for the comparisons with a real Redis."""
import pytest

from harness import Cluster
from sides import sides_of


@pytest.fixture(scope="module")
def thermos():
    # Like the Redis that it is compared with, it has no disk log.
    with Cluster(partitions=6, server_flags={"wal": "off"}) as made:
        yield made.up()


@pytest.fixture(scope="module", params=["master", "cacheserver"])
def sides(request, thermos):
    with sides_of(thermos, request.param) as made:
        yield made


@pytest.fixture(scope="module", params=["master", "cacheserver"])
def lone_sides(request, thermos):
    """As `sides`, but Redis has sixteen databases beside a cacheserver too."""
    with sides_of(thermos, request.param, lone=True) as made:
        yield made
