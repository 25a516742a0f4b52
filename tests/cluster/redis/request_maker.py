"""Pipelines of random requests, right and wrong, whose replies do not depend on when they run."""
from families import (hashes, hyperloglogs, keys, lists, places, sets, sorted_sets, sorting,
                      streams, strings)

FILLS = {"long": strings.fill, "hll": hyperloglogs.fill, "hash": hashes.fill, "list": lists.fill,
         "set": sets.fill, "zset": sorted_sets.fill, "lex": sorted_sets.fill_lex,
         "geo": places.fill, "stream": streams.fill, "numbers": sorting.fill}
WEIGHTS = {strings: 8, keys: 6, hashes: 4, lists: 6, sets: 4, sorted_sets: 9, places: 4,
           streams: 9, sorting: 2, hyperloglogs: 1}
# Redis and Thermos differ in which of these families' commands end a watch.
UNWATCHED = (streams, hyperloglogs)
# With a word more or less, these would answer or act by chance.
NEVER_SPOILT = ("HELLO", "SCAN", "COMMAND", "HSCAN", "SSCAN", "ZSCAN")


class RequestMaker:
    def __init__(self, chooser):
        self._c = chooser
        self._may_flush = chooser.size < 100  # Large collections are to stay.

    def fill(self):
        """Fills the pools anew. The first key of each has the chooser's whole size."""
        c, requests = self._c, [["SELECT", 0]]
        for pool, fill in FILLS.items():
            for index, key in enumerate(key for tag in c.tags for key in c.keys_of(tag, pool)):
                count = c.pick(2, c.size // 8 + 1, min(c.size, 100)) if index else c.size
                requests += [["DEL", key], *fill(c, key, count)]
        return requests

    def pipeline(self):
        c, requests = self._c, [["SELECT", 0]]
        for _ in range(1 + c.below(30)):
            c.tag = c.pick(c.tags[0], *c.tags)
            if c.chance(0.15):
                requests += self._transaction()
            elif c.chance(0.02):
                requests.append(self._spoil(c.mostly(
                    keys.sweep(c, self._may_flush), ["WAIT", 0, c.pick(-1, "x")], ["EXEC"],
                    ["DISCARD"])))
            else:
                requests += self.command()
        return requests

    def command(self, family=None):
        """One request, or a few that belong together."""
        family = family or self._c.random.choices(list(WEIGHTS), WEIGHTS.values())[0]
        made = family.requests(self._c)
        return list(made) if isinstance(made, tuple) else [self._spoil(made)]

    def _watch(self):
        """Mostly on the keys of a command that follows it."""
        c = self._c
        change = self.command(c.pick(*(each for each in WEIGHTS if each not in UNWATCHED)))
        if change[0][0] == "LTRIM":  # In Redis it ends a watch even if it removes nothing.
            change.append(["LPUSHX", change[0][1], "changed"])
        named = [word for word in change[-1] if isinstance(word, bytes) and word.startswith(
            tuple(b"{%s}" % tag for tag in c.tags))]
        watched = [c.pick(*named)] if named else []
        return [["WATCH", *watched, *c.keys()[len(watched):]], *c.pick(change, change, [])]

    def _transaction(self):
        c = self._c
        requests = [*(self._watch() if c.chance(0.4) else []), ["MULTI"]]
        for _ in range(c.below(6)):
            sweeps = c.spread and c.chance(0.05)
            requests += [keys.sweep(c, self._may_flush)] if sweeps else self.command()
        requests += c.mostly([], [["MULTI"]], [["WATCH", c.key()]], [["EXEC", 1]])
        return [*requests, [c.mostly("EXEC", "DISCARD")], ["UNWATCH"]]

    def _spoil(self, request):
        """Now and then, a word too few or too many. The extra word may be taken for a key."""
        c = self._c
        if not c.slips or request[0] in NEVER_SPOILT or not c.chance(0.06):
            return request
        shorter = len(request) > 1 and c.chance(0.5)
        return type(request)(request[:-1] if shorter else [*request, c.key()])
