"""VPREDICT: functions of the variance parameters."""

import re
from dataclasses import dataclass

from reml.asreml.component import Component
from reml.asreml.job import Job
from reml.asreml.quoting import literal, multiple
from reml.asreml.source import Run, continued
from reml.asreml.variance import Parameter, triangle_order
from reml.asreml.words import NUMBER, Line, identifier, options_of, plain, unique
from reml.errors import examples, nearest

_NAME = r"(?:\([^()]*\)|[^\s+*\-\[])+(?:\[[\d:]+\])?"
_ADDEND = re.compile(rf"\s*([-+]?)\s*({_NAME})(?:\s*\*\s*({NUMBER.pattern}))?")


@dataclass
class Entry:
    """One of ASReml's numbered components."""

    component: Component | None = None
    parameter: Parameter | None = None
    function: str = ""
    is_uncertain: bool = False  # its number depends on the version of ASReml

    def text(self, line: Line) -> str:
        if self.component and self.parameter:
            return self.component.reference(self.parameter, line)
        return self.function


def function_lines(job: Job, stem: str, run: Run) -> list[Line]:
    lines = []
    for line in job.functions:
        if line.words[0].upper() != "VPREDICT":
            lines.append(line)
            continue
        head, options = options_of(line, line.words[1:], "DEFINE")
        if not options:
            name = head[0] if head else stem
            path = job.find(name if "." in name else f"{name}.pin", line)
            lines += continued(Run(run.arguments).lines(path, line.notes))
    return lines


class Functions:
    def __init__(self, random: list[Component], residual: list[Component]) -> None:
        self.components, self.residual = random + residual, residual
        self.functions: dict[str, str] = {}
        self.defined: dict[str, list[Entry]] = {}
        simple = [own for own in random if own.is_simple and not own.g_line]
        structured = sorted((own for own in random if own not in simple), key=lambda own: own.g_line)
        self.entries = _numbered(simple) + _numbered(residual) + _numbered(structured)

    def config(self, lines: list[Line]) -> dict[str, str]:
        for line in lines:
            letter, label, rest = (*line.text.split(maxsplit=2), "", "")[:3]
            rest = re.sub(r"\s*([:;])\s*", r"\1", rest)
            if letter.upper() not in ("F", "H", "R", "S", "V", "X") or not rest:
                raise line.error("Write F, H, R, S, V or X, then a label, then the components.")
            if letter.upper() in "HR":
                blocks = [self._texts(word, line) for word in re.findall(_NAME, rest)]
                texts = [text for block in blocks for text in block]
                self._add(
                    label, _ratios(blocks, line) if letter.upper() == "H" else _correlations(texts, line)
                )
            else:
                made = self._add(label, dict(enumerate(self._new(letter.upper(), rest, line), 1)))
                self.entries += made
                self.defined.setdefault(label, []).extend(made)
        return self.functions

    def _add(self, label: str, texts: dict[int, str] | dict[str, str]) -> list[Entry]:
        made = []
        for suffix, text in texts.items():
            taken = [*self.functions, *(own.name for own in self.components), "pi", "NA"]
            name = unique(f"{identifier(label)}_{suffix}" if len(texts) > 1 else identifier(label), taken)
            self.functions[name] = text
            made.append(Entry(function=name))
        return made

    def _new(self, letter: str, rest: str, line: Line) -> list[str]:
        if letter == "F":
            return self._sum(rest, line)
        if letter == "S":
            return [f"sqrt({text})" for text in self._texts(rest, line)]
        if letter == "X" and "*" in rest:
            left, _, right = rest.partition("*")
            pairs = _paired([self._texts(left.strip(), line), self._texts(right.strip(), line)], line)
            return [" * ".join(pair) for pair in pairs]
        return self._matrix(self._block(rest, line), line)

    def _sum(self, text: str, line: Line) -> list[str]:
        blocks, position = [], 0
        while position < len(text):
            if (found := _ADDEND.match(text, position)) is None:
                raise line.error(f"'{text[position:]}' is not part of a sum such as a + b * 4.")
            position, sign = found.end(), found[1] or "+"
            factor = line.real(found[3] or "1")
            if found[2].isdecimal() and line.whole(found[2]) > len(self.entries) and found[3]:
                blocks.append([f"{sign} {plain(factor)}"])  # a number past the last marks a constant
            else:
                blocks.append([f"{sign} {multiple(factor, own)}" for own in self._texts(found[2], line)])
        return [" ".join(addends).removeprefix("+ ") for addends in _paired(blocks, line)]

    def _matrix(self, block: list[Entry], line: Line) -> list[str]:
        """The lower triangle of the covariance matrix that a whole structure implies."""
        component = block[0].component
        if (
            not component
            or not component.labels
            or component.level
            or len(block) != len(component.parameters)
        ):
            raise line.error("V takes all the parameters of one XFA or CORUH structure.")
        labels = [own and (own if re.fullmatch(r"\w+", own) else literal(own)) for own in component.labels]
        pairs = ((a, b) for i, a in enumerate(labels) for b in labels[: i + 1])
        return [f"{component.name}[{a}, {b}]" if a and b else "0" for a, b in pairs]

    def _texts(self, word: str, line: Line) -> list[str]:
        return [entry.text(line) for entry in self._block(word, line)]

    def _block(self, word: str, line: Line) -> list[Entry]:
        name, _, index = word.removesuffix("]").partition("[")
        if is_number := bool(re.fullmatch(r"[\d:]+", word)):
            entries, index = self.entries, word
        else:
            entries = self._named(name, line, is_whole=not index)
        numbers = line.wholes([index]) if index else range(1, len(entries) + 1)
        block = [entries[line.whole(str(number), 1, len(entries)) - 1] for number in numbers]
        if is_number and any(entry.is_uncertain for entry in block):
            names = ", ".join(dict.fromkeys(own.terms[0].key for own in self.components if own.terms))
            raise line.error(
                f"Versions of ASReml number the terms of this model in different orders, so '{word}' could "
                f"mean more than one. Use their names: {names}."
            )
        if is_number and any(entry.component for entry in block):
            line.note(f"{word} is taken to be {examples((entry.text(line) for entry in block), 3)}.")
        return block

    def _named(self, word: str, line: Line, is_whole: bool) -> list[Entry]:
        """A name may be cut short, or be any part of just one term's name."""
        name = word.partition(";")[0]
        known: list[tuple[str, object]] = [(label, label) for label in self.defined]
        known += [
            (text, own) for own in self.components if own.terms for text in (own.terms[0].key, own.written)
        ]
        known += [
            (text, "") for text in ("Residual", "residual", "Variance", self.residual[0].written) if text
        ]
        for fits in (str.__eq__, str.startswith, str.__contains__):
            if len(found := list(dict.fromkeys(own for text, own in known if name and fits(text, name)))) > 1:
                raise line.error(f"'{name}' fits more than one term. Write it in full.")
            if found:
                break
        else:
            raise line.error(f"There is no component '{name}'. {nearest(name, [text for text, _ in known])}")
        if isinstance(found[0], str) and found[0]:
            return self.defined[found[0]]
        owners = self.residual if found[0] == "" else found
        entries = [entry for entry in self.entries if entry.component in owners]
        scales = [entry for entry in entries if entry.parameter and entry.parameter.name == "variance"]
        if len(entries) > 1 and scales and (";" in word or is_whole):
            if ";" in word or len(scales) > 1:
                raise line.error(f"Choose among the parameters of '{name}' by number, as in {name}[1].")
            return scales
        return entries


