"""The programs in client/examples."""
import json
import os
import subprocess
import sys

import pytest

from harness import ROOT, Router, spawn
from harness.stubs import generate

EXAMPLES = ROOT / "client" / "examples"
INTERPRETERS = {"python": sys.executable, "node": "node"}
SOURCES = {"python": "client.py", "node": "client.js"}

# Each connects, and then writes each key that comes on standard input and prints what it reads.
ECHO_PROGRAMS = {
    "python": ["-uc", """if True:
        import client, sys
        kv = client.Client(sys.argv[1], router=True)
        for key in map(bytes.strip, sys.stdin.buffer):
            kv.get(key)
            kv.put(key, b"%d" % client.slot_of(key))
            print(kv.get(key).decode())
        """],
    "node": ["-e", """(async () => {
        const {Client, slotOf} = require('./client');
        const kv = await Client.connect(process.argv[1], {router: true});
        for await (const key of require('node:readline').createInterface(process.stdin)) {
          await kv.get(key);
          await kv.put(key, String(slotOf(Buffer.from(key))));
          console.log(String(await kv.get(key)));
        }})()"""],
}


@pytest.fixture(params=INTERPRETERS)
def language(request):
    return request.param


@pytest.fixture
def start(language, tmp_path):
    generate(tmp_path)
    return lambda *arguments: spawn(
        [INTERPRETERS[language], *arguments], cwd=EXAMPLES / language, stdin=subprocess.PIPE,
        stdout=subprocess.PIPE, env={**os.environ, "PYTHONPATH": tmp_path}, text=True, bufsize=1)


@pytest.mark.parametrize("mode", ["router", "proxy"])
def test_the_example_runs(shared_cluster, language, start, mode):
    example = start(SOURCES[language], shared_cluster.master.address, mode)
    assert example.communicate()[0].splitlines() == [
        f"{language}:ada = hello, ada", f"{language}:edsger = hello, edsger",
        f"{language}:grace = hello, grace", f"{language}:{{ada}}:visits = 2"]
    assert example.returncode == 0
    assert shared_cluster.kvctl("scan").stdout == b""


def test_router_mode_needs_no_master_and_mends_its_map(new_cluster, language, start):
    cluster = new_cluster(servers=6).up()
    router = Router(cluster)
    moving, dying = (router.key_on(name).decode() for name in ("s1", "s2"))
    with start(*ECHO_PROGRAMS[language], cluster.master.address) as echo:
        def slot_of(key):
            print(key, file=echo.stdin)
            return int(echo.stdout.readline())

        assert slot_of("foo") == 12182
        cluster.kvctl("drain", "s1")
        cluster.wait_for(lambda status: status.servers[0].primaries == 0, state="healthy")
        cluster.master.pause()
        assert slot_of("{123456789}.x") == 12739
        assert slot_of(moving) == slot_of(f"a{{{moving}}}{{b}}")
        cluster.master.resume()
        cluster["s2"].kill()
        assert slot_of(dying) == slot_of(f"{{{dying}}}")
    assert echo.returncode == 0


def test_packages_become_records():
    index = "Package: a\nVersion: 1\n\nPackage: b\nDescription: é\n .\n\nPackage: a\nVersion: 2\n\n"
    output = subprocess.check_output([EXAMPLES / "packages_to_jsonl.py"], input=index.encode())
    assert [json.loads(line) for line in output.splitlines()] == [
        {"key": "a", "value": "Package: a\nVersion: 1\n\nPackage: a\nVersion: 2\n"},
        {"key": "b", "value": "Package: b\nDescription: é\n .\n"}]
