#!/usr/bin/python3
"""Turns Debian's package index into records for Thermos: the name as key, the entry as value.

    apt-cache dumpavail | client/examples/packages_to_jsonl.py > packages.jsonl

The lines are as `kvctl export` writes them, so that the two can be compared after `sort`.
"""
import json
import re
import sys

# A name has several entries where there are several architectures or versions.
entries: dict[str, list[str]] = {}
for entry in sys.stdin.buffer.read().decode(errors="replace").split("\n\n"):
    if name := re.search(r"^Package: (\S+)", entry, re.MULTILINE):
        entries.setdefault(name[1], []).append(entry.strip("\n") + "\n")
if not entries:
    sys.exit("no packages on standard input: run `apt-get update`, and pipe `apt-cache dumpavail`")

for key, versions in entries.items():
    line = json.dumps({"key": key, "value": "\n".join(versions)}, ensure_ascii=False)
    sys.stdout.buffer.write(line.encode() + b"\n")
