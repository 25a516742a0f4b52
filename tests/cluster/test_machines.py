"""Servers that share machines, and taking servers off the list."""
import json
import signal

from harness import kvctl
from harness.masters import EtcdCluster
from harness.monitoring import metrics


def machine_metrics(cluster):
    page = metrics(cluster.master)
    return [page[f"thermos_cluster_{name}"]
            for name in ("machines", "machine_loss_survived", "tolerated_machine_failures")]


def test_one_machine_is_healthy_and_nothing_claims_that_its_loss_is_survived(new_cluster):
    cluster = new_cluster(server_flags={"machine": None}).up()
    status = json.loads(cluster.kvctl("status", "--json").stdout)
    assert (status["state"], status["tolerates"], status["problems"]) == ("healthy", 2, [])
    (machine,) = {server["machine"] for server in status["servers"]}
    assert status["machines"] == {
        "count": 1, "tolerates": 0, "loss_survived": False,
        "reason": f"3+2 coding needs 3 machines, and every server is on {machine}"}
    for command in ("status", "top"):
        text = cluster.kvctl(command).stdout.decode()
        assert "tolerates 2 failures of servers, 0 of machines" in text.splitlines()[0]
        assert "\n1 machine: the loss of one is not survived: " in text
    assert machine_metrics(cluster) == [1, 0, 0]


def test_the_machine_with_most_of_the_servers_dies_under_writes(under_writes):
    def put_on_machine(process):
        if process.name != "master":
            process.flags["machine"] = "aaaabbc"[int(process.name[1:]) - 1]

    cluster, writers = under_writes(servers=7, prepare=put_on_machine, failure_timeout="2s")
    text = cluster.kvctl("status").stdout
    assert b"tolerates 2 failures of servers, 1 of machines" in text
    assert b"3 machines: the loss of one is survived\n" in text
    assert b"s5 (on b)" in text
    assert machine_metrics(cluster) == [3, 1, 1]
    assert b"survive the loss of a machine" in cluster.kvctl("drain", "s7", status=3).stderr

    for server in cluster.servers[:4]:
        server.kill()
    cluster.wait_for(state="degraded", alive=3)
    assert machine_metrics(cluster) == [2, 0, 0]
    writers.await_progress()
    writers.verify()


def test_a_drained_server_is_forgotten_as_soon_as_it_has_stopped(new_cluster):
    cluster = new_cluster(servers=3, data_shards=1, parity_shards=1, partitions=6).up()
    assert b"running and holds roles" in cluster.kvctl("forget", "s3", status=3).stderr
    for wrong in (["s9"], [""], [], ["s1", "s2"]):
        cluster.kvctl("forget", *wrong, status=2)
    cluster.kvctl("drain", "s3")
    assert cluster["s3"].kill(signal.SIGTERM) == 0
    assert cluster.kvctl("forget", "s3").stdout == b"s3 is forgotten.\n"
    assert [server.name for server in cluster.status().servers] == ["s1", "s2"]
    page = metrics(cluster.master)
    assert [page[f'thermos_cluster_servers{{state="{state}"}}']
            for state in ("alive", "stopped", "dead")] == [2, 0, 0]

    # Its drain has gone with it.
    cluster["s3"].start()
    assert cluster.wait_for(alive=3, settled=True).servers[2].primaries == 2


def test_a_dead_server_is_forgotten_through_a_master_that_stands_by(new_cluster):
    cluster = new_cluster(kind=EtcdCluster, masters=2, servers=3, data_shards=1, parity_shards=1,
                          partitions=6).up()
    cluster["s3"].kill()
    leader = cluster.wait_for(alive=2, settled=True).leader
    (standby,) = [master for master in cluster.masters if master.address != leader]
    kvctl(f"--master={standby.address}", "forget", "s3")
    assert [server.name for server in cluster.status().servers] == ["s1", "s2"]
