"""The keys of a config, and the one form that each is brought to."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo, field_validator
from pydantic.json_schema import SkipJsonSchema

from reml.errors import at_key
from reml.spec.base import Nested, OneOrMore, Spec, as_list, distinct
from reml.spec.expressions import parse_equality, parse_expression
from reml.spec.family import Families
from reml.spec.genetics import MatrixSpec, PedigreeSpec
from reml.spec.inference import OutlierOptions, TabulateSpec, WaldOptions
from reml.spec.predict import Predictions
from reml.spec.sources import Label
from reml.spec.tables import DataSource, Merge, TableSource
from reml.spec.terms import Term, TermSpec, read_terms

_MEMORY = re.compile(r"(\d+\.?\d*(?:e[-+]?\d{1,2})?|\.\d+) *(?:([kmgt])(i?)b?|(b))?", re.IGNORECASE)


def _bytes(value: Any) -> int | None:
    if value is None:
        return None
    if match := _MEMORY.fullmatch(str(value).strip()[:50]):
        number, prefix, binary, plain = match.groups()
        power = 0 if plain else 1 + "kmgt".index((prefix or "g").lower())
        if size := round(float(number) * (1024 if binary else 1000) ** power):
            return size
    raise ValueError("expected a size, such as 8GB or 500MB, or a number of GB")


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .+-]{0,99}", name):
        raise ValueError(f"'{name}' becomes part of a file name. Use letters, digits and _")
    return name


def _factors(value: Any) -> Any:
    """A list may mix bare columns with `column: levels`."""
    factors: dict[Any, Any] = {}
    for item in as_list(value):
        if not isinstance(item, dict | str | int):
            raise ValueError("expected a list of columns, or 'column: [levels in order]' entries")
        factors |= item if isinstance(item, dict) else {item: factors.get(item)}
    return factors


def _summed(value: Any) -> Any:
    is_list = isinstance(value, list | tuple) and all(isinstance(term, str | int) for term in value)
    return " + ".join(map(str, value)) or "1" if is_list else value


def _terms(value: Any, info: ValidationInfo) -> tuple[TermSpec, ...]:
    return read_terms(value, (str(info.field_name),))


FileName = Annotated[Label, AfterValidator(_file_name)]
Formula = Annotated[Label, BeforeValidator(_summed, json_schema_input_type=Label | list[Label])]
Levels = dict[Label, tuple[Label, ...] | None]
Merges = Annotated[
    tuple[Nested[Merge], ...],
    BeforeValidator(as_list, json_schema_input_type=Nested[Merge] | list[Nested[Merge]]),
]
Factors = Annotated[
    Levels, BeforeValidator(_factors, json_schema_input_type=Label | Levels | list[Label | Levels])
]
Memory = Annotated[int | None, PlainValidator(_bytes, json_schema_input_type=float | str | None)]
Named = Nested[Term] | dict[str, Nested[Term]]
RandomTerms = Annotated[
    tuple[Nested[TermSpec], ...], PlainValidator(_terms, json_schema_input_type=Named | list[Named])
]
Sections = Annotated[
    tuple[Nested[TermSpec], ...],
    PlainValidator(_terms, json_schema_input_type=Nested[Term] | list[Nested[Term]]),
]


class Options(Spec):
    """Limits on the run."""

    max_iterations: int | None = Field(
        default=None, ge=1, description="Stop, not converged, after this many iterations."
    )
    solver: Literal["direct", "pcg"] = Field(
        default="direct", description="pcg gives BLUP at known variances without factorising."
    )
    wald: Nested[WaldOptions] = Field(default_factory=WaldOptions, description="Tests of the fixed terms.")
    outliers: Nested[OutlierOptions] = Field(
        default_factory=lambda: OutlierOptions(enabled=False),
        description="Standardised residuals and effects.",
    )
    heritability: OneOrMore = Field(default=(), description="Random terms to give Cullis's heritability for.")
    analysis_of_deviance: bool | None = Field(
        default=None, description="For a non-normal trait. Default: when the model is small."
    )
    tolerance: float | None = Field(
        default=None, gt=0, allow_inf_nan=False, description="Convergence criterion."
    )
    threads: int | None = Field(
        default=None, ge=1, le=1024, description="Threads to use. Default: every core."
    )
    memory_limit: Memory = Field(
        default=None, description="Refuse a model that needs more: 8GB, 500MB, or a number of GB."
    )


class Config(Spec):
    """A mixed model and its data."""

    title: Label = Field(default="", description="Heads the summary and the report.")
    data: Nested[DataSource] = Field(description="The records.")
    merge: Merges = Field(default=(), description="Tables joined to the data.")
    derive: dict[Label, Label] = Field(
        default={}, description="New columns, as name: expression over columns."
    )
    filter: Label | None = Field(
        default=None, description="Keep the records for which this expression is true."
    )
    factors: Factors = Field(
        default={}, description="Columns that are classes, or column: its levels in order."
    )
    pedigree: Nested[PedigreeSpec] | None = Field(default=None, description="The pedigree behind nrm().")
    matrices: dict[Label, Nested[MatrixSpec]] = Field(
        default={}, description="Relationship matrices for grm(), by name."
    )
    bases: dict[Label, Nested[TableSource]] = Field(
        default={}, description="Tables of design columns for basis(), by name."
    )
    response: OneOrMore = Field(description="A column or expression, or a list of them for several traits.")
    weights: Label | None = Field(
        default=None, description="A column that divides each record's residual variance."
    )
    family: Families = Field(default=None, description="The distribution of a response that is not normal.")
    fixed: Formula = Field(default="1", description="The formula of fixed effects.")
    random: RandomTerms = Field(default=(), description="A formula, or name: term.")
    residual: Sections = Field(
        default=(), description="A term, or a list of terms with one for each section."
    )
    constraints: OneOrMore = Field(default=(), description="Linear equalities between parameters.")
    functions: dict[Label, Label] = Field(
        default={}, description="name: expression over parameters and earlier functions."
    )
    predict: Predictions = Field(default={}, description="Tables of predicted means, by name.")
    tabulate: dict[FileName, Nested[TabulateSpec]] = Field(
        default={}, description="Summaries of the data, by name."
    )
    structures: SkipJsonSchema[dict[str, type]] = Field(
        default={}, description="Your own structure classes, by name."
    )
    options: Nested[Options] = Field(default_factory=Options, description="How the fit is run.")

    @field_validator("response")
    @classmethod
    def _each_trait_once(cls, responses: tuple[str, ...]) -> tuple[str, ...]:
        if not responses or not all(map(str.strip, responses)):
            raise ValueError("Name a column, or a list of columns")
        return distinct(responses)

    @field_validator("factors")
    @classmethod
    def _each_level_once(cls, factors: Levels) -> Levels:
        return {column: distinct(levels) if levels else None for column, levels in factors.items()}

    def model_post_init(self, context: Any) -> None:
        """Find a slip in an expression now, not after the fit."""
        for block in ("derive", "functions"):
            for name, text in getattr(self, block).items():
                with at_key(block, name):
                    parse_expression(text)
        for number, text in enumerate(self.constraints):
            with at_key("constraints", number):
                parse_equality(text)
        if self.filter is not None:
            with at_key("filter"):
                parse_expression(self.filter)
