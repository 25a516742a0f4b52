"""RQ's queues, worker and scheduler. A worker imports its jobs, so this is a module."""
import datetime

from rq import Queue, Retry, Worker, get_current_job
from rq.command import send_shutdown_command
from rq.scheduler import RQScheduler

from common import connect, until


def multiply(one, other):
    return one * other


def succeed_at_third_try():
    tries = get_current_job().connection.incr("tries")
    if tries < 3:
        raise ValueError("on purpose")
    return tries


def fail():
    raise ValueError("on purpose")


def stop_worker():
    client, name = get_current_job().connection, get_current_job().worker_name
    until(lambda: client.pubsub_numsub(f"rq:pubsub:{name}")[0][1] == 1)
    send_shutdown_command(client, name)


def main():
    client = connect()
    urgent, queue = Queue("urgent", connection=client), Queue(connection=client)
    squares = [queue.enqueue(multiply, number, number) for number in range(5)]
    dependent = urgent.enqueue(multiply, 6, 7, depends_on=squares[-1])
    retried = queue.enqueue(succeed_at_third_try, retry=Retry(max=2))
    failed = queue.enqueue(fail)
    delayed = queue.enqueue_in(datetime.timedelta(seconds=0.1), multiply, 3, 4)
    assert (queue.count, urgent.count) == (7, 0)
    assert (dependent.get_status(), delayed.get_status()) == ("deferred", "scheduled")

    scheduler = RQScheduler([queue], client)
    assert scheduler.acquire_locks() == {"default"}
    until(lambda: scheduler.enqueue_scheduled_jobs() or delayed.get_status() == "queued")
    assert Worker([urgent, queue], connection=client).work(burst=True)

    assert [job.result for job in squares] == [0, 1, 4, 9, 16]
    assert (dependent.result, retried.result, delayed.result) == (42, 3, 12)
    assert queue.failed_job_registry.get_job_ids() == [failed.id]
    assert "on purpose" in failed.latest_result().exc_string
    assert (queue.count, queue.finished_job_registry.count) == (0, 7)

    # This worker blocks on its queues, and ends only if the command reaches it by pub/sub.
    worker = Worker([urgent, queue], connection=client)
    queue.enqueue(stop_worker)
    assert worker.work()
    assert Worker.count(connection=client) == 0
