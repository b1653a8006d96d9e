"""The parts of a model term: fields, and the design functions of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from reml._core.arrays import Bools
from reml.asreml.fields import Variable
from reml.asreml.formula import call_of
from reml.asreml.quoting import argument, enclosed, listing
from reml.asreml.records import Records
from reml.asreml.response import ARITHMETIC, Response, arithmetic
from reml.asreml.variance import Labels, Model
from reml.asreml.words import Line, plain, unquoted

_SHORT = {"@": "at", "c": "con", "l": "lin", "p": "pol", "s": "spl", "i": "ide", "g": "giv"}
_REFUSED = {
    "ma1": "as a design it has no counterpart. Give the factor an MA1 structure instead",
    "qtl": "impute the covariate in the data file",
    "grr": "use `reml batch` to fit markers one at a time",
    "vect": "write at(Trait,1).x1 at(Trait,2).x2 and so on",
}


@dataclass
class Part:
    key: str  # as ASReml has it, with labels in full
    text: str  # in a config
    size: int = 1
    labels: Labels | None = None
    factor: Variable | None = None  # whose levels its own are
    reads: list[Variable] = field(default_factory=list)
    matrix: Model | None = None  # the relationship that it comes with
    model: Model | None = None  # the function around it, as in us(Trait)
    condition: Bools | None = None  # the records that it applies to
    overlaid: list[tuple[float, Variable]] = field(default_factory=list)
    is_covariate: bool = False


class Designer:
    def __init__(self, records: Records, response: Response) -> None:
        self.records, self.response = records, response
        self.defined: dict[str, Part] = {}  # by !CONTRAST, !SUBSET, !MBF and their like
        self.knots: dict[str, list[float]] = {}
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
        if name in ARITHMETIC:
            return self._computed(name, arguments, line)
        least, most, make = FUNCTIONS.get(name, (0, 0, None))
        if make is None:
            raise line.error(
                f"There is no model function '{name}'." + " Define it with !MBF." * (name == "mbf")
            )
        if not least <= len(arguments) <= most:
            raise line.error(f"'{text}' has the wrong number of arguments.")
        inner = self.part(arguments[0], line) if name != "out" else Part(arguments[0], "")
        made = make(self, name, inner, arguments[1:], line)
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

    def levels(self, part: Part, words: list[str], line: Line) -> list[int]:
        """Codes, from codes or from labels."""
        labels = list(part.factor.labels if part.factor else part.labels or [])
        if not (part.factor or part.key == "Trait"):
            raise line.error(f"{part.key} must be a factor here. Define it with *, !I or !A.")
        if part.factor and part.factor.sort:
            line.note(f"The level numbers of {part.key} are taken in the order of the data, before !SORT.")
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
        self.levels(inner, [], line)
        if len(values) < count:
            raise line.error(f"{inner.key} has {count} levels, and there are {len(values)} coefficients.")
        codes = self.records.listed(inner.factor) if inner.factor else range(1, count + 1)
        self.records.in_order |= set(inner.reads)
        text = f"contrast({inner.text}, {listing([values[code - 1] for code in codes])})"
        return Part("", text, 1, ["contrast1"], reads=inner.reads)

    def _computed(self, name: str, arguments: list[str], line: Line) -> Part:
        inner, _ = self.numeric(self.part(arguments[0], line), line)
        if not inner.reads:
            raise line.error(f"{name}() takes a field. For {inner.key}, use !CONTRAST.")
        expression = arithmetic(name, inner.text, arguments[1:], line)
        is_call = enclosed(expression) == expression and expression.endswith(")")
        key = f"{name}({','.join([inner.key, *arguments[1:]])})"
        return Part(key, expression if is_call else f"lin({expression})", 1, [expression], reads=inner.reads)

    def _lin(self, name: str, inner: Part, rest: list[str], line: Line) -> Part:
        if inner.factor and inner.factor.labels:
            return self.contrast(
                inner, [code + 1.0 for code in range(len(self.records.order(inner.factor)))], line
            )
        values, _ = self.numeric(inner, line)
        return Part(
            "", f"lin({values.text})", 1, values.labels if values.reads else [values.text], reads=values.reads
        )

    def _distinct(self, variable: Variable | None) -> list[float]:
        if variable is None:
            return [float(code) for code in range(1, len(self.response.traits) + 1)]
        numbers = self.records.numbers(variable)[self.response.observed()]
        return list(np.unique(numbers[~np.isnan(numbers)]).tolist())

    def _fac(self, name: str, inner: Part, rest: list[str], line: Line) -> Part:
        pairs = [self.numeric(own, line) for own in (inner, *(self.part(word, line) for word in rest))]
        reads = [variable for _, variable in pairs if variable]
        if len(reads) < len(pairs):
            raise line.error("fac() takes one or two fields.")
        points = np.column_stack([self.records.numbers(own) for own in reads])[self.response.observed()]
        labels = None if rest else [plain(value) for value in self._distinct(reads[0])]
        text = f"fac({', '.join(own.text for own, _ in pairs)})"
        return Part("", text, len(np.unique(np.nan_to_num(points), axis=0)), labels, reads=reads)

    def _polynomial(self, name: str, inner: Part, rest: list[str], line: Line) -> Part:
        values, _ = self.numeric(inner, line)
        degree = line.whole(rest[0], -30, 30)
        labels = [f"{name}{i}" for i in range(int(degree < 0), abs(degree) + 1)]
        self.curves |= set(values.reads)
        return Part("", f"{name}({values.text}, {degree})", len(labels), labels, reads=values.reads)

    def _spline(self, name: str, inner: Part, rest: list[str], line: Line) -> Part:
        values, variable = self.numeric(inner, line)
        points, options = self._distinct(variable), self.records.job.options
        most = options["KNOTS"].whole(3) if "KNOTS" in options else 50
        count = line.whole(rest[0], 3, 2000) if rest else min(len(points), most)
        knots = self.knots.get(",".join([inner.key, *rest]))
        if not knots and rest and count == len(points):
            knots = np.linspace(points[0], points[-1], count).round(10).tolist()
        second = f", {listing(knots)}" if knots else f", {count}" if rest or "KNOTS" in options else ""
        self.curves |= set(values.reads)
        return Part(
            "", f"spl({values.text}{second})", max(len(knots or ()) or count, 3) - 2, reads=values.reads
        )

    def _constrained(self, name: str, inner: Part, rest: list[str], line: Line) -> Part:
        self.levels(inner, [], line)
        self.records.in_order |= set(inner.reads)
        return Part(
            "", f"{'helmert' if name == 'h' else name}({inner.text})", inner.size - 1, reads=inner.reads
        )

    def _related(self, name: str, inner: Part, rest: list[str], line: Line) -> Part:
        self.levels(inner, [], line)
        number = line.whole(rest[0], 1) if rest else 1
        return replace(inner, matrix=None if name == "ide" else Model(line, "grm", order=number))

    def _extended(self, name: str, inner: Part, rest: list[str], line: Line) -> Part:
        rank = line.whole(rest[0], 1, 99)
        return replace(inner, size=inner.size + rank, model=Model(line, "xfa", order=rank))

    def _units(self, name: str, inner: Part, rest: list[str], line: Line) -> Part:
        if not inner.factor:
            raise line.error("uni() takes a factor.")
        if not rest or rest[0] == "0":
            return Part("", "units", len(self.records), reads=inner.reads)
        level = self.subset("at", inner, rest[:1], line)
        return replace(level, text=f"{level.text}:units", size=len(self.records), labels=None)

    def _outlier(self, name: str, inner: Part, rest: list[str], line: Line) -> Part:
        """ASReml counts the records that it analyses."""
        keeps_all = len(self.response.traits) > 1 or re.search(r"\smv\b", self.records.job.model.text)
        numbers = self.records.table.records[slice(None) if keeps_all else self.response.observed()]
        traits = self.response.traits
        trait = f", {argument(traits[line.whole(rest[0], 1, len(traits)) - 1 if rest else 0])}"
        record = numbers[line.whole(inner.key, 1, len(numbers)) - 1]
        return Part("", f"out({record}{trait * (len(traits) > 1)})")


FUNCTIONS: dict[str, tuple[int, int, Callable[[Designer, str, Part, list[str], Line], Part] | None]] = {
    "at": (2, 2, Designer.subset),
    "lin": (1, 1, Designer._lin),
    "fac": (1, 2, Designer._fac),
    "pol": (2, 2, Designer._polynomial),
    "leg": (2, 2, Designer._polynomial),
    "spl": (1, 2, Designer._spline),
    "con": (1, 1, Designer._constrained),
    "h": (1, 1, Designer._constrained),
    "ide": (1, 1, Designer._related),
    "giv": (1, 2, Designer._related),
    "grm": (1, 2, Designer._related),
    "xfa": (2, 2, Designer._extended),
    "uni": (1, 3, Designer._units),
    "out": (1, 2, Designer._outlier),
}
