"""The console, in a browser."""
import contextlib
import random
import re

import pytest
import redis

from harness import admin, wait_until
from harness.browser import Browser
from harness.data import FEW_PARTITIONS, get, load, make_records, run_all, total
from harness.masters import EtcdCluster
from harness.relay import Relay
from security.secure_cluster import SecureCluster, replace

ONE_SERVER = {"servers": 1, "data_shards": 1, "parity_shards": 0, "partitions": 1}

# Turns the master's first server into 200, on 50 machines in 4 zones. One machine is dead.
AS_200_SERVERS = """
const realFetch = fetch;
window.fetch = async (path, options) => {
  const response = await realFetch(path, options);
  if (!path.includes('overview')) return response;
  const overview = await response.json();
  const [real] = overview.status.servers;
  overview.status.servers = Array.from({length: 200}, (_, i) => ({
    ...real, name: `thermos-cacheserver-${i}`, machine: `host-${i >> 2}`,
    zone: `zone-${(i >> 2) % 4}`, alive: i >> 2 !== 9, cold: real.cold * (1 + i % 7 / 10)}));
  return Response.json(overview);
};
"""


@pytest.fixture(scope="module")
def browser():
    with Browser() as made:
        yield made


@pytest.fixture
def page(browser):
    browser.emulate()
    yield browser
    browser.driver.get("about:blank")
    assert browser.errors() == []


def visit(page, master):
    page.driver.get(f"http://{master.http_address}/")


def mib(amount):
    return f"{amount / 2**20:.1f} MiB"


def fits_the_window(page):
    return page.run("return document.documentElement.scrollWidth <= innerWidth")


def test_from_forming_through_a_kill_and_a_recovery_to_a_lost_master(new_cluster, page):
    cluster = new_cluster(partitions=FEW_PARTITIONS)
    *first, last = cluster.processes()
    for process in first:
        process.start()
    visit(page, cluster.master)
    page.await_text("#safety", "4 have joined: start 1 more")
    assert page.text(".verdict") == "The cluster is forming"

    last.start()
    cluster.wait_for(state="healthy")
    records = make_records()
    status = load(cluster, records)
    now = sum(total(status, f"{kind}_bytes") for kind in ("hot", "cold", "replica", "parity"))
    assert total(status, "raw_bytes") > sum(map(len, records.values()))
    page.await_text("#memory", f"Now\n{mib(now)}")
    page.await_text("#memory", f"As three copies\n{mib(3 * total(status, 'raw_bytes'))}")
    assert page.text(".verdict") == "Healthy: the data is safe"
    assert page.texts(".fact b")[:2] == ["2", "2"]
    assert mib(status.servers[0].cold_bytes) == page.texts(".server td.number")[1]

    def has_charts():
        return page.run("return ['#throughput', '#latency'].every(chart => "
                        "document.querySelector(chart + ' path.second')?.getAttribute('d'))")

    wait_until(lambda: run_all(cluster.master.kv(), [get(b"record:1")]) and has_charts(), "charts")
    page.await_text("#latency", "slowest –")
    page.driver.refresh()
    page.await_text("#latency", "slowest –")
    assert has_charts(), "a page that has just opened lacks the load that is over"

    last.kill()
    page.await_text(".verdict", "Degraded")
    page.await_text("#activity", f"s5 at {last.address} is dead")
    assert (page.texts(".fact b")[0], page.texts(".badge")) == ("1", ["dead"])
    assert "% of three copies" not in page.text("#memory")
    with contextlib.closing(Relay(last, 300_000)) as relay:
        last.start()
        page.await_text(".work", "backups on s5")
        assert page.texts(".badge") == ["filling"]
        relay.release()
        page.await_text("#activity", "every group has all its backups again")
        page.await_text(".verdict", "the data is safe")

        cluster.master.kill()
        page.await_text("#notice", "The page has lost the master")
        assert page.text(".verdict") == "Unknown"
        cluster.master.start()
        page.await_text(".verdict", "the data is safe")
        assert page.text("#notice") == ""


def test_a_move_shows_while_it_lasts(new_cluster, page):
    cluster = new_cluster(**ONE_SERVER).up()
    load(cluster, make_records(2000))
    visit(page, cluster.master)
    with contextlib.closing(Relay(cluster.add_server(), 300_000)) as relay:
        cluster["s2"].start()
        cluster.wait_for(alive=2)
        cluster.admin.Drain(admin.DrainRequest(server="s1"), timeout=30)
        page.await_text(".work", "Moving 1 role to s2")
        assert page.texts(".badge") == ["draining", "receiving"]
        relay.release()
        page.await_text(".badge", "drained")
        assert page.texts(".work") == []


