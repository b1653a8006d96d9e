"""The blocks of a config that ask for tests, outliers and tabulations."""

from typing import Self

from pydantic import Field, model_validator

from reml.spec.base import Nested, OneOrMore, ShortForm, Spec
from reml.spec.sources import Label


class WaldTest(ShortForm):
    """A joint test of some fixed terms, adjusted for others."""

    terms: OneOrMore = Field(min_length=1, description="The terms to test: a formula, or a list.")
    given: OneOrMore | None = Field(
        default=None, description="The terms to adjust for, with the intercept unless 0. Default: all others."
    )


class WaldOptions(ShortForm):
    """Wald tests of the fixed terms. `false` turns them off."""

    enabled: bool = Field(default=True, description="Whether to test the fixed terms.")
    adjusted: bool = Field(default=False, description="Use Kenward and Roger's adjusted covariance and F.")
    den_df: bool | None = Field(
        default=None,
        description="true: at any cost. false: chi-squared tests. Default: where affordable.",
    )
    absorb_above: int | None = Field(
        default=None,
        ge=1,
        description="Do not test a term with more degrees of freedom. Default: by the size of the model.",
    )
    tests: dict[Label, Nested[WaldTest]] = Field(
        default={}, description="Your own tests, as name: {terms, given}."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.adjusted and self.den_df is False:
            raise ValueError("an adjusted F needs its degrees of freedom. Remove `den_df: false`")
        if not self.enabled and (self.adjusted or self.tests):
            raise ValueError("`adjusted` and `tests` need the tests to be on. Remove `enabled: false`")
        return self


class OutlierOptions(ShortForm):
    """Standardised residuals and random effects. `true` turns them on."""

    enabled: bool = Field(default=True, description="Whether to standardise, and list the outliers.")
    threshold: float = Field(
        default=3.0, gt=0, allow_inf_nan=False, description="List the standardised values larger than this."
    )


class TabulateSpec(Spec):
    """Counts, means, standard deviations and ranges of the raw data."""

    values: OneOrMore = Field(default=(), description="Columns or expressions. Default: the responses.")
    by: OneOrMore = Field(default=(), description="The columns whose combinations form the rows.")
