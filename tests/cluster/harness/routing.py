"""Reaching a key's server."""
import binascii
import contextlib

import grpc

from .stubs import kv_grpc


def channel(address):
    """A connection of its own that takes the largest values and reconnects at once."""
    return grpc.insecure_channel(address, options=[
        ("grpc.enable_http_proxy", 0),
        ("grpc.use_local_subchannel_pool", 1),
        ("grpc.max_receive_message_length", -1),
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 100),
    ])


def slot_of(key):
    tag, closed, _ = key.partition(b"{")[2].partition(b"}")
    return binascii.crc_hqx(tag if closed and tag else key, 0) % 16384


class Router:
    """The slot map as of the last refresh(), and a stub for each address."""

    def __init__(self, cluster):
        self._cluster = cluster
        self._stubs = {}
        self.refresh()

    def refresh(self):
        self.map = self._cluster.slot_map()

    def try_refresh(self):
        """Keeps the map if the master does not answer soon."""
        with contextlib.suppress(grpc.RpcError):
            self.map = self._cluster.slot_map(timeout=0.2)

    def partition_at(self, slot):
        return next(each for each in self.map.partitions if slot <= each.last_slot)

    def primary(self, key):
        """The name of the key's primary."""
        return self.map.servers[self.partition_at(slot_of(key)).primary].name

    def backups(self, key):
        """The names of the key's complete backups."""
        return [self.map.servers[index].name for index in self.partition_at(slot_of(key)).backups]

    def key_on(self, name, prefix=b"key"):
        """A key whose primary is that server."""
        keys = (b"%s%d" % (prefix, number) for number in range(100_000))
        return next(key for key in keys if self.primary(key) == name)

    def stub_at(self, slot):
        address = self.map.servers[self.partition_at(slot).primary].address
        if address not in self._stubs:
            self._stubs[address] = kv_grpc.KvStub(self._cluster.channel(address))
        return self._stubs[address]

    def stub(self, key):
        return self.stub_at(slot_of(key))
