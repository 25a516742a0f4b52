"""A Celery application that reports what it does. As a program, it sends tasks until input ends."""
import logging
import time
import traceback

from celery import Celery
from celery.signals import setup_logging
from kombu.exceptions import OperationalError
from redis.exceptions import ResponseError

from common import URL, connect, input_is_open, report

# The producer stays this far ahead, so that the worker is always popping.
BACKLOG = 50

app = Celery(broker=URL)


@app.task(name="note", bind=True)
def note(task):
    report("ran", task.request.id)


class UncertainPops(logging.Handler):
    """Reports each logged UNCERTAIN that answered a pop.

    Celery pops with two requests: BRPOP, and a transaction that files the task as unacknowledged.
    """

    def emit(self, record):
        error = record.exc_info and record.exc_info[1]
        if isinstance(error, ResponseError) and "UNCERTAIN" in str(error):
            calls = [frame.name for frame in traceback.extract_tb(error.__traceback__)]
            if "_brpop_read" in calls:
                report("uncertain-pop", "filing" if "_deliver" in calls else "BRPOP")


@setup_logging.connect
def log_to_output(**_):
    logging.basicConfig(handlers=[logging.StreamHandler(), UncertainPops()])


def produce():
    client = connect()
    while input_is_open():
        try:
            if client.llen("celery") < BACKLOG:
                report("accepted", note.delay().id)
            else:
                time.sleep(0.005)
        except (OperationalError, ResponseError) as error:
            print(repr(error))


if __name__ == "__main__":
    produce()
