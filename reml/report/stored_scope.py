"""Functions of the components from results.json alone, without the data."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from reml.inference.blocks import Row
from reml.inference.components import delta_errors
from reml.model.scope import other_names
from reml.spec.expressions import Expression, Quantity, TermValues, evaluate_parameters, parse_expression


class NeedsModel(Exception):
    """The results lack the derivatives for this term, so the model must be rebuilt."""


def stored_function(document: Mapping[str, Any], expression: Expression, name: str) -> list[Row]:
    covariance = np.array(document["sampling_covariance"], float)
    return [
        {"name": row.name, "estimate": row.value, "se": float(delta_errors(covariance, row.gradient))}
        for row in evaluate_parameters(expression, StoredScope(document)).rows(name)
    ]


class StoredScope(Mapping[str, TermValues | Quantity]):
    """Knows the terms whose covariances are themselves parameters: single variances, us() and diag()."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document, self.functions = document, document["config"].get("functions", {})
        self.groups = [name.partition("[")[0] for name in document["covariances"] if name.endswith("]")]
        if any(row["status"] == "unidentified" for row in document["components"]):
            raise NeedsModel

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.document["covariances"], *self.groups, *self.functions]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> TermValues | Quantity:
        if name in self.functions:
            return evaluate_parameters(parse_expression(self.functions[name]), self)
        if name in self.groups:
            raise NeedsModel
        block, rows = self.document["covariances"][name], self.document["components"]
        parameters = {
            spelling: Quantity(row["estimate"], np.arange(len(rows)) == place)
            for place, row in enumerate(rows)
            if row["term"] == name
            for spelling in (row["parameter"], *other_names(row["parameter"]))
        }
        return TermValues(_covariance(block, parameters, len(rows)), parameters)


def _covariance(block: Mapping[str, Any], parameters: Mapping[str, Quantity], count: int) -> Quantity:
    labels, matrix = block["labels"], np.array(block["matrix"], float)
    if len(labels) == 1 and "variance" in parameters:
        names = [["variance"]]
    else:
        names = [[f"variance[{a}]" if a == b else f"covariance[{a}, {b}]" for b in labels] for a in labels]
        if not parameters.keys() <= {name for row in names for name in row}:
            raise NeedsModel
    zero = Quantity(np.array(0.0), np.zeros(count))
    entries = [[parameters.get(name, zero) for name in row] for row in names]
    if not np.array_equal([[own.value for own in row] for row in entries], matrix):
        raise NeedsModel
    return Quantity(matrix, np.array([[own.gradient for own in row] for row in entries]), labels)
