"""Charts as a matplotlib figure. The library is optional and slow to import, so it is imported late."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from reml.errors import OutputError
from reml.report.plots.chart import ACROSS, GREY, Bars, Cells, Chart, Intervals, Line, Mark, Points
from reml.report.plots.to_svg import CROWD


def side_by_side(charts: Sequence[Chart]) -> Any:
    try:
        import matplotlib.figure
    except ImportError:
        raise OutputError(
            "This needs matplotlib: install reml with its `plots` extra. SVG does not."
        ) from None
    across, down = min(len(charts), ACROSS), math.ceil(len(charts) / ACROSS)
    figure = matplotlib.figure.Figure(figsize=(4.6 * across, 3.6 * down), layout="constrained")
    with matplotlib.rc_context({"text.parse_math": False}):
        for place, chart in enumerate(charts, 1):
            _draw(figure.add_subplot(down, across, place), chart)
    return figure


def _draw(axes: Any, chart: Chart) -> None:
    from matplotlib.patches import Patch

    x_limits, y_limits = chart.limits()
    for mark in chart.marks:
        _draw_mark(axes, mark, (*x_limits, *y_limits))
    axes.set(title=chart.title, xlabel=chart.x.label, ylabel=chart.y.label, xlim=x_limits)
    axes.set_ylim(y_limits[::-1] if chart.y.downwards else y_limits)
    for axis, scale, angle in ((axes.xaxis, chart.x, 90), (axes.yaxis, chart.y, 0)):
        if scale.levels:
            every = math.ceil(len(scale.levels) / 25)
            axis.set_ticks(range(0, len(scale.levels), every), scale.levels[::every], rotation=angle)
        elif scale.whole:
            axis.get_major_locator().set_params(integer=True)
    if chart.zero_line:
        axes.axhline(0, color=GREY, linewidth=0.8)
    if chart.legend:
        axes.legend([Patch(color=colour) for colour in chart.legend.values()], list(chart.legend))


def _draw_mark(axes: Any, mark: Mark, extent: tuple[float, ...]) -> None:
    if isinstance(mark, Points):
        many = len(mark.x) > 100
        axes.plot(mark.x, mark.y, ".", color=mark.colour, ms=3 if many else 8, rasterized=len(mark.x) > CROWD)
    elif isinstance(mark, Line):
        axes.plot(mark.x, mark.y, color=mark.colour)
    elif isinstance(mark, Intervals) and mark.joined:
        axes.fill_between(mark.x, mark.low, mark.high, color=mark.colour, alpha=0.18, linewidth=0)
    elif isinstance(mark, Intervals):
        axes.vlines(mark.x, mark.low, mark.high, color=mark.colour)
    elif isinstance(mark, Bars):
        axes.bar(mark.left, mark.height, mark.right - mark.left, align="edge", color=mark.colour)
    else:
        _draw_cells(axes, mark, extent)


def _draw_cells(axes: Any, cells: Cells, extent: tuple[float, ...]) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("reml", np.array(cells.palette) / 255)
    image = axes.imshow(
        cells.values, colours.with_extremes(bad="#d8dbe0"), origin="lower", extent=extent, aspect="auto"
    )
    image.set_clim(*cells.limits)
    axes.figure.colorbar(image)
    for row, column in np.argwhere(~np.isnan(cells.values)) if cells.show_values else ():
        axes.text(column, row, f"{cells.values[row, column]:z.2f}", ha="center", va="center", fontsize=8)
