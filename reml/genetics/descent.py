"""Who inherits how much from whom: u = P u + m, with T = I - P and A = inv(T) var(m) inv(T)'."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from reml._core import pedigree as kernels
from reml._core.arrays import Bools, Floats, Ints, Sparse
from reml.genetics.storage import tidy

UNKNOWN = -1


@dataclass(frozen=True)
class Descent:
    """Each animal's parents, which come before it, and the weight of each: one for all, or one each."""

    sire: Ints
    dam: Ints
    sire_weight: Floats | float = 0.5
    dam_weight: Floats | float = 0.5

    def __len__(self) -> int:
        return len(self.sire)

    def each(self, value: Floats | float) -> Floats:
        """One value per animal, without storing a constant many times."""
        return np.broadcast_to(np.asarray(value, dtype=float), len(self))

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats, Floats]:
        return self.sire, self.dam, self.each(self.sire_weight), self.each(self.dam_weight)

    @property
    def is_founder(self) -> Bools:
        return np.asarray((self.sire == UNKNOWN) & (self.dam == UNKNOWN))

    @property
    def is_selfed(self) -> Bools:
        return np.asarray((self.sire == self.dam) & (self.sire != UNKNOWN))

    def sires_and_dams(self) -> tuple[Bools, Bools]:
        """Which animals are a sire, and which a dam."""
        is_sire, is_dam = (
            np.bincount(parent + 1, minlength=len(self) + 1)[1:] > 0 for parent in (self.sire, self.dam)
        )
        return is_sire, is_dam

    def generations(self) -> Ints:
        return kernels.generations(self.sire, self.dam)[0]

    def offspring_counts(self) -> Ints:
        counts = sum(np.bincount(parent + 1, minlength=len(self) + 1) for parent in (self.sire, self.dam))
        return np.asarray(counts)[1:].astype(np.int32)

    def ancestry(self, animals: Bools) -> Ints:
        """The positions of these animals and all their ancestors."""
        marked = animals.astype(np.uint8)
        kernels.mark_ancestors(self.sire, self.dam, marked)
        return np.flatnonzero(marked)

    def take(self, kept: Ints) -> "Descent":
        """These animals, in this order. Their parents must be among them."""
        place = np.full(len(self) + 1, UNKNOWN, np.int32)  # the last entry serves UNKNOWN
        place[kept] = np.arange(len(kept))
        ws, wd = (w[kept] if isinstance(w, np.ndarray) else w for w in (self.sire_weight, self.dam_weight))
        return Descent(place[self.sire[kept]], place[self.dam[kept]], ws, wd)

    def with_founders(self, count: int) -> "Descent":
        sire, dam = (np.pad(parent, (0, count), constant_values=UNKNOWN) for parent in (self.sire, self.dam))
        ws, wd = (
            w if np.ndim(w) == 0 else np.pad(w, (0, count)) for w in (self.sire_weight, self.dam_weight)
        )
        return Descent(sire, dam, ws, wd)

    def ascend(self, x: Floats) -> Floats:
        """inv(T)' x, in place."""
        kernels.ascend(*self.arrays, x)
        return x

    def descend(self, x: Floats) -> Floats:
        """inv(T) x, in place."""
        kernels.descend(*self.arrays, x)
        return x

    def transmission(self) -> Sparse:
        """P."""
        sire, dam, ws, wd = self.arrays
        parents, weights = np.concatenate([sire, dam]), np.concatenate([ws, wd])
        known = np.flatnonzero(parents != UNKNOWN)
        return sparse.csr_array((weights[known], (known % len(self), parents[known])), (len(self),) * 2)

    def henderson(self, inverse_variance: Floats) -> Sparse:
        """T' diag(inverse_variance) T."""
        known = (self.sire != UNKNOWN).astype(np.int32) + (self.dam != UNKNOWN)
        room = np.zeros(len(self) + 1, np.int32)
        for parent in (self.sire, self.dam):
            room += np.bincount(parent + 1, known, len(room)).astype(np.int32)
        room[0] = 0
        room[1:] += known + 1
        starts = np.cumsum(room, dtype=np.int32)
        values, columns = kernels.henderson(*self.arrays, inverse_variance, starts)
        return tidy(sparse.csr_array((values, columns, starts), (len(self),) * 2))
