"""Turns results into the generated parts of performance.md.

A section's function takes its (row, result) pairs, and gives Markdown and a chart or None.
"""
import collections
import re
from statistics import median

from . import charts

# What counts as "about tenfold".
MOST_GROWTH = 11


def table(header, rows):
    return "\n".join("| " + " | ".join(cells) + " |"
                     for cells in [header, ["---"] * len(header), *rows])


def count(value):
    """With three digits, which is more than the noise leaves."""
    return f"{float(f'{value:.3g}'):,.0f}"


def millis(micros):
    return f"{micros / 1000:.3g}" if micros < 100_000 else count(micros / 1000)


def middle(rounds, figure):
    return median(each[figure] for each in rounds)


def ratios(ours, theirs, figure):
    return [mine[figure] / other[figure] for mine, other in zip(ours, theirs)]


def spread(values):
    return f"{median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def verdict(met):
    return "met" if met else "**missed**"


def targets(results):
    rows, bars = [], []
    for row, sides in results:
        (_, ours), *others = sides.items()
        for label, theirs in others:
            def both(figure, show):
                return f"{show(middle(ours, figure))} / {show(middle(theirs, figure))}"

            gains = ratios(ours, theirs, "per_cpu")
            rows.append([row.title, label, spread(gains),
                         f"{row.target:g}: {verdict(median(gains) >= row.target)}",
                         both("per_cpu", count), both("per_second", count), both("p99", millis)])
            peer = label.replace("`", "").replace("Thermos with ", "").replace(" Cluster", "")
            bars.append((f"{row.title} / {peer}", median(gains), row.target))
    return (table(["Load", "Against", "Ratio", "Target", "Per CPU-second", "Per second", "p99, ms"],
                  rows),
            charts.bars("Operations per CPU-second, as a ratio. The black marks are the targets.",
                        bars))


def latency(results):
    rows = []
    for row, sides in results:
        def shown(figure):
            return " / ".join(millis(middle(rounds, figure)) if kept_up[label] else "fell behind"
                              for label, rounds in sides.items())

        kept_up = {label: all(each["kept_up"] for each in rounds)
                   for label, rounds in sides.items()}
        met = kept_up["Thermos"] and (
            middle(sides["Thermos"], "p99") <= middle(sides["Valkey"], "p99"))
        rows.append([row.title, count(middle(sides["Valkey"], "rate")), shown("p50"), shown("p99"),
                     shown("p99.9"), verdict(met)])
    return table(["Load", "Per second", "p50, ms", "p99, ms", "p99.9, ms", "p99 no worse"],
                 rows), None


def tenfold(results):
    (_, (small, large)), = results
    rows = [[title, show(small[figure]), show(large[figure]),
             f"{large[figure] / small[figure]:.1f}",
             verdict(large[figure] <= MOST_GROWTH * small[figure])]
            for title, figure, show in (("Memory, MB", "bytes", lambda size: count(size / 1e6)),
                                        ("Seconds to load and settle", "seconds", "{:.1f}".format),
                                        ("CPU-seconds for that", "cpu_seconds", "{:.1f}".format))]
    return table(["", f"{small['keys']:,} keys", f"{large['keys']:,} keys", "Ratio",
                  f"At most {MOST_GROWTH}"], rows), None


def ways(results, *extra):
    """Each side beside its row's first. An `extra` column is (title, figure, format)."""
    rows = []
    for row, sides in results:
        first = next(iter(sides.values()))
        for label, rounds in sides.items():
            def beside_first(figure):
                share = "" if rounds is first else f" ({median(ratios(rounds, first, figure)):.0%})"
                return count(middle(rounds, figure)) + share

            rows.append([row.title if rounds is first else "", label, beside_first("per_cpu"),
                         beside_first("per_second"), millis(middle(rounds, "p99")),
                         *(form.format(middle(rounds, figure)) for _, figure, form in extra)])
    return table(["Load", "", "Per CPU-second", "Per second", "p99, ms",
                  *(title for title, _, _ in extra)], rows), None


def store(results):
    rows = []
    for row, sides in results:
        gains = ratios(*sides.values(), "per_second")
        judged = row.target and f"; target {row.target}: {verdict(median(gains) >= row.target)}"
        rows.append([row.title, *(count(middle(rounds, "per_second")) for rounds in sides.values()),
                     spread(gains) + (judged or "")])
    return table(["Operations a second", *results[0][1], "Ratio"], rows), None


def ring(results):
    (_, points), = results
    series = [(label, colour, [point[kind][end] for point in points])
              for label, colour, kind in (("The ring alone", charts.ORANGE, "plain"),
                                          ("With bounded loads", charts.BLUE, "bounded"))
              for end in (0, 1)]
    return "", charts.lines("Roles of the fullest and the emptiest server; 1 is a fair share",
                            "Virtual nodes a server",
                            [point["virtual_nodes"] for point in points], series)


def failover(results):
    (_, run), = results
    rates = [operations / 1000 for operations in run["by_second"]]
    return (f"{run['errors']:,} operations failed, of {sum(run['by_second']):,}.",
            charts.lines("Thousands of operations in each second", "Second",
                         range(1, len(rates) + 1), [("", charts.BLUE, rates)],
                         mark=(run["killed_at"] - 0.5, "SIGKILL")))


SECTIONS = {
    "targets": targets, "latency": latency, "tenfold": tenfold, "sync": ways, "routing": ways,
    "redundancy": lambda results: ways(results, ("Bytes a key", "key_bytes", "{:,.0f}")),
    "backups": lambda results: ways(results, ("Busiest server's part of the CPU", "busiest",
                                              "{:.0%}")),
    "threads": ways, "loops": store, "index": store, "ring": ring, "failover": failover,
}


def conditions(rows, saved):
    """Under which conditions the rows were taken: the most common first, then the exceptions."""
    names = collections.defaultdict(list)
    for row in rows:
        names[saved[row.name]["taken"]].append(f"`{row.name}`")
    usual, *others = sorted(names, key=lambda taken: -len(names[taken]))
    return "\n".join([f"Taken {usual}.",
                      *(f"But {', '.join(names[taken])}: {taken}." for taken in others)])


def write(page, chart_folder, rows, saved):
    """Replaces what stands between the page's markers, for the sections that have results."""
    rows = [row for row in rows if row.name in saved]
    parts = {"conditions": conditions(rows, saved)} if rows else {}
    for name in {row.section for row in rows}:
        parts[name], chart = SECTIONS[name]([(row, saved[row.name]["result"])
                                             for row in rows if row.section == name])
        if chart:
            (chart_folder / f"{name}.svg").write_text(chart)
            parts[name] = f"![Chart: {name}]({chart_folder.name}/{name}.svg)\n\n{parts[name]}"
    text = page.read_text()
    for name, part in parts.items():
        text, found = re.subn(f"(<!-- {name} -->\n).*?(<!-- /{name} -->)",
                              lambda match: f"{match[1]}\n{part.strip()}\n\n{match[2]}", text,
                              flags=re.DOTALL)
        if found != 1:
            raise ValueError(f"{page} must have <!-- {name} --> and <!-- /{name} --> once")
    page.write_text(text)
