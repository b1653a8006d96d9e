"""Where a table comes from, and how it is laid out."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from reml.spec.base import ShortForm, as_list
from reml.spec.sources import FileOrFrame, Label

DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}


LabelList = Annotated[list[Label], BeforeValidator(as_list)]


class TableSource(ShortForm):
    """A file or data frame. Whatever is not given is worked out from the file."""

    file: FileOrFrame = Field(description="A delimited text file, a workbook or a data frame.")
    missing: LabelList | dict[Label, LabelList] = Field(
        default=[], description="Codes for a missing value, in every column or by column."
    )
    columns: list[Label] | None = Field(
        default=None, description="Names for a file with no header, or in place of its header."
    )
    skip: NonNegativeInt = Field(default=0, description="Lines to pass over at the top.")
    sheet: Label | None = Field(default=None, description="A workbook's sheet, by name or number from 1.")
    encoding: str | None = Field(default=None, description="The text encoding, such as cp1250.")
    delimiter: str | None = Field(default=None, description="One character, or tab, or space.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    widths: list[PositiveInt] | None = Field(
        default=None, min_length=1, description="The characters in each column of a fixed-width file."
    )

    @model_validator(mode="before")
    @classmethod
    def _dict_of_arrays(cls, value: Any) -> Any:
        """It is the table itself, and no block of keys."""
        if not isinstance(value, dict) or not value or value.keys() & cls.model_fields.keys():
            return value
        is_table = all(isinstance(own, list) or hasattr(own, "dtype") for own in value.values())
        return {"file": value} if is_table else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError(f"'{name}' is not a text encoding; try utf-8, utf-16 or cp1252") from None
        return codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        mark = DELIMITER_NAMES.get(text.lower(), text)
        if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in "\"'\r\n":
            raise ValueError(f"'{text}' cannot be a delimiter; give one punctuation mark, tab or space")
        return mark


class DataSource(TableSource):
    """The records: one table, or several with the same columns to stack."""

    file: Annotated[list[FileOrFrame], Field(min_length=1, strict=True)] | FileOrFrame = Field(
        union_mode="left_to_right", description="A file or data frame, or a list of them to stack."
    )


class Merge(TableSource):
    """A table whose columns are joined to the records. Every record is kept."""

    by: LabelList | dict[Label, Label] = Field(
        min_length=1, description="The key: a column, a list of them, or data column -> file column."
    )
    keep: LabelList | None = Field(default=None, description="The columns to bring; all by default.")

    @property
    def keys(self) -> dict[str, str]:
        """The name of each key column in the data, and in this file."""
        return self.by if isinstance(self.by, dict) else {name: name for name in self.by}
