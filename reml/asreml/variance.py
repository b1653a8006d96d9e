"""A variance model as a job gives it, and its parameters under the names that they have in a config."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isqrt

from reml.asreml.words import MAX_LIST, Line, full_name, unquoted

Labels = Sequence[str | None]  # of ASReml's levels; None for one that no record has
SERIES = {"ar1": 1, "ar2": 2, "ar3": 3, "sar": 1, "sar2": 2, "ma1": 1, "ma2": 2, "arma": 2}
ALONG_A_LINE = ("exp", "gau")
IN_A_PLANE = ("iexp", "igau", "ieuc", "lvr", "sph", "cir", "aexp", "agau", "matern")
BY_DISTANCE = (*ALONG_A_LINE, *IN_A_PLANE)
COVARIANCES = ("us", "diag", "ante", "chol", "fa", "facv", "xfa", "rr")
OVER_LEVELS = (*COVARIANCES, "coru", "corg")
KNOWN = ("id", "nrm", "grm", "")  # with no model named, a factor keeps the matrix that it comes with
_SPELLINGS = {"i": "id", "ar": "ar1", "arv1": "ar1v", "ma": "ma1", "idh": "diag", "ainv": "nrm", "giv": "grm"}
_SPELLINGS |= {"mat": "matern", "cor": "coru"}
_NUMBERED = ("ante", "chol", "fa", "facv", "xfa", "rr", "grm", "matern", "corb")
_CORRELATIONS = (*SERIES, *BY_DISTANCE, "coru", "corb", "corg", "id", "nrm", "grm")


@dataclass
class Parameter:
    """`name` is None where the config has no such parameter. `fault` says why, unless its level is absent."""

    name: str | None
    kind: str  # variance, covariance, loading or correlation
    start: float | None = None
    code: str = ""  # F, P, U or Z
    tie: tuple[object, ...] | None = None  # the same for parameters that are equal
    fault: str = ""


@dataclass(eq=False)
class Model:
    line: Line
    base: str = ""
    suffix: str = ""  # v or h
    order: int | None = None
    values: list[float] = field(default_factory=list)
    codes: str = ""
    ties: list[str] = field(default_factory=list)
    ties_are_global: bool = False
    coordinates: list[float] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)  # NAME, SUBSECTION, S2= and S2==
    is_automatic: bool = False  # `*` stands for its starting values

    @property
    def has_variance(self) -> bool:
        return bool(self.suffix) or self.base in COVARIANCES

    @property
    def extra_levels(self) -> int:
        """ASReml counts XFA's factors among its levels."""
        return (self.order or 1) if self.base == "xfa" else 0

    def call(self, inside: str) -> str:
        """In a config. A term there has a variance without asking, so `v` is left out."""
        name = {"xfa": "fa", "facv": "fa"}.get(self.base, self.base) + ("h" if self.suffix == "h" else "")
        order = f", {self.order}" if self.order else ""
        places = f", at=[{', '.join(f'{x:.12g}' for x in self.coordinates)}]" if self.coordinates else ""
        return f"{name}({inside}{order}{places})"

    def read(self, words: Sequence[str], line: Line) -> None:
        """Starting values and qualifiers, in any order."""
        numbers: dict[str, list[str]] = {"INITIAL": [], "COORDINATES": []}
        listing, pending = "INITIAL", iter(words)
        for word in pending:
            if word == "*" and not any(numbers.values()):
                self.is_automatic = True
            elif not word.startswith("!"):
                numbers[listing].append(word)
            elif not self._coded(word, line):
                name = full_name(word[1:], (*numbers, "NAME", "SUBSECTION"), line)
                if name in numbers:
                    listing = name
                else:
                    self.options[name] = unquoted(next(pending, ""))
        self.values += line.reals(numbers["INITIAL"])
        self.coordinates += line.reals(numbers["COORDINATES"])

    def _coded(self, word: str, line: Line) -> bool:
        if found := re.fullmatch(r"(?i)!G((?:\d{0,4}[FPUZ])+)", word):
            self.codes = _repeated(found[1].upper())
        elif found := re.fullmatch(r"(?i)!(S2==?)(.+)", word):
            self.options[found[1].upper()] = found[2]
        elif found := re.fullmatch(r"!=(%?)(\*?)([\w.:]{1,500})", word):
            text = re.sub(r"(\w):(\w)", _spelt_out, found[3])
            self.ties_are_global = bool(found[1])
            self.ties = list(_repeated(text.upper()) if found[2] else text)
        return found is not None

    def count(self, size: int) -> int:
        """Of the values that follow it in a job."""
        if size > 300 and (self.base in (*OVER_LEVELS, "corb") and self.base not in ("coru", "diag")):
            raise self.line.error(f"{self.base.upper()} over {size:,} levels is too large. Check the line.")
        if size > MAX_LIST and self.depends_on_size:
            raise self.line.error(f"{size:,} levels are too many to have a variance each.")
        return len(self._named([""] * (size if self.depends_on_size else 0), ["", ""]))

    @property
    def depends_on_size(self) -> bool:
        return (
            self.suffix == "h"
            or self.base in (*COVARIANCES, "corg")
            or (self.base, self.order) == ("corb", None)
        )

    def parameters(self, labels: Labels, columns: Sequence[str]) -> list[Parameter]:
        """In ASReml's order."""
        count = self.count(len(labels))
        found = self._named(labels, columns)
        has_spare_codes = max(len(self.codes), len(self.ties)) > max(count, 1)
        if has_spare_codes or len(self.values) not in (0, count):
            raise self.line.error(
                f"{self.base.upper() or 'ID'}{self.suffix.upper()} has {count} parameters here, which "
                "does not match its starting values or its !G and != codes."
            )
        codes = self.codes * count if len(self.codes) == 1 else self.codes
        for i, parameter in enumerate(found):
            parameter.start = self.values[i] if any(self.values) or (self.values and "F" in codes) else None
            parameter.code = codes[i : i + 1]
            if "NAME" in self.options:
                parameter.tie = (self, i)
            if i < len(self.ties) and self.ties[i] not in "0.":
                parameter.tie = (self.ties_are_global or self, self.ties[i])
        return found

    def _named(self, labels: Labels, columns: Sequence[str]) -> list[Parameter]:
        base = self.base
        if base in ("us", "ante", "chol"):
            return self._triangle(labels)
        if base in ("fa", "facv", "xfa", "rr"):
            return self._factors(labels)
        own = [Parameter(name, "correlation") for name in self._correlations(labels, columns)]
        if base == "arma":
            own = [
                Parameter(None, "correlation", fault="ARMA's parameters may be in another order") for _ in own
            ]
        if self.suffix == "v":
            return [*own, Parameter("variance", "variance")]
        return own + [_of("variance", "variance", label) for label in labels if self.has_variance]

    def _correlations(self, labels: Labels, columns: Sequence[str]) -> Sequence[str | None]:
        base = self.base
        if base in SERIES or base == "corb":
            count = SERIES.get(base) or self.order or len(labels) - 1
            return [columns[0]] if count == 1 else [f"{columns[0]}[{i + 1}]" for i in range(count)]
        if base == "corg":
            return [_of("correlation", "", a, b).name for i, a in enumerate(labels) for b in labels[:i]]
        if base == "matern":
            return ("range", "smoothness", "ratio", "angle")[: self.order]
        if base in ("lvr", "sph", "cir", "aexp", "agau"):
            return columns if base[0] == "a" else ["range"]
        if base in IN_A_PLANE:
            return ["_".join(columns)]
        return columns[:1] if base in (*ALONG_A_LINE, "coru") else []

    def _triangle(self, labels: Labels) -> list[Parameter]:
        found = []
        for i, row in enumerate(labels):
            for j, column in enumerate(labels[: i + 1]):
                own = (
                    _of("variance", "variance", row)
                    if i == j
                    else _of("covariance", "covariance", row, column)
                )
                if self.base != "us":
                    own.fault = (
                        f"{self.base.upper()} has other parameters here: the band of the matrix itself"
                    )
                    own.name = own.name if self.base == "ante" and i - j <= (self.order or 1) else None
                found.append(own)
        return found

    def _factors(self, labels: Labels) -> list[Parameter]:
        ranks = range(1, min(self.order or 1, len(labels)) + 1)
        loadings = [_of("loading", "loading", label, str(k)) for k in ranks for label in labels]
        specific = [_of("specific", "variance", label) for label in labels]
        if self.base == "fa":
            for own in loadings + specific:
                own.name, own.fault = None, "FA is fitted on the covariance scale, as XFA is. Write XFA"
        if self.base == "rr":
            specific = [Parameter(None, "variance") for _ in labels]
        return specific + loadings if self.base in ("xfa", "rr") else loadings + specific


