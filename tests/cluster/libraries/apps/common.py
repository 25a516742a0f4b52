"""What the Python applications share."""
import concurrent.futures
import os
import select
import sys
import time

import redis

PORT = int(os.environ["REDIS_PORT"])
URL = f"redis://127.0.0.1:{PORT}"


def connect():
    kind = redis.RedisCluster if os.environ["REDIS_MODE"] == "cluster" else redis.Redis
    return kind.from_url(URL)


def in_threads(count, work):
    """Calls work(number) in so many threads at once, and returns the results."""
    with concurrent.futures.ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, range(count)))


def until(condition):
    """The test has the deadline."""
    while not condition():
        time.sleep(0.02)


def raises(error, action):
    try:
        action()
    except error:
        return True
    return False


def report(event, subject):
    """Tells the test, in one write so that threads do not mix their lines."""
    os.write(1, f"{event} {subject}\n".encode())


def input_is_open():
    return not select.select([sys.stdin], [], [], 0)[0]
