"""A pedigree that has been read and checked, and the relationship it gives a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from reml._core.arrays import Array, Floats, Sparse
from reml.data import Labels, match
from reml.errors import ConfigError, DataError, examples
from reml.genetics import groups
from reml.genetics.descent import UNKNOWN, Descent
from reml.genetics.inbreeding import variances, variances_without_inbreeding
from reml.genetics.inheritance import inheritance
from reml.genetics.labels import are_unknown, joined
from reml.genetics.numerator import Numerator, PedigreeRelationship, ShrunkGroups
from reml.genetics.pedigree_file import Animals, read_animals
from reml.genetics.relationship import Groups
from reml.notes import Notes
from reml.spec.genetics import PedigreeSpec
from reml.spec.load import from_keywords

NO_VARIANCE = 1e-9  # a Mendelian variance below this would be mostly rounding error


class Pedigree:
    """A checked pedigree. It can be given wherever a pedigree file can, and is then not worked out again."""

    def __init__(self, lineage: "Lineage") -> None:
        self._lineage = lineage

    @classmethod
    def read(cls, source: Any, **options: Any) -> "Pedigree":
        """From a file or data frame, with the options of the `pedigree` key."""
        return cls(lineage_of(from_keywords(PedigreeSpec, {**options, "file": source}), Notes()))

    @property
    def labels(self) -> Array:
        """Every animal, parents before their offspring."""
        return self._lineage.matrix.labels.copy()

    @property
    def inbreeding(self) -> Floats:
        """The inbreeding coefficients, in the order of `labels`."""
        return self._lineage.inbreeding

    @property
    def notes(self) -> list[str]:
        """The warnings, and then the remarks, from reading it."""
        return [*self._lineage.notes.warnings, *self._lineage.notes.remarks]

    def inverse(self) -> Sparse:
        """The inverse of the numerator relationship matrix, in the order of `labels`, without groups."""
        matrix = self._lineage.matrix
        if matrix.basis is not None:
            raise DataError(
                f"A has no inverse, because {examples(matrix.labels[matrix.mendelian == 0])} cannot differ "
                "from the mean of their fully inbred parents. A model can still be fitted with this pedigree."
            )
        return matrix.precision.copy()

    def __len__(self) -> int:
        return len(self._lineage.matrix.labels)

    def __repr__(self) -> str:
        return f"<Pedigree of {len(self)} animals from {self._lineage.source}>"


@dataclass
class Lineage:
    """All that is known of a pedigree before it meets the records."""

    source: str
    spec: PedigreeSpec  # without its file, which may be a large frame
    parents: Descent  # as given
    parent_groups: tuple[Array, Array] | None
    matrix: Numerator
    notes: Notes

    @property
    def inbreeding(self) -> Floats:
        return _inbreeding(self.matrix.diagonal)

    def relationship(
        self, recorded: Sequence[Array], notes: Notes, genotyped: Array | None = None
    ) -> PedigreeRelationship:
        """With any recorded animals that it lacks as founders. A recorded 0 is nobody, and is left out."""
        matrix = self.matrix
        wanted = [] if genotyped is None else [(genotyped, "genotyped")]
        for labels, who in wanted + [(labels, "recorded") for labels in recorded]:
            if len(absent := self._absent(labels, matrix.labels, who, notes)):
                matrix = self._with_founders(matrix, absent)
        if not (matrix.groups and self.spec.group_offset):
            return matrix
        animals = Numerator(matrix.labels, matrix.descent, matrix.diagonal, matrix.mendelian, matrix.summary)
        return ShrunkGroups(animals, matrix.groups, self.spec.group_offset)

    def _absent(self, labels: Array, known: Array, who: str, notes: Notes) -> Array:
        what, nobody = f"The {who} animals and {self.source}", are_unknown(labels)
        if nobody.any():
            notes.remark(f"Among the {who} animals, 0 was taken as unknown, as it is in {self.source}.")
        labels = labels[~nobody]
        absent = labels[match(labels, known, notes, what) < 0]
        if self.matrix.groups:
            is_group = match(absent, self.matrix.groups.labels, notes, what) >= 0
            if is_group.any() and not self.spec.group_offset:
                raise DataError(
                    f"The data have the genetic group {examples(absent[is_group])} in place of an animal. "
                    "If it stands for an unknown parent there, list it under the data's `missing`."
                )
            absent = absent[~is_group]
        if not len(absent):
            return absent
        count = f"{len(absent)} of {len(labels)} {who} animals are not in {self.source}: {examples(absent)}"
        if 2 * len(absent) > len(labels):
            raise DataError(
                f"{count}. Its ids look like {examples(known[-3:])}. Check that this is the right "
                "pedigree and column, and that ids are written alike in both."
            )
        if self.spec.x_linked is not None:
            raise DataError(f"{count}. For `x_linked` their sex is needed, so add them to the pedigree.")
        notes.warn(f"{count}. They were added as founders{' of no group' if self.matrix.groups else ''}.")
        return absent

    def _with_founders(self, matrix: Numerator, labels: Array) -> Numerator:
        variance = np.full(len(labels), 2.0 if self.spec.inbred else 1 + self.spec.founder_inbreeding)
        diagonal, mendelian = np.append(matrix.diagonal, variance), np.append(matrix.mendelian, variance)
        summary = matrix.summary | _inbreeding_summary(diagonal, mendelian)
        summary["founders"] += len(labels)
        summary["added_from_data"] += len(labels)
        extended = matrix.groups
        if extended:
            none = sparse.csr_array((len(labels), len(extended.labels)))
            extended = extended._replace(
                contributions=sparse.vstack([extended.contributions, none], format="csr")
            )
        descent = matrix.descent.with_founders(len(labels))
        return Numerator(joined(matrix.labels, labels), descent, diagonal, mendelian, summary, extended)


def lineage_of(spec: PedigreeSpec, notes: Notes) -> Lineage:
    """Read the pedigree of a spec, unless it holds one that has been read."""
    if not isinstance(spec.file, Pedigree):
        lineage = _read(spec, Notes())
    elif changed := spec.changed_keys(set(PedigreeSpec.model_fields) - {"file"}):
        raise ConfigError(
            f"This pedigree has been read already. Give `{changed[0]}` to Pedigree.read instead."
        )
    else:
        lineage = spec.file._lineage
    notes.absorb(lineage.notes)
    return lineage


def _read(spec: PedigreeSpec, notes: Notes) -> Lineage:
    animals = read_animals(spec, notes)
    rules = inheritance(animals, spec)
    genetic_groups = _groups(animals, rules.descent, spec, notes)
    source, labels = animals.table.source, animals.labels
    parents, parent_groups = animals.parents, animals.groups
    summary = _counts(animals)
    del animals  # and with it the text of the file
    diagonal, mendelian = variances(rules) if spec.inbreeding else variances_without_inbreeding(rules)
    if (fixed := mendelian < NO_VARIANCE).any():
        mendelian[fixed] = 0
        notes.remark(
            f"{source}: {fixed.sum()} ids have fully inbred parents and no Mendelian variance, so each has "
            f"the mean of its parents' effects: {examples(labels[fixed])}."
        )
    summary = _inbreeding_summary(diagonal, mendelian) | summary
    matrix = Numerator(labels, rules.descent, diagonal, mendelian, summary, genetic_groups)
    return Lineage(source, spec.model_copy(update={"file": None}), parents, parent_groups, matrix, notes)


def _groups(animals: Animals, descent: Descent, spec: PedigreeSpec, notes: Notes) -> Groups | None:
    if animals.groups is None:
        return None
    sides = zip((animals.parents.sire, animals.parents.dam), animals.groups, strict=True)
    ungrouped = np.any([(parent == UNKNOWN) & (group < 0) for parent, group in sides], axis=0)
    if len(loose := animals.labels[ungrouped]):
        notes.warn(
            f"{animals.table.source}: {len(loose)} animals have an unknown parent that is in no group: "
            f"{examples(loose)}. Such parents form a base population with an effect of zero."
        )
    if spec.third == "mgs":
        notes.warn("With `third: mgs`, the quarter of the genes from the maternal granddam is in no group.")
    names = animals.group_names
    labels = Labels.of_texts(np.arange(len(names)), names)
    contributions = groups.contributions(descent, *animals.groups, len(names))
    return Groups(labels.levels[labels.codes], contributions, groups.coding(names, spec.sum_to_zero))


def _inbreeding(diagonal: Floats) -> Floats:
    return np.maximum(diagonal - 1, 0)  # a male's single X has variance 1/2


def _inbreeding_summary(diagonal: Floats, mendelian: Floats) -> dict[str, Any]:
    inbreeding = _inbreeding(diagonal)
    return {
        "size": len(diagonal),
        "mean_inbreeding": float(inbreeding.mean()),
        "max_inbreeding": float(inbreeding.max()),
        "inbred": int(np.count_nonzero(inbreeding)),
        "log_det": float(np.log(mendelian[mendelian > 0]).sum()),
    }


def _counts(animals: Animals) -> dict[str, Any]:
    is_sire, is_dam = animals.parents.sires_and_dams()
    return {
        "founders": int(animals.parents.is_founder.sum()),
        "sires": int(is_sire.sum()),
        "dams": int(is_dam.sum()),
        "generations": int(animals.parents.generations().max()),
        "groups": len(animals.group_names),
        "added_parents": int(np.count_nonzero(animals.rows < 0)),
        "added_from_data": 0,
    }
