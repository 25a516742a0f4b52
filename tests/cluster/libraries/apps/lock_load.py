"""Threads fight over redis-py's Locks until the input ends.

It reports `held` for each turn, and `shared` if a lock has two holders. No lock expires, so a slow
thread cannot be the cause of that.
"""
import itertools
import random
import threading
import time

from redis.exceptions import RedisClusterException, RedisError

from common import connect, in_threads, input_is_open, report

BUSY = [f"busy:{number}" for number in range(3)]
# The main thread holds these throughout. They are enough to have some on every server.
KEPT = [f"kept:{number}" for number in range(30)]
THREADS = 6

holders = {name: threading.Lock() for name in BUSY + KEPT}
clients = [connect() for _ in range(THREADS)]


def hold(name):
    if not holders[name].acquire(blocking=False):
        report("shared", name)
        return
    time.sleep(0.005)
    holders[name].release()
    report("held", name)


def take_turn(client, name, prefix, attempt):
    lock = client.lock(name)
    if lock.acquire(blocking=False, token=b"%s%d" % (prefix, attempt)):
        hold(name)
        lock.release()
    elif (token := client.get(name) or b"").startswith(prefix):
        # An earlier request of this thread had no clear answer, and has left the lock taken.
        lock.do_release(token)


def contend(number):
    for attempt in itertools.takewhile(lambda _: input_is_open(), itertools.count()):
        name = random.choice(random.choice([BUSY, BUSY, KEPT]))
        try:
            take_turn(clients[number], name, b"%d:" % number, attempt)
        except (RedisError, RedisClusterException) as error:
            print(repr(error))
        time.sleep(0.005)


for name in KEPT:
    assert clients[0].lock(name).acquire(blocking=False, token="main")
    holders[name].acquire()
in_threads(THREADS, contend)
for name in KEPT:
    clients[0].lock(name).do_release(b"main")
