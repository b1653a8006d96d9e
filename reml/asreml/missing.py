"""Missing values, and the level 0, in the columns of the design."""

import numpy as np

from reml.asreml.designer import Designer
from reml.asreml.fields import Variable
from reml.asreml.parts import Part
from reml.asreml.quoting import quoted
from reml.asreml.records import Records
from reml.asreml.terms import Term
from reml.asreml.words import Line, unique
from reml.errors import DataError

# In these, as in an overlay, a config takes an unknown level as no effect without being told.
_PARENTS = ("sire", "dam", "father", "mother")


def settle_missing(terms: list[Term], designer: Designer, line: Line) -> list[Term]:
    """Apply the job's rule for missing values in the design, and leave out terms that no record has."""
    records = designer.records
    for term in terms:
        for variable in (variable for part in term.parts for variable in part.reads):
            _settle(variable, term, designer, line)
    for term in terms:
        for part in term.parts:
            rows = term.rows(designer) if part.condition is None else designer.response.observed()
            for variable in (own for own in part.reads if own.is_factor):
                if not records.codes(variable)[rows].all():
                    _gate(variable, part, term, designer, line)
    for term in (term for term in terms if not term.rows(designer).any()):
        line.note(f"No record has the term {term.key}, so it is left out.")
    return [term for term in terms if term.rows(designer).any()]


def _settle(variable: Variable, term: Term, designer: Designer, line: Line) -> None:
    records = designer.records
    missing = np.flatnonzero(np.isnan(records.numbers(variable)) & term.rows(designer))
    if not len(missing):
        return
    if "MVINCLUDE" not in records.job.options or variable in designer.response.variables:
        raise DataError(
            f"{records.table.where(missing[0])}: {variable.name} is missing, and the model uses it "
            f"({line.file}, line {line.number}). Add !MVREMOVE to drop it, or !MVINCLUDE for no effect."
        )
    if not variable.is_factor:
        value = records.values[variable.slot]
        records.values[variable.slot] = f"ifelse(missing({value}), 0, {value})"


def _gate(variable: Variable, part: Part, term: Term, designer: Designer, line: Line) -> None:
    """A config would drop a record that has no level. ASReml keeps it, with no effect of the term."""
    records = designer.records
    if term.role == "random" and (part.overlaid or variable.name.lower() in _PARENTS):
        return
    if part.overlaid:
        raise line.error(
            f"{variable.name} has no level in some records, which a fixed and() cannot allow for."
        )
    if part.condition is not None:
        _recode_condition(variable, part, designer, line)
        return
    value = records.value(variable.slot, line)
    test = f"not missing({value})"
    if (records.numbers(variable) == 0).any():
        test += f" and ({value}) != 0"
    known = records.create(f"{variable.name}_known", test, line)
    records.gates.add(known)
    condition = records.codes(variable) > 0
    term.gates.append(Part(known.name, f"at({records.use(known)}, 1)", 1, ["1"], condition=condition))


def _recode_condition(variable: Variable, part: Part, designer: Designer, line: Line) -> None:
    """at() and subset() go by a copy of the factor, in which having no level is a level of its own."""
    records = designer.records
    value, spare = records.value(variable.slot, line), records.count(variable) + 1
    filled = f"ifelse(missing({value}) or ({value}) == 0, {spare}, {value})"
    copy = records.create(f"{variable.name}_or_none", filled, line, "*")
    if variable.labels:
        copy.labels = [*map(variable.label, range(1, spare)), unique("none", variable.labels)]
    designer.detached.add(variable)
    part.text = part.text.replace(f"({quoted(variable.name)},", f"({records.use(copy)},", 1)


def remove_incomplete(records: Records, read: list[Variable], line: Line) -> bool:
    """!MVREMOVE. Says whether any record went."""
    before = len(records)
    for variable in dict.fromkeys(read):
        if np.isnan(records.numbers(variable)).any():
            records.keep(f"not missing({records.value(variable.slot, line)})", line)
    return len(records) < before
