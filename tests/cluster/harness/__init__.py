"""Starts, hurts and watches clusters of real processes, for tests and benchmarks."""
from .cluster import Cluster, running_clusters
from .process import BIN, ROOT, Ports, Process, kvctl, spawn, wait_until
from .routing import Router, channel, slot_of
from .stubs import admin, admin_grpc, kv, kv_grpc

__all__ = ["BIN", "ROOT", "Cluster", "Ports", "Process", "Router", "admin", "admin_grpc",
           "channel", "kv", "kv_grpc", "kvctl", "running_clusters", "slot_of", "spawn",
           "wait_until"]
