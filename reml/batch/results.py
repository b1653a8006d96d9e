"""The tables across the fits of a batch."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

from reml.batch import folds
from reml.batch.keeper import Keeper
from reml.batch.plan import Job, Varied
from reml.errors import ConfigError, ModelError, nearest
from reml.fits import FUNCTIONS, Fit
from reml.inference.blocks import Block, Row
from reml.report import store, tables

if TYPE_CHECKING:
    import pandas as pd

CONVERGED, NOT_CONVERGED, FAILED = "converged", "not converged", "failed"
TOTALS = ("observations", "iterations", "loglik", "aic", "bic")
TABLES = ("fits", "components", "functions", "validation", "held_out")
# The tables' own columns. Something varied that has such a name is shown as batch.NAME.
OWN_COLUMNS = {
    *("fit", "warnings", "message", "effect", "num_df", "den_df", "f", "p"),
    *("trait", "level", "animals", "adjusted", "predicted"),
    *(*TOTALS, *store.COMPONENTS, *FUNCTIONS, *folds.STATISTICS),
}


@dataclass(frozen=True)
class Entry:
    """What the tables need of one fit."""

    status: str
    message: str
    numbers: Row = field(default_factory=lambda: dict.fromkeys([*TOTALS, "warnings"]))
    rows: dict[str, list[Row]] = field(default_factory=lambda: {"components": [], "functions": []})

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> "Entry":
        numbers = document.get("marker", {}) | {name: document[name] for name in TOTALS}
        return cls(
            CONVERGED if document["converged"] else NOT_CONVERGED,
            document["failure"] or "",
            numbers | {"warnings": len(document["warnings"])},
            {name: document[name] for name in ("components", "functions")},
        )


def _shown(varied: Varied) -> Row:
    return {f"batch.{name}" if name in OWN_COLUMNS else name: label for name, label in varied.items()}


def tables_across(
    jobs: Mapping[str, Job], entries: Mapping[str, Entry], keeper: Keeper
) -> dict[str, list[Block]]:
    """In the order of the plan, whatever the order in which the fits ended."""
    keys = {name: {"fit": name, **_shown(job.varied)} for name, job in jobs.items()}
    leading = list(next(iter(keys.values())))
    fits = [keys[name] | {"status": entries[name].status, **entries[name].numbers} for name in jobs]
    numbers = tables.names(entries[name].numbers for name in jobs if entries[name].status != FAILED)
    order = [*leading, "status", *numbers]
    found = {
        "fits": [tables.block_of([row | {"message": entries[row["fit"]].message} for row in fits], order)]
    }
    for table, columns in (("components", store.COMPONENTS), ("functions", FUNCTIONS)):
        rows = [keys[name] | row for name in jobs for row in entries[name].rows[table]]
        found[table] = [tables.block_of(rows, [*leading, *columns])]
    return found | (_validation(jobs, entries, keeper) if any(job.fold for job in jobs.values()) else {})


def _validation(
    jobs: Mapping[str, Job], entries: Mapping[str, Entry], keeper: Keeper
) -> dict[str, list[Block]]:
    """Only fits that converged are judged, and there is a mean only if every fold did."""
    rows: list[Row] = []
    held_out: list[Block] = []
    for _, names in groupby(jobs, lambda name: jobs[name].varied | {"fold": ""}):
        first, *others = names
        if entries[first].status != CONVERGED:
            continue
        whole, by_trait = keeper.validation(first), defaultdict(list)
        for name in (name for name in others if entries[name].status == CONVERGED):
            for trait, animals in folds.by_animal(whole, keeper.validation(name)):
                keys = _shown(jobs[name].varied) | {"trait": trait}
                held_out.append(keys | animals)
                by_trait[trait].append(keys | folds.statistics(animals))
        for own in by_trait.values():
            rows += own
            if len(own) == len(others):
                rows.append(own[0] | {"fold": "mean"} | folds.mean_statistics(own))
    leading = [*_shown(next(iter(jobs.values())).varied), "trait"]
    return {
        "validation": [tables.block_of(rows, [*leading, "animals", *folds.STATISTICS])],
        "held_out": held_out or [tables.block_of([], [*leading, "level", "adjusted", "predicted"])],
    }


class Finished(NamedTuple):
    """What a batch leaves."""

    entries: Mapping[str, Entry]
    tables: dict[str, list[Block]]
    keeper: Keeper


def tally(entries: Mapping[str, Entry]) -> str:
    counts = Counter(own.status for own in entries.values())
    return ", ".join(f"{counts[own]:,} {own}" for own in (CONVERGED, NOT_CONVERGED, FAILED) if counts[own])


class Batch:
    """The results of `reml.fit_many`: tables across the fits, and `batch[name]` for one of them."""

    def __init__(self, entries: Mapping[str, Entry], across: dict[str, list[Block]], keeper: Keeper) -> None:
        self._entries, self._tables, self._keeper = entries, across, keeper

    def _frame(self, name: str) -> "pd.DataFrame":
        if name not in self._tables:
            raise ConfigError(f"Only a batch with `folds` has the table `{name}`.")
        return tables.frame(self._tables[name])

    @property
    def fits(self) -> "pd.DataFrame":
        """A row for each fit: what was varied, how it ended, and any marker's effect and test."""
        return self._frame("fits")

    @property
    def components(self) -> "pd.DataFrame":
        return self._frame("components")

    @property
    def functions(self) -> "pd.DataFrame":
        return self._frame("functions")

    @property
    def validation(self) -> "pd.DataFrame":
        """Predictive ability and bias, by fold and trait."""
        return self._frame("validation")

    @property
    def held_out(self) -> "pd.DataFrame":
        """Each animal's adjusted phenotype, and its prediction from the fold that held it out."""
        return self._frame("held_out")

    @property
    def failed(self) -> dict[str, str]:
        """The fits that have no results, each with the reason."""
        return {name: own.message for name, own in self._entries.items() if own.status == FAILED}

    @property
    def converged(self) -> bool:
        """Whether every fit did."""
        return all(own.status == CONVERGED for own in self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __getitem__(self, name: str) -> Fit:
        if name not in self._entries:
            raise ConfigError(f"The batch has no fit '{name}'. {nearest(str(name), self._entries)}")
        if self._entries[name].status == FAILED:
            raise ModelError(f"{name} failed: {self._entries[name].message}")
        return Fit(self._keeper.results(name))

    def __repr__(self) -> str:
        return f"<Batch: {tally(self._entries)}>"
