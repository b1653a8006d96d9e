"""The `pedigree` and `matrices` keys."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from reml.errors import examples
from reml.spec.base import Nested, is_list
from reml.spec.sources import FileOrFrame, Label
from reml.spec.tables import TableSource

MARKER_KEYS = ("coding", "min_call_rate", "min_maf", "scaling", "frequency", "dominance", "effects")


def _ascending(codes: tuple[float, float]) -> tuple[float, float]:
    if not codes[0] < codes[1]:
        raise ValueError("`coding` gives the two homozygotes, the lower code first")
    return codes


Coding = Annotated[tuple[float, float], AfterValidator(_ascending)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class GeneticSource(TableSource):
    def changed_keys(self, keys: Iterable[str]) -> list[str]:
        """Those of `keys` that are not at their default."""
        defaults = {key: field.default for key, field in type(self).model_fields.items() if key in keys}
        return [key for key, default in defaults.items() if not _same(getattr(self, key), default)]


def _same(value: Any, default: Any) -> bool:
    return value is None if default is None else bool(value == default)


class PedigreeSpec(GeneticSource):
    """A pedigree file, and how genes pass through it."""

    columns: tuple[Label, ...] | dict[Literal["id", "sire", "dam"], Label] | None = Field(  # type: ignore[assignment]
        default=None, description="The columns of id, sire and dam, or names for the first columns."
    )
    inbreeding: bool = Field(default=True, description="False builds A-inverse as if nobody were inbred.")
    groups: tuple[Label, ...] | Annotated[int, Field(ge=1)] = Field(
        default=(), description="The labels that are genetic groups, or how many the file starts with."
    )
    group_offset: float = Field(
        default=0.0, ge=0, allow_inf_nan=False, description="Shrinks the groups: added to their diagonal."
    )
    sum_to_zero: tuple[tuple[Label, ...], ...] | bool = Field(
        default=False, description="True for all groups together, or lists of groups that each sum to zero."
    )
    third: Literal["dam", "mgs"] = Field(default="dam", description="The dam, or the maternal grandsire.")
    selfing: float | Label | None = Field(
        default=None,
        union_mode="left_to_right",
        description="The probability that a lone known parent selfed, or a column of generations of selfing.",
    )
    inbred: bool = Field(default=False, description="Every line is fully inbred.")
    founder_inbreeding: Fraction = Field(default=0.0, description="The inbreeding of the founders.")
    x_linked: Label | None = Field(default=None, description="The column of sexes, for the X chromosome.")

    @field_validator("third", mode="before")
    @classmethod
    def _shorten(cls, value: Any) -> Any:
        return "mgs" if value == "maternal_grandsire" else value

    @field_validator("groups", mode="before")
    @classmethod
    def _one_group(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) and not value.isdecimal() else value

    @field_validator("sum_to_zero", mode="before")
    @classmethod
    def _sets_of_groups(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and value and not any(map(is_list, value)):
            raise ValueError(f"This lists sets of groups. For one set, write [[{examples(value)}]]")
        return value

    @field_validator("selfing", "x_linked", "groups", mode="before")
    @classmethod
    def _not_a_switch(cls, value: Any) -> Any:
        if isinstance(value, bool) or (isinstance(value, str) and value.lower() in ("true", "false")):
            raise ValueError("This is not a switch: `groups` are labels, and the others name a column")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.selfing, float) and not 0 <= self.selfing <= 1:
            raise ValueError(f"`selfing` is a probability or the name of a column, not {self.selfing:g}")
        if len(rules := self.changed_keys(("third", "selfing", "inbred", "x_linked"))) > 1:
            raise ValueError(f"`{rules[0]}` and `{rules[1]}` cannot be combined")
        if self.inbred and self.founder_inbreeding:
            raise ValueError("With `inbred` the founders are fully inbred; leave out `founder_inbreeding`")
        if not self.inbreeding and (keys := self.changed_keys(("selfing", "inbred", "founder_inbreeding"))):
            raise ValueError(f"`inbreeding: false` contradicts `{keys[0]}`")
        if not self.groups and (keys := self.changed_keys(("group_offset", "sum_to_zero"))):
            raise ValueError(f"`{keys[0]}` needs `groups`")
        return self


class MatrixSpec(GeneticSource):
    """A relationship matrix: given, given by its inverse, or built from markers or a pedigree."""

    file: FileOrFrame | None = Field(default=None, description="The matrix itself.")
    inverse: FileOrFrame | None = Field(default=None, description="The inverse of the matrix.")
    markers: FileOrFrame | None = Field(default=None, description="Genotypes: a table, or a PLINK .bed.")
    pedigree: Nested[PedigreeSpec] | Literal[True] | None = Field(
        default=None, description="A pedigree, or true for the model's. Beside a matrix it makes single-step."
    )
    labels: FileOrFrame | None = Field(
        default=None, description="The labels of the rows, as a list or a file, for a matrix that has none."
    )
    layout: Literal["square", "lower", "triplets"] | None = Field(
        default=None, description="How a text file is laid out, if that cannot be seen."
    )

    coding: Coding | None = Field(default=None, description="The codes of the two homozygotes.")
    min_call_rate: Fraction = Field(default=0.0, description="Drop markers known in a smaller share.")
    min_maf: float = Field(default=0.0, ge=0, le=0.5, description="Drop markers with a rarer minor allele.")
    scaling: Literal["vanraden", "standardized", "markers", "trace", "none"] = Field(
        default="vanraden", description="How the cross-product of the centred markers is scaled."
    )
    frequency: Fraction | None = Field(default=None, description="One allele frequency for every marker.")
    dominance: bool | Literal["genotypic"] = Field(default=False, description="Build a dominance matrix.")
    effects: bool = Field(default=False, description="Report each marker's effect.")

    blend: Fraction = Field(default=0.0, description="Single-step: the share of A22 in the blended matrix.")
    tune: bool = Field(default=False, description="Single-step: match the means of the matrix to A22.")

    @property
    def sources(self) -> list[str]:
        """Which of `file`, `inverse` and `markers` are given."""
        return self.changed_keys(("file", "inverse", "markers"))

    @model_validator(mode="before")
    @classmethod
    def _flatten(cls, value: Any) -> Any:
        """`markers: {file: f, missing: 9}` is `markers: f` with `missing: 9` beside it."""
        for key in ("file", "inverse", "markers") if isinstance(value, dict) else ():
            inner = value.get(key)
            if isinstance(inner, dict) and "file" in inner and not isinstance(inner["file"], list):
                options = {name: item for name, item in inner.items() if name != "file"}
                if twice := options.keys() & value.keys():
                    raise ValueError(f"`{min(twice)}` is given both in `{key}` and beside it. Keep one")
                return value | options | {key: inner["file"]}
        return value

    @field_validator("pedigree", mode="before")
    @classmethod
    def _switch(cls, value: Any) -> Any:
        if isinstance(value, bool | str) and (word := str(value).lower()) in ("true", "false"):
            return word == "true" or None
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.sources) > 1 or not (self.sources or self.pedigree):
            raise ValueError("Give one of `file`, `inverse`, `markers` and `pedigree`")
        if self.markers is None:
            self._refuse(MARKER_KEYS, "goes only with `markers`")
        else:
            self._refuse(("layout",), "goes only with `file` or `inverse`")
        if not (self.sources and self.pedigree):
            self._refuse(("blend", "tune"), "is for single-step, which needs a `pedigree` beside the matrix")
        if not self.sources:
            self._refuse(("labels", "layout", *TableSource.model_fields), "has no matrix file to apply to")
        if self.pedigree:
            self._refuse(("dominance",), "cannot be combined with a `pedigree`, which is additive")
        if self.frequency in (0, 1) and (self.scaling in ("vanraden", "standardized") or self.dominance):
            raise ValueError("With this `frequency` 2pq is zero; use `scaling: markers`, `trace` or `none`")
        return self

    def _refuse(self, keys: Iterable[str], reason: str) -> None:
        if changed := self.changed_keys(keys):
            raise ValueError(f"`{changed[0]}` {reason}")
