"""Markdown tables, and the numbers in them."""


def table(header, rows):
    return "\n".join("| " + " | ".join(cells) + " |"
                     for cells in [header, ["---"] * len(header), *rows])


def count(value):
    """With three digits, which is more than the noise leaves."""
    return f"{float(f'{value:.3g}'):,.0f}"


def millis(micros):
    return f"{micros / 1000:.3g}" if micros < 100_000 else count(micros / 1000)


def ratio(figures):
    return f"{figures['ratio']:.2f}"


def ratio_and_range(figures):
    if "range" not in figures:
        return ratio(figures)
    return "{} ({:.2f}–{:.2f})".format(ratio(figures), *figures["range"])


def comparisons(header, figures, sides, show_ratio=ratio):
    """A row for each result of compare(): its title, the rates of `sides`, and the ratio."""
    return table([*header, "Ratio"],
                 [[title, *(count(each[side]) for side in sides), show_ratio(each)]
                  for title, each in figures.items()])
