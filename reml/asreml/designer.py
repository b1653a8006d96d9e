"""Reads the parts of terms, against the job's fields and definitions."""

import re
from dataclasses import replace

import numpy as np

from reml.asreml.design_functions import FUNCTIONS, Call
from reml.asreml.fields import Variable
from reml.asreml.formula import call_of
from reml.asreml.parts import Part
from reml.asreml.quoting import argument, listing
from reml.asreml.records import Records
from reml.asreml.response import Response
from reml.asreml.variance import Model
from reml.asreml.words import Line, unquoted

_SHORT = {"@": "at", "c": "con", "l": "lin", "p": "pol", "s": "spl", "i": "ide", "g": "giv"}
_REFUSED = {
    "ma1": "as a design it has no counterpart. Give the factor an MA1 structure instead",
    "qtl": "impute the covariate in the data file",
    "grr": "use `reml batch` to fit markers one at a time",
    "vect": "write at(Trait,1).x1 at(Trait,2).x2 and so on",
}


class Designer:
    def __init__(self, records: Records, response: Response) -> None:
        self.records, self.response = records, response
        self.defined: dict[str, Part] = {}  # by !CONTRAST, !SUBSET, !MBF and their like
        self.knots: dict[str, list[float]] = {}  # by the arguments of spl()
        self.unused_knots: dict[str, Line] = {}
        self.points: dict[Variable, list[float]] = {}  # to predict at
        self.curves: set[Variable] = set()
        self.detached: set[Variable] = set()  # in the model by way of another column

    def part(self, text: str, line: Line) -> Part:
        name, arguments = call_of(text, line)
        name = _SHORT.get(name, name)
        if defined := self.defined.get(text.replace(" ", "")):
            return replace(defined)
        if not name:
            return self._labelled(text, line)
        if name in _REFUSED:
            raise line.error(f"{name}() cannot be translated: {_REFUSED[name]}.")
        if name not in FUNCTIONS:
            advice = " Define it with !MBF." if name == "mbf" else ""
            raise line.error(f"There is no model function '{name}'.{advice}")
        least, most, make = FUNCTIONS[name]
        if not least <= len(arguments) <= most:
            raise line.error(f"'{text}' has the wrong number of arguments.")
        inner = self.part(arguments[0], line) if name != "out" else Part(arguments[0], "")
        made = make(self, Call(name, inner, arguments[1:], line))
        return replace(made, key=f"{name}({','.join([inner.key, *arguments[1:]])})")

    def _labelled(self, text: str, line: Line) -> Part:
        fields, traits = self.records.fields, self.response.traits
        if (member := re.fullmatch(r"(.+)[\[{](\d+)[\]}]", text)) and member[1] in fields.groups:
            group = fields.groups[member[1]]
            return self.of(group[line.whole(member[2], 1, len(group)) - 1])
        if text == "mu":
            return Part("mu", "")
        if text not in ("Trait", "units") and (variable := fields.named(text)):
            if any(variable in group and name.startswith(text) for name, group in fields.groups.items()):
                raise line.error(f"Write the !G set '{text}' in full, and not inside a function.")
            return self.of(variable)
        for name in (name for name in self.defined if text and name.startswith(text)):
            return replace(self.defined[name])
        if text and "Trait".startswith(text):
            return Part("Trait", "trait", len(traits), traits)
        if text and "units".startswith(text):
            return Part("units", "units", len(self.records))
        return self.of(self.records.find(text, line))

    def of(self, variable: Variable) -> Part:
        if variable.name.lower() in ("trait", "units"):
            variable.line.note(
                f"The field {variable.name} is called {variable.name}_field, as its name is taken."
            )
            variable.name += "_field"
        text = self.records.use(variable)
        if not variable.is_factor:
            return Part(variable.name, text, 1, [variable.name], reads=[variable], is_covariate=True)
        size = max(self.records.count(variable), variable.declared)
        matrix = Model(variable.line, "nrm") if variable.coding == "P" else None
        return Part(variable.name, text, size, factor=variable, reads=[variable], matrix=matrix)

    def check_factor(self, part: Part, line: Line) -> None:
        if not (part.factor or part.key == "Trait"):
            raise line.error(f"{part.key} must be a factor here. Define it with *, !I or !A.")
        if part.factor and part.factor.sort:
            line.note(f"The level numbers of {part.key} are taken in the order of the data, before !SORT.")

    def levels(self, part: Part, words: list[str], line: Line) -> list[int]:
        """Codes, from codes or from labels."""
        self.check_factor(part, line)
        labels = list(part.factor.labels if part.factor else part.labels or [])
        codes = []
        for word in words:
            label = unquoted(word).lstrip('"')
            is_label = label in labels and (label != word or not word.isdecimal())
            codes += [labels.index(label) + 1] if is_label else line.wholes([label])
        for code in (code for code in codes if code > part.size):
            raise line.error(f"{part.key} has {part.size} levels, so it has no level {code}.")
        return codes

    def label(self, part: Part, code: int) -> str:
        return part.factor.label(code) if part.factor else self.response.traits[code - 1]

    def numeric(self, part: Part, line: Line) -> tuple[Part, Variable | None]:
        """The part's values, or its codes, as a covariate."""
        if part.key in ("Trait", "units"):
            return part, None
        if len(part.reads) != 1 or part.key != part.reads[0].name:
            raise line.error(f"'{part.key}' must be a field here. Make one by a transformation.")
        variable = self.records.numeric(part.reads[0])
        if variable is not part.reads[0]:
            self.detached.add(part.reads[0])
        return Part(part.key, self.records.use(variable), 1, [variable.name], reads=[variable]), variable

    def subset(self, name: str, inner: Part, words: list[str], line: Line) -> Part:
        """at(f, n), or the factor of !SUBSET."""
        codes = [code for code in self.levels(inner, words, line) if code]
        if not codes or (name == "at" and len(codes) > 1):
            raise line.error(
                f"{inner.key} needs a level here, and at() with several must come first in its term."
            )
        if inner.factor:
            present = [code for code in codes if self.records.has(inner.factor, code).any()]
            condition = np.isin(self.records.codes(inner.factor), codes)
        else:
            values = self.response.values()[:, np.array(codes) - 1]
            present, condition = codes, np.asarray(~np.isnan(values).all(axis=1))
        labels = [self.label(inner, code) if code in present else None for code in codes]
        text = f"{name}({', '.join([inner.text, *(argument(label) for label in labels if label)])})"
        return Part("", text, len(codes), labels, reads=inner.reads, condition=condition)

    def contrast(self, inner: Part, values: list[float], line: Line) -> Part:
        count = self.records.count(inner.factor) if inner.factor else inner.size
        self.check_factor(inner, line)
        if len(values) < count:
            raise line.error(f"{inner.key} has {count} levels, and there are {len(values)} coefficients.")
        codes = self.records.listed(inner.factor) if inner.factor else range(1, count + 1)
        self.records.in_order |= set(inner.reads)
        text = f"contrast({inner.text}, {listing([values[code - 1] for code in codes])})"
        return Part("", text, 1, ["contrast1"], reads=inner.reads)

    def distinct(self, variable: Variable | None) -> list[float]:
        """The values in the records that are analysed. Without a variable, the numbers of the traits."""
        if variable is None:
            return [float(code) for code in range(1, len(self.response.traits) + 1)]
        numbers = self.records.numbers(variable)[self.response.observed()]
        return list(np.unique(numbers[~np.isnan(numbers)]).tolist())
