"""A chart as data: marks on two axes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from reml._core.arrays import Array, Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
ACROSS = 3  # charts in one row of a figure
GREY = "#8a8f98"
DIVERGING = ((33, 102, 172), (146, 197, 222), (250, 250, 250), (244, 165, 130), (178, 24, 43))
SEQUENTIAL = ((255, 247, 222), (161, 218, 180), (65, 182, 196), (44, 127, 184), (37, 52, 148))


@dataclass
class Points:
    x: Floats
    y: Floats
    colour: str = COLOURS[0]


@dataclass
class Line:
    x: Floats
    y: Floats
    colour: str = COLOURS[0]


@dataclass
class Intervals:
    """Error bars; or, if `joined`, a band."""

    x: Floats
    low: Floats
    high: Floats
    colour: str = COLOURS[0]
    joined: bool = False


@dataclass
class Bars:
    left: Floats
    right: Floats
    height: Floats
    colour: str = COLOURS[0]


@dataclass
class Cells:
    """A heat map that fills the chart. Its first row is at the start of the y axis."""

    values: Floats
    limits: tuple[float, float]
    palette: Sequence[tuple[int, int, int]] = DIVERGING
    show_values: bool = False

    def colours(self, values: Floats) -> Array:
        """RGBA bytes; what is missing is clear."""
        low, high = self.limits
        share, stops = np.nan_to_num((values - low) / (high - low or 1)), np.linspace(0, 1, len(self.palette))
        channels = [np.interp(share, stops, channel) for channel in zip(*self.palette, strict=True)]
        return np.stack([*channels, 255 * ~np.isnan(values)], axis=-1).astype(np.uint8)


Mark = Points | Line | Intervals | Bars | Cells


@dataclass
class Scale:
    """With `levels`, these stand at 0, 1, 2, ... Otherwise the limits default to the range of the marks."""

    label: str = ""
    levels: Sequence[str] | None = None
    limits: tuple[float, float] | None = None
    whole: bool = False  # ticks at whole numbers only
    downwards: bool = False


@dataclass
class Chart:
    title: str
    x: Scale
    y: Scale
    marks: list[Mark]
    legend: dict[str, str] = field(default_factory=dict)  # label: colour
    zero_line: bool = False

    def limits(self) -> tuple[tuple[float, float], tuple[float, float]]:
        xs, ys = [np.zeros(0)], [np.zeros(int(self.zero_line))]
        for mark in self.marks:
            if isinstance(mark, Points | Line):
                xs, ys = [*xs, mark.x], [*ys, mark.y]
            elif isinstance(mark, Intervals):
                xs, ys = [*xs, mark.x], [*ys, mark.low, mark.high]
            elif isinstance(mark, Bars):
                xs, ys = [*xs, mark.left, mark.right], [*ys, mark.height, np.zeros(1)]
        low, high = _limits(self.y, ys)
        if all(isinstance(mark, Bars) and (mark.height >= 0).all() for mark in self.marks):
            low = 0.0
        return _limits(self.x, xs), (low, high)


def _limits(scale: Scale, parts: list[Floats]) -> tuple[float, float]:
    if scale.limits or scale.levels is not None:
        return scale.limits or (-0.5, max(len(scale.levels or ()), 1) - 0.5)
    values = np.concatenate(parts)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    is_flat = high - low <= 1e-12 * max(abs(low), abs(high), 1e-250)
    margin = (0.1 * abs(high) if abs(high) > 1e-250 else 1.0) if is_flat else 0.04 * (high - low)
    return low - margin, high + margin
