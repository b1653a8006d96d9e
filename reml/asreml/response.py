"""What stands before the ~: responses, weights and the family."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reml._core.arrays import Bools, Floats
from reml.asreml.fields import Variable
from reml.asreml.formula import call_of
from reml.asreml.quoting import enclosed
from reml.asreml.records import Records
from reml.asreml.transforms import ARITHMETIC, arithmetic
from reml.asreml.words import Line, Qualifier, items_of, options_of

FAMILIES = {
    "NORMAL": "normal",
    "BINOMIAL": "binomial",
    "MULTINOMIAL": "ordinal",
    "POISSON": "poisson",
    "GAMMA": "gamma",
    "NEGBINOMIAL": "negative_binomial",
}
LINKS = {
    "IDENTITY": "identity",
    "SQRT": "sqrt",
    "LOGARITHM": "log",
    "INVERSE": "inverse",
    "LOGIT": "logit",
    "PROBIT": "probit",
    "COMPLOGLOG": "cloglog",
    "CLOGLOG": "cloglog",
}
_USED = " ".join([*FAMILIES, *LINKS, "WT WEIGHT TOTAL OFFSET DISPERSION PHI CUMULATIVE AOD SIGMAPARAMETERS"])
_PASSED_OVER = "DEVIANCE PEARSON PVR PVW RESPONSE WORK GAMMAPARAMETERS"


@dataclass
class Response:
    records: Records
    line: Line
    texts: list[str] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    expressions: list[str] = field(default_factory=list)  # over the file's columns
    options: dict[str, Qualifier] = field(default_factory=dict)
    family: dict[str, Any] = field(default_factory=dict)
    weights: str | None = None

    @classmethod
    def of(cls, records: Records, line: Line) -> "Response":
        words = items_of(line.text.partition("~")[0], line)
        head, options = options_of(line, words, _USED, _PASSED_OVER)
        response = cls(records, line, options=options)
        response._read_family()
        for word in head:
            response._add(word)
        if not head or len(set(response.texts)) < len(response.texts):
            raise line.error("Name each response once, before the ~.")
        response._read_weights()
        return response

    @property
    def is_ordinal(self) -> bool:
        return self.family.get("name") == "ordinal"

    @property
    def traits(self) -> list[str]:
        return self.texts[:1] if self.is_ordinal else self.texts

    @property
    def has_fixed_scale(self) -> bool:
        if "dispersion" in self.family:
            return bool(self.family["dispersion"] != "estimate")
        return bool(self.family.get("name", "normal") != "normal")

    def values(self) -> Floats:
        """Records x responses."""
        return np.column_stack([self.records.evaluate(text, self.line) for text in self.expressions])

    def observed(self) -> Bools:
        return np.asarray(~np.isnan(self.values()).all(axis=1))

    def _add(self, word: str) -> None:
        records, line = self.records, self.line
        name, arguments = call_of(word, line)
        if name and name not in ARITHMETIC:
            raise line.error(f"'{word}' cannot be a response. Make it by a transformation of a field.")
        for found in records.fields.groups.get(word) or [records.find(arguments[0] if name else word, line)]:
            variable = found if self.is_ordinal and found.labels else records.numeric(found)
            text, value = records.use(variable), records.value(variable.slot, line)
            if variable.labels:
                records.in_order.add(variable)
            self.variables.append(variable)
            self.texts.append(arithmetic(name, text, arguments[1:], line) if name else variable.name)
            self.expressions.append(arithmetic(name, enclosed(value), arguments[1:], line) if name else value)

    def _column(self, qualifier: Qualifier) -> Variable:
        variable = self.records.numeric(self.records.find(qualifier.word(), self.line))
        self.records.use(variable)
        return variable

    def _read_family(self) -> None:
        options, family = self.options, self.family
        for key, names in (("name", FAMILIES), ("link", LINKS)):
            if len(given := [name for name in options if name in names]) > 1:
                raise self.line.error(f"!{given[0]} and !{given[1]} cannot both apply.")
            family |= {key: names[given[0]]} if given else {}
        for qualifier in options.values():
            takes = qualifier.name in ("WT", "WEIGHT", "TOTAL", "OFFSET", "DISPERSION", "PHI", "MULTINOMIAL")
            if qualifier.arguments and not takes:
                raise self.line.error(f"Name every response before !{qualifier.name}, which takes no value.")
        name = family.setdefault("name", "normal")
        if name == "ordinal" and "CUMULATIVE" not in options:
            raise options["MULTINOMIAL"].refusal(
                "only the !CUMULATIVE model, for ordered classes, is fitted."
            )
        if name == "normal" and (stray := options.get("OFFSET") or options.get("PHI")):
            raise stray.refusal("it has no effect on a normal response. Remove it.")
        if "TOTAL" in options and name != "normal":
            family["total"] = self._column(options["TOTAL"]).name
        if "OFFSET" in options:
            family["offset"] = self._column(options["OFFSET"]).name
        if "PHI" in options or name in ("gamma", "negative_binomial"):
            family["shape"] = options["PHI"].real() if "PHI" in options else 1
        if dispersion := options.get("DISPERSION"):
            family["dispersion"] = dispersion.real() if dispersion.arguments else "estimate"
        if family in ({"name": "normal"}, {"name": "normal", "link": "identity"}):
            family.clear()

    def _read_weights(self) -> None:
        names = ["WT", "WEIGHT"] if "total" in self.family else ["WT", "WEIGHT", "TOTAL"]
        if len(given := [self.options[name] for name in names if name in self.options]) > 1:
            raise self.line.error("A normal response takes one of !WT and !TOTAL.")
        for qualifier in given:
            variable = self._column(qualifier)
            if (self.records.numbers(variable) < 0).any():
                clipped = f"max({self.records.value(variable.slot, self.line)}, 0)"
                variable = self.records.create(f"{variable.name}_or_0", clipped, self.line)
                self.records.use(variable)
            self.weights = variable.name

    def config(self) -> dict[str, Any]:
        family: Any = self.family if len(self.family) != 1 else self.family["name"]
        return {
            "response": self.texts if len(self.texts) > 1 else self.texts[0],
            "weights": self.weights,
            "family": {self.texts[0]: family} if family and len(self.traits) > 1 else family,
        }
