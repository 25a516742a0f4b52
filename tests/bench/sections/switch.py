"""The longest pause of a Celery producer while it is switched from Redis to Thermos."""
import contextlib
import itertools

from applications import Application
from harness import Cluster
from switching import switch_celery

PROGRAMS = ("redis-server",)


def measure(_run):
    with Cluster() as cluster, contextlib.ExitStack() as stack:
        logs = (cluster.folder / f"application-{number}.log" for number in itertools.count())
        producer, _ = switch_celery(cluster.up(), lambda target, mode, *command: (
            stack.enter_context(Application(target, mode, next(logs), command))))
        # The first job also loads Celery.
        return {"seconds": max(map(float, producer.reports("took")[1:]))}


def show(figures, _taken):
    return ("A [live switch](migrating.md) of a small Celery queue pauses its producer for "
            f"{figures['seconds']:.1f} s.")
