"""Which terms, and which of their parts, each matrix of a structure belongs to. ASReml goes by the sizes."""

from dataclasses import dataclass, replace

from reml.asreml.designer import Designer
from reml.asreml.parts import Part
from reml.asreml.relationships import Relationships
from reml.asreml.structural import Dimension
from reml.asreml.terms import Term, joined
from reml.asreml.variance import BY_DISTANCE, Model
from reml.asreml.words import Line


@dataclass
class Placement:
    designer: Designer
    relationships: Relationships

    def placed(self, term: Term, dimensions: list[Dimension], line: Line) -> list[Part]:
        """Each matrix takes the next parts of the term that make up its size."""
        rest, placed = list(term.parts), []
        for position, dimension in enumerate(dimensions):
            taken = self._taken(rest, dimension, position == len(dimensions) - 1, line)
            placed += [part for part in taken if part.size == 1 and dimension.size != 1]
            main = [part for part in taken if part.size > 1 or dimension.size == 1]
            self._check_key(dimension, main)
            if dimension.model.base in ("", "id") or len(main) == 1:
                placed.append(replace(main[0], model=dimension.model))
                placed += [replace(part, model=Model(line, dimension.model.base)) for part in main[1:]]
            else:
                placed.append(replace(joined(main, self.designer, line), model=dimension.model))
        if any(part.size > 1 for part in rest):
            raise line.error(f"The structure leaves out {'.'.join(part.key for part in rest)}.")
        return placed + rest

    def _check_key(self, dimension: Dimension, parts: list[Part]) -> None:
        """On a G line the distances come from the term itself, so the key can name nothing else."""
        model, reads = dimension.model, [variable for part in parts for variable in part.reads]
        if not dimension.key or model.base not in BY_DISTANCE or model.coordinates:
            return
        if self.designer.part(dimension.key, model.line).reads != reads:
            raise model.line.error(
                f"A G structure cannot take its coordinates from '{dimension.key}'. Make the term fac(x), "
                "or write 0 here and list the coordinates after the structures."
            )

    def _taken(self, rest: list[Part], dimension: Dimension, is_last: bool, line: Line) -> list[Part]:
        sizes = {1}
        for stop, part in enumerate(rest, 1):
            sizes = {size * own for size in sizes for own in self._sizes(part, dimension.model)}
            is_whole = not dimension.size and (stop == len(rest) if is_last else part.size > 1)
            if dimension.size in sizes or (is_whole and max(sizes) > 1):
                return [rest.pop(0) for _ in range(stop)]
        left = ", ".join(f"{part.key} ({part.size})" for part in rest) or "nothing"
        raise dimension.model.line.error(
            f"The order {dimension.size} does not fit the rest of the term on line {line.number}: {left}. "
            "List the matrices in the order of the term's factors."
        )

    def _sizes(self, part: Part, model: Model) -> set[int]:
        """A factor may be declared with more levels than it has, and a matrix may have more rows."""
        sizes = {part.size}
        if part.factor and not part.model:
            sizes.add(self.designer.records.count(part.factor))
        if model.base == "grm":
            sizes.add(self.relationships.matrix(model.order or 1, model.line).size or part.size)
        return sizes if part.model else {size + model.extra_levels for size in sizes}


def subject_of(term: Term, line: Line) -> Part:
    if not (factors := [part for part in term.parts if part.size > 1]) or not factors[-1].factor:
        raise line.error(f"In {term.key} the factor that the linked terms share must come last.")
    return factors[-1]


def covered(term: Term, dimensions: list[Dimension], pending: list[Term], line: Line) -> list[Term]:
    """A structure that is larger than its term covers those that follow, and they leave `pending`."""
    if term.linked:
        pending[:] = [own for own in pending if own not in term.linked]
        return [term, *term.linked]
    if len(dimensions) != 2 or not (sizes := [part.size for part in term.parts if part.size > 1]):
        return [term]
    members, wanted = [term], dimensions[0].size
    if (
        dimensions[1].size not in (0, sizes[-1])
        or wanted <= term.size // sizes[-1]
        or (len(sizes) > 1 and wanted == sizes[0])
    ):
        return members
    if dimensions[0].model.base == "xfa" and len(sizes) > 1:
        return members
    while sum(own.size // subject_of(own, line).size for own in members) < dimensions[0].levels and pending:
        members.append(pending.pop(0))
    return members
