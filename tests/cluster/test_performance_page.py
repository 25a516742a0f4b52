"""tests/bench/performance.py, and the page that it writes."""
import json
import os
import subprocess
import sys

from harness import BIN, ROOT

DOCS = ROOT / "docs"


def performance(*arguments, programs=BIN):
    return subprocess.run([sys.executable, ROOT / "tests/bench/performance.py", *arguments],
                          env={**os.environ, "THERMOS_BIN": str(programs)}, capture_output=True,
                          text=True, timeout=240)


def results(folder):
    return json.loads((folder / "performance/results.json").read_text())


def test_the_page_and_its_charts_show_the_kept_results(tmp_path):
    performance("--render", f"--output={tmp_path}").check_returncode()
    for path in [DOCS / "performance.md", *(DOCS / "performance").iterdir()]:
        assert (tmp_path / path.relative_to(DOCS)).read_text() == path.read_text()


def test_a_section_that_fails_keeps_its_figures_and_the_next_is_saved(tmp_path):
    programs = tmp_path / "bin"
    programs.mkdir()
    for name in "kvctl", "thermos-master", "thermos-cacheserver":
        (programs / name).symlink_to(BIN / name)
    (programs / "thermos-loops-bench").symlink_to("/bin/false")

    done = performance("loops", "idle", "--quick", f"--output={tmp_path}", programs=programs)

    assert done.returncode == 1 and done.stderr.endswith("keep their old figures: loops\n")
    before, after = results(DOCS), results(tmp_path)
    assert [name for name in before if after[name] != before[name]] == ["idle"]
    assert "With 20 idle Redis connections" in (tmp_path / "performance.md").read_text()
