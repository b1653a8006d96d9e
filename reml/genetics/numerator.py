"""The numerator relationship matrix A of a pedigree, with or without genetic groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from reml._core.arrays import Array, Bools, Floats, Ints, Sparse
from reml.genetics.descent import UNKNOWN, Descent
from reml.genetics.labels import joined
from reml.genetics.relationship import Groups, Relationship
from reml.genetics.storage import blocks, tidy


@dataclass(eq=False, repr=False)
class Numerator(Relationship):
    """A = inv(T) diag(mendelian) inv(T)'. An animal with no Mendelian variance is not in the basis."""

    labels: Array
    descent: Descent
    diagonal: Floats
    mendelian: Floats
    summary: dict[str, Any]
    groups: Groups | None = None

    def __post_init__(self) -> None:
        self.log_det = float(np.log(self.mendelian[self.mendelian > 0]).sum())
        self.basis = None if self.mendelian.all() else _basis(self.descent, self.mendelian > 0)

    @property
    def inverse_mendelian(self) -> Floats:
        return np.divide(1, self.mendelian, out=np.zeros(len(self.mendelian)), where=self.mendelian > 0)

    @cached_property
    def precision(self) -> Sparse:
        return on_basis(self.descent.henderson(self.inverse_mendelian), self.basis)

    def times(self, m: Floats) -> Floats:
        x = self.descent.ascend(np.array(m if m.ndim == 2 else m[:, None], dtype=float, order="C"))
        x *= self.mendelian[:, None]
        return self.descent.descend(x).reshape(m.shape)

    def pruned(self, needed: Bools) -> tuple["Numerator", Ints]:
        kept = self.descent.ancestry(needed)
        if len(kept) == len(needed):
            return self, kept
        groups = self.groups and self.groups._replace(contributions=self.groups.contributions[kept])
        parts = self.labels[kept], self.descent.take(kept), self.diagonal[kept], self.mendelian[kept]
        return Numerator(*parts, self.summary, groups), kept

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "precision": self.precision}


@dataclass(eq=False, repr=False)
class ShrunkGroups(Relationship):
    """Groups g with precision `offset`, then the animals Q g + a, where a has covariance A."""

    animals: Numerator
    random_groups: Groups
    offset: float

    def __post_init__(self) -> None:
        labels, contributions, coding = self.random_groups
        prior = self.offset * (coding.T @ coding).toarray()
        self._among_groups = coding @ np.linalg.solve(prior, coding.T.toarray())
        self._loadings = sparse.vstack([sparse.eye_array(len(labels)), contributions], format="csr")
        self.labels = joined(labels, self.animals.labels)
        self.log_det = self.animals.log_det - float(np.linalg.slogdet(prior)[1])
        self.summary = self.animals.summary
        self.diagonal = np.pad(self.animals.diagonal, (len(labels), 0))
        for rows in blocks(len(self.labels), len(labels)):
            part = self._loadings[rows]
            self.diagonal[rows] += part.multiply(part @ self._among_groups).sum(axis=1)
        if self.animals.basis is not None or coding.shape[0] != coding.shape[1]:
            inner = self.animals.basis
            inner = sparse.eye_array(len(self.animals.labels)) if inner is None else inner
            self.basis = tidy(sparse.block_diag([coding, inner]))

    @cached_property
    def precision(self) -> Sparse:
        """Quaas (1988): Henderson's rules, with groups in the place of unknown parents."""
        descent, weights = self.animals.descent, self.animals.inverse_mendelian
        contrasts = sparse.eye_array(len(descent)) - descent.transmission()
        shares = tidy(contrasts @ self.random_groups.contributions)
        shares.data[np.abs(shares.data) < 1e-12] = 0  # T Q is zero wherever both parents are known
        shares.eliminate_zeros()
        weighted = sparse.diags_array(weights) @ shares
        across = -(contrasts.T @ weighted)
        among = shares.T @ weighted + self.offset * sparse.eye_array(shares.shape[1])
        whole = sparse.block_array([[among, across.T], [across, descent.henderson(weights)]])
        return on_basis(tidy(whole), self.basis)

    def times(self, m: Floats) -> Floats:
        count = len(self.random_groups.labels)
        product: Floats = self._loadings @ (self._among_groups @ (self._loadings.T @ m))
        product[count:] += self.animals.times(m[count:])
        return product

    def pruned(self, needed: Bools) -> tuple["ShrunkGroups", Ints]:
        count = len(self.random_groups.labels)
        animals, kept = self.animals.pruned(needed[count:])
        groups = self.random_groups._replace(contributions=self.random_groups.contributions[kept])
        return replace(self, animals=animals, random_groups=groups), np.append(np.arange(count), kept + count)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "precision": self.precision}


PedigreeRelationship = Numerator | ShrunkGroups


def on_basis(precision: Sparse, basis: Sparse | None) -> Sparse:
    return precision if basis is None else tidy(basis.T @ precision @ basis)


def _basis(descent: Descent, free: Bools) -> Sparse:
    """Write each animal that is not free in terms of its nearest free ancestors."""
    sire, dam = (np.where(free, UNKNOWN, parent) for parent in (descent.sire, descent.dam))
    cut = replace(descent, sire=sire, dam=dam)
    involved = cut.ancestry(~free)
    cut, sources = cut.take(involved), np.flatnonzero(free[involved])
    parts = []
    for columns in blocks(len(sources), len(involved)):
        shares = np.zeros((len(involved), columns.stop - columns.start))
        shares[sources[columns], np.arange(shares.shape[1])] = 1
        parts.append(sparse.coo_array(cut.descend(shares) * ~free[involved, None]))
    bound = sparse.hstack(parts, format="coo")
    where = involved[bound.row], involved[sources[bound.col]]
    whole = sparse.csr_array((bound.data, where), (len(free),) * 2) + sparse.eye_array(len(free))
    return tidy(whole[:, np.flatnonzero(free)])
