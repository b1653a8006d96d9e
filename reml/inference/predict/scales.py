"""From the scale of the model back to that of the data: inverse links and inverse transformations."""

from collections.abc import Callable
from functools import partial
from typing import NoReturn

import numpy as np

from reml._core.arrays import Array, Floats
from reml.errors import ConfigError
from reml.model.build import Model
from reml.model.families import Link
from reml.model.frame import Columns
from reml.spec.expressions import Expression, evaluate_columns, parse_expression
from reml.spec.expressions.tree import Call, Chain, Name, Node, Unary

Inverse = Callable[[Floats], tuple[Floats, Floats]]  # the values, and their slopes
Step = Callable[[Array], Array]  # takes complex numbers too, for its derivative


def _within(function: Step, low: float, high: float) -> Step:
    return lambda y: np.where((y.real < low) | (y.real > high), np.nan, function(y))


_INVERSES: dict[str, Step] = {
    "log": np.exp,
    "log10": lambda y: 10.0**y,
    "exp": _within(np.log, 0, np.inf),
    "sqrt": _within(np.square, 0, np.inf),
    "asin": _within(np.sin, -np.pi / 2, np.pi / 2),
    "logit": lambda y: 1 / (1 + np.exp(-y)),
}
# For y = x ∘ c, and for y = c ∘ x: x from c and y.
_ON_LEFT: dict[str, Callable[[float, Array], Array]] = {
    "+": lambda c, y: y - c,
    "-": lambda c, y: y + c,
    "*": lambda c, y: y / c,
    "/": lambda c, y: y * c,
    **dict.fromkeys(("^", "**"), lambda c, y: np.where(y.real < 0, np.nan, y ** (1 / c))),
}
_ON_RIGHT = {op: _ON_LEFT[op] for op in "+*"} | {"-": lambda c, y: c - y, "/": lambda c, y: c / y}


def inverses(model: Model, back_transform: bool | str) -> list[Inverse | None]:
    """For each trait, unless it is already on the scale of the data."""
    columns, found = model.frame.columns, list[Inverse | None]()
    for trait, family in zip(columns.traits, model.families, strict=True):
        is_undone = back_transform and trait not in columns.table
        if family and family.link.name != "identity":
            if isinstance(back_transform, str):
                raise ConfigError(f"'{trait}' has a link, which is undone anyway. Remove `back_transform`.")
            # A response such as `score == 2` has no inverse, and the link's is then all there is.
            can_undo = is_undone and not columns.are_thresholds and _steps(parse_expression(trait).root)
            after = _of_response(trait, columns) if can_undo else None
            found.append(partial(_through_link, family.link, after))
        elif isinstance(back_transform, str):
            found.append(_inverse(f"{back_transform}(y)" if back_transform in _INVERSES else back_transform))
        else:
            found.append(_of_response(trait, columns) if is_undone else None)
    if back_transform and not any(found):
        raise ConfigError(
            "The response is a column, so its transformation is not known. "
            "Name the one that made it, as in `back_transform: log(y + 1)`."
        )
    return found


def _through_link(link: Link, after: Inverse | None, eta: Floats) -> tuple[Floats, Floats]:
    values, slopes = after(link.inverse(eta)) if after else (link.inverse(eta), 1.0)
    return values, slopes * link.slope(eta)


def _of_response(text: str, columns: Columns) -> Inverse:
    """An even power has two inverses, and the records show whether the positive root is theirs."""
    inverse, (name,) = _inverse(text), columns.sources(text)
    recorded = columns.column(name).numbers()
    with np.errstate(all="ignore"):
        recovered = inverse(columns.column(text).numbers())[0]
    if 2 * np.isclose(recovered, recorded).sum() < np.isfinite(recorded).sum():
        raise ConfigError(
            f"`back_transform` cannot undo '{text}', a power of negative numbers. Make them positive."
        )
    return inverse


def _inverse(text: str) -> Inverse:
    root = parse_expression(text).root
    if isinstance(root, Name) or (steps := _steps(root)) is None:
        raise ConfigError(
            f"`back_transform` cannot undo '{text}'. It takes one column, used once, with arithmetic "
            f"and {', '.join(_INVERSES)}."
        )

    def inverse(y: Floats) -> tuple[Floats, Floats]:
        values: Array = y + 1e-100j
        for step in steps:
            values = step(values)
        return values.real, np.where(np.isnan(values), np.nan, values.imag * 1e100)

    return inverse


def _steps(node: Node) -> list[Step] | None:
    """What undoes the expression, from the outside in."""
    step: Step
    match node:
        case Name():
            return []
        case Call(function, (inner,)) if function in _INVERSES:
            step = _INVERSES[function]
        case Unary("-", inner):
            step = np.negative
        case Chain((*first, right), (*operators, operator)):
            left = Chain(tuple(first), tuple(operators)) if operators else first[0]
            if operator in _ON_LEFT and (constant := _constant(right)) is not None:
                inner, step = left, partial(_ON_LEFT[operator], constant)
            elif operator in _ON_RIGHT and (constant := _constant(left)) is not None:
                inner, step = right, partial(_ON_RIGHT[operator], constant)
            else:
                return None
        case _:
            return None
    return None if (rest := _steps(inner)) is None else [step, *rest]


def _constant(node: Node) -> np.float64 | None:
    def no_column(name: str) -> NoReturn:
        raise ConfigError(name)

    expression = Expression("", node)
    return None if expression.names else np.float64(evaluate_columns(expression, no_column, 1)[0])
