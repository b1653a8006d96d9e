"""Charts as SVG. Drawing them here keeps the report quick, and its size independent of the data's."""

import base64
import math
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from reml._core.arrays import Array, Floats
from reml.report.layout import printable
from reml.report.plots.chart import ACROSS, GREY, Bars, Cells, Chart, Intervals, Line, Mark, Points, Scale

WIDTH, HEIGHT = 380, 290
LETTER = 6.2  # the usual width of one
MAX_LABEL = 16
CROWD = 2000  # points, beyond which they are merged by pixel
PIXEL = 2.5
INK = "#24292f"
SIZE = re.compile(r'viewBox="0 0 (\d+) (\d+)"')


class Ruler:
    """Where values lie along one side of the picture."""

    def __init__(self, scale: Scale, limits: tuple[float, float], room: float) -> None:
        self.limits, self.start, self.stop = limits, 0.0, room
        if scale.levels is None:
            self.ticks = _ticks(*limits, scale.whole)
        else:
            every = math.ceil(len(scale.levels) * 11 / room) or 1
            self.ticks = {
                i: _short(label, MAX_LABEL) for i, label in enumerate(scale.levels) if not i % every
            }
        self.longest = LETTER * max(map(len, self.ticks.values()), default=0)

    def __call__(self, values: Floats | float) -> Floats:
        low, high = self.limits
        return self.start + (np.asarray(values, float) - low) / (high - low) * (self.stop - self.start)


def _ticks(low: float, high: float, whole: bool = False) -> dict[float, str]:
    rough = (high - low) / 6
    power = 10.0 ** math.floor(math.log10(rough))
    step = max(next(m * power for m in (1, 2, 5, 10) if m * power >= rough), whole)
    values = [k * step for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
    decimals, size = max(0, -math.floor(math.log10(step) + 1e-9)), max(abs(low), abs(high))
    if 1e-4 < size < 1e9:
        thousands = "," if size >= 1e4 else ""
        return {value: f"{value:z{thousands}.{decimals}f}" for value in values}
    return {value: f"{value:z.{max(3, math.ceil(math.log10(size / step)) + 1)}g}" for value in values}


def _short(text: str, limit: int) -> str:
    return text if len(text) <= limit else f"{text[: limit // 2 - 1]}…{text[-(limit // 2) :]}"


def _text(x: float, y: float, text: str, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{more}>{escape(printable(text))}</text>'


def _turned(x: float, y: float, text: str, anchor: str, angle: int) -> str:
    return _text(x, y, text, anchor, f' transform="rotate({angle} {x:.1f} {y:.1f})"')


def _stroke(path: str, colour: str, width: float = 1, more: str = "") -> str:
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}"{more}/>'


def _rectangle(x: float, y: float, width: float, height: float, more: str) -> str:
    return f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" {more}/>'


def side_by_side(charts: Sequence[Chart]) -> str:
    parts, width, top = [], 0, 0
    for first in range(0, len(charts), ACROSS):
        left = tallest = 0
        for drawn in map(draw, charts[first : first + ACROSS]):
            wide, tall = map(int, SIZE.findall(drawn)[0])
            parts.append(f'<g transform="translate({left} {top})">{drawn}</g>')
            left, tallest = left + wide, max(tallest, tall)
        width, top = max(width, left), top + tallest
    size = f'viewBox="0 0 {width} {top}" width="{width}" height="{top}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}>{"".join(parts)}</svg>'


def draw(chart: Chart) -> str:
    """Levels get more room than numbers do, up to twice as much."""
    heat = next((mark for mark in chart.marks if isinstance(mark, Cells)), None)
    x_limits, y_limits = chart.limits()
    wide = int(np.clip(13 * len(chart.x.levels or ()), WIDTH - (120 if heat else 80), 2 * WIDTH - 140))
    wide = min(wide, 80 + 40 * len(chart.y.levels)) if chart.y.levels else wide
    tall = wide if chart.y.levels else HEIGHT - 80
    x, y = Ruler(chart.x, x_limits, wide), Ruler(chart.y, y_limits, tall)
    is_turned = chart.x.levels is not None and (x.longest + 4) * len(x.ticks) > wide
    left, top = max(y.longest + (30 if chart.y.label else 12), 50 if is_turned else 0), 30
    x.start, x.stop = left, left + wide
    y.start, y.stop = (top, top + tall) if chart.y.downwards else (top + tall, top)
    below = top + tall + (x.longest * 0.87 + 18 if is_turned else 20)
    right = 66 if heat else 14 + max((LETTER * min(len(own), 20) + 20 for own in chart.legend), default=0)
    width = round(max(left + wide + right, min(WIDTH, 8 * len(chart.title))))
    height = round(below + (26 if chart.x.label else 2))
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        f'height="{height}" role="img" font-family="system-ui,sans-serif" font-size="11" fill="{INK}">',
        f"<title>{escape(printable(chart.title))}</title>",
        _rectangle(0, 0, width, height, 'fill="#fff"'),
        _text(6, 17, _short(chart.title, int(width / 7.6)), "start", ' font-size="13" font-weight="600"'),
        _rectangle(left, top, wide, tall, f'fill="{"#d8dbe0" if heat else "none"}" stroke="#c5cad1"'),
        *_axes(x, y, is_turned, has_grid=not heat),
        _text(left + wide / 2, below + 16, _short(chart.x.label, 50)),
        _turned(14, top + tall / 2, _short(chart.y.label, 38), "middle", -90),
        _stroke(f"M{left:.1f} {y(0):.1f}h{wide}", GREY) if chart.zero_line else "",
        *(part for mark in chart.marks for part in _mark(mark, x, y)),
        *(_colour_bar(heat, x.stop + 10, top, tall) if heat else _legend(chart, x.stop + 10, top)),
    ]
    return "".join(parts) + "</svg>"


