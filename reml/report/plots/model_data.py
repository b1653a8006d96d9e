"""What the plots need from the model and the tables lack. It is kept in results.json, as `plots`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from reml._core.arrays import Floats, Ints
from reml._core.patterns import combine_codes, rows_of
from reml.inference.components import MAX_GRADIENT, standard_errors
from reml.inference.estimates import Fitted
from reml.model.axes import Axis
from reml.model.frame import TRAIT, UNITS, Frame
from reml.model.random import RandomTerm
from reml.model.scope import covariance_of
from reml.report import tables
from reml.report.results import Results, plain

BINS = 40
CURVE_POINTS, MAX_SERIES = 60, 24
MAP_SIDE = 120  # cells; a larger field is averaged over neighbours
MAX_MAPS, MAX_CELLS = 200, 100_000
Sketch = dict[str, Any]


def sketches(fitted: Fitted, results: Results) -> Sketch:
    model = fitted.model
    with np.errstate(all="ignore"):
        found = {
            "ranked": _ranked(model.random),
            "inbreeding": _inbreeding(fitted),
            "curves": [curve for term in model.random for curve in _curves(fitted, term)],
            "fields": _within_budget(_fields(fitted, results)),
        }
    return dict(plain(found))


def _ranked(terms: Sequence[RandomTerm]) -> list[str]:
    """The terms whose levels are likely to be selected on."""
    related = [term for term in terms if any(axis.relationship for axis in term.axes)]
    plain_levels = [term for term in terms if term.variance.repeats and UNITS not in term.component.columns]
    structured = [term for term in plain_levels if term.variance.main]
    largest = sorted((term for term in plain_levels if not term.pieces), key=lambda term: -term.sizes[0])
    return [term.name for term in related or structured or largest]


def _inbreeding(fitted: Fitted) -> Sketch | None:
    pedigree = fitted.model.relationships.get(None)
    if pedigree is None or not pedigree.summary.get("inbred"):
        return None
    inbreeding = pedigree.diagonal[-pedigree.summary["size"] :] - 1  # random groups come first
    counts, edges = np.histogram(inbreeding[inbreeding > 1e-12], BINS, (0, max(inbreeding.max(), 1e-6)))
    return {"edges": edges, "counts": counts}


def _curves(fitted: Fitted, term: RandomTerm) -> Iterator[Sketch]:
    """The variance φ(x)'Σ φ(x) of a random regression, at values of x in the data."""
    frame, main = fitted.model.frame, term.variance.main
    uses = frame.columns.taken_as
    covariates = [name for name in term.component.columns if "covariate" in uses.get(name, ())]
    if main is None or len(covariates) != 1 or len(main.labels) ** 2 * len(fitted.theta) > MAX_GRADIENT:
        return
    sigma, every_x = covariance_of(term.variance, fitted.theta, main), frame.numbers(covariates[0])
    used = np.flatnonzero((np.diff(term.design.indptr) > 0) & ~np.isnan(every_x))
    for trait, rows in _series(frame, term, covariates[0], used[np.argsort(every_x[used], kind="stable")]):
        x = every_x[rows]
        first = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], CURVE_POINTS)))
        last = np.searchsorted(x, x[first], "right") - 1
        basis, again = _basis(term, rows[first]), _basis(term, rows[last])
        if basis is not None and again is not None and len(first) > 1 and np.allclose(basis, again):
            gradient = np.einsum("xi,ijk,xj->xk", basis, sigma.gradient, basis, optimize=True)
            yield {
                "term": term.name,
                "trait": trait,
                "covariate": covariates[0],
                "x": x[first],
                "variance": np.sum(basis @ sigma.value * basis, axis=1),
                "se": standard_errors(fitted, gradient),
            }


def _series(frame: Frame, term: RandomTerm, covariate: str, rows: Ints) -> Iterator[tuple[str, Ints]]:
    """The rows that share a curve: those of a trait and, as in us(site:leg(x, 2)):line, of a site."""
    others = (axis for i, axis in enumerate(term.axes) if term.pieces.get(i) is not term.variance.main)
    shared = {TRAIT, covariate, *(name for axis in others for name in axis.component.columns)}
    classes = [frame.labels(name) for name in term.component.columns if name not in shared]
    classes = [own for own in classes if len(np.unique(own.codes[rows])) > 1]
    series, firsts = combine_codes([frame.trait[rows], *(own.codes[rows] + 1 for own in classes)], len(rows))
    if classes and len(firsts) > MAX_SERIES:
        return
    for number, first in enumerate(rows[firsts]):
        levels = (own.texts()[own.codes[first]] for own in classes if own.codes[first] >= 0)
        yield ", ".join([frame.columns.traits[frame.trait[first]], *levels]), rows[series == number]