def _numbered(components: list[Component]) -> list[Entry]:
    """Without G lines, some versions keep the order of the model line and some sort the terms by size."""
    is_free = all(own.terms and not own.g_line for own in components)
    by_size = (
        sorted(components, key=lambda own: sum(term.size for term in own.terms)) if is_free else components
    )
    slots = [
        [(own, parameter) for own in order for parameter in own.parameters] for order in (components, by_size)
    ]
    return [
        Entry(own, mine, is_uncertain=mine is not other)
        for (own, mine), (_, other) in zip(*slots, strict=True)
    ]


def _paired(blocks: list[list[str]], line: Line) -> list[tuple[str, ...]]:
    size = max(map(len, blocks))
    if any(len(block) not in (1, size) for block in blocks):
        raise line.error(
            f"The blocks have {' and '.join(str(len(own)) for own in blocks)} components. Make them equal."
        )
    return list(zip(*(block * (size // len(block)) for block in blocks), strict=True))


def _ratios(blocks: list[list[str]], line: Line) -> dict[int, str]:
    if len(blocks) != 2:
        raise line.error("H takes a numerator and a denominator.")
    return {i: " / ".join(pair) for i, pair in enumerate(_paired(blocks, line), 1)}


def _correlations(texts: list[str], line: Line) -> dict[str, str]:
    size = triangle_order(len(texts))
    if size < 2 or size * (size + 1) // 2 != len(texts):
        raise line.error(f"R takes the lower triangle of a matrix, and has {len(texts)} components.")
    rows = [texts[i * (i + 1) // 2 :][: i + 1] for i in range(size)]
    return {
        f"{i + 1}_{j + 1}": f"{rows[i][j]} / sqrt({rows[j][j]} * {rows[i][i]})"
        for i in range(size)
        for j in range(i)
    }
