import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from reml.inference.f_distribution import f_tail

NUM_DF = [1, 2, 3, 4, 7, 30, 199, 1000, 7001]
F = np.r_[np.geomspace(1e-9, 1e9, 73), np.linspace(0.8, 1.5, 29), 1 - 1e-12]


@pytest.mark.parametrize("den_df", [0.05, 0.7, 1, 2, 4.3, 31, 199.9, 200, 831, 5e4, 3e6, 1e9, 1e13])
def test_the_tail_of_f(den_df):
    for q in NUM_DF:
        x, y = den_df / (den_df + q * F), q * F / (den_df + q * F)  # the smaller has kept its digits
        expected = np.where(
            x < y, special.betainc(den_df / 2, q / 2, x), special.betaincc(q / 2, den_df / 2, y)
        )
        assert_allclose([f_tail(f, q, den_df) for f in F], expected, rtol=2e-10, atol=1e-250)


@pytest.mark.parametrize("df", NUM_DF)
def test_the_tail_of_chi_squared(df):
    found = [f_tail(f, df, math.inf) for f in F]
    assert_allclose(found, special.chdtrc(df, df * F), rtol=2e-10, atol=1e-300)


def test_the_ends():
    assert [f_tail(f, 3, 10) for f in (0, 1e-320, 1e308, math.inf)] == [1, 1, 0, 0]
    assert f_tail(1e-300, 1, math.inf) == 1 and f_tail(1e300, 1, math.inf) == 0
    assert math.isnan(f_tail(math.nan, 3, 10)) and math.isnan(f_tail(1, 3, math.nan))
