"""Files and frames to typed columns."""

from reml.data.column import Column
from reml.data.labels import Labels, match
from reml.data.reader import read_table
from reml.data.records import evaluate, load_records
from reml.data.table import Table

__all__ = [
    "Column",
    "Labels",
    "Table",
    "evaluate",
    "load_records",
    "match",
    "read_table",
]
