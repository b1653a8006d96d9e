"""Random terms with their structures, from G lines or from variance functions."""

from dataclasses import dataclass, field, replace

from reml._core.arrays import Bools
from reml.asreml.component import Component
from reml.asreml.designer import Designer
from reml.asreml.parts import Part
from reml.asreml.placement import Placement, covered, subject_of
from reml.asreml.quoting import quoted
from reml.asreml.relationships import Relationships
from reml.asreml.structural import Dimension, Structures
from reml.asreml.terms import Term, check_same_coding, crossed, labels_of, parts_named
from reml.asreml.variance import ALONG_A_LINE, BY_DISTANCE, IN_A_PLANE, KNOWN, OVER_LEVELS, Model, Parameter
from reml.asreml.words import Line, identifier, unique


@dataclass
class RandomTerms:
    designer: Designer
    relationships: Relationships
    components: list[Component] = field(default_factory=list)

    def build(self, terms: list[Term], structures: Structures, left_out: set[str]) -> list[Component]:
        """`terms` are in the order of the model line."""
        given = {key: lines for key, lines in structures.random.items() if key not in left_out}
        pending, placement = list(terms), Placement(self.designer, self.relationships)
        while pending:
            term = pending.pop(0)
            line, dimensions = given.pop(term.key, (term.settings.line, []))
            is_structural = bool(dimensions)
            dimensions = dimensions or self._functions(term.linking, line)
            members = covered(term, dimensions, pending, line)
            if len(members) > 1:
                component = self._linked(members, dimensions, line)
            elif dimensions:
                component = self._single(term, placement.placed(term, dimensions, line))
            else:
                component = self._single(term, term.parts)
            _give_scale(component, term.settings, is_structural)
            component.name = unique(
                identifier(term.key), [own.name for own in self.components] + ["residual"]
            )
            component.terms, component.g_line = members, line.number if is_structural else 0
            self.components.append(component)
        for key, (line, _) in given.items():
            raise line.error(f"'{key}' is not a random term of the model, or is part of another's structure.")
        return self.components

    def _functions(self, text: str, line: Line) -> list[Dimension]:
        parts = parts_named(self.designer, text, line) if text else []
        return [Dimension(part.size, _stated_model(part, line)) for part in parts]

    def _single(self, term: Term, parts: list[Part]) -> Component:
        rows, line = term.rows(self.designer), term.settings.line
        if not parts:
            parts = [self.designer.of(self.designer.records.create("mu", "1", line))]
        component = Component(line, term.written)
        texts = [part.text for part in term.gates]
        for part in parts:
            if not part.text:
                raise line.error(f"'{term.written}' has a number where a factor is needed.")
            model = part.model or Model(line)
            if model.base in KNOWN:
                texts.append(self._known(part, model, parts))
                component.add(model, model.parameters([], []))
            else:
                texts.append(self._structured(part, model, rows, component))
        component.text = ":".join(texts)
        return component

    def _known(self, part: Part, model: Model, parts: list[Part]) -> str:
        """Independent levels, or those of a pedigree or matrix."""
        matrix, line = model if model.base else part.matrix, model.line
        if model.base == "id" and part.matrix:
            matrix = part.matrix if part.matrix.base == "grm" else model
            if matrix is model:
                line.note(
                    f"{part.key} has an identity structure here, so its pedigree is not used for this term."
                )
        if matrix is None or matrix.base == "id":
            is_pedigree = part.factor is not None and part.factor.coding == "P"
            return f"ide({part.text})" if is_pedigree else part.random_text
        if not part.factor or (matrix.base == "nrm" and part.factor.coding != "P"):
            kind = "a factor with !P" if matrix.base == "nrm" else "a factor"
            raise line.error(f"{part.key} must be {kind} to have this matrix.")
        if matrix.base == "nrm":
            self.relationships.uses_pedigree = True
            return f"nrm({part.text})"
        given, records = self.relationships.matrix(matrix.order or 1, line), self.designer.records
        if given.is_uncentred:
            if any(own is not part and own.key != "Trait" for own in parts):
                raise given.line.error(
                    "Markers are always centred here, which would change this model. Add !CENTRE."
                )
            given.line.note(
                "The markers are centred. With an intercept, that only shifts the genomic values."
            )
        codes = records.listed(max(part.reads, key=records.count)) if given.size else []
        return f"grm({part.text}, {self.relationships.name(matrix.order or 1, part.factor, codes, line)})"

    def _structured(self, part: Part, model: Model, rows: Bools, component: Component) -> str:
        line, records = model.line, self.designer.records
        if "SUBSECTION" in model.options:
            raise line.error("!SUBSECTION is for the residual. Put its factor in the random term instead.")
        columns = [variable.name for variable in part.reads] or [part.text]
        is_points = part.key.startswith("fac(") or (part.is_covariate and model.base in ALONG_A_LINE)
        if model.base in OVER_LEVELS:
            inside = part.random_text
        elif model.base in BY_DISTANCE and not model.coordinates:
            if not (is_points or part.factor) or len(part.reads) != 1 + (model.base in IN_A_PLANE):
                raise line.error(f"{model.base.upper()} needs coordinates, as in fac(x) or fac(x,y).")
            inside = ", ".join(
                self.designer.numeric(self.designer.of(own), line)[0].text for own in part.reads
            )
        elif (part.factor and not part.overlaid) or part.key == "Trait":
            inside = part.text
            records.in_order |= {own for own in part.reads if own.labels or model.coordinates}
        else:
            raise line.error(
                f"{model.base.upper()} needs a factor whose levels are in order, not {part.key}."
            )
        labels = labels_of(part, self.designer, rows, line) if model.depends_on_size else []
        component.add(model, model.parameters(labels, columns), labels)
        return model.call(inside)

    def _linked(self, members: list[Term], dimensions: list[Dimension], line: Line) -> Component:
        """Terms that covary: each is some coefficients times the levels that all share."""
        if (
            len(dimensions) != 2
            or dimensions[0].model.base not in OVER_LEVELS
            or dimensions[1].model.base not in KNOWN
        ):
            raise line.error(
                "A structure over several terms must be a covariance matrix, then their shared factor."
            )
        first, second = (dimension.model for dimension in dimensions)
        texts, labels, subjects = [], [], [subject_of(term, line) for term in members]
        for term, subject in zip(members, subjects, strict=True):
            assert subject.factor and subjects[0].factor
            check_same_coding(subjects[0].factor, subject.factor, line)
            others = term.gates + [part for part in term.parts if part is not subject]
            shared = self._known(
                subject, second if second.base else subjects[0].matrix or Model(line, "id"), []
            )
            shared = f"ide({shared})" if shared == quoted(subject.factor.name) else shared
            texts.append(":".join([*(part.text for part in others), shared]))
            lists = [labels_of(part, self.designer, term.rows(self.designer), line) for part in others]
            labels += crossed([*lists, [subject.text if subject.overlaid else subject.factor.name]], line)
        if len(labels) != dimensions[0].levels:
            raise first.line.error(
                f"The order is {dimensions[0].levels}, but the terms have {len(labels)} effects each."
            )
        component = Component(line, members[0].written, first.call(" + ".join(texts)))
        component.add(first, first.parameters(labels, ["correlation"]), labels)
        component.add(second, second.parameters([], []))
        return component


