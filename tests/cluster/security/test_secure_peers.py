"""The streams between cacheservers, with TLS and tokens."""
import contextlib
import itertools

from harness import kv, wait_until
from harness.data import put, run_all
from harness.relay import Relay
from secure_cluster import SecureCluster, replace

LOG_BYTES = 1_000_000


def test_the_log_flows_before_and_after_the_peers_token_changes():
    with SecureCluster() as cluster, contextlib.ExitStack() as stack:
        for each in cluster.processes():
            each.flags["tls_server_name"] = "thermos"
        backup = cluster["s2"]
        relay, _ = (stack.enter_context(contextlib.closing(Relay(backup, None, port)))
                    for port in (backup.peer_port, backup.port))
        stub = cluster.up().kv_as("write")
        numbers = itertools.count()

        def await_log():
            goal = relay.carried_bytes + LOG_BYTES

            def write():
                # One may fail, when the proxy's stream ends with the old token.
                writes = [put(b"%d" % next(numbers), bytes(2000)) for _ in range(20)]
                stub.Batch(kv.BatchRequest(operations=writes))
                return relay.carried_bytes > goal

            wait_until(write, "more log")

        await_log()
        clients = [f"{role} {token}\n" for role, token in cluster.tokens.items() if role != "peer"]
        old, new = (f"peer {token}\n" for token in (cluster.tokens["peer"], cluster.new_token()))
        for times, peers in enumerate([[old, new], [new, old], [new]], start=1):
            replace(cluster.tokens_file, "".join(clients + peers))
            cluster.await_log(f" reloaded '{cluster.tokens_file}", times)
        await_log()
        run_all(stub, [put(b"%d" % number, b"") for number in range(20)])
        cluster.wait_for(state="healthy", alive=2)
