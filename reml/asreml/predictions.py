"""The predict and tabulate lines."""

import re
from itertools import product
from math import prod
from typing import Any

from reml.asreml.designer import Designer
from reml.asreml.formula import expanded
from reml.asreml.free_format import read_rows
from reml.asreml.parts import Part
from reml.asreml.terms import Term, identity_of, parts_named
from reml.asreml.words import (
    NUMBER,
    Line,
    Qualifier,
    identifier,
    options_of,
    plain,
    qualifiers_of,
    screened,
    unique,
    unquoted,
)

_SWITCHES = {"SED": "sed", "TDIFF": "pairwise", "VPV": "covariance", "TWOSTAGEWEIGHTS": "weights"}
_TERMS = {"USE": "use", "IGNORE": "ignore", "ONLYUSE": "only", "EXCEPT": "only"}
_USED = ("AVERAGE", "ASSOCIATE", "ASAVERAGE", "PARALLEL", "PRESENT", "PRWTS", *_SWITCHES, *_TERMS)
_PASSED_OVER = ("DECIMALS", "PLOT", "PRINTALL", "TURNINGPOINTS")
_VALUES = re.compile(r"""["'{].*|[-+\d.:].*""")


class Tables:
    def __init__(self, designer: Designer, names: dict[Term, str]) -> None:
        """`names` has the config's name for each term. Linked terms share one."""
        self.designer, self.records, self.names = designer, designer.records, names

    def config(self) -> dict[str, Any]:
        keys: dict[str, dict[str, Any]] = {"predict": {}, "tabulate": {}}
        for line in self.records.job.tables:
            is_means = line.words[0].lower().startswith("tab")
            tables = keys["tabulate" if is_means else "predict"]
            table = self._tabulation(line) if is_means else self._prediction(line)
            name = identifier("_".join(table.get("by") or table.get("classify") or ["mean"]))[:80]
            tables[unique(name, tables)] = table
        return keys

    def _column(self, word: str, line: Line) -> tuple[str, Part]:
        part = self.designer.part(word, line)
        if part.key != "Trait" and [part.key] != [own.name for own in part.reads]:
            raise line.error(f"Name a field here, not '{word}'.")
        return "trait" if part.key == "Trait" else part.key, part

    def _tabulation(self, line: Line) -> dict[str, Any]:
        left, _, right = line.text.partition("~")
        refused = dict.fromkeys(
            ("WT", "FILTER", "SELECT"), "tables are of plain means, over the records in the fit."
        )
        head, options = options_of(line, left.split()[1:], "COUNT SD RANGE STATS", "DECIMALS", refused)
        by, late = options_of(
            line, right.replace(",", " ").split(), "COUNT SD RANGE STATS", "DECIMALS", refused
        )
        if any(own.arguments for own in (options | late).values()):
            raise line.error("Name the variates before the qualifiers.")
        values = [self.records.numeric(self.records.find(word.rstrip(","), line)) for word in head]
        return {
            "values": [self.records.use(own) for own in values],
            "by": [self._column(word, line)[0] for word in by],
        }

    def _prediction(self, line: Line) -> dict[str, Any]:
        for variable in self.designer.detached:
            raise line.error(
                f"Predictions cannot follow {variable.name} into the model, which has it by way of another "
                "column. Make that column a field of its own, and predict by it."
            )
        words = re.findall(r"""'[^']*'(?:,\d+)?|"[^"\s]*"?|(?:\([^()]*\)|[^\s,])+""", line.text)[1:]
        head, found = qualifiers_of(line, words, (*_USED, *_PASSED_OVER))
        table: dict[str, Any] = {"classify": [], "at": {}}
        for name, part, values in self._listed(head, line):
            table["classify"].append(name)
            if at := self._values(part, values, line):
                table["at"][name] = at
        for qualifier in screened(found, _PASSED_OVER, {}):
            self._apply(qualifier, table)
        placed = [*table["classify"], *table.get("average", ()), *table.get("sum", ())]
        if len(self.designer.response.traits) > 1 and "trait" not in placed:
            table["classify"].append("trait")
        table["at"] |= {gate.name: [1] for gate in self.records.gates}
        return {key: value for key, value in table.items() if value or key == "classify"}

    def _listed(self, words: list[str], line: Line) -> list[tuple[str, Part, list[str]]]:
        """Variables, each with the values that follow it."""
        listed: list[tuple[str, Part, list[str]]] = []
        for word in words:
            if listed and _VALUES.fullmatch(word):
                listed[-1][2].append(word)
            elif word != "mu":
                listed.append((*self._column(word, line), []))
        return [own for own in listed if own[0] != "trait" or len(self.designer.response.traits) > 1]

    def _values(self, part: Part, words: list[str], line: Line) -> list[Any]:
        if words and words[0].startswith("'"):
            words = self._from_file(words[0], line)
        if not part.is_covariate:
            if not any(word.startswith('"') for word in words):
                words = [plain(code) for code in line.reals(words)]
            codes = self.designer.levels(part, words, line)
            if 0 in codes:
                raise line.error(f"{part.key} has no level 0 to predict at.")
            return [self.designer.label(part, code) for code in codes]
        variable = part.reads[0]
        if words or variable in self.designer.points:
            return line.reals(words) or self.designer.points[variable]
        return self.designer.distinct(variable) if variable in self.designer.curves else []

    def _from_file(self, word: str, line: Line) -> list[str]:
        name, _, field = word.rpartition("',") if "'," in word else (word, "", "")
        rows = read_rows(self.records.job.find(unquoted(name).lstrip("'"), line)).cells
        chosen = slice(line.whole(field, 1) - 1, line.whole(field)) if field else slice(None)
        return [cell or "*" for row in rows for cell in row[chosen]]

    def _apply(self, qualifier: Qualifier, table: dict[str, Any]) -> None:
        name, line = qualifier.name, qualifier.line
        if name in _SWITCHES:
            table[_SWITCHES[name]] = True
        elif name in _TERMS:
            table.setdefault(_TERMS[name], []).extend(self._terms(qualifier))
        elif name == "PRWTS":
            self._weigh_cells(qualifier, table)
        elif name in ("AVERAGE", "ASAVERAGE"):
            for column, part, words in self._listed(list(qualifier.arguments), line):
                self._average(column, part, words, table, line)
        else:
            listed = self._listed(list(qualifier.arguments), line)
            table["at"] |= {
                column: self._values(part, words, line) for column, part, words in listed if words
            }
            columns = [column for column, _, _ in listed]
            if name == "PARALLEL":
                table["parallel"] = columns or list(table["classify"])
            else:
                table.setdefault(name.lower(), []).append(columns)

    def _average(self, column: str, part: Part, words: list[str], table: dict[str, Any], line: Line) -> None:
        """ASReml takes weights as they stand, so those that do not add up to 1 make a sum."""
        if not words:
            table.setdefault("average", {})[column] = "equal"
            return
        weights = self._weights(words, line)
        codes = self.designer.levels(part, [f"1:{max(len(weights), 1)}"], line)
        if len(weights) < (self.records.count(part.factor) if part.factor else part.size):
            raise line.error(f"{part.key} has {part.size} levels, and there are {len(weights)} weights.")
        is_mean = (abs(sum(weights) - 1) < 1e-9 and min(weights) >= 0) or "associate" in table
        by_level = {
            self.designer.label(part, code): weight
            for code, weight in zip(codes, weights, strict=True)
            if weight or not part.factor or self.records.has(part.factor, code).any()
        }
        table.setdefault("average" if is_mean else "sum", {})[column] = by_level

    def _weights(self, words: list[str], line: Line) -> list[float]:
        """Such as {3*1 0 2*1}/5, or 'file',2."""
        text = " ".join(self._from_file(words[0], line) if words[0].startswith("'") else words)
        weights: list[float] = []
        for inside, divisor, bare in re.findall(
            rf"\{{([^{{}}]*)\}}(?:\s*/\s*({NUMBER.pattern}))?|([^{{]+)", text
        ):
            if not (by := line.real(divisor or "1")):
                raise line.error("The weights are divided by zero.")
            weights += [weight / by for weight in line.reals((inside or bare).split())]
        return weights

    def _weigh_cells(self, qualifier: Qualifier, table: dict[str, Any]) -> None:
        """!PRWTS has a weight for each cell of the !PRESENT table, the last factor running fastest."""
        line, lists = qualifier.line, table.pop("present", [])
        if len(lists) != 1 or not qualifier.arguments or set(lists[0]) & set(table["classify"]):
            raise qualifier.refusal(
                "it needs weights, after one !PRESENT list of factors that do not classify."
            )
        parts = [self.designer.part("Trait" if name == "trait" else name, line) for name in lists[0]]
        weights = self._weights(list(qualifier.arguments), line)
        if len(weights) != (size := prod(part.size for part in parts)):
            raise line.error(f"The !PRESENT table has {size} cells, and there are {len(weights)} weights.")
        codes = [self.designer.levels(part, [f"1:{part.size}"], line) for part in parts]
        cells = (":".join(map(self.designer.label, parts, cell)) for cell in product(*codes))
        given = {cell: weight for cell, weight in zip(cells, weights, strict=True) if weight}
        table.setdefault("sum", {})[":".join(lists[0])] = given

    def _terms(self, qualifier: Qualifier) -> list[str]:
        words = expanded(" ".join(qualifier.arguments), qualifier.line)
        terms = [term for word in words for term in self._named(word, qualifier.line)]
        left_out = [term for term in self.names if term not in terms]
        names_left_out = {self.names[term] for term in left_out} - {"intercept"}
        for term in (term for term in terms if self.names[term] in names_left_out):
            raise qualifier.refusal(f"{term.key} is fitted as one term with others. Name them all.")
        if qualifier.name == "EXCEPT":
            terms = [term for term in left_out if "units" not in term.key.split(".")]
        return list(dict.fromkeys(self.names[term] for term in terms))

    def _named(self, word: str, line: Line) -> list[Term]:
        """Its variance functions may be left out, unless they alone tell it from another term."""
        parts = parts_named(self.designer, word, line)
        key = ".".join(part.key for part in parts)
        alike = [term for term in self.names if term.key == key]
        found = [term for term in alike if term.identity == identity_of(parts)] or alike
        if len(found) > 1:
            raise line.error(f"'{word}' could be {' or '.join(term.written for term in found)}. Say which.")
        if not found and key not in ("mv", "units"):
            raise line.error(f"'{word}' is not a term of the model.")
        return found
