"""The charts of variance structures and predictions. A function gives none where it does not apply."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from reml._core.arrays import Array, Floats
from reml.inference.blocks import Block
from reml.report import tables
from reml.report.plots.chart import (
    COLOURS,
    SEQUENTIAL,
    Bars,
    Cells,
    Chart,
    Intervals,
    Line,
    Mark,
    Points,
    Scale,
)

MAX_ANNOTATED = 8  # rows of a heat map that has room for its numbers
MAX_MEANS, MAX_CURVE_POINTS = 400, 300
Entry = Mapping[str, Any]


def correlations(name: str, block: Entry) -> Iterator[Chart]:
    values, labels = np.array(block["correlations"], float), block["labels"]
    if np.nan_to_num(np.tril(values, -1)).any():
        cells = Cells(values, (-1, 1), show_values=len(labels) <= MAX_ANNOTATED)
        yield Chart(
            f"Correlations: {name}", Scale(levels=labels), Scale(levels=labels, downwards=True), [cells]
        )


def loadings(name: str, block: Entry) -> Iterator[Chart]:
    if not (factors := block.get("factors")):
        return
    levels, values = Scale(levels=block["labels"]), np.array(factors["loadings"], float)
    places = np.arange(len(values), dtype=float)
    for k, (own, share) in enumerate(zip(values.T, factors["explained_overall"], strict=True)):
        bars = Bars(places - 0.4, places + 0.4, own, COLOURS[k % len(COLOURS)])
        title = f"{name}: factor {k + 1}, {100 * (share or 0):.0f}% of the variance"
        yield Chart(title, levels, Scale("loading"), [bars], zero_line=True)
    bars = Bars(
        places - 0.4, places + 0.4, 100 * np.array(factors["explained"], float).sum(axis=1), COLOURS[-1]
    )
    yield Chart(f"{name}: variance explained", levels, Scale("%", limits=(0, 100)), [bars])


def curve(own: Entry) -> Chart:
    x, variance, se = (np.array(own[key], float) for key in ("x", "variance", "se"))
    marks = Intervals(x, variance - se, variance + se, joined=True), Line(x, variance)
    title = f"Variance of {own['term']}: {own['trait']}"
    return Chart(title, Scale(own["covariate"]), Scale("variance ± SE"), [*marks], zero_line=True)


def field(own: Entry) -> Chart:
    values = np.array(own["values"], float)
    size = float(np.nanmax(np.abs(values))) or 1.0
    y, x = (
        Scale(name, limits=(low, high), whole=high - low > 2)
        for name, (low, high) in zip(own["columns"], own["limits"], strict=True)
    )
    if x.label.casefold().startswith("row"):
        x, y, values = y, x, values.T
    title = f"{own['of']} in the field" + ("" if own["term"] == "residual" else f": {own['term']}")
    return Chart(title, x, y, [Cells(values, (-size, size))])


def variogram(own: Entry) -> Iterator[Chart]:
    table, columns = {name: np.array(values) for name, values in own["table"].items()}, own["columns"]
    name = f"{own['term']}, {own['trait']}" if own["trait"] else own["term"]
    semivariance = table["semivariance"].astype(float)
    if own["kind"] == "grid":
        lags = table["lags"]
        x, label = lags.sum(axis=1) * 1.0, "lag"
        series = {f"along {column}": (lags[:, i] == x) & (x > 0) for i, column in enumerate(columns)}
    else:
        x, label = table["distance"], "distance"
        series = {f"{angle:.0f}°": table["angle"] == angle for angle in np.unique(table["angle"])}
    legend = dict(zip(series, COLOURS, strict=False))
    marks = [
        mark(x[rows], semivariance[rows], legend[key])
        for key, rows in series.items()
        for mark in (Line, Points)
    ]
    axes = Scale(label, whole=label == "lag"), Scale("semivariance")
    yield Chart(f"Variogram: {name}", *axes, [*marks], legend if len(columns) > 1 else {}, zero_line=True)
    if own["kind"] == "grid" and len(columns) == 2:
        surface = np.full(lags.max(axis=0) + 1, np.nan)
        surface[tuple(lags.T)] = semivariance
        down, across = (
            Scale(f"lag in {column}", limits=(-0.5, size - 0.5), whole=True)
            for column, size in zip(columns, surface.shape, strict=True)
        )
        highest = float(np.quantile(semivariance, 0.97))  # the longest lags rest on a few pairs
        yield Chart(f"Variogram surface: {name}", across, down, [Cells(surface, (0, highest), SEQUENTIAL)])


def predictions(name: str, blocks: Sequence[Block], numeric: Sequence[str]) -> Iterator[Chart]:
    """Curves along a covariate, or else means by level. Other classify columns set the colour."""
    names = tables.names(blocks)
    columns = {own: tables.column(blocks, own) for own in names[: names.index("estimate")]}
    columns = {own: values for own, values in columns.items() if len(set(values.tolist())) > 1}
    estimate, se = (tables.column(blocks, own).astype(float) for own in ("estimate", "se"))
    if not columns or np.isnan(estimate).all():
        return
    covariates = [own for own in columns if own in numeric]
    along = max(covariates or columns, key=lambda own: len(set(columns[own].tolist())))
    labels, x = _coded([columns.pop(along)], len(estimate))
    groups, group = _coded(list(columns.values()), len(estimate))
    title = f"Predictions: {name}"
    if len(groups) > len(COLOURS):
        title += f" (first {len(COLOURS)} of {len(groups):,} series)"
    if covariates:
        axis, places = Scale(along), np.array(labels, float)[x]
    else:
        if len(labels) > MAX_MEANS:
            title += f" (first {MAX_MEANS} levels)"
        axis = Scale(along, labels[:MAX_MEANS])
        places = np.where(
            x < MAX_MEANS, x + 0.6 * ((group + 0.5) / min(len(groups), len(COLOURS)) - 0.5), np.nan
        )
    marks: list[Mark] = []
    for code, colour in zip(range(len(groups)), COLOURS, strict=False):
        rows = np.flatnonzero((group == code) & ~np.isnan(places))
        rows = rows[np.argsort(places[rows])][:: len(rows) // MAX_CURVE_POINTS + 1 if covariates else 1]
        marks += _with_errors(places[rows], estimate[rows], se[rows], colour, bool(covariates))
    legend = dict(zip(groups, COLOURS, strict=False)) if len(groups) > 1 else {}
    yield Chart(title, axis, Scale("estimate ± SE"), marks, legend)


def _coded(columns: Sequence[Array], count: int) -> tuple[list[str], Array]:
    """The distinct combinations as they first appear, and that of each row."""
    texts = [", ".join(map(str, row)) for row in zip(*columns, strict=True)] if columns else [""] * count
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return list(codes), np.array([codes[text] for text in texts])


def _with_errors(x: Floats, estimate: Floats, se: Floats, colour: str, joined: bool) -> list[Mark]:
    bars = Intervals(x, estimate - se, estimate + se, colour, joined)
    return [bars, (Line if joined else Points)(x, estimate, colour)]
