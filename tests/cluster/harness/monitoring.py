"""A server's HTTP port."""
import contextlib
import http.client


def fetch(server, path, method="GET"):
    """The status and the body; (None, "") if nothing listens."""
    connection = http.client.HTTPConnection(server.http_address, timeout=30)
    with contextlib.closing(connection):
        try:
            connection.request(method, path)
        except ConnectionRefusedError:
            return None, ""
        response = connection.getresponse()
        return response.status, response.read().decode()


def is_ready(server):
    return fetch(server, "/readyz")[0] == 200


def metrics(*servers):
    """The sum of each series, by its name and labels as they are written."""
    sums = {}
    for server in servers:
        status, page = fetch(server, "/metrics")
        assert status == 200
        for line in page.splitlines():
            if not line.startswith("#"):
                series, value = line.rsplit(" ", 1)
                sums[series] = sums.get(series, 0) + float(value)
    return sums
