"""Putting records into a cluster and reading them back."""
import json
import random

from .stubs import kv

# So few that 12 MB of records are mostly cold.
FEW_PARTITIONS = 24


def make_records(count=12_000, value_bytes=1000):
    source = random.Random(count)
    return {b"record:%d" % number: source.randbytes(source.randint(0, 2 * value_bytes))
            for number in range(count)}


def get(key, **fields):
    return kv.Operation(get=kv.GetRequest(key=key, **fields))


def put(key, value, **fields):
    return kv.Operation(put=kv.PutRequest(key=key, value=value, **fields))


def delete(key):
    return kv.Operation(delete=kv.DeleteRequest(key=key))


def run_all(stub, operations):
    """The results of operations that must all succeed."""
    results = []
    for start in range(0, len(operations), 1000):
        batch = kv.BatchRequest(operations=operations[start:start + 1000])
        results += stub.Batch(batch, timeout=60).results
    errors = [result.error for result in results if result.HasField("error")]
    assert not errors, f"{len(errors)} operations failed, such as: {errors[0]}"
    return results


def load(cluster, records):
    """Writes the records, waits until the cluster has settled, and returns its status."""
    run_all(cluster.master.kv(), [put(key, value) for key, value in records.items()])
    return cluster.wait_for(settled=True, keys=len(records))


def total(status, field):
    return sum(getattr(server, field) for server in status.servers)


def scan_all(stub_at, **fields):
    """Every entry, as a dict. `stub_at` gives the stub for a slot."""
    found = {}
    request = kv.ScanRequest(**fields)
    while True:
        page = stub_at(request.cursor >> 32).Scan(request, timeout=60)
        for entry in page.entries:
            assert entry.key not in found, f"the scan gave {entry.key} twice"
            found[entry.key] = entry.value
        if page.next_cursor == 0:
            return found
        request.cursor = page.next_cursor


def read_all(cluster):
    proxy = cluster.master.kv()
    return scan_all(lambda slot: proxy)


def assert_same(found, expected):
    """Like ==, with a failure that is short enough to read."""
    wrong = [key for key in found.keys() | expected.keys() if found.get(key) != expected.get(key)]
    missing = sum(key not in found for key in wrong)
    assert not wrong, f"{len(wrong)} keys differ, {missing} of them missing, such as {wrong[:5]}"


def json_lines(output):
    return [json.loads(line) for line in output.splitlines()]
