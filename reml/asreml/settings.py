"""Starting values, held parameters and constraints, with ASReml's ratios turned into variances."""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from reml.asreml.component import Component
from reml.asreml.quoting import argument, multiple
from reml.asreml.response import Response
from reml.asreml.variance import Parameter
from reml.asreml.words import Line, plain, split_outside

DEFAULT_RATIO = 0.1


class Settings:
    def __init__(self, random: list[Component], residual: list[Component], response: Response) -> None:
        self.random, self.residual, self.response = random, residual, response
        self.job = response.records.job
        self.constraints: list[str] = []
        self.scale = self._scale()

    def _scale(self) -> Parameter | None:
        """The residual variance, if the job's other values are ratios to it."""
        first, options = self.residual[0], self.job.options | self.response.options
        is_univariate = len(self.response.traits) == 1 or "ASUV" in options
        if len(self.residual) > 1 or not is_univariate or options.keys() & {"SIGMAPARAMETERS", "ASMV"}:
            return None
        scale = next((own for own in first.parameters if own.name == "variance"), None)
        if scale is None or scale.code == "F" or self.response.has_fixed_scale:
            return None
        return None if first.has_variance and (scale.start or not self.job.residual) else scale

    def config(self, relations: list[Line]) -> dict[str, Any]:
        if self.job.estimates_nothing:
            self._hold_all()
        if self.scale:
            self._from_ratios(self.scale)
        random = {own.name: _entry(own) for own in self.random}
        residual = list(_sections(self.residual))
        self.constraints += [
            *self._equalities(),
            *(text for line in relations for text in self._related(line)),
        ]
        is_default = residual == ["units:us(trait)" if len(self.response.traits) > 1 else "units"]
        return {
            "random": random,
            "residual": None if is_default else residual if len(residual) > 1 else residual[0],
            "constraints": self.constraints,
        }

    def _hold_all(self) -> None:
        qualifier = self.job.options.get("BLUP") or self.job.options["MAXITERATIONS"]
        if self.job.continues:
            raise qualifier.line.error(
                "The variances would come from an earlier run's .rsv file. Put them in the job."
            )
        qualifier.line.note("The job solves for the effects at its starting values, so these are held.")
        for component in self.random + self.residual:
            for own in (own for own in component.parameters if own is not self.scale):
                if own.start is not None or component in self.random or not self.response.has_fixed_scale:
                    own.code = "Z" if own.code == "Z" else "F"

    def _from_ratios(self, scale: Parameter) -> None:
        """A held ratio is a constraint. A starting ratio needs a guess at the residual variance."""
        started = []
        for component in self.random:
            for own in (own for own in component.parameters if own.kind != "correlation" and own.name):
                if (own.code, own.start, own.name) == ("F", None, "variance"):
                    own.start = DEFAULT_RATIO
                if own.code == "F" and own.start:
                    self._hold_ratio(component, own, own.start, scale)
                if own.start:
                    started.append(own)
        if started and not (scale.start or self.response.family):
            total = float(np.nanvar(self.response.values())) or 1.0
            share = 1 + sum(abs(own.start or 0) for own in started if own.name == "variance")
            scale.start = float(f"{total / share:.3g}")
            self.job.model.note(
                f"Starting ratios are multiplied by a first residual variance of {scale.start:g}."
            )
        for own in started:
            unit = abs(scale.start or 1) ** (0.5 if own.kind == "loading" else 1)
            own.start = float(f"{(own.start or 0) * unit:.10g}")

    def _hold_ratio(self, component: Component, own: Parameter, ratio: float, scale: Parameter) -> None:
        line = component.line
        if own.kind == "loading":
            raise line.error("A loading cannot be held on the scale of ratios. Add !SIGMAP.")
        residual = self.residual[0].reference(scale, line)
        self.constraints.append(f"{component.reference(own, line)} = {plain(ratio)} * {residual}")
        own.code = "U" if ratio < 0 and own.kind == "variance" else ""

    def _equalities(self) -> Iterator[str]:
        tied: dict[object, list[tuple[Component, Parameter]]] = {}
        for component in self.random + self.residual:
            for own in (own for own in component.parameters if own.tie and (own.name or own.fault)):
                tied.setdefault(own.tie, []).append((component, own))
        for members in (own for own in tied.values() if len(own) > 1):
            yield " = ".join(component.reference(own, component.line) for component, own in members)

    def _related(self, line: Line) -> Iterator[str]:
        """A !VCC line: `a b * 0.1` makes b a tenth of a, and `a -b` its negative."""
        words = [word for word in split_outside(re.sub(r"\s*\*\s*", "*", line.text), " ", line) if word]
        scaled = [own for own in self.random if own.is_simple]
        simple = {own.terms[0].key: own for own in scaled} | {own.written: own for own in scaled}
        names = []
        for word in words:
            name, _, factor = word.partition("*")
            if (component := simple.get(name.removeprefix("-"))) is None:
                raise line.error(
                    f"'{name}' is not a simple random term, and ASReml's own parameter numbers are not "
                    "known here. Name the terms, use !=% on the structure lines, or add `constraints`."
                )
            names.append((component.name, (-1 if name[0] == "-" else 1) * line.real(factor or "1")))
        if len(names) < 2 or names[0][1] != 1:
            raise line.error("A !VCC line names one term, and then those that are multiples of it.")
        yield from (f"{name} = {multiple(factor, names[0][0])}" for name, factor in names[1:])


def _settle_held(component: Component) -> None:
    """Give each held parameter its value, and note the codes and values that cannot be kept."""
    line = component.line
    for own in component.parameters:
        if own.code in ("F", "Z"):
            component.reference(own, line)  # refuses one that has no counterpart
            if own.code == "Z":
                own.start = 0.0
            elif own.start is None and own.name == "variance" and component.terms:
                own.start = DEFAULT_RATIO
            if own.start is None and own.name:
                raise line.error(f"{own.name} of {component.name} is held, so the job must give its value.")
        elif own.code == "U" and own.kind != "variance":
            line.note("!GU lets variances go negative. Correlations stay between -1 and 1.")
        if own.fault and own.start and not own.name:
            line.note("Starting values that belong to another form of the structure are passed over.")


def _entry(component: Component) -> str | dict[str, Any]:
    _settle_held(component)
    line, named = component.line, [own for own in component.parameters if own.name]
    held = [own.name for own in named if own.code in ("F", "Z")]
    is_started = all(own.start or own.name in held for own in named if own.kind == "variance")
    start = {
        own.name: own.start
        for own in named
        if own.start is not None and (own.name in held or is_started or own.kind == "correlation")
    }
    free = [own.name for own in named if own.code == "U" and own.kind == "variance"]
    if free and re.search(r"\b(?!sph)\w+h\(", component.text):
        line.note("The variances of a heterogeneous correlation model stay positive, in spite of !GU.")
        free = []
    keys = {
        "start": start.get("variance") if component.is_simple else start or None,
        "hold": (len(held) == len(named) or held) if held else None,
        "unbounded": (component.is_simple or free) if free else None,
    }
    given = {key: value for key, value in keys.items() if value is not None}
    return {"term": component.text, **given} if given else component.text


def _sections(components: list[Component]) -> Iterator[str | dict[str, Any]]:
    """Neighbouring sections with the same structure and values share an entry."""
    for (factor, entry), alike in groupby(components, lambda own: (own.factor, _entry(own))):
        levels = [argument(own.level) for own in alike]
        listed = levels if len(levels) < len(components) else []
        lead = f"at({', '.join([factor, *listed])}):" if factor else ""
        yield lead + entry if isinstance(entry, str) else entry | {"term": lead + entry["term"]}
