"""The pieces of a design matrix. Each learns its levels once, and can then encode any observations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from reml._core.arrays import Array, Bools, Floats, Ints, Sparse
from reml._core.patterns import combine_codes, on_pattern, starts_of
from reml.data.labels import as_texts, positions_in
from reml.errors import ModelError
from reml.model.frame import TRAIT, Frame


@dataclass
class Coding:
    """Rows of a design matrix, padded to one width. An index of -1 is no entry."""

    index: Ints
    value: Floats
    unknown: Bools  # the row's level, or combination of levels, has no column

    @classmethod
    def of_codes(cls, codes: Ints, unknown: Bools | None = None) -> "Coding":
        ones = np.broadcast_to(1.0, (len(codes), 1))
        return cls(codes[:, None], ones, np.zeros(len(codes), dtype=bool) if unknown is None else unknown)

    def matrix(self, size: int) -> Sparse:
        stored = (self.index >= 0) & (self.value != 0)
        starts = starts_of(stored.sum(axis=1))
        matrix = sparse.csr_array((self.value[stored], self.index[stored], starts), (len(self.index), size))
        matrix.sum_duplicates()
        return on_pattern(matrix, matrix.data)


class LabelPart(NamedTuple):
    """One part of each effect's label."""

    column: str
    labels: Array


class Component:
    size: int
    columns: tuple[str, ...] = ()  # the names or expressions that it reads

    def encode(self, frame: Frame) -> Coding:
        raise NotImplementedError

    def parts(self) -> list[LabelPart]:
        return []

    def texts(self) -> list[str]:
        parts = [as_texts(part.labels) for part in self.parts()]
        return [":".join(labels) for labels in zip(*parts, strict=True)] if parts else ["intercept"]

    def design(self, frame: Frame) -> Sparse:
        return self.encode(frame).matrix(self.size)


class Factor(Component):
    """One 0/1 column for each level. With `partial`, other levels simply have no effect."""

    def __init__(self, column: str, levels: Array, partial: bool = False) -> None:
        self.column, self.columns, self.levels, self.size = column, (column,), levels, len(levels)
        self.partial = partial

    def positions(self, labels: Array) -> Ints:
        return positions_in(labels, self.levels)

    def codes(self, frame: Frame) -> tuple[Ints, Bools]:
        """Each observation's level here, and whether it has a value at all."""
        labels = frame.labels(self.column)
        return np.append(self.positions(labels.levels), -1)[labels.codes], labels.codes >= 0

    def encode(self, frame: Frame) -> Coding:
        codes, has_value = self.codes(frame)
        return Coding.of_codes(codes, (codes < 0) & has_value & (not self.partial))

    def parts(self) -> list[LabelPart]:
        return [LabelPart(self.column, self.levels)]


class Indicator(Factor):
    """at(f, a): 1 at one level. Its term is named after the level, so only a trait labels the effects."""

    def __init__(self, column: str, level: Array) -> None:
        super().__init__(column, level, partial=True)

    def parts(self) -> list[LabelPart]:
        return super().parts() if self.column == TRAIT else []


class Values(Factor):
    """A factor with a level for each distinct number."""

    def codes(self, frame: Frame) -> tuple[Ints, Bools]:
        numbers = frame.numbers(self.column)
        return positions_in(numbers, self.levels), ~np.isnan(numbers)

    def parts(self) -> list[LabelPart]:
        texts = [repr(value).removesuffix(".0") for value in self.levels.tolist()]
        return [LabelPart(self.column, np.array(texts, dtype=object))]


class Basis(Component):
    """Functions of a covariate. Without them, the covariate itself."""

    def __init__(
        self, column: str, functions: Callable[[Floats], Floats] | None = None, labels: Sequence[str] = ()
    ) -> None:
        self.column, self.columns, self.functions, self.labels = column, (column,), functions, labels
        self.size = len(labels) or 1

    def encode(self, frame: Frame) -> Coding:
        x = frame.numbers(self.column)
        missing = np.isnan(x)
        if self.functions is None:
            value = x[:, None]
        else:
            distinct, where = np.unique(np.where(missing, 0.0, x), return_inverse=True)
            value = self.functions(distinct)[where]
        return Coding(
            np.where(missing[:, None], -1, np.arange(self.size)), value, np.zeros(len(x), dtype=bool)
        )

    def parts(self) -> list[LabelPart]:
        return [LabelPart(self.column, np.array(self.labels, dtype=object))] if self.labels else []

    def texts(self) -> list[str]:
        return list(self.labels) or [self.column]


class Contrasts(Component):
    """A row of given numbers for each level of a factor."""

    def __init__(self, factor: Factor, rows: Floats, labels: Sequence[str] = ()) -> None:
        self.factor, self.rows, self.labels = factor, rows, labels
        self.columns, self.size = factor.columns, rows.shape[1]

    def encode(self, frame: Frame) -> Coding:
        coding = self.factor.encode(frame)
        index = np.where(coding.index < 0, -1, np.arange(self.size))
        return Coding(index, self.rows[coding.index[:, 0]], coding.unknown)

    def parts(self) -> list[LabelPart]:
        return [LabelPart("", np.array(self.labels, dtype=object))] if self.labels else []

    def texts(self) -> list[str]:
        return list(self.labels) or [self.factor.column]


