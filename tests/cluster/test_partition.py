"""Runs each of partition_scenarios.py where it cannot touch the machine's network."""
import subprocess
import sys

import pytest

import partition_scenarios
from harness import spawn

UNSHARE = ["unshare", "--net"]


@pytest.mark.parametrize("name", [name for name in vars(partition_scenarios)
                                  if name.startswith("test_")])
def test_partition(name):
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode != 0:
        pytest.skip("making network namespaces takes root")
    scenario = f"{partition_scenarios.__file__}::{name}"
    assert spawn([*UNSHARE, sys.executable, "-m", "pytest", "--quiet", scenario]).wait() == 0
