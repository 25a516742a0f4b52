"""What shows other clients' commands never shows a token, and ends with the admin's own."""
import pytest
import redis

from harness import wait_until
from harness.monitoring import fetch
from secure_cluster import SecureCluster


@pytest.fixture(scope="module")
def secured():
    with SecureCluster(tls=False) as made:
        yield made.up()


def start_monitor(secured, token):
    connection = secured.socket_to(secured.master.resp_port)
    connection.sendall(f"AUTH {token}\r\nMONITOR\r\n".encode())
    lines = connection.makefile("rb")
    assert [lines.readline(), lines.readline()] == [b"+OK\r\n"] * 2
    return connection, lines


def test_no_token_is_shown_however_it_was_sent(secured):
    secured.kvctl("config", "set", "slowlog_threshold=0")
    admin = secured.redis_as("admin")
    wait_until(lambda: admin.execute_command("SLOWLOG", "GET"), "the new threshold")
    connection, lines = start_monitor(secured, secured.tokens["admin"])
    token = secured.tokens["write"]
    for server in (secured.master, secured["s1"]):
        client = secured.redis_as("admin", server)
        for words in (["CONFIG", "SET", "requirepass", token],
                      ["AUTH", "default", token], ["AUTH", token, "swapped"], [token],
                      ["HELLO", 2, "AUTH", "default", token], ["HELLO", token], ["CLIENT", token],
                      ["MULTI"], ["AUTH", token], ["EXEC"], ["ECHO", "last"]):
            try:
                client.execute_command(*words)
            except redis.RedisError:
                pass
    shown = b""
    with connection, lines:
        while shown.count(b'"last"') < 2:
            shown += lines.readline()
    assert shown.count(b'"AUTH" "(redacted)"') >= 8
    slow = secured.kvctl("slowlog", "--limit=1000").stdout
    assert b"HELLO (redacted)" in slow
    wait_until(lambda: b"unknown_(other):count=4" in admin.execute_command("INFO", "all"), "all")
    shown += slow + admin.execute_command("INFO", "all")
    shown += "".join(fetch(each, "/metrics")[1] for each in secured.processes()).encode()
    for each in secured.tokens.values():
        assert each[:15].encode() not in shown


def test_only_an_admin_reads_the_slow_log_and_a_reader_the_sizes(secured):
    assert b"admin" in secured.kvctl("slowlog", role="write", status=3).stderr
    secured.kvctl("usage", role="read")


def test_a_stranger_cannot_fill_the_list_of_unknown_commands(secured):
    with secured.socket_to(secured.master.resp_port) as connection:
        connection.sendall(b"NOSUCH\r\n")
        assert connection.recv(100).startswith(b"-NOAUTH")
    assert b"nosuch" not in secured.redis_as("read").execute_command("INFO", "all")


def test_a_monitor_ends_when_it_logs_in_with_a_lesser_token(secured):
    connection, lines = start_monitor(secured, secured.tokens["admin"])
    with connection, lines:
        connection.sendall(f"AUTH {secured.tokens['read']}\r\n".encode())
        while lines.readline() not in (b"+OK\r\n", b""):
            pass
        secured.kvctl("put", "key", "private")
        assert b"private" not in lines.read()
