"""What can be told of the manifests, the Dockerfile and the units without running them."""
import json
import pathlib
import re
import subprocess

import pytest
import yaml

from descriptions import (DEPLOY, KUSTOMIZATIONS, compose_services, of_kind, port_number, quantity,
                          render, selects)
from harness import BIN, ROOT, kvctl

HERE = pathlib.Path(__file__).parent


@pytest.fixture(params=KUSTOMIZATIONS)
def manifests(request):
    return render(request.param)


def schema_faults(manifests):
    return subprocess.check_output(["node", HERE / "schema.js"], input=json.dumps(manifests),
                                   text=True)


def pod_of(stateful_set):
    spec = stateful_set["spec"]["template"]["spec"]
    return spec, spec["containers"][0]


def test_the_manifests_follow_the_schemas(manifests):
    assert schema_faults(manifests) == ""


@pytest.mark.parametrize("right, wrong, fault", [
    ('"readOnlyRootFilesystem"', '"readOnlyRootFileSystem"',
     "unknown field /spec/template/spec/containers/0/securityContext/readOnlyRootFileSystem"),
    ('"maxUnavailable"', '"maxUnavailible"', "unknown field /spec/maxUnavailible"),
    ('"annotations"', '"annotation"', "unknown field /spec/template/metadata/annotation"),
    ('"replicas": 5', '"replicas": "5"', "replicas must be integer"),
    ('"topologyKey"', '"topology"', "required property"),
    ('"policy/v1"', '"policy/v2"', "unknown kind"),
])
def test_the_schema_check_finds_mistakes(right, wrong, fault):
    assert fault in schema_faults(json.loads(json.dumps(render("base")).replace(right, wrong)))


def test_each_service_leads_to_the_ports_of_one_set(manifests):
    sets, services = of_kind(manifests, "StatefulSet").values(), of_kind(manifests, "Service")
    for service in services.values():
        [chosen] = [each for each in sets if selects(service["spec"]["selector"], each)]
        for port in service["spec"]["ports"]:
            assert port_number(pod_of(chosen)[1], port["targetPort"]) == port["port"]
    for each in sets:
        assert services[each["spec"]["serviceName"]]["spec"]["publishNotReadyAddresses"]


def test_a_cacheservers_peer_port_is_declared(manifests):
    _, container = pod_of(of_kind(manifests, "StatefulSet")["thermos-cacheserver"])
    flags = dict(argument.split("=", 1) for argument in container["args"])
    assert "--peer_listen" not in flags
    peer_port = int(flags["--listen"].rpartition(":")[2]) + 3
    assert port_number(container, "peer") == peer_port
    service = of_kind(manifests, "Service")["thermos-cacheserver"]
    assert peer_port in [port["port"] for port in service["spec"]["ports"]]
    assert re.search(rf"^EXPOSE .*\b{peer_port}\b", (DEPLOY / "Dockerfile").read_text(), re.M)


def test_each_set_is_spread_has_a_budget_and_no_privileges(manifests):
    for name, each in of_kind(manifests, "StatefulSet").items():
        selector = each["spec"]["selector"]
        pod, _ = pod_of(each)
        assert selects(selector["matchLabels"], each)
        assert each["spec"]["podManagementPolicy"] == "Parallel"
        assert of_kind(manifests, "PodDisruptionBudget")[name]["spec"] == {
            "maxUnavailable": 1, "selector": selector}
        assert {rule["topologyKey"]: rule["labelSelector"]
                for rule in pod["topologySpreadConstraints"]} == {
            "topology.kubernetes.io/zone": selector}
        assert pod["securityContext"]["runAsNonRoot"]
        for container in pod["containers"] + pod.get("initContainers", []):
            assert container["securityContext"]["capabilities"] == {"drop": ["ALL"]}


@pytest.mark.parametrize("name", [name for name in KUSTOMIZATIONS if name != "overlays/small"])
def test_no_two_pods_of_a_set_may_share_a_node(name):
    for each in of_kind(render(name), "StatefulSet").values():
        assert pod_of(each)[0]["affinity"] == {"podAntiAffinity": {
            "requiredDuringSchedulingIgnoredDuringExecution": [
                {"topologyKey": "kubernetes.io/hostname",
                 "labelSelector": each["spec"]["selector"]}]}}


@pytest.mark.parametrize("name, masters, claims", [
    ("base", 3, []), ("overlays/etcd", 3, ["1Gi"]), ("overlays/etcd-disk", 3, ["1Gi"]),
    ("overlays/one-master", 1, ["1Gi"]), ("overlays/disk", 1, ["1Gi"])])
