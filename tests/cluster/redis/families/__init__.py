"""Random requests for each family of commands.

A family's `requests(c)` takes a Chooser and returns one request, or a tuple of requests that must
run together. Its `fill(c, key, count)` returns requests that give an absent key so many elements.
"""
