"""Sample variograms: half the mean squared difference between values, by how far apart they lie."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np

from reml._core.arrays import Floats, Ints
from reml._core.patterns import combine_codes
from reml.errors import ConfigError
from reml.inference.blocks import Block
from reml.inference.estimates import Fitted
from reml.model.axes import Axis

MAX_LAG, MAX_CELLS = 20, 10_000_000  # of a grid
CLASSES, SECTORS, MAX_PAIRS = 12, 4, 2_000_000  # of irregular points

# {term, trait, kind, columns, table}. The table of a "grid" has a lag for each column, in `lags`;
# that of "points" has `angle` and `distance`. Both have `semivariance` and `pairs`.
Variogram = dict[str, Any]


def variograms(fitted: Fitted) -> list[Variogram]:
    """For each residual section with positions or coordinates, and each random term with coordinates."""
    found: list[Variogram] = []
    for section in fitted.model.residual:
        if layout := _layout(section.axes, section.codes, [section.block], ("positions", "line", "plane")):
            found += _by_trait(fitted, section.variance.name, section.rows, *layout)
    for term in fitted.model.random:
        if any(axis.coordinates is not None for axis in term.axes):
            used = np.unique(term.design.indices)
            if layout := _layout(term.axes, np.unravel_index(used, term.sizes), [], ("line", "plane")):
                own = _variogram(fitted.effects[term.span][used], *layout)
                found.append({"term": term.name, "trait": "", **own})
    return [own for own in found if len(own["table"]["pairs"])]


def residual_variograms(
    fitted: Fitted, columns: Sequence[str], within: Sequence[str] = ()
) -> list[Variogram]:
    """For each trait, over any one or two numeric columns. Pairs share their levels of `within`."""
    frame = fitted.model.frame
    if len(columns) not in (1, 2):
        raise ConfigError("A variogram needs one or two columns of positions, such as row and column.")
    names = [frame.columns.resolve(name) for name in columns]
    places = np.column_stack([frame.numbers(name) for name in names])
    groups = [frame.labels(frame.columns.resolve(name)).codes for name in within]
    rows = np.flatnonzero(np.all([~np.isnan(places).any(axis=1), *(own >= 0 for own in groups)], axis=0))
    group, places = combine_codes([own[rows] for own in groups], len(rows))[0], places[rows]
    is_whole = bool(np.all(places == np.round(places)))
    return list(_by_trait(fitted, "residual", rows, names, places, group, is_whole and _fills(places, group)))


def as_block(variogram: Variogram) -> Block:
    """One flat table, with a grid's lags under the names of its columns."""
    table = dict(variogram["table"])
    lags = zip(variogram["columns"], table.pop("lags").T, strict=True) if "lags" in table else ()
    return {"trait": variogram["trait"], **{f"lag_{name}": own for name, own in lags}, **table}


def _fills(places: Floats, group: Ints) -> bool:
    """Whether whole-number positions are a grid, and not scattered points measured to the metre."""
    return bool(len(places)) and prod(np.ptp(places, axis=0) + 1) <= 10 * np.bincount(group).max()


def _layout(
    axes: Sequence[Axis], codes: Sequence[Ints], groups: list[Ints], domains: Sequence[str]
) -> tuple[list[str], Floats, Ints, bool] | None:
    """The spatial columns, each value's place and group, and whether the places are on a grid."""
    names: list[str] = []
    places, is_grid = [], True
    for axis, own in zip(axes, codes, strict=True):
        if axis.kind and axis.kind.base.domain in domains:
            names += axis.component.columns
            places.append(own[:, None] * 1.0 if axis.coordinates is None else axis.coordinates[own])
            is_grid &= axis.coordinates is None
        else:
            groups = [*groups, own]
    if len(names) not in (1, 2):
        return None
    return names, np.hstack(places), combine_codes(groups, len(places[0]))[0], is_grid


def _by_trait(
    fitted: Fitted, term: str, rows: Ints, names: list[str], places: Floats, group: Ints, is_grid: bool
) -> Iterator[Variogram]:
    """Residuals are times √weight, so that they share one variance."""
    frame, residuals = fitted.model.frame, fitted.solved.residuals[rows]
    for code, trait in enumerate(frame.columns.traits):
        if (own := frame.trait[rows] == code).any():
            yield {
                "term": term,
                "trait": trait,
                **_variogram(residuals[own], names, places[own], group[own], is_grid),
            }


