"""How many lags a panel autoregression needs, by sequential GMM tests that allow entity effects.

Start from `max_lags` and drop one lag at a time. Each part `lagK` is the rise in the criterion
when lag K goes, the longer ones having gone already; all fits share their rows and one covariance
of the moments, from two-stage least squares at `max_lags`. The instruments are, period by period,
a constant and the outcome from two to `covariances` periods back. Write the formula as `y ~ 1`.

`form: reduced` is the equation in levels. Differencing away the effects of a model with m lags
gives one with m + 1 lags there, so subtract one if there are effects. `form: differenced` tests
the m lags directly.

`selected_lags` is the longest lag that is significant at `level`, or 0, and the headline statistic
is that lag's (the first lag's if none). Its p-value does not allow for the search. The part
`unrestricted` tests the instruments at `max_lags`: if it rejects, start from more lags.

Where a lag is idle, the model with it is often not identified, and its rise rejects too often. So
each part's `adjusted_p_value` also requires Kleibergen's tests to reject, which need no
identification. `adjusted_lags` and the verdict follow it.
"""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import counted
from panelkit.estimators.dynamic_equations import Equations
from panelkit.estimators.lag_instruments import (
    InstrumentBuilder,
    LagRange,
    warn_of_lost_instruments,
)
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw, on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.dynamic._autoregression import (
    FEWER_MOMENTS,
    AutoregressionOptions,
    Covariances,
    LagOrder,
    singular_moments,
    too_few_periods,
    warn_if_crowded,
    with_lags,
)
from panelkit.methods.dynamic._terms import warn_if_exact
from panelkit.numerics.distributions import chi2_tail
from panelkit.numerics.gmm import LinearGmm, Weight, minimize_linear
from panelkit.numerics.least_squares import independent_columns, least_squares
from panelkit.results import TestResult
from panelkit.sample.design import design
from panelkit.sample.formula import Formula, Term
from panelkit.spec import Fault


class Options(AutoregressionOptions):
    max_lags: LagOrder
    """The number of lags to start from."""
    form: Literal["reduced", "differenced"] = "reduced"
    """Whether the equation is in levels or in first differences."""
    covariances: Covariances = "all"
    """The longest lag used as an instrument, or `all`."""
    level: float = Field(0.10, gt=0, lt=1)
    """The significance level at which a lag is kept."""

    @model_validator(mode="after")
    def _is_an_autoregression(self) -> Self:
        if self.formula.terms or not self.formula.intercept:
            raise Fault(f"Write the formula as {self.formula.outcome} ~ 1.", "formula")
        if self.covariances != "all" and self.covariances < 2:
            raise Fault("`covariances` must be at least 2.", "covariances")
        return self


@hypothesis_test(
    title="Sequential tests of lag length",
    null="The last lag has a coefficient of zero.",
    rejection="The model needs that lag.",
    null_draw="shorter_autoregressions",
    references=(
        "Holtz-Eakin (1988), Testing for individual effects in autoregressive models, "
        "Journal of Econometrics 39",
        "Holtz-Eakin, Newey and Rosen (1988), Econometrica 56",
        "Kleibergen (2005), Econometrica 73",
    ),
    evidence=Evidence(
        "computation",
        "a separate dense implementation, and simulation",
        differences=(
            "All lags are instruments by default. The paper uses only the second, which "
            "identifies just one coefficient of a stationary series.",
        ),
    ),
    example="""
        data: {dataset: psid_hours_wages, entity: id, time: year}
        tests:
          lags:
            method: lag_length
            formula: lnwg ~ 1
            max_lags: 4
    """,
)
def lag_length(panel: Panel, options: Options) -> TestResult:
    order, reduced = options.max_lags, options.form == "reduced"
    formula, sample = with_lags(panel, options, order, order + (1 if reduced else 2))
    needs = [Term.of(formula.outcome), *formula.terms]
    equations = Equations(sample, levels="rows") if reduced else Equations.of(sample, needs)
    gmm = _problem(equations, formula, options)
    robust = {} if in_draw() else _robust_p_values(gmm, order)
    tests = {lag: _lag_test(lag, rise, robust.get(lag)) for lag, rise in _rises(gmm, order).items()}
    selected = next((lag for lag, test in tests.items() if test.p_value < options.level), 0)
    kept = next((lag for lag in tests if _adjusted(tests[lag]) < options.level), 0)
    if kept != selected:
        sample.warn(
            f"The usual tests keep {counted(selected, 'lag')}, but they reject too often when the "
            f"instruments barely identify a lag. Report `adjusted_lags`, which is {kept}."
        )
    parts = {f"lag{lag}": test for lag, test in tests.items()}
    if gmm.surplus > 0:
        parts["unrestricted"] = chi2_test(
            gmm.two_step.criterion,
            gmm.surplus,
            title=f"Overidentifying restrictions with {counted(order, 'lag')}",
            null="The instruments are valid for the longest model.",
            rejection="Even the longest model is too short, or misspecified. Raise `max_lags`.",
        )
    headline = tests[max(selected, 1)]
    result = replace(
        headline,
        title="",
        statistics={
            **headline.statistics,
            "selected_lags": selected,
            "adjusted_lags": kept,
            "n_moments": gmm.n_instruments,
        },
        parts=parts,
        verdict=f"At the {100 * options.level:g}% level the {options.form} form keeps "
        f"{counted(kept, 'lag')}.",
    )
    return on_sample(result, sample if reduced else equations.transformed_sample)


