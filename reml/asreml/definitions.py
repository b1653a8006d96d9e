"""The lines that define model terms: !CONTRAST, !SUBSET, !SUBGROUP, !GROUPFACTOR, !SPLINE, !PVAL, !MBF."""

from dataclasses import replace
from typing import Any

from reml.asreml.data_file import as_number
from reml.asreml.designer import Designer
from reml.asreml.formula import call_of
from reml.asreml.free_format import Row, read_rows
from reml.asreml.job import definition_of
from reml.asreml.parts import Part
from reml.asreml.quoting import enclosed
from reml.asreml.tables import Copy
from reml.asreml.transforms import recoded
from reml.asreml.words import Line, identifier, items_of, options_of, skip_of, unique

_MBF_REFUSED = dict.fromkeys(("FACTOR", "SPARSE"), "give a table of covariates, with a row for each level.")


def define_terms(designer: Designer) -> dict[str, Any]:
    """Returns the config's `bases`."""
    records, bases = designer.records, dict[str, Any]()
    for line in records.job.definitions:
        words, kind = items_of(line.text, line), definition_of(line)
        if len(words) < 3:
            raise line.error(f"!{kind} lacks its values.")
        _, name, *rest = words
        if kind == "MBF":
            _basis(designer, name, rest, bases, line)
        elif kind == "SPLINE":
            variable, *count = call_of(name, line)[1] or [name]
            key = ",".join([records.find(variable, line).name, *count])
            designer.knots[key], designer.unused_knots[key] = line.reals(rest), line
        elif kind == "PVAL":
            designer.points[records.find(name, line)] = line.reals(rest)
        elif kind == "SUBGROUP":
            if not (group := records.fields.groups.get(rest[0])) or not (codes := line.wholes(rest[1:])):
                raise line.error("Write !SUBGROUP name set numbers, where the set is defined with !G.")
            records.fields.groups[name] = [group[line.whole(str(code), 1, len(group)) - 1] for code in codes]
        else:
            designer.defined[name] = replace(_derived(designer, str(kind), name, rest, line), key=name)
    return bases


def _derived(designer: Designer, kind: str, name: str, words: list[str], line: Line) -> Part:
    base, records = designer.part(words[0], line), designer.records
    if kind == "CONTRAST":
        return designer.contrast(base, line.reals(words[1:]), line)
    codes = [str(code) for code in line.wholes(words[1:])]
    if kind == "SUBSET":
        return designer.subset("subset", base, codes, line)
    if not base.factor or len(codes) < records.count(base.factor):
        raise line.error(f"!GROUPFACTOR needs a factor, and a new code for each level of {base.key}.")
    designer.detached.add(base.factor)
    merged = recoded(enclosed(records.value(base.factor.slot, line)), codes)
    return designer.of(records.create(identifier(name), merged, line, "*"))


def _basis(designer: Designer, term: str, words: list[str], bases: dict[str, Any], line: Line) -> None:
    """The file's keys are the factor's codes, so the config gets a copy that has its labels."""
    head, options = options_of(line, words, "SKIP KEY NOKEY FIELD RFIELD RENAME", "", _MBF_REFUSED)
    function, arguments = call_of(term, line)
    if function != "mbf" or len(head) != 1:
        raise line.error("Write !MBF mbf(factor,n) file.")
    variable = designer.records.find(arguments[0], line)
    rows = read_rows(designer.records.job.find(head[0], line), skip_of(options))
    width = len(rows.cells[0]) if rows.cells else 1
    key = 0 if "NOKEY" in options else options["KEY"].whole(1) if "KEY" in options else 1
    first = options["FIELD"].whole(1) if "FIELD" in options else key + 1
    first = key + line.whole(options["RFIELD"].word().lstrip("MRmr"), 1) if "RFIELD" in options else first
    count = 1 if options.keys() & {"FIELD", "RFIELD"} else width - first + 1
    count = line.whole(arguments[1], 1) if len(arguments) > 1 else count
    if count < 1 or max(key, first + count - 1) > width:
        raise line.error(f"{rows.path.name} has only {width} fields.")
    cells = rows.records(width).cells
    keys = [as_number(row[key - 1] or "") if key else str(i) for i, row in enumerate(cells, 1)]
    labels: Row = [variable.label(line.whole(own)) if variable.labels else own for own in keys]
    columns = {f"b{i + 1}": [row[first - 1 + i] for row in cells] for i in range(count)}
    name = options["RENAME"].word() if "RENAME" in options else term.replace(" ", "")
    entry = unique(identifier(name), bases)
    bases[entry] = {"file": Copy(entry, {"level": labels, **columns})}
    text = f"basis({designer.records.use(variable)}, {entry})"
    designer.defined[name] = Part(name, text, count, list(columns), reads=[variable])