def test_the_volumes_that_running_clusters_have_stay(name, masters, claims):
    """Kubernetes refuses to change them. That also keeps the base from adding masters to a lone
    one whose map has not moved."""
    sets = of_kind(render(name), "StatefulSet")
    assert sets["thermos-master"]["spec"]["replicas"] == masters
    assert {set_name: [claim["spec"]["resources"]["requests"]["storage"]
                       for claim in each["spec"].get("volumeClaimTemplates", [])]
            for set_name, each in sets.items()} == {
        "thermos-master": claims, "thermos-cacheserver": ["5Gi"], "thermos-etcd": ["4Gi"]}


def test_a_cacheservers_limits_agree_with_its_flags(manifests):
    pod, container = pod_of(of_kind(manifests, "StatefulSet")["thermos-cacheserver"])
    environment = {variable["name"]: variable for variable in container["env"]}
    assert environment["THERMOS_MACHINE"]["valueFrom"] == {
        "fieldRef": {"fieldPath": "spec.nodeName"}}
    assert environment["THERMOS_MAX_MEMORY"]["valueFrom"] == {
        "resourceFieldRef": {"resource": "requests.memory"}}
    largest_value = 64 * 2**20
    assert (quantity(container["resources"]["limits"]["memory"]) >=
            quantity(container["resources"]["requests"]["memory"]) + 3 * largest_value)
    assert pod["terminationGracePeriodSeconds"] > int(
        environment["THERMOS_SHUTDOWN_TIMEOUT"]["value"].removesuffix("s"))


def test_the_combined_overlay_is_the_sum_of_the_two():
    etcd, disk, both = (of_kind(render(f"overlays/{name}"), "StatefulSet")
                        for name in ("etcd", "disk", "etcd-disk"))
    assert both == {**etcd, "thermos-cacheserver": disk["thermos-cacheserver"]}


def test_every_variable_sets_a_flag():
    """The programs ignore a misspelled one."""
    helps = "".join(subprocess.check_output([BIN / program, *words, "--help"], text=True)
                    for program, *words in (["thermos-master"], ["thermos-cacheserver"],
                                            ["kvctl", "status"]))
    texts = [json.dumps(render("overlays/etcd-disk")), json.dumps(compose_services()),
             *(path.read_text() for path in (DEPLOY / "systemd").iterdir())]
    named = {name.lower() for text in texts for name in re.findall(r"THERMOS_(\w+)", text)}
    assert named and named - set(re.findall(r"--(\w+)", helps)) == set()


def test_the_images_are_the_dockerfiles_at_this_version():
    version = kvctl("--version").stdout.split()[-1].decode()
    stages = re.findall(r"^FROM .* AS (\w+)$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    assert stages == ["build", "etcd", "thermos"]
    images = set(re.findall(r'"image": "(.*?)"', json.dumps(render("base"))))
    images |= {service["image"] for service in compose_services().values()}
    assert images == {f"thermos:{version}", f"thermos-etcd:{version}"}


def test_the_dockerfile_passes_its_linter():
    done = subprocess.run([HERE / "node_modules/.bin/dockerfile-utils", "lint", "--json",
                           DEPLOY / "Dockerfile"], stdout=subprocess.PIPE, check=True)
    assert json.loads(done.stdout) == []


def test_systemd_accepts_the_units(tmp_path):
    for unit in DEPLOY.glob("systemd/*.service"):
        (tmp_path / unit.name).write_text(
            unit.read_text().replace("ExecStart=", f"ExecStart={BIN}/"))
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", *tmp_path.iterdir()],
                          stderr=subprocess.PIPE, text=True, check=True)
    assert "thermos-" not in done.stderr  # An unknown setting is only a warning.


def test_needrestart_is_told_to_leave_the_units_alone():
    """It evaluates its settings as Perl, and tries each pattern on a unit's name."""
    script = """do shift or $@ and die $@;
        for $unit (@ARGV) {
            print "$unit $nrconf{override_rc}{$_}\\n"
                for grep { $unit =~ /$_/ } keys %{$nrconf{override_rc}};
        }"""
    units = [path.name for path in DEPLOY.glob("systemd/*.service")]
    said = subprocess.check_output(["perl", "-e", script, DEPLOY / "debian/needrestart.conf",
                                    "ssh.service", *units], text=True)
    assert said.splitlines() == [f"{unit} 0" for unit in units]


def test_the_manual_says_what_to_do_about_each_alert():
    groups = yaml.safe_load((DEPLOY / "monitoring/alerts.yml").read_text())["groups"]
    alerts = {rule["alert"] for group in groups for rule in group["rules"] if "alert" in rule}
    manual = (ROOT / "docs/operations.md").read_text()
    assert set(re.findall(r"^### (Thermos\w+)$", manual, re.MULTILINE)) == alerts
