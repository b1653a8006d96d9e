"""Residual sections: which observations each holds, and the cheapest exact form of its inverse."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import prod
from typing import Literal

import numpy as np

from reml._core.arrays import Ints
from reml._core.patterns import combine_codes
from reml.errors import ConfigError, DataError, ModelError
from reml.model.axes import Axis, structured_axis
from reml.model.components import Component, Factor
from reml.model.designer import Designer
from reml.model.frame import TRAIT, UNITS, Frame
from reml.model.functions import component_of
from reml.model.guess import Guide
from reml.model.starts import Starts
from reml.model.terms import is_call, unwrapped
from reml.model.variance_terms import Piece, VarianceTerm
from reml.spec.formula import Call, Term
from reml.structures.base import Levels
from reml.structures.catalogue import RELATIONSHIPS, Kind
from reml.structures.factor_analytic import ReducedRank
from reml.structures.forms import Form, precision_form
from reml.structures.product import DirectProduct
from reml.structures.sections import Blocks, Grid, Margin, Section

Layout = Literal["blocks", "chain", "grid"]
MAX_ENTRIES = 1_000_000_000
GAP_COST = 5  # of an added cell, in observations


@dataclass
class ResidualTerm:
    """A section: independent blocks, and each observation's level on the axes within a block."""

    variance: VarianceTerm
    rows: Ints
    block: Ints
    axes: list[Axis]
    codes: list[Ints]
    layout: Layout = "blocks"
    pieces: list[Piece] = field(default_factory=list)

    @property
    def sizes(self) -> list[int]:
        return [int(self.block.max()) + 1, *(axis.component.size for axis in self.axes)]


def residual_term(
    variance: VarianceTerm, term: Term, rows: Ints, designer: Designer, kinds: Mapping[str, Kind]
) -> ResidualTerm:
    frame = designer.frame
    axes, independent = _margins(term, designer, kinds)
    codes = [_codes(axis.component, term, frame) for axis in axes]
    block = _blocks(frame, axes, term, [_codes(own, term, frame) for own in independent])
    traits = frame.trait_names()
    variance.label_by(traits)
    variance.repeats = bool(block.any())
    section = ResidualTerm(variance, rows, block, axes, codes)
    _check_cells(section, frame)
    if len(traits) > 1 and not any(TRAIT in axis.component.columns for axis in axes):
        frame.columns.notes.warn(
            f"With the residual '{term.text}' all traits have one variance and no covariance. "
            "For their own, add :us(trait)."
        )
    elif not axes:
        _warn_of_one_variance(term, independent, frame)
    section.layout = _layout(section)
    return section


def _margins(term: Term, designer: Designer, kinds: Mapping[str, Kind]) -> tuple[list[Axis], list[Component]]:
    """The structures, and the factors whose levels are independent."""
    axes, independent = [], []
    for part in (part for part in term.parts if not is_call(part, ("at",))):
        if isinstance(part, Call) and part.function in kinds:
            if kinds[part.function].base is ReducedRank:
                raise ConfigError(f"'{part.text}' is singular, so it cannot be in the residual. Use fa().")
            axes.append(structured_axis(part, kinds[part.function], designer, all_factors=True))
        elif is_call(part, RELATIONSHIPS):
            raise ConfigError(f"'{part.text}' cannot be part of the residual. Move it to `random`.")
        else:
            independent += [component_of(inner, designer, as_factor=True) for inner in unwrapped(part)]
    # A subset() of a structure's own levels only says where the section applies.
    structured = {axis.component.columns for axis in axes}
    return axes, [own for own in independent if not (_is_subset(own) and own.columns in structured)]


def _is_subset(component: Component) -> bool:
    return isinstance(component, Factor) and component.partial


def _codes(component: Component, term: Term, frame: Frame) -> Ints:
    """Each observation's one level."""
    coding = component.encode(frame)
    stored = coding.index >= 0
    if np.any(stored.sum(axis=1) != 1) or np.any(coding.value[stored] != 1):
        raise ConfigError(
            f"The residual '{term.text}' must be a product of factors, with no covariates or sums."
        )
    return coding.index[stored]


def _warn_of_one_variance(term: Term, independent: list[Component], frame: Frame) -> None:
    """`site:units` looks like a variance for each site. `row:column` merely names the plots."""
    groups = [own for own in independent if own.columns != (UNITS,) and not _is_subset(own)]
    cell, examples = combine_codes([_codes(own, term, frame) for own in groups], len(frame))
    if 1 < len(examples) < len(cell):
        name = groups[0].columns[0]
        frame.columns.notes.warn(
            f"The residual '{term.text}' has one variance for all records. "
            f"For one in each level of '{name}', write at({name}):units."
        )


def _blocks(frame: Frame, axes: list[Axis], term: Term, independent: list[Ints]) -> Ints:
    """Levels of diag() are independent too. With nothing else to tell records apart, each is a block."""
    correlated = [axis for axis in axes if not axis.is_diagonal]
    if not correlated:
        return np.arange(len(frame))
    only_traits = all(axis.component.columns == (TRAIT,) for axis in correlated)
    has_subjects = sum(not is_call(part, ("at", "subset")) for part in term.parts) > len(axes)
    if not has_subjects and only_traits and frame.columns.is_built_in(TRAIT):
        independent = [frame.record]
    return combine_codes(independent, len(frame))[0]


