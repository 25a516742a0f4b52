#!/usr/bin/python3
"""Runs Thermos and its peers in turn, and writes the tables and charts of docs/performance.md.

Results are kept row by row, so a run of some rows changes only those. A run with other than the
default --rounds, --seconds, --scale, --under or --alone only prints, unless --output is given.
"""
import argparse
import datetime
import fnmatch
import json
import os
import pathlib
import shutil
import subprocess
import sys
import time
import traceback

DOCS = pathlib.Path(__file__).resolve().parents[2] / "docs"


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help="rows or sections, perhaps with *; default: all")
    add("--list", action="store_true", help="list the rows, and run none")
    add("--render", action="store_true", help="write the page from the kept results, and run none")
    add("--bin", help="the folder of the programs; default: build/bin")
    add("--output", type=pathlib.Path, help="the folder of the page; default: docs")
    add("--rounds", type=int, default=3, help="default: 3")
    add("--seconds", type=float, default=1.5, help="of each run; default: 1.5")
    add("--scale", type=float, default=1.0, help="multiplies the numbers of keys; default: 1")
    add("--under", default="", metavar="COMMAND",
        help="run each measured load under this, as in 'perf record -p {pids} --'")
    add("--alone", action="store_true", help="run only each row's first side, and keep nothing")
    args = parser.parse_args()
    if min(args.rounds, args.seconds, args.scale) <= 0:
        parser.error("--rounds, --seconds and --scale must be above 0")
    if args.alone and args.output:
        parser.error("--alone gives no ratios, so it has no --output")
    if all(getattr(args, name) == parser.get_default(name)
           for name in ("rounds", "seconds", "scale", "under", "alone")):
        args.output = args.output or DOCS
    return args


def select(rows, patterns):
    def matching(pattern):
        found = [row.name for row in rows
                 if fnmatch.fnmatch(row.name, pattern) or row.section == pattern]
        return found or sys.exit(f"no row is called {pattern}; see --list")

    names = {name for pattern in patterns or ["*"] for name in matching(pattern)}
    return [row for row in rows if row.name in names]


def check_programs(rows, folder):
    kinds = {setup.kind for row in rows for setup in row.setups}
    for program in {*(kind.program for kind in kinds),
                    *(program for row in rows for program in row.programs)}:
        if not (folder / program).exists():
            sys.exit(f"there is no {folder / program}; `tests/run unit` builds it")
    for peer in filter(None, (kind.peer for kind in kinds)):
        if not shutil.which(peer):
            sys.exit(f"there is no {peer}; see Method in docs/performance.md")


def describe_conditions(args):
    def version(program, before):
        if not shutil.which(program):
            return "absent"
        output = subprocess.run([program, "--version"], capture_output=True, text=True).stdout
        return output.partition(before)[2].split()[0]

    model = pathlib.Path("/proc/cpuinfo").read_text().partition("model name\t: ")[2].split("\n")[0]
    scaled = f", with {args.scale:g} of the keys" if args.scale != 1 else ""
    return (f"on {datetime.date.today()}, in {args.rounds} rounds of {args.seconds:g} s{scaled}, "
            f"on {len(os.sched_getaffinity(0))} cores ({model or os.uname().machine}), beside "
            f"Valkey {version('valkey-server', 'v=')}, Redis {version('redis-server', 'v=')} and "
            f"memcached {version('memcached', ' ')}")


class Page:
    """performance.md in some folder, with the results and charts beside it."""

    def __init__(self, folder):
        self.path = folder / "performance.md"
        self.assets = folder / "performance"
        self.assets.mkdir(parents=True, exist_ok=True)
        if not self.path.exists():
            shutil.copy(DOCS / "performance.md", self.path)
        self._results = self.assets / "results.json"
        self.saved = json.loads(self._results.read_text()) if self._results.exists() else {}

    def keep(self, name, taken, result):
        self.saved[name] = {"taken": taken, "result": result}
        lines = (f"{json.dumps(name)}: {json.dumps(row)}" for name, row in self.saved.items())
        draft = self._results.with_suffix(".new")
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        draft.replace(self._results)


def main():
    args = parse_arguments()
    if args.bin:
        os.environ["THERMOS_BIN"] = args.bin
    # The harness reads that when it is imported.
    from suite import report
    from suite.rows import ROWS
    from suite.systems import Stage
    from support import BIN

    rows = select(ROWS, args.rows)
    if args.list:
        return print("\n".join(f"{row.name:16} {row.section:11} {row.title}" for row in rows))
    rows = [] if args.render else rows
    check_programs(rows, BIN)
    page = args.output and Page(args.output)
    taken, start, failed = describe_conditions(args), time.monotonic(), []
    with Stage(args.scale, warm_seconds=2 * args.seconds) as stage:
        for index, row in enumerate(rows):
            print(f"\n{row.name} ({index + 1} of {len(rows)}, at {time.monotonic() - start:.0f} s)",
                  flush=True)
            try:
                result = row.run(stage, args)
            except Exception:  # The other rows are still worth having.
                traceback.print_exc()
                failed.append(row.name)
                stage.keep_only([])
                continue
            print(json.dumps(result) if args.alone else
                  report.SECTIONS[row.section]([(row, result)])[0] or json.dumps(result))
            if page:
                page.keep(row.name, taken, result)
            stage.keep_only({setup for later in rows[index + 1:] for setup in later.setups}
                            - set(row.setups if row.spoils else ()))
    if page:
        report.write(page.path, page.assets, ROWS, page.saved)
        print(f"\nWrote {page.path}, after {time.monotonic() - start:.0f} s.")
    if failed:
        sys.exit(f"These rows failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
