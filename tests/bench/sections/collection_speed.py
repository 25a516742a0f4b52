"""Operations per CPU-second on small and large collections, beside a cluster of Valkey."""
from suite.collection_loads import LOADS, Data, requests_of
from suite.pipelines import pipelines_by_port, send
from suite.run import compare
from suite.stage import Stage
from suite.systems import THERMOS, VALKEY
from suite.tables import count, ratio, table

PROGRAMS = ("valkey-server",)
REQUESTS = 100_000
COLUMNS = ("Small", "Large, hot", "Large, default")


def rate(stage, setup, requests):
    system = stage.wake(setup.with_data(keys=0))
    pipelines = pipelines_by_port(system.port, requests)
    return len(requests) / system.timed(lambda: send(pipelines))[1]


def compare_loads(run, columns, keys, size, skew):
    """{load: {column: its figures}}. `columns` has a setup of Thermos for each."""
    sides, figures, filled = {**columns, "Valkey": VALKEY}, {}, set()
    with Stage(run) as stage:
        def round_of(requests):
            return {label: rate(stage, setup, requests) for label, setup in sides.items()}

        for load, (kind, _) in LOADS.items():
            data = Data(kind, keys, size)
            if kind not in filled:
                round_of(data.loading())
                filled.add(kind)
            # The first round only warms the hot set. Two more are all that there is time for.
            _, *rounds = (round_of(requests_of(load, data, run.size(REQUESTS), skew))
                          for _ in range(1 + min(run.rounds, 2)))
            figures[load] = {column: compare({"Thermos": [each[column] for each in rounds],
                                              "Valkey": [each["Valkey"] for each in rounds]})
                             for column in columns}
    return figures


def measure(run):
    small = compare_loads(run, {"Small": THERMOS}, run.size(100_000), 10, skew=0.99)
    large = compare_loads(run, {"Large, hot": THERMOS.with_options(hot_fraction=1),
                                "Large, default": THERMOS}, 15, run.size(100_000), skew=0)
    return {load: small[load] | large[load] for load in LOADS}


def show(figures, _taken):
    return table(["Load", *COLUMNS], [
        [f"`{load}`", *(f"{count(each[column]['Thermos'])} ({ratio(each[column])})"
                        for column in COLUMNS)] for load, each in figures.items()])
