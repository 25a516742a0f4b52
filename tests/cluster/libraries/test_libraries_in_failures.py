"""Job queues and locks under load, while two servers are killed."""
import json
import time

import pytest
import redis

from applications import PYTHON
from harness import Router, wait_until
from harness.data import FEW_PARTITIONS

# So many jobs or turns with a lock show that the load is under way.
PROGRESS = 100


@pytest.fixture
def cluster(new_cluster):
    return new_cluster(partitions=FEW_PARTITIONS).up()


def kill_two(cluster, *keys):
    """Kills the keys' primaries, or if they share one, that and a backup."""
    router = Router(cluster)
    names = [*map(router.primary, keys), *router.backups(keys[0])]
    victims = [cluster[name] for name in dict.fromkeys(names)][:2]
    for victim in victims:
        victim.pause()
    time.sleep(0.1)  # Requests pile up, so that many are under way at the kill.
    for victim in victims:
        victim.kill()
    cluster.wait_for(alive=3)


def await_progress(application, event):
    wanted = len(application.reports(event)) + PROGRESS
    application.wait_for(lambda: len(application.reports(event)) >= wanted, f"more of '{event}'")


@pytest.mark.parametrize("mode, queue", [("master", b"jobs"), ("cluster", b"{jobs}")])
def test_bullmq_loses_no_accepted_job(cluster, start, mode, queue):
    load = start(cluster, mode, "bullmq_load.js")
    await_progress(load, "ran")
    kill_two(cluster, b"bull:%s:wait" % queue, b"bull:%s:active" % queue)
    await_progress(load, "accepted")
    await_progress(load, "ran")
    load.finish()
    assert set(load.reports("accepted")) - set(load.reports("ran")) == set()


class CeleryWorkers:
    """One worker at a time. Celery exits on an error reply, so it needs a supervisor like this."""

    def __init__(self, cluster, start):
        self._start = lambda: start(cluster, "master", PYTHON, "-m", "celery", "--app=celery_load",
                                    "worker", "--pool=solo", "--without-mingle")
        self._all = [self._start()]

    def reports(self, event):
        return [report for worker in self._all for report in worker.reports(event)]

    def wait_for(self, condition, what):
        def reached():
            if not self._all[-1].running:
                log = self._all[-1].log()
                assert "UNCERTAIN" in log, log[-5000:]
                self._all.append(self._start())
            return condition()

        wait_until(reached, lambda: f"{what}:\n{self._all[-1].log()[-5000:]}", timeout=120)


def test_celery_loses_no_task_beyond_uncertain_pops(cluster, start):
    workers = CeleryWorkers(cluster, start)
    producer = start(cluster, "master", "celery_load.py")
    await_progress(workers, "ran")
    kill_two(cluster, b"celery", b"unacked")
    await_progress(workers, "ran")
    await_progress(producer, "accepted")
    producer.finish()

    with redis.Redis("127.0.0.1", cluster.master.resp_port) as client:
        def missing():
            # Celery delivers an unacknowledged task again after its visibility time-out of an hour.
            kept = {json.loads(entry)[0]["headers"]["id"] for entry in client.hvals("unacked")}
            return set(producer.reports("accepted")) - kept - set(workers.reports("ran"))

        workers.wait_for(lambda: client.llen("celery") == 0, "an empty queue")
        workers.wait_for(lambda: len(missing()) <= len(workers.reports("uncertain-pop")),
                         "every task but those of uncertain pops")


@pytest.mark.parametrize("mode", ["master", "cluster"])
def test_lock_never_has_two_holders(cluster, start, mode):
    load = start(cluster, mode, "lock_load.py")
    await_progress(load, "held")
    kill_two(cluster, b"busy:0", b"busy:1")
    before = len(load.reports("held"))
    await_progress(load, "held")
    load.wait_for(lambda: set(load.reports("held")[before:]) == {"busy:0", "busy:1", "busy:2"},
                  "a turn with each lock")
    load.finish()
    assert load.reports("shared") == []
