"""The sections of the residual, and the records in each."""

from dataclasses import dataclass
from math import prod

import numpy as np

from reml._core.arrays import Ints
from reml.asreml.designer import Designer
from reml.asreml.fields import Variable
from reml.asreml.formula import call_of, expanded, is_setting, parts_of
from reml.asreml.parts import Part
from reml.asreml.structural import Dimension, Structures
from reml.asreml.terms import structured_part
from reml.asreml.variance import IN_A_PLANE, KNOWN, Model
from reml.asreml.words import Line


@dataclass
class Section:
    dimensions: list[Dimension]
    line: Line
    factor: Variable | None = None
    code: int = 0
    written: str = ""


class Sections:
    def __init__(self, designer: Designer, has_mv: bool) -> None:
        self.designer, self.records, self.job = designer, designer.records, designer.records.job
        self.traits = len(designer.response.traits)
        self.observed = designer.response.observed()
        # The records that ASReml lays out: without `mv`, only those that have a response.
        self.rows = np.flatnonzero(self.observed | has_mv | (self.traits > 1) | ("ASMV" in self.job.options))

    def read(self, structures: Structures) -> list[Section]:
        """Those that have observations."""
        if self.job.residual and structures.sections:
            raise self.job.residual.error("The residual is given twice: here, and by R lines.")
        if self.job.residual:
            sections = self._functional(self.job.residual)
        elif structures.sections and structures.header:
            sections = [Section(dimensions, dimensions[0].model.line) for dimensions in structures.sections]
            self._divide(sections, structures.section_factor, structures.header)
        else:
            sections = self._default(structures)
        rows = [self.rows_of(section) for section in sections]
        counts = np.bincount(np.concatenate(rows), minlength=len(self.observed))
        if len(wrong := np.flatnonzero((counts != 1) & self.observed)):
            place = self.records.table.where(wrong[0])
            raise sections[0].line.error(
                f"{place} is in {counts[wrong[0]]} sections of the residual, not in one."
            )
        return [section for section, own in zip(sections, rows, strict=True) if self.observed[own].any()]

    def rows_of(self, section: Section) -> Ints:
        if not section.factor:
            return self.rows
        return self.rows[self.records.has(section.factor, section.code)[self.rows]]

    def _option(self, name: str) -> Variable | None:
        qualifier = self.job.options.get(name)
        return self.records.find(qualifier.word(), qualifier.line) if qualifier else None

    def _named_factor(self, in_header: Part | None) -> Variable | None:
        return self._option("SECTION") or (in_header.factor if in_header else None)

    def _default(self, structures: Structures) -> list[Section]:
        line, options = self.job.model, self.job.options
        if "ASMV" in options:
            raise options["ASMV"].refusal("give the residual's structure over the traits, as R lines.")
        row, column = self._option("ROWFACTOR"), self._option("COLUMNFACTOR")
        if not (row and column):
            for name in sorted(options.keys() & {"SECTION", "ROWFACTOR", "COLUMNFACTOR"}):
                options[name].line.note(
                    f"!{name} is passed over: the residual has sections or a grid only from R lines, or "
                    "from !ROWFACTOR and !COLUMNFACTOR together."
                )
            is_matrix = self.traits > 1 and "ASUV" not in options
            over_traits = [Dimension(self.traits, Model(line, "us"), name="Trait")] if is_matrix else []
            return [Section([Dimension(0, Model(line)), *over_traits], line)]
        factor = self._named_factor(structures.section_factor)
        codes = np.unique(self.records.codes(factor)[self.rows]).astype(int).tolist() if factor else [0]
        sections = [Section([], line, factor, code) for code in codes]
        limit = options["IDLIMIT"].whole() if "IDLIMIT" in options else 5
        for section in sections:
            for variable in (column, row):
                size = np.nanmax(self.records.numbers(variable)[self.rows_of(section)], initial=0)
                section.dimensions.append(
                    Dimension(0, Model(line, "ar1" if size > limit else "id"), variable.name)
                )
        return sections

    def _functional(self, line: Line) -> list[Section]:
        sections = []
        for word in expanded(line.text[len("residual") :], line):
            if is_setting(word):
                raise line.error(f"Put '{word}' inside a function, as in idv(units !INIT 2 !GF).")
            texts = parts_of(word, line)
            name, arguments = call_of(texts[0], line)
            if name not in ("sat", "at"):
                sections.append(Section(self._dimensions(texts, line), line, written=word))
                continue
            part = self.designer.part(arguments[0], line)
            codes = self.designer.levels(part, arguments[1:] or [f"1:{part.size}"], line)
            if not part.factor or len(codes) > 5000:
                raise line.error("sat() takes a field that divides the records into sections.")
            sections += [
                Section(self._dimensions(texts[1:], line), line, part.factor, code) for code in codes
            ]
        if not sections:
            raise line.error("The `residual` line names no structure.")
        if not all(section.factor for section in sections):
            self._divide(sections, None, line)
        return sections

    def _dimensions(self, texts: list[str], line: Line) -> list[Dimension]:
        dimensions = []
        for part in (structured_part(self.designer, text, line) for text in texts or ["units"]):
            model, reads = part.model or Model(line), part.reads
            is_axis = reads or part.key in ("units", "Trait") or part.key.isdecimal()
            if not is_axis or part.condition is not None or (part.matrix and part.matrix.base == "grm"):
                raise line.error(f"'{part.key}' cannot be part of the residual.")
            if len(reads) > 1 and model.base not in IN_A_PLANE:
                dimensions += [Dimension(0, Model(line), own.name) for own in reads[1:]]
                if model.base not in KNOWN:
                    raise line.error(f"Give each factor of '{part.key}' its own structure.")
            key = ",".join(own.name for own in (reads if model.base in IN_A_PLANE else reads[:1]))
            dimensions.append(
                Dimension(0 if reads or part.key == "units" else part.size, model, key, part.key)
            )
        return dimensions

    def _divide(self, sections: list[Section], named: Part | None, line: Line) -> None:
        """Sections follow one another in the file, each as long as the product of its orders."""
        if len(sections) == 1:
            return
        sizes = [prod(own.size for own in section.dimensions) // self.traits for section in sections]
        factor = self._named_factor(named)
        if sum(sizes) == len(self.rows) and all(sizes):
            codes = np.repeat(np.arange(1, len(sizes) + 1), sizes)
            factor = self.factor_for(codes, self.rows, "section", in_any_order=True)
        elif not (factor and all(own.key for section in sections for own in section.dimensions)):
            raise line.error(
                f"The sections add up to {sum(sizes):,} records, and the data have {len(self.rows):,}. "
                "Check the orders, and whether the model needs `mv`."
            )
        order = list(dict.fromkeys(self.records.codes(factor)[self.rows].astype(int).tolist()))
        if len(order) != len(sections):
            raise line.error(
                f"There are {len(sections)} sections, and {factor.name} has {len(order)} levels."
            )
        for section, code in zip(sections, order, strict=True):
            section.factor, section.code = factor, code

    def factor_for(self, codes: Ints, rows: Ints, name: str, in_any_order: bool) -> Variable:
        """A factor that already has these codes, or at least these classes; failing that, a new column."""
        for variable in self.records.fields.variables:
            has_values = variable.slot in self.records.values and variable.slot not in self.records.faults
            if not (variable.is_factor and has_values):
                continue
            own = self.records.numbers(variable)[rows]
            is_alike = len(set(zip(own, codes, strict=True))) == len(set(own)) == len(set(codes))
            is_coded = (own > 0).all() and not (own % 1).any()
            if np.array_equal(own, codes) or (in_any_order and is_alike and is_coded):
                return variable
        values = np.full(len(self.records), np.nan)
        values[rows] = codes
        return self.records.create(name, self.records.stored(name, values), self.job.model, "*")
