"""The resident memory that each kind of data adds to all processes, beside Redis and Valkey."""
import pathlib

from harness.packages import package_index
from suite.collection_loads import Data
from suite.pipelines import pipelines_by_port, request, send
from suite.systems import DEFAULT_THERMOS, REDIS, VALKEY
from suite.tables import count, table

PROGRAMS = ("redis-server", "valkey-server")
SIDES = {"Thermos": DEFAULT_THERMOS, "Redis": REDIS, "Valkey": VALKEY}
KEY_BYTES = 16
USE_SECONDS = 5


def html_pages():
    paths = sorted(pathlib.Path("/usr/share/doc").glob("postgresql-doc-*/html/*.html"))
    if not paths:
        raise FileNotFoundError("PostgreSQL's manual is missing: install postgresql-doc")
    return {path.name.encode(): path.read_bytes() for path in paths}


def bytes_per_key(run, sides, requests, keys):
    """One connection to each primary writes them, so that no buffers grow."""
    figures = {"keys": keys}
    for side in sides:
        with SIDES[side].started(run) as system:
            empty = system.resident_bytes()
            send(pipelines_by_port(system.port, requests), connections=1)
            system.drain()
            figures[side] = (system.resident_bytes() - empty) / keys
    return figures


def real_values(run, values, copies):
    """Each value is compressed alone, so its copies under other keys gain nothing from it."""
    records = [(b"%d:%s" % (copy, key), value)
               for copy in range(copies) for key, value in values.items()]
    del records[run.size(len(records)):]
    requests = [request((b"SET", *record)) for record in records]
    return {**bytes_per_key(run, SIDES, requests, len(records)),
            "raw": sum(len(key) + len(value) for key, value in records) / len(records)}


def random_values(run, keys, value_bytes, sides=SIDES):
    figures = {"keys": run.size(keys), "raw": KEY_BYTES + value_bytes}
    for side in sides:
        with SIDES[side].with_data(keys=keys, value_bytes=value_bytes).started(run) as system:
            empty = system.resident_bytes()
            system.load()
            loaded = system.resident_bytes() - empty
            figures[side] = loaded / system.keys
            if side == "Thermos":
                system.bench("--workload=a", "--clients=4", run.duration(USE_SECONDS),
                             f"--pipeline={min(256, (1 << 20) // value_bytes)}", grpc=True)
                figures["growth"] = (system.resident_bytes() - empty) / loaded - 1
    return figures


def collections(run, kind, keys, size):
    data = Data(kind, run.size(keys), size)
    return bytes_per_key(run, ("Thermos", "Valkey"), data.loading(), data.keys)


def measure(run):
    return {"Debian's package index": real_values(run, package_index(), copies=10),
            "PostgreSQL's HTML manual": real_values(run, html_pages(), copies=30),
            "Random, 32 B": random_values(run, 4_000_000, 32),
            "Random, 1 KiB": random_values(run, 500_000, 1024),
            "Random, 16 KiB": random_values(run, 60_000, 16 << 10, sides=("Thermos",)),
            "Hashes of 10 fields": collections(run, "hash", 600_000, 10),
            "Sorted sets of 1,500": collections(run, "zset", 2000, 1500)}


def show(figures, taken):
    def row(title, each):
        return [title, count(each["keys"]), count(each["raw"]) if "raw" in each else "",
                count(each["Thermos"]) + (f" ({each['growth']:+.0%})" if "growth" in each else ""),
                *(f"{count(each[peer])} ({each['Thermos'] / each[peer]:.2f})"
                  if peer in each else "" for peer in ("Redis", "Valkey"))]

    return table(["Data", "Keys", "Raw", "Thermos", taken["Redis"], taken["Valkey"]],
                 [row(*each) for each in figures.items()])
