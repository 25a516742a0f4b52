"""The machine and the programs that a run has."""
import datetime
import os
import pathlib
import re
import shutil
import subprocess

from harness import BIN

PEERS = {"Redis": "redis-server", "Valkey": "valkey-server", "memcached": "memcached"}


def missing_programs(sections):
    """Of those that the sections list in PROGRAMS, and that all of them need."""
    wanted = {"kvctl", "thermos-master", "thermos-cacheserver",
              *(program for section in sections for program in section.PROGRAMS)}
    places = (str(BIN / name) if name.startswith(("kvctl", "thermos-")) else name
              for name in sorted(wanted))
    return [place for place in places if not shutil.which(place)]


def describe_conditions(run):
    """A peer's entry is its name and version, such as "Redis 8.8"."""
    def with_version(name, program):
        output = subprocess.check_output([program, "--version"], text=True)
        return name + " " + re.search(r"\d+\.\d+", output)[0]

    model = pathlib.Path("/proc/cpuinfo").read_text().partition("model name\t: ")[2].split("\n")[0]
    return {"date": str(datetime.date.today()),
            "machine": f"{len(os.sched_getaffinity(0))} cores ({model or os.uname().machine})",
            "size_scale": run.size_scale,
            **{name: with_version(name, program)
               for name, program in PEERS.items() if shutil.which(program)}}
