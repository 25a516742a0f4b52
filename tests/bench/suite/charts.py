"""Small SVG charts. Each has a white ground, so that it reads on a dark page too."""
import html
import math

BLUE, ORANGE, INK, GRID = "#2b6cb0", "#dd6b20", "#222", "#ddd"


def _text(x, y, words, anchor="start", colour=INK):
    return (f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">'
            f'{html.escape(words)}</text>')


def _line(points, colour, width=1):
    path = " ".join(f"{x:.0f},{y:.0f}" for x, y in points)
    return f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>'


def _box(x, y, width, height, colour):
    return (f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.0f}" height="{height:.0f}" '
            f'fill="{colour}"/>')


def _svg(width, height, title, shapes):
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        'font-family="sans-serif" font-size="12">', _box(0, 0, width, height, "#fff"),
        _text(10, 20, title), *shapes, "</svg>\n"])


def _ticks(most):
    """Round numbers from 0 to at least `most`."""
    unit = 10 ** math.floor(math.log10(max(most, 1e-9) / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor * 5 >= most)
    return [step * index for index in range(max(1, math.ceil(most / step)) + 1)]


def bars(title, entries):
    """A bar for each (label, value, target): blue if it reaches its target's mark."""
    left, right, top, pitch = 350, 700, 36, 20
    bottom = top + pitch * len(entries)
    ticks = _ticks(max(max(value, target) for _, value, target in entries))

    def x(value):
        return left + (right - left) * value / ticks[-1]

    shapes = []
    for tick in ticks:
        shapes += [_line([(x(tick), top), (x(tick), bottom)], GRID),
                   _text(x(tick), bottom + 15, f"{tick:g}", "middle")]
    for index, (label, value, target) in enumerate(entries):
        y = top + pitch * index
        shapes += [_text(left - 8, y + 14, label, "end"),
                   _box(left, y + 4, x(value) - left, 12, BLUE if value >= target else ORANGE),
                   _box(x(target) - 1, y + 1, 2, 18, INK),
                   _text(x(max(value, target)) + 6, y + 14, f"{value:.2f}")]
    return _svg(right + 45, bottom + 25, title, shapes)


def lines(title, x_title, x_labels, series, mark=None):
    """Each of `series` is (label, colour, values). `mark` is (a place among the labels, words)."""
    left, right, top, bottom = 55, 420, 45, 205
    ticks = _ticks(max(max(values) for _, _, values in series))

    def x(place):
        return left + (right - left) * (place + 0.5) / len(x_labels)

    def y(value):
        return bottom - (bottom - top) * value / ticks[-1]

    shapes = [_text((left + right) / 2, bottom + 35, x_title, "middle")]
    for tick in ticks:
        shapes += [_line([(left, y(tick)), (right, y(tick))], GRID),
                   _text(left - 6, y(tick) + 4, f"{tick:,g}", "end")]
    shapes += [_text(x(place), bottom + 17, str(label), "middle")
               for place, label in enumerate(x_labels)]
    if mark:
        shapes += [_line([(x(mark[0]), top - 14), (x(mark[0]), bottom)], INK),
                   _text(x(mark[0]) + 5, top - 5, mark[1])]
    for _, colour, values in series:
        points = [(x(place), y(value)) for place, value in enumerate(values)]
        shapes.append(_line(points, colour, 2))
    legend = {label: colour for label, colour, _ in series if label}
    shapes += [_text(right + 10, top + 15 + 18 * index, label, colour=colour)
               for index, (label, colour) in enumerate(legend.items())]
    return _svg(right + (140 if legend else 20), bottom + 45, title, shapes)
