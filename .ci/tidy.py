#!/usr/bin/python3
"""Runs clang-tidy on the named sources, except those that have passed before as they are now.

A pass is remembered under a hash of everything that decides it: the tool, its configuration, the
flags, the source and every header that it includes. The checkout's own path is left out, so all
checkouts share the cache.
"""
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
TIDY = "clang-tidy-19"


def compile_commands() -> dict[Path, list[str]]:
    """The build's commands, less the warning flags, which are g++'s."""
    database = ROOT / "build" / "compile_commands.json"
    if not database.exists():
        sys.exit(f"{database} is missing: run `tests/run unit` first")
    return {Path(entry["file"]).resolve():
            [word for word in shlex.split(entry["command"]) if not word.startswith("-W")]
            for entry in json.loads(database.read_text())}


def inputs_by_source(database: Path) -> dict[Path, list[Path]]:
    """The files that each source reads, itself first. Leaves out one that does not preprocess."""
    rules = subprocess.run(["clang-scan-deps-19", f"-compilation-database={database}"],
                           stdout=subprocess.PIPE, text=True).stdout.replace("\\\n", "")
    lists = ([Path(word.replace("\\ ", " ")) for word in re.findall(r"(?:\\ |\S)+", rule)[1:]]
             for rule in rules.splitlines())
    return {files[0].resolve(): files for files in lists}


@functools.cache
def content_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def cache_entry(version: str, command: list[str], inputs: list[Path]) -> Path:
    configs = [folder / ".clang-tidy" for folder in inputs[0].parents
               if folder.is_relative_to(ROOT) and (folder / ".clang-tidy").exists()]
    files = [f"{path} {content_hash(path)}" for path in [Path(__file__), *configs, *inputs]]
    text = "\n".join([version, *command, *files]).replace(str(ROOT), "")
    return CACHE / hashlib.sha256(text.encode()).hexdigest()


def passes(source: Path, database: Path, entry: Path) -> bool:
    if not entry.exists():
        done = subprocess.run([TIDY, "--quiet", "-p", database.parent, source], text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        if done.returncode != 0:
            print(done.stdout, flush=True)
            return False
    entry.touch()
    return True


def forget_unused() -> None:
    for entry in CACHE.iterdir():
        if time.time() - entry.stat().st_mtime > CACHE_SECONDS:
            entry.unlink(missing_ok=True)


def main(sources: list[Path], database: Path) -> int:
    commands = compile_commands()
    database.write_text(json.dumps([
        {"directory": str(ROOT / "build"), "file": str(source), "arguments": commands[source]}
        for source in sources if source in commands]))
    inputs = inputs_by_source(database)
    version = subprocess.check_output([TIDY, "--version"], text=True)
    entries = {source: cache_entry(version, commands[source], inputs[source])
               for source in sources if source in inputs}
    for source in sorted(set(sources) - set(entries)):
        print(f"{source}: no CMake target compiles it, or a header is missing")

    CACHE.mkdir(parents=True, exist_ok=True)
    cached = sum(entry.exists() for entry in entries.values())
    print(f"clang-tidy: {cached} of {len(sources)} sources have passed before", flush=True)
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        passed = sum(pool.map(lambda source: passes(source, database, entries[source]), entries))
    forget_unused()
    return 0 if passed == len(sources) else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(sorted({Path(name).resolve() for name in sys.argv[1:]}),
                      Path(scratch) / "compile_commands.json"))
