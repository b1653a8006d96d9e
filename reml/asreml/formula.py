"""The model line's syntax: lists, expansions and interactions."""

import re
from collections.abc import Iterator
from itertools import combinations

from reml.asreml.words import NUMBER, Line, items_of, split_outside

MAX_TERMS = 5_000


def call_of(text: str, line: Line) -> tuple[str, list[str]]:
    """A function's name and arguments; or no name, for a label."""
    if found := re.fullmatch(r"([A-Za-z@]\w*)\((.*)\)", text):
        return found[1], [argument.strip() for argument in split_outside(found[2], ",", line)]
    return "", []


def parts_of(term: str, line: Line) -> list[str]:
    if not all(parts := split_outside(term, ".:", line)) or len(parts) > 12:
        raise line.error(f"'{term}' is not a model term.")
    return parts


def is_setting(word: str) -> bool:
    """A starting value or a qualifier."""
    return word.startswith("!") or bool(NUMBER.fullmatch(word))


def expanded(text: str, line: Line) -> list[str]:
    """The terms one by one, among the numbers and qualifiers."""
    words: list[str] = []
    for word in _words(text, line):
        if not word.strip("-"):
            raise line.error("A * or / lacks a term on one side.")
        words.append(word)
        if len(words) > MAX_TERMS:
            raise line.error(f"The model has more than {MAX_TERMS:,} terms.")
    return words


def _words(text: str, line: Line) -> Iterator[str]:
    spaced = re.sub(r"(![{}])", r" \1 ", re.sub(r"(?<![\d.][eE])\+", " ", text))
    for word in items_of(spaced, line):
        if is_setting(word):
            yield word
            continue
        *prefix, last = parts_of(word.removeprefix("-"), line)
        if prefix and last.startswith("(") and last.endswith(")"):
            for inner in _words(last[1:-1], line):
                sign = "-" if "-" in (word[0], inner[:1]) else ""
                yield inner if is_setting(inner) else sign + ".".join([*prefix, inner.removeprefix("-")])
        else:
            sign = "-" if word[0] == "-" else ""
            yield from (sign + term for term in _crossed(word.removeprefix("-"), line))


def _crossed(word: str, line: Line) -> list[str]:
    """a*b and a/b."""
    crossed, nested = split_outside(word, "*", line), split_outside(word, "/", line)
    if min(len(crossed), len(nested)) > 1 or len(crossed) > 5:
        raise line.error(f"Write out '{word}': * takes up to five factors, and does not mix with /.")
    if len(nested) > 1:
        return [".".join(nested[: i + 1]) for i in range(len(nested))]
    return [".".join(chosen) for size in range(len(crossed)) for chosen in combinations(crossed, size + 1)]
