"""What the engine is given: arrays and structures, with no labels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from reml._core.arrays import Bools, Floats, Ints, Sparse
from reml.structures.base import Cone, Structure
from reml.structures.forms import KnownForm
from reml.structures.product import DirectProduct, flat_index
from reml.structures.sections import Section

if TYPE_CHECKING:
    from reml.model.working import WorkingResponse

WORTH_PRUNING = 0.1, 5_000  # the least share and number of equations saved


@dataclass
class ParameterSpace:
    """The whole parameter vector: where it starts and where it may go. See `Parameter` for the fields."""

    start: Floats
    default: Floats  # strictly inside the bounds and cones
    lower: Floats
    upper: Floats
    scale: Floats
    power: Floats
    degree: Floats
    is_variance: Bools
    in_residual: Bools  # R must stay invertible, so these keep a little off their bounds
    held: Bools
    cones: list[Cone]
    equalities: Floats  # equalities @ theta = targets
    targets: Floats
    # The structures with no shape parameter held or constrained, and their places.
    free_shapes: list[tuple[Structure, slice]] = field(default_factory=list)
    is_started: bool = False  # by the user or an earlier fit

    @property
    def ranges(self) -> list[int]:
        """The places of the free finite ranges, along which the likelihood has corners and several peaks."""
        return [span.start for structure, span in self.free_shapes if structure.has_many_peaks]

    def canonical(self, theta: Floats) -> Floats:
        """`theta` itself, if it is canonical to rounding."""
        rotated = theta.copy()
        for structure, span in self.free_shapes:
            rotated[span] = structure.canonical(theta[span])
        return theta if np.all(np.abs(rotated - theta) <= 1e-10 * self.scale) else rotated

    def gauge(self, theta: Floats) -> Floats:
        blocks = [np.zeros((0, len(theta)))]
        for structure, span in self.free_shapes:
            own = structure.gauge(theta[span])
            blocks.append(np.pad(own, ((0, 0), (span.start, len(theta) - span.stop))))
        return np.vstack(blocks)


@dataclass
class RandomBlock:
    design: Sparse
    product: DirectProduct

    def pruned(self) -> "RandomBlock":
        """Without the animals that have no record and no recorded descendant."""
        used = np.bincount(self.design.indices, minlength=self.product.size).reshape(self.product.sizes) > 0
        forms = list(self.product.forms)
        kept: list[Ints] = [np.arange(size) for size in self.product.sizes]
        for axis, form in enumerate(forms):
            needed = np.moveaxis(used, axis, 0).reshape(form.size, -1).any(axis=1)
            if isinstance(form, KnownForm) and (smaller := form.relationship.pruned(np.asarray(needed))):
                relationship, kept[axis] = smaller
                forms[axis] = KnownForm(relationship, expand_dense=form.dense is None)
        product = DirectProduct(forms)
        if product.size == self.product.size:
            return self
        return RandomBlock(self.design[:, flat_index(kept, self.product.sizes)], product)


@dataclass
class Problem:
    """y = X b + Σ Z u + e, with var(e) = R / weights.

    The sections may hold more rows than y. Those are the gaps of grids, each given a fixed effect.
    """

    y: Floats
    weights: Floats
    x: Sparse  # of full rank
    x_nodes: Ints
    x_log_det: float  # log|X'V^-1 X| for the user's columns, less that for these
    shift: Floats  # a rough b, taken out of y first so that a large mean costs no digits
    random: Sequence[RandomBlock]
    sections: Sequence[Section]
    # From [b, u...] to the effects whose prediction error variances are wanted.
    reported: Sparse | None = None
    # Fixed equations whose columns of C^-1 will be wanted after the fit.
    watched: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    working: "WorkingResponse | None" = None  # rewrites y and weights, in a generalised model

    @property
    def residual_df(self) -> int:
        return int(self.x.shape[0] - self.x.shape[1])

    def pruned(self) -> "Problem | None":
        """A problem with the same likelihood, if there is one with many fewer equations."""
        random = [block.pruned() for block in self.random]
        before, after = (sum(block.product.width for block in own) for own in (self.random, random))
        share, count = WORTH_PRUNING
        if before - after <= max(share * before, count):
            return None
        return replace(self, random=random, reported=None, watched=self.watched[:0])
