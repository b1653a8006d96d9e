"""A random term or a section of the residual, as it will stand in the config."""

import re
from dataclasses import dataclass, field

from reml.asreml.terms import Term
from reml.asreml.variance import Labels, Model, Parameter
from reml.asreml.words import Line, plain


@dataclass(eq=False)
class Component:
    """Its parameters are in ASReml's order."""

    line: Line
    written: str
    text: str = ""
    name: str = ""
    parameters: list[Parameter] = field(default_factory=list)
    labels: Labels = ()  # of the matrix that its name stands for
    terms: list[Term] = field(default_factory=list)
    g_line: int = 0  # the number of its G header line, if it has one
    level: str = ""  # of a section
    factor: str = ""  # whose level that is
    has_variance: bool = False

    def add(self, model: Model, parameters: list[Parameter], labels: Labels = ()) -> None:
        if model.has_variance and self.has_variance:
            scales = [own for own in (*parameters, *self.parameters) if own.name == "variance"]
            if not (one := next((own for own in scales if (own.code, own.start) == ("F", 1)), None)):
                raise model.line.error("Two matrices of this product have variances. Make one a correlation.")
            one.name = None
        self.parameters += parameters
        self.labels = labels if model.has_variance and labels else self.labels
        self.has_variance |= model.has_variance

    @property
    def is_simple(self) -> bool:
        return [own.name for own in self.parameters if own.name or own.fault] == ["variance"]

    def reference(self, parameter: Parameter, line: Line) -> str:
        """The parameter in an expression."""
        if parameter.fault:
            raise line.error(f"This refers to a parameter that has no counterpart: {parameter.fault}.")
        if parameter.name is None:
            return plain(parameter.start or 0) if parameter.code == "F" else "0"
        if self.is_simple and not self.level:
            return self.name
        name = f"{parameter.name}[{self.level}]" if self.level else parameter.name
        return f"{self.name}.{name}" if re.fullmatch(r"\w+(\[[\w, ]+\])?", name) else f"{self.name}.`{name}`"
