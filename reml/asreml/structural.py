"""The variance header line, and the R and G lines under it."""

from collections import deque
from dataclasses import dataclass, field
from itertools import chain
from math import prod

from reml.asreml.designer import Designer
from reml.asreml.formula import call_of, parts_of
from reml.asreml.parts import Part
from reml.asreml.terms import parts_named
from reml.asreml.variance import ALONG_A_LINE, KNOWN, Model, model_named
from reml.asreml.words import NUMBER, Line, items_of, unquoted


@dataclass
class Dimension:
    """One matrix of a direct product."""

    size: int  # 0 for whatever is left
    model: Model
    key: str = ""  # the field that sorts or places the levels
    name: str = ""  # of the term that gave the size

    @property
    def levels(self) -> int:
        return self.size - self.model.extra_levels


@dataclass
class Structures:
    header: Line | None = None
    section_factor: Part | None = None
    sections: list[list[Dimension]] = field(default_factory=list)
    random: dict[str, tuple[Line, list[Dimension]]] = field(default_factory=dict)  # by the key of a term
    constraints: list[Line] = field(default_factory=list)


def _words(line: Line) -> list[str]:
    return items_of(line.text, line)


class StructureReader:
    def __init__(self, designer: Designer) -> None:
        self.designer, self.job = designer, designer.records.job
        self.lines = deque(self.job.structures)
        self.named: dict[str, Dimension] = {}
        self.found = Structures()

    def read(self) -> Structures:
        count = self.job.options["VCC"].whole() if "VCC" in self.job.options else 0
        if count > len(self.lines):
            raise self.job.options["VCC"].line.error(
                f"!VCC {count} needs that many lines after the structures."
            )
        self.found.constraints = [self.lines.pop() for _ in range(count)][::-1]
        if self.lines:
            self._structures(self.lines.popleft())
        if self.lines:
            raise self.lines[0].error(
                "This line is not one of the structures that the variance header counts."
            )
        return self.found

    def _structures(self, header: Line) -> None:
        found, words = self.found, _words(header)
        if (
            len(words) > 3
            or not all(word.isdecimal() for word in words[1:])
            or not words[0].replace("_", "").isalnum()
        ):
            raise header.error(
                "Expected a variance header such as `1 2 1`. To go on with the model, end it with ','."
            )
        found.header = header
        if not words[0].isdecimal():
            found.section_factor = self.designer.part(words[0], header)
        sections = found.section_factor.size if found.section_factor else header.whole(words[0])
        dimensions = header.whole(words[1]) if len(words) > 1 else 2
        random = header.whole(words[2]) if len(words) > 2 else 0
        if sections and dimensions and not self._generates_grid():
            found.sections = [self._product(dimensions, header, in_residual=True) for _ in range(sections)]
        for _ in range(random):
            line = self._next(header)
            term, count = (*_words(line), "1")[:2]
            key = ".".join(part.key for part in parts_named(self.designer, term, line))
            if key in found.random:
                raise line.error(f"{key} has a structure already, on line {found.random[key][0].number}.")
            found.random[key] = line, self._product(line.whole(count, 1, 9), line, in_residual=False)
        self._coordinates()

    def _coordinates(self) -> None:
        """Those of each EXP or GAU that names no field come after all the structures."""
        for dimension in chain(*self.found.sections, *(own for _, own in self.found.random.values())):
            if dimension.model.base in ALONG_A_LINE and not dimension.key:
                while len(dimension.model.coordinates) < dimension.size:
                    line = self._next(dimension.model.line)
                    dimension.model.coordinates += line.reals(line.words)

    def _generates_grid(self) -> bool:
        """With !ROWFACTOR and !COLUMNFACTOR the R lines may be left to ASReml."""
        is_written = bool(self.lines) and (len(words := _words(self.lines[0])) > 2 or words[0].isdecimal())
        return {"ROWFACTOR", "COLUMNFACTOR"} <= self.job.options.keys() and not is_written

    def _next(self, asking: Line) -> Line:
        if not self.lines:
            raise asking.error("The job ends before all the lines that this one calls for.")
        return self.lines.popleft()

    def _product(self, count: int, header: Line, in_residual: bool) -> list[Dimension]:
        dimensions = [self._dimension(self._next(header), in_residual) for _ in range(count)]
        last = dimensions[-1].model
        if count == 1 and last.base in ("nrm", "grm") and not last.suffix and self._values_follow():
            last.suffix = "v"
            last.read(_words(self.lines[0]), self.lines.popleft())
        return dimensions

    def _values_follow(self) -> bool:
        return bool(self.lines) and all(
            NUMBER.fullmatch(piece) or piece.startswith("!") or not piece
            for word in self.lines[0].words
            for piece in word.split("*")
        )

    def _dimension(self, line: Line, in_residual: bool) -> Dimension:
        words = _words(line)
        if words[0].upper() == "!USE":
            if (used := self.named.get(unquoted(words[-1]))) is None:
                raise line.error(f"No structure above has the !NAME {words[-1]}.")
            return used
        count = next((i for i, word in enumerate(words[:3]) if word.startswith("!")), 3)
        order, key, name = (*words[:count], "0", "0", "0")[:3]
        if (model := Model(line) if name == "0" else model_named(name, line)) is None:
            raise line.error(
                f"'{name}' is not a variance model. The line should be: order, field or 0, model."
            )
        dimension = Dimension(0, model, "" if key == "0" else key)
        if order.isdecimal():
            dimension.size = line.whole(order)
        else:
            parts = [self.designer.part(text, line) for text in parts_of(order, line)]
            dimension.size = prod(own.size for own in parts)
            dimension.name = ".".join(own.key for own in parts)
            if call_of(order, line)[0] != "xfa":
                dimension.size += model.extra_levels
        if not dimension.size and model.depends_on_size:
            if not in_residual or len(self.designer.response.traits) == 1:
                raise line.error(f"{name} needs its order: a number, or the name of a factor.")
            dimension.size = len(self.designer.response.traits)
        self._values(dimension, words[count:])
        if "NAME" in model.options:
            self.named[model.options["NAME"]] = dimension
        return dimension

    def _values(self, dimension: Dimension, words: list[str]) -> None:
        """Zeros on the line itself do not count, unless the line has every value."""
        model = dimension.model
        model.read(words, model.line)
        if model.base in KNOWN and not model.suffix:
            model.values = [value for value in model.values if value]
            if model.base in ("nrm", "grm") and (model.values or model.is_automatic):
                model.suffix = "v"
        needed = model.count(max(dimension.levels, 0))
        if len(model.values) != needed:
            model.values = [value for value in model.values if value]
        while len(model.values) < needed and not model.is_automatic and self._values_follow():
            model.read(_words(self.lines[0]), self.lines.popleft())
