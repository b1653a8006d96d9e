"""Text to a Formula, by recursive descent."""

import re
from itertools import product

from reml.errors import ConfigError
from reml.spec.formula.terms import NAME, QUOTED, Call, Formula, Name, Part, Term, unquote

MAX_LENGTH, MAX_DEPTH, MAX_TERMS = 100_000, 20, 5_000
_NUMBER = re.compile(r"[\d.][\w.]*")
_OTHER_SYNTAX = {
    "~": "the response has its own key, `response`, so give only the terms",
    "|": "a random term goes under `random`: (1 | herd) is herd, and (x | herd) is us(herd + herd:x)",
    "^": "for a power use pol(x, 2), or make a column with `derive`",
    "%": "b within a is a/b",
}
_KEYWORD = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)


def parse_formula(text: str) -> Formula:
    """Terms in the order written, with `*`, `/` and brackets expanded. A `1` gives the empty term."""
    if len(text) > MAX_LENGTH:
        raise ConfigError(f"The formula is longer than the limit of {MAX_LENGTH:,} characters.")
    parser = _Parser(text)
    parser.take("~")
    terms = parser.sum()
    if parser.peek():
        raise parser.fault("join terms with '+', and put an unusual column name in `backticks`")
    if parser.no_intercept and Term() in terms:
        raise ConfigError(f"'{text[:200]}' both has an intercept (1) and leaves it out (0 or - 1). Keep one.")
    return Formula(terms, parser.no_intercept)


def _distinct(terms: list[Term]) -> list[Term]:
    first: dict[frozenset[Part], Term] = {}
    for term in terms:
        first.setdefault(term.identity, term)
    return list(first.values())


def _check_count(count: int) -> None:
    if count > MAX_TERMS:
        raise ConfigError(f"The formula expands to more than the limit of {MAX_TERMS:,} terms.")


def _check_not_squared(left: list[Term], right: list[Term]) -> None:
    """In brackets, a:a may stand for a. Written out, it can only be a slip or an attempt at a square."""
    if len(left) == len(right) == 1 and (twice := left[0].identity & right[0].identity):
        raise ConfigError(
            f"'{min(part.text for part in twice)}' is crossed with itself. "
            "For a square use pol(x, 2), or make a column with `derive`."
        )


def _interact(left: list[Term], right: list[Term]) -> list[Term]:
    _check_count(len(left) * len(right))
    return _distinct([Term(tuple(dict.fromkeys(a.parts + b.parts))) for a, b in product(left, right)])


class _Parser:
    """`:` binds tighter than `*` and `/`, and those tighter than `+` and `-`."""

    def __init__(self, text: str) -> None:
        self.text, self.at, self.depth = text, 0, 0
        self.no_intercept = False

    def peek(self) -> str:
        while self.at < len(self.text) and self.text[self.at].isspace():
            self.at += 1
        return self.text[self.at : self.at + 1]

    def take(self, symbols: str) -> str:
        symbol = self.peek()
        if symbol and symbol in symbols:
            self.at += 1
            return symbol
        return ""

    def fault(self, advice: str) -> ConfigError:
        place = f"at '{self.text[self.at : self.at + 20]}'" if self.peek() else "at its end"
        advice = _OTHER_SYNTAX.get(self.peek(), advice)
        return ConfigError(f"Cannot read the formula '{self.text[:200]}' {place}: {advice}.")

    def sum(self) -> list[Term]:
        terms: list[Term] = []
        sign = self.take("+-") or "+"
        while sign:
            operand = self.crossing()
            terms = terms + operand if sign == "+" else self.without(terms, operand)
            _check_count(len(terms))
            sign = self.take("+-")
        return _distinct(terms)

    def without(self, terms: list[Term], unwanted: list[Term]) -> list[Term]:
        removed = {term.identity for term in unwanted}
        self.no_intercept |= frozenset() in removed
        if not removed & {frozenset(), *(term.identity for term in terms)}:
            names = " + ".join(term.text for term in unwanted) or "0"
            raise ConfigError(
                f"'- {names}' removes nothing: no such term comes before it in the formula. "
                "A column with a hyphen in its name needs `backticks`."
            )
        return [term for term in terms if term.identity not in removed]

    def crossing(self) -> list[Term]:
        terms = self.interaction()
        while symbol := self.take("*/"):
            right = self.interaction()
            _check_not_squared(terms, right)
            if symbol == "*":
                crossed = _distinct(terms + right + _interact(terms, right))
                terms = sorted(crossed, key=lambda term: len(term.parts))
            else:
                outer = Term(tuple(dict.fromkeys(part for term in terms for part in term.parts)))
                terms = _distinct(terms + _interact([outer], right))
        return terms

    def interaction(self) -> list[Term]:
        terms = self.atom()
        while self.take(":"):
            left, right = terms, self.atom()
            if not left or not right:
                raise self.fault("0 cannot be part of an interaction")
            _check_not_squared(left, right)
            terms = _interact(left, right)
        return terms

    def atom(self) -> list[Term]:
        if self.take("("):
            return self.bracket()
        if name := NAME.match(self.text, self.at):
            self.at = name.end()
            is_call = not name[0].startswith("`") and self.take("(")
            return [Term((self.call(name[0]) if is_call else Name(unquote(name[0])),))]
        number = _NUMBER.match(self.text, self.at)
        if not number or number[0] not in ("0", "1"):
            raise self.fault("expected a column or a function; put an unusual column name in `backticks`")
        self.at = number.end()
        self.no_intercept |= number[0] == "0"
        return [Term()] if number[0] == "1" else []

    def bracket(self) -> list[Term]:
        self.depth += 1
        self.check_depth(self.depth)
        terms = self.sum()
        if not self.take(")"):
            raise self.fault("a ')' is missing")
        self.depth -= 1
        return terms

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ConfigError(f"The formula nests brackets deeper than the limit of {MAX_DEPTH}.")

    def call(self, function: str) -> Call:
        arguments: list[str] = []
        keywords: list[tuple[str, str]] = []
        for argument in self.arguments():
            if not argument:
                raise self.fault(f"an argument of {function}() is empty")
            if keyword := _KEYWORD.fullmatch(argument):
                if keyword[1] in dict(keywords):
                    raise self.fault(f"{function}() has {keyword[1]}= twice")
                keywords.append((keyword[1], keyword[2]))
            elif function in ("at", "subset") and arguments and argument[0] + argument[-1] == "[]":
                arguments += _Parser(f"{argument[1:-1]})").call("").arguments
            else:
                arguments.append(argument)
        return Call(function, tuple(arguments), tuple(keywords))

    def arguments(self) -> list[str]:
        """Split at the commas outside quotes and brackets, up to the call's closing bracket."""
        found, start, depth = [], self.at, 0
        while symbol := self.peek():
            in_word = self.text[self.at - 1].isalnum()  # as in O'Neil
            quoted = None if in_word else QUOTED.match(self.text, self.at)
            self.at = quoted.end() if quoted else self.at + 1
            if depth == 0 and symbol in ",)":
                found.append(self.text[start : self.at - 1].strip())
                start = self.at
                if symbol == ")":
                    return found
            depth += (symbol in "([") - (symbol in ")]")
            self.check_depth(depth)
        raise self.fault("a ')' is missing")
