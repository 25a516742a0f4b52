"""Everything comes back after as many failures as the coding allows."""
import base64
import contextlib
import json
import random

import pytest

from harness import Router, kv, slot_of
from harness.data import assert_same, get, json_lines, load, make_records, read_all, total
from harness.relay import Relay


def test_an_import_survives_two_killed_servers_and_then_two_more(cluster, tmp_path):
    records = {key: base64.b64encode(value) for key, value in make_records(64_000, 600).items()}
    file = tmp_path / "records.jsonl"
    file.write_text("".join(json.dumps({"key": key.decode(), "value": value.decode()}) + "\n"
                            for key, value in records.items()))

    def assert_exported():
        lines = json_lines(cluster.kvctl("export").stdout)
        assert len(lines) == len(records)
        assert_same({line["key"].encode(): line["value"].encode() for line in lines}, records)

    cluster.kvctl("import", file)
    status = json.loads(cluster.kvctl("status", "--wait=settled", "--json").stdout)
    hot, cold, parity = (sum(server[f"{kind}_bytes"] for server in status["servers"])
                         for kind in ("hot", "cold", "parity"))
    assert (status["state"], status["tolerates"], status["keys"]) == ("healthy", 2, len(records))
    assert cold > 2 * hot
    assert 2 / 3 <= parity / cold < 0.8

    servers = random.sample(cluster.servers, 4)
    for victims in (servers[:2], servers[2:]):
        print("killing", [victim.name for victim in victims])
        for victim in victims:
            victim.kill()
        assert_exported()
        cluster.wait_for(state="degraded", tolerates=0, alive=3)
        for victim in victims:
            victim.start()
        cluster.wait_for(state="healthy", tolerates=2, keys=len(records))
    assert_exported()


@pytest.mark.parametrize("k, m", [(1, 2), (2, 1), (4, 3)])
def test_other_shapes_survive_m_failures(under_writes, k, m):
    cluster, writers = under_writes(servers=k + m, data_shards=k, parity_shards=m)
    for server in cluster.servers[:m]:
        server.kill()
    cluster.wait_for(state="degraded", tolerates=0)
    writers.await_progress()
    for server in cluster.servers[:m]:
        server.start()
    cluster.wait_for(state="healthy", tolerates=m)
    writers.verify()


@pytest.mark.parametrize("garbled_members", [1, 2])
def test_a_fetched_block_that_fails_its_checksum_is_never_served(new_cluster, garbled_members):
    """Two parities make up for the dead member and for one more."""
    cluster = new_cluster(partitions=3, compression="off")
    with contextlib.ExitStack() as stack:
        relays = [stack.enter_context(contextlib.closing(Relay(server, None)))
                  for server in cluster.servers]
        router = Router(cluster.up())
        keys = [b"key:%d" % number for number in range(3000)]
        records = {key: b"<on %s>" % router.primary(key).encode() * 100 for key in keys}
        load(cluster, records)
        # The last member's coefficient in one parity is 1, so its text may show in that parity too.
        *others, dead = dict.fromkeys(router.primary(key) for key in sorted(keys, key=slot_of))
        lost = [key for key in keys if router.primary(key) == dead]
        for relay in relays:
            relay.garbled = [b"<on %s>" % name.encode() for name in others[:garbled_members]]
        cluster[dead].kill()

        if garbled_members == 2:
            cluster.wait_for(lambda status: any("checksums" in line for line in status.problems),
                             state="unavailable")
            router.try_refresh()
            batch = kv.BatchRequest(operations=[get(key) for key in lost])
            results = router.stub(lost[0]).Batch(batch, timeout=2).results
            assert any(result.HasField("error") for result in results)
            assert all(result.HasField("error") or result.get.value == records[key]
                       for key, result in zip(lost, results, strict=True))
            for relay in relays:
                relay.garbled = []
        cluster.wait_for(state="degraded", alive=4)
        assert_same(read_all(cluster), records)


def test_one_server_alone_serves(new_cluster):
    cluster = new_cluster(servers=1, data_shards=1, parity_shards=0).up()
    records = make_records()
    status = load(cluster, records)
    assert (status.tolerates, total(status, "parity_bytes")) == (0, 0)
    assert_same(read_all(cluster), records)


def test_spare_servers_restore_the_protection(under_writes):
    cluster, writers = under_writes(servers=7)
    for victims, alive in ((cluster.servers[:2], 5), (cluster.servers[2:4], 3)):
        for victim in victims:
            victim.kill()
        cluster.wait_for(state="healthy" if alive == 5 else "degraded", alive=alive)
        writers.await_progress()
    writers.verify()


@pytest.mark.alone
def test_the_largest_value_survives_two_killed_servers(cluster):
    router = Router(cluster)
    records = {b"large": random.Random(2).randbytes(64 << 20)}
    router.stub(b"large").Put(kv.PutRequest(key=b"large", value=records[b"large"]))
    cluster.wait_for(settled=True, keys=1)
    for name in (router.primary(b"large"), router.backups(b"large")[0]):
        cluster[name].kill()
    cluster.wait_for(state="degraded", alive=3)
    assert_same(read_all(cluster), records)
