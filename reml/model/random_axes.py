"""A random term's text to the axes of its direct product, and its design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from reml._core.arrays import Array, Ints
from reml.data.labels import match
from reml.errors import ConfigError, ModelError
from reml.genetics.relationship import Relationship
from reml.model.axes import Axis, coefficients_of, structured_axis
from reml.model.components import Basis, Component, Cross, Factor, Indicator, Overlay, Stack
from reml.model.designer import Designer
from reml.model.frame import TRAIT
from reml.model.functions import component_of, overlay_members, united
from reml.model.observations import is_parent
from reml.model.terms import expand, is_call, members, single_member, unwrapped
from reml.notes import Notes
from reml.spec.formula import Call, Name, Part, Term
from reml.structures.catalogue import INDEPENDENT, RELATIONSHIPS, Kind

MAX_DENSE = 10_000  # levels of a correlation that has no sparse inverse


class Related(Factor):
    """A column of ids, over all the levels of a relationship matrix."""

    def __init__(self, column: str, relationship: Relationship, notes: Notes) -> None:
        super().__init__(column, relationship.labels)
        self.notes = notes

    def positions(self, labels: Array) -> Ints:
        return match(labels, self.levels, self.notes, f"'{self.column}' and its relationship matrix")


def matrix_name(call: Call, names: Sequence[str]) -> str | None:
    """The entry of `matrices` that nrm() or grm() refers to; None for the pedigree."""
    call.expect(1, 2, "id" if call.function == "nrm" else "id, NAME")
    if len(call.arguments) == 2:
        return call.label(1)
    if call.function == "grm" and len(names) != 1:
        raise ConfigError(
            f"'{call.text}' must name an entry of `matrices`, as in grm({call.arguments[0]}, G)."
        )
    return names[0] if call.function == "grm" else None


@dataclass
class AxisFinder:
    designer: Designer
    kinds: Mapping[str, Kind]
    relationships: Mapping[str | None, Relationship]
    alone: set[Part] = field(default_factory=set)  # columns that are a random term on their own

    def axes(self, term: Term) -> tuple[list[Axis], Component | None]:
        """The axes, and the design where it is not simply their interaction."""
        parts = [part for part in term.parts if not is_call(part, ("at",))]
        for call in (part for part in parts if isinstance(part, Call) and self._links(part, len(parts))):
            if len(parts) > 1:
                raise ConfigError(f"'{call.text}' links whole terms: put the rest of the term inside it.")
            return self._linked(call, [component_of(p, self.designer) for p in term.parts if p != call])
        factors = self._taken_as_factors(term)
        axes: list[Axis | None] = []
        plain: list[Component] = []
        for part in term.parts:
            if isinstance(part, Call) and part.function in self.kinds:
                axes.append(self._structured(part))
            elif isinstance(part, Call) and part.function in RELATIONSHIPS:
                axes.append(self._related(part))
            else:
                if not plain:
                    axes.append(None)  # the plain parts make one axis, in the place of the first
                plain += self._independent(part, part in factors)
        _check_not_split(term, plain, [axis for axis in axes if axis])
        self._warn_of_one_variance(term)
        rest = Axis(Cross.observed(plain, self.designer.frame))
        return [axis or rest for axis in axes], None

    def _structured(self, call: Call) -> Axis:
        kind = self.kinds[call.function]
        axis = structured_axis(call, kind, self.designer)
        size = axis.component.size
        if size > MAX_DENSE and kind.base.bandwidth is None and not kind.base.has_variance:
            raise ModelError(
                f"'{call.text}' would be a dense matrix over {size:,} levels; the limit is {MAX_DENSE:,}. "
                "Use fewer levels or a coarser grid, or else ar1(), whose inverse is sparse."
            )
        return axis

    def _warn_of_one_variance(self, term: Term) -> None:
        columns = self.designer.columns
        if Name(TRAIT) in term.parts and len(columns.traits) > 1:
            columns.notes.warn(
                f"With '{term.text}' all traits have one variance and no covariance. "
                "For their own, write us(trait) or diag(trait)."
            )

    def _independent(self, part: Part, as_factor: bool) -> list[Component]:
        as_factor = as_factor or is_call(part, INDEPENDENT)
        self.designer.warn_of_rounding(unwrapped(part))
        return [component_of(inner, self.designer, as_factor) for inner in unwrapped(part)]

    def _related(self, call: Call) -> Axis:
        relationship = self.relationships[matrix_name(call, [name for name in self.relationships if name])]
        columns, inside = self.designer.columns, single_member(call).parts

        def related(name: str) -> Related:
            columns.note_use(columns.resolve(name), "factor")
            return Related(columns.resolve(name), relationship, columns.notes)

        match inside:
            case [Name(name)]:
                return Axis(related(name), call, relationship=relationship)
            case [Call("overlay") as overlay]:
                weights, names = zip(*overlay_members(overlay), strict=True)
                return Axis(
                    Overlay([related(name) for name in names], weights), call, relationship=relationship
                )
        raise ConfigError(f"'{call.text}' takes a column of ids, or an overlay() of such columns.")

    def _has_levels(self, part: Part) -> bool:
        """Whether a part gives the term subjects, and not just traits, sites or coefficients."""
        if isinstance(part, Call):
            return part.function in (*RELATIONSHIPS, *INDEPENDENT, "fac", "overlay")
        columns = self.designer.columns
        return columns.resolve(part.column) != TRAIT and columns.is_factor(columns.resolve(part.column))

    def _taken_as_factors(self, term: Term) -> set[Part]:
        """A numeric column is a covariate, unless the term would then have no levels to vary over."""
        columns = self.designer.columns
        numeric = [
            p for p in term.parts if isinstance(p, Name) and not columns.is_factor(columns.resolve(p.column))
        ]
        # The id of a dam or a sire is never a covariate.
        chosen: set[Part] = {p for p in numeric if is_parent(p.column, whole_name=True)}
        if numeric and not chosen and not any(map(self._has_levels, term.parts)):
            chosen = set(numeric) if len(numeric) == 1 else self.alone & set(numeric)
            if not chosen:
                raise ConfigError(
                    f"All the columns of the random term '{term.text}' are numeric. "
                    "List those that are classes under `factors`."
                )
        for part in numeric:
            if part in chosen:
                self._warn_of_fractions(columns.resolve(part.column), term)
            else:
                self.designer.warn_of_slopes(columns.resolve(part.column), term.text)
        return chosen

    def _warn_of_fractions(self, name: str, term: Term) -> None:
        if (self.designer.frame.numbers(name) % 1 > 0).any():
            self.designer.columns.notes.warn(
                f"'{term.text}' fits a random effect for each distinct value of '{name}'. "
                f"If that is meant, fac({name}) says so; for a random slope, write lin({name})."
            )

    def _links(self, call: Call, part_count: int) -> bool:
        if call.function not in self.kinds or self.kinds[call.function].base.domain != "levels":
            return False
        inside = members(call)
        named = any(is_call(part, (*RELATIONSHIPS, *INDEPENDENT)) for term in inside for part in term.parts)
        return named or (len(inside) > 1 and part_count == 1)

    def _linked(self, call: Call, outer: list[Component]) -> tuple[list[Axis], Component]:
        """us(a + b): each member is some coefficients times the levels that all members share."""
        self.kinds[call.function].check(call)
        terms = [single for term in members(call) for single, _ in expand(term, self.designer.frame)]
        subjects = [self._subject(term, terms, call) for term in terms]
        shared = self._shared_levels(subjects, call)
        coefficients = [
            coefficients_of(Term(tuple(part for part in term.parts if part != subject)), self.designer)
            for term, subject in zip(terms, subjects, strict=True)
        ]
        labels = [
            text
            for term, own, subject in zip(terms, coefficients, subjects, strict=True)
            for text in _member_labels(term, own, subject)
        ]
        design = Stack([Cross([own, axis.component]) for own, axis in zip(coefficients, shared, strict=True)])
        first = Axis(Basis("", labels=labels), call, self.kinds[call.function])
        return [first, shared[0]], Cross([*outer, design])

    def _subject(self, term: Term, terms: list[Term], call: Call) -> Part:
        explicit = [part for part in term.parts if is_call(part, (*RELATIONSHIPS, *INDEPENDENT))]
        names = [part for part in term.parts if isinstance(part, Name) and part.column != TRAIT]
        common = [part for part in names if all(part in other.parts for other in terms)]
        for found in (explicit, common, [part for part in common or names if self._has_levels(part)], names):
            if len(found) == 1:
                return found[0]
        raise ConfigError(
            f"In '{call.text}' it is not clear which levels '{term.text}' shares with the other terms. "
            "Mark them in each term with nrm(), grm() or ide()."
        )

    def _shared_levels(self, subjects: list[Part], call: Call) -> list[Axis]:
        related = [self._related(p) for p in subjects if isinstance(p, Call) and p.function in RELATIONSHIPS]
        if len(related) == len(subjects) and len({id(axis.relationship) for axis in related}) == 1:
            return related
        factors = [own for p in subjects if not related for own in self._independent(p, as_factor=True)]
        plain = [own for own in factors if isinstance(own, Factor) and not isinstance(own, Indicator)]
        if len(plain) != len(subjects) or len(plain) != len(factors):
            raise ConfigError(
                f"The terms in '{call.text}' must share their levels: all nrm(), all grm() of one matrix, "
                "or all single independent factors."
            )
        levels = united([factor.levels for factor in plain])
        return [Axis(type(factor)(factor.column, levels)) for factor in plain]


def _check_not_split(term: Term, plain: list[Component], axes: list[Axis]) -> None:
    """Separate effects for each level of a factor would undo a structure over the same levels."""
    separate = {own.column for own in plain if type(own) is Factor and own.size > 1}
    for axis in axes:
        if axis.call and isinstance(axis.component, Factor) and axis.component.column in separate:
            raise ConfigError(
                f"'{term.text}' has '{axis.component.column}' both in '{axis.call.text}' and outside it, "
                "which leaves nothing to covary. Keep one; for some levels only, write us(subset(f, a, b))."
            )


def _member_labels(term: Term, coefficients: Cross, subject: Part) -> list[str]:
    """`dam` for nrm(dam), `wwt:dam` for at(trait, wwt):nrm(dam), `tree:age` for itself."""
    name = subject.column if isinstance(subject, Name) else subject.label(0)
    if len(term.parts) == 1:
        return [name]
    return [
        f"{name}:{text}" if term.parts[0] == subject else f"{text}:{name}" for text in coefficients.texts()
    ]
