"""Genetic groups: how much of each animal comes from each, and the constraints on their effects."""

import numpy as np
from scipy import sparse

from reml._core.arrays import Ints, Sparse
from reml.errors import ConfigError, nearest
from reml.genetics.descent import Descent
from reml.genetics.storage import blocks, tidy


def contributions(descent: Descent, sire_group: Ints, dam_group: Ints, count: int) -> Sparse:
    """Q = inv(T) S, where S holds what a group passes directly in the place of an unknown parent."""
    _, _, sire_weight, dam_weight = descent.arrays
    # Under partial selfing the known parent fills both places, and the group has what is left.
    selfed = descent.is_selfed
    outcrossed = 1 - sire_weight - dam_weight
    parts = []
    for columns in blocks(count, len(descent)):
        shares = np.zeros((len(descent), columns.stop - columns.start))
        for group, weight in ((sire_group, sire_weight), (dam_group, dam_weight)):
            rows = np.flatnonzero((group >= columns.start) & (group < columns.stop))
            shares[rows, group[rows] - columns.start] += np.where(
                selfed[rows], outcrossed[rows], weight[rows]
            )
        parts.append(sparse.csr_array(descent.descend(shares)))
    return tidy(sparse.hstack(parts))


def coding(names: list[str], sum_to_zero: bool | tuple[tuple[str, ...], ...]) -> Sparse:
    """The groups in terms of free effects. The last of each constrained set is minus the sum of the rest."""
    sets = (tuple(names),) if sum_to_zero is True else sum_to_zero or ()
    matrix = np.eye(len(names))
    seen: set[str] = set()
    for members in sets:
        if len(members) < 2:
            raise ConfigError("Each set in `sum_to_zero` needs at least two groups.")
        for name in members:
            if name not in names:
                raise ConfigError(
                    f"'{name}' in `sum_to_zero` is no group with members. {nearest(name, names)}"
                )
            if name in seen:
                raise ConfigError(f"Group '{name}' is in `sum_to_zero` twice; the sets must not overlap.")
            seen.add(name)
        *others, last = (names.index(name) for name in members)
        matrix[last, others], matrix[last, last] = -1, 0
    return tidy(sparse.csr_array(matrix[:, matrix.diagonal() > 0]))
