"""Reads the files in deploy/ that describe a deployment."""
import functools
import math
import os
import re
import subprocess

import yaml

from harness import ROOT

DEPLOY = ROOT / "deploy"
KUSTOMIZATIONS = sorted(str(path.parent.relative_to(DEPLOY / "kubernetes"))
                        for path in DEPLOY.glob("kubernetes/**/kustomization.yaml"))


@functools.cache
def _kustomize(name):
    return subprocess.check_output(["kubectl", "kustomize", DEPLOY / "kubernetes" / name],
                                   env={**os.environ, "KUBECONFIG": os.devnull})


def render(name):
    return list(yaml.safe_load_all(_kustomize(name)))


def of_kind(manifests, kind):
    return {each["metadata"]["name"]: each for each in manifests if each["kind"] == kind}


def quantity(text):
    """A Kubernetes quantity, rounded up as the downward API does."""
    number, unit = re.fullmatch(r"(\d+)(\D*)", str(text)).groups()
    return math.ceil(int(number) * {"": 1, "m": 0.001, "Mi": 2**20, "Gi": 2**30}[unit])


def selects(selector, stateful_set):
    return selector.items() <= stateful_set["spec"]["template"]["metadata"]["labels"].items()


def port_number(container, name):
    return next(port["containerPort"] for port in container["ports"] if port["name"] == name)


def compose_services():
    """As Compose reads them. It refuses unknown fields, and needs no engine for this."""
    return yaml.safe_load(subprocess.check_output(
        ["docker-compose", "--file", DEPLOY / "compose.yaml", "config"]))["services"]


def assignments(text):
    return dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))


def unit(program):
    return assignments((DEPLOY / "systemd" / f"thermos-{program}.service").read_text())
