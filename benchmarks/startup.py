"""A small example, beside the time that importing its libraries takes."""

import sys

from benchmarks import answers
from benchmarks.measure import ROOT, timed
from benchmarks.tables import Comparison

IMPORTS = (
    "import numpy, scipy.linalg, scipy.sparse, threadpoolctl, yaml; from pydantic import BaseModel, Field"
)
REPEATS = 9
FROM_ANOVA = [214.477, 106.062, 177.083]  # the design is balanced, so REML gives the same


def small_example(bench):
    example = ROOT / "configs" / "split_plot.yaml"
    pairs = [(timed([sys.executable, "-c", IMPORTS]).seconds, bench.fit(example)) for _ in range(REPEATS)]
    imports, fits = min(seconds for seconds, _ in pairs), [fit for _, fit in pairs]
    seconds, answer = min(fit.seconds for fit in fits), answers.same_variances(fits[0], FROM_ANOVA, 1e-4)
    yield Comparison("configs/split_plot.yaml", seconds, "importing its libraries", imports, answer, None)
