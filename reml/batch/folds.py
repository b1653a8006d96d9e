"""Cross-validation of breeding values.

A fold's fit never sees the records of its animals, and predicts them through their relatives. One more
fit, of all the records, gives what the predictions are judged against: y - Xb.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reml._core.arrays import Bools, Floats, Ints
from reml.analysis import under
from reml.data.labels import as_texts
from reml.data.records import evaluate
from reml.data.table import Table
from reml.errors import ConfigError, DataError, at_key, examples, nearest
from reml.genetics.labels import are_unknown
from reml.inference.blocks import Block
from reml.inference.estimates import Fitted
from reml.inference.pinning import pinned
from reml.inference.predict.terms import leaves
from reml.model.components import Factor
from reml.model.description import Description
from reml.model.frame import Columns, Frame
from reml.model.random import RandomTerm
from reml.model.random_axes import Related
from reml.model.terms import uses
from reml.notes import Notes
from reml.report import tables
from reml.spec.batch import FoldsSpec
from reml.spec.load import LoadedConfig

WHOLE = "all"  # the label of the fit that holds nothing out
TABLE = "validation"
STATISTICS = ("predictive_ability", "bias", "slope")
FEWEST_ANIMALS = 3


@dataclass(frozen=True)
class Fold:
    number: int  # from 1; 0 holds nothing out
    count: int
    seed: int
    by: str
    terms: tuple[str, ...]

    @property
    def label(self) -> str:
        return str(self.number or WHOLE)

    def held_out(self, table: Table) -> Bools:
        """By row. Animals are dealt out in a seeded order, whatever the order of the rows."""
        ids = table.column(self.by).labels()
        ids = ids.without(are_unknown(ids.levels))
        if len(ids.levels) < self.count:
            raise DataError(f"'{self.by}' has {len(ids.levels)} animals, too few for {self.count} folds.")
        # RandomState gives the same numbers in every version of NumPy, and so on every worker.
        numbers = np.random.RandomState(self.seed).permutation(len(ids.levels)) % self.count + 1
        return np.asarray(np.append(numbers, -1)[ids.codes] == self.number)

    def validation(self, fitted: Fitted, solutions: list[Block], table: Table, notes: Notes) -> Block:
        """`table` has all the records."""
        if not self.number:
            return _adjusted(fitted, self.by)
        terms = [own for own in fitted.model.random if (own.variance.spec.name or own.name) in self.terms]
        frame = _new_frame(fitted.model.frame.columns, terms, table, self.held_out(table))
        _warn_of_new_levels(fitted.model.frame, terms, frame, notes)
        return _predicted(terms, solutions, frame)


def _genetic_terms(description: Description) -> dict[str, set[str]]:
    """Each random term with a relationship, and its columns of animals."""
    found = {
        spec.name or term.text: {use.name for use in uses(term, description.kinds) if use.relationship}
        for spec, term in description.random
    }
    return {name: columns for name, columns in found.items() if columns}


def only_animal_column(description: Description) -> str:
    columns = sorted({column for own in _genetic_terms(description).values() for column in own})
    if len(columns) != 1:
        doubt = f"it could be {' or '.join(columns)}" if columns else "the model has no nrm() or grm()"
        raise ConfigError(f"Name the data's column of animals with `by`: {doubt}.")
    return columns[0]


def folds_of(loaded: LoadedConfig, spec: FoldsSpec) -> list[Fold]:
    with under(loaded), at_key("batch", "folds"):
        description = Description(loaded.config)
        if not (genetic := _genetic_terms(description)):
            raise ConfigError("Held-out animals are predicted through relatives. Add an nrm() or grm() term.")
        if description.generalised:
            raise ConfigError("Only normal traits can be cross-validated. Remove `family`.")
        by = spec.by or only_animal_column(description)
        if not (terms := [name for name, columns in genetic.items() if by in columns]):
            raise ConfigError(
                f"No nrm() or grm() term is of '{by}'. {nearest(by, set().union(*genetic.values()))}"
            )
        for name in (name for name in spec.terms or () if name not in terms):
            raise ConfigError(f"'{name}' is not a genetic term of '{by}'. Those are {examples(terms)}.")
        if any(
            own.name is None and "at(" in term.text and term.text in terms for own, term in description.random
        ):
            raise ConfigError("Give the genetic term with at() a name under `random`.")
    return [Fold(n, spec.count, spec.seed, by, spec.terms or tuple(terms)) for n in range(spec.count + 1)]


def _keys(frame: Frame) -> Block:
    return {
        "record": frame.columns.table.records[frame.record].astype(np.int64),
        "trait": np.array(frame.columns.traits, object)[frame.trait],
    }


def _adjusted(fitted: Fitted, by: str) -> Block:
    """Genetic groups are part of the breeding values, so they are not taken out."""
    model, frame = fitted.model, fitted.model.frame
    count = sum(term.component.size for term in model.fixed.terms)
    ids = frame.labels(frame.columns.resolve(by))
    return _keys(frame) | {
        "level": np.array([*as_texts(ids.levels), ""], object)[ids.codes],
        "adjusted": model.observations.y - model.fixed.design[:, :count] @ fitted.effects[:count],
    }


def _new_frame(trained: Columns, terms: list[RandomTerm], table: Table, held_out: Bools) -> Frame:
    """Every trait of the held-out rows. Their responses are not read."""
    for name in {name for term in terms for name in term.component.columns}:
        if not trained.is_built_in(name) and (text := pinned(name, trained.table)) != name:
            table = table.with_column(replace(evaluate(table, text), name=name))
    columns = Columns(
        table, trained.traits, trained.factors, Notes(), zero_is_unknown=trained.zero_is_unknown
    )
    rows, count = np.flatnonzero(held_out), len(trained.traits)
    return Frame(columns, np.repeat(rows, count), np.tile(np.arange(count), len(rows)))


def _warn_of_new_levels(trained: Frame, terms: list[RandomTerm], frame: Frame, notes: Notes) -> None:
    """A genetic term has no effects at a site that only the held-out animals were at."""
    for leaf in (leaf for term in terms for leaf in leaves(term.component)):
        if isinstance(leaf, Factor) and not isinstance(leaf, Related):
            codes, has_value = leaf.codes(frame)
            is_new = has_value & (Factor(leaf.column, trained.present(leaf.column)).codes(frame)[0] < 0)
            if len(new := frame.take(is_new & (codes < 0))):
                notes.warn(
                    f"The fold was fitted without {leaf.column} {examples(new.present(leaf.column))}, so a "
                    f"genetic term by {leaf.column} adds 0 to the predictions of the held-out records there "
                    f"({len(np.unique(new.record)):,}). They count in the statistics all the same."
                )


def _predicted(terms: list[RandomTerm], solutions: list[Block], frame: Frame) -> Block:
    """Z u."""
    # As reported, where an effect with no variance is exactly zero. A term's groups come before its levels.
    effects = {str(block["term"]): block["estimate"] for block in solutions}
    predicted = np.zeros(len(frame))
    for term in terms:
        predicted += term.component.design(frame) @ effects[term.name]
    return _keys(frame) | {"predicted": predicted}


def by_animal(whole: Block, fold: Block) -> Iterator[tuple[str, Block]]:
    """For each trait: the held-out animals, each with the means over its records."""
    for trait in dict.fromkeys(whole["trait"]):
        ours, theirs = (
            {name: np.asarray(column)[block["trait"] == trait] for name, column in block.items()}
            for block in (whole, fold)
        )
        _, left, right = np.intersect1d(ours["record"], theirs["record"], return_indices=True)
        animals, codes = np.unique(ours["level"][left], return_inverse=True)
        means = {
            "adjusted": _means(codes, ours["adjusted"][left]),
            "predicted": _means(codes, theirs["predicted"][right]),
        }
        yield trait, {"level": animals, **means}


def _means(codes: Ints, values: Floats) -> Floats:
    return np.bincount(codes, values) / np.bincount(codes)


def statistics(animals: Block) -> dict[str, Any]:
    """The correlation of adjusted with predicted, their mean difference, and the regression of the first."""
    adjusted, predicted = np.asarray(animals["adjusted"]), np.asarray(animals["predicted"])
    row = {"animals": tables.length(animals), **dict.fromkeys(STATISTICS, np.nan)}
    if len(adjusted):
        row["bias"] = float(np.mean(predicted - adjusted))
    if len(adjusted) >= FEWEST_ANIMALS and np.ptp(predicted) and np.ptp(adjusted):
        (var_a, covariance), (_, var_p) = np.cov(adjusted, predicted)
        row |= {"predictive_ability": covariance / np.sqrt(var_a * var_p), "slope": covariance / var_p}
    return row


def mean_statistics(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Missing if that of any fold is."""
    means = {name: float(np.mean([row[name] for row in rows])) for name in STATISTICS}
    return {"animals": sum(row["animals"] for row in rows), **means}
