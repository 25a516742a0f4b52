"""Django's cache through django-redis, in database 1."""
from django.conf import settings
from django.core.cache import cache

from common import URL, in_threads, raises, until

settings.configure(CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache",
                                       "LOCATION": f"{URL}/1"}})

pages = {f"page:{number}": {"number": number} for number in range(50)}
cache.set_many(pages, timeout=1000)
assert cache.get_many([*pages, "absent"]) == pages
assert 0 < cache.ttl("page:1") <= 1000
assert not cache.add("page:1", "other")
assert sorted(cache.iter_keys("page:*")) == sorted(pages)
assert cache.delete_pattern("page:*") == len(pages)
cache.set("brief", 1, timeout=0.05)
until(lambda: cache.get("brief") is None)

# If its script is refused, django-redis falls back to GET and SET, and loses increments.
cache.set("counter", 0, timeout=None)
counts = in_threads(8, lambda _: [cache.incr("counter") for _ in range(50)])
assert sorted(sum(counts, [])) == list(range(1, 401))
assert cache.decr("counter", 100) == 300
assert raises(ValueError, lambda: cache.incr("absent"))


def add_under_lock(_):
    for _ in range(10):
        with cache.lock("lock", sleep=0.01):
            cache.set("guarded", cache.get("guarded", 0) + 1, timeout=None)


in_threads(4, add_under_lock)
assert cache.get("guarded") == 40
