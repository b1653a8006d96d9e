"""What a prediction held, averaged and left out, in results.json and in warnings."""

from typing import Any

import numpy as np

from reml.errors import examples
from reml.inference.predict.plan import Plan
from reml.inference.predict.terms import reads
from reml.inference.predict.variables import Variable
from reml.inference.term_layout import all_terms
from reml.model.frame import TRAIT, UNITS
from reml.notes import Notes


def title(plan: Plan) -> str:
    return f"The prediction of {':'.join(plan.request.classify) or 'the mean'}"


def describe(plan: Plan) -> dict[str, Any]:
    request, columns, used = plan.request, plan.model.frame.columns, [own.name for own in plan.terms]
    others = [own for name, own in plan.variables.items() if name not in request.classify]
    others = [own for own in others if own.name != TRAIT or len(own.values) > 1 or TRAIT in request.named]
    summed = [name for entry in request.weighted if entry.is_sum for name in entry.names]
    in_model = dict.fromkeys(
        name for term in all_terms(plan.model) for name in reads(term.component, columns)
    )
    return {
        "classify": request.classify,
        "numeric": [name for name in request.classify if plan.variables[name].is_numeric],
        "held": {own.name: own.values.tolist()[0] for own in others if len(own.values) == 1},
        "averaged": [own.name for own in others if len(own.values) > 1 and own.name not in summed],
        "summed": [own.name for own in others if own.name in summed],
        "present": request.present,
        "associate": request.associate,
        "ignored": [name for name in in_model if name not in plan.variables and name != UNITS],
        "terms": used,
        "ignored_terms": [term.name for term in all_terms(plan.model) if term.name not in used],
    }


def warn_of_plan(plan: Plan, notes: Notes) -> None:
    request, read = plan.request, plan.columns_read()
    for name in request.classify:
        if name not in (*read, *request.tied, TRAIT):
            notes.warn(
                f"{title(plan)} includes no term with '{name}', so its rows do not differ by it. "
                "Put the other columns of its terms in `classify` or `average`, or name a term in `use`."
            )
    _warn_of_absent_levels(plan, notes)
    varied = [own for name in request.classify if (own := plan.variables[name]).is_numeric]
    held = [own for name, own in plan.variables.items() if own.is_numeric and name not in request.named]
    for x, other in ((x, other) for x in varied for other in held if len(other.values) == 1):
        if _follows(other, x):
            notes.warn(
                f"{title(plan)} holds '{other.name}' at its mean, though in the data it follows '{x.name}'. "
                f"Write curves in the formula, as in pol({x.name}, 2), or pair the values with `parallel`."
            )


def _warn_of_absent_levels(plan: Plan, notes: Notes) -> None:
    for name, codes in plan.table().codes.items():
        variable = plan.variables[name]
        if len(absent := np.flatnonzero(np.bincount(codes, minlength=len(variable.values)) == 0)):
            notes.warn(
                f"{title(plan)} has no row for {name} {examples(variable.values[absent])}: "
                "the data lack the cells that it needs."
            )


def _follows(other: Variable, x: Variable) -> bool:
    """Whether one column is a function of another, as a derived square is: it turns at most once."""
    numbers = np.array([own.data.numbers(own.name) for own in (x, other)])
    pairs = np.unique(numbers[:, ~np.isnan(numbers).any(axis=0)], axis=1)
    rises = np.diff(pairs[1]) > 0
    return bool(len(rises) > 1 and np.diff(pairs[0]).all() and np.count_nonzero(np.diff(rises)) <= 1)
