"""A Celery application whose broker and result backend are the same address."""
from celery import Celery

from common import URL

app = Celery(broker=URL, backend=URL)


@app.task
def multiply(one, other):
    return one * other


@app.task
def total(numbers):
    return sum(numbers)


@app.task(bind=True)
def succeed_at_third_try(task):
    if task.request.retries < 2:
        raise task.retry(countdown=0.05)
    return task.request.retries


@app.task
def fail():
    raise ValueError("on purpose")
