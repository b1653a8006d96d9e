"""Gains in log-likelihood, by which the optimiser judges how far it has to go and when to stop.

A gain g is a move of √(2g) standard errors, so these hold for data of any size and in any units.
"""

from collections.abc import Sequence

import numpy as np

FAR = 3.0  # above this the optimum is still far, and the quadratic model is only a guide
NEAR = 0.1  # below this a step may go all the way to a bound
ROUNDING = 1e-4  # a gain below this may be lost in rounding
LOOSE_TOLERANCE = 1e-5  # 0.004 standard errors, which no one would notice
TIGHT_TOLERANCE = 1e-8

COSTLY_FLOPS = 1e9  # of one factorisation
PARAMETERS_PER_TOLERANCE, MOST_TOLERANCES = 12, 20
CREEP_STEPS = 6


def default_tolerance(flops: float, parameters: int) -> float:
    """Tight while iterations are cheap. A gain is shared among the parameters, so many may leave more."""
    if flops < COSTLY_FLOPS:
        return TIGHT_TOLERANCE
    return LOOSE_TOLERANCE * float(np.clip(parameters / PARAMETERS_PER_TOLERANCE, 1, MOST_TOLERANCES))


def is_creeping(logliks: Sequence[float], gain: float) -> bool:
    """On a flat ridge the tight tolerance could take any number of steps that change nothing."""
    return (
        len(logliks) > CREEP_STEPS
        and gain < LOOSE_TOLERANCE
        and 0 <= logliks[-1] - logliks[-1 - CREEP_STEPS] < ROUNDING
    )
