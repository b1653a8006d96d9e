"""What each pedigree option means for the passage of genes from parents to offspring."""

from dataclasses import replace

import numpy as np

from reml._core.arrays import Array, Bools, Floats
from reml.errors import DataError, examples
from reml.genetics.descent import UNKNOWN, Descent
from reml.genetics.inbreeding import Inheritance
from reml.genetics.pedigree_columns import column_at
from reml.genetics.pedigree_file import Animals, by_animal
from reml.spec.genetics import PedigreeSpec

SEX_WORDS = {"m": 1.0, "male": 1.0, "f": 0.0, "female": 0.0}


def inheritance(animals: Animals, spec: PedigreeSpec) -> Inheritance:
    parents = animals.parents
    if spec.inbred:
        return Inheritance(parents, base=2.0, retained=0.0)
    base = 1 + spec.founder_inbreeding * parents.is_founder if spec.founder_inbreeding else 1.0
    if spec.third == "mgs":
        return Inheritance(replace(parents, dam_weight=0.25), base)
    if spec.x_linked is not None:
        # Fernando and Grossman (1990): a male has one X, from his dam, and passes it whole to daughters.
        male = _males(animals, spec.x_linked)
        return Inheritance(replace(parents, sire_weight=np.where(male, 0.0, 1.0)), np.where(male, 0.5, base))
    if isinstance(spec.selfing, str):
        return _selfed(animals, spec.selfing, parents.each(base))
    if spec.selfing:
        return _partly_selfed(parents, spec.selfing, base)
    return Inheritance(parents, base)


def _partly_selfed(parents: Descent, probability: float, base: Floats | float) -> Inheritance:
    """Dutkowski and Gilmour (2001): with this probability, a lone known parent gave the pollen too."""
    lone = (parents.sire == UNKNOWN) != (parents.dam == UNKNOWN)
    mother = np.maximum(parents.sire, parents.dam)
    sire, dam = np.where(lone, mother, parents.sire), np.where(lone, mother, parents.dam)
    return Inheritance(Descent(sire, dam, np.where(lone, probability / 2, 0.5)), base)


def _selfed(animals: Animals, name: str, base: Floats) -> Inheritance:
    """Each generation of selfing after the cross halves 1 - F. A founder's fraction is its F."""
    given = _per_animal(animals, column_at(animals.table, name).numbers(), name)
    fraction = animals.parents.is_founder & (given > 0) & (given < 1)
    if len(wrong := np.flatnonzero((given < 0) | ((given % 1 > 0) & ~fraction))):
        raise DataError(
            f"{animals.where(wrong[0])}: {given[wrong[0]]:g} in column '{name}' is not a number of "
            "generations of selfing. Give 0, 1, 2, ..., or for a founder its inbreeding below 1."
        )
    retained = 0.5 ** np.minimum(np.where(fraction, 0, np.nan_to_num(given)), 100)
    base = np.where(np.isnan(given), base, np.where(fraction, 1 + given, 2 - retained))
    return Inheritance(animals.parents, base, retained)


def _males(animals: Animals, name: str) -> Bools:
    """Codes other than M and F are understood from which of them the sires and dams have."""
    sexes = column_at(animals.table, name).labels()
    is_sire, is_dam = animals.parents.sires_and_dams()
    meaning = np.array([SEX_WORDS.get(text.casefold(), np.nan) for text in sexes.texts()])
    if np.isnan(meaning).any():
        codes = by_animal(sexes.codes, animals.rows)
        votes = np.bincount(codes + 1, is_sire.astype(float) - is_dam, len(meaning) + 1)[1:]
        if len(meaning) > 2 or not votes.any() or (len(meaning) == 2 and votes.prod() > 0):
            raise DataError(
                f"{animals.table.source}: column '{name}' has the codes {examples(sexes.texts())}, and which "
                "is male cannot be told. Use M and F, and list any code for an unknown sex under `missing`."
            )
        meaning = np.where(votes == 0, votes.sum() < 0, votes > 0).astype(float)
    male = _per_animal(animals, by_animal(meaning, sexes.codes, np.nan), name)
    male = np.where(np.isnan(male) & (is_sire | is_dam), is_sire, male)
    faults = {
        "has no sex": np.isnan(male),
        "is a sire but not male": is_sire & (male == 0),
        "is a dam but not female": is_dam & (male == 1),
    }
    for fault, which in faults.items():
        if which.any():
            animal = int(which.argmax())
            raise DataError(
                f"{animals.where(animal)}: '{animals.labels[animal]}' {fault}. "
                f"For `x_linked`, column '{name}' must give everyone's sex, in keeping with the parents."
            )
    return np.asarray(male == 1)


def _per_animal(animals: Animals, by_row: Floats, name: str) -> Array:
    """A further column of the file, in which an animal's repeated lines must agree."""
    values = by_animal(by_row, animals.rows, np.nan)
    first = values[animals.animal_of_row]
    differs = (animals.animal_of_row >= 0) & (first != by_row) & ~(np.isnan(first) & np.isnan(by_row))
    if differs.any():
        row = int(differs.argmax())
        animal = animals.animal_of_row[row]
        raise DataError(
            f"'{animals.labels[animal]}' has different values of '{name}' at {animals.where(animal)} and "
            f"{animals.table.where(row)}. Keep the right line."
        )
    return values
