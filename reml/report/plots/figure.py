"""The charts that a `plot_` method returns: shown in a notebook, saved, or handed to matplotlib."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from reml.errors import OutputError
from reml.report.folder import writing_to
from reml.report.plots import to_matplotlib, to_svg
from reml.report.plots.chart import Chart


class Figure:
    """One or more charts, side by side."""

    def __init__(self, charts: Sequence[Chart]) -> None:
        self._charts = list(charts)

    def __repr__(self) -> str:
        return f"<Figure: {'; '.join(chart.title for chart in self._charts)}>"

    def to_svg(self) -> str:
        return to_svg.side_by_side(self._charts)

    def _repr_svg_(self) -> str:
        return self.to_svg()

    def save(self, path: str | os.PathLike[str]) -> None:
        """As SVG; or, with matplotlib installed, as PNG, PDF or whatever else the name ends in."""
        path = Path(path).expanduser()
        with writing_to(path):
            if path.suffix.lower() == ".svg":
                path.write_text(self.to_svg(), "utf-8")
                return
            figure = self.to_matplotlib()
            if path.suffix.lower()[1:] not in figure.canvas.get_supported_filetypes():
                raise OutputError(f"'{path.name}' names no format of picture. End it in .svg, .png or .pdf.")
            figure.savefig(path, dpi=150)

    def to_matplotlib(self) -> Any:
        """A matplotlib Figure with one Axes for each chart, to restyle or to save."""
        return to_matplotlib.side_by_side(self._charts)
