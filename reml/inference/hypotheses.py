"""The tested fixed effects of a fit, as independent estimates of unit variance, and F tests on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from reml._core.arrays import Floats, Ints
from reml._core.patterns import times
from reml.errors import ModelError
from reml.inference import kenward_roger
from reml.inference.estimates import Fitted
from reml.inference.f_distribution import f_tail
from reml.inference.marginality import Terms, TermSpace, model_size
from reml.model.build import Model

MAX_NUMBERS = 500_000_000  # in the columns of C^-1, whatever the options ask for


@dataclass(frozen=True)
class FTest:
    """`den_df` is infinite for a chi-squared test, and None where it was not worked out."""

    num_df: int
    den_df: float | None
    f: float

    @property
    def p(self) -> float | None:
        return None if self.den_df is None else f_tail(self.f, self.num_df, self.den_df)


def needed_equations(model: Model, space: TermSpace) -> Ints:
    """The equations that the tested coefficients are made of: their own, and any that was centred on them."""
    needed = np.unique(model.fixed.basis.to_user[space.columns].indices)
    if len(needed) * max(model_size(model), 10 * len(needed)) > MAX_NUMBERS:
        raise ModelError(
            f"Testing {len(needed):,} fixed effects in a model of this size needs too much memory. Under "
            "`options.wald`, lower `absorb_above`, and list the largest terms as `given` in any test."
        )
    return needed


class Hypotheses:
    """The tested coefficients are `to_user` @ z, where var(z) = I."""

    def __init__(self, fitted: Fitted, space: TermSpace) -> None:
        self.fitted, self.space = fitted, space
        basis, needed = fitted.model.fixed.basis, needed_equations(fitted.model, space)
        self._columns = fitted.equations.inverse_columns(needed)
        # The user's coefficients may be nearly collinear, so the covariance is factored on the centred basis.
        recipes = basis.to_user[space.columns][:, needed].toarray()
        own = np.searchsorted(needed, (np.cumsum(~basis.aliased) - 1)[space.columns])
        centred, others = np.eye(len(needed))[own], np.setdiff1d(np.arange(len(needed)), own)
        if len(others):
            centred[:, others] = np.linalg.solve(recipes[:, own], recipes[:, others])
        root = np.linalg.cholesky(centred @ self._columns[needed] @ centred.T)
        self.to_user: Floats = recipes[:, own] @ root
        self._whitening = linalg.solve_triangular(root, centred, lower=True)
        self.z: Floats = self._whitening @ (
            fitted.equations.solution[needed] + fitted.equations.problem.shift[needed]
        )

    def contrasts(self, terms: Terms, given: Terms) -> Floats:
        """Orthonormal columns Q, with |Q'z|² the reduction due to `terms` after `given`."""
        before, after = (
            np.linalg.qr(self.to_user.T @ self.space.hypothesis(own))[0] for own in (given, terms | given)
        )
        return np.asarray(before @ np.linalg.qr(before.T @ after, mode="complete")[0][:, after.shape[1] :])

    def _weights(self, contrasts: Floats) -> Floats:
        """M, with M'y = Q'z."""
        equations = self.fitted.equations
        return times(equations.r_inverse, times(equations.w, self._columns @ (self._whitening.T @ contrasts)))

    @cached_property
    def adjusted_covariance(self) -> Floats:
        """Of z."""
        identity = np.eye(len(self.z))
        return identity + kenward_roger.inflation(self.fitted, self._weights(identity))

    def plain_test(self, contrasts: Floats, den_df: float | None = None) -> FTest:
        return FTest(contrasts.shape[1], den_df, float(np.mean((self.z @ contrasts) ** 2)))

    def tests(self, contrasts: Sequence[Floats], adjusted: bool) -> list[FTest]:
        """With Kenward and Roger's degrees of freedom, all in one pass over the parameters."""
        if not contrasts:
            return []
        sizes, found, problem = [own.shape[1] for own in contrasts], [], self.fitted.model.problem
        moments = kenward_roger.moments(self.fitted, self._weights(np.hstack(contrasts)), sizes)
        for own, size, (a1, a2) in zip(contrasts, sizes, moments, strict=True):
            den_df, scale = kenward_roger.reference(size, a1, a2)
            if problem.working:  # a held dispersion is an assumption, and worth no more than an estimate
                den_df = min(den_df, float(problem.residual_df))
            if adjusted:
                estimates = self.z @ own
                wald = estimates @ np.linalg.solve(own.T @ self.adjusted_covariance @ own, estimates)
                found.append(FTest(size, den_df, float(scale * wald / size)))
            else:
                found.append(self.plain_test(own, den_df))
        return found