def _problem(equations: Equations, formula: Formula, options: Options) -> LinearGmm:
    sample, reduced = equations.sample, options.form == "reduced"
    builder = InstrumentBuilder(equations, FEWER_MOMENTS)
    last = None if options.covariances == "all" else options.covariances
    builder.add_lags([LagRange(formula.outcome, 2, last)], in_levels=reduced)
    used = (np.arange(len(equations.owners)) >= equations.n_transformed) == reduced
    builder.add_columns("constants", used[:, None].astype(np.float64), by_block=True)
    columns = design(sample, formula.terms, intercept=reduced, time_dummies=options.time_dummies)
    x, lags = equations.stack(columns.matrix), columns.of(*formula.terms)
    others = x[:, ~lags]
    x = np.hstack([others[:, independent_columns(others[used])], x[:, lags]])
    if len(builder.labels) < x.shape[1]:
        raise too_few_periods(options.max_lags)
    y = sample.numbers(formula.outcome)
    instruments = builder.build()
    gmm = LinearGmm(instruments, x, equations.stack(y))
    warn_of_lost_instruments(sample, instruments, gmm.n_instruments)
    warn_if_exact(sample, gmm.residuals(gmm.one_step)[used], y)
    if gmm.n_instruments > sample.entities.count or gmm.is_singular:
        raise singular_moments(sample, gmm.n_instruments)
    warn_if_crowded(sample, gmm.n_instruments)
    if last == 2 and options.max_lags > 1:
        sample.warn(
            "With `covariances: 2` a stationary series identifies only one coefficient, so these "
            "tests seldom find a lag that matters. Raise `covariances`."
        )
    return gmm


def _rises(gmm: LinearGmm, order: int) -> dict[int, float]:
    """The rise in the criterion as each lag goes, longest first. The lags are the last columns."""
    others, weight = gmm.x.shape[1] - order, gmm.two_step.weight
    criteria = [
        minimize_linear(gmm.slopes[:, : others + lags], gmm.constants, weight).criterion
        for lags in range(order + 1)
    ]
    return {lag: max(criteria[lag - 1] - criteria[lag], 0.0) for lag in range(order, 0, -1)}


def _robust_p_values(gmm: LinearGmm, order: int) -> dict[int, float]:
    """Kleibergen's (2005) tests of each lag, at the model without it.

    The score's derivative is made independent of the moments, so it is χ² even if the longer model
    is not identified, as in the reduced form when the last lag is idle. It has no power far from
    the truth, so a fifth of the level goes to the rest of the criterion.
    """
    instruments, others = gmm.instruments, gmm.x.shape[1] - order
    by_lag = [instruments.moments(column) for column in gmm.x[:, others:].T]
    found = {}
    for lag in range(1, order + 1):
        size, weight = others + lag - 1, gmm.one_step.weight
        for _ in range(2):
            step = minimize_linear(gmm.slopes[:, :size], gmm.constants, weight)
            moments = instruments.moments(gmm.y - gmm.x[:, :size] @ step.coefficients)
            weight = Weight.of_moments(moments)
        total = moments.sum(axis=0)
        shares, slopes = moments @ weight.times(total), gmm.slopes[:, : size + 1].copy()
        slopes[:, others:] -= np.column_stack([shares @ one for one in by_lag[:lag]])
        whitened, target = weight.root.T @ slopes, weight.root.T @ total
        rest = least_squares(whitened[:, :size], target).rss if size else target @ target
        left, df = least_squares(whitened, target).rss, weight.rank - size - 1
        score = chi2_tail(max(float(rest) - left, 0.0), 1)
        found[lag] = min(score / 0.8, chi2_tail(left, df) / 0.2, 1.0) if df > 0 else score
    return found


def _lag_test(lag: int, rise: float, robust: float | None) -> TestResult:
    test = chi2_test(
        rise,
        1,
        title=f"Lag {lag}",
        null=f"Lag {lag} has a coefficient of zero, given that no longer lag matters.",
        rejection=f"The model needs lag {lag}.",
    )
    if robust is None:
        return test
    when = f"when the instruments barely identify lag {lag}"
    return with_adjusted_p_value(test, max(robust, test.p_value), when)


def _adjusted(test: TestResult) -> float:
    return test.statistics.get("adjusted_p_value", test.p_value)
