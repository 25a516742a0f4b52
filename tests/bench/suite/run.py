"""How much a run measures, and how its rounds become figures."""
import dataclasses
from statistics import median

ROUND_SECONDS = 1


@dataclasses.dataclass(frozen=True)
class Run:
    """Sections state their full sizes and times, and a run scales them."""

    rounds: int
    size_scale: float
    time_scale: float

    def size(self, full, least=1):
        return max(least, round(full * self.size_scale))

    def seconds(self, full=ROUND_SECONDS):
        return full * self.time_scale

    def duration(self, full=ROUND_SECONDS):
        """The flag for `kvctl bench`."""
        return f"--duration={self.seconds(full):g}s"

    def in_turn(self, sides, measure):
        """{label: what measure(side) gave in each round}. Every other round goes backwards."""
        results = {label: [] for label in sides}
        for number in range(self.rounds):
            for label in list(sides)[::-1 if number % 2 else 1]:
                results[label].append(measure(sides[label]))
        return results


FULL = Run(rounds=3, size_scale=1, time_scale=1)
QUICK = Run(rounds=1, size_scale=0.002, time_scale=0.05)


def compare(rounds):
    """Each side's median rate, and the ratio of the first side to the fastest of the others.

    The ratio is the median of each round's, and `range` has the lowest and the highest.
    """
    ours, *others = rounds.values()
    ratios = min(([mine / other for mine, other in zip(ours, theirs)] for theirs in others),
                 key=median)
    return {**{label: median(rates) for label, rates in rounds.items()},
            "ratio": median(ratios), "range": [min(ratios), max(ratios)]}
