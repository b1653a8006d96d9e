"""A random term or residual section as the user sees it: a name, parameters and an implied matrix."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from reml._core.arrays import Array, Floats
from reml.model.frame import TRAIT
from reml.spec.terms import TermSpec
from reml.structures.base import Levels, Parameter, Structure
from reml.structures.correlation import General, Uniform
from reml.structures.covariance import Variance

MAX_SHOWN = 50  # levels of a homogeneous correlation that are still worth printing as a matrix


@dataclass
class Piece:
    """A structure, and where its parameters are in the whole vector."""

    structure: Structure
    span: slice
    # A residual chain has a level for each observation; this is the same structure over distinct levels.
    shown: Structure | None = None

    @property
    def labels(self) -> list[str]:
        return list(self.structure.levels.labels)

    def matrix(self, theta: Array) -> Array:
        structure = self.shown or self.structure
        shared = structure.levels.variance_of
        level = np.arange(structure.size) if shared is None else np.flatnonzero(shared >= 0)
        return structure.entries(theta, level[:, None], level[None, :])


@dataclass
class VarianceTerm:
    name: str
    text: str
    spec: TermSpec
    offset: int = 0  # of its first parameter
    group: str | None = None  # the name that it shares with the other levels of an at()
    level: str = ""
    is_residual: bool = False
    label: str = ""  # of its variance, where it has only one
    repeats: bool = False  # over independent or related subjects
    pieces: list[Piece] = field(default_factory=list)

    def label_by(self, traits: list[str]) -> None:
        """A lone variance goes by its trait, if the term applies to only one."""
        self.label = traits[0] if len(traits) == 1 else self.name

    def add(self, structure: Structure, shown: Structure | None = None) -> Piece:
        start = self.span.stop
        self.pieces.append(Piece(structure, slice(start, start + len(structure.parameters)), shown))
        return self.pieces[-1]

    def add_variance(self, guess: float) -> None:
        self.add(Variance(Levels((), [self.label], variances=np.array([guess]))))

    @property
    def span(self) -> slice:
        return slice(self.offset, self.pieces[-1].span.stop if self.pieces else self.offset)

    @property
    def parameters(self) -> list[Parameter]:
        """Where two structures use one name, each is prefixed with its column."""
        listed = [(piece.structure, p) for piece in self.pieces for p in piece.structure.parameters]
        counts = Counter(parameter.name for _, parameter in listed)
        return [
            replace(p, name=".".join([*own.levels.columns[:1], p.name])) if counts[p.name] > 1 else p
            for own, p in listed
        ]

    @property
    def default_start(self) -> Floats:
        return np.concatenate([piece.structure.start for piece in self.pieces])

    @property
    def scales(self) -> list[Piece]:
        return [piece for piece in self.pieces if isinstance(piece.structure, Variance)]

    @property
    def main(self) -> Piece | None:
        """The structure over traits, sites or coefficients, whose matrix the term's name stands for."""
        others = [piece for piece in self.pieces if piece not in self.scales]
        bearers = [piece for piece in others if piece.structure.has_variance]
        unordered = [
            piece
            for piece in others
            if piece.structure.levels.columns == (TRAIT,)
            or (
                self.repeats
                and isinstance(piece.structure, Uniform | General)
                and len(piece.labels) <= MAX_SHOWN
            )
        ]
        return next(iter(bearers + unordered), None)

    @property
    def shown(self) -> Piece | None:
        """The structure whose matrix is reported: also a short series, such as the times of a subject."""
        others = [piece for piece in self.pieces if piece not in self.scales]
        is_short_series = self.repeats and len(others) == 1 and len(others[0].labels) <= MAX_SHOWN
        return self.main or (others[0] if is_short_series else None)

    def labels(self, piece: Piece | None) -> list[str]:
        return piece.labels if piece else [self.label]

    def covariance(self, theta: Floats, piece: Piece | None) -> Floats:
        """The matrix of a structure times the term's scale; without a structure, the scale alone."""
        scale = np.prod([theta[own.span] for own in self.scales])
        return scale * (piece.matrix(theta[piece.span]) if piece else np.ones((1, 1)))

    def matrix_at(self, values: Floats) -> Floats:
        """The matrix that the term's name stands for, at these values of its own parameters."""
        return self.covariance(np.concatenate([np.zeros(self.offset), values]), self.main)

    def fitted_to(self, matrix: Floats) -> Floats:
        """The way back: values that give this matrix or one near it, and NaN for those it does not set."""
        values, main = np.full(self.span.stop, np.nan), self.main
        if main:
            values[main.span] = main.structure.fitted_to(matrix)
        for scale in self.scales:
            values[scale.span] = 1.0 if main and main.structure.has_variance else np.diag(matrix).mean()
        return values[self.span]

    def covariance_slopes(self, theta: Floats, piece: Piece | None) -> Iterator[tuple[int, Floats]]:
        for own in self.scales:
            at_one = theta.copy()
            at_one[own.span] = 1.0
            yield own.span.start, self.covariance(at_one, piece)
        if piece:
            scale = self.covariance(theta, None)
            slopes = piece.structure.slopes(piece.matrix, theta[piece.span])
            yield from enumerate((scale * slope for slope in slopes), piece.span.start)
