"""For any structure of the catalogue: a small trial, its config, and the oracle for it."""

import numpy as np
import pandas as pd

from reml.structures.catalogue import catalogue
from tests.harness import Effects, Oracle
from tests.oracle import textbook
from tests.oracle.dense import dummies

KINDS = catalogue({})


def levels_of(name, order, rng):
    """A table of the levels, and the same for the oracle. Positions have a gap; coordinates are uneven."""
    domain = KINDS[name].base.domain
    if domain == "levels":
        table = pd.DataFrame({"f": list("abcde")})
    elif domain == "positions":
        table = pd.DataFrame({"f": [3, 4, 5, 6, 8, 9]})
    elif domain == "line":
        table = pd.DataFrame({"x": [0.5, 1.25, 2.5, 3.25, 4.75, 5.5]})
    else:
        points = np.argwhere(np.ones((3, 3))) + rng.uniform(0.1, 0.7, (9, 2)).round(2)
        table = pd.DataFrame(points, columns=["x", "z"])
    labels = [":".join(map(str, row)) for row in table.to_numpy()]
    return table, textbook.At(tuple(table), labels, None if domain == "levels" else table.to_numpy(), order)


class Trial:
    """Subjects by levels, shuffled and with some cells empty. The structure is random or the residual."""

    def __init__(self, name, role, order=None, subjects=7):
        self.name, self.role, self.rng = name, role, np.random.default_rng(0)
        table, self.at = levels_of(name, order, self.rng)
        cells = np.arange(subjects * len(table))
        cells = cells[(self.rng.random(len(cells)) > 0.15) | (cells < len(table))]
        cells = self.rng.permutation(np.repeat(cells, 2 if role == "random" else 1))
        subject, level = np.divmod(cells, len(table))
        self.z, self.subjects = dummies(cells, subjects * len(table)), subjects
        self.data = table.iloc[level].reset_index(drop=True)
        self.data = self.data.assign(subject=subject, age=self.rng.normal(size=len(cells)))
        self.data["y"] = self.rng.normal(size=len(cells)) + self.z @ self.rng.normal(size=self.z.shape[1])
        self.call = f"{name}({', '.join([*table, *([str(order)] if order else [])])})"

    @property
    def config(self):
        term = f"id(subject):{self.call}"
        own = {"random": {"u": term}} if self.role == "random" else {"residual": term}
        return {"data": self.data, "response": "y", "fixed": "age", **own}

    def covariance(self, p):
        scale = 1 if textbook.has_variances(self.name) else p["variance"]
        return scale * textbook.matrix(self.name, p, self.at)

    def model(self, p):
        g = np.kron(np.eye(self.subjects), self.covariance(p["u" if self.role == "random" else "residual"]))
        if self.role == "random":
            return {"u": Effects(self.z, g)}, p["residual"]["variance"] * np.eye(len(self.z))
        return {}, self.z @ g @ self.z.T

    @property
    def oracle(self):
        return Oracle(self.data.y.to_numpy(), np.c_[np.ones(len(self.z)), self.data.age], self.model)

    def simulate(self, p):
        self.data["y"] = 10 + np.linalg.cholesky(self.oracle.v(p)) @ self.rng.normal(size=len(self.z))
