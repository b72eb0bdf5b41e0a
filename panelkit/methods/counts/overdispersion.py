"""Cameron and Trivedi's regression test of the Poisson variance.

Under the alternative the variance is μ + αμ². With the means μ of a fitted `poisson` model,
((y - μ)² - y)/μ is regressed on μ without a constant. The slope is the statistic `alpha`, and
its classical t-ratio is referred to the normal distribution. Rows are taken as independent.

Overdispersion invalidates the classical errors of a Poisson model, but neither its estimates
nor its clustered errors. Absorbed effects of small groups fit part of the noise, which biases
the test towards underdispersion.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel, options_of, require_method
from panelkit.numerics.distributions import Alternative
from panelkit.numerics.least_squares import least_squares
from panelkit.results import TestResult
from panelkit.sample.absorbed import absorber_for
from panelkit.sample.fitted_rows import by_row, model_name, sample_of
from panelkit.sample.options import MethodOptions

_DIRECTIONS = {"greater": "more", "less": "less", "two_sided": "more or less"}


class Options(MethodOptions):
    model: FittedModel
    """A fitted `poisson` model."""
    alternative: Alternative = "greater"
    """`greater` is overdispersion, and `less` underdispersion."""

    @model_validator(mode="after")
    def _is_poisson(self) -> Self:
        require_method(self.model, ("poisson",))
        return self


def _rejection(alternative: str) -> str:
    return (
        f"The counts vary {_DIRECTIONS[alternative]} than a Poisson model allows, so its "
        "classical errors are wrong. Cluster them."
    )


@hypothesis_test(
    title="Cameron-Trivedi test of overdispersion",
    null="The variance of the count equals its mean.",
    rejection=_rejection("greater"),
    null_draw="poisson_counts",
    references=("Cameron and Trivedi (1990), Journal of Econometrics 46",),
    evidence=Evidence("package", "R AER 1.2-10 dispersiontest"),
    example="""
        data: {dataset: patents_rd_us, entity: firm, time: year}
        models:
          pooled: {method: poisson, formula: patents ~ logr + logk + science}
        tests:
          dispersion: {method: overdispersion, model: pooled}
    """,
)
def overdispersion(panel: Panel, options: Options) -> TestResult:
    fitted, sample = options.model, sample_of(panel, options.model)
    settings = options_of(fitted)
    y, mean = settings.counts(sample), by_row(fitted, "fitted")
    if not fitted.converged or np.abs(y - mean).max() <= 1e-9 * y.max():
        raise EstimationError(
            f"The model {model_name(fitted)} did not converge or fits exactly, so its dispersion "
            "cannot be tested. Simplify it, or use more rows."
        )
    absorbed = absorber_for(sample, settings.absorbed(panel)).rank
    if absorbed > np.sqrt(sample.n_obs) / 2:  # the t-ratio falls by about absorbed / √(2n)
        sample.warn(
            f"The model absorbs {absorbed:,} effects, which fit part of the noise. The test is "
            "biased towards underdispersion: only a finding of overdispersion can be trusted."
        )
    solved = least_squares(mean[:, None], ((y - mean) ** 2 - y) / mean)
    alpha = float(solved.coefficients[0])
    error = np.sqrt(solved.bread[0, 0] * solved.rss / (sample.n_obs - 1))
    test = normal_test(
        alpha / error,
        options.alternative,
        statistics={"alpha": alpha},
        rejection=_rejection(options.alternative),
    )
    return on_sample(test, sample)