def _basis(term: RandomTerm, rows: Ints) -> Floats | None:
    """These observations' φ. None if one has the effects of several subjects, as with a maternal term."""
    axis = next(axis for axis, piece in term.pieces.items() if piece is term.variance.main)
    design = term.design[rows]
    row, levels = rows_of(design), list(np.unravel_index(design.indices, term.sizes))
    coefficient = levels.pop(axis)
    if any((level[1:] != level[:-1])[row[1:] == row[:-1]].any() for level in levels):
        return None
    basis = np.zeros((len(rows), term.sizes[axis]))
    basis[row, coefficient] = design.data
    return basis[:, : len(term.pieces[axis].labels)]


def _fields(fitted: Fitted, results: Results) -> Iterator[Sketch]:
    """The residuals of each spatial section, and the effects of each spatial random term."""
    model, traits = fitted.model, fitted.model.frame.columns.traits
    for term in model.random:
        if all(axis.kind for axis in term.axes) and not term.variance.main:
            effects = fitted.effects[term.span]
            if plane := _plane(term.axes, np.unravel_index(np.arange(len(effects)), term.sizes)):
                yield {"term": term.name, "of": "Effects", **_mapped(plane, effects, np.arange(len(effects)))}
    for section in model.residual:
        if plane := _plane(section.axes, section.codes):
            residuals = tables.column(results.tables["residuals"], "residual")[section.rows]
            grid = section.block * len(traits) + model.frame.trait[section.rows]
            for code in np.unique(grid)[:MAX_MAPS]:
                block, trait = divmod(code, len(traits))
                name = section.variance.name
                name += f", {traits[trait]}" if len(traits) > 1 else ""
                name += f", grid {block + 1}" if section.block.any() else ""
                chosen = np.flatnonzero(grid == code)
                yield {"term": name, "of": "Residuals", **_mapped(plane, residuals, chosen)}


def _plane(axes: Sequence[Axis], codes: Sequence[Ints]) -> dict[str, Floats] | None:
    """The two coordinates of each item, by column, if the axes have just two."""
    plane: dict[str, Floats] = {}
    for axis, code in zip(axes, codes, strict=True):
        columns = axis.component.columns
        if not axis.kind or axis.kind.base.domain == "levels" or TRAIT in columns:
            continue
        if axis.coordinates is not None:
            plane |= dict(zip(columns, axis.coordinates[code].T, strict=False))
        else:
            first = axis.component.texts()[0]
            start = int(first) if first.removeprefix("-").isdecimal() else 1
            plane[columns[0]] = np.asarray(code, float) + start
    return plane if len(plane) == 2 else None


def _mapped(plane: dict[str, Floats], values: Floats, chosen: Ints) -> Sketch:
    """Means on a regular grid, whose rows are the first coordinate."""
    places = [own[chosen] for own in plane.values()]
    edges = [_edges(own) for own in places]
    counts, sums = (
        np.histogramdd(np.column_stack(places), edges, weights=w)[0] for w in (None, values[chosen])
    )
    means = sums / counts
    digits = 3 - int(np.floor(np.log10(np.abs(values[chosen]).max() or 1)))
    return {"columns": list(plane), "limits": [own[[0, -1]] for own in edges], "values": means.round(digits)}


def _edges(places: Floats) -> Floats:
    distinct = np.unique(places)
    step = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    low, high = distinct[0] - step / 2, distinct[-1] + step / 2
    steps = (high - low) / step
    is_lattice = steps < 20 * len(distinct) and np.allclose(np.round(n := (distinct - distinct[0]) / step), n)
    if not is_lattice:
        return np.linspace(low, high, int(np.clip(np.sqrt(len(places)), 5, MAP_SIDE)) + 1)
    merged = np.ceil(round(steps) / MAP_SIDE)
    return low + step * merged * np.arange(np.ceil(round(steps) / merged) + 1)


def _within_budget(fields: Iterator[Sketch]) -> list[Sketch]:
    kept, cells = [], 0
    for own in fields:
        kept.append(own)
        if (cells := cells + own["values"].size) > MAX_CELLS or len(kept) == MAX_MAPS:
            break
    return kept
