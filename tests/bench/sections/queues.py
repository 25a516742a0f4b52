"""Jobs that Sidekiq and BullMQ add and run in a second, through the master and on one Redis."""
import os
import pathlib
import subprocess

from harness import spawn
from resp_tools import Wire
from suite import CLUSTER_TESTS
from suite.run import compare
from suite.stage import Stage
from suite.systems import ONE_REDIS, THERMOS
from suite.tables import comparisons

PROGRAMS = ("redis-server", "node", "sidekiq")
HERE = pathlib.Path(__file__).resolve().parent
SIDES = {"Thermos": THERMOS, "Redis": ONE_REDIS}
JOBS = 4000
QUEUES = {"Sidekiq": ["sidekiq", "--require", HERE / "sidekiq_rate.rb"],
          "BullMQ with a hash tag": ["node", HERE / "bullmq_rate.js", "{jobs}"],
          "BullMQ without one": ["node", HERE / "bullmq_rate.js", "jobs"]}


def job_rate(system, command, jobs):
    with Wire(system.plain_port) as wire:
        assert wire("FLUSHALL") == b"OK"
    system.drain()
    child = spawn(command, stdout=subprocess.PIPE, text=True, env={
        **os.environ, "REDIS_PORT": str(system.plain_port), "JOBS": str(jobs),
        "NODE_PATH": str(CLUSTER_TESTS / "libraries" / "node_modules")})
    try:
        output = child.communicate(timeout=300)[0]
    finally:
        child.kill()
    assert child.returncode == 0, output
    return jobs / float(output.split()[-1])


def measure(run):
    with Stage(run) as stage:
        return {title: compare(run.in_turn(SIDES, lambda setup: job_rate(
            stage.wake(setup.with_data(keys=0)), command, run.size(JOBS))))
            for title, command in QUEUES.items()}


def show(figures, taken):
    return comparisons(["Jobs a second", "Thermos", f"One {taken['Redis']}"], figures, SIDES)
