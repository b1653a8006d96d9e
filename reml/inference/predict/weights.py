"""The weights that a user gives to the levels of one column, or to the combinations of several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from reml._core.arrays import Floats, Ints
from reml.errors import ConfigError, examples
from reml.inference.predict.variables import Variable
from reml.spec.predict import Weights

MAX_WEIGHTS = 20_000_000


@dataclass
class Weighting:
    names: list[str]
    table: Floats  # with an axis for each name
    is_sum: bool  # taken as given; the weights of an average are scaled to add up to one

    def of(self, cells: Mapping[str, Ints]) -> Floats:
        codes = tuple(cells[name] for name in self.names)
        return np.where(np.min(codes, axis=0) < 0, 0.0, self.table[codes])


def weighting(variables: Sequence[Variable], given: Weights, is_sum: bool) -> Weighting:
    names = [variable.name for variable in variables]
    what, shape = ":".join(names), [len(variable.values) for variable in variables]
    if prod(shape) > MAX_WEIGHTS:
        raise ConfigError(f"'{what}' has {prod(shape):,} combinations, too many to weight. Use `present`.")
    table = np.ones(shape) if given is None else np.zeros(shape)
    if isinstance(given, dict) and given:
        places = _places(variables, list(given))
        if len(set(zip(*places, strict=True))) < len(given):
            raise ConfigError(f"The weights of '{what}' name one level twice, in different spellings.")
        table[places] = list(given.values())
    elif isinstance(given, tuple):
        if len(given) != table.size:
            order = "; within each, ".join(examples(variable.texts, 8) for variable in variables)
            raise ConfigError(
                f"'{what}' needs {table.size} weights and has {len(given)}. The order is {order}."
            )
        table = np.reshape(given, shape)
    elif given == "observed":
        codes = np.array([variable.observed for variable in variables])
        np.add.at(table, tuple(codes[:, (codes >= 0).all(axis=0)]), 1.0)
    if not table.any():
        raise ConfigError(f"The weights of '{what}' are all zero.")
    if table.min() < 0 and not is_sum:
        raise ConfigError(
            f"An average over '{what}' cannot have a negative weight. For a contrast, use `sum`."
        )
    return Weighting(names, table, is_sum)


def _places(variables: Sequence[Variable], keys: list[str]) -> tuple[Ints, ...]:
    cells = [key.split(":", len(variables) - 1) for key in keys]
    for key, cell in zip(keys, cells, strict=True):
        if len(cell) < len(variables):
            names = ":".join(variable.name for variable in variables)
            raise ConfigError(f"'{key}' is not a combination of levels. Write it in the form {names}.")
    return tuple(own.places([cell[i].strip() for cell in cells]) for i, own in enumerate(variables))
