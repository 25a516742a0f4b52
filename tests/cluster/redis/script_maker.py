"""The random requests again, some of them made by scripts, and mixed with PUBLISH and its kin."""
import hashlib

from families.chooser import Scripted
from request_maker import RequestMaker

SHEBANGS = ["", "", "", "#!lua\n", "#!lua flags=no-writes\n",
            "#!lua flags=allow-oom,allow-stale,allow-cross-slot-keys\n"]
# Thermos lets no script call the first. The second would last only as long as the script.
NEVER_WRAPPED = ("COMMAND", "SELECT")


def sha_of(script):
    return hashlib.sha1(script.encode()).hexdigest()


class ScriptMaker(RequestMaker):
    """With `only_scripts`, no request names its keys, so any port takes it."""

    def __init__(self, chooser, only_scripts=False):
        super().__init__(chooser)
        self._only_scripts = only_scripts

    def command(self, family=None):
        c = self._c
        if family is None and not self._only_scripts and c.chance(0.06):
            return [self._spoil(self._without_data())]
        requests = super().command(family)
        if family is not None or not self._only_scripts and c.chance(0.6):
            return requests
        # Requests that belong together must all be let through.
        return [each for request in requests for each in self.wrap(request, len(requests) == 1)]

    def wrap(self, request, may_refuse=False):
        c = self._c
        if request[0] in NEVER_WRAPPED:
            return [request]
        may_refuse &= request[0] != "PFCOUNT"  # In Redis it may write.
        script = "".join([
            c.pick(*SHEBANGS) if may_refuse else "", c.pick("", "", "redis.setresp(3) "),
            f"return redis.{c.pick('call', 'pcall')}(unpack(ARGV))"])
        # On a cacheserver, the first key gives a request its place in the pipeline.
        declared = [] if self._only_scripts else [b"{%s}" % c.tag]
        words = [len(declared), *declared, *request]
        form = "_RO" if may_refuse and c.chance(0.15) else ""
        if c.chance(0.7):
            return [Scripted(["EVAL" + form, script, *words], request)]
        return [["SCRIPT", "LOAD", script],
                Scripted(["EVALSHA" + form, sha_of(script), *words], request)]

    def _without_data(self):
        c = self._c
        channel = b"{%s}channel" % c.tag
        return c.pick(
            ["SCRIPT", "FLUSH", *c.pick([], ["SYNC"], ["async"], ["never"])],
            ["SCRIPT", "EXISTS", "0" * 40, "x"],
            [c.pick("PUBLISH", "SPUBLISH"), channel, c.value()],
            ["PUBSUB", c.pick("CHANNELS", "SHARDCHANNELS"), *c.maybe("*")],
            ["PUBSUB", c.pick("NUMSUB", "SHARDNUMSUB"), *c.maybe(channel)], ["PUBSUB", "NUMPAT"])