def _variogram(values: Floats, names: list[str], places: Floats, group: Ints, is_grid: bool) -> Variogram:
    group, places = combine_codes([group], len(group))[0], places - places.min(axis=0)
    if is_grid and (group.max() + 1) * prod(_padded(places.max(axis=0) + 1)) <= MAX_CELLS:
        return {"kind": "grid", "columns": names, "table": on_grid(values, places.astype(int), group)}
    return {"kind": "points", "columns": names, "table": at_points(values, places, group)}


def _padded(sizes: Floats | Ints) -> list[int]:
    """Room for the lags, so that a circular correlation does not wrap around."""
    return [int(size + min(size, MAX_LAG + 1)) for size in sizes]


def on_grid(values: Floats, cells: Ints, group: Ints) -> dict[str, Any]:
    """Every pair, by its absolute lags. Σ (a - b)² = Σ a² + Σ b² - 2 Σ ab is three correlations, by FFT."""
    sizes, values = cells.max(axis=0) + 1, values - values.mean()
    shape, axes = _padded(sizes), tuple(range(1, len(sizes) + 1))

    def transform(weights: Floats | float) -> Any:
        grid = np.zeros((group.max() + 1, *shape))
        np.add.at(grid, (group, *cells.T), weights)
        return np.fft.rfftn(grid, axes=axes)

    ones, first = transform(1.0), transform(values)
    spectra = np.abs(ones) ** 2, (transform(values**2) * ones.conj()).real - np.abs(first) ** 2
    counts, halves = (np.fft.irfftn(own.sum(axis=0, keepdims=True), shape, axes)[0] for own in spectra)
    counts.flat[0] -= len(values)  # each value with itself
    reach = np.minimum(sizes - 1, MAX_LAG)
    signed = np.indices(2 * reach + 1).reshape(len(sizes), -1).T - reach
    lag = np.ravel_multi_index(tuple(np.abs(signed).T), reach + 1)
    pairs, sums = (np.bincount(lag, own[tuple(signed.T)]) / 2 for own in (np.round(counts), halves))
    kept = np.flatnonzero(pairs)
    return {
        "lags": np.column_stack(np.unravel_index(kept, reach + 1)),
        "semivariance": np.maximum(sums[kept] / pairs[kept], 0),
        "pairs": pairs[kept].astype(int),
    }


def at_points(values: Floats, places: Floats, group: Ints) -> dict[str, Any]:
    """By class of distance; in a plane, up to half the diagonal and by degrees from the first axis."""
    order = np.lexsort((values, *places.T, group))
    left, right = (order[side] for side in _pairs(np.bincount(group)))
    steps, in_plane = places[right] - places[left], places.shape[1] == 2
    distance = np.linalg.norm(steps, axis=1)
    diagonal = float(np.linalg.norm(np.ptp(places, axis=0)))
    reach = (diagonal / 2 if in_plane else diagonal) or 1.0
    angle = np.arctan2(steps[:, 1], steps[:, 0]) if in_plane else np.zeros(len(steps))
    sector = np.round(angle * SECTORS / np.pi).astype(int) % SECTORS
    near = distance <= reach
    cell = (sector * CLASSES + np.minimum(distance / reach * CLASSES, CLASSES - 1).astype(int))[near]
    pairs = np.bincount(cell)
    kept = np.flatnonzero(pairs)
    halves = (values[left] - values[right]) ** 2 / 2
    return {
        "angle": kept // CLASSES * 180 / SECTORS,
        "distance": np.bincount(cell, distance[near])[kept] / pairs[kept],
        "semivariance": np.bincount(cell, halves[near])[kept] / pairs[kept],
        "pairs": pairs[kept],
    }


def _pairs(sizes: Ints) -> tuple[Ints, Ints]:
    """The pairs within consecutive groups of these sizes, or a fixed random sample of MAX_PAIRS of them."""
    later = np.repeat(np.cumsum(sizes), sizes) - np.arange(sizes.sum()) - 1
    ends = np.cumsum(later)
    if ends[-1] <= MAX_PAIRS:
        numbers = np.arange(ends[-1])
    else:
        numbers = np.sort(np.random.default_rng(0).integers(ends[-1], size=MAX_PAIRS))
    left = np.searchsorted(ends, numbers, side="right")
    return left, left + ends[left] - numbers