def _check_cells(section: ResidualTerm, frame: Frame) -> None:
    cell, _ = combine_codes([section.block, *section.codes], len(frame))
    shared = np.flatnonzero(np.bincount(cell)[cell] > 1)
    if not len(shared):
        return
    first, second = np.flatnonzero(cell == cell[shared[0]])[:2]
    text = section.variance.text
    if frame.record[first] == frame.record[second]:
        raise ConfigError(
            f"The residual '{text}' must say how a record's traits covary. Add :us(trait) to it."
        )
    levels = ", ".join(
        f"{'/'.join(axis.component.columns)} {axis.component.texts()[codes[first]]}"
        for axis, codes in zip(section.axes, section.codes, strict=True)
    )
    raise DataError(
        f"{frame.where(first)} and {frame.where(second)} are both in the cell ({levels}) of the residual "
        f"'{text}', which has room for one. Correct a position, give each site or subject its own grid with "
        "at(site) or id(subject), or make this a random term."
    )


def _layout(section: ResidualTerm) -> Layout:
    """Whichever of the exact forms gives R^-1 the fewest entries."""
    kinds = [axis.kind for axis in section.axes if axis.kind]
    if len(kinds) == 1 and kinds[0].base.markov:
        return "chain"
    in_blocks = float(np.sum(np.bincount(section.block).astype(float) ** 2))
    cells, count = prod(section.sizes), len(section.rows)
    row_entries = prod(
        min(size, 2 * kind.base.bandwidth + 1) if kind.base.bandwidth is not None else size
        for kind, size in zip(kinds, section.sizes[1:], strict=True)
    )
    in_grid = row_entries * (cells + GAP_COST * (cells - count))
    if min(in_blocks, in_grid) > MAX_ENTRIES:
        raise ModelError(
            f"The inverse of the residual '{section.variance.text}' would have {min(in_blocks, in_grid):.1e} "
            "entries. Split it into sections with at(), or use ar1() on a grid."
        )
    is_cheaper = in_grid < in_blocks or (cells == count and len(kinds) > 1)
    return "grid" if is_cheaper else "blocks"


def add_structures(section: ResidualTerm, guide: Guide, share: float, scales: int) -> None:
    """Give the section its parameters, started at `share` of each observation's variance."""
    rows, ones = section.rows, np.ones(len(section.rows))
    starts = Starts(section.variance, guide, rows, ones, ones / share)
    for position, (axis, codes) in enumerate(zip(section.axes, section.codes, strict=True)):
        assert axis.kind and axis.call
        others = [own for i, own in enumerate(section.codes) if i != position]
        levels = starts.levels(axis, codes, combine_codes([section.block, *others], len(rows))[0])
        if section.layout == "blocks":
            _, firsts = combine_codes([section.block, codes], len(rows))
            levels.together = int(np.bincount(section.block[firsts]).max())
        structure = axis.kind.build(axis.call, levels)
        if section.layout == "chain":
            chain = axis.kind.build(axis.call, _chained(section, levels))
            section.pieces.append(section.variance.add(chain, shown=structure))
        else:
            section.pieces.append(section.variance.add(structure))
    starts.add_scales(scales)


def _chain_order(section: ResidualTerm) -> Ints:
    return np.lexsort((section.codes[0], section.block))


def _chained(section: ResidualTerm, levels: Levels) -> Levels:
    """A level for each observation, so that series of any lengths and spacing need no filling."""
    order = _chain_order(section)
    codes = section.codes[0][order]
    places = codes[:, None].astype(float) if levels.coordinates is None else levels.coordinates[codes]
    return replace(
        levels, coordinates=places, series=section.block[order], variance_of=levels.label_of(codes)
    )


def build_section(section: ResidualTerm, next_row: int) -> Section:
    """The gaps of a grid become extra observations, numbered from `next_row`."""
    scales, unbounded = section.variance.scales, bool(section.variance.spec.unbounded)
    if section.layout == "blocks":
        pairs = zip(section.pieces, section.codes, strict=True)
        margins = [Margin(piece.structure, piece.span, codes) for piece, codes in pairs]
        margins += [Margin(piece.structure, piece.span, np.zeros_like(section.rows)) for piece in scales]
        return Blocks(section.rows, section.block, margins, unbounded)
    forms = [precision_form(piece.structure, piece.span, unbounded) for piece in (*scales, *section.pieces)]
    if section.layout == "chain":
        return Grid(section.rows[_chain_order(section)], DirectProduct(forms))
    rows = np.full(prod(section.sizes), -1)
    rows[np.ravel_multi_index([section.block, *section.codes], section.sizes)] = section.rows
    rows[rows < 0] = next_row + np.arange(len(rows) - len(section.rows))
    return Grid(rows, DirectProduct([Form(section.sizes[0]), *forms]))


def default_residual(trait_count: int) -> str:
    return UNITS + (f":us({TRAIT})" if trait_count > 1 else "")
