"""Treatment effects by time since adoption, assuming parallel trends and no anticipation.

The term `event[k]` is the effect k periods after the first treated one. The estimators, their
requirements and their errors are as in `difference_in_differences`.

| `estimator` | terms are relative to | `window` |
| --- | --- | --- |
| `twoway`: a dummy for each k | the period `base` | bins the tails into its ends |
| `by_cohort`: the mean of the cohorts' cells at each k | the period `base` | limits the terms |
| `imputation`: the mean gap at each k | all untreated rows | limits the terms |

Under `imputation` the leads are dummies in the regression of the untreated rows, relative to the
periods before the first of them; without a `window` there are at most five. Under `by_cohort` the
part `average` is the overall effect, from the cells in the window.

The figure has pointwise intervals and a simultaneous 95% band, which covers the whole path at
once. That band is each estimate ± `band_critical` standard errors (Montiel Olea and
Plagborg-Møller 2019).

The part `pre_trends` is the Wald test that all leads are zero. It rejects far too often when leads
are many and treated clusters few, so its verdict follows the part `pre_trends_score`, whose p-value
is its `adjusted_p_value`. That test takes each cluster's score under the null, and its
distribution from changing their signs at random.

Adoption dates come from all rows of the panel, even those with a missing outcome. An entity first
treated after the last period used counts as never treated.
"""

import re
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.figures import Figure, Series
from panelkit.inference.bands import simultaneous_width
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.treatment._by_cohort import CohortEffects, as_part, with_cell_bands
from panelkit.methods.treatment._cells import Cohorts
from panelkit.methods.treatment._effects import (
    BORUSYAK_JARAVEL_SPIESS,
    CALLAWAY_SANT_ANNA,
    EffectOptions,
    event_names,
    warn_of_thin_terms,
)
from panelkit.methods.treatment._imputation import Imputation
from panelkit.methods.treatment._pre_trends import (
    entity_score_test,
    regression_score_test,
    with_pre_trends,
)
from panelkit.methods.treatment._twoway import twoway_fit, twoway_regression
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.memory import memory_budget
from panelkit.results import ModelResult
from panelkit.sample.adoption import Adoption
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_EVENT = re.compile(r"event\[(-?\d+)\]")
_PATH = "Effects by time since adoption"
_DEFAULT_LEADS = 5
# A fit holds about four numbers for each term and row.
_BYTES_PER_CELL = 32
_MOST_CELLS, _DEFAULT_REACH = 250_000_000, 20


class Options(EffectOptions):
    window: tuple[Annotated[int, Field(le=-1)], Annotated[int, Field(ge=0)]] | None = None
    """The first and last event time, as in `[-4, 3]`; by default all, or if they are too many
    for the data's size `[-20, 20]`, with a warning."""
    base: int = Field(-1, le=-1)
    """The event time that the terms are relative to. An earlier one allows for anticipation."""

    @model_validator(mode="after")
    def _base_applies(self) -> Self:
        self.only_with(self.estimator != "imputation", "`twoway` or `by_cohort`", "base")
        if self.estimator == "twoway" and self.base < self.limits[0]:
            raise Fault("`base` lies before `window`. Widen the window.", "base")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return self.window or (-np.inf, np.inf)


def _event_terms(result: ModelResult) -> dict[int, str]:
    return {int(found[1]): term for term in result.terms if (found := _EVENT.fullmatch(term))}


def _with_figure(result: ModelResult) -> ModelResult:
    terms, limits = _event_terms(result), result.intervals()
    points = {time: (result.estimate[term], *limits[term]) for time, term in terms.items()}
    note = "Effects are relative to all untreated rows, and leads to the periods before them."
    if "base_period" in result.statistics:
        points[base := int(result.statistics["base_period"])] = (0.0, 0.0, 0.0)
        note = f"Period −{-base} is the reference."
    times = sorted(points)
    effects, lower, upper = zip(*(points[time] for time in times), strict=True)
    series = [Series("Effect", times, effects, style="points")]
    if result.covariance is not None:
        series = [replace(series[0], lower=lower, upper=upper)]
        note += " Bars are pointwise 95% intervals."
    if width := result.statistics.get("band_critical"):
        margins = width * np.array([result.std_error.get(terms.get(one, ""), 0.0) for one in times])
        edges = (np.array(effects) + sign * margins for sign in (-1, 1))
        series += [Series("Simultaneous 95% band", times, y, role="background") for y in edges]
    axes = "Periods since adoption", f"Effect on {result.outcome}"
    figure = Figure(_PATH, *axes, series, horizontal=0.0, vertical=-0.5, note=note)
    return replace(result, figures=[figure, *(one for one in result.figures if one.title != _PATH)])


def _with_inference(result: ModelResult) -> ModelResult:
    places = {time: result.terms.index(term) for time, term in _event_terms(result).items()}
    result = with_pre_trends(result, [place for time, place in places.items() if time < 0])
    # The band rests on the standard errors, which a wild bootstrap is asked not to trust.
    if not any(name.startswith("wild_lower[") for name in result.statistics):
        own = list(places.values())
        width = simultaneous_width(result.covariance_matrix[np.ix_(own, own)], result.t_df)
        result = replace(result, statistics={**result.statistics, "band_critical": width})
    return with_cell_bands(_with_figure(result))


