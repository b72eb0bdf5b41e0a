"""Cameron and Trivedi's regression test of the Poisson variance.

Under the alternative the variance is μ + αμ². With the means μ of a fitted `poisson` model,
((y - μ)² - y)/μ is regressed on μ without a constant. The slope is the statistic `alpha`, and
its classical t-ratio is referred to the normal distribution. Rows are taken as independent.

Overdispersion invalidates the classical errors of a Poisson model, but neither its estimates
nor its clustered errors. Absorbed effects of small groups fit part of the noise, which biases
the test towards underdispersion. So after absorbed effects the statistic `adjusted_p_value` comes
from the score test given the totals of the largest factor's groups, whose counts are then
multinomial: it sums (y - μ)² less its exact conditional mean, over its exact conditional spread.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.estimates import on_sample, with_statistics
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel, options_of, require_method
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import Alternative
from panelkit.numerics.effect_columns import plain
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import least_squares
from panelkit.results import TestResult
from panelkit.sample.absorbed import absorber_for
from panelkit.sample.fitted_rows import by_row, model_name, sample_of
from panelkit.sample.options import MethodOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_DIRECTIONS = {"greater": "more", "less": "less", "two_sided": "more or less"}


class Options(MethodOptions):
    model: FittedModel
    """A fitted `poisson` model."""
    alternative: Alternative = "greater"
    """`greater` is overdispersion, and `less` underdispersion."""

    @model_validator(mode="after")
    def _is_poisson(self) -> Self:
        require_method(self.model, ("poisson",))
        if self.model.options.get("weights"):
            raise Fault("This test counts each row once. Name a model without weights.", "model")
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
    solved = least_squares(mean[:, None], ((y - mean) ** 2 - y) / mean)
    alpha = float(solved.coefficients[0])
    error = np.sqrt(solved.bread[0, 0] * solved.rss / (sample.n_obs - 1))
    test = normal_test(
        alpha / error,
        options.alternative,
        statistics={"alpha": alpha},
        rejection=_rejection(options.alternative),
    )
    absorber = absorber_for(sample, settings.absorbed(panel))
    if absorber.factors:
        groups = plain(max(absorber.factors, key=lambda factor: factor.count))
        adjusted = normal_test(_given_totals(y, mean, groups), options.alternative).p_value
        test = with_statistics(test, adjusted_p_value=adjusted)
        if options.alternative != "greater" or test.p_value > 0.01:  # else the bias did no harm
            _warn_of_absorbed(sample, absorber.rank, groups.count)
    return on_sample(test, sample)


def _given_totals(y: Floats, mean: Floats, groups: Groups) -> float:
    """A sum over the pairs of events in each group, and so of mean zero whatever its size."""
    totals, shares = groups.sums(y), mean / groups.expand(groups.sums(mean))
    squares, cubes = groups.sums(shares**2), groups.sums(shares**3)
    excess = ((y - mean) ** 2 - y * (1 - 2 * shares)).sum() - totals @ squares
    variance = 2 * np.maximum(totals * (totals - 1), 0) @ (squares - 2 * cubes + squares**2)
    return float(excess / np.sqrt(variance)) if variance > 0 else np.nan


def _warn_of_absorbed(sample: Sample, absorbed: int, allowed_for: int) -> None:
    most = np.sqrt(sample.n_obs) / 2  # the t-ratio falls by about absorbed / √(2n)
    if absorbed > most:
        advice = (
            "report `adjusted_p_value`"
            if absorbed - allowed_for <= most
            else "only a finding of overdispersion can be trusted"
        )
        sample.warn(
            f"The model absorbs {absorbed:,} effects, which fit part of the noise. The test is "
            f"biased towards underdispersion: {advice}."
        )
