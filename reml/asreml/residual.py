"""The residual, from R lines or from a `residual` line."""

from math import prod

import numpy as np

from reml._core.arrays import Bools, Ints
from reml.asreml.component import Component
from reml.asreml.designer import Designer
from reml.asreml.fields import Variable
from reml.asreml.parts import Part
from reml.asreml.sections import Section, Sections
from reml.asreml.structural import Dimension, Structures
from reml.asreml.terms import labels_of
from reml.asreml.variance import ALONG_A_LINE, IN_A_PLANE, KNOWN, OVER_LEVELS, Model, Parameter
from reml.asreml.words import Line, plain


class Residual:
    def __init__(self, designer: Designer, has_mv: bool) -> None:
        self.designer, self.records, self.job = designer, designer.records, designer.records.job
        self.traits = len(designer.response.traits)
        self.sections = Sections(designer, has_mv)

    def build(self, structures: Structures) -> list[Component]:
        sections = self.sections.read(structures)
        components = [self._section(section, self.sections.rows_of(section)) for section in sections]
        for section, component in zip(sections, components, strict=True):
            if section.factor and len(sections) > 1:
                component.level = section.factor.label(section.code)
                component.factor = self.designer.of(section.factor).text
        return components

    def _section(self, section: Section, rows: Ints) -> Component:
        component = Component(section.line, section.written, name="residual")
        dimensions = list(section.dimensions)
        over_traits = self._trait_dimension(dimensions, section.line)
        texts = self._layout(dimensions, rows, component)
        if over_traits and over_traits.model.base not in KNOWN:
            texts.append(
                self._axis(self.designer.part("Trait", section.line), over_traits.model, rows, component)
            )
        elif over_traits:
            component.add(over_traits.model, over_traits.model.parameters([], []))
            if texts != ["units"]:
                texts.append("id(trait)")
        component.text = ":".join(texts)
        self._scale(component, [dimension.model for dimension in section.dimensions])
        return component

    def _trait_dimension(self, dimensions: list[Dimension], line: Line) -> Dimension | None:
        """ASReml has the traits within each record."""
        last = dimensions[-1]
        if self.traits > 1 and (
            last.name == "Trait" or (last.size == self.traits and last.key in ("", "Trait"))
        ):
            return dimensions.pop()
        if self.traits > 1 and any(own.model.base not in KNOWN for own in dimensions):
            raise line.error(
                f"With {self.traits} traits, the last matrix of the residual must be over Trait."
            )
        return None

    def _layout(self, dimensions: list[Dimension], rows: Ints, component: Component) -> list[str]:
        for model in (own.model for own in dimensions if own.model.base in KNOWN):
            if model.base in ("nrm", "grm"):
                raise model.line.error(
                    "A relationship matrix cannot be part of the residual. Make it a random term."
                )
            component.add(model, model.parameters([], []))
        if all(own.model.base in KNOWN for own in dimensions):
            return ["units"]
        texts, places = [], self._places(dimensions, rows)
        for dimension, place in zip(dimensions, places, strict=True):
            if name := dimension.model.options.get("SUBSECTION"):
                line = dimension.model.line
                texts.append(f"id({self._as_factor(self.records.find(name, line), rows, 0, line).text})")
            texts.append(self._matrix(dimension, place, rows, component))
        return texts

    def _matrix(self, dimension: Dimension, place: Ints | None, rows: Ints, component: Component) -> str:
        model, line = dimension.model, dimension.model.line
        has_field = model.base in ALONG_A_LINE and dimension.key and not model.coordinates
        if has_field or model.base in IN_A_PLANE:
            return self._by_distance(dimension, rows, component)
        if place is None:
            part = self._as_factor(self.records.find(dimension.key, line), rows, dimension.size, line)
        else:
            position = self.sections.factor_for(place + 1, rows, "position", in_any_order=model.base in KNOWN)
            part = self.designer.of(position)
        return f"id({part.text})" if model.base in KNOWN else self._axis(part, model, rows, component)

    def _places(self, dimensions: list[Dimension], rows: Ints) -> list[Ints | None]:
        """For matrices that name no field, each record's level by the order of the file."""
        first = dimensions[0]
        if all(own.key for own in dimensions):
            return [None] * len(dimensions)
        if (block := first.model.options.get("SUBSECTION")) and len(dimensions) == 1:
            blocks = self.records.numbers(self.records.find(block, first.model.line))[rows]
            steps = np.arange(len(rows))
            return [steps - np.maximum.accumulate(steps * (np.diff(blocks, prepend=np.nan) != 0))]
        sizes = [own.size or (self._distinct(own, rows) if own.key else 0) for own in dimensions]
        sizes = [size or len(rows) // prod(filter(None, sizes)) for size in sizes]
        if prod(sizes) != len(rows):
            raise first.model.line.error(
                f"This section is {' x '.join(map(str, sizes))} by the order of the file, which has "
                f"{len(rows):,} records for it. Name the field of each matrix, or complete the grid and "
                "fit `mv`."
            )
        places = np.unravel_index(np.arange(len(rows)), sizes)
        return [None if own.key else place for own, place in zip(dimensions, places, strict=True)]

    def _distinct(self, dimension: Dimension, rows: Ints) -> int:
        return len(
            np.unique(self.records.numbers(self.records.find(dimension.key, dimension.model.line))[rows])
        )

    def _as_factor(self, variable: Variable, rows: Ints, size: int, line: Line) -> Part:
        """ASReml only sorts by the field, so its values count by their rank."""
        values = self.records.numbers(variable)[rows]
        distinct, ranks = np.unique(values, return_inverse=True)
        if np.isnan(values).any():
            raise line.error(
                f"{variable.name} is missing in {self.records.table.where(rows[np.isnan(values)][0])}."
            )
        is_coded = variable.is_factor and distinct[0] > 0 and not (distinct % 1).any()
        if is_coded and (len(distinct) != size or distinct[-1] - distinct[0] < size):
            return self.designer.of(variable)
        if size not in (0, len(distinct)):
            raise line.error(f"The order is {size}, and {variable.name} has {len(distinct)} values.")
        if not size and not (distinct % 1).any():
            shifted = f"({self.records.value(variable.slot, line)}) + {plain(1 - distinct[0])}"
            return self.designer.of(self.records.create(f"{variable.name}_position", shifted, line, "*"))
        return self.designer.of(
            self.sections.factor_for(ranks + 1, rows, f"{variable.name}_rank", in_any_order=False)
        )

    def _mask(self, rows: Ints) -> Bools:
        return np.isin(np.arange(len(self.records)), rows) & self.sections.observed

    def _axis(self, part: Part, model: Model, rows: Ints, component: Component) -> str:
        if model.base in IN_A_PLANE or (model.base in ALONG_A_LINE and not model.coordinates):
            raise model.line.error(f"{model.base.upper()} needs the coordinates of {part.key}: give !COORD.")
        if model.base not in OVER_LEVELS:
            self.records.in_order |= {own for own in part.reads if own.labels or model.coordinates}
        labels = labels_of(part, self.designer, self._mask(rows), model.line) if model.depends_on_size else []
        if model.values and len(model.values) < model.count(len(labels)):
            labels = [label for label in labels if label]  # a section has only its own levels
        component.add(
            model, model.parameters(labels, [own.name for own in part.reads] or [part.text]), labels
        )
        return model.call(part.text)

    def _by_distance(self, dimension: Dimension, rows: Ints, component: Component) -> str:
        """In a plane the key 304 means the fields 3 and 4."""
        model, keys = dimension.model, dimension.key.split(",")
        if model.base in IN_A_PLANE and dimension.key.isdecimal():
            keys = [str(number) for number in divmod(model.line.whole(dimension.key), 100)]
        if (
            len(keys) != 1 + (model.base in IN_A_PLANE)
            or not all(keys)
            or (len(keys) > 1 and model.suffix == "h")
        ):
            raise model.line.error(f"{model.base.upper()} needs two fields, as in 304, and one variance.")
        variables = [self.records.numeric(self.records.find(key, model.line)) for key in keys]
        values = self.records.numbers(variables[0])[self._mask(rows)]
        labels = (
            [plain(value) for value in np.unique(values[~np.isnan(values)])] if model.suffix == "h" else []
        )
        component.add(model, model.parameters(labels, [own.name for own in variables]), labels)
        return model.call(", ".join(map(self.records.use, variables)))

    def _scale(self, component: Component, models: list[Model]) -> None:
        """An R structure has a variance without asking: !S2=r starts it, and !S2==r holds it."""
        line, options = component.line, {key: text for model in models for key, text in model.options.items()}
        given = options.get("S2==") or options.get("S2=")
        scale = Parameter(
            "variance", "variance", line.real(given) if given else None, "F" if "S2==" in options else ""
        )
        if not component.has_variance:
            component.parameters.insert(0, scale)
            if self.traits > 1 and "ASUV" not in self.job.options and not scale.code:
                line.note("The traits' common residual variance is estimated, as it is with !ASUV.")
            return
        is_implicit = self.traits == 1 or "ASUV" in self.job.options
        is_free = is_implicit and not (scale.code or self.job.residual or "ASMV" in self.job.options)
        is_free &= not self.designer.response.has_fixed_scale
        if (scale.code and scale.start != 1) or (
            is_free and any(own.code == "F" for own in component.parameters)
        ):
            raise line.error("The residual's own scale would multiply this variance model. Give it !S2==1.")
