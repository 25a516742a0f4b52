"""The throughput with tokens and TLS, as a share of that without."""
from harness import Cluster
from secure_cluster import SecureCluster
from suite.clusters import bench
from suite.run import compare

PROGRAMS = ("openssl",)
SHAPE = {"servers": 5, "data_shards": 3, "parity_shards": 2, "partitions": None}
LOADS = {"batched": ("--pipeline=64", "--clients=20"), "single": ("--pipeline=1", "--clients=5")}


def measure(run):
    def rates(kind):
        with kind(**SHAPE) as cluster:
            cluster.up()
            return {name: bench(cluster, f"--keys={run.size(20_000)}", run.duration(),
                                *flags)["operations_per_second"] for name, flags in LOADS.items()}

    rounds = run.in_turn({"secure": SecureCluster, "plain": Cluster}, rates)
    return {name: compare({side: [each[name] for each in results]
                           for side, results in rounds.items()}) for name in LOADS}


def show(figures, _taken):
    return (f"With both on, gRPC keeps {figures['batched']['ratio']:.0%} of its throughput in "
            f"batches of 64, and {figures['single']['ratio']:.0%} in batches of one.")
