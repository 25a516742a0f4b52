"""Caches, locks, rate limiters, job queues and message layers, unchanged. The apps assert."""
import functools

import pytest
import redis

from applications import PYTHON

BOTH_MODES = pytest.mark.parametrize("mode", ["master", "cluster"])


@pytest.fixture
def keys(shared_cluster):
    """Empties the cluster, and returns a function that lists the keys of a database."""
    def connect(database):
        return redis.Redis("127.0.0.1", shared_cluster.master.resp_port, database,
                           decode_responses=True)

    def of_database(database=0):
        with connect(database) as client:
            return set(client.keys())

    with connect(0) as client:
        assert client.flushall()
    return of_database


@pytest.fixture
def launch(shared_cluster, keys, start):
    return functools.partial(start, shared_cluster)


def test_django_redis(launch, keys):
    launch("master", "django_cache.py").finish()
    assert (keys(0), keys(1)) == (set(), {":1:counter", ":1:guarded"})


@BOTH_MODES
def test_redis_py_lock(launch, keys, mode):
    launch(mode, "redis_py_lock.py").finish()
    assert keys() == {"guarded"}


def test_celery(launch, keys):
    worker = launch("master", PYTHON, "-m", "celery", "--app=celery_tasks", "worker",
                    "--concurrency=2", "--hostname=worker@test", "--loglevel=info")
    worker.wait_for(lambda: "worker@test ready" in worker.log(), "the worker")
    launch("master", "celery_client.py").finish()
    assert "_kombu.binding.celery" in keys()
    assert "ERROR/MainProcess" not in worker.log()


def test_rq(launch, keys):
    launch("master", PYTHON, "-c", "import rq_jobs; rq_jobs.main()").finish()
    assert {"rq:finished:default", "rq:failed:default"} <= keys()


@pytest.mark.parametrize("layer", ["core.RedisChannelLayer", "pubsub.RedisPubSubChannelLayer"])
def test_django_channels(launch, layer):
    launch("master", "channel_layers.py", layer).finish()


def test_sidekiq(launch, keys):
    launch("master", "sidekiq", "--require", "./sidekiq_jobs.rb", "--concurrency", "4",
           "--queue", "urgent", "--queue", "default")
    launch("master", "sidekiq_client.rb").finish()
    assert {"queues", "processes", "dead"} <= keys()


@BOTH_MODES
def test_laravel_cache(launch, keys, mode):
    launch(mode, "laravel_cache.php").finish()
    assert keys(1 if mode == "master" else 0) == {"laravel_database_laravel_cache:kept"}


@BOTH_MODES
def test_laravel_queue(launch, mode):
    launch(mode, "laravel_queue.php").finish()


@BOTH_MODES
def test_bullmq(launch, keys, mode):
    launch(mode, "bullmq_jobs.js").finish()
    assert ("bull:jobs:completed" if mode == "master" else "bull:{jobs}:completed") in keys()


@BOTH_MODES
def test_redlock(launch, keys, mode):
    launch(mode, "redlock_locks.js").finish()
    assert keys() == {"guarded"}


@BOTH_MODES
def test_rate_limiter_flexible(launch, keys, mode):
    launch(mode, "rate_limiter.js").finish()
    assert {"rlflx:ioredis", "rlflx:node-redis"} <= keys()


@BOTH_MODES
@pytest.mark.parametrize("adapter", ["classic", "sharded"])
def test_socket_io_adapter(launch, mode, adapter):
    launch(mode, "socket_io.js", adapter).finish()
