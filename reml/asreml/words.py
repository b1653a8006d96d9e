"""A line of a job, and the words, numbers and qualifiers on it."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, count

from reml.errors import ConfigError, nearest

MAX_LIST = 100_000
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d{1,2})?", re.ASCII)
_WORD = re.compile(r"""'[^']*'|"[^"]*"|[^\s,]+""")


@dataclass(frozen=True)
class Line:
    """A line after substitution, with its continuations. `notes` is shared by the whole job."""

    file: str
    number: int
    text: str
    notes: list[str] = field(repr=False, compare=False)
    after_blank: bool = False

    @property
    def words(self) -> list[str]:
        return words_of(self.text)

    def error(self, message: str) -> ConfigError:
        return ConfigError(f"{self.file}, line {self.number}: {message}".strip())

    def note(self, message: str) -> None:
        if (text := f"Line {self.number}: {message}") not in self.notes:
            self.notes.append(text)

    def real(self, word: str) -> float:
        if not NUMBER.fullmatch(word) or len(word) > 40:
            raise self.error(f"'{word}' is not a number.")
        return value_of(word)

    def whole(self, word: str, least: int = 0, most: int = 10**9) -> int:
        value = self.real(word)
        if not value.is_integer() or not least <= value <= most:
            raise self.error(f"'{word}' must be a whole number from {least} to {most:,}.")
        return int(value)

    def reals(self, words: Iterable[str]) -> list[float]:
        """Numbers, where 3*0.1 is three of them, 2:4 is 2 3 4, and 10 20:50 goes in steps of 10."""
        values: list[float] = []
        text = re.sub(r"\s*(:|\.\.\.)\s*", ":", re.sub(r"(?<=\d)\s*\*\s*(?=[-\d.])", "*", " ".join(words)))
        for word in text.split():
            if "*" in word:
                repeats, _, value = word.partition("*")
                values += [self.real(value)] * self.whole(repeats, 1, MAX_LIST)
            elif ":" in word:
                first, _, last = word.partition(":")
                step = self.real(first) - values[-1] if values else 1.0
                values += self._sequence(self.real(first), self.real(last), step)
            else:
                values.append(self.real(word))
        return values

    def wholes(self, words: Iterable[str]) -> list[int]:
        """Level or part numbers, where a:b always goes in steps of 1."""
        spans = re.sub(r"\s*:\s*", ":", " ".join(words)).split()
        return [self.whole(plain(value)) for span in spans for value in self.reals([span])]

    def _sequence(self, first: float, last: float, step: float) -> list[float]:
        if step <= 0 or not 0 <= (last - first) / step < MAX_LIST:
            raise self.error(f"{first:g}:{last:g} must rise, in fewer than {MAX_LIST:,} steps.")
        return [round(first + i * step, 10) for i in range(int((last - first) / step + 1e-9) + 1)]


@dataclass(frozen=True)
class Qualifier:
    name: str
    arguments: tuple[str, ...]
    line: Line

    def word(self) -> str:
        if len(self.arguments) != 1:
            raise self.line.error(f"!{self.name} takes one value, and has {len(self.arguments)}.")
        return unquoted(self.arguments[0])

    def whole(self, least: int = 0) -> int:
        return self.line.whole(self.word(), least)

    def real(self) -> float:
        return self.line.real(self.word())

    def refusal(self, reason: str) -> ConfigError:
        return self.line.error(f"!{self.name} cannot be translated: {reason}")


def words_of(text: str) -> list[str]:
    return _WORD.findall(re.sub(r"!\s(?=[A-Z]{2})", "!", text))


def items_of(text: str, line: Line) -> list[str]:
    """The words, where spaces and commas inside brackets do not end one."""
    return list(filter(None, split_outside(text, " ,", line)))


def value_of(number: str) -> float:
    """Fortran may write the exponent with a D."""
    return float(number.lower().replace("d", "e"))


def unquoted(word: str) -> str:
    return word[1:-1] if len(word) > 1 and word[0] == word[-1] and word[0] in "'\"" else word


def plain(value: float) -> str:
    """A number as one would type it."""
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e15 else repr(float(value))


def full_name(written: str, known: Collection[str], line: Line) -> str:
    """A qualifier may be cut to three letters, in any case. The first that fits is meant."""
    name = written.upper()
    fitting = (full for full in known if len(name) >= 3 and full.startswith(name))
    if found := name if name in known else next(fitting, None):
        return found
    raise line.error(f"!{written} is not a qualifier that can be used here. {nearest(name, known)}")


def qualifiers_of(
    line: Line, words: Sequence[str], known: Collection[str]
) -> tuple[list[str], list[Qualifier]]:
    """The words before the first qualifier, and each qualifier with the words that follow it."""
    starts = [i for i, word in enumerate(words) if word.startswith("!")]
    found = []
    for start, stop in zip(starts, [*starts[1:], len(words)], strict=False):
        name, joined = re.findall(r"!([A-Za-z]*)=?(.*)", words[start])[0]
        arguments = (*filter(None, [joined]), *words[start + 1 : stop])
        found.append(Qualifier(full_name(name or joined, known, line), arguments, line))
    return list(words[: starts[0]] if starts else words), found


def screened(
    qualifiers: Iterable[Qualifier], passed_over: Collection[str], refused: dict[str, str]
) -> list[Qualifier]:
    """Those that are left to translate."""
    kept = []
    for qualifier in qualifiers:
        if qualifier.name in refused:
            raise qualifier.refusal(refused[qualifier.name])
        if qualifier.name in passed_over:
            qualifier.line.note(f"!{qualifier.name} does not change the model, and is passed over.")
        else:
            kept.append(qualifier)
    return kept


def options_of(
    line: Line, words: Sequence[str], used: str, passed_over: str = "", refused: dict[str, str] | None = None
) -> tuple[list[str], dict[str, Qualifier]]:
    """The leading words, and by name the qualifiers among `used`."""
    head, found = qualifiers_of(line, words, [*used.split(), *(refused or {}), *passed_over.split()])
    options: dict[str, Qualifier] = {}
    for qualifier in screened(found, passed_over.split(), refused or {}):
        set_option(options, qualifier.name, qualifier)
    return head, options


def set_option(options: dict[str, Qualifier], name: str, qualifier: Qualifier) -> None:
    if name in options and options[name].arguments != qualifier.arguments:
        qualifier.line.note(f"!{name} is given more than once, and only the last counts.")
    options[name] = qualifier


def skip_of(options: dict[str, Qualifier]) -> int:
    return options["SKIP"].whole() if "SKIP" in options else 0


def split_outside(text: str, marks: str, line: Line) -> list[str]:
    """Split at the marks that are in no brackets or quotes."""
    pieces, depth = [""], 0
    for piece in re.findall(r"""'[^']*'|"[^"]*"|.""", text):
        depth += (piece in ("(", "[")) - (piece in (")", "]"))
        if not 0 <= depth <= 10:
            break
        if depth == 0 and len(piece) == 1 and piece in marks:
            pieces.append("")
        else:
            pieces[-1] += piece
    if depth:
        raise line.error(f"The brackets in '{text}' do not match.")
    return pieces


def unique(name: str, taken: Collection[str]) -> str:
    """The first of name, name_2, name_3, ... that is free."""
    return next(own for own in chain([name], (f"{name}_{i}" for i in count(2))) if own not in taken)


def identifier(text: str) -> str:
    """at(site,1).row as at_site_1_row."""
    name = re.sub(r"\W+", "_", text).strip("_")
    return name if name[:1].isalpha() else f"x{name}"
