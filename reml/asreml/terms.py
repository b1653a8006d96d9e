"""The terms of the model line."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod

import numpy as np

from reml._core.arrays import Bools
from reml.asreml.designer import Designer
from reml.asreml.fields import Variable
from reml.asreml.formula import MAX_TERMS, call_of, expanded, is_setting, parts_of
from reml.asreml.parts import Part
from reml.asreml.quoting import multiple, quoted
from reml.asreml.variance import IN_A_PLANE, Model, model_named
from reml.asreml.words import Line, words_of


@dataclass(eq=False)
class Term:
    written: str
    parts: list[Part]
    role: str  # fixed, sparse or random
    settings: Model  # what follows it on the line
    linking: str = ""  # the structure of str(), on the first of its terms
    linked: list["Term"] = field(default_factory=list)
    gates: list[Part] = field(default_factory=list)  # which leave out the records that have no level

    @property
    def key(self) -> str:
        return ".".join(part.key for part in self.parts) or "mu"

    @property
    def identity(self) -> str:
        return identity_of(self.parts)

    @property
    def size(self) -> int:
        return prod(part.size for part in self.parts)

    def rows(self, designer: Designer) -> Bools:
        conditions = [part.condition for part in self.parts + self.gates if part.condition is not None]
        return np.asarray(np.all([designer.response.observed(), *conditions], axis=0))


def identity_of(parts: list[Part]) -> str:
    """The key with each part's structure, which tells ar1(row).col from row.ar1(col)."""
    texts = (
        f"{own.base}{own.suffix}{own.order or ''}({part.key})" if (own := part.model) else part.key
        for part in parts
    )
    return ".".join(texts) or "mu"


def structured_part(designer: Designer, text: str, line: Line) -> Part:
    """A part that may be inside a variance function, as in ar1v(row !INIT 0.3 0.1)."""
    name, arguments = call_of(text, line)
    inside, mark, settings = ",".join(arguments).partition("!")
    is_design = name in ("giv", "grm", "xfa", "i") and not mark
    if is_design or (model := model_named(name, line)) is None:
        return designer.part(text, line)
    model.read(words_of(mark + settings), line)
    first, *rest = call_of(f"f({inside.strip().rstrip(',')})", line)[1]
    if model.base in IN_A_PLANE and rest:
        first, rest = f"fac({first},{rest[0]})", rest[1:]
    if len(rest) > int(model.order is not None or model.base == "corb"):
        raise line.error(f"'{text}' has too many arguments.")
    model.order = line.whole(rest[0], 1, 99) if rest else model.order
    if first.isdecimal():
        return Part(first, "", line.whole(first), model=model)
    inner = [designer.part(own, line) for own in parts_of(first, line)]
    if len(inner) > 1:
        return replace(joined(inner, designer, line), model=model)
    extra = 0 if inner[0].model else model.extra_levels
    return replace(inner[0], size=inner[0].size + extra, model=model)


def parts_named(designer: Designer, term: str, line: Line) -> list[Part]:
    """Of a term that another line names."""
    return [structured_part(designer, text, line) for text in parts_of(term, line)]


def labels_of(part: Part, designer: Designer, rows: Bools, line: Line) -> list[str | None]:
    """As the config's parameters have them."""
    if part.factor:
        codes = designer.records.codes
        present = {own.label(int(code)) for own in part.reads for code in np.unique(codes(own)[rows]) if code}
        labels = map(part.factor.label, designer.records.order(part.factor))
        return [label if label in present else None for label in labels]
    if part.labels is None:
        raise line.error(f"'{part.key}' cannot have a parameter for each of its levels.")
    return list(part.labels)


def crossed(lists: list[list[str | None]], line: Line) -> list[str | None]:
    if prod(map(len, lists)) > MAX_TERMS:
        raise line.error("This structure has too many levels.")
    return [None if None in own else ":".join(map(str, own)) for own in product(*lists)]


def joined(parts: list[Part], designer: Designer, line: Line) -> Part:
    """An interaction under one structure."""
    size, rows = prod(part.size for part in parts), designer.response.observed()
    is_labelled = size <= MAX_TERMS and all(part.factor or part.labels for part in parts)
    if any(part.matrix or part.condition is not None for part in parts):
        raise line.error(f"Give each part of '{'.'.join(part.key for part in parts)}' its own structure.")
    return Part(
        ".".join(part.key for part in parts),
        ":".join(part.random_text for part in parts),
        size,
        crossed([labels_of(part, designer, rows, line) for part in parts], line) if is_labelled else None,
        reads=[variable for part in parts for variable in part.reads],
    )