def _of(head: str, kind: str, *labels: str | None) -> Parameter:
    return Parameter(None if None in labels else f"{head}[{', '.join(map(str, labels))}]", kind)


def triangle_order(count: int) -> int:
    """The largest n whose triangle, n (n + 1) / 2, is within `count`."""
    return (isqrt(8 * count + 1) - 1) // 2


def _repeated(text: str) -> str:
    """3P2F as PPPFF."""
    return re.sub(r"(\d{1,4})(\D)", lambda found: found[2] * int(found[1]), text)


def _spelt_out(found: re.Match[str]) -> str:
    return "".join(map(chr, range(ord(found[1]), min(ord(found[2]), 127) + 1)))


def model_named(word: str, line: Line) -> Model | None:
    """AR1V, xfa2, grm1 and so on."""
    name = _SPELLINGS.get(word.lower(), word.lower())
    if re.fullmatch(r"own\d*|chol\dc|mat5[vh]?", name):
        raise line.error(
            f"{word} cannot be translated. See the structures that `reml` has, or write your own."
        )
    for stem, suffix in ((name, ""), (name[:-1], name[-1:])):
        base, order = _SPELLINGS.get(stem, stem), None
        if base not in _CORRELATIONS and (found := re.fullmatch(r"([a-z]+)([1-9]\d?)", stem)):
            base, order = _SPELLINGS.get(found[1], found[1]), int(found[2])
        fits = base in _CORRELATIONS if suffix else base in (*_CORRELATIONS, *COVARIANCES)
        is_sound = (order is None or base in _NUMBERED) and not (suffix == "h" and base in KNOWN)
        if fits and is_sound and suffix in ("", "v", "h"):
            return Model(line, base, suffix, order or (1 if base in _NUMBERED[:-1] else None))
    return None
