"""redis-py's Lock."""
from redis.exceptions import LockNotOwnedError

from common import connect, in_threads, raises

client = connect()

first, second = client.lock("lock", timeout=1000), client.lock("lock", timeout=1000, sleep=0.01)
assert first.acquire(blocking=False) and not second.acquire(blocking=False)
assert first.owned() and second.locked() and not second.owned()
assert first.extend(5000) and 5000 < client.ttl("lock") <= 6000
assert first.reacquire() and 0 < client.ttl("lock") <= 1000
first.release()
assert not second.locked()

# A holder whose time has run out can neither extend nor release the next holder's lock.
brief = client.lock("lock", timeout=0.05)
assert brief.acquire(blocking=False) and second.acquire()
assert raises(LockNotOwnedError, lambda: brief.extend(1000))
assert raises(LockNotOwnedError, brief.release)
assert second.owned()
second.release()


def add_under_lock(_):
    for _ in range(10):
        with client.lock("lock", sleep=0.01):
            client.set("guarded", int(client.get("guarded") or 0) + 1)


in_threads(4, add_under_lock)
assert client.get("guarded") == b"40"
