"""The keys of one table of predictions."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from reml.spec.base import Nested, ShortForm, as_list, distinct, is_list
from reml.spec.sources import Label

MAX_STEPS = 100_000
EXTRA_TABLES = ("sed", "pairwise", "covariance")
_WORD = re.compile(r"`([^`]+)`|([^:*+,/`]+)")

# In the order of the levels, by level, or in proportion to the observations. None is equal weights.
Weights = tuple[float, ...] | dict[str, float] | Literal["observed"] | None


def split_names(text: str) -> list[str]:
    """The columns in `a:b`, `a*b` or `a, b`."""
    return [quoted or plain.strip() for quoted, plain in _WORD.findall(text) if quoted or plain.strip()]


def _none_or_more(value: Any) -> list[Any]:
    return [] if value is None else as_list(value)


def _names(value: Any) -> list[Any]:
    return split_names(value) if isinstance(value, str) else _none_or_more(value)


def _name_lists(value: Any) -> list[Any]:
    """One list of columns, or several such lists."""
    items = _names(value)
    return [_names(item) for item in items] if any(map(is_list, items)) else [items] if items else []


def _number(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"'{value}' is not a number")
    return number


def _steps(value: Mapping[str, Any]) -> list[float]:
    if set(value) not in ({"from", "to"}, {"from", "to", "by"}, {"from", "to", "count"}):
        raise ValueError("Write a range as {from: 0, to: 10, by: 2} or {from: 0, to: 10, count: 6}")
    low, high = _number(value["from"]), _number(value["to"])
    count = _number(value.get("count", 2))
    if count < 2 or not count.is_integer():
        raise ValueError("The `count` of a range is a whole number from 2, as it includes both ends")
    step = (high - low) / (count - 1) if "count" in value else _number(value.get("by", 1))
    if not step or not 0 <= (high - low) / step < MAX_STEPS:
        raise ValueError(f"A range must reach `to` from `from` in fewer than {MAX_STEPS:,} steps")
    digits = 12 - math.floor(math.log10(abs(step)))  # so that three steps of 0.1 are 0.3
    return [round(low + i * step, digits) for i in range(int((high - low) / step + 1e-9) + 1)]


def _values(value: Any) -> list[Any]:
    values = _steps(value) if isinstance(value, Mapping) else _none_or_more(value)
    if not values:
        raise ValueError("expected a value, a list of them, or a range such as {from: 0, to: 10, by: 2}")
    return values


def _weights(value: Any) -> Weights:
    if hasattr(value, "items"):
        return {str(level): _number(weight) for level, weight in value.items()}
    if is_list(value):
        return tuple(_number(weight) for row in value for weight in as_list(row))
    if value not in (None, "equal", "observed"):
        raise ValueError("expected a list of weights, 'level: weight' entries, equal or observed")
    return "observed" if value == "observed" else None


def _keyed(value: Any) -> Any:
    """A list may mix bare columns with `column: ...` entries."""
    keyed: dict[Any, Any] = {}
    for item in _names(value):
        if is_list(item):
            raise ValueError("expected columns, or 'column: [...]' entries")
        keyed |= item if isinstance(item, Mapping) else {item: None}
    return keyed


_Text = Label | list[Label]
Names = Annotated[
    tuple[Label, ...], BeforeValidator(_names, json_schema_input_type=_Text), AfterValidator(distinct)
]
NameLists = Annotated[
    tuple[Names, ...], BeforeValidator(_name_lists, json_schema_input_type=_Text | list[list[Label]])
]
Terms = Annotated[tuple[Label, ...], BeforeValidator(_none_or_more, json_schema_input_type=_Text)]
Values = Annotated[
    tuple[Label, ...], BeforeValidator(_values, json_schema_input_type=_Text | dict[str, float])
]
GivenWeights = Annotated[
    Weights, PlainValidator(_weights, json_schema_input_type=list[Any] | dict[str, float] | str | None)
]
Weighted = Annotated[
    dict[Label, GivenWeights], BeforeValidator(_keyed, json_schema_input_type=_Text | dict[str, Any])
]


class PredictSpec(ShortForm):
    """A table of predicted means."""

    classify: Names = Field(
        default=(), description="The columns that label the rows. None: the overall mean."
    )
    at: dict[Label, Values] = Field(default={}, description="column: the levels or values to predict at.")
    parallel: Names = Field(default=(), description="Columns whose values in `at` are paired, not crossed.")
    average: Weighted = Field(default={}, description="Columns to average over, or column: weights.")
    sum: Weighted = Field(default={}, description="Columns to add up over, or column: multipliers.")
    index: GivenWeights = Field(default=None, description="A selection index, as trait: weight.")
    present: NameLists = Field(default=(), description="Take only those combinations that have data.")
    associate: NameLists = Field(default=(), description="Nested factors, such as [region, location, trial].")
    use: Terms = Field(default=(), description="Terms to include as well.")
    ignore: Terms = Field(default=(), description="Terms to leave out.")
    only: Terms = Field(default=(), description="The only terms to include.")
    sed: bool = Field(default=False, description="Write the matrix of standard errors of differences.")
    pairwise: bool = Field(default=False, description="Write every difference, with its t statistic.")
    covariance: bool = Field(default=False, description="Write the covariance matrix of the predictions.")
    weights: bool = Field(default=False, description="Add weights for a second-stage analysis.")
    back_transform: bool | str = Field(
        default=False, description="Undo the response's transformation (true), or one such as log(y + 1)."
    )

    @model_validator(mode="before")
    @classmethod
    def _values_beside_their_columns(cls, value: Any) -> Any:
        """`classify: [tree, {age: [100, 200]}]` is short for `classify` and `at`."""
        if isinstance(value, cls):
            return value
        keys = dict(value) if isinstance(value, dict) else {"classify": value}
        keys["classify"] = items = _names(keys.get("classify"))
        if any(isinstance(item, Mapping) for item in items) and isinstance(keys.get("at", {}), Mapping):
            keyed = _keyed(items)
            given = {name: values for name, values in keyed.items() if values is not None}
            if both := given.keys() & keys.get("at", {}):
                raise ValueError(f"'{min(both)}' has values in both `classify` and `at`")
            keys |= {"classify": list(keyed), "at": given | dict(keys.get("at", {}))}
        for switch in ("parallel", "back_transform"):  # they take text too, so True would be a name
            if isinstance(word := keys.get(switch), str) and word.lower() in ("true", "false"):
                keys[switch] = word.lower() == "true"
        if isinstance(keys.get("parallel"), bool):
            keys["parallel"] = keys["classify"] if keys["parallel"] else []
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.only and (self.use or self.ignore):
            raise ValueError("`only` lists every term to include, so leave out `use` and `ignore`")
        if any(len(names) < 2 for names in self.associate):
            raise ValueError("`associate` needs two or more nested factors, such as [region, location]")
        return self


def _by_name(value: Any) -> Any:
    """Without names, each table is named after its columns."""
    if isinstance(value, Mapping):
        return value
    return {"_".join(map(str, _names(item))): item for item in _none_or_more(value)}


def _fit_for_files(tables: dict[str, PredictSpec]) -> dict[str, PredictSpec]:
    files: set[str] = set()
    for name, spec in tables.items():
        if not re.fullmatch(r"[\w.+ -]{1,100}", name):
            raise ValueError(
                f"'{name}' cannot be part of a file's name. Name the table with letters and digits"
            )
        for file in (name, *(f"{name}_{extra}" for extra in EXTRA_TABLES if getattr(spec, extra))):
            if file.casefold() in files:
                raise ValueError(f"Two tables would be written to predict_{file}.csv. Rename one")
            files.add(file.casefold())
    return tables


# The value of the config's key `predict`.
Predictions = Annotated[
    dict[Label, Nested[PredictSpec]],
    BeforeValidator(_by_name, json_schema_input_type=_Text | dict[str, Nested[PredictSpec]]),
    AfterValidator(_fit_for_files),
]
