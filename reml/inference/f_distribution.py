"""The upper tail of the F distribution. Importing scipy.special for it would take longer than a small fit."""

import math

AS_INFINITE = 1e20  # denominator degrees of freedom at which F is chi-squared / df, to rounding
MAX_STEPS = 10_000  # of the continued fraction, which needs a few hundred at most


def f_tail(f: float, num_df: int, den_df: float) -> float:
    """P(F > f) = I_x(a, b), the incomplete beta function, with a = den_df / 2 and b = num_df / 2."""
    a, b = min(den_df, AS_INFINITE) / 2, num_df / 2
    odds = f * b / a  # (1 - x) / x
    if odds <= 0:
        return 1.0
    if not math.isfinite(odds):
        return 0.0 if odds > 0 else math.nan
    x, y = 1 / (1 + odds), odds / (1 + odds)
    kernel = math.exp(-a * math.log1p(odds) + b * math.log(y) - _log_beta(a, b))  # x^a y^b / B(a, b)
    if f >= 1:
        return kernel / _fraction(a, b, x, y)
    return 1 - kernel / _fraction(b, a, y, x)


def _log_beta(a: float, b: float) -> float:
    """For a large a, log Γ(a + b) - log Γ(a) would cancel, so it comes from Stirling's series."""
    if a < 100:
        return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    leading = (a - 0.5) * math.log1p(b / a) + b * math.log(a + b) - b
    return math.lgamma(b) - leading - _stirling_rest(a + b) + _stirling_rest(a)


def _stirling_rest(z: float) -> float:
    return 1 / (12 * z) - 1 / (360 * z**3) + 1 / (1260 * z**5)


def _fraction(a: float, b: float, x: float, y: float) -> float:
    """x^a y^b / (B(a, b) I_x(a, b)), for x up to the mean a / (a + b), by Lentz's method.

    The continued fraction is DiDonato and Morris's (1992). It takes y = 1 - x, whose digits x may have lost.
    """
    gap = a * y - b * x + 1
    value = c = a * gap / (a + 1)
    d = 0.0
    for m in range(1, MAX_STEPS):
        shared = m * (b - m) * x / (a + 2 * m - 1)
        numerator = shared * x * (a + (m - 1)) * (a + b + (m - 1)) / (a + 2 * m - 1)
        denominator = m + shared + (a + m) * (gap + m * (1 + y)) / (a + 2 * m + 1)
        c, d = denominator + numerator / c, 1 / (denominator + numerator * d)
        value *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return value
