"""R must stay invertible, so a cushion keeps residual variances off zero. This weighs what that costs."""

import numpy as np

from reml._core.arrays import Floats, Ints
from reml.engine.curvature import Curvature
from reml.engine.region import CUSHION

THINNEST = 1e-13  # in typical sizes; below this a variance is all rounding
THINNING = 100
# Costs in log-likelihood. That of an ordinary zero falls with the cushion, and that of an exact fit does not.
VISIBLE_COST, LASTING_COST = 1e-3, 0.1


def thin(model: Curvature) -> bool:
    """Let residual variances nearer to zero, if the cushion costs a visible part of the likelihood."""
    if model.region.cushion < THINNEST or _cost(model) < VISIBLE_COST:
        return False
    model.region.cushion /= THINNING
    return True


def hides_exact_fit(model: Curvature) -> bool:
    """Whether the likelihood would rise without limit but for the cushion."""
    return model.region.cushion < CUSHION and _cost(model) > LASTING_COST


def _cost(model: Curvature) -> float:
    """The rise in log-likelihood, to first order, if a residual variance on the cushion went to zero."""
    region = model.region
    at_bound, lost = region.touched(model.x, model.information)
    slopes = [*model.gradient[at_bound & region.space.in_residual & region.space.is_variance]]
    for cone, null in lost:
        if cone.cushioned:
            slopes += [model.gradient @ _bump(cone.index, vector, region.size) for vector in null.T]
    return float(-min(slopes, default=0) * region.cushion)


def _bump(index: Ints, vector: Floats, size: int) -> Floats:
    """The change of x that adds v v' to a cone's matrix."""
    bump = np.zeros(size + 1)  # the last takes the entries that are not parameters
    bump[index] = np.outer(vector, vector)
    return bump[:-1]
