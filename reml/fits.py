"""A fit as the library's user sees it: numbers, frames, and further questions to ask of it."""

import copy
import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reml._core import threads
from reml.errors import ConfigError
from reml.inference import components
from reml.inference.error_covariance import error_covariance
from reml.inference.estimates import Fitted
from reml.inference.heritability import generalised_heritability
from reml.inference.variogram import as_block, residual_variograms
from reml.inference.wald import wald_test
from reml.model.scope import Scope
from reml.notes import Notes
from reml.reopen import reopen
from reml.report import page, store, tables
from reml.report.folder import claim
from reml.report.plots.methods import PlotMethods
from reml.report.results import Results, plain
from reml.report.stored_scope import NeedsModel, stored_function
from reml.report.summary import summary
from reml.spec.expressions import evaluate_parameters, parse_expression
from reml.spec.overrides import from_caller
from reml.spec.predict import EXTRA_TABLES, PredictSpec
from reml.spec.validation import validate

if TYPE_CHECKING:
    import pandas as pd

    from reml.report.prediction_frame import PredictionFrame

FUNCTIONS = ("name", "estimate", "se")
WALD = ("term", "num_df", "den_df", "f_inc", "f_con", "p")


class Text(str):
    """Shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def _texts(given: object) -> list[str]:
    """None, one name or label, or any collection of them."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [str(own) for own in given]
    return [] if given is None else [str(given)]


