"""Real data that every Debian machine has."""
import re
import subprocess


def package_index():
    """Each package's entry by its name. Without apt's lists, those that are installed."""
    for command in ["apt-cache", "dumpavail"], ["dpkg-query", "--status"]:
        text = subprocess.run(command, capture_output=True, check=True).stdout
        entries = {}
        for entry in text.split(b"\n\n"):
            if name := re.search(rb"^Package: (\S+)", entry, re.MULTILINE):
                entries[name[1]] = entry
        if entries:
            break
    return entries
