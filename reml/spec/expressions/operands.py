"""The values of a column expression: one cell for each record, as numbers or as typed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from reml._core.arrays import Array, Bools, Floats, Ints
from reml.errors import ConfigError, DataError
from reml.spec.expressions.tree import Literal, Missing, Number, Text

# From here on a float cannot tell neighbouring whole numbers apart.
_LONG_ID = 2.0**53


class RowError(DataError):
    """An expression fails on one record. `row` counts from 0; the caller adds the file and line."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


class StrayTextError(DataError):
    """A column of numbers has a few words in it. Its numbers would keep their values if taken as text."""


class Operand(Protocol):
    """What a data column offers, and so does every part of an expression."""

    @property
    def is_numeric(self) -> bool:
        """False for text. Numbers with a few other cells among them are an error."""

    def numbers(self) -> Floats:
        """NaN where missing. Text is an error."""

    def texts(self) -> Array:
        """Each cell as typed; None where missing."""


@dataclass(frozen=True)
class Numbers:
    values: Floats
    is_numeric = True

    def numbers(self) -> Floats:
        return self.values

    def texts(self) -> Array:
        distinct, codes = np.unique(self.values + 0.0, return_inverse=True)
        return np.array([None if np.isnan(x) else f"{x:.15g}" for x in distinct], dtype=object)[codes]


@dataclass(frozen=True)
class Texts:
    values: Array
    source: str
    is_numeric = False

    def numbers(self) -> Floats:
        raise ConfigError(f"{self.source} is text, but a number is needed here.")

    def texts(self) -> Array:
        return self.values


@dataclass(frozen=True)
class Constant:
    literal: Literal
    size: int

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.literal, Text)

    def numbers(self) -> Floats:
        if isinstance(self.literal, Text):
            return Texts(self.texts(), f'"{self.literal.text}"').numbers()
        return np.broadcast_to(
            np.nan if isinstance(self.literal, Missing) else float(self.literal.text), self.size
        )

    def texts(self) -> Array:
        text = None if isinstance(self.literal, Missing) else self.literal.text
        return np.broadcast_to(np.array(text, dtype=object), self.size)


@dataclass(frozen=True)
class Picked:
    """Each record takes the branch that `choice` numbers; -1 is missing."""

    branches: Sequence[Operand]
    choice: Ints

    @property
    def is_numeric(self) -> bool:
        return all(map(only_numbers, self.branches))

    def numbers(self) -> Floats:
        return self._fill(np.full(len(self.choice), np.nan), [branch.numbers() for branch in self.branches])

    def texts(self) -> Array:
        return self._fill(np.full(len(self.choice), None), [branch.texts() for branch in self.branches])

    def _fill(self, cells: Array, branches: list[Array]) -> Array:
        for number, branch in enumerate(branches):
            np.copyto(cells, branch, where=self.choice == number)
        return cells


def only_numbers(operand: Operand) -> bool:
    """For steps that work on text as well, where a word among numbers is no fault."""
    try:
        return operand.is_numeric
    except StrayTextError:
        return False


def is_missing(operand: Operand) -> Bools:
    return np.isnan(operand.numbers()) if only_numbers(operand) else np.equal(operand.texts(), np.array(None))


def truth(operand: Operand) -> Floats:
    """1, 0 or NaN. Any number but zero is true."""
    return np.abs(np.sign(operand.numbers()))


def checked(function: Callable[..., Floats], operands: list[Floats], used: Bools, template: str) -> Floats:
    """Missing in, missing out; but a known value that has no result is an error on a used record."""
    known = np.logical_and.reduce([~np.isnan(operand) for operand in operands])
    result = function(*operands)
    defined = known & np.isfinite(result)
    if (faults := used & known & ~defined).any():
        row = int(faults.argmax())
        shown = template.format(*(f"{operand[row]:.15g}" for operand in operands))
        raise RowError(f"{shown} has no value. To make it missing, write ifelse(condition, ..., NA).", row)
    return np.where(defined, result, np.nan)


def holds_long_ids(operand: Operand) -> bool:
    """Whether these are typed whole numbers too long for a float, and so labels."""
    if isinstance(operand, Numbers) or not operand.is_numeric:
        return False
    long = np.abs(operand.numbers()) >= _LONG_ID
    return bool(long.any()) and all(text.isdigit() for text in operand.texts()[long])


def equal(left: Operand, right: Operand) -> Bools:
    """Numbers are compared by value, and anything else as typed."""
    computed = isinstance(left, Numbers) or isinstance(right, Numbers)
    literal = any(isinstance(side, Constant) and side.is_numeric for side in (left, right))
    quoted = any(isinstance(side, Constant) and not side.is_numeric for side in (left, right))
    as_numbers = not quoted and (computed or literal or (left.is_numeric and right.is_numeric))
    if as_numbers and (computed or not (holds_long_ids(left) and holds_long_ids(right))):
        return left.numbers() == right.numbers()
    return left.texts() == right.texts()


def position_in(operand: Operand, literals: Sequence[Literal]) -> Ints:
    """For each record, the first of the literals that it equals, or -1."""
    missing = is_missing(operand)
    position = np.full(len(missing), -1)
    as_typed: dict[str, int] = {}
    quotes_text = any(isinstance(literal, Text) for literal in literals)
    is_numeric = only_numbers(operand) if quotes_text else operand.is_numeric
    numbers_are_labels = not is_numeric or holds_long_ids(operand)
    for number, literal in reversed(list(enumerate(literals))):
        if isinstance(literal, Missing):
            position[missing] = number
        elif isinstance(literal, Number) and not numbers_are_labels:
            position[operand.numbers() == float(literal.text)] = number
        else:
            as_typed[literal.text] = number
    if not as_typed:
        return position
    typed = np.array([as_typed.get(text, -1) for text in operand.texts()], dtype=np.int64)
    return np.where((typed >= 0) & ((position < 0) | (typed < position)), typed, position)
