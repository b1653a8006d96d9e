"""Field definitions: each variable's coding, and the list of transformations."""

import re
from collections import deque
from dataclasses import dataclass, field

from reml.asreml.free_format import read_rows
from reml.asreml.job import Job
from reml.asreml.words import NUMBER, Line, full_name, unquoted

MAX_FIELDS = 10_000
DATES = ("DATE", "DMY", "MDY", "TIME")
_CODINGS = ("A", "I", "P", "L", "AS", "G", "SKIP", "CSKIP", "SORT", "SORTALL", "SPECIALCHAR", *DATES)
_STORAGE = ("LL", "PRUNE", "PRUNEALL", "PRUNEOFF")
# The least and most arguments of each transformation.
_ARITY = {
    **dict.fromkeys(("ABS", "EXP", "SEQ", "ENDDO"), (0, 0)),
    **dict.fromkeys(("ARCSIN", "MAX", "MIN", "MOD", "NA", "TARGET"), (1, 1)),
    **dict.fromkeys(("COS", "SIN"), (0, 1)),
    **dict.fromkeys(("REPLACE", "RESCALE"), (2, 2)),
    **dict.fromkeys(("SET", "SUB"), (1, MAX_FIELDS)),
    "DO": (0, 3),
}
_REFUSED = {
    **dict.fromkeys(
        ("NORMAL", "UNIFORM", "SETN", "SETU", "SEED"), "add the random numbers to the data file."
    ),
    **dict.fromkeys(("MM", "DOM"), "impute and code the markers in the data file."),
    **dict.fromkeys(("JDDM", "JMMD", "JYYD"), "remove it, and use days() under `derive` in the config."),
}
_OPERATOR = re.compile(
    r"!(==|<=|>=|<>|[-+*/^<>=]|(?:DV|D|M)(?:<>|<=|>=|==|<|>|(?![A-Z])))(.*)", re.IGNORECASE
)


@dataclass(eq=False)
class Variable:
    name: str
    line: Line
    slot: int  # the i of Vi
    coding: str = ""  # none for a variate; * for codes 1 to n; A, I or P for labels; or a kind of date
    declared: int = 0
    labels: list[str] = field(default_factory=list)  # by code; factors joined by !AS share one list
    sort: bool = False
    skipped: int = 0  # fields of the file before this one
    is_created: bool | None = None  # settled by its first transformation

    @property
    def has_labels_in_file(self) -> bool:
        return self.coding in ("A", "I", "P")

    @property
    def is_factor(self) -> bool:
        return self.coding == "*" or self.has_labels_in_file

    def label(self, code: int) -> str:
        return self.labels[code - 1] if 0 < code <= len(self.labels) else str(code)


@dataclass(frozen=True)
class Step:
    """A transformation, and the variables of the definition that it follows."""

    operator: str
    arguments: tuple[str, ...]
    owners: tuple[Variable, ...]
    line: Line


@dataclass
class Fields:
    variables: list[Variable] = field(default_factory=list)
    groups: dict[str, list[Variable]] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    keeps_hashes: bool = False

    def named(self, name: str) -> Variable | None:
        """A label may be cut short: the first that fits is meant."""
        names = {own.name: own for own in self.variables} | {key: own[0] for key, own in self.groups.items()}
        fitting = (own for own in self.variables if name and own.name.startswith(name))
        return names.get(name) or next(fitting, None)


