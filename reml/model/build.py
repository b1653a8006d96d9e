"""A config and its records to a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from reml.data.records import load_records
from reml.data.table import Table
from reml.errors import at_key
from reml.model import random
from reml.model.covariance_model import (
    add_structures,
    built_sections,
    multinomial_term,
    random_terms,
    residual_terms,
)
from reml.model.description import Description
from reml.model.designer import Designer
from reml.model.effects import GroupEffects, group_effects, reported_effects
from reml.model.fixed import FixedEffects, fixed_effects, fixed_terms
from reml.model.frame import Columns, Frame
from reml.model.guess import Guide
from reml.model.observations import Observations, read_responses, select
from reml.model.parameters import parameter_space
from reml.model.problem import ParameterSpace, Problem, RandomBlock
from reml.model.random import RandomTerm
from reml.model.relationships import Relationships, forming_inverses, reading_pedigree, relationships_of
from reml.model.residual import ResidualTerm
from reml.model.variance_terms import VarianceTerm
from reml.notes import Notes

if TYPE_CHECKING:
    from reml.model.families import Family
    from reml.model.generalised import Generalised


@dataclass
class Model:
    observations: Observations
    fixed: FixedEffects
    random: list[RandomTerm]
    groups: list[GroupEffects]
    residual: list[ResidualTerm]
    relationships: Relationships
    space: ParameterSpace
    problem: Problem
    generalised: "Generalised | None" = None
    response_name: str = ""  # of the generalised trait

    @property
    def families(self) -> "tuple[Family | None, ...]":
        """By trait; None for a normal one."""
        own, traits = self.generalised, range(len(self.frame.columns.traits))
        return tuple(
            own.family if own and (own.is_ordinal or trait == own.trait) else None for trait in traits
        )

    @property
    def frame(self) -> Frame:
        return self.observations.frame

    @property
    def terms(self) -> list[VarianceTerm]:
        """In the order of the parameter vector."""
        return [term.variance for term in self.random] + [term.variance for term in self.residual]

    def parameter_names(self) -> list[tuple[str, str]]:
        return [(term.name, parameter.name) for term in self.terms for parameter in term.parameters]


def build_model(
    description: Description,
    notes: Notes,
    earlier: Mapping[str, Any] | None = None,
    table: Table | None = None,
) -> Model:
    """`earlier` holds the results of a fit to start from. A `table` stands in for the config's records."""
    with reading_pedigree(description) as pedigree:
        with notes.stage("reading"):
            if table is None:
                table = load_records(description.config, notes, description.column_names())
            observations = _observations(description, table, notes)
        relationships = relationships_of(description, observations.frame, pedigree)
    with notes.stage("design"):
        return _assemble(description, observations, relationships, earlier)


def _observations(description: Description, table: Table, notes: Notes) -> Observations:
    config, generalised = description.config, description.generalised
    columns = Columns(table, config.response, config.factors, notes)
    responses = generalised.read(columns) if generalised else read_responses(columns)
    observations = select(columns, responses, config.weights, description.needs)
    while generalised:
        with at_key("fixed"):
            terms = fixed_terms(description.fixed, Designer(observations.frame, config.bases))
        if (fewer := generalised.without_extremes(observations, terms)) is None:
            break
        observations = fewer
    return observations


def _assemble(
    description: Description,
    observations: Observations,
    relationships: Relationships,
    earlier: Mapping[str, Any] | None,
) -> Model:
    frame, config, generalised = observations.frame, description.config, description.generalised
    designer = Designer(frame, config.bases)
    with at_key("fixed"):
        own_terms = fixed_terms(description.fixed, designer)
    terms = list(random_terms(description, designer, relationships))
    working = generalised.working(observations) if generalised else None
    thresholds = working.thresholds if working else None
    sections = [multinomial_term(description, frame)] if thresholds else residual_terms(description, designer)
    groups = group_effects(terms)
    with forming_inverses(relationships):
        fixed = fixed_effects(
            own_terms, [own.term.design @ own.in_breeding_values() for own in groups], frame
        )
        guide = Guide.of(observations, fixed)
    variances = add_structures(terms, sections, guide, description.kinds)
    space = parameter_space(variances, config.constraints, earlier)
    if generalised:
        generalised.hold_dispersion(space, [own.variance for own in sections], frame.columns.traits)
    for term in terms:
        term.product = random.direct_product(term)
    dispersion = sections[0].variance.scales
    blocks = [thresholds.section(*dispersion)] if thresholds else list(built_sections(sections, len(frame)))
    problem = Problem(
        y=observations.y,
        weights=observations.weights,
        x=fixed.basis.design,
        x_nodes=fixed.nodes,
        x_log_det=fixed.basis.log_det,
        shift=guide.solution,
        random=[RandomBlock(term.design, term.product) for term in terms],
        sections=blocks,
        reported=reported_effects(fixed, terms, groups),
        working=working,
    )
    return Model(
        observations,
        fixed,
        terms,
        groups,
        sections,
        relationships,
        space,
        problem,
        generalised,
        generalised.name(config.response) if generalised else ", ".join(config.response),
    )
