"""Whether one variance model may be a special case of another, judged from the terms in their results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from reml.errors import ConfigError
from reml.model.frame import UNITS
from reml.model.random_axes import matrix_name
from reml.model.terms import Use, uses
from reml.spec.formula import parse_formula
from reml.structures.catalogue import Kind, catalogue
from reml.structures.covariance import Diagonal

Document = Mapping[str, Any]


@dataclass(frozen=True)
class Outline:
    """What a term's effects range over."""

    formula: str
    is_residual: bool
    is_bounded: bool
    columns: frozenset[str]
    separating: frozenset[str]  # effects at different levels of these are always independent
    relationships: frozenset[str | None]  # None is the pedigree
    parameters: Mapping[str, Mapping[str, Any]]  # rows of `components`, by name

    @property
    def variances(self) -> list[str]:
        return [name for name in self.parameters if name.startswith("variance")]

    @property
    def is_matrix(self) -> bool:
        """With a variance for each level or coefficient, even if there is only one, as in leg(x, 0)."""
        return bool(self.variances) and "variance" not in self.variances

    def may_contain(self, other: "Outline") -> bool:
        if other.is_residual:
            wanted = other.columns - {UNITS}
            return wanted <= self.columns and (self.is_residual or bool(wanted))
        return self.relationships == other.relationships and self.separating <= other.columns <= self.columns


def is_estimated(parameter: Mapping[str, Any]) -> bool:
    return parameter["status"] in ("free", "boundary")


def boundary_count(small: Document, large: Document) -> int | None:
    """How many of the larger model's variances the smaller puts at zero. None if it is clearly not nested.

    In doubt it counts too few, which makes the test conservative.
    """
    try:
        inner, outer = _outlines(small), _outlines(large)
    except ConfigError:  # a structure of the user's own, of which nothing is known
        return 0
    homes = [_homes(term, outer) for term in inner]
    if not all(homes):
        return None
    return sum(
        _vanishing(term, [own for own, home in zip(inner, homes, strict=True) if term in home])
        for term in outer
        if term.is_bounded and not term.is_residual
    )


def _homes(term: Outline, outer: Sequence[Outline]) -> list[Outline]:
    """The closest of the terms that may contain this one."""
    possible = [own for own in outer if own.may_contain(term)]
    distances = [(own.formula != term.formula, len(own.columns)) for own in possible]
    return [own for own, distance in zip(possible, distances, strict=True) if distance == min(distances)]


def _vanishing(term: Outline, parts: Sequence[Outline]) -> int:
    """For a term of the larger model, of which the smaller has these parts."""
    free = [name for name in term.variances if is_estimated(term.parameters[name])]
    same = next((own for own in parts if own.formula == term.formula), None)
    if same:
        free = [name for name in free if _is_held_at_zero(same.parameters.get(name))]
    elif parts:
        has_more_columns = term.columns > frozenset().union(*(own.columns for own in parts))
        has_more_rows = sum(len(own.variances) for own in parts) < len(term.variances)
        are_matrices = all(own.is_matrix for own in parts)
        return int(has_more_columns or (has_more_rows and are_matrices))
    return len(free) if len(term.variances) == len(term.parameters) else min(len(free), 1)


def _is_held_at_zero(parameter: Mapping[str, Any] | None) -> bool:
    return (
        parameter is not None
        and parameter["status"] in ("held", "constrained")
        and parameter["estimate"] == 0
    )


def _outlines(document: Document) -> list[Outline]:
    kinds, matrices, outlines = catalogue({}), list(document.get("matrices", ())), []
    for block in ("random", "residual"):
        for term in document[block]:
            used = list(uses(parse_formula(term["formula"]).terms[0], kinds))
            calls = [use.relationship for use in used if use.relationship]
            own = {row["parameter"]: row for row in document["components"] if row["term"] == term["term"]}
            outline = Outline(
                formula=term["formula"],
                is_residual=block == "residual",
                is_bounded=term["term"] not in document["fingerprints"]["unbounded"],
                columns=frozenset(use.name.casefold() for use in used),
                separating=frozenset(use.name.casefold() for use in used if _separates(use, kinds)),
                relationships=frozenset(matrix_name(call, matrices) for call in calls),
                parameters=own,
            )
            outlines += [] if all(map(_is_held_at_zero, own.values())) else [outline]
    return outlines


def _separates(use: Use, kinds: Mapping[str, Kind]) -> bool:
    structures = [call for call in use.within if call.function in kinds]
    return all(kinds[call.function].base is Diagonal and call.label(0) == use.name for call in structures)