class Fit(PlotMethods):
    """The results of `reml.fit` or `reml.load`. Each frame is a new copy, and a missing number is NaN."""

    def __init__(
        self, results: Results, fitted: Fitted | None = None, sources: Mapping[str, Any] | None = None
    ) -> None:
        self._results, self._document = results, results.document
        self._solved, self._sources = fitted, sources or {}
        self._in_use = threading.RLock()  # the factor and its inverse share one store

    def __getstate__(self) -> dict[str, Any]:
        """A pickled fit is like a stored one: it rebuilds its model if it needs to."""
        return vars(self) | {"_solved": None, "_in_use": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _in_use=threading.RLock())

    @property
    def _fitted(self) -> Fitted:
        if self._solved is None:
            self._solved = reopen(self._document, self._sources)
        return self._solved

    @contextmanager
    def _model(self) -> Iterator[Fitted]:
        with self._in_use, threads.limit(self._document["config"]["options"].get("threads")):
            yield self._fitted

    @property
    def converged(self) -> bool:
        return bool(self._document["converged"])

    @property
    def failure(self) -> str | None:
        """The criterion of convergence that was not met."""
        return None if self.converged else str(self._document["failure"])

    @property
    def iterations(self) -> int:
        return int(self._document["iterations"])

    @property
    def loglik(self) -> float:
        return tables.as_float(self._document["loglik"])

    @property
    def aic(self) -> float:
        return tables.as_float(self._document["aic"])

    @property
    def bic(self) -> float:
        return tables.as_float(self._document["bic"])

    @property
    def deviance(self) -> float:
        """NaN unless the fit has a `family`."""
        return tables.as_float(self._document.get("deviance"))

    @property
    def observations(self) -> int:
        return int(self._document["observations"])

    @property
    def residual_df(self) -> int:
        return int(self._document["residual_df"])

    @property
    def warnings(self) -> list[str]:
        """What may change the meaning of the results."""
        return list(self._document["warnings"])

    @property
    def notes(self) -> list[str]:
        """Choices that were made for you."""
        return list(self._document["notes"])

    @property
    def components(self) -> "pd.DataFrame":
        return tables.frame_of_rows(self._document["components"], store.COMPONENTS)

    @property
    def covariances(self) -> "dict[str, pd.DataFrame]":
        """Each term's matrix over its traits, sites or coefficients."""
        return self._matrices("matrix")

    @property
    def correlations(self) -> "dict[str, pd.DataFrame]":
        return self._matrices("correlations")

    def _matrices(self, key: str) -> "dict[str, pd.DataFrame]":
        blocks = self._document["covariances"].items()
        return {name: tables.square(own["labels"], own[key]) for name, own in blocks if key in own}

    @property
    def functions(self) -> "pd.DataFrame":
        return tables.frame_of_rows(self._document["functions"], FUNCTIONS)

    @property
    def wald(self) -> "pd.DataFrame":
        return tables.frame_of_rows(self._document.get("wald") or [], WALD)

    @property
    def solutions(self) -> "pd.DataFrame":
        return tables.frame(self._results.tables["solutions"])

    @property
    def residuals(self) -> "pd.DataFrame":
        return tables.frame(self._results.tables["residuals"])

    @property
    def tables(self) -> "dict[str, pd.DataFrame]":
        """Every other table, under the name of its CSV file."""
        others = self._results.tables.items()
        return {name: tables.frame(own) for name, own in others if name not in ("solutions", "residuals")}

    @property
    def predictions(self) -> "dict[str, PredictionFrame]":
        """The tables of the config's `predict`."""
        from reml.report.prediction_frame import prediction_frame

        found = {}
        for name, details in (self._document.get("predictions") or {}).items():
            asked = self._document["config"]["predict"][name]
            suffixes = ["", *(f"_{extra}" for extra in EXTRA_TABLES if asked.get(extra))]
            own = {suffix: self._results.tables[f"predict_{name}{suffix}"] for suffix in suffixes}
            found[name] = prediction_frame(own, copy.deepcopy(details), details["reasons"])
        return found

    def to_dict(self) -> dict[str, Any]:
        """The contents of results.json."""
        return copy.deepcopy(self._document)

    def summary(self) -> str:
        """The text of summary.txt."""
        return Text(summary(self._results))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write every result file, as `reml-fit` does."""
        with claim(Path(folder).expanduser(), [*map(Path, self._document["inputs"])]) as claimed:
            store.save(self._results, claimed)

    def function(self, expression: str, name: str | None = None) -> "pd.DataFrame":
        """The value and SE of an expression over the parameters and the config's `functions`."""
        if not isinstance(expression, str):
            raise ConfigError("A function is text, such as 'animal / (animal + residual)'.")
        parsed, name = parse_expression(expression), name or expression
        if self._solved is None:
            try:
                return tables.frame_of_rows(stored_function(self._document, parsed, name), FUNCTIONS)
            except NeedsModel:
                pass
        scope = Scope(self._fitted.model.terms, self._fitted.theta)
        components.evaluate_functions(scope, self._document["config"].get("functions", {}))
        rows = components.function_rows(self._fitted, name, evaluate_parameters(parsed, scope))
        return tables.frame_of_rows(rows, FUNCTIONS)

    def predict(self, classify: Any = (), **keys: Any) -> "PredictionFrame":
        """Predicted means. The keywords are those of one table under the config's `predict`."""
        from reml.inference.predict import predict
        from reml.report.prediction_frame import prediction_frame

        given = (
            classify if isinstance(classify, Mapping) and "classify" in classify else {"classify": classify}
        )
        spec, notes = validate(PredictSpec, from_caller({**given, **keys})), Notes()
        with self._model() as fitted:
            prediction = predict(fitted, spec, notes)
        return prediction_frame(prediction.tables, plain(prediction.summary), notes.warnings)

    def wald_test(
        self, terms: str | Sequence[str], given: str | Sequence[str] | None = None, adjusted: bool = False
    ) -> "pd.DataFrame":
        """One joint test of fixed terms, adjusted for those `given`: by default, all the others."""
        with self._model() as fitted:
            return tables.frame_of_rows([plain(wald_test(fitted, terms, given, adjusted))])

    def error_covariance(self, term: str, levels: Sequence[object] | None = None) -> "pd.DataFrame":
        """The covariance of the errors of a term's effects: all of them, or those of these levels."""
        listed = None if levels is None else _texts(levels)
        with self._model() as fitted:
            return tables.square(*error_covariance(fitted, str(term), listed))

    def generalised_heritability(self, term: str) -> "pd.DataFrame":
        """The heritability of Cullis, Smith and Coombes, for each trait or site of a random term."""
        with self._model() as fitted:
            return tables.frame_of_rows(plain(generalised_heritability(fitted, str(term))))

    def variogram(self, columns: str | Sequence[str], within: str | Sequence[str] = ()) -> "pd.DataFrame":
        """The residuals' sample variogram over one or two columns of positions, whatever the model."""
        with self._model() as fitted:
            variograms = residual_variograms(fitted, _texts(columns), _texts(within))
        return tables.frame([as_block(own) for own in variograms])

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        warnings = f", {len(self.warnings)} warnings" if self.warnings else ""
        return f"<Fit: {state}, loglik {self.loglik:.4f}, {self.observations:,} observations{warnings}>"

    def _repr_html_(self) -> str:
        return page.fragment(self._results)
