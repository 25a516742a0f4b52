"""Sends prepared requests in pipelines, for the loads that `kvctl bench` does not have."""
import contextlib
import selectors
import socket

from harness import slot_of
from resp_tools import Wire, encode, plain

CONNECTIONS = 60


def request(words, reply_lines=1, key_at=1):
    """Its key's slot, its bytes and the lines in its reply. The key is word number `key_at`."""
    return slot_of(words[key_at]), encode(*words), reply_lines


def primaries_by_slot(port):
    with Wire(port) as wire:
        ranges = map(plain, wire("CLUSTER", "SLOTS"))
    return {slot: int(primary[1])
            for first, last, primary, *_ in ranges for slot in range(int(first), int(last) + 1)}


def in_pipelines(requests, length):
    """Each as its bytes and the number of lines in its replies."""
    parts = (requests[at:at + length] for at in range(0, len(requests), length))
    return [(b"".join(data for _, data, _ in part), sum(lines for _, _, lines in part))
            for part in parts]


def pipelines_by_port(port, requests, length=64):
    """The pipelines for each primary of the cluster that has a server at `port`."""
    primaries = primaries_by_slot(port)
    queues = {}
    for each in requests:
        queues.setdefault(primaries[each[0]], []).append(each)
    return {port: in_pipelines(queue, length) for port, queue in queues.items()}


def send(pipelines, connections=CONNECTIONS):
    """Each connection keeps one under way, and each port has one at least. A null is an error."""
    with contextlib.ExitStack() as stack, selectors.DefaultSelector() as selector:
        awaited = {}

        def send_next(connection, queue):
            requests, awaited[connection] = next(queue, (b"", 0))
            connection.sendall(requests) if requests else selector.unregister(connection)

        for port, queue in pipelines.items():
            queue = iter(queue)
            for _ in range(max(1, connections // len(pipelines))):
                connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                selector.register(connection, selectors.EVENT_READ, queue)
                send_next(connection, queue)
        while selector.get_map():
            ready = selector.select(60)
            assert ready, "no reply for a minute"
            for each, _ in ready:
                replies = each.fileobj.recv(1 << 20)
                assert replies and b" " not in replies and b"$-1" not in replies, replies[:200]
                awaited[each.fileobj] -= replies.count(b"\n")
                if awaited[each.fileobj] == 0:
                    send_next(each.fileobj, each.data)
