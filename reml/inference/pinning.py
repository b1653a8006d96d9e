"""An expression of the model, such as (x - mean(x)) / sd(x), for rows other than those that were fitted."""

import re
from collections.abc import Iterator

from reml.data.records import evaluate
from reml.data.table import Table
from reml.spec.expressions import parse_expression
from reml.spec.expressions.tree import Call, Chain, Index, Member, Node, Unary

_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""


def pinned(text: str, fitted: Table) -> str:
    """With each summary of a column replaced by the number that it had in the fit."""
    if text in fitted:
        return text
    calls = _summaries(parse_expression(text).root)
    values = {call: f"({float(evaluate(fitted, call).numbers()[0])!r})" for call in calls}
    pattern = "|".join([_QUOTED, *map(re.escape, values)])
    return re.sub(pattern, lambda found: values.get(found[0], found[0]), text)


def _summaries(node: Node) -> Iterator[str]:
    match node:
        case Call("mean" | "sd" | "min" | "max", (_,), text):
            yield text
        case Call(arguments=children) | Chain(operands=children):
            for child in children:
                yield from _summaries(child)
        case Index() | Unary() | Member():
            yield from _summaries(node.operand)
