"""Load that remembers what was acknowledged."""
import collections
import concurrent.futures
import random
import threading

import grpc

from .data import assert_same, delete, get, put, read_all, run_all
from .process import wait_until
from .routing import Router
from .stubs import kv

ROUND_OPERATIONS = 100
# Leaves the processor to the servers.
ROUND_PAUSE_SECONDS = 0.02
CALL_TIMEOUT_SECONDS = 3


class Writer:
    """Adds, overwrites, deletes and reads keys that nobody else touches."""

    def __init__(self, cluster, name, records, proxy, new_value):
        self.acknowledged = dict(records)  # None for a key that is deleted.
        # A write whose outcome is unknown may happen at any time, so its key is left alone after.
        self.doubtful = {}
        self.clean_rounds = 0
        self.errors = []
        self._cluster = cluster
        self._name = name
        self._new_value = new_value
        self._keys = list(records)
        self._random = random.Random(name)
        self._router = Router(cluster)
        self._proxy = cluster.master.kv() if proxy else None

    def run(self, stop):
        while not stop.wait(ROUND_PAUSE_SECONDS):
            if self._cluster.writers_rest:
                continue
            errors = len(self.errors)
            self._round()
            if len(self.errors) == errors:
                self.clean_rounds += 1
            else:
                self._router.try_refresh()

    def _round(self):
        fresh = [b"%s:%d" % (self._name, len(self._keys) + i) for i in range(10)]
        self._keys += fresh
        keys = {*fresh, *self._random.choices(self._keys, k=ROUND_OPERATIONS)}
        steps = collections.defaultdict(list)
        for key in sorted(keys - self.doubtful.keys()):
            old = self.acknowledged.get(key)
            value = (self._new_value(old) if self._new_value and old
                     else self._random.randbytes(self._random.randrange(1000)))
            [step] = self._random.choices(
                [(put(key, value), key, value), (delete(key), key, None), (get(key), key, None)],
                weights=[6, 1, 3])
            steps[self._proxy or self._router.stub(key)].append(step)
        calls = [(stub.Batch.future(kv.BatchRequest(operations=[step[0] for step in batch],
                                                    cluster_id=self._router.map.cluster_id),
                                    timeout=CALL_TIMEOUT_SECONDS), batch)
                 for stub, batch in steps.items()]
        for call, batch in calls:
            try:
                results = call.result().results
            except grpc.RpcError as error:
                unknown = kv.Error(code=kv.Error.OUTCOME_UNKNOWN, message=error.details())
                results = [kv.Result(error=unknown)] * len(batch)
            for step, result in zip(batch, results, strict=True):
                self._record(*step, result)

    def _record(self, operation, key, value, result):
        known = self.acknowledged.get(key)
        if result.HasField("error"):
            self.errors.append(f"{kv.Error.Code.Name(result.error.code)}: {result.error.message}")
            if result.error.code == kv.Error.OUTCOME_UNKNOWN and not operation.HasField("get"):
                self.doubtful[key] = value
        elif operation.HasField("get"):
            read = result.get.value if result.get.found else None
            assert read == known, f"a read of {key} missed an acknowledged write"
        else:
            if operation.HasField("delete"):
                assert result.delete.found == (known is not None), f"a delete of {key} was wrong"
            self.acknowledged[key] = value


class Writers:
    """Two writers in router mode and, unless told otherwise, one through the proxy.

    They share out `records`, which the cluster must hold, and check each read as they go.
    `new_value` makes a key's next value from its last; otherwise values are random.
    """

    def __init__(self, cluster, records, proxy=True, new_value=None):
        self._cluster = cluster
        items = list(records.items())
        self._writers = [Writer(cluster, b"writer%d" % i, dict(items[i::3]), proxy and i == 0,
                                new_value) for i in range(3)]
        self._stop = threading.Event()
        self._pool = concurrent.futures.ThreadPoolExecutor(len(self._writers))
        self._runs = [self._pool.submit(writer.run, self._stop) for writer in self._writers]

    def stop(self):
        self._stop.set()
        for run in self._runs:
            run.result()
        self._pool.shutdown()

    def errors(self):
        return [error for writer in self._writers for error in writer.errors]

    def proxy_errors(self):
        """Of the writer that goes through the proxy. The others retry nothing, not even MOVED."""
        return self._writers[0].errors

    def await_progress(self, rounds=10):
        """Returns when each has had that many more rounds in which nothing failed."""
        goals = {writer: writer.clean_rounds + rounds for writer in self._writers}

        def reached():
            if any(run.done() for run in self._runs):
                self.stop()
            return all(writer.clean_rounds >= goal for writer, goal in goals.items())

        wait_until(reached, lambda: f"writes; last errors: {[w.errors[-2:] for w in goals]}")

    def verify(self):
        """Stops, checks that scans and reads find exactly what was acknowledged, returns that."""
        self.stop()
        found = read_all(self._cluster)
        expected = {}
        for writer in self._writers:
            expected.update(writer.acknowledged)
            expected.update({key: value for key, value in writer.doubtful.items()
                             if found.get(key) == value})
        assert_same(found, {key: value for key, value in expected.items() if value is not None})
        results = run_all(self._cluster.master.kv(), [get(key) for key in expected])
        assert_same({key: result.get.value for key, result in zip(expected, results)
                     if result.get.found}, found)
        return found