class TermReader:
    def __init__(self, designer: Designer, line: Line) -> None:
        self.designer, self.line = designer, line
        self.terms: list[Term] = []
        self.role, self.has_mv = "fixed", False

    def read(self) -> list[Term]:
        latest: list[Term] = []
        words = expanded(self.line.text.partition("~")[2], self.line)
        self._note_exclusions(words)
        for word in words:
            if word.lower() in ("!r", "!f"):
                self.role, latest = "random" if word.lower() == "!r" else "sparse", []
            elif word == "mv":
                self.has_mv, self.role = True, "sparse" if self.role == "fixed" else self.role
            elif word in ("!{", "!}") or (word[0] == "-" and not is_setting(word)):
                continue
            elif not is_setting(word):
                latest = self._add(word)
            elif latest and self.role == "random":
                for settings in dict.fromkeys(term.settings for term in latest):
                    settings.read([] if word.upper() == "!INIT" else [word], self.line)
            else:
                raise self.line.error(f"'{word}' can only follow a random term.")
        return self.terms

    def _note_exclusions(self, words: list[str]) -> None:
        """In a config `a*b - a:b` takes a term out. In a job the sign only defines one, as for and()."""
        terms = [word for word in words if not is_setting(word)]
        fitted = {self._in_full(word) for word in terms if word[0] != "-"}
        for word in terms:
            is_for_overlay = f"and({word[1:]}" in self.line.text
            if word[0] == "-" and not is_for_overlay and self._in_full(word[1:]) in fitted:
                self.line.note(
                    f"{word[1:]} stays in the model: {word} only defines it. To leave it out, list the "
                    "other terms one by one."
                )

    def _in_full(self, word: str) -> frozenset[str]:
        named = self.designer.records.fields.named
        return frozenset(own.name if (own := named(text)) else text for text in parts_of(word, self.line))

    def _add(self, word: str) -> list[Term]:
        name, arguments = call_of(word, self.line) if len(parts_of(word, self.line)) == 1 else ("", [])
        if name in ("and", "a"):
            return [self._overlay(arguments)]
        if name == "str":
            return self._linked(" ".join(arguments))
        made = self._made(word)
        known = {term.identity for term in self.terms}
        for term in made:
            if term.identity in known:
                self.line.note(f"{term.key} is listed twice. The second, with any values, is passed over.")
            else:
                self.terms.append(term)
        if len(self.terms) > MAX_TERMS:
            raise self.line.error(f"The model has more than {MAX_TERMS:,} terms.")
        return made

    def _made(self, word: str) -> list[Term]:
        """The members of a !G set share one variance, and the levels of at() have one each."""
        choices = [list(self._choices(text)) for text in parts_of(word, self.line)]
        if prod(map(len, choices)) > MAX_TERMS:
            raise self.line.error(f"'{word}' stands for more than {MAX_TERMS:,} terms.")
        is_set = any(text in self.designer.records.fields.groups for text in parts_of(word, self.line))
        if is_set and self.role == "random" and sum(len(own) > 1 for own in choices) > 1:
            raise self.line.error(f"Write out '{word}', with one !G set and no list of levels in each term.")
        shared = Model(self.line, "id", "v", options={"NAME": word})
        made = []
        for texts in product(*choices):
            parts = [structured_part(self.designer, text, self.line) for text in texts if text != "mu"]
            settings = shared if is_set else Model(self.line, "id", "v")
            made.append(Term(".".join(texts), parts, self.role, settings))
        return made

    def _choices(self, text: str) -> Iterator[str]:
        name, arguments = call_of(text, self.line)
        if group := self.designer.records.fields.groups.get(text):
            if group[0].is_factor:
                raise self.line.error(
                    f"The !G set of factors '{text}' cannot be translated. Name its members."
                )
            yield from (member.name for member in group)
        elif name in ("at", "@"):
            inner = self.designer.part(arguments[0], self.line)
            codes = self.designer.levels(inner, arguments[1:] or [f"1:{inner.size}"], self.line)
            yield from (f"at({inner.key},{code})" for code in codes)
        else:
            yield text

    def _linked(self, text: str) -> list[Term]:
        *words, structure = expanded(text, self.line) or [""]
        members = [term for word in words for term in self._made(word)]
        if not members or self.role != "random":
            raise self.line.error("Write str(terms structure) after !r, as in str(a b us(2).nrm(a)).")
        members[0].linking, members[0].linked = structure, members[1:]
        self.terms += members
        return []

    def _overlay(self, arguments: list[str]) -> Term:
        """and() adds a design to that of the term before. Here they may differ in one factor."""
        line, added = self.line, self._made(arguments[0])
        weight = line.real(arguments[1]) if len(arguments) > 1 else 1.0
        if not self.terms or len(added) != 1 or len(added[0].parts) != len(self.terms[-1].parts):
            raise line.error(f"and({arguments[0]}) must follow a term of the same shape.")
        term = self.terms[-1]
        pairs = list(zip(term.parts, added[0].parts, strict=True))
        differing = [(a, b) for a, b in pairs if a.text != b.text] or pairs[-1:]
        part, other = differing[0]
        if len(differing) != 1 or not part.factor or not other.factor:
            raise line.error(
                f"and({arguments[0]}) cannot be translated: the terms must differ in one factor."
            )
        check_same_coding(part.factor, other.factor, line)
        part.overlaid = [*(part.overlaid or [(1.0, part.factor)]), (weight, other.factor)]
        part.reads = [variable for _, variable in part.overlaid]
        members = (multiple(weight, quoted(variable.name)) for weight, variable in part.overlaid)
        part.text, part.size = f"overlay({', '.join(members)})", max(part.size, other.size)
        return term


def check_same_coding(first: Variable, second: Variable, line: Line) -> None:
    """ASReml pairs levels by their codes, and a config by their labels."""
    counts = [len(own.labels) for own in (first, second) if own.labels]
    shared = range(1, min(counts, default=0) + 1)
    if first.sort != second.sort or any(first.label(code) != second.label(code) for code in shared):
        raise line.error(
            f"{first.name} and {second.name} give different labels to the same code, so ASReml would pair "
            f"unrelated levels. Define {second.name} with !AS {first.name}."
        )
