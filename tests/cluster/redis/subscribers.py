"""Subscribers of both protocols, which read alike."""
import contextlib

from harness import kv
from resp_tools import Wire, plain


class RespSubscriber(Wire):
    def __init__(self, server, channel, is_pattern=False):
        super().__init__(server.resp_port)
        assert self.ask("PSUBSCRIBE" if is_pattern else "SUBSCRIBE", channel)[2] == 1

    def message(self):
        """The next one's channel and payload."""
        return tuple(plain(self.read())[-2:])


class GrpcSubscriber(contextlib.AbstractContextManager):
    def __init__(self, server, channel, is_pattern=False):
        request = kv.SubscribeRequest(**{"patterns" if is_pattern else "channels": [channel]})
        self._call = server.kv().Subscribe(request, timeout=200)
        assert next(self._call).subscribed

    def __exit__(self, *_):
        self._call.cancel()

    def message(self):
        response = next(self._call)
        return response.channel, response.payload


@contextlib.contextmanager
def subscribers_on(servers, channel, is_pattern=False):
    """One of each kind on each server."""
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(kind(server, channel, is_pattern))
               for server in servers for kind in (RespSubscriber, GrpcSubscriber)]
