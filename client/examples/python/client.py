"""A Thermos client made from the proto files alone. ../README.md says how to run it."""
import binascii
import bisect
import os
import sys
import time
from typing import Any, Iterator

import grpc
from thermos.v1 import admin_pb2, admin_pb2_grpc, kv_pb2, kv_pb2_grpc

SLOTS = 16384
TIMEOUT_SECONDS = 10
RETRY_SECONDS = 0.05
CHANNEL_OPTIONS = [("grpc.max_receive_message_length", 160 << 20), ("grpc.enable_http_proxy", 0)]
TOKEN = os.environ.get("THERMOS_TOKEN")
METADATA = [("authorization", f"Bearer {TOKEN}")] if TOKEN else []


def open_channel(address: str) -> Any:
    """With TLS if THERMOS_TLS_CA_FILE is set."""
    if not (ca_file := os.environ.get("THERMOS_TLS_CA_FILE")):
        return grpc.insecure_channel(address, CHANNEL_OPTIONS)
    with open(ca_file, "rb") as authorities:
        credentials = grpc.ssl_channel_credentials(authorities.read())
    name = os.environ.get("THERMOS_TLS_SERVER_NAME")
    naming = [("grpc.default_authority", name)] if name else []
    return grpc.secure_channel(address, credentials, [*CHANNEL_OPTIONS, *naming])


def slot_of(key: bytes) -> int:
    """CRC16/XMODEM of the key, or of its {hash tag}."""
    tag, closed, _ = key.partition(b"{")[2].partition(b"}")
    return binascii.crc_hqx(tag if closed and tag else key, 0) % SLOTS


class Client:
    """In proxy mode every call goes to the master; in router mode, to the key's primary."""

    def __init__(self, master: str, router: bool) -> None:
        self._master = master
        self._router = router
        self._channels: dict[str, Any] = {}
        self._last_slots = [SLOTS - 1]
        self._primaries = [master]
        self._fetch_map()

    def get(self, key: bytes) -> bytes | None:
        reply = self._call("Get", slot_of(key), kv_pb2.GetRequest(key=key))
        return reply.value if reply.found else None

    def put(self, key: bytes, value: bytes, ttl_ms: int = 0) -> None:
        self._call("Put", slot_of(key), kv_pb2.PutRequest(key=key, value=value, ttl_ms=ttl_ms))

    def delete(self, key: bytes) -> bool:
        return bool(self._call("Delete", slot_of(key), kv_pb2.DeleteRequest(key=key)).found)

    def increment(self, key: bytes, delta: int) -> int:
        request = kv_pb2.IncrementRequest(key=key, delta=delta)
        return int(self._call("Increment", slot_of(key), request).value)

    def keys(self, prefix: bytes) -> Iterator[bytes]:
        request = kv_pb2.ScanRequest(prefix=prefix, keys_only=True)
        while True:
            page = self._call("Scan", request.cursor >> 32, request)
            yield from (entry.key for entry in page.entries)
            if page.next_cursor == 0:
                return
            request.cursor = page.next_cursor

    def _channel(self, address: str) -> Any:
        if address not in self._channels:
            self._channels[address] = open_channel(address)
        return self._channels[address]

    def _fetch_map(self) -> None:
        if not self._router:
            return
        admin = admin_pb2_grpc.AdminStub(self._channel(self._master))
        slot_map = admin.GetSlotMap(admin_pb2.GetSlotMapRequest(), TIMEOUT_SECONDS, METADATA)
        self._last_slots = [each.last_slot for each in slot_map.partitions]
        self._primaries = [slot_map.servers[each.primary].address for each in slot_map.partitions]

    def _call(self, method: str, slot: int, request: Any) -> Any:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while True:
            partition = bisect.bisect_left(self._last_slots, slot)
            stub = kv_pb2_grpc.KvStub(self._channel(self._primaries[partition]))
            try:
                return getattr(stub, method)(request, deadline - time.monotonic(), METADATA)
            except grpc.RpcError as error:
                trailers = dict(error.trailing_metadata() or ())
                if time.monotonic() > deadline:
                    raise
                if trailers.get("thermos-error") == "MOVED":
                    self._primaries[partition] = trailers["thermos-moved-to"]
                elif error.code() == grpc.StatusCode.UNAVAILABLE:
                    self._fetch_map()
                    if method not in ("Get", "Scan"):
                        raise  # The write may have happened, so only the caller may repeat it.
                elif trailers.get("thermos-error") != "TRY_LATER":
                    raise
            time.sleep(RETRY_SECONDS)


def main(master: str, mode: str) -> None:
    client = Client(master, router=mode == "router")
    for name in (b"ada", b"grace", b"edsger"):
        client.put(b"python:" + name, b"hello, " + name, ttl_ms=60_000)
    client.increment(b"python:{ada}:visits", 2)
    for key in sorted(client.keys(b"python:")):
        print(key.decode(), "=", (client.get(key) or b"").decode())
        client.delete(key)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[2] not in ("router", "proxy"):
        sys.exit("usage: client.py MASTER router|proxy")
    main(*sys.argv[1:])
