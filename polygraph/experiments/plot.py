"""Line plots as SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

WIDTH, HEIGHT = 760, 440
LEFT, RIGHT, TOP, BOTTOM = 76, 730, 78, 384
# Told apart with any colour vision, and by their dashes without colour.
STYLES = (("#0072b2", "none"), ("#d55e00", "8 4"), ("#009e73", "3 3"), ("#555555", "1 4"))
MARKED_POINTS_MAX = 16


@dataclass(frozen=True)
class Series:
    label: str
    points: Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Axis:
    label: str
    logarithmic: bool = False

    def shows(self, value: float) -> bool:
        return value > 0 if self.logarithmic else value >= 0  # neither is true of NaN

    def ticks(self, values: Sequence[float]) -> list[float]:
        """Round numbers, the first and last of which enclose the values."""
        low, high = min(values), max(values) or 1
        if self.logarithmic:
            steps = (1, 2, 5) if high / low < 300 else (1,)
            powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
            ticks = [step * 10.0 ** power for power in powers for step in steps]
            first = max(tick for tick in ticks if tick <= low)
            last = min(tick for tick in ticks if tick >= high and tick > first)
            return [tick for tick in ticks if first <= tick <= last]
        power = 10.0 ** math.floor(math.log10(high / 8))
        step = next(power * factor for factor in (1, 2, 5, 10) if high / (power * factor) <= 8)
        return [step * i for i in range(math.ceil(high / step) + 1)]


class Scale:
    def __init__(self, axis: Axis, values: Sequence[float], start: int, end: int) -> None:
        self.ticks = axis.ticks(values or [1])
        self._axis, self._start, self._end = axis, start, end

    def __call__(self, value: float) -> float:
        low, high, at = (math.log(number) if self._axis.logarithmic else number
                         for number in (self.ticks[0], self.ticks[-1], value))
        return round(self._start + (at - low) / (high - low) * (self._end - self._start), 1)


def _text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" {more}>{escape(words)}</text>'


def _line(points: Sequence[tuple[float, float]], colour: str, dashes: str, width: int) -> str:
    path = " ".join(f"{x},{y}" for x, y in points)
    return (f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}" '
            f'stroke-dasharray="{dashes}" stroke-linejoin="round"/>')


def _grid(x: Scale, y: Scale) -> list[str]:
    parts = []
    for tick in x.ticks:
        parts += [_line([(x(tick), TOP), (x(tick), BOTTOM)], "#e4e4e4", "none", 1),
                  _text(x(tick), BOTTOM + 19, f"{tick:,g}")]
    for tick in y.ticks:
        parts += [_line([(LEFT, y(tick)), (RIGHT, y(tick))], "#e4e4e4", "none", 1),
                  _text(LEFT - 8, y(tick) + 4, f"{tick:,g}", "end")]
    return [*parts, _line([(LEFT, TOP), (LEFT, BOTTOM), (RIGHT, BOTTOM)], "#555555", "none", 1)]


def plot(title: str, across: Axis, up: Axis, lines: Sequence[Series]) -> str:
    shown = [[(a, b) for a, b in series.points if across.shows(a) and up.shows(b)]
             for series in lines]
    x = Scale(across, [a for points in shown for a, _ in points], LEFT, RIGHT)
    y = Scale(up, [b for points in shown for _, b in points], BOTTOM, TOP)
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" '
             f'viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="13" fill="#222">',
             f"<title>{escape(title)}</title>",
             f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
             _text(LEFT, 28, title, "start", 'font-size="16" font-weight="bold"'),
             _text((LEFT + RIGHT) / 2, HEIGHT - 14, across.label),
             _text(0, 0, up.label,
                   more=f'transform="translate(20 {(TOP + BOTTOM) / 2}) rotate(-90)"'),
             *_grid(x, y)]
    legend = LEFT
    for series, points, (colour, dashes) in zip(lines, shown, STYLES):
        placed = [(x(a), y(b)) for a, b in points]
        parts += [_line(placed, colour, dashes, 2),
                  _line([(legend, 54), (legend + 28, 54)], colour, dashes, 2),
                  _text(legend + 34, 58, series.label, "start")]
        if len(placed) <= MARKED_POINTS_MAX:
            parts += [f'<circle cx="{a}" cy="{b}" r="3.5" fill="{colour}"/>' for a, b in placed]
        legend += 52 + 7 * len(series.label)
    return "\n".join([*parts, "</svg>\n"])
