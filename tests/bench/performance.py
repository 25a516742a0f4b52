#!/usr/bin/python3
"""Measures Thermos and its peers, and writes the tables and charts of docs/performance.md.

The page is saved after each section. A section that fails keeps its old figures, and the others
still run. THERMOS_BIN names the folder of the programs; the default is build/bin.
"""
import argparse
import pathlib
import random
import sys
import time
import traceback

from sections import SECTIONS
from suite.conditions import describe_conditions, missing_programs
from suite.page import DOCS, Page
from suite.run import FULL, QUICK


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help="default: all")
    add("--list", action="store_true", help="list the sections, and run none")
    add("--render", action="store_true", help="write the page from the kept results, and run none")
    add("--quick", action="store_true",
        help="try the sections on tiny data; the figures mean nothing, and are only printed")
    add("--output", type=pathlib.Path, metavar="FOLDER",
        help="write a copy of the page there, even with --quick")
    args = parser.parse_args()
    for name in args.sections:
        if name not in SECTIONS:
            parser.error(f"no section is called {name}; see --list")
    return args


def measure_sections(sections, run, page):
    """Returns the names of those that have failed."""
    failed = []
    for number, (name, section) in enumerate(sections.items(), 1):
        print(f"\n{name} ({number} of {len(sections)})", flush=True)
        start = time.monotonic()
        random.seed(1)
        try:
            result = {"taken": describe_conditions(run), "figures": section.measure(run)}
            print(section.show(result["figures"], result["taken"]))
            if page:
                page.update({name: result})
        except Exception:  # The other sections are still worth having.
            traceback.print_exc()
            failed.append(name)
        print(f"{name} took {time.monotonic() - start:.0f} s", flush=True)
    return failed


def main():
    args = parse_arguments()
    sections = {name: SECTIONS[name] for name in args.sections or SECTIONS}
    if args.list:
        for name, section in sections.items():
            print(f"{name:17} {section.__doc__.splitlines()[0]}")
        return
    page = Page(args.output or DOCS, SECTIONS) if args.output or not args.quick else None
    if args.render:
        return page and page.update({})
    if missing := missing_programs(sections.values()):
        sys.exit(f"There is no {', '.join(missing)}; see Method in docs/performance.md.")
    start = time.monotonic()
    failed = measure_sections(sections, QUICK if args.quick else FULL, page)
    print(f"\nMeasured {len(sections) - len(failed)} of {len(sections)} sections in "
          f"{(time.monotonic() - start) / 60:.1f} minutes.", flush=True)
    if failed:
        sys.exit(f"These failed, and keep their old figures: {' '.join(failed)}")


if __name__ == "__main__":
    main()
