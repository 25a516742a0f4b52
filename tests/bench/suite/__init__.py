"""What the sections of performance.py share: the systems, their loads, and the page."""
import pathlib
import sys

# The benchmarks use the harness and the helpers of the tests on real processes.
CLUSTER_TESTS = pathlib.Path(__file__).resolve().parents[2] / "cluster"
sys.path[:0] = [str(CLUSTER_TESTS / folder) for folder in (".", "redis", "libraries", "security")]
