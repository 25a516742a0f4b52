"""Sends tasks to a running worker, and reads their results."""
from celery import chord, group

from celery_tasks import app, fail, multiply, succeed_at_third_try, total
from common import raises

squares = [number * number for number in range(20)]
results = [multiply.delay(number, number) for number in range(20)]
assert [result.get() for result in results] == squares
assert group(multiply.s(number, number) for number in range(20))().get() == squares
assert chord(multiply.s(number, number) for number in range(20))(total.s()).get() == sum(squares)
assert (multiply.s(2, 3) | multiply.s(7))().get() == 42
assert multiply.apply_async((3, 4), countdown=0.2, priority=6).get() == 12
assert succeed_at_third_try.delay().get() == 2

failed = fail.delay()
assert raises(ValueError, failed.get)
assert app.AsyncResult(failed.id).state == "FAILURE"

# Remote control goes out by pub/sub, and the answer comes back in a list.
assert app.control.ping(["worker@test"], timeout=60) == [{"worker@test": {"ok": "pong"}}]
