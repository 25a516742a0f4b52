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


def bars(title, ratios):
    """A bar for each label's ratio: blue from 1 up, and orange below."""
    left, right, top, pitch = 300, 650, 36, 20
    bottom = top + pitch * len(ratios)
    ticks = _ticks(max(1, *ratios.values()))

    def x(value):
        return left + (right - left) * value / ticks[-1]

    shapes = []
    for tick in ticks:
        shapes += [_line([(x(tick), top), (x(tick), bottom)], INK if tick == 1 else GRID),
                   _text(x(tick), bottom + 15, f"{tick:g}", "middle")]
    for index, (label, value) in enumerate(ratios.items()):
        y = top + pitch * index
        shapes += [_text(left - 8, y + 14, label, "end"),
                   _box(left, y + 4, x(value) - left, 12, BLUE if value >= 1 else ORANGE)]
    return _svg(right + 20, bottom + 25, title, shapes)


def timeline(title, values, event, event_second):
    """A line through a value for each second, and a mark where the event happened."""
    left, right, top, bottom = 55, 420, 45, 205
    ticks = _ticks(max(values))

    def x(second):
        return left + (right - left) * second / len(values)

    def y(value):
        return bottom - (bottom - top) * value / ticks[-1]

    shapes = [_text((left + right) / 2, bottom + 35, "Second", "middle")]
    for tick in ticks:
        shapes += [_line([(left, y(tick)), (right, y(tick))], GRID),
                   _text(left - 6, y(tick) + 4, f"{tick:,g}", "end")]
    shapes += [_text(x(index + 0.5), bottom + 17, str(index + 1), "middle")
               for index in range(len(values))]
    shapes += [_line([(x(event_second), top - 14), (x(event_second), bottom)], INK),
               _text(x(event_second) + 5, top - 5, event),
               _line([(x(index + 0.5), y(value)) for index, value in enumerate(values)], BLUE, 2)]
    return _svg(right + 20, bottom + 45, title, shapes)
