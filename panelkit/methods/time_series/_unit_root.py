"""What the unit-root tests share: their options, their series and subsampling."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, model_validator
from scipy import special

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import in_draw, on_sample
from panelkit.methods.time_series._adf import Adf, LagRule, adf, complete_rows
from panelkit.methods.time_series._regression import Deterministic
from panelkit.methods.time_series._series import (
    INDEPENDENCE,
    Gaps,
    Lags,
    PanelSeries,
    load_series,
    refuse_broken,
)
from panelkit.methods.time_series._simulation import batches
from panelkit.methods.time_series._size import warn_of_common_shocks
from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult
from panelkit.sample.fields import Expression
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node
from panelkit.sample.options import SampleOptions

UNIT_ROOTS = "Every entity's series has a unit root."
SOME_STATIONARY = "The series is stationary for some entities, though not necessarily for all."
_DEPENDENT = {False: "Use `cips` or `panic`, or `demean`.", True: "Use `cips` or `panic`."}
# The key of the test itself among the statistics of its parts.
WHOLE = ""
# From an array (blocks, entities, periods, variables) to statistics by name, one for each block.
BlockStatistics = Callable[[Floats], Mapping[str, Floats]]


class UnitRootOptions(SampleOptions):
    variable: Expression
    """The series to test: a column, or an expression such as `log(x)` or `diff(x)`."""
    where: Expression | None = None
    """The stretch of each series to test. The test's own lags stay inside it."""
    demean: bool = False
    """Remove each period's mean first, against shocks that hit all entities alike."""
    subsample: int | None = Field(None, ge=3)
    """A block length b. The p-value becomes the share of the T - b + 1 overlapping blocks whose
    statistic is as extreme (Choi and Chue 2007), which allows for dependence between entities."""


class NoLagOptions(UnitRootOptions):
    lags: Literal[0] = 0
    """The test has no lagged differences; there is no other choice."""


class LagOptions(UnitRootOptions):
    lags: Lags | Literal["aic", "bic"] = 1
    """The number of lagged differences, or the criterion that chooses it for each entity.
    Published moments ignore that choice, which distorts the size when entities are very many."""
    max_lags: Lags = 4
    """The most lags that `aic` or `bic` may choose. All orders are compared on the same rows."""

    @model_validator(mode="after")
    def _max_lags_applies(self) -> Self:
        self.only_with(isinstance(self.lags, str), "`lags: aic` or `lags: bic`", "max_lags")
        return self

    @property
    def rule(self) -> LagRule:
        if isinstance(self.lags, str):
            return LagRule(self.max_lags, self.lags)
        return LagRule(self.lags)


class AdfOptions(LagOptions):
    deterministic: Deterministic = "intercept"
    """Each entity's own terms: `none`, an `intercept`, or an intercept and a linear `trend`."""


def unit_root_series(
    panel: Panel,
    options: UnitRootOptions,
    shortest: int,
    balanced: str = "",
    others: Sequence[Node] = (),
    gaps: Gaps = "split",
) -> PanelSeries:
    """`variable`, then `others`. `balanced` names the test if it needs equal spans."""
    terms = [Term.of(node) for node in (options.variable, *others)]
    balanced = balanced or ("`subsample`" if options.subsample else "")
    series = load_series(panel, options, terms, shortest=shortest, balanced=balanced, gaps=gaps)
    if options.subsample and not shortest <= options.subsample < series.lengths[0]:
        raise DataError(
            f"`subsample` must be at least {shortest}, for these options, and below the "
            f"{series.lengths[0]} periods of the series. Choose another block length."
        )
    return series.demeaned_by_period() if options.demean else series


def adf_series(
    panel: Panel, options: LagOptions, shortest: int, others: Sequence[Node] = ()
) -> PanelSeries:
    """For tests whose regressions pass over gaps."""
    series = unit_root_series(panel, options, shortest, others=others, gaps="keep")
    lags = options.rule.most
    rows = complete_rows(series.on_calendar[..., 0], lags).sum(axis=-1)
    needed = shortest - lags - 1
    refuse_broken(series.sample, rows < needed, f"{needed} rows that have their lags")
    return series


def entity_adf(series: PanelSeries, deterministic: Deterministic, rule: LagRule) -> Adf:
    """Each entity's regression, on the rows that have their lags."""
    fits = adf(series.on_calendar[..., 0], deterministic, rule)
    series.refuse_undefined(np.column_stack(list(vars(fits).values())))
    return fits


def choi_statistic(scores: Floats) -> Floats:
    """Σ(-2 log p - 2)/(2√N) over the last axis, from the normal scores of the p-values."""
    statistic: Floats = (-special.log_ndtr(scores) - 1).sum(axis=-1) / np.sqrt(scores.shape[-1])
    return statistic


def ratio_figure(ratios: Floats) -> Figure:
    histogram = Series("entities", (), np.sort(ratios), style="histogram")
    return Figure("Unit-root t-ratios of the entities", "t-ratio", "Entities", [histogram])


def conclude(
    result: TestResult, series: PanelSeries, options: UnitRootOptions, blocks: BlockStatistics
) -> TestResult:
    """State the conventions, subsample if that was asked for, and attach the sample."""
    details = {"variable": options.variable.name, **series.details, **result.details}
    if deterministic := getattr(options, "deterministic", None):
        details["deterministic"] = deterministic
    if isinstance(options, LagOptions):
        details["lags"] = str(options.rule)
    if options.demean:
        details["period means"] = "removed"
    result = replace(result, details=details)
    if options.subsample:
        result = _subsampled(result, series, options.subsample, blocks)
    elif INDEPENDENCE in result.notes and not in_draw():
        warn_of_common_shocks(series, series.values[:, 0], _DEPENDENT[options.demean])
    return on_sample(result, series.sample)


def _subsampled(
    result: TestResult, series: PanelSeries, length: int, statistics: BlockStatistics
) -> TestResult:
    windows = sliding_window_view(series.wide, length, axis=1).transpose(1, 0, 3, 2)
    found = [statistics(windows[batch]) for batch in batches(len(windows), windows[0].size)]
    by_name = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
    if not all(np.isfinite(values).all() for values in by_name.values()):
        raise EstimationError(
            f"The statistic is undefined in some blocks of {length} periods, where a series "
            "hardly varies. Choose a longer `subsample`."
        )
    if len(windows) < 20:
        series.sample.warn(f"Only {len(windows)} blocks give the p-value. Shorten `subsample`.")
    parts = {
        name: _against_blocks(part, by_name[name]) if isinstance(part, TestResult) else part
        for name, part in result.parts.items()
    }
    note = (
        "Subsampling needs blocks that are long, yet short beside the series. Otherwise its size "
        "is off, in either direction: compare several block lengths."
    )
    return replace(_against_blocks(result, by_name[WHOLE]), parts=parts, notes=[note])


def _against_blocks(test: TestResult, blocks: Floats) -> TestResult:
    lower = test.details.get("alternative") == "less"
    extreme = blocks <= test.statistic if lower else blocks >= test.statistic
    distribution = f"subsampling, {len(blocks)} blocks"
    return replace(test, p_value=float(extreme.mean()), df=None, distribution=distribution)
