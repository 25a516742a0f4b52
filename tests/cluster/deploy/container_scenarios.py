"""The real programs, with the arguments, environment and files that each deployment gives them.

test_containers.py runs these.
"""
import json
import os
import pathlib
import re
import signal
import subprocess
import time

import pytest

from containers import Container, Site
from descriptions import DEPLOY, assignments, compose_services, render, unit
from harness import wait_until
from kubelet import Kubelet

RECORDS = {f"key:{number}": f"{number}." * 200 for number in range(3000)}
CACHESERVERS = [f"thermos-cacheserver-{ordinal}" for ordinal in range(5)]


@pytest.fixture
def site(tmp_path):
    os.umask(0o022)
    with Site(tmp_path) as made:
        yield made


@pytest.fixture
def secrets(tmp_path):
    subprocess.run([DEPLOY / "make-secrets", tmp_path / "secrets"], check=True)
    return tmp_path / "secrets"


def status(container, *options):
    return json.loads(container.execute("kvctl", "status", "--json", *options))


def load(container):
    status(container, "--wait=healthy")
    lines = (json.dumps({"key": key, "value": value}) + "\n" for key, value in RECORDS.items())
    container.execute("kvctl", "import", "-", stdin="".join(lines).encode())


def contents(container):
    records = map(json.loads, container.execute("kvctl", "export").splitlines())
    return {record["key"]: record["value"] for record in records
            if record["key"].startswith("key:")}


class Application:
    """Runs clients.py in a pod of its own."""

    def __init__(self, site, secrets):
        pod = Container(site, "application")
        pod.mount(pathlib.Path(__file__).with_name("clients.py"), "/clients.py")
        for folder in ("tokens", "tls"):
            pod.mount(site.secret(secrets / folder), f"/{folder}")
        pod.environment = {"THERMOS_TLS_CA_FILE": "/tls/ca.crt",
                           "THERMOS_TOKEN_FILE": "/tokens/write.token"}
        self._clients = pod.open("python3", "/clients.py")
        self.await_progress()

    def _seen(self):
        print(file=self._clients.stdin, flush=True)
        return json.loads(self._clients.stdout.readline())

    def errors(self):
        return {kind: seen["errors"] for kind, seen in self._seen().items() if seen["errors"]}

    def await_progress(self):
        """Returns when each client has got through all its keys, with no error in between."""
        steps = {"proxy": 1, "router": 1}
        marks = self._seen()

        def reached():
            now = self._seen()
            marks.update({kind: seen for kind, seen in now.items()
                          if seen["errors"] != marks[kind]["errors"]})
            return all(seen["done"] >= marks[kind]["done"] + steps.get(kind, 100)
                       for kind, seen in now.items())

        wait_until(reached, lambda: f"the clients, which have seen {self._seen()}", timeout=90)


@pytest.mark.timeout(540)
@pytest.mark.alone
def test_no_request_fails_while_all_sets_of_the_base_roll_at_once(site, secrets):
    kubelet = Kubelet(site, render("base"), secrets).up()
    load(kubelet.pods["thermos-master-0"])
    application = Application(site, secrets)
    kubelet.roll()
    application.await_progress()
    assert application.errors() == {}
    master = kubelet.pods["thermos-master-0"]
    assert status(master)["tolerates"] == 2
    assert contents(master) == RECORDS


@pytest.mark.alone
def test_the_base_outlives_the_node_of_its_leader(site, secrets):
    kubelet = Kubelet(site, render("base"), secrets).up()
    load(kubelet.pods["thermos-master-0"])
    application = Application(site, secrets)
    before = status(kubelet.pods["thermos-master-0"])
    assert {each["name"]: each["resp_address"] for each in before["servers"]} == {
        name: f"{name}.thermos-cacheserver.thermos.svc:7411" for name in CACHESERVERS}
    masters = [kubelet.pods[f"thermos-master-{ordinal}"] for ordinal in range(3)]
    leader = next(pod for pod in masters if f"{pod.host}:7400" == before["leader"])

    assert len(kubelet.lose_node(leader.node)) == 3  # With a cacheserver and a member of etcd.
    application.await_progress()
    survivor = next(pod for pod in masters if pod is not leader)
    wait_until(lambda: status(survivor)["tolerates"] == 1, "the protection that is left")
    assert contents(survivor) == RECORDS


def test_the_small_form_fits_one_node_and_keeps_its_data_through_an_update(site, secrets):
    kubelet = Kubelet(site, render("overlays/small"), secrets, nodes=1).up()
    load(kubelet.pods["thermos-master-0"])
    # Each new pod waits this long for its name.
    kubelet.pods["thermos-master-0"].execute("kvctl", "config", "set", "failure_timeout=2s")

    kubelet.replace("thermos-master-0")
    master = kubelet.pods["thermos-master-0"]
    status(master, "--wait=healthy")
    for name in reversed(CACHESERVERS):
        kubelet.replace(name)
        assert status(master)["tolerates"] == 2
    assert contents(master) == RECORDS

    def redis(*words):
        return master.execute("redis-cli", "-h", "thermos", "-p", "7401", "--tls", "--cacert",
                              "/etc/thermos/tls/ca.crt", *words).decode().strip()

    assert redis("get", "key:1").startswith("NOAUTH")
    token = (secrets / "tokens/read.token").read_text().strip()
    assert redis("--pass", token, "get", "key:1") == RECORDS["key:1"]


