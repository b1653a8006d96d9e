"""A part of a model term: a field, or a design function of one."""

from dataclasses import dataclass, field

from reml._core.arrays import Bools
from reml.asreml.fields import Variable
from reml.asreml.variance import Labels, Model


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

    @property
    def random_text(self) -> str:
        """A random term would take a bare covariate for a factor."""
        return f"lin({self.text})" if self.is_covariate else self.text