class FieldReader:
    def __init__(self, job: Job) -> None:
        self.job, self.fields = job, Fields()
        self.current: list[Variable] = []
        self.skipped, self.sort_all = 0, False

    def read(self) -> Fields:
        for line in self.job.fields:
            words = deque(line.words)
            while words:
                word = words.popleft()
                if word.startswith("!"):
                    self._qualifier(word, words, line)
                elif self.current and (word == "*" or word.isdecimal()):
                    self._size(word, line)
                else:
                    self._define(word, line)
        if not self.fields.variables:
            raise self.job.data.error("No fields are defined between the title and this line.")
        for own in self.fields.variables:
            if own.coding == "I" and not all(map(NUMBER.fullmatch, own.labels)):
                raise own.line.error(f"!L cannot rename the numbers of {own.name}. Leave out !I or !L.")
        return self.fields

    def _define(self, word: str, line: Line) -> None:
        name = word.removesuffix("*")
        if not re.fullmatch(r"[^\W\d_][^.*:/!#$|(`\"']*", name) or name in ("mu", "mv", "Trait", "units"):
            raise line.error(f"'{word}' cannot be the label of a field.")
        if earlier := [own for own in self.fields.variables if own.name == name]:
            line.note(f"{name} is defined already, so this goes on with that field and reads no new column.")
        self.current = earlier or [self._add(name, line)]
        if name != word:
            self._size("*", line)

    def _add(self, name: str, line: Line) -> Variable:
        variables = self.fields.variables
        variables.append(Variable(name, line, len(variables) + 1, sort=self.sort_all, skipped=self.skipped))
        self.skipped = 0
        return variables[-1]

    def _size(self, word: str, line: Line) -> None:
        size = 0 if word == "*" else line.whole(word)
        for variable in self.current if size != 1 else ():
            variable.coding, variable.declared = variable.coding or "*", size

    def _qualifier(self, word: str, words: deque[str], line: Line) -> None:
        if found := re.fullmatch(r"(?i)!(V\d+)(=?)(.*)", word):
            self._step("TARGET", [found[1].upper()], line)
            words.extendleft([f"!={found[3]}"] if found[2] else filter(None, [found[3]]))
            return
        found = _OPERATOR.fullmatch(word) or re.fullmatch(r"!([A-Za-z]*)(.*)", word)
        assert found is not None
        words.extendleft(filter(None, [found[2]]))
        if found.re is _OPERATOR:
            self._step(found[1].upper(), _take(words, 1, 1, word, line), line)
            return
        name = full_name(found[1], (*_CODINGS, *_STORAGE, *_ARITY, *_REFUSED), line)
        if name in _REFUSED:
            raise line.error(f"!{name} cannot be translated: {_REFUSED[name]}")
        if name in _ARITY:
            self._step(name, _take(words, *_ARITY[name], word, line), line)
        elif name in _STORAGE:
            _take(words, 0, int(name == "LL"), word, line)
        elif name == "CSKIP":
            self.skipped += _count(words, line)
        elif name == "SPECIALCHAR":
            self.fields.keeps_hashes = True
        else:
            self._coding(name, self._owners(line)[0], words, line)

    def _owners(self, line: Line) -> tuple[Variable, ...]:
        if not self.current:
            raise line.error("A qualifier here must follow the label of a field.")
        return tuple(self.current)

    def _step(self, operator: str, arguments: list[str], line: Line) -> None:
        owners = self._owners(line)
        for variable in owners:
            variable.is_created = operator == "=" if variable.is_created is None else variable.is_created
        self.fields.steps.append(Step(operator, tuple(arguments), owners, line))

    def _coding(self, name: str, variable: Variable, words: deque[str], line: Line) -> None:
        if name == "SKIP":
            variable.skipped += _count(words, line)
        elif name.startswith("SORT"):
            variable.sort, self.sort_all = True, self.sort_all or name == "SORTALL"
        elif name == "L":
            variable.coding = variable.coding or "*"
            variable.labels += self._labels(words, line)
        elif name == "G":
            self._group(variable, line.whole(_take(words, 1, 1, "!G", line)[0], 1, MAX_FIELDS), line)
        elif name == "AS":
            other = self.fields.named(_take(words, 1, 1, "!AS", line)[0])
            if other is None or other.coding not in ("A", "I"):
                raise line.error("!AS must name an earlier !A or !I field.")
            for own in self.current:
                own.coding, own.labels, own.declared = other.coding, other.labels, other.declared
                own.sort = other.sort
        else:
            for own in self.current:
                own.coding, own.labels = name, variable.labels

    def _group(self, first: Variable, size: int, line: Line) -> None:
        name = first.name
        first.name = f"{name}_1"
        self.current = [first, *(self._add(f"{name}_{i}", line) for i in range(2, size + 1))]
        for member in self.current:
            member.coding, member.labels = first.coding, first.labels
        self.fields.groups[name] = self.current

    def _labels(self, words: deque[str], line: Line) -> list[str]:
        listed = []
        while words and not words[0].startswith("!"):
            listed.append(words.popleft())
        labels = [unquoted(word) for word in listed]
        if len(listed) == 1 and re.search(r"""['"]|\.[A-Za-z]""", listed[0]):
            skip = 0
            if words and words[0].upper().startswith("!SKI"):
                words.popleft()
                skip = _count(words, line)
            labels = [row[0] or "" for row in read_rows(self.job.find(listed[0], line), skip).cells]
        if not labels or len(set(labels)) < len(labels):
            raise line.error("!L needs a list of labels, each of them once.")
        return labels


def _take(words: deque[str], least: int, most: int, name: str, line: Line) -> list[str]:
    """An argument that may be left out must be a number, or it would be taken for the next label."""
    taken: list[str] = []
    while words and len(taken) < most and not words[0].startswith("!"):
        if len(taken) >= least and not NUMBER.fullmatch(words[0]):
            break
        taken.append(words.popleft())
    if len(taken) < least:
        raise line.error(f"{name} lacks a value.")
    return taken


def _count(words: deque[str], line: Line) -> int:
    return line.whole([*_take(words, 0, 1, "", line), "1"][0], 0, MAX_FIELDS)
