"""The parsed form of an expression."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from reml.errors import ConfigError


@dataclass(frozen=True)
class Number:
    text: str


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Missing:
    """NA."""


@dataclass(frozen=True)
class Name:
    """A column, a term (`us(trait):nrm(id)`), or a term's parameter (`field.row`)."""

    text: str
    quoted: bool = False


@dataclass(frozen=True)
class Call:
    """`text` is the call as typed, for `diag(site)` may also be a term."""

    function: str
    arguments: tuple["Node", ...]
    text: str


@dataclass(frozen=True)
class Index:
    operand: "Node"
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: "Node"


@dataclass(frozen=True)
class Chain:
    """Operands joined from the left by operators of one precedence, so a long sum is not deep."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


Literal = Number | Text | Missing


@dataclass(frozen=True)
class Member:
    """`operand in [choices]`."""

    operand: "Node"
    choices: tuple[Literal, ...]


Node = Number | Text | Missing | Name | Call | Index | Unary | Chain | Member

COMPARISONS = ("==", "!=", "<=", ">=", "<", ">")
PI = Name("pi")


@dataclass(frozen=True)
class Expression:
    text: str
    root: Node

    @property
    def names(self) -> tuple[str, ...]:
        """The columns or terms that it mentions, in order."""
        named = (node for node in _nodes(self.root) if isinstance(node, Name) and node != PI)
        return tuple(dict.fromkeys(name.text for name in named))

    @property
    def levels(self) -> list[tuple[str, Number | Text]]:
        """Each value that it looks for in a column, with the column's name."""
        return [
            (column.text, value)
            for node in _nodes(self.root)
            for column, value in _compared(node)
            if isinstance(column, Name) and column != PI and isinstance(value, Number | Text)
        ]


def _nodes(node: Node) -> Iterator[Node]:
    yield node
    match node:
        case Call(arguments=children) | Chain(operands=children):
            for child in children:
                yield from _nodes(child)
        case Index() | Unary() | Member():
            yield from _nodes(node.operand)


def _compared(node: Node) -> Iterator[tuple[Node, Node]]:
    match node:
        case Chain():
            for symbol, (left, right) in zip(node.operators, pairwise(node.operands), strict=True):
                if symbol in ("==", "!="):
                    yield from ((left, right), (right, left))
        case Member():
            yield from ((node.operand, choice) for choice in node.choices)
        case Call("recode", arguments):
            yield from ((arguments[0], old) for old in arguments[1:-1:2])


def check_arguments(call: Call, fewest: int, most: float, usage: str) -> None:
    if not fewest <= len(call.arguments) <= most:
        raise ConfigError(f"'{call.text}' has the wrong number of arguments. Write {call.function}({usage}).")
