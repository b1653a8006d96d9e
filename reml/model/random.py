"""Random terms: their design, structures and place in the equations."""

from dataclasses import dataclass, field
from functools import reduce
from math import prod

import numpy as np
from scipy import sparse

from reml._core.arrays import Floats, Ints, Sparse
from reml._core.patterns import rows_of
from reml.errors import ConfigError, ModelError
from reml.model.axes import Axis
from reml.model.components import Component, Cross, Padded
from reml.model.frame import Frame
from reml.model.guess import Guide
from reml.model.starts import Starts
from reml.model.variance_terms import Piece, VarianceTerm
from reml.structures.forms import DenseRoot, Form, KnownForm, SparseRoot, precision_form
from reml.structures.product import DirectProduct

MAX_EFFECTS = 2**31 - 1
DENSE_ROOT_WORK = 3e8  # observations x width², up to which a correlation goes in the design


@dataclass
class RandomTerm:
    """Effects are in row-major order over the axes."""

    variance: VarianceTerm
    axes: list[Axis]
    component: Component
    design: Sparse
    product: DirectProduct = field(init=False)
    pieces: dict[int, Piece] = field(default_factory=dict)  # by axis
    span: slice = field(init=False)  # among the effects

    @property
    def name(self) -> str:
        return self.variance.name

    @property
    def sizes(self) -> list[int]:
        return [axis.component.size for axis in self.axes]

    def along(self, position: int, matrix: Sparse) -> Sparse:
        """I ⊗ matrix ⊗ I, with the matrix on one axis."""
        before, after = prod(self.sizes[:position]), prod(self.sizes[position + 1 :])
        return reduce(sparse.kron, [sparse.eye_array(before), matrix, sparse.eye_array(after)]).tocsr()


def random_term(
    variance: VarianceTerm, axes: list[Axis], design: Component | None, frame: Frame
) -> RandomTerm:
    for axis in axes:
        if axis.kind and axis.call and (factors := axis.kind.factors(axis.call)):
            if design is not None and axis is not axes[0]:
                raise ConfigError(f"'{axis.call.text}' cannot be linked in this way.")
            axis.component = Padded(axis.component, factors)
    size = prod(axis.component.size for axis in axes)
    if size > MAX_EFFECTS:
        raise ModelError(f"'{variance.text}' would have {size:,} effects, which is too many.")
    component = design or Cross([axis.component for axis in axes])
    matrix = component.encode(frame).matrix(size)
    if not matrix.nnz:
        raise ConfigError(
            f"No observation has an effect of '{variance.text}'. Check its columns, or remove it."
        )
    variance.label_by(frame.take(np.diff(matrix.indptr) > 0).trait_names())
    variance.repeats = any(not axis.kind and axis.component.size > 1 for axis in axes)
    return RandomTerm(variance, axes, component, matrix)


def add_structures(term: RandomTerm, guide: Guide, share: Floats, scales: int) -> None:
    """Give the term its parameters, started at `share` of each observation's variance."""
    design = term.design
    rows, levels = rows_of(design), np.unravel_index(design.indices, term.sizes)
    squares = design.data**2 * np.diff(design.indptr)[rows] / share[rows]
    for axis, level in zip(term.axes, levels, strict=True):
        squares *= axis.relationship.diagonal[level] if axis.relationship else 1.0
    starts = Starts(term.variance, guide, rows, design.data, squares)
    for position, axis in enumerate(term.axes):
        if axis.kind and axis.call:
            started = starts.levels(axis, levels[position], _subjects(term, levels, position))
            term.pieces[position] = term.variance.add(axis.kind.build(axis.call, started))
    starts.add_scales(scales)


def _subjects(term: RandomTerm, levels: tuple[Ints, ...], position: int) -> Ints:
    others = [i for i in range(len(term.axes)) if i != position]
    if not others:
        return np.zeros_like(levels[0])
    return np.asarray(np.ravel_multi_index([levels[i] for i in others], [term.sizes[i] for i in others]))


def direct_product(term: RandomTerm) -> DirectProduct:
    unbounded = bool(term.variance.spec.unbounded)
    forms: list[Form] = [SparseRoot(own.structure, own.span, unbounded) for own in term.variance.scales]
    width = term.design.nnz / np.count_nonzero(np.diff(term.design.indptr))
    related = [axis.relationship for axis in term.axes if axis.relationship]
    # A dense inverse is added to C as it is, which needs every other precision to be diagonal.
    keeps_dense = len(related) == 1 and related[0].dense is not None
    for position, axis in enumerate(term.axes):
        if axis.relationship:
            forms.append(KnownForm(axis.relationship, expand_dense=not keeps_dense))
        elif piece := term.pieces.get(position):
            forms.append(_form(piece, unbounded, term.design.shape[0] * width**2, keeps_dense))
            width *= forms[-1].width if isinstance(forms[-1], DenseRoot) else 1
        else:
            forms.append(Form(axis.component.size))
    return DirectProduct(forms)


def _form(piece: Piece, unbounded: bool, work: float, needs_root: bool) -> Form:
    structure = piece.structure
    if structure.root_entries is not None:
        return SparseRoot(structure, piece.span, unbounded)
    may_be_singular = bool(structure.cones) or structure.nearly_singular
    is_cheap = work * structure.size**2 < DENSE_ROOT_WORK
    if needs_root or (structure.precision_entries is None and (may_be_singular or is_cheap)):
        return DenseRoot(structure, piece.span, unbounded)
    return precision_form(structure, piece.span, unbounded)
