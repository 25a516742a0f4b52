"""Scripts get the same replies from Thermos as from a real Redis."""
import pytest

from families.chooser import Chooser
from harness import Router
from resp_tools import plain
from script_cases import CASES
from script_maker import ScriptMaker, sha_of
from sides import SEED

ONE = "return 1"
WRITE = "return redis.call('set', KEYS[1], 'v')"
SHEBANGS = ["#!lua", "#!lua\n", "#!lua \n", "#!\n", "#!python\n", "#!LUA\n", "#!lua name=x\n",
            "#!lua flags=\n", "#!lua flags=nope\n", "#!lua flags=no-writes\n", " #!lua\n",
            "#!lua flags=no-cluster\n", "#!lua flags=no-writes,allow-stale flags=allow-oom\n"]


def differences(pair, stories):
    """Each story is a list of requests. It goes on after a difference, to find them all."""
    found = []
    for requests in stories:
        try:
            pair.check(requests)
        except AssertionError as difference:
            found.append(f"{requests[-1]!r:.300}\n{difference}")
    return "\n\n".join(found)


@pytest.mark.parametrize("protocol", [2, 3])
def test_lua_and_its_libraries(sides, protocol):
    with sides.pair(protocol) as pair:
        for script, names, args in CASES:
            keys = [b"{%s}%s" % (sides.tags[0], name.encode()) for name in names]
            requests = [*(["DEL", key] for key in keys), ["EVAL", script, len(keys), *keys, *args]]
            assert pair.ours.pipeline(requests) == pair.theirs.pipeline(requests), script


@pytest.mark.parametrize("protocol", [2, 3])
def test_the_script_commands(sides, protocol):
    key, sha = sides.tags[0], sha_of(ONE)
    stories = [
        [["SCRIPT", "FLUSH"], ["EVALSHA", sha, 0], ["SCRIPT", "EXISTS", sha], ["EVAL", ONE, 0],
         ["SCRIPT", "EXISTS", sha, sha.upper(), ""], ["EVALSHA", sha.upper(), 0],
         ["EVALSHA_RO", sha, 1, key], ["SCRIPT", "FLUSH"], ["EVALSHA", sha, 1, key]],
        [["SCRIPT", "LOAD", "return +"]], [["EVAL", "return -", 0]],
        [["SCRIPT", "EXISTS", sha_of("return +"), sha_of("return -")]],
        [["EVALSHA", sha_of("return +"), 0]], [["EVALSHA", "short", "x"]], [["SCRIPT", "NO"]],
        [["SCRIPT", "KILL"]], [["SCRIPT", "LOAD", ""], ["EVALSHA", sha_of(""), 0]],
        [["MULTI"], ["SCRIPT", "LOAD", WRITE], ["EVALSHA", sha_of(WRITE), 1, key],
         ["EVALSHA", "0" * 40, 1, key], ["EVAL", WRITE[7:] + " error('late')", 1, key],
         ["EVAL", "return +", 0], ["GET", key], ["EXEC"]],
        [["DEL", key], ["EVAL", WRITE[7:] + " error('late')", 1, key], ["GET", key]],
        [["WATCH", key], ["EVAL", WRITE, 1, key], ["MULTI"], ["GET", key], ["EXEC"]],
        [["EVAL", ONE, 2, key, sides.tags[sides.spread]]],
        *([[name, ONE if name == "EVAL" else sha, count, key]] for name in ("EVAL", "EVALSHA")
          for count in (-1, 2, "x", "", 2**63 - 1)),
        *([["EVAL", "return redis.pcall(unpack(ARGV))", 0, *request.split()]] for request in [
            "NOSUCH", "GET", "MULTI", "EXEC", "WATCH a", "SUBSCRIBE a", "EVAL 1 0", "SCRIPT FLUSH",
            "WAIT 0 0", "PING", "PING a b", "ECHO a", "SELECT x", "OBJECT NO", "QUIT", "RESET",
            "CONFIG GET save", "PUBLISH a b", "PUBSUB NUMPAT", "PUBSUB NUMSUB a"]),
        [["EVAL_RO", "return redis.pcall('publish', 'a', 'b')", 0]],
        [["EVAL", "return #redis.call('time')", 0]],
        *([request] for shebang in SHEBANGS for body in (WRITE, "error('line')") for request in (
            ["EVAL", shebang + body, 1, key], ["EVAL_RO", shebang + body, 1, key],
            ["SCRIPT", "LOAD", shebang + body]))]
    with sides.pair(protocol) as pair:
        assert not (found := differences(pair, stories)), found


@pytest.mark.parametrize("protocol", [2, 3])
def test_undeclared_keys_in_other_slots_and_databases(lone_sides, protocol):
    router = Router(lone_sides.cluster)
    tags = [router.key_on(name) for name in ("s1", "s2", "s3")]
    maker = ScriptMaker(Chooser(f"{SEED} {protocol}", tags, 40, True, True), only_scripts=True)
    elsewhere = ("redis.call('select', 1) redis.call('set', ARGV[1], 'one') "
                 "redis.call('select', 15) return redis.call('append', ARGV[2], 'fifteen')")
    with lone_sides.pair(protocol) as pair:
        requests = [each for request in maker.fill() for each in maker.wrap(request)]
        requests += [each for _ in range(1200) for each in maker.command()]
        requests += [["SELECT", 0], ["EVAL", elsewhere, 0, *tags[1:]], ["EXISTS", tags[0]]]
        assert not (found := differences(pair, ([each] for each in requests))), found
    with lone_sides.pair_at_master() as pair:
        assert pair.check_contents() > 2


def test_command_info_describes_scripts_and_messages_as_redis_does(sides):
    names = ["eval", "evalsha", "eval_ro", "evalsha_ro", "publish", "spublish", "subscribe",
             "unsubscribe", "psubscribe", "punsubscribe", "ssubscribe", "sunsubscribe",
             "script|load", "script|exists", "script|flush", "script|kill", "pubsub|channels",
             "pubsub|numsub", "pubsub|numpat", "pubsub|shardchannels", "pubsub|shardnumsub"]
    shared = {b"write", b"readonly", b"denyoom", b"blocking", b"fast", b"movablekeys", b"pubsub"}
    with sides.pair() as pair:
        ours, theirs = ([(name, arity, shared.intersection(flags), rest[:3])
                         for name, arity, flags, *rest in wire.ask("COMMAND", "INFO", *names)]
                        for wire in (pair.ours, pair.theirs))
        assert not [both for both in zip(ours, theirs) if both[0] != both[1]]
        questions = [["COMMAND", "GETKEYS", *request.split()] for request in [
            "EVAL s 0", "EVAL s 2 a b c", "EVALSHA_RO s 1 a", "EVAL s 2 a", "EVAL s x", "EVAL s",
            "PUBLISH a b", "SPUBLISH a b", "SSUBSCRIBE a b", "SUBSCRIBE a", "SCRIPT LOAD s"]]
        replies = (map(plain, wire.pipeline(questions)) for wire in (pair.ours, pair.theirs))
        assert not [case for case in zip(questions, *replies) if case[1] != case[2]]
