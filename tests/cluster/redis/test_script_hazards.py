"""Scripts and messages that could mislead a master, pass a pipeline's order, or hold up a loop."""
import pytest

from resp_tools import Wire

ONE_SERVER = {"servers": 1, "data_shards": 1, "parity_shards": 0, "partitions": 8}


@pytest.fixture
def cluster(new_cluster):
    return new_cluster(**ONE_SERVER).up()


@pytest.mark.parametrize("code", ["TRYAGAIN", "MOVED", "CLUSTERDOWN", "NOSCRIPT", "UNCERTAIN"])
def test_an_error_of_a_script_never_has_it_sent_again(cluster, code):
    script = "redis.call('incr', KEYS[1]) return redis.error_reply(ARGV[1])"
    with Wire(cluster.master.resp_port) as wire:
        assert wire.pipeline([["EVAL", script, 1, "count", f"{code} 1 later"]]) == [
            (b"-", f"ERR {code} 1 later".encode())]
        assert wire("GET", "count") == b"1"


def test_an_error_of_a_script_does_not_unload_it(cluster):
    with Wire(cluster.master.resp_port) as wire:
        sha = wire("SCRIPT", "LOAD", "return redis.error_reply(ARGV[1])")
        for _ in range(2):
            assert wire("EVALSHA", sha, 0, "ERR Error compiling it") == b"ERR Error compiling it"


def test_a_script_never_undoes_a_later_write_of_its_pipeline(new_cluster):
    cluster = new_cluster(**ONE_SERVER, server_flags={"threads": 2}).up()
    script = "return redis.call('set', ARGV[1], 'first')"
    replies = set()
    with Wire(cluster.servers[0].resp_port) as wire:
        for key in range(40):
            (_, reply), _ = wire.pipeline([["EVAL", script, 0, key], ["SET", key, "second"]])
            assert reply == b"OK" or b"a later request of its pipeline" in reply
            assert wire("GET", key) == b"second"
            replies.add(reply)
    assert b"OK" in replies


def test_a_channel_that_takes_too_long_to_match_is_refused(cluster):
    port = cluster.master.resp_port
    with Wire(port) as subscriber, Wire(port) as publisher:
        subscriber("PSUBSCRIBE", "*" + "a" * 1000 + "b")
        assert b"takes too long to match" in publisher("PUBLISH", "a" * 60_000, "lost")
        assert publisher("PUBLISH", "a" * 2000 + "b", "heard") == 1
