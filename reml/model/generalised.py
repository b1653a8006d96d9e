"""The trait with a family, and what each stage of building the model does about it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reml._core.arrays import Bools, Floats
from reml.errors import ConfigError, DataError
from reml.model.extremes import threshold_names, without_empty_classes, without_extreme_groups
from reml.model.families import Family, Link
from reml.model.family_values import read_values
from reml.model.fixed import FixedTerm
from reml.model.frame import TRAIT, Columns
from reml.model.observations import Need, Observations
from reml.model.problem import ParameterSpace
from reml.model.terms import Use
from reml.model.variance_terms import VarianceTerm
from reml.model.working import Thresholds, WorkingResponse
from reml.spec.family import FamilySpec
from reml.spec.formula import Call, Formula, quote


@dataclass
class Generalised:
    """The trait with a family. For ordered classes the model's traits are the thresholds between them."""

    trait: int
    spec: FamilySpec

    def __post_init__(self) -> None:
        self.family = Family(self.spec.name, Link(self.spec.link_name), self.spec.shape or 1.0)
        self.is_ordinal = self.spec.name == "ordinal"
        self.dispersion = self.spec.fixed_dispersion

    def name(self, responses: Sequence[str]) -> str:
        return ", ".join(responses) if self.is_ordinal else responses[self.trait]

    def check(self, fixed: Formula, has_residual: bool) -> None:
        if self.is_ordinal and fixed.no_intercept:
            raise ConfigError(
                "The intercept holds an ordinal model's thresholds, so cannot be removed.", ("fixed",)
            )
        if self.is_ordinal and has_residual:
            raise ConfigError(
                "An ordinal model's residual follows from its family. Remove it.", ("residual",)
            )

    def needs(self, responses: Sequence[str]) -> list[Need]:
        joint = len(responses) > 1 and not self.is_ordinal
        only = (Call("at", (TRAIT, quote(responses[self.trait]))),) if joint else ()
        return [Need(Use(name, only), ("family",)) for name in (self.spec.total, self.spec.offset) if name]

    def read(self, columns: Columns) -> Floats:
        """Records x traits, per unit of `self.totals`."""
        if self.spec.name == "negative_binomial" and self.spec.shape is None:
            columns.notes.warn(
                "The negative binomial has shape 1 (variance μ + μ²), as `family` gives no `shape`."
            )
        responses, self.totals, self.offsets, self.classes = read_values(columns, self.spec, self.trait)
        if self.is_ordinal:
            columns.traits, columns.are_thresholds = threshold_names(self.classes), True
        return responses

    def own(self, observations: Observations) -> Bools:
        return (observations.frame.trait == self.trait) | self.is_ordinal

    def without_extremes(self, observations: Observations, terms: Sequence[FixedTerm]) -> Observations | None:
        """Less some observations that would make an effect infinite; None if there are none left."""
        frame, own, y = observations.frame, self.own(observations), observations.y
        if self.is_ordinal:
            if np.any(np.bincount(frame.record) % len(frame.columns.traits)):
                raise ConfigError(
                    "A record lacks a column of a term that applies to only some thresholds.", ("fixed",)
                )
            fewer, self.classes = without_empty_classes(observations, self.classes)
            if fewer is not observations:
                return fewer
        self._check_mean(frame.columns, y[own])
        if not self.family.is_discrete or not self.family.link.is_unbounded:
            return None
        ends = [own & (y == end) for end in ((0, 1) if self.family.is_proportion else (0,))]
        return without_extreme_groups(observations, terms, ends)

    def _check_mean(self, columns: Columns, y: Floats) -> None:
        name = f"{columns.table.source}: '{columns.traits[self.trait]}'"
        if self.family.is_discrete and (not y.any() or (self.family.is_proportion and y.min() == 1)):
            raise DataError(f"{name} is at the same extreme in every record, so there is nothing to fit.")
        if not self.family.is_linear and y.mean() <= 0:
            raise DataError(
                f"{name} has a mean of {y.mean():g}, but the {self.family.link.name} link needs positive "
                "means. Change its sign, or use the identity link."
            )

    def working(self, observations: Observations) -> WorkingResponse:
        """From here on, the observations hold the working response and weights."""
        rows = np.flatnonzero(self.own(observations))
        record, count = observations.frame.record[rows], len(observations.frame.columns.traits)
        response = WorkingResponse(
            self.family,
            rows,
            observations.y[rows],
            self.totals[record],
            observations.weights[rows],
            self.offsets[record],
            Thresholds(len(rows) // count, count) if self.is_ordinal and count > 1 else None,
        )
        response.linearise(observations.y, observations.weights)
        return response

    def hold_dispersion(
        self, space: ParameterSpace, sections: Sequence[VarianceTerm], traits: Sequence[str]
    ) -> None:
        """The dispersion is the working model's residual variance."""
        if (dispersion := self.dispersion) is None:
            return
        label = None if self.is_ordinal or len(traits) == 1 else traits[self.trait]
        places = [
            place
            for term in sections
            for place, parameter in enumerate(term.parameters, term.offset)
            if parameter.kind == "variance"
            and (label in (None, term.label) or parameter.name == f"variance[{label}]")
        ]
        if self.spec.dispersion is None and places and space.held[places].all():
            self.dispersion = float(space.start[places[0]])
            return
        # A value taken from an earlier fit gives way; one that the config holds must agree.
        if len(places) != 1 or (space.held[places[0]] and space.start[places[0]] != dispersion):
            raise ConfigError(
                f"The dispersion is fixed at {dispersion:g}, and that must be the trait's only residual "
                "variance. Change `residual`, or set `dispersion` in `family` to another number or to "
                "`estimate`.",
                ("residual",),
            )
        space.held[places], space.start[places] = True, dispersion
