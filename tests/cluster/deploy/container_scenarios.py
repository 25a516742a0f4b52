"""The real programs, with the arguments, environment and files that each deployment gives them.

test_containers.py runs these.
"""
import json
import os
import re
import signal
import subprocess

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
    return {record["key"]: record["value"] for record in records}


def test_the_base_keeps_its_data_through_a_rolling_update(site, secrets):
    kubelet = Kubelet(site, render("base"), secrets).up()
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
    kubelet = Kubelet(site, render("base"), secrets).up()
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


def test_the_etcd_overlay_outlives_its_leader_and_a_member(site, secrets):
    kubelet = Kubelet(site, render("overlays/etcd"), secrets).up()
    masters = [kubelet.pods[f"thermos-master-{ordinal}"] for ordinal in range(3)]
    load(masters[0])
    leader = next(pod for pod in masters if f"{pod.host}:7400" == status(pod)["leader"])
    leader.kill()
    kubelet.pods["thermos-etcd-0"].kill()

    for pod in kubelet.create(leader.name, "thermos-etcd-0"):
        pod.await_probes()
    status(kubelet.pods[leader.name], "--wait=healthy")
    kubelet.replace(CACHESERVERS[0])
    assert contents(kubelet.pods[leader.name]) == RECORDS


def outlive_a_power_cut(kubelet):
    kubelet.up()
    load(kubelet.pods["thermos-master-0"])
    for pod in kubelet.pods.values():
        pod.pause()
    for pod in kubelet.pods.values():
        pod.kill()

    master = kubelet.up().pods["thermos-master-0"]
    status(master, "--wait=healthy")
    assert contents(master) == RECORDS


def test_the_disk_overlay_outlives_a_power_cut(site, secrets):
    outlive_a_power_cut(Kubelet(site, render("overlays/disk"), secrets))


def test_the_disk_overlay_with_etcd_outlives_a_power_cut(site, secrets):
    outlive_a_power_cut(Kubelet(site, render("overlays/etcd-disk"), secrets))


def test_the_compose_file_makes_a_cluster_and_another_after_down(site):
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
    for each in site.containers:
        each.kill()
    assert contents(up()) == {}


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
    assert contents(master) == RECORDS
