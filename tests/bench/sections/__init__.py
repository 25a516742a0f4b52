"""The sections of docs/performance.md, each of which measures and shows one table.

A section is a module with:
  PROGRAMS              the programs that it needs, beyond Thermos's servers and kvctl
  measure(run)          its figures, as results.json keeps them
  show(figures, taken)  its Markdown; `taken` has the conditions of the run
  chart(figures)        an SVG, if it has one
"""
import suite  # noqa: F401 (It puts the harness on the path.)

from . import (collection_speed, disk, failover, growth, idle, importing, latency, limit, loops,
               many_servers, masters, memory, moves, network, one_server, queues, restart,
               saturation, scripts, settings, speed, stopping, switch, tls, transactions)

SECTIONS = {module.__name__.rpartition(".")[2]: module for module in (
    memory, idle, limit, speed, one_server, network, settings, tls, latency, failover, masters,
    saturation, stopping, moves, disk, restart, collection_speed, transactions, scripts, queues,
    importing, switch, growth, loops, many_servers)}
