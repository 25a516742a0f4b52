#!/usr/bin/python3
"""Runs clang-tidy on the named sources, except those that have passed before as they are now.

A pass is remembered under a hash of everything that decides it: the tool, its configuration, the
flags, the source and every header that it includes. The checkout's own path is left out, so all
checkouts share the cache.

Most of clang-tidy's time goes to library headers. So the sources of a folder are checked as one
text, and in halves only if two private names clash.
"""
import collections
import concurrent.futures
import functools
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "thermos" / "tidy"
CACHE_SECONDS = 30 * 24 * 3600  # How long an unused entry is kept.
CONFIG = ROOT / ".clang-tidy"
TIDY = "clang-tidy-19"


def flags_by_source() -> dict[Path, list[str]]:
    """The build's flags, less those for warnings, which are g++'s, and the file names."""
    database = ROOT / "build" / "compile_commands.json"
    if not database.exists():
        sys.exit(f"{database} is missing: run `tests/run unit` first")
    flags = {}
    for entry in json.loads(database.read_text()):
        words = shlex.split(entry["command"])
        flags[Path(entry["file"]).resolve()] = [
            word for word in words[1:words.index("-o")] if not word.startswith("-W")]
    return flags


def inputs_by_source(flags: dict[Path, list[str]]) -> dict[Path, list[Path]]:
    """The files that each source reads, itself first. Leaves out one that does not preprocess."""
    with tempfile.NamedTemporaryFile("w") as database:
        json.dump([{"directory": str(ROOT / "build"), "file": str(source),
                    "arguments": ["/usr/bin/c++", *flags[source], "-c", str(source)]}
                   for source in flags], database)
        database.flush()
        rules = subprocess.run(["clang-scan-deps-19", f"-compilation-database={database.name}"],
                               stdout=subprocess.PIPE, text=True).stdout.replace("\\\n", "")
    lists = ([Path(word.replace("\\ ", " ")) for word in re.findall(r"(?:\\ |\S)+", rule)[1:]]
             for rule in rules.splitlines())
    return {files[0].resolve(): files for files in lists}


@functools.cache
def content_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def cache_entry(version: str, flags: list[str], inputs: list[Path]) -> Path:
    files = [f"{path} {content_hash(path)}" for path in [Path(__file__).resolve(), CONFIG, *inputs]]
    text = "\n".join([version, *flags, *files]).replace(str(ROOT), "")
    return CACHE / hashlib.sha256(text.encode()).hexdigest()


def tidy_together(sources: list[Path], flags: list[str]) -> tuple[bool, str]:
    """Whether they pass as one text, and the findings, at their places in the sources."""
    lines, places = [], []
    for source in sources:
        # A macro makes readability-duplicate-include start afresh.
        for number, line in enumerate(["#define THERMOS_NEXT", *source.read_text().split("\n")]):
            lines.append(line)
            places.append(f"{source}:{number}")
    with tempfile.TemporaryDirectory() as scratch:
        joined = Path(scratch) / "joined.cc"
        joined.write_text("\n".join(lines))
        done = subprocess.run([TIDY, "--quiet", f"--config-file={CONFIG}", joined, "--", *flags],
                              cwd=ROOT / "build", text=True, stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT)
    return done.returncode == 0, re.sub(rf"{re.escape(str(joined))}:(\d+)",
                                        lambda match: places[int(match[1]) - 1], done.stdout)


def passing(sources: list[Path], flags: list[str]) -> list[Path]:
    """Those that are known to pass. Prints the findings."""
    passed, findings = tidy_together(sources, flags)
    if passed:
        return sources
    if len(sources) > 1 and "clang-diagnostic-error" in findings:
        half = len(sources) // 2
        return passing(sources[:half], flags) + passing(sources[half:], flags)
    print(findings, flush=True)
    return []


def forget_unused() -> None:
    for entry in CACHE.iterdir():
        if time.time() - entry.stat().st_mtime > CACHE_SECONDS:
            entry.unlink(missing_ok=True)


def main(sources: set[Path]) -> int:
    flags = {source: words for source, words in flags_by_source().items() if source in sources}
    version = subprocess.check_output([TIDY, "--version"], text=True)
    entries = {source: cache_entry(version, flags[source], inputs)
               for source, inputs in inputs_by_source(flags).items()}
    for source in sorted(sources - entries.keys()):
        print(f"{source}: no CMake target compiles it, or a header is missing")

    def remember(passes: list[Path]) -> list[Path]:
        for source in passes:
            entries[source].touch()
        return passes

    CACHE.mkdir(parents=True, exist_ok=True)
    passed = remember([source for source, entry in entries.items() if entry.exists()])
    print(f"clang-tidy: {len(passed)} of {len(sources)} sources have passed before", flush=True)
    batches = collections.defaultdict(list)
    for source in sorted(entries.keys() - passed):
        batches[(source.parent, *flags[source])].append(source)

    def check(batch: list[Path]) -> list[Path]:
        return remember(passing(batch, flags[batch[0]]))

    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for batch in pool.map(check, sorted(batches.values(), key=len, reverse=True)):
            passed += batch
    forget_unused()
    return 0 if len(passed) == len(sources) else 1


if __name__ == "__main__":
    sys.exit(main({Path(name).resolve() for name in sys.argv[1:]}))
