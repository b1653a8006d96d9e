"""The parsed form of a formula: a list of terms, each a product of columns and calls."""

import re
from dataclasses import dataclass, field

from reml.errors import ConfigError

NAME = re.compile(r"[^\W\d][\w.]*|`[^`]+`")
QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_PLAIN_LABEL = re.compile(r"[^\s\"'`,=()\[\]](?:[^\"'`,=()\[\]]*[^\s\"'`,=()\[\]])?")


@dataclass(frozen=True)
class Name:
    """A column of the data, or the built-in `trait` or `units`."""

    column: str

    @property
    def text(self) -> str:
        return self.column if NAME.fullmatch(self.column) else f"`{self.column}`"


@dataclass(frozen=True)
class Call:
    """A design function or structure. Arguments stay as typed: each function knows what they mean."""

    function: str
    arguments: tuple[str, ...]
    keywords: tuple[tuple[str, str], ...] = ()

    @property
    def text(self) -> str:
        named = (f"{key}={value}" for key, value in self.keywords)
        return f"{self.function}({', '.join((*self.arguments, *named))})"

    def expect(self, least: int, most: int | None, usage: str, keywords: tuple[str, ...] = ()) -> None:
        count = len(self.arguments)
        unknown = any(key not in keywords for key, _ in self.keywords)
        if unknown or count < least or (most is not None and count > most):
            raise ConfigError(f"'{self.text}' has the wrong arguments. Write {self.function}({usage}).")

    def keyword(self, key: str) -> str | None:
        return dict(self.keywords).get(key)

    def label(self, position: int) -> str:
        return unquote(self.arguments[position])

    def integer(self, position: int, least: int, most: int = 1_000_000_000) -> int:
        text = self.arguments[position]
        if not re.fullmatch(r"[+-]?\d{1,10}", text) or not least <= int(text) <= most:
            raise ConfigError(f"'{text}' in '{self.text}' must be a whole number from {least} to {most}.")
        return int(text)

    def numbers(self, text: str) -> list[float]:
        """A list such as [1, 2.5, 4]."""
        try:
            values = [float(item) for item in text.removeprefix("[").removesuffix("]").split(",")]
        except ValueError:
            values = []
        if not values or not all(abs(value) < float("inf") for value in values):
            raise ConfigError(f"'{text}' in '{self.text}' must be a list of numbers, such as [1, 2.5, 4].")
        return values


Part = Name | Call


@dataclass(frozen=True)
class Term:
    """An interaction of parts. The intercept has none."""

    parts: tuple[Part, ...] = ()

    @property
    def text(self) -> str:
        return ":".join(part.text for part in self.parts) or "intercept"

    @property
    def identity(self) -> frozenset[Part]:
        return frozenset(self.parts)


@dataclass
class Formula:
    terms: list[Term] = field(default_factory=list)
    no_intercept: bool = False


def unquote(text: str) -> str:
    return text[1:-1] if QUOTED.fullmatch(text) else text


def quote(label: str) -> str:
    """A level as the argument of a call."""
    if _PLAIN_LABEL.fullmatch(label):
        return label
    for mark in "\"'`":
        if mark not in label:
            return mark + label + mark
    raise ConfigError(f"The level {label} has all three kinds of quotation mark. Remove one from it.")