@model(
    title="Event study",
    no_response="Its estimates are average effects of a treatment already.",
    draw="parallel_trends",
    calibrated_parts=("pre_trends", "pre_trends_score"),
    references=(
        "Sun and Abraham (2021), Estimating dynamic treatment effects in event studies with "
        "heterogeneous treatment effects, Journal of Econometrics",
        CALLAWAY_SANT_ANNA,
        BORUSYAK_JARAVEL_SPIESS,
        "Montiel Olea and Plagborg-Møller (2019), Simultaneous confidence bands: theory, "
        "implementation, and an application to SVARs, Journal of Applied Econometrics",
    ),
    evidence=Evidence(
        "package",
        "R did 2.1.2, didimputation 0.5.0 and pyfixest 0.60.0; Stata's xthdidregress; the bands, "
        "the score test and the leads of `imputation` by simulation",
    ),
    example="""
        data: {dataset: castle_doctrine, entity: sid, time: year}
        models:
          castle:
            method: event_study
            formula: l_homicide ~ 1
            treatment: post
            window: [-4, 3]
    """,
    after_covariance=_with_inference,
)
def event_study(panel: Panel, options: Options) -> Fit:
    estimator = {"twoway": _twoway, "by_cohort": _by_cohort, "imputation": _imputation}
    sample = options.sample(panel)
    fit = estimator[options.estimator](sample, options)
    base = {} if options.estimator == "imputation" else {"base_period": options.base}
    table = replace(fit.table, statistics={**fit.table.statistics, **base})
    return replace(fit, table=_with_figure(table))


def _distinct(events: Floats, first: float, last: float) -> Integers:
    inside = np.isfinite(events) & (events >= first) & (events <= last)
    return np.unique(events[inside]).astype(np.int64)


def _window(adoption: Adoption, options: Options, rows: int) -> tuple[float, float]:
    """The option, unless a term for every event time would make a table of gigabytes."""
    terms = len(_distinct(adoption.event_times, *options.limits))
    if options.window is None and terms * (rows + terms) > _MOST_CELLS:
        reach = max(_DEFAULT_REACH, -options.base)
        if terms > 2 * reach + 1:
            adoption.sample.warn(
                f"There are {terms:,} event times, too many for a term each, so `window` is set "
                f"to [-{reach}, {reach}]. Choose your own."
            )
            return -reach, reach
    if terms > (most := memory_budget() // (_BYTES_PER_CELL * (rows + terms))):
        raise EstimationError(
            f"There are {terms:,} event times, too many for this machine's memory. Set `window` "
            f"to at most {most:,} of them, as in `window: [-10, 10]`."
        )
    return options.limits


def _twoway(sample: Sample, options: Options) -> Fit:
    adoption = Adoption.of(sample, options)
    events, window = adoption.event_times, _window(adoption, options, sample.n_obs)
    events = np.where(np.isfinite(events), np.clip(events, *window), events)
    times = _distinct(events, *window)
    if options.base not in times:
        where = "period before" if options.base == -1 else f"base period, {-options.base} before"
        raise EstimationError(
            f"No entity has a row in the {where} its adoption. {sample.calendar_hint}"
        )
    times = times[times != options.base]
    adoption.warn_of_event_times()
    rows = np.flatnonzero(np.isfinite(events) & (events != options.base))
    columns = np.searchsorted(times, events[rows])
    dummies = np.zeros((sample.n_obs, len(times)), order="F")
    behind = np.zeros((len(times), sample.entities.count), dtype=bool)
    dummies[rows, columns] = behind[columns, sample.entities.codes[rows]] = True
    warn_of_thin_terms(sample, options, event_names(times), behind)
    regression = twoway_regression(adoption, Design.added(dummies, event_names(times)), options)
    fit = twoway_fit(adoption, regression, options)
    parts = regression_score_test(regression, np.flatnonzero(times < 0), options)
    return replace(fit, table=replace(fit.table, parts=parts))


def _by_cohort(sample: Sample, options: Options) -> Fit:
    cohorts = Cohorts.of(sample, options, options.base)
    sample = cohorts.sample
    found = CohortEffects.of(cohorts, _window(cohorts.adoption, options, sample.entities.count))
    assert found.path is not None
    warn_of_thin_terms(sample, options, found.path.names, found.path.behind)
    leads = found.path.take(found.times < 0)
    test = entity_score_test(
        sample, leads.influence + leads.values[:, None] * leads.shares, options
    )
    average = as_part(cohorts, found.overall, "Average effect")
    return found.fit(found.path, {**test, "average": average})


def _imputation(sample: Sample, options: Options) -> Fit:
    imputation = Imputation.of(sample, options)
    sample, events = imputation.sample, imputation.adoption.event_times
    imputation.adoption.warn_of_event_times()
    last = _window(imputation.adoption, options, sample.n_obs)[1]
    earlier, later = _distinct(events, -np.inf, -1), _distinct(events, 0, last)
    if not len(later):
        raise EstimationError("No treated row lies in `window`. Widen it.")
    # The earliest event time is always left as the reference.
    earlier = earlier[1:][earlier[1:] >= (options.window or (-_DEFAULT_LEADS,))[0]]
    terms = np.where(np.isin(events, later), np.searchsorted(later, events), -1)
    leads, restricted = imputation.leads(earlier)
    effects = leads.followed_by(imputation.effects(event_names(later), terms))
    warn_of_thin_terms(sample, options, effects.names, effects.behind)
    return imputation.fit(effects, entity_score_test(sample, restricted, options))
