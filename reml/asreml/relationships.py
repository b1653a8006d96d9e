"""The pedigree line, and the lines of .giv, .grm and .grr files."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from reml.asreml.data_file import as_number
from reml.asreml.fields import Fields, Variable
from reml.asreml.free_format import Row, Rows, read_rows
from reml.asreml.job import Job
from reml.asreml.source import text_lines
from reml.asreml.tables import Wanted, table_source
from reml.asreml.variance import triangle_order
from reml.asreml.words import Line, Qualifier, options_of, skip_of, unique, unquoted, words_of

PEDIGREE_USED = "SKIP ALPHA CSV GROUPS GOFFSET INBRED MGS SELF FGEN XLINK REPEAT SPECIALCHAR"
PEDIGREE_PASSED_OVER = "DIAG AIF GIV LONGINTEGER MAKE MEUWISSEN QUAAS SARGOLZAEI SORT"
MATRIX_PASSED_OVER = "ND PSD NSD PRECISION SAVEGIV"
MATRIX_REFUSED = dict.fromkeys(("GROUPSDF", "GROUPDF"), "give the pedigree itself, with !GROUPS.")
MARKERS_REFUSED = dict.fromkeys(
    ("CSKIP", "NOID", "NONAMES", "RANGE"), "give a header, then on each line an id and its markers."
)
BINARY_WIDTHS = {".sgiv": 4, ".sgrm": 4, ".dgiv": 8, ".dgrm": 8}  # bytes a value


@dataclass
class Matrix:
    keys: dict[str, Any]
    line: Line
    size: int = 0  # where the rows go by the factor's codes, not by label
    is_uncentred: bool = False


class Relationships:
    """Reading these files gives some factors their codes, so it comes before the data."""

    def __init__(self, job: Job, fields: Fields) -> None:
        self.job, self.fields = job, fields
        self.pedigree: dict[str, Any] = {}
        self.matrices: list[Matrix] = []
        self.used: dict[str, dict[str, Any]] = {}
        self.whole_ids, self.uses_pedigree = True, False
        self.parents_come_first = True
        related = [own for own in fields.variables if own.coding == "P"]
        if job.pedigree:
            ids = self._pedigree(job.pedigree)
            for variable in related:
                variable.labels = ids
        elif related:
            raise related[0].line.error("!P needs a pedigree file, on the line before the data file.")
        for line in job.matrices:
            is_markers = unquoted(line.words[0]).lower().endswith(".grr")
            self.matrices.append(self._markers(line) if is_markers else self._matrix(line))

    def _pedigree(self, line: Line) -> list[str]:
        """The ids, in the order of their codes."""
        head, options = options_of(line, line.words, PEDIGREE_USED, PEDIGREE_PASSED_OVER)
        if len(head) > 1 or {"FGEN", "XLINK"} <= options.keys():
            raise line.error(
                "A pedigree line has one file and its qualifiers, and not both !FGEN and !XLINK."
            )
        self.whole_ids = "ALPHA" not in options
        names = ["id", "sire", "mgs" if "MGS" in options else "dam"]
        names += [name for key, name in (("FGEN", "selfed"), ("XLINK", "sex")) if key in options]
        path = self.job.find(head[0], line)
        rows = read_rows(path, skip_of(options), "CSV" in options, "SPECIALCHAR" in options)
        rows = rows.records(len(names))
        cells = rows.cells
        if self.whole_ids:
            cells = [[cell and as_number(cell) for cell in row] for row in cells]
        if "REPEAT" in options:
            cells = list({row[0]: row for row in cells[::-1]}.values())[::-1]
        parents_first = dict.fromkeys(cell for row in cells for cell in (*row[1:3], row[0]))
        ids = [own for own in parents_first if own and own != "0"]
        listed = dict.fromkeys(row[0] for row in cells if row[0] and row[0] != "0")
        self.parents_come_first = [own for own in ids if own in listed] == list(listed)
        keys = _inheritance(options) | (_groups(options, cells) if "GROUPS" in options else {})
        source = self._source(replace(rows, cells=cells), names, line)
        self.pedigree = source | keys
        if "XLINK" in options:
            self.matrices.append(Matrix({"pedigree": source | {"x_linked": "sex"}}, line))
        return ids

    def _source(self, rows: Rows, names: list[str], line: Line) -> dict[str, Any]:
        columns = [Wanted(name, [row[i] for row in rows.cells], i) for i, name in enumerate(names)]
        if names[-1] == "sex":
            columns[-1].cells = ["M" if cell == rows.cells[0][3] else "F" for cell in columns[-1].cells]
        return table_source(rows, columns, "parents", line)

    def _matrix(self, line: Line) -> Matrix:
        head, options = options_of(
            line, line.words, "SKIP DENSEGIV DENSEGRM", MATRIX_PASSED_OVER, MATRIX_REFUSED
        )
        name, skip = unquoted(head[0]), skip_of(options)
        path = self.job.look_for(name) or self.job.look_for(name[:-3] + "grm") or self.job.find(name, line)
        is_dense = bool(options.keys() - {"SKIP"})
        keys: dict[str, Any] = {"inverse" if path.suffix.lower().endswith("giv") else "file": path}
        keys |= {"skip": skip} if skip else {}
        keys |= {"layout": "lower"} if is_dense and path.suffix.lower() not in BINARY_WIDTHS else {}
        return Matrix(keys, line, _rows_in(path, skip, line))

    def _markers(self, line: Line) -> Matrix:
        head, options = options_of(
            line, line.words, "SKIP CENTRE GSCALE SMODE", "SAVEGIV PSD PEV", MARKERS_REFUSED
        )
        variable = self.fields.named(head[1]) if len(head) > 1 else None
        if variable is None or variable.coding != "A":
            raise line.error("After a .grr file comes the !A factor whose levels are its rows.")
        if len(head) > 3 and head[-1].isdecimal():
            line.note("Every column after the id is taken as a marker.")
        path, skip = self.job.find(head[0], line), skip_of(options)
        firsts = (words_of(text[:1000].partition("#")[0])[:1] for text in text_lines(path)[skip:])
        variable.labels[:] = dict.fromkeys([unquoted(word) for first in firsts for word in first][1:])
        keys: dict[str, Any] = {"markers": path} | ({"skip": skip} if skip else {})
        if "CENTRE" in options and options["CENTRE"].arguments:
            raise options["CENTRE"].refusal("markers are centred on their means. Remove the number.")
        if "GSCALE" in options and options["GSCALE"].real() != 1:
            raise options["GSCALE"].refusal(
                "the scale is 1 or the sum of 2pq. Give the matrix as a .grm file."
            )
        if "GSCALE" in options or ("SMODE" in options and options["SMODE"].whole() == 32):
            keys["scaling"] = "none"
        return Matrix(keys, line, is_uncentred="CENTRE" not in options)

    def matrix(self, number: int, line: Line) -> Matrix:
        if not 1 <= number <= len(self.matrices):
            raise line.error(
                f"There is no matrix {number}: the job names {len(self.matrices)} before its data."
            )
        return self.matrices[number - 1]

    def name(self, number: int, variable: Variable, codes: list[int], line: Line) -> str:
        """The entry of `matrices` that has the labels of this factor, in the order of `codes`."""
        matrix = self.matrix(number, line)
        keys = dict(matrix.keys)
        if matrix.size:
            if variable.coding == "P" and not self.parents_come_first:
                raise matrix.line.error(
                    "The rows of this matrix go by ASReml's sorted pedigree, whose order is not known here. "
                    "Name its .srt file as the pedigree."
                )
            if len(codes) > matrix.size:
                raise line.error(
                    f"{variable.name} has {len(codes)} levels, and its matrix {matrix.size} rows."
                )
            keys["labels"] = [variable.label(code) for code in codes]
            spare = range(len(codes) + 1, matrix.size + 1)
            keys["labels"] += [f"row_{code}" if variable.labels else str(code) for code in spare]
        name = next((name for name, own in self.used.items() if own == keys), unique(f"G{number}", self.used))
        self.used[name] = keys
        return name


def _inheritance(options: dict[str, Qualifier]) -> dict[str, Any]:
    keys: dict[str, Any] = {"third": "mgs"} if "MGS" in options else {}
    keys |= {"inbred": True} if "INBRED" in options else {}
    if "FGEN" in options and (options["FGEN"].arguments or "SELF" in options):
        raise options["FGEN"].refusal("give each founder a line with its inbreeding, and leave out !SELF.")
    keys |= {"selfing": "selfed"} if "FGEN" in options else {}
    return keys | ({"selfing": options["SELF"].real()} if "SELF" in options else {})


def _groups(options: dict[str, Qualifier], cells: list[Row]) -> dict[str, Any]:
    """A group with no members makes those above it sum to zero, and is taken out of `cells`."""
    count, parents = options["GROUPS"].whole(), {cell for row in cells for cell in row[1:3]}
    offset = options["GOFFSET"].real() if "GOFFSET" in options else 0.0
    sets: list[Row] = [[]]
    for row in cells[:count]:
        if row[0] in parents:
            sets[-1].append(row[0])
        else:
            sets.append([])
    cells[:count] = [row for row in cells[:count] if row[0] in parents]
    keys = {
        "groups": [group for own in sets for group in own],
        "group_offset": max(offset, 0),
        "sum_to_zero": [] if offset else [own for own in sets[:-1] if own],
    }
    return {key: value for key, value in keys.items() if value}


def _rows_in(path: Path, skip: int, line: Line) -> int:
    if width := BINARY_WIDTHS.get(path.suffix.lower()):
        return triangle_order(path.stat().st_size // width)
    texts = [text for own in text_lines(path)[skip:] if (text := own.partition("#")[0].strip())]
    if texts and texts[0].startswith("!"):
        options_of(line, words_of(texts.pop(0)), "", MATRIX_PASSED_OVER, MATRIX_REFUSED)
    if texts and len(words_of(texts[0])) == 3 and (last := words_of(texts[-1])[:1]):
        if not last[0].isdecimal():
            raise line.error(f"Each line of {path.name} must be a row number, a column number and a value.")
        return line.whole(last[0], 1, len(texts))
    return max(triangle_order(sum(len(text.replace(",", " ").split()) for text in texts)), 1)
