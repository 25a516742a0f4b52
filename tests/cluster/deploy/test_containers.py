"""Runs each of container_scenarios.py where it has its own network, mounts and processes."""
import subprocess
import sys

import pytest

import container_scenarios
from harness import spawn

UNSHARE = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]


@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", [
    pytest.param(name, marks=getattr(scenario, "pytestmark", []))
    for name, scenario in vars(container_scenarios).items() if name.startswith("test_")])
def test_in_containers(name, tmp_path):
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0:
        pytest.skip("making namespaces takes root")
    scenario = f"{container_scenarios.__file__}::{name}"
    assert spawn([*UNSHARE, sys.executable, "-m", "pytest", "--quiet", f"--basetemp={tmp_path}",
                  scenario]).wait() == 0
