"""The charts of iterations, residuals and random effects. A function gives none where it does not apply."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from reml._core.arrays import Array, Floats
from reml.inference.blocks import Block
from reml.report import tables
from reml.report.plots.chart import COLOURS, GREY, Bars, Chart, Intervals, Line, Points, Scale
from reml.report.results import Results
from reml.report.sections import parameter_names

QUANTILES = 300  # in the body of a Q-Q plot, and at most as many in its tails
EFFECT_COLUMNS = ("level", "estimate", "se", "accuracy")
MAX_PANELS = 6  # traits or sites, unless others are asked for


def convergence(results: Results) -> Iterator[Chart]:
    history, names = results.document["history"], parameter_names(results)
    if len(history) < 2:
        return
    steps, axis = np.arange(1.0, len(history) + 1), Scale("iteration", whole=True)
    loglik = np.array([own["loglik"] for own in history], float)
    yield Chart("Log-likelihood", axis, Scale(), [Line(steps, loglik), Points(steps, loglik)])
    theta = np.array([own["parameters"] for own in history], float)
    shares = theta / np.where(theta.any(axis=0), np.abs(theta).max(axis=0), 1)
    legend = dict(zip(names, COLOURS, strict=False)) if len(names) <= len(COLOURS) else {}
    shown = np.argsort(-np.ptp(shares, axis=0), kind="stable")[:100]
    lines = [Line(steps, shares[:, i], COLOURS[i % len(COLOURS)]) for i in shown]
    yield Chart("Parameters", axis, Scale("share of largest value"), [*lines], legend)


def _by_trait(
    block: Block, columns: Sequence[str], traits: Sequence[str]
) -> Iterator[tuple[str, list[Array]]]:
    labels = block["trait"]
    for trait in traits:
        rows = np.asarray(labels == trait)
        if rows.any():
            yield trait, [_values(block, name)[slice(None) if rows.all() else rows] for name in columns]


def _values(block: Block, name: str) -> Array:
    own = block.get(name, np.nan)
    return own if isinstance(own, np.ndarray) else np.full(tables.length(block), own)


def traits_of(block: Block) -> list[str]:
    labels = block["trait"]
    return [labels] if isinstance(labels, str) else list(dict.fromkeys(labels.tolist()))


def residuals(results: Results, traits: Sequence[str] | None = None) -> Iterator[Chart]:
    """Of a trait that is not normal, the deviance residuals."""
    for block in results.tables["residuals"]:
        chosen = traits or traits_of(block)[:MAX_PANELS]
        for trait, (fitted, plain, deviance) in _by_trait(block, ("fitted", "residual", "deviance"), chosen):
            name, values = (
                ("residual", plain) if np.isnan(deviance).all() else ("deviance residual", deviance)
            )
            if len(ordered := np.sort(values[np.isfinite(values)])):
                marks = Points(fitted, values)
                yield Chart(f"Residuals: {trait}", Scale("fitted"), Scale(name), [marks], zero_line=True)
                yield _quantiles(ordered, trait, name)
                yield Chart(
                    f"Histogram: {trait}", Scale(name), Scale("records", whole=True), [_histogram(ordered)]
                )


def _quantiles(ordered: Floats, trait: str, name: str) -> Chart:
    """The line passes through the quartiles."""
    count, normal = len(ordered), NormalDist()
    tail = np.geomspace(1, count, QUANTILES).astype(int) - 1
    ranks = np.unique(np.r_[tail, np.linspace(0, count - 1, QUANTILES).astype(int), count - 1 - tail])
    expected = np.array([normal.inv_cdf((rank + 0.5) / count) for rank in ranks.tolist()])
    lower, upper = ordered[count // 4], ordered[-1 - count // 4]
    ends = expected[[0, -1]]
    line = Line(ends, (lower + upper) / 2 + ends * (upper - lower) / (2 * normal.inv_cdf(0.75)), GREY)
    return Chart(
        f"Normal Q-Q: {trait}",
        Scale("normal quantile"),
        Scale(name),
        [line, Points(expected, ordered[ranks])],
    )


def _histogram(ordered: Floats) -> Bars:
    low, high = ordered[0], ordered[-1]
    spread = (high - low) or max(abs(high), 1.0)
    edges = np.linspace(low, low + spread, int(np.clip(2 * len(ordered) ** (1 / 3), 5, 60)) + 1)
    counts = np.diff(np.r_[np.searchsorted(ordered, edges[:-1]), len(ordered)])
    return Bars(edges[:-1], edges[1:], counts * 1.0)


class Effects(NamedTuple):
    """One random term's effects for one trait, site or factor."""

    term: str
    trait: str
    level: Array
    estimate: Floats
    se: Floats
    accuracy: Floats

    @property
    def name(self) -> str:
        return f"{self.term}: {self.trait}" if self.trait else self.term

    def top(self, count: int) -> Array:
        """The rows of the highest estimates, in falling order."""
        rows = np.argpartition(-self.estimate, min(count, len(self.estimate)) - 1)[:count]
        return rows[np.argsort(-self.estimate[rows], kind="stable")]


def effects(results: Results, term: str, traits: Sequence[str] | None = None) -> Iterator[Effects]:
    """Of a factor-analytic term over many sites, the factor scores. Genetic groups are left out."""
    size = next(own["effects"] for own in results.document["random"] if own["term"] == term)
    whole = [block for block in results.tables["solutions"] if block["term"] == term][-1]
    block = {name: own if isinstance(own, str) else own[-size:] for name, own in whole.items()}
    if not traits:
        known = traits_of(block)
        factors = len(results.document["covariances"][term].get("factors", {}).get("explained_overall", ()))
        traits = (known[-factors:] if factors and len(known) > MAX_PANELS else known)[:MAX_PANELS]
    for trait, columns in _by_trait(block, EFFECT_COLUMNS, traits):
        if columns[1].any():
            yield Effects(term, trait, *columns)


def accuracy(own: Effects) -> Iterator[Chart]:
    if np.isfinite(own.accuracy).any():
        marks = Points(own.accuracy, own.estimate)
        yield Chart(own.name, Scale("accuracy"), Scale("estimate"), [marks], zero_line=True)


def top(own: Effects, count: int) -> Chart:
    rows = own.top(count)
    places, estimate, se = np.arange(len(rows), dtype=float), own.estimate[rows], own.se[rows]
    marks = Intervals(places, estimate - se, estimate + se), Points(places, estimate)
    levels = Scale(levels=[str(level) for level in own.level[rows]])
    return Chart(f"Top {len(rows)} of {own.name}", levels, Scale("estimate ± SE"), [*marks])


def inbreeding(results: Results) -> Iterator[Chart]:
    if own := results.document["plots"]["inbreeding"]:
        edges, counts = np.array(own["edges"]), np.array(own["counts"], float)
        title = f"Inbreeding above zero: {counts.sum():,.0f} of {results.document['pedigree']['size']:,}"
        bars = Bars(edges[:-1], edges[1:], counts)
        yield Chart(title, Scale("inbreeding coefficient"), Scale("individuals", whole=True), [bars])