def test_a_master_that_stands_by_says_so(new_cluster, page):
    cluster = new_cluster(EtcdCluster, masters=2, **ONE_SERVER).up()
    leader, standby = cluster.masters
    visit(page, standby)
    page.await_text("#notice", "This master stands by")
    assert leader.address in page.text("#notice")
    assert page.text(".verdict") == "Healthy, but unprotected"
    cluster.etcd[0].kill()
    leader.kill()
    page.await_text("#notice", "reaches no leader")
    assert page.text(".verdict") == "Unknown"


def test_tokens_over_tls(new_cluster, page):
    cluster = new_cluster(SecureCluster, slowlog_threshold="0s").up()
    cluster.redis_as("write").set("secret-key", "value")

    def sign_in(token):
        page.await_text("#sign-in", "needs a token")
        page.find("#token").send_keys(token + "\n")

    visit(page, cluster.master)
    sign_in("not-one-of-the-tokens")
    wait_until(lambda: page.text("#refusal"), "the refusal")
    assert page.texts("main, #in-clear") == []

    sign_in(cluster.tokens["write"])
    page.await_text(".verdict", "the data is safe")
    page.await_text("#slow-commands", "needs the role admin")
    page.find("#sign-out").click()

    sign_in(cluster.tokens["admin"])
    page.await_text("#slow-commands", "secret-key")
    page.driver.refresh()
    page.await_text("#slow-commands", "secret-key")
    assert page.driver.current_url == f"https://{cluster.master.http_address}/"
    fetched = page.run("return performance.getEntriesByType('resource').map(it => it.name)")
    assert fetched and all(re.fullmatch(rf"{page.driver.current_url}console/[a-z]+\.[a-z]+", url)
                           for url in fetched)

    replace(cluster.tokens_file, f"peer {cluster.tokens['peer']}\n")
    page.await_text("#sign-in", "needs a token")
    assert "secret-key" not in page.driver.page_source
    assert page.run("return sessionStorage.length") == 0


def test_keys_stay_text(new_cluster, page):
    shown_as = {
        b"<img/src=x/onerror=alert(1)>&amp;": "<img/src=x/onerror=alert(1)>&amp;",
        b"\x00\x1b[2J\r\n\\": r"\x00\x1b[2J\x0d\x0a\\",
        b"\xff\xc0\xaf\xed\xa0\x80\xe2\x82": r"\xff\xc0\xaf\xed\xa0\x80\xe2\x82",
        "a\u202eb\u200b\u0301".encode(): r"a\xe2\x80\xaeb\xe2\x80\x8b\xcc\x81",
        "café:ключ:键".encode(): "café:ключ:键",
        b"k" * 65535: "k" * 256 + "…",
    }
    cluster = new_cluster(slowlog_threshold="0s", **ONE_SERVER,
                          server_flags={"name": "constructor", "zone": "z" * 64}).up()
    visit(page, cluster.master)
    stub = cluster.master.kv()

    def all_are_hot():
        run_all(stub, [get(key) for key in random.choices(list(shown_as), k=300)])
        return set(page.texts("#hot-keys code")) == set(shown_as.values())

    wait_until(all_are_hot, lambda: f"the keys; the page has {page.texts('#hot-keys code')}")
    with redis.Redis(port=cluster.master.resp_port) as client:
        for key in shown_as:
            client.strlen(key)
    *whole, _ = shown_as.values()
    for text in [*whole, f'"{"k" * 128}... (65407 more bytes)"']:
        page.await_text("#slow-commands", f"STRLEN {text}")
    assert page.texts("main img, main code *, .badge") == []
    for width in (1400, 360):
        page.emulate(width=width)
        assert fits_the_window(page)


def test_200_servers(new_cluster, page):
    visit(page, new_cluster(**ONE_SERVER).up().master)
    page.run(AS_200_SERVERS)
    page.await_text("#server-count", "196 of 200 alive, 4 dead")
    assert [len(page.texts(each)) for each in (".zone", ".tile", ".server")] == [4, 50, 200]
    assert page.text(".tile.hurt").split()[:3] == ["host-9", "thermos-cacheserver-36", "dead"]
    assert page.find("#servers").size["height"] < 1500
    assert page.run("return [...document.querySelectorAll('.tile .name')]"
                    ".every(it => it.scrollWidth <= it.clientWidth)")

    light = page.find("body").value_of_css_property("background-color")
    page.emulate(width=360, scheme="dark")
    assert page.find("body").value_of_css_property("background-color") != light
    assert fits_the_window(page)
    page.find("#layout").click()
    assert len(page.texts("tr.server")) == 200 and fits_the_window(page)
    page.find("#filter").send_keys("host-49")
    assert page.texts("tr.server b") == [f"thermos-cacheserver-{n}" for n in range(196, 200)]
