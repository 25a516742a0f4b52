"""Switching a running application from Redis to Thermos."""
import pytest

from switching import switch_celery


@pytest.mark.alone
def test_celery_switches_and_runs_each_job_once(cluster, start):
    producer, ran = switch_celery(cluster, start)
    assert sorted(ran) == sorted(producer.reports("accepted"))
