"""Django Channels, with two layers as two web servers would have: channel_layers.py LAYER"""
import asyncio
import sys

from channels.layers import channel_layers
from django.conf import settings

from common import URL, connect, until

settings.configure(CHANNEL_LAYERS={"default": {"BACKEND": f"channels_redis.{sys.argv[1]}",
                                               "CONFIG": {"hosts": [URL]}}})


def message(number):
    return {"type": "chat.message", "number": number, "bytes": b"\0\xff"}


async def await_subscribers(count):
    """The pub/sub layer does not wait for the replies to its subscriptions."""
    if "PubSub" in sys.argv[1]:
        client = connect()
        await asyncio.to_thread(until, lambda: count == sum(
            number for _, number in client.pubsub_numsub("none", *client.pubsub_channels("asgi*"))))


async def main():
    one, other = (channel_layers.make_backend("default") for _ in range(2))
    alice, bob = await one.new_channel(), await other.new_channel()
    await one.group_add("room", alice)
    await other.group_add("room", bob)
    await await_subscribers(4)

    waiting = asyncio.create_task(other.receive(bob))
    await one.send(bob, message(-1))
    assert await waiting == message(-1)

    for number in range(20):
        await one.group_send("room", message(number))
    for layer, channel in ((one, alice), (other, bob)):
        assert [await layer.receive(channel) for _ in range(20)] == list(map(message, range(20)))

    await other.group_discard("room", bob)
    await one.group_send("room", message(20))
    await one.send(bob, message(21))
    assert await one.receive(alice) == message(20)
    assert await other.receive(bob) == message(21)

    # The list layer flushes by a script that calls KEYS.
    await one.flush()
    await other.flush()
    assert connect().keys() == []
    await await_subscribers(0)


asyncio.run(main())