def _axes(x: Ruler, y: Ruler, is_turned: bool, has_grid: bool) -> Iterator[str]:
    bottom = max(y.start, y.stop)
    for value, label in x.ticks.items():
        at = float(x(value))
        yield _stroke(f"M{at:.1f} {bottom}v4", GREY)
        yield _turned(at + 3, bottom + 11, label, "end", -60) if is_turned else _text(at, bottom + 16, label)
    for value, label in y.ticks.items():
        at = float(y(value))
        yield _stroke(f"M{x.start:.1f} {at:.1f}H{x.stop:.1f}", "#eceef1") if has_grid else ""
        yield _text(x.start - 6, at + 4, label, "end")


def _legend(chart: Chart, left: float, top: float) -> Iterator[str]:
    for row, (label, colour) in enumerate(chart.legend.items()):
        yield _rectangle(left, top + 16 * row + 2, 9, 9, f'fill="{colour}"')
        yield _text(left + 14, top + 16 * row + 11, _short(label, 20), "start")


def _colour_bar(cells: Cells, left: float, top: float, tall: float) -> Iterator[str]:
    low, high = cells.limits
    yield _image(cells.colours(np.linspace(high, low, 64)[:, None]), left, top, 10, tall)
    for value, label in _ticks(low, high).items() if high > low else ():
        yield _text(left + 14, top + (high - value) / (high - low) * tall + 4, label, "start")


def _mark(mark: Mark, x: Ruler, y: Ruler) -> Iterator[str]:
    if isinstance(mark, Points):
        yield from _points(mark.colour, *_finite(x(mark.x), y(mark.y)))
    elif isinstance(mark, Line):
        yield _stroke(_path(*_finite(x(mark.x), y(mark.y))), mark.colour, 1.6)
    elif isinstance(mark, Intervals):
        at, low, high = _finite(x(mark.x), y(mark.low), y(mark.high))
        if mark.joined:
            outline = _path(np.r_[at, at[::-1]], np.r_[low, high[::-1]])
            yield f'<path d="{outline}" fill="{mark.colour}" opacity=".18"/>'
        else:
            bars = (f"M{a:.1f} {b:.1f}V{c:.1f}" for a, b, c in zip(at, low, high, strict=True))
            yield _stroke("".join(bars), mark.colour, 1.3)
    elif isinstance(mark, Bars):
        base = float(y(0))
        for left, right, end in zip(*_finite(x(mark.left), x(mark.right), y(mark.height)), strict=True):
            if end != base:
                size = max(right - left - 0.6, 0.6), max(abs(end - base), 0.6)
                yield _rectangle(left, min(end, base), *size, f'fill="{mark.colour}"')
    else:
        yield from _cells(mark, x, y)


def _finite(*columns: Floats) -> list[Floats]:
    known = np.isfinite(sum(columns))
    return [column[known] for column in columns]


def _path(x: Floats, y: Floats) -> str:
    return "".join(f"{'L' if i else 'M'}{a:.1f} {b:.1f}" for i, (a, b) in enumerate(zip(x, y, strict=True)))


def _points(colour: str, x: Floats, y: Floats) -> Iterator[str]:
    """A crowd is drawn as one dot for each pixel that it touches, darker for more. No outlier is lost."""
    counts: Array = np.ones(len(x))
    size = 5.5 if len(x) < 100 else 3.5
    if len(x) > CROWD:
        rows = np.rint(y / PIXEL).astype(int)
        tall = rows.max() + 1
        cells = np.flatnonzero(every := np.bincount(np.rint(x / PIXEL).astype(int) * tall + rows))
        x, y, counts = cells // tall * PIXEL, cells % tall * PIXEL, every[cells]
    shades = np.rint(4 * np.log(counts) / np.log(counts.max(initial=2)))
    faintest = 0.9 if size > 5 else 0.55 if counts.max(initial=1) == 1 else 0.3
    for shade in np.unique(shades):
        own = shades == shade
        dots = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in zip(x[own].tolist(), y[own].tolist(), strict=True))
        opacity = faintest + (1 - faintest) * shade / 4
        yield _stroke(
            dots.replace(".0", ""), colour, size, f' stroke-linecap="round" opacity="{opacity:.2f}"'
        )


def _cells(cells: Cells, x: Ruler, y: Ruler) -> Iterator[str]:
    pixels = cells.colours(cells.values)
    upright = pixels if y.start < y.stop else pixels[::-1]
    yield _image(upright, x.start, min(y.start, y.stop), x.stop - x.start, abs(y.stop - y.start))
    for row, column in np.argwhere(~np.isnan(cells.values)) if cells.show_values else ():
        ink = ' fill="#fff"' if pixels[row, column, :3].mean() < 140 else ""
        yield _text(float(x(column)), float(y(row)) + 4, f"{cells.values[row, column]:z.2f}", more=ink)


def _image(pixels: Array, x: float, y: float, width: float, height: float) -> str:
    source = f"data:image/png;base64,{base64.b64encode(_png(pixels)).decode()}"
    return (
        f'<image x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" href="{source}" '
        'preserveAspectRatio="none" style="image-rendering:pixelated"/>'
    )


def _png(pixels: Array) -> bytes:
    def chunk(body: bytes) -> bytes:
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each starts with its filter, 0
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        map(chunk, (header, b"IDAT" + zlib.compress(rows.tobytes()), b"IEND"))
    )
