"""Which terms take part in a prediction, and over which cells. None of it needs the estimates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from math import prod

from reml._core.arrays import Ints
from reml.errors import ConfigError
from reml.inference.predict.margins import Layout, Margin, row_codes, table_rows
from reml.inference.predict.request import Request
from reml.inference.predict.terms import leaves, reads, summands
from reml.inference.predict.variables import Points, Usage, Variable
from reml.inference.predict.weights import weighting
from reml.inference.term_layout import ModelTerm, all_terms
from reml.model.build import Model
from reml.model.components import Component, Factor
from reml.model.frame import TRAIT, UNITS
from reml.spec.predict import PredictSpec

MAX_ROWS = 20_000_000


@dataclass
class Used:
    """A term, and the places of those of its summands that take part."""

    term: ModelTerm
    summands: list[int]
    groups_only: bool = False  # just the fixed genetic groups within its effects

    @property
    def name(self) -> str:
        return f"genetic groups of {self.term.name}" if self.groups_only else self.term.name


@dataclass
class Plan:
    model: Model
    request: Request
    terms: list[Used]
    variables: dict[str, Variable]
    margins: list[Margin]
    rows: list[Ints]  # of the table, as rows of each margin

    @property
    def row_count(self) -> int:
        return prod(margin.row_count for margin in self.margins)

    def table(self) -> Points:
        """The classify columns of each row."""
        codes = row_codes(self.margins, self.rows)
        return Points(self.model.frame, self.variables, {name: codes[name] for name in self.request.classify})

    def columns_read(self) -> set[str]:
        return _read(self.model, self.terms)


def plan_prediction(model: Model, spec: PredictSpec) -> Plan:
    request, usage = Request(model, spec), cache(lambda name: Usage(model, name))
    in_fixed = [name for term in model.fixed.terms for name in reads(term.component, model.frame.columns)]
    traits = [TRAIT] if model.frame.columns.is_built_in(TRAIT) else []
    known = {*request.named, *in_fixed, *traits} - {UNITS}
    at_mean = {name for name in known - {*request.named} if usage(name).is_covariate}
    terms = [
        own for term in all_terms(model) if (own := _used(model, term, request, known, at_mean)).summands
    ]
    if not terms:
        raise ConfigError("No term of the model takes part in this prediction.")
    terms += [] if request.only else _groups_left_out(model, terms)
    names = dict.fromkeys([*request.named, *sorted(_read(model, terms))])
    variables = {name: _variable(usage(name), request) for name in names}
    as_given = {*request.at, *request.classify}
    classes = {name: usage(name).classes(own) for name, own in variables.items() if name not in as_given}
    margins = _margins(request, variables, {name: own for name, own in classes.items() if own is not None})
    if (count := prod(margin.row_count for margin in margins)) > MAX_ROWS:
        raise ConfigError(f"The table would have {count:,} rows. Choose some with `at`, or use `present`.")
    return Plan(model, request, terms, variables, margins, table_rows(margins, request.classify))


def _read(model: Model, terms: Sequence[Used]) -> set[str]:
    parts = (summands(own.term.component)[place] for own in terms for place in own.summands)
    return {name for part in parts for name in reads(part, model.frame.columns)}


def _among(term: ModelTerm, terms: Sequence[ModelTerm]) -> bool:
    return any(term is other for other in terms)


def _used(model: Model, term: ModelTerm, request: Request, known: set[str], at_mean: set[str]) -> Used:
    """By default, whatever reads only the classify and averaging sets. A mean is not a level of fac(x).

    A term that is asked for brings in its covariates, and its factors too if it would otherwise be absent.
    """
    columns, parts = model.frame.columns, summands(term.component)
    is_asked = _among(term, request.use) or _among(term, request.only)
    if _among(term, request.ignore) or (request.only and not is_asked):
        return Used(term, [])

    def is_set(leaf: Component) -> bool:
        names = set(reads(leaf, columns))
        if isinstance(leaf, Factor):
            return names <= known - at_mean
        return is_asked or names <= known

    possible = [place for place, part in enumerate(parts) if UNITS not in part.columns]
    if is_asked and not possible:
        raise ConfigError(f"'{term.name}' has effects of single records, which no prediction includes.")
    complete = [place for place in possible if all(map(is_set, leaves(parts[place])))]
    return Used(term, complete or (possible if is_asked else []))


def _groups_left_out(model: Model, terms: Sequence[Used]) -> list[Used]:
    """Genetic groups are fixed, so they stay, at the recorded animals' mean share of each."""
    left_out = []
    for term in (term for term in model.random if any(own.term is term for own in model.groups)):
        used = [place for own in terms if own.term is term for place in own.summands]
        if places := [place for place in range(len(summands(term.component))) if place not in used]:
            left_out.append(Used(term, places, groups_only=True))
    return left_out


def _variable(usage: Usage, request: Request) -> Variable:
    name = usage.name
    if name in request.at:
        variable = usage.at(request.at[name])
        if name not in request.parallel and len(set(variable.texts)) < len(variable.texts):
            raise ConfigError(f"`at` lists a value of '{name}' twice. To pair values, use `parallel`.")
        return variable
    if name in (*request.tied, *request.averaged):
        return usage.as_observed()
    if name in request.classify:
        return usage.as_classified()
    return usage.at_mean() if usage.is_covariate else usage.as_observed()


def _margins(request: Request, variables: dict[str, Variable], classes: dict[str, Ints]) -> list[Margin]:
    def own(names: Collection[str]) -> list[Variable]:
        return [variables[name] for name in names]

    given = [entry for entry in request.weighted if entry.is_sum or entry.weights is not None]
    weightings = [weighting(own(entry.names), entry.weights, entry.is_sum) for entry in given]
    layouts = [Layout.present(own(names)) for names in request.present]
    for names in request.associate:
        layouts = _with_nested(layouts, Layout.nested(own(names), request.averaged))
    layouts += [Layout.paired(own(request.parallel))] if request.parallel else []
    for names in [*(entry.names for entry in given), *([name] for name in variables)]:
        holders = [layout for layout in layouts if layout.cells.keys() & names]
        if not holders:
            layouts.append(Layout.crossed(own(names)))
        elif not holders[0].cells.keys() >= set(names):
            raise ConfigError(
                f"{' and '.join(names)} are weighted together, so one list of `present` must have them all."
            )
    weighted = {name for entry in given for name in entry.names}
    classes = {name: codes for name, codes in classes.items() if name not in weighted}
    return [layout.margin(request.classify, weightings, classes) for layout in layouts]


def _with_nested(layouts: list[Layout], nested: Layout) -> list[Layout]:
    shared = [(layout, name) for layout in layouts for name in nested.cells if name in layout.cells]
    if len(shared) > 1:
        raise ConfigError(
            f"Only one of the associated factors {', '.join(nested.cells)} can be in `present`."
        )
    if not shared:
        return [*layouts, nested]
    ((holder, name),) = shared
    return [layout.joined(nested, name) if layout is holder else layout for layout in layouts]