def test_a_new_pod_is_not_ready_while_the_protection_is_short(site, secrets):
    kubelet = Kubelet(site, render("overlays/one-master"), secrets).up()
    master = kubelet.pods["thermos-master-0"]
    load(master)
    first, second = CACHESERVERS[:2]
    for name in (first, second):
        assert kubelet.pods[name].kill(signal.SIGTERM) == 0

    [pod] = kubelet.create(first)
    wait_until(lambda: status(master)["tolerates"] == 1, "the first to be filled")
    assert pod.passes("livenessProbe")
    assert not pod.passes("readinessProbe")

    kubelet.create(second)
    pod.await_probes()
    assert status(master)["tolerates"] == 2


@pytest.mark.alone
def test_the_etcd_overlay_outlives_its_leader_and_a_member(site, secrets):
    kubelet = Kubelet(site, render("overlays/etcd"), secrets).up()
    masters = [kubelet.pods[f"thermos-master-{ordinal}"] for ordinal in range(3)]
    load(masters[0])
    leader = next(pod for pod in masters if f"{pod.host}:7400" == status(pod)["leader"])
    leader.kill()
    kubelet.pods["thermos-etcd-0"].kill()

    for pod in kubelet.create(leader.name, "thermos-etcd-0"):
        kubelet.await_ready(pod)
    status(kubelet.pods[leader.name], "--wait=healthy")
    kubelet.replace(CACHESERVERS[0])
    assert contents(kubelet.pods[leader.name]) == RECORDS


def await_the_disk_log():
    time.sleep(1)  # The most that --wal=async may lose.


def outlive_a_power_cut(kubelet):
    kubelet.up()
    load(kubelet.pods["thermos-master-0"])
    await_the_disk_log()
    for pod in kubelet.pods.values():
        pod.pause()
    for pod in kubelet.pods.values():
        pod.kill()

    master = kubelet.up().pods["thermos-master-0"]
    status(master, "--wait=healthy")
    assert contents(master) == RECORDS


def test_the_disk_overlay_outlives_a_power_cut(site, secrets):
    outlive_a_power_cut(Kubelet(site, render("overlays/disk"), secrets))


@pytest.mark.alone
def test_the_base_outlives_a_power_cut(site, secrets):
    outlive_a_power_cut(Kubelet(site, render("base"), secrets))


@pytest.mark.alone
def test_a_lone_master_becomes_three_as_the_manual_says(site, secrets):
    kubelet = Kubelet(site, render("overlays/one-master"), secrets).up()
    load(kubelet.pods["thermos-master-0"])
    kubelet.apply(render("overlays/etcd"))
    for pod in kubelet.create(*(f"thermos-etcd-{ordinal}" for ordinal in range(3))):
        kubelet.await_ready(pod)
    kubelet.replace("thermos-master-0")
    for pod in kubelet.create("thermos-master-1", "thermos-master-2"):
        kubelet.await_ready(pod)
    master = kubelet.pods["thermos-master-2"]
    assert len(status(master, "--wait=healthy")["masters"]) == 3
    assert contents(master) == RECORDS


def test_the_compose_file_makes_a_cluster_that_outlives_its_containers(site):
    services = compose_services()

    def up():
        containers = {name: Container(site, name) for name in services}
        site.publish({each.host: [name] for name, each in containers.items()})
        for name, each in containers.items():
            each.command = services[name]["command"]
            each.environment = services[name].get("environment", {})
            for volume in services[name].get("volumes", []):
                source, target = (volume.split(":")[:2] if isinstance(volume, str)
                                  else (volume["source"], volume["target"]))
                each.mount(site.volume(source), target, writable=True)
            for target in services[name].get("tmpfs", []):
                each.mount(site.volume(each.host), target, writable=True)
            each.start()
        containers["master"].execute(*services["master"]["healthcheck"]["test"][1:])
        return containers["master"]

    master = up()
    load(master)
    assert contents(master) == RECORDS
    await_the_disk_log()
    for each in site.containers:
        each.kill()
    assert contents(up()) == RECORDS


def test_the_units_make_a_cluster_with_their_example_settings(site, secrets):
    def machine(program, name):
        service, made = unit(program), Container(site, name)
        example = (DEPLOY / "systemd" / os.path.basename(service["EnvironmentFile"])).read_text()
        example = re.sub("^#THERMOS", "THERMOS", example.replace("s1", name), flags=re.MULTILINE)
        made.command = service["ExecStart"].split()
        made.environment = assignments(f"{service['Environment']}\n{example}")
        made.mount(site.volume(name), f"/var/lib/{service['StateDirectory']}", writable=True)
        made.mount(site.volume(f"{name}-private-tmp"), "/var/tmp", writable=True)
        for folder in ("tokens", "tls"):
            made.mount(site.secret(secrets / folder), f"/etc/thermos/{folder}")
        return made

    master = machine("master", "master")
    machines = [master, *(machine("cacheserver", f"s{number}") for number in range(1, 6))]
    site.publish({each.host: [f"{each.name}.example"] for each in machines})
    for each in machines:
        each.start()
    master.environment["THERMOS_TOKEN_FILE"] = "/etc/thermos/tokens/admin.token"
    load(master)
    wait_until(lambda: status(master)["on_disk"], "the disk log")
    assert contents(master) == RECORDS
