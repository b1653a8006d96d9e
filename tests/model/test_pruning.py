"""Leaving out the animals with no recorded descendant does not change the likelihood."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reml.engine.equations import Equations
from tests.harness import model_of
from tests.herd import Herd, ar1


@pytest.mark.parametrize("term", ["grm(id, H)", "grm(id, H):grm(site, K)", "grm(id, H):ar1(col)"])
def test_single_step_terms(term):
    herd, sites = Herd(size=60), ["N", "S", "W"]
    genomic = pd.DataFrame(herd.a[10:20, 10:20] + 0.3 * np.eye(10), herd.ids[10:20], herd.ids[10:20])
    matrices = {
        "H": {"file": genomic, "pedigree": True},
        "K": {"file": pd.DataFrame(ar1(0.6, 3), sites, sites)},
    }
    recorded = herd.data[herd.data.id < 45]
    model = model_of(herd.config(data=recorded, pedigree=herd.pedigree, matrices=matrices, random=term))
    (block,), theta = model.problem.random, model.space.default
    whole = Equations(model.problem).evaluate(theta)
    smaller = block.pruned()
    assert smaller.product.width < block.product.width
    pruned = replace(model.problem, random=[smaller], reported=None)
    assert Equations(pruned).evaluate(theta) == pytest.approx(whole, rel=1e-10)
