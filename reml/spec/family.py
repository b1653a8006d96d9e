"""The `family` key: the distribution of a response that is not normal."""

from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from reml.errors import ConfigError, nearest
from reml.spec.base import Nested, ShortForm
from reml.spec.sources import Label
from reml.spec.validation import validate

# The first link of each is its default.
LINKS = {
    "normal": ("identity", "log", "inverse"),
    "binomial": ("logit", "probit", "cloglog", "identity"),
    "poisson": ("log", "identity", "sqrt"),
    "negative_binomial": ("log", "identity", "inverse"),
    "gamma": ("inverse", "log", "identity"),
    "ordinal": ("logit", "probit", "cloglog"),
}
_SPELLINGS = {
    "gaussian": "normal",
    "negbin": "negative_binomial",
    "binary": "binomial",
    "complementary_log_log": "cloglog",
    "comploglog": "cloglog",
    "logarithm": "log",
}


def _standard(name: str) -> str:
    name = name.strip().lower().replace(" ", "_").replace("-", "_")
    return _SPELLINGS.get(name, name)


def _dispersion(value: Any) -> float | str | None:
    if value is None or str(value).lower() in ("estimate", "estimated", "free", "true"):
        return None if value is None else "estimate"
    try:
        if 0 < float(value) < float("inf"):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError("expected a positive number, or 'estimate'")


class FamilySpec(ShortForm):
    """A distribution and its link."""

    name: Label = Field(description=f"One of {', '.join(LINKS)}.")
    link: Label | None = Field(None, description="The link function. Default: the family's usual one.")
    total: Label | None = Field(
        None, description="The column of binomial totals, or of gamma degrees of freedom."
    )
    offset: Label | None = Field(None, description="A column or expression added to the linear predictor.")
    dispersion: Annotated[
        float | str | None, PlainValidator(_dispersion, json_schema_input_type=float | str | None)
    ] = Field(None, description="A number, or 'estimate'. Default: 1, but estimated for normal and gamma.")
    shape: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="Of the negative binomial or gamma."
    )

    @field_validator("name")
    @classmethod
    def _known_family(cls, name: str) -> str:
        if _standard(name) not in LINKS:
            raise ValueError(f"There is no family '{name}'. {nearest(name, LINKS)}")
        return _standard(name)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.link_name not in LINKS[self.name]:
            raise ValueError(
                f"The {self.name} family has no link '{self.link}'. Use {', '.join(LINKS[self.name])}"
            )
        if self.total is not None and self.name not in ("binomial", "gamma", "ordinal"):
            raise ValueError(
                f"The {self.name} family takes no `total`. For exposure, use `offset: log(column)`"
            )
        if self.shape is not None and self.name not in ("negative_binomial", "gamma"):
            raise ValueError(f"The {self.name} family has no `shape`")
        return self

    @property
    def link_name(self) -> str:
        return LINKS[self.name][0] if self.link is None else _standard(self.link)

    @property
    def is_plain(self) -> bool:
        return (self.name, self.link_name, self.offset, self.dispersion) == ("normal", "identity", None, None)

    @property
    def fixed_dispersion(self) -> float | None:
        if self.dispersion is None:
            return None if self.name in ("normal", "gamma") and self.shape is None else 1.0
        return self.dispersion if isinstance(self.dispersion, float) else None


def _is_by_trait(value: dict[Any, Any]) -> bool:
    """A trait may be called `total` or `shape`: then its value is a family."""
    return "name" not in value and any(
        key not in FamilySpec.model_fields or isinstance(own, dict) or _standard(str(own)) in LINKS
        for key, own in value.items()
    )


def _families(value: Any) -> FamilySpec | dict[str, FamilySpec] | None:
    if isinstance(value, dict) and _is_by_trait(value):
        return {str(trait): validate(FamilySpec, own, key=("family", trait)) for trait, own in value.items()}
    return None if value is None else validate(FamilySpec, value, key=("family",))


_Given = Nested[FamilySpec] | dict[str, Nested[FamilySpec]] | None
Families = Annotated[_Given, PlainValidator(_families, json_schema_input_type=_Given)]


def generalised_trait(families: Families, responses: tuple[str, ...]) -> tuple[int, FamilySpec] | None:
    """The one response that is not plainly normal. The columns of an ordinal response count as one."""
    if isinstance(families, dict):
        for trait in families:
            if trait not in responses:
                raise ConfigError(
                    f"'{trait}' is not a response. {nearest(trait, responses)}", ("family", trait)
                )
        found = [(responses.index(trait), own) for trait, own in families.items() if not own.is_plain]
        if len(responses) > 1 and any(own.name == "ordinal" for _, own in found):
            raise ConfigError("An ordinal trait cannot be fitted jointly with others.", ("family",))
    elif families is None or families.is_plain:
        found = []
    else:
        found = [(trait, families) for trait in range(1 if families.name == "ordinal" else len(responses))]
    if len(found) > 1:
        raise ConfigError(
            f"Only one trait may be non-normal. Name it, "
            f"as in `family: {{{responses[0]}: {found[0][1].name}}}`.",
            ("family",),
        )
    return found[0] if found else None