def _columns_of(components: Sequence[Component]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column for component in components for column in component.columns))


def _side_by_side(codings: Sequence[Coding]) -> Coding:
    index, value = np.hstack([c.index for c in codings]), np.hstack([c.value for c in codings])
    return Coding(index, value, np.any([c.unknown for c in codings], axis=0))


class Overlay(Component):
    """A weighted sum of factors over one set of levels."""

    def __init__(self, factors: Sequence[Factor], weights: Sequence[float]) -> None:
        self.factors, self.weights = factors, weights
        self.size, self.columns = factors[0].size, _columns_of(factors)

    def encode(self, frame: Frame) -> Coding:
        codings = [factor.encode(frame) for factor in self.factors]
        weighted = zip(codings, self.weights, strict=True)
        return _side_by_side([Coding(c.index, c.value * weight, c.unknown) for c, weight in weighted])

    def parts(self) -> list[LabelPart]:
        return self.factors[0].parts()


class Stack(Component):
    """The columns of several components, one after another."""

    def __init__(self, members: Sequence[Component]) -> None:
        self.members, self.columns = members, _columns_of(members)
        self.size = sum(member.size for member in members)

    def encode(self, frame: Frame) -> Coding:
        codings, offset = [], 0
        for member in self.members:
            own = member.encode(frame)
            codings.append(Coding(np.where(own.index < 0, -1, own.index + offset), own.value, own.unknown))
            offset += member.size
        return _side_by_side(codings)

    def parts(self) -> list[LabelPart]:
        return [
            LabelPart(
                "", np.array([text for member in self.members for text in member.texts()], dtype=object)
            )
        ]


class Cross(Component):
    """An interaction, with the last component varying fastest. With none it is the intercept."""

    def __init__(self, components: Sequence[Component], cells: Ints | None = None) -> None:
        self.components, self.cells = components, cells
        self.sizes, self.columns = [component.size for component in components], _columns_of(components)
        if prod(self.sizes) >= 2**62:
            raise ModelError(f"The interaction of {', '.join(self.columns)} has too many combinations.")
        self.size = prod(self.sizes) if cells is None else len(cells)

    @classmethod
    def observed(cls, components: Sequence[Component], frame: Frame) -> "Cross":
        """Only the combinations that occur."""
        if len(components) < 2:
            return cls(components)
        index = cls(components).encode(frame).index
        index = index[index >= 0]
        return cls(components, index[combine_codes([index], len(index))[1]])

    def encode(self, frame: Frame) -> Coding:
        count = len(frame)
        index: Ints = np.zeros((count, 1), dtype=np.int64)
        value: Floats = np.ones((count, 1))
        unknown, applies = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
        for component in self.components:
            own = component.encode(frame)
            left, right, width = index[:, :, None], own.index[:, None, :], index.shape[1] * own.index.shape[1]
            index = np.where((left < 0) | (right < 0), -1, left * component.size + right).reshape(
                count, width
            )
            value = (value[:, :, None] * own.value[:, None, :]).reshape(count, width)
            unknown |= own.unknown
            applies &= own.unknown | (own.index >= 0).any(axis=1)
        if self.cells is not None:
            found = positions_in(index.ravel(), self.cells).reshape(index.shape)
            unknown |= ((found < 0) & (index >= 0) & (value != 0)).any(axis=1)
            index = found
        return Coding(index, value, unknown & applies)

    def levels(self) -> tuple[Ints, ...]:
        """Each column's level in each component."""
        cells = np.arange(self.size) if self.cells is None else self.cells
        return np.unravel_index(cells, self.sizes) if self.sizes else ()

    def parts(self) -> list[LabelPart]:
        pairs = zip(self.components, self.levels(), strict=True)
        return [LabelPart(part.column, part.labels[level]) for own, level in pairs for part in own.parts()]

    def texts(self) -> list[str]:
        pairs = zip(self.components, self.levels(), strict=True)
        texts = [np.array(_texts(own), dtype=object)[level] for own, level in pairs]
        return [":".join(labels) for labels in zip(*texts, strict=True)] if texts else ["intercept"]


def _texts(component: Component) -> list[str]:
    return as_texts(component.levels) if isinstance(component, Indicator) else component.texts()


class Padded(Component):
    """A component followed by effects that no observation has: the factors of fa() and rr()."""

    def __init__(self, inner: Component, extra: Sequence[str]) -> None:
        self.inner, self.extra = inner, list(extra)
        self.size, self.columns = inner.size + len(extra), inner.columns

    def encode(self, frame: Frame) -> Coding:
        return self.inner.encode(frame)

    def parts(self) -> list[LabelPart]:
        return [LabelPart("", np.array(self.inner.texts() + self.extra, dtype=object))]
