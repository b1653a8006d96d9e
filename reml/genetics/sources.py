"""The table options and `labels` of a pedigree or matrix spec, put to use."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from reml._core.arrays import Array
from reml.data import Table, read_table
from reml.errors import ConfigError
from reml.genetics.labels import distinct_labels, labels_from
from reml.notes import Notes
from reml.spec.genetics import MatrixSpec, PedigreeSpec
from reml.spec.tables import TableSource

LABEL_HEADERS = ("id", "iid", "label", "labels", "name", "animal", "line", "genotype", "identity")


def read_source(
    spec: PedigreeSpec | MatrixSpec,
    file: Any,
    notes: Notes,
    header: bool | None = None,
    expected: Sequence[str] = (),
) -> Table:
    """Read `file` with the table options of a spec that has others too."""
    options = {key: getattr(spec, key) for key in TableSource.model_fields} | {"file": file}
    return read_table(TableSource.model_construct(**options), notes, header, expected, _role(spec))


def _role(spec: PedigreeSpec | MatrixSpec) -> str:
    """What messages call a data frame."""
    if isinstance(spec, PedigreeSpec):
        return "pedigree"
    return "matrix" if spec.markers is None else "marker"


def refuse_table_keys(spec: MatrixSpec, what: str, *others: str) -> None:
    if keys := spec.changed_keys({*TableSource.model_fields, *others} - {"file"}):
        raise ConfigError(f"`{keys[0]}` does not apply to {what}. Remove it.")


def refuse_layout_keys(spec: MatrixSpec, what: str, *others: str) -> None:
    """For text that is read line by line, where of the table's keys only `skip` and `encoding` apply."""
    refuse_table_keys(spec.model_copy(update={"skip": 0, "encoding": None}), what, *others)


def given_labels(spec: MatrixSpec, notes: Notes) -> Array | None:
    """A list, or the first column of a table."""
    if spec.labels is None:
        return None
    if isinstance(spec.labels, Path) or hasattr(spec.labels, "columns"):
        source = TableSource.model_construct(file=spec.labels)
        return distinct_labels(read_table(source, notes, expected=LABEL_HEADERS).columns[0])
    return labels_from(spec.labels, "`labels`")
