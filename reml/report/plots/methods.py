"""The `plot_` methods of a fit."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

from reml.errors import ConfigError, nearest
from reml.inference.blocks import Block
from reml.report.covariances import matrices
from reml.report.plots import fit_charts, structure_charts
from reml.report.plots.chart import Chart
from reml.report.plots.figure import Figure
from reml.report.results import Results

if TYPE_CHECKING:
    import pandas as pd

Names = str | Sequence[str] | None


def _chosen(names: Names, known: Iterable[str], what: str) -> list[str]:
    """The names asked for, which must be known. None asks for the first few."""
    known = list(dict.fromkeys(known))
    if names is None:
        return known[: fit_charts.MAX_PANELS]
    asked = [str(name) for name in ([names] if isinstance(names, str | int) else names)]
    for name in asked:
        if name not in known:
            raise ConfigError(f"This fit has no {what} '{name}'. {nearest(name, known)}".strip())
    return asked


def _figure(charts: Iterable[Chart], needs: str) -> Figure:
    if not (charts := list(charts)):
        raise ConfigError(f"There is nothing to plot: this needs {needs}.")
    return Figure(charts)


class PlotMethods:
    """The same charts as report.html has."""

    _results: Results

    def plot_convergence(self) -> Figure:
        """The log-likelihood and the parameters, by iteration."""
        return _figure(fit_charts.convergence(self._results), "more than one iteration")

    def plot_residuals(self, trait: Names = None) -> Figure:
        """Residuals against fitted values, their normal Q-Q plot and their histogram."""
        known = (own for block in self._results.tables["residuals"] for own in fit_charts.traits_of(block))
        return _figure(fit_charts.residuals(self._results, _chosen(trait, known, "trait")), "residuals")

    def plot_breeding_values(self, term: Names = None, trait: Names = None) -> Figure:
        """The effects of a random term against their accuracy."""
        charts = (chart for own in self._effects(term, trait) for chart in fit_charts.accuracy(own))
        return _figure(charts, "a random term with a variance, and its accuracies")

    def plot_top(self, term: Names = None, trait: Names = None, count: int = 20) -> Figure:
        """The highest effects of a random term, with their standard errors."""
        if not isinstance(count, Integral) or count < 1:
            raise ConfigError(f"`count` must be a whole number of at least 1, not {count!r}.")
        charts = (fit_charts.top(own, count) for own in self._effects(term, trait))
        return _figure(charts, "a random term with a variance")

    def plot_inbreeding(self) -> Figure:
        """A histogram of the inbreeding coefficients above zero."""
        return _figure(fit_charts.inbreeding(self._results), "a pedigree with inbreeding")

    def plot_correlations(self, term: Names = None) -> Figure:
        """A heat map of the correlations of each covariance matrix."""
        blocks = matrices(self._results)
        names = _chosen(term, blocks, "covariance matrix")
        charts = (chart for name in names for chart in structure_charts.correlations(name, blocks[name]))
        return _figure(charts, "a term with covariances, such as us(trait)")

    def plot_loadings(self, term: Names = None) -> Figure:
        """The loadings on each factor, and the variance that the factors explain."""
        blocks = {name: own for name, own in matrices(self._results).items() if "factors" in own}
        names = _chosen(term, blocks, "factor-analytic term")
        charts = (chart for name in names for chart in structure_charts.loadings(name, blocks[name]))
        return _figure(charts, "an fa() or rr() term")

    def plot_variance(self, term: Names = None) -> Figure:
        """The variance along each random regression."""
        curves = _of_terms(self._results.document["plots"]["curves"], term, "random regression")
        return _figure(map(structure_charts.curve, curves), "a random regression on one covariate")

    def plot_field(self, term: Names = None) -> Figure:
        """A map of each spatial residual section, and of each spatial random term."""
        fields = _of_terms(self._results.document["plots"]["fields"], term, "field map of")
        return _figure(
            map(structure_charts.field, fields), "a term in two directions, such as ar1(row):ar1(col)"
        )

    def plot_variogram(self, term: Names = None) -> Figure:
        """The sample variogram of each spatial term."""
        found = _of_terms(self._results.document.get("variograms") or [], term, "variogram of")
        charts = (chart for own in found for chart in structure_charts.variogram(own))
        return _figure(charts, "a term with positions or coordinates")

    def plot_predictions(self, table: "Names | pd.DataFrame" = None) -> Figure:
        """Means or curves with their errors: the config's tables by name, or a frame from `predict`."""
        if table is None or isinstance(table, str | int | Sequence):
            details, tables = self._results.document.get("predictions") or {}, self._results.tables
            charts = [
                chart
                for name in _chosen(table, details, "table of predictions")
                for chart in structure_charts.predictions(
                    name, tables[f"predict_{name}"], details[name]["numeric"]
                )
            ]
        elif {"estimate", "se"} <= set(names := list(getattr(table, "columns", ()))):
            block: Block = {name: table[name].to_numpy() for name in names}
            numeric = [name for name in names if table[name].dtype.kind == "f"]
            title = ", ".join(map(str, names[: names.index("estimate")]))
            charts = list(structure_charts.predictions(title, [block], numeric))
        else:
            raise ConfigError("A table of predictions has the columns `estimate` and `se`.")
        return _figure(charts, "a table of several estimable predictions")

    def _effects(self, terms: Names, traits: Names) -> Iterable[fit_charts.Effects]:
        results = self._results
        terms = results.document["plots"]["ranked"][:1] if terms is None else terms
        for term in _chosen(terms, (own["term"] for own in results.document["random"]), "random term"):
            blocks = (block for block in results.tables["solutions"] if block["term"] == term)
            known = (own for block in blocks for own in fit_charts.traits_of(block))
            yield from fit_charts.effects(
                results, term, None if traits is None else _chosen(traits, known, "trait")
            )


def _of_terms(entries: Sequence[Mapping[str, Any]], terms: Names, what: str) -> list[Mapping[str, Any]]:
    names = _chosen(terms, (own["term"] for own in entries), what)
    return [own for own in entries if own["term"] in names]
