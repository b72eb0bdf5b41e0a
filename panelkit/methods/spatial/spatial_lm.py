"""Lagrange multiplier tests for spatial dependence, given the weights.

The statistic tests for spatially correlated errors in the pooled regression, and is χ²(1). The part
`lag` tests for a spatial lag of the outcome. Each also reacts to the other kind of dependence, so
the parts `robust_error` and `robust_lag` test one while allowing for a little of the other: the
larger of these two points to the better model.

The pooled tests take the periods as independent, and reject too often under entity effects. With
`random_effects` the test for spatial errors allows for random entity effects, and has no parts.
The panel must be balanced, and weights are as in `spatial_ml`.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import fit_linear
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import HSIAO, Evidence, hypothesis_test
from panelkit.methods.spatial._spatial_errors import ErrorStructure
from panelkit.methods.spatial._spatial_likelihood import fit_spatial
from panelkit.methods.spatial._weights import SpatialOptions, Weights
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import COLLINEAR, least_squares
from panelkit.results import TestResult
from panelkit.sample.design import Design, regressors
from panelkit.sample.requirements import require_residual_variation
from panelkit.sample.sample import Sample

_NO_ERROR = "The errors of neighbours are uncorrelated"
_NO_LAG = "The neighbours' outcomes have no effect"
_ERROR = "The errors are spatially correlated: consider `spatial: error`."
_LAG = "The neighbours' outcomes matter: consider `spatial: lag`."
# A χ² statistic too large by this share rejects 9% of the time at the 5% level.
_INFLATED = 0.3
_PARTS = {
    "lag": ("Spatial lag", f"{_NO_LAG}.", _LAG),
    "robust_error": ("Spatial error, robust", f"{_NO_ERROR}, allowing for a lag.", _ERROR),
    "robust_lag": ("Spatial lag, robust", f"{_NO_LAG}, allowing for spatial errors.", _LAG),
}


class Options(SpatialOptions):
    random_effects: bool = False
    """Allow for random entity effects."""


@hypothesis_test(
    title="LM test of spatial dependence",
    null=f"{_NO_ERROR}.",
    rejection=_ERROR,
    null_draw="independent_neighbours",
    references=(
        "Anselin, Bera, Florax and Yoon (1996), Simple diagnostic tests for spatial dependence, "
        "Regional Science and Urban Economics",
        "Baltagi, Song and Koh (2003), Testing panel data regression models with spatial error "
        "correlation, Journal of Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "package",
        "R splm 1.6-5, slmtest and bsktest",
        ("Hsiao's (9.5.3) is garbled; we use the conditional test of Baltagi, Song and Koh.",),
    ),
    example="""
        data: {dataset: produc, entity: state, time: year}
        tests:
          neighbours:
            method: spatial_lm
            formula: log(gsp) ~ log(pcap) + log(emp) + unemp
            spatial_weights: {path: us48_neighbours.csv}
    """,
)
def spatial_lm(panel: Panel, options: Options) -> TestResult:
    sample = options.balanced_sample(panel)
    weights = Weights.read(options.spatial_weights, sample)
    trace = float((weights.matrix + weights.matrix.T).power(2).sum()) / 2
    test = _given_effects if options.random_effects else _pooled
    columns, y = regressors(sample, options.formula), sample.numbers(options.formula.outcome)
    return on_sample(test(sample, columns, y, weights, trace), sample)


def _pooled(
    sample: Sample, columns: Design, y: Floats, weights: Weights, trace: float
) -> TestResult:
    fit = fit_linear(sample, columns, y)
    residuals, variance = fit.residuals, fit.rss / sample.n_obs
    require_residual_variation(residuals, y)
    _warn_of_effects(sample, residuals)
    of_error, of_lag = (float(residuals @ weights.lag(one)) / variance for one in (residuals, y))
    spread = sample.times.count * trace
    extra = least_squares(fit.columns.matrix, weights.lag(y - residuals)).rss / variance
    total = spread + extra
    values = {"lag": of_lag**2 / total}
    if extra > COLLINEAR * spread:
        values["robust_error"] = (of_error - spread * of_lag / total) ** 2 * total / spread / extra
        values["robust_lag"] = (of_lag - of_error) ** 2 / extra
    else:
        sample.warn("The robust tests are left out: they need a regressor that varies in space.")
    parts = {
        name: chi2_test(values[name], 1, title=title, null=null, rejection=rejection)
        for name, (title, null, rejection) in _PARTS.items()
        if name in values
    }
    notes = ("These tests assume that there are no entity effects.",)
    return chi2_test(of_error**2 / spread, 1, parts=parts, notes=notes)


def _warn_of_effects(sample: Sample, residuals: Floats) -> None:
    """A correlation r between an entity's errors multiplies the statistic by 1 + (T - 1)r²."""
    sums, others = sample.entities.sums(residuals), sample.times.count - 1
    excess = float(sums @ sums / (residuals @ residuals)) - 1
    if others and excess**2 / others > _INFLATED:
        sample.warn(
            f"An entity's residuals are correlated over time ({excess / others:.2f}), as under "
            "entity effects, so these tests reject too often. Set `random_effects: true`."
        )


def _given_effects(
    sample: Sample, columns: Design, y: Floats, weights: Weights, trace: float
) -> TestResult:
    count, length = weights.count, sample.times.count
    fit = fit_spatial(sample, columns, y, None, ErrorStructure(count, length, random=True))
    deviations = sample.entities.demean(fit.residuals)
    require_residual_variation(deviations, y)
    means = fit.residuals - deviations
    within, between = deviations @ deviations / (count * (length - 1)), means @ means / count
    if between <= COLLINEAR * within:
        raise EstimationError(
            "The residuals have the same mean in every entity, as after demeaning. Use the data "
            "in levels, or remove `random_effects`."
        )
    score = within * (means @ weights.lag(means)) / between**2
    score += deviations @ weights.lag(deviations) / within
    statistic = np.square(score) / ((length - 1 + (within / between) ** 2) * trace)
    return chi2_test(float(statistic), 1, null=f"{_NO_ERROR}, given random entity effects.")