def _stated_model(part: Part, line: Line) -> Model:
    """In the structure of str(), giv(f, n) and ide(f) name a matrix, as grm1(f) and id(f) do."""
    model = part.model or Model(line)
    if model.base in ("", "id") and part.matrix and part.matrix.base == "grm":
        return replace(model, base="grm", order=part.matrix.order)
    return replace(model, base="id") if not model.base and part.key.startswith("ide(") else model


def _give_scale(component: Component, settings: Model, is_structural: bool) -> None:
    """What follows a term on the model line belongs to its variance. G lines replace it."""
    line = component.line
    own = [parameter for parameter in component.parameters if parameter.kind == "variance"]
    if not component.has_variance and is_structural:
        line.note("This structure has no variance parameter, so its variance (or ratio) is held at 1.")
        component.parameters.append(Parameter("variance", "variance", 1.0, "F"))
    elif not component.has_variance:
        component.add(settings, settings.parameters([], []))
    elif not is_structural and (settings.values or settings.codes or settings.ties):
        if len(own) != 1 or own[0].start is not None:
            raise line.error(f"Put the values of {component.written} inside its function, after !INIT.")
        (given,) = settings.parameters([], [])
        own[0].start = given.start
        own[0].code, own[0].tie = given.code or own[0].code, given.tie or own[0].tie
