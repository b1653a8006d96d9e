"""The diagonal of A and the Mendelian sampling variances, by the method that suits the pedigree."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from reml._core import threads
from reml._core.arrays import Floats, Ints
from reml._core.pedigree_inbreeding import LANES, Recursion, assign_slots
from reml.genetics.descent import UNKNOWN, Descent

SHALLOW = 4  # generations up to which tracing each animal's few ancestors is fastest
NARROW = 256  # parents in use at once up to which a table of them is fastest
WIDEST = 4096
CHUNK = 20_000  # animals between chances to notice Ctrl-C


@dataclass(frozen=True)
class Inheritance:
    """A[i, i] = base + retained * 2 ws wd A[sire, dam]. Selfing after the cross lowers `retained`."""

    descent: Descent
    base: Floats | float = 1.0
    retained: Floats | float = 1.0


Method = Callable[[Descent, Recursion], None]


def variances(rules: Inheritance) -> tuple[Floats, Floats]:
    """The diagonal of A, and the variance of each animal's Mendelian sampling."""
    descent = _fewer_sires(rules.descent)
    diagonal, mendelian = np.zeros(len(descent)), np.zeros(len(descent))
    base, retained = descent.each(rules.base), descent.each(rules.retained)
    method = choose(descent)
    method(descent, Recursion(*descent.arrays, base, retained, diagonal, mendelian))
    return diagonal, mendelian


def variances_without_inbreeding(rules: Inheritance) -> tuple[Floats, Floats]:
    """The same, as if no two parents were related."""
    sire, dam, ws, wd = rules.descent.arrays
    diagonal = rules.descent.each(rules.base).copy()
    of_parent = np.append(diagonal, 0.0)
    return diagonal, diagonal - ws**2 * of_parent[sire] - wd**2 * of_parent[dam]


def choose(descent: Descent) -> Method:
    depth = int(descent.generations().max(initial=0))
    if depth <= SHALLOW or not len(_crosses(descent)):
        return meuwissen_luo
    # Passes cost more the deeper the pedigree; a table costs its width, however deep.
    width = _schedule(descent)[1].max() + 1
    return tabular if width <= min(max(NARROW, 8 * depth), WIDEST) else by_sires


def meuwissen_luo(descent: Descent, recursion: Recursion) -> None:
    """Trace the ancestors of each mating (Meuwissen and Luo 1992)."""
    share, heap = np.zeros((len(descent), 2)), np.empty(len(descent), np.int32)
    for start in range(0, len(descent), CHUNK):
        recursion.meuwissen_luo(start, min(start + CHUNK, len(descent)), share, heap)


def tabular(descent: Descent, recursion: Recursion) -> None:
    """The tabular method, forgetting each parent after its last offspring."""
    order, slot = _schedule(descent)
    table = np.zeros((slot.max() + 1,) * 2)
    for start in range(0, len(descent), CHUNK):
        recursion.tabular(order[start : start + CHUNK], slot, table)


def by_sires(descent: Descent, recursion: Recursion) -> None:
    """One column of A for each sire (Colleau 2002), older sires first (Sargolzaei et al. 2005)."""
    generation = descent.generations()
    crosses = _crosses(descent)
    sires = descent.sire[crosses]
    crosses = crosses[np.argsort(generation[sires].astype(np.int64) * len(descent) + sires)]
    cohorts = _split(np.argsort(generation, kind="stable").astype(np.int32), generation, generation.max())
    progeny = _split(crosses, generation[sires], generation.max())
    for cohort, offspring in zip(cohorts, progeny, strict=True):
        recursion.settle(cohort)
        first_of_sire = np.flatnonzero(np.diff(descent.sire[offspring], prepend=UNKNOWN))
        starts = np.append(first_of_sire[::LANES], len(offspring)).astype(np.int32)
        passes = len(starts) - 1
        work = 4.0 * LANES * passes * offspring.max(initial=0)
        threads.run_ranges(partial(_run_passes, recursion, offspring, starts), passes, work)


def _run_passes(recursion: Recursion, offspring: Ints, starts: Ints, first: int, last: int) -> None:
    recursion.by_sires(offspring, starts[first : last + 1])


def _split(ordered: Ints, generation: Ints, last: int) -> list[Ints]:
    return np.split(ordered, np.cumsum(np.bincount(generation, minlength=last + 1))[:-1])


def _crosses(descent: Descent) -> Ints:
    """The animals with two known, different parents."""
    known = (descent.sire != UNKNOWN) & (descent.dam != UNKNOWN)
    return np.flatnonzero(known & (descent.sire != descent.dam)).astype(np.int32)


def _fewer_sires(descent: Descent) -> Descent:
    """The roles are symmetric, so let the rarer sex be the one that costs passes."""
    is_sire, is_dam = descent.sires_and_dams()
    if is_sire.sum() <= is_dam.sum():
        return descent
    return Descent(descent.dam, descent.sire, descent.dam_weight, descent.sire_weight)


def _schedule(descent: Descent) -> tuple[Ints, Ints]:
    """An order with each founder just before its first offspring, and each parent's row in the table."""
    animals = np.arange(len(descent), dtype=np.int32)
    first_offspring = np.full(len(descent) + 1, len(descent), np.int32)
    for parent in (descent.sire, descent.dam):
        np.minimum.at(first_offspring, parent, animals)
    turn = np.where(descent.is_founder, 2 * first_offspring[:-1] - 1, 2 * animals)
    order = np.argsort(turn, kind="stable").astype(np.int32)
    return order, assign_slots(descent.sire, descent.dam, order, descent.offspring_counts())
