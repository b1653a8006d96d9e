"""The formulas of a config, parsed and checked before any data is read."""

from typing import TYPE_CHECKING

from reml.errors import ConfigError, at_key
from reml.model import residual
from reml.model.observations import Need
from reml.model.terms import uses
from reml.spec.config import Config
from reml.spec.family import generalised_trait
from reml.spec.formula import Term, parse_formula
from reml.spec.terms import TermSpec
from reml.structures.catalogue import catalogue

if TYPE_CHECKING:
    from reml.model.generalised import Generalised


class Description:
    def __init__(self, config: Config) -> None:
        self.config, self.kinds = config, catalogue(config.structures)
        with at_key("fixed"):
            self.fixed = parse_formula(config.fixed)
            self.needs = [
                Need(use, ("fixed",)) for term in self.fixed.terms for use in uses(term, self.kinds)
            ]
        self.generalised = _generalised(config)
        if self.generalised:
            self.generalised.check(self.fixed, bool(config.residual))
            self.needs += self.generalised.needs(config.response)
        self.is_ordinal = self.generalised is not None and self.generalised.is_ordinal
        default = residual.default_residual(1 if self.is_ordinal else len(config.response))
        sections = [
            spec.model_copy(update={"term": spec.term or default})
            for spec in config.residual or [TermSpec(key=("residual",))]
        ]
        self.random = [pair for spec in config.random for pair in self._parse(spec)]
        self.residual = [pair for spec in sections for pair in self._parse(spec)]

    def _parse(self, spec: TermSpec) -> list[tuple[TermSpec, Term]]:
        with at_key(*spec.key):
            terms = parse_formula(spec.term).terms
            if not terms or not all(term.parts for term in terms):
                raise ConfigError(f"'{spec.term}' cannot be random or residual: 0 and 1 belong in `fixed`.")
            if len(terms) > 1 and (spec.name or spec.key[0] == "residual"):
                raise ConfigError(
                    f"'{spec.term}' is {len(terms)} terms, where one is needed. Name each random term on a "
                    "line of its own; list residual sections; a nugget is the random term `units`."
                )
            self.needs += [Need(use, spec.key) for term in terms for use in uses(term, self.kinds)]
        return [(spec, term) for term in terms]

    def column_names(self) -> set[str]:
        return {need.use.name for need in self.needs} | {*self.config.response, *self.config.factors}


def _generalised(config: Config) -> "Generalised | None":
    if not (found := generalised_trait(config.family, config.response)):
        return None
    from reml.model.generalised import Generalised

    return Generalised(*found)
