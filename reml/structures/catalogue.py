"""The names of the structures in formulas."""

from collections.abc import Mapping
from dataclasses import dataclass

from reml.errors import ConfigError
from reml.spec.formula import Call
from reml.structures import correlation, covariance, distance, factor_analytic, series
from reml.structures.base import Levels, Structure
from reml.structures.user import adapt

STRUCTURES: dict[str, type[Structure]] = {
    "us": covariance.Unstructured,
    "diag": covariance.Diagonal,
    "ante": covariance.Antedependence,
    "chol": covariance.Banded,
    "fa": factor_analytic.FactorAnalytic,
    "rr": factor_analytic.ReducedRank,
    "ar1": series.AR1,
    "ar2": series.AR2,
    "ar3": series.AR3,
    "sar": series.SymmetricAR,
    "sar2": series.Competition,
    "ma1": series.MA1,
    "ma2": series.MA2,
    "arma": series.ARMA,
    "coru": correlation.Uniform,
    "corb": correlation.BandedCorrelation,
    "corg": correlation.General,
    "exp": distance.Exponential,
    "gau": distance.Gaussian,
    "iexp": distance.IsotropicExponential,
    "igau": distance.IsotropicGaussian,
    "ieuc": distance.Euclidean,
    "lvr": distance.LinearVariance,
    "sph": distance.Spherical,
    "cir": distance.Circular,
    "aexp": distance.AnisotropicExponential,
    "agau": distance.AnisotropicGaussian,
    "matern": distance.Matern,
}
RELATIONSHIPS = ("nrm", "grm")
INDEPENDENT = ("ide", "id", "idv")


@dataclass(frozen=True)
class Kind:
    """A structure and its suffix: `v` for one variance, `h` for one per level."""

    base: type[Structure]
    suffix: str = ""

    @property
    def has_level_variances(self) -> bool:
        return self.base.has_variance or self.suffix == "h"

    @property
    def column_count(self) -> int:
        return 2 if self.base.domain == "plane" else 1

    def check(self, call: Call) -> None:
        usage, most = {"plane": "x, y", "line": "x"}.get(self.base.domain, "f"), self.column_count
        if self.base.order:
            usage, most = f"{usage}, k", most + 1
        keywords = (*self.base.keywords, "at") if self.base.domain == "line" else self.base.keywords
        call.expect(self.column_count, most, usage, keywords)

    def _order(self, call: Call) -> int | None:
        assert self.base.order
        least, default = self.base.order
        is_given = len(call.arguments) > self.column_count
        return call.integer(self.column_count, least, 10_000) if is_given else default

    def factors(self, call: Call) -> list[str]:
        """The labels of the latent factors."""
        count = self._order(call) if issubclass(self.base, factor_analytic.ReducedRank) else 0
        return [f"factor {k + 1}" for k in range(count or 0)]

    def build(self, call: Call, levels: Levels) -> Structure:
        options: dict[str, float | None] = {
            key: call.numbers(text)[0] for key, text in call.keywords if key in self.base.keywords
        }
        if self.base.order:
            options["order"] = self._order(call)
        structure = self.base(levels, **options)
        return correlation.Heterogeneous(structure) if self.suffix == "h" else structure


def catalogue(custom: Mapping[str, type]) -> dict[str, Kind]:
    """Every structure with parameters, under its name in formulas."""
    kinds = {"idh": Kind(covariance.Diagonal)}
    for name, base in (*STRUCTURES.items(), *((name, adapt(name, cls)) for name, cls in custom.items())):
        for suffix in ("",) if base.has_variance else ("", "v", "h"):
            if name + suffix in (*kinds, *RELATIONSHIPS, *INDEPENDENT):
                raise ConfigError(
                    f"'{name + suffix}' is already a structure. Choose another name.", ("structures", name)
                )
            kinds[name + suffix] = Kind(base, suffix)
    return kinds
