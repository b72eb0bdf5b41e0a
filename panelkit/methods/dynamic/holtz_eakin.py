"""Holtz-Eakin's test that an autoregression has no entity effects.

With effects, lags of the outcome are valid instruments only for the differenced equation. Without
them they are valid in levels too. The statistic is the rise in the GMM criterion when the moments
in levels are added, both fits using one covariance of the moments, taken from pooled least squares.
It needs many entities and serially uncorrelated shocks, and allows any heteroscedasticity. Serial
correlation also makes it reject, so settle the number of lags first with `lag_length`.

Write `y ~ 1`, or `y ~ x + z` with strictly exogenous regressors; the `lags` are added. With period
dummies there is always a constant. Gaps and missing values cost only the moments that they touch.

`covariances` is the longest lag used as an instrument. The paper sets it equal to `lags`, but a
stationary series then meets the moments with or without effects, so the default is `lags` + 2.

Statistics: `q_null` and `q_differenced`, the two criteria, with `df_null`, `df_differenced` and
`n_moments`. Parts: the fits `levels` (all moments) and `differenced`, and `last_lag`, which tests
the longest lag in the differenced fit. If the test rejects, the shared covariance is inconsistent
and so are the parts' standard errors: go on with `lag_length` or `difference_gmm`.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel, label_text
from panelkit.errors import DataError, listing
from panelkit.estimators.dynamic_equations import Equations
from panelkit.estimators.lag_instruments import (
    InstrumentBuilder,
    LagRange,
    Piece,
    warn_of_lost_instruments,
)
from panelkit.inference.estimates import estimates, on_sample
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
from panelkit.methods.dynamic._terms import outcome_lag, warn_if_exact
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import Step, Weight, minimize_linear
from panelkit.numerics.instruments import BlockInstruments
from panelkit.numerics.least_squares import column_norms, independent_columns, least_squares
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import PERIOD_DUMMY, Design, design, keep_columns
from panelkit.sample.formula import Formula
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_LEVELS = "<levels>"


class Options(AutoregressionOptions):
    lags: LagOrder = 1
    """The order of the autoregression."""
    covariances: Covariances | None = None
    """The longest lag used as an instrument, or `all`; by default `lags` + 2."""
    first_period: int | float | str | datetime.date | None = None
    """The period of the first differenced equation; by default the earliest possible."""

    @model_validator(mode="after")
    def _enough_covariances(self) -> Self:
        if self.last_lag is not None and self.last_lag < max(2, self.lags):
            raise Fault(f"`covariances` must be at least {max(2, self.lags)}.", "covariances")
        return self

    @property
    def last_lag(self) -> int | None:
        if self.covariances == "all":
            return None
        return self.lags + 2 if self.covariances is None else self.covariances

    @property
    def has_constant(self) -> bool:
        return self.formula.intercept or self.time_dummies


@dataclass(frozen=True)
class _Fit:
    names: list[str]
    step: Step

    @property
    def df(self) -> int:
        return self.step.weight.rank - len(self.names)

    def table(self, title: str) -> ModelResult:
        return estimates(self.names, self.step.coefficients, self.step.bread, title=title)


@hypothesis_test(
    title="Holtz-Eakin test for individual effects",
    null="The autoregression has no entity effects.",
    rejection="There are entity effects, or too few lags, so pooled least squares is inconsistent.",
    null_draw="pooled_autoregression",
    references=(
        "Holtz-Eakin (1988), Testing for individual effects in autoregressive models, "
        "Journal of Econometrics 39",
    ),
    evidence=Evidence(
        "computation",
        "a separate dense implementation, linearmodels 7.1 for `q_null`, and simulated size",
        differences=(
            "The paper does not say which residuals give the covariance; ours are pooled.",
            "`covariances` defaults to `lags` + 2: at the paper's choice there is no power "
            "against a stationary series with effects.",
        ),
    ),
    example="""
        data: {dataset: psid_hours_wages, entity: id, time: year}
        tests:
          effects:
            method: holtz_eakin
            formula: lnwg ~ 1
            lags: 2
    """,
)
def holtz_eakin(panel: Panel, options: Options) -> TestResult:
    formula, sample = with_lags(panel, options, options.lags, options.lags + 2)
    sample = _from_first_period(sample, options)
    equations = Equations(sample, levels="rows")
    if not equations.n_transformed:
        raise too_few_periods(options.lags)
    if options.last_lag is not None and options.last_lag <= options.lags:
        sample.warn(
            "With `covariances` no larger than `lags`, a stationary series passes this test "
            "whether or not it has effects. Raise `covariances`."
        )
    levels, differenced = _fits(equations, formula, options)
    statistics = {
        "q_null": levels.step.criterion,
        "df_null": levels.df,
        "q_differenced": differenced.step.criterion,
        "df_differenced": differenced.df,
        "n_moments": levels.step.weight.rank,
    }
    parts: dict[str, ModelResult | TestResult] = {
        "levels": levels.table("Estimates without effects"),
        "differenced": differenced.table("Estimates from differences"),
        "last_lag": _last_lag_test(differenced, options),
    }
    rise = max(levels.step.criterion - differenced.step.criterion, 0.0)
    result = chi2_test(rise, levels.df - differenced.df, statistics=statistics, parts=parts)
    return on_sample(result, sample)


def _from_first_period(sample: Sample, options: Options) -> Sample:
    if options.first_period is None:
        return sample
    label, possible = label_text(options.first_period), sample.time_labels[1:]
    if label not in possible:
        raise DataError(
            f"`first_period` is {label}, but with these lags the periods that can have a "
            f"differenced equation are: {listing(possible, most=20) or 'none'}. Choose one."
        )
    first = sample.periods[sample.times.first[possible.index(label) + 1]]
    return sample.keep(sample.periods >= first - 1, "before `first_period`")


def _fits(equations: Equations, formula: Formula, options: Options) -> tuple[_Fit, _Fit]:
    sample = equations.sample
    y = sample.numbers(formula.outcome)
    columns = design(
        sample,
        formula.terms,
        intercept=options.has_constant,
        time_dummies=options.time_dummies,
        every_level=not options.has_constant,
    )
    pooled = least_squares(columns.matrix, y)
    columns = keep_columns(sample, columns, pooled.kept)
    warn_if_exact(sample, pooled.residuals, y)
    x = equations.stack(columns.matrix)
    terms = _differenced_terms(columns, x[: equations.n_transformed], options)
    instruments, used = _instruments(equations, columns, terms, options)
    products = instruments.cross(np.column_stack([x, equations.stack(y)]))
    moments = instruments.moments(equations.stack(pooled.residuals))
    omega = moments.T @ moments
    weight = _full_weight(equations, instruments, omega)
    slopes, constants = products[:, :-1], products[:, -1]
    own_weight = Weight.inverse_of(omega[np.ix_(used, used)])
    differenced = minimize_linear(slopes[used][:, terms], constants[used], own_weight)
    return (
        _Fit(columns.names, minimize_linear(slopes, constants, weight)),
        _Fit(columns.take(terms).names, differenced),
    )


def _full_weight(equations: Equations, instruments: BlockInstruments, omega: Floats) -> Weight:
    weight, needed = Weight.inverse_of(omega), len(omega)
    if weight.rank < needed:  # moments that repeat others, as a trend's does, are harmless
        needed = Weight.inverse_of(instruments.gram(equations.links())).rank
    if weight.rank < needed:
        raise singular_moments(equations.sample, needed)
    warn_if_crowded(equations.sample, weight.rank)
    warn_of_lost_instruments(equations.sample, instruments, weight.rank)
    return weight


def _differenced_terms(columns: Design, changes: Floats, options: Options) -> Mask:
    """The terms that differences identify. Dummies go first, to absorb a term such as age."""
    order = np.argsort(~columns.of(PERIOD_DUMMY), kind="stable")
    kept = independent_columns(changes[:, order], column_norms(columns.matrix)[order])
    terms = np.zeros(columns.width, dtype=bool)
    terms[order[kept]] = True
    lags = columns.of(*(outcome_lag(options.formula, lag + 1) for lag in range(options.lags)))
    if (terms & lags).sum() < options.lags:
        raise DataError(
            f"{options.formula.outcome.name} varies too little over the periods to estimate its "
            "lags. Use fewer lags, or more data."
        )
    return terms


def _instruments(
    equations: Equations, columns: Design, terms: Mask, options: Options
) -> tuple[BlockInstruments, Mask]:
    """All instruments, and which of them belong to the differenced equations."""
    builder, outcome = InstrumentBuilder(equations, FEWER_MOMENTS), options.formula.outcome
    builder.add_lags([LagRange(outcome, 2, options.last_lag)])
    regressors = columns.of(*options.formula.terms)
    above = (np.arange(len(equations.owners)) < equations.n_transformed)[:, None]
    if options.has_constant:
        builder.add_columns("constants", above.astype(np.float64), by_block=True)
    stacked = equations.stack(columns.matrix[:, regressors])
    builder.add_columns("regressors", stacked[:, terms[regressors]] * above)
    if len(builder.labels) < terms.sum():
        raise too_few_periods(options.lags)
    builder.add(_LEVELS, _level_pieces(builder, options), shared=False)
    builder.add_columns(_LEVELS, stacked * ~above)
    return builder.build(), ~builder.labelled(_LEVELS)


def _level_pieces(builder: InstrumentBuilder, options: Options) -> Iterator[Piece]:
    """All lags and the constant for the first period, and the first lag for each later one."""
    history, dates = builder.history, builder.equations.level_dates.tolist()
    (table,) = history.tables(options.formula.outcome)
    first_block, distances = len(builder.equations.dates), dates[0] - history.periods
    near = (distances >= 1) & (distances <= (options.last_lag or np.inf))
    yield first_block, distances[near], table[near]
    if options.has_constant:
        yield first_block, np.array([0]), np.ones((1, table.shape[1]))
    for block, date in enumerate(dates[1:], start=first_block + 1):
        yield block, np.array([1]), history.at(table, date - 1)[None]


def _last_lag_test(fit: _Fit, options: Options) -> TestResult:
    term = outcome_lag(options.formula, options.lags).name
    place = fit.names.index(term)
    # With a fixed weight, the rise in the criterion from dropping a term is its squared t-ratio.
    return chi2_test(
        fit.step.coefficients[place] ** 2 / fit.step.bread[place, place],
        1,
        title="Last lag, in differences",
        null=f"The coefficient of {term} is zero.",
        rejection=f"The differenced model needs {term}.",
    )
