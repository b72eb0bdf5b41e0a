"""How many cointegrating relations the entities have, by a sequence of likelihood ratio tests.

The parts `rank0` to `rank{m-1}` each test one rank against a higher one. The test itself is
`rank0`, and the statistic `selected_rank` is the first rank that is not rejected at `level`. Spans
may differ, and after a gap an entity starts a new series; `cross_dependence` and `short_panel` need
a balanced panel.

By default `mean_trace` is the mean of the entities' Johansen trace statistics (Larsson, Lyhagen and
Löthgren). It is standardised by its moments on m - r Gaussian random walks of the same length and
lags, which drift under `intercept`, and rejects in the upper tail. If the data do not drift, use
`restricted`; a warning says when they seem not to. The walks drift by one standard deviation a
period, and `adjusted_p_value` uses the sample's own drift where that is weaker.

With `cross_dependence`, `mean_trace` is the likelihood ratio of joint `panel_vecm` fits, over N,
and the simulation fits its walks jointly too. That needs many more periods than equations.

With `short_panel`, for many entities with common coefficients, each part compares the transformed
likelihoods of `panel_var` at ranks r and r + 1: χ² with 2(m - r) - 1 degrees of freedom. The
likelihood is nearly flat at a unit root, which can make this test conservative.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw, on_sample
from panelkit.inference.hypotheses import chi2_test, normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._johansen import Constant, ErrorCorrection, shortest_system
from panelkit.methods.time_series._joint_vecm import JointSystem, check_joint_size
from panelkit.methods.time_series._regression import detrended
from panelkit.methods.time_series._series import (
    INDEPENDENCE,
    PanelSeries,
    PositiveLags,
    VariablesOptions,
    load_series,
)
from panelkit.methods.time_series._short_var import ShortVar
from panelkit.methods.time_series._simulation import (
    SimulationOptions,
    moments_over_lengths,
    on_walks,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.long_run import default_bandwidth, long_run_variance
from panelkit.results import TestResult
from panelkit.spec import Fault

_UNCONVERGED = "A likelihood was not maximised to convergence. Do not report this test."


class Options(SimulationOptions, VariablesOptions):
    lags: PositiveLags = 2
    """The order of the autoregression in levels. With `short_panel` it is 1."""
    deterministic: Constant = "intercept"
    """Each entity's constant: `none`, `restricted` to the relations, or a free `intercept`."""
    level: float = Field(0.05, gt=0, lt=1)
    """The significance level that gives `selected_rank`."""
    cross_dependence: bool = False
    """Let the shocks of different entities be correlated."""
    short_panel: bool = False
    """Use the transformed likelihood, for few periods and many entities."""
    time_dummies: bool = False
    """With `short_panel`: remove each period's means."""
    trend: bool = False
    """With `short_panel`: allow a linear trend that all entities share."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        long_only = ("deterministic", "cross_dependence", "replications", "seed")
        self.only_with(not self.short_panel, "`short_panel: false`", *long_only)
        self.only_with(self.short_panel, "`short_panel: true`", "time_dummies", "trend")
        self.only_with(not self.time_dummies, "`time_dummies: false`", "trend")
        if self.short_panel and "lags" in self.model_fields_set and self.lags != 1:
            raise Fault("`short_panel` has one lag. Remove `lags`.", "lags")
        return self


@hypothesis_test(
    title="Panel test of the cointegration rank",
    null="The variables have no cointegrating relation in any entity.",
    rejection="There is at least one relation; the parts test for more.",
    null_draw="unrelated_walks",
    references=(
        "Larsson, Lyhagen and Löthgren (2001), Econometrics Journal 4",
        "Groen and Kleibergen (2003), Journal of Business and Economic Statistics 21",
        "Binder, Hsiao and Pesaran (2005), Econometric Theory 21",
    ),
    evidence=Evidence(
        "package",
        "R urca 1.3-3 for the traces, published limiting moments for the simulation, and "
        "identities and simulated size for `cross_dependence` and `short_panel`",
    ),
    example="""
        data: {dataset: cointegrated_four, entity: unit, time: time}
        tests:
          rank:
            method: cointegration_rank
            variables: [y, x]
            replications: 200
    """,
)
def cointegration_rank(panel: Panel, options: Options) -> TestResult:
    lags = 1 if options.short_panel else options.lags
    # Two spare periods keep the variance of the trace finite and well estimated.
    shortest = 3 if options.short_panel else shortest_system(len(options.variables), lags) + 2
    series = load_series(
        panel,
        options,
        options.terms,
        shortest=shortest,
        balanced="This form of cointegration_rank"
        * (options.cross_dependence or options.short_panel),
        gaps="split",
        margins=(lags, 0),
    )
    tests = _short_tests(series, options) if options.short_panel else _trace_tests(series, options)
    accepted = (rank for rank, test in enumerate(tests) if not test.p_value < options.level)
    selected = next(accepted, len(tests))
    first = tests[0]
    result = TestResult(
        statistic=first.statistic,
        df=first.df,
        p_value=first.p_value,
        distribution=first.distribution,
        warnings=first.warnings,
        parts={f"rank{rank}": test for rank, test in enumerate(tests)},
        statistics={**first.statistics, "selected_rank": selected},
        details={
            **first.details,
            "lags": str(lags),
            "selected rank": str(selected),
            **series.details,
        },
        notes=[] if options.cross_dependence else [INDEPENDENCE],
    )
    return on_sample(result, series.inner_sample(lags))


def _words(rank: int) -> dict[str, str]:
    return {
        "title": f"Rank {rank}",
        "null": f"The cointegration rank is at most {rank}.",
        "rejection": f"The cointegration rank is above {rank}.",
    }


def _trace_tests(series: PanelSeries, options: Options) -> list[TestResult]:
    def model(values: Floats) -> ErrorCorrection:
        return ErrorCorrection.of(values, options.lags, options.deterministic)

    series.refuse_degenerate(
        series.by_entity(lambda block: model(block).degenerate.astype(np.float64)) > 0
    )
    drift = _drift(series) if options.deterministic == "intercept" else np.inf
    if options.cross_dependence:
        traces = _joint_traces(series, model(series.wide[None]))
    else:
        traces = series.by_entity(lambda block: model(block).traces()).mean(axis=0)
    return [_trace_test(series, options, rank, trace, drift) for rank, trace in enumerate(traces)]


def _trace_test(
    series: PanelSeries, options: Options, rank: int, trace: float, drift: float
) -> TestResult:
    walks, count = len(series.names) - rank, series.count
    null = _Null(
        walks, options.lags, options.deterministic, float(options.deterministic == "intercept")
    )
    if options.cross_dependence:
        periods = int(series.lengths[0])
        mean, variance = _null_moments(null, count, periods, options.replications, options.seed)
    else:
        mean, variance = moments_over_lengths(
            series.lengths, options, partial(_null_moments, null, 1)
        )
    test = normal_test(
        float((trace - mean) * np.sqrt(count / variance)),
        "greater",
        statistics={"mean_trace": trace, "null_mean": mean, "null_variance": variance},
        details={"deterministic": options.deterministic},
        **_words(rank),
    )
    if drift >= 1 or options.cross_dependence or in_draw():
        return test
    own = partial(_null_moments, replace(null, drift=round(drift / np.sqrt(walks), 2)), 1)
    fewer = options.model_copy(update={"replications": max(options.replications // 10, 2)})
    mean, variance = moments_over_lengths(series.lengths, fewer, own)
    adjusted = special.ndtr((mean - trace) * np.sqrt(count / variance))
    return with_adjusted_p_value(test, float(adjusted), "for series with so little drift")


def _drift(series: PanelSeries) -> float:
    """The largest of the variables' drifts, in long-run standard deviations a period.

    The moments under `intercept` need a drift, and are too small without one.
    """

    def squared_drifts(block: Floats) -> Floats:
        changes = np.diff(block.mT)
        bandwidth = default_bandwidth(changes.shape[-1])
        variances = long_run_variance(detrended(changes, "intercept"), bandwidth)
        return np.asarray(changes.mean(axis=-1) ** 2 / variances)

    squares, periods = series.by_entity(squared_drifts), series.lengths[:, None] - 1
    if np.median((squares * periods).max(axis=-1)) < 4:
        series.sample.warn(
            "Most entities show no clear drift, which `deterministic: intercept` assumes, so the "
            "test may reject too often. Compare `deterministic: restricted`."
        )
    longer = series.lengths >= series.lengths.mean()
    squares, periods = squares[longer], periods[longer]
    # Demeaning shrinks the kernel's variance, and a mean change has noise of its own.
    shrinkage = np.maximum(
        1 - 3 * (default_bandwidth(int(periods.mean())) + 1) / (2 * periods), 0.2
    )
    return float(np.sqrt(max((squares * shrinkage - 1 / periods).mean(axis=0).max(), 0.0)))


def _joint_traces(series: PanelSeries, correction: ErrorCorrection) -> Floats:
    check_joint_size(series, correction)
    system = JointSystem(correction)
    reduced = [system.climb(correction.solve(rank)[1]) for rank in range(1, len(series.names))]
    fits = [system.without_relations(), *reduced, system.unrestricted()]
    values = np.array([fit.log_likelihood[0] for fit in fits])
    if not all(fit.converged for fit in fits) or (np.diff(values) < 0).any():
        series.sample.warn(_UNCONVERGED)
    traces: Floats = 2 * (values[-1] - values[:-1]) / series.count
    return traces


@dataclass(frozen=True)
class _Null:
    walks: int
    lags: int
    constant: Constant
    drift: float


@lru_cache(maxsize=256)
def _null_moments(
    null: _Null, members: int, periods: int, draws: int, seed: int
) -> tuple[Floats, Floats]:
    """The mean and variance for one entity, from groups of `members`."""

    def ratios(walks: Floats) -> Floats:
        values = walks + null.drift * np.arange(periods)
        correction = ErrorCorrection.of(values.mT, null.lags, null.constant)
        if members == 1:
            return correction.traces()[:, 0, 0]
        system = JointSystem(correction)
        full = system.unrestricted(tolerance=1e-3)
        return 2 * (full.log_likelihood - system.without_relations().log_likelihood)

    found = on_walks(ratios, draws, (members, null.walks, periods), seed)
    return found.mean() / members, found.var(ddof=1) / members


def _short_tests(series: PanelSeries, options: Options) -> list[TestResult]:
    model, size = ShortVar(series, options.time_dummies, options.trend), len(series.names)
    fits = [model.maximum(rank) for rank in range(size)]
    fits.append(model.above(model.unrestricted, fits[-1]))
    if fits[-1] is not model.unrestricted:
        series.sample.warn(
            "The unrestricted likelihood has several maxima. The last test uses a higher one "
            "than `panel_var` reports."
        )
    if not all(fit.solution.converged for fit in fits):
        series.sample.warn(_UNCONVERGED)
    return [
        chi2_test(
            max(0.0, 2 * (higher - lower)),
            2 * (size - rank) - 1,
            statistics={"log_likelihood": lower, "log_likelihood_next": higher},
            **_words(rank),
        )
        for rank, (lower, higher) in enumerate(
            pairwise(fit.solution.log_likelihood for fit in fits)
        )
    ]
