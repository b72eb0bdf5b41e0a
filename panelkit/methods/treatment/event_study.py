"""Treatment effects by time since adoption, assuming parallel trends and no anticipation.

The term `event[k]` is the effect k periods after the first treated one, relative to the period
before it (k = −1). The part `pre_trends` is a Wald test that all earlier terms are zero.

`twoway` regresses the outcome on a dummy for each k, with entity and period effects; the never
treated have zeros, and `window` bins the tails into its ends. `by_cohort` compares each cohort with
the never treated and averages at each k, so that effects may differ between cohorts; there `window`
only limits the terms shown. Requirements and errors are as in `difference_in_differences`.

Adoption dates come from all rows of the panel, even those with a missing outcome. An entity first
treated after the last period used counts as never treated.
"""

import re
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.figures import Figure, Series
from panelkit.inference.hypotheses import wald_test
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.treatment._adoption import (
    CALLAWAY_SANT_ANNA,
    FEW_TREATED,
    Adoption,
    AdoptionOptions,
    CohortSums,
    cohort_fit,
    twoway_fit,
    usable_cohorts,
)
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.entity_names import entities_listed

_EVENT = re.compile(r"event\[(-?\d+)\]")


class Options(AdoptionOptions):
    window: tuple[Annotated[int, Field(le=-1)], Annotated[int, Field(ge=0)]] | None = None
    """The first and last event time, as in `[-4, 3]`; by default all."""


def _event_terms(result: ModelResult) -> dict[int, str]:
    return {int(found[1]): term for term in result.terms if (found := _EVENT.fullmatch(term))}


def _with_figure(result: ModelResult) -> ModelResult:
    terms, limits = _event_terms(result), result.intervals()
    points = {time: (result.estimate[term], *limits[term]) for time, term in terms.items()}
    times = sorted([*points, -1])
    effects, lower, upper = zip(*(points.get(time, (0.0, 0.0, 0.0)) for time in times), strict=True)
    bars = () if result.covariance is None else (lower, upper)
    figure = Figure(
        "Effects by time since adoption",
        "Periods since adoption",
        f"Effect on {result.outcome}",
        [replace(Series("Effect", times, effects, *bars), style="points")],
        horizontal=0.0,
        vertical=-0.5,
        note="Period −1 is the reference." + (" Bars are pointwise 95% intervals." if bars else ""),
    )
    return replace(result, figures=[figure])


def _with_inference(result: ModelResult) -> ModelResult:
    leads = [result.terms.index(term) for time, term in _event_terms(result).items() if time < 0]
    if leads:
        test = wald_test(
            result.coefficients[leads],
            result.covariance_matrix[np.ix_(leads, leads)],
            title="Test of pre-trends",
            null="The treated and the comparison group moved in parallel before adoption.",
            rejection="The groups were already drifting apart, or the treatment was anticipated.",
        )
        result = replace(result, parts={"pre_trends": test})
    return _with_figure(result)


@model(
    title="Event study",
    references=(
        "Sun and Abraham (2021), Estimating dynamic treatment effects in event studies with "
        "heterogeneous treatment effects, Journal of Econometrics",
        CALLAWAY_SANT_ANNA,
    ),
    evidence=Evidence("package", "pyfixest 0.60.0; the errors of `by_cohort` by simulation"),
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
def event_study(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    if options.estimator == "twoway":
        return _with_figure(_twoway(Adoption.of(sample, options), options))
    adoption = usable_cohorts(sample, options)
    first, last = options.window or (-np.inf, np.inf)
    events = adoption.event_times
    times = _distinct(events[(events >= first) & (events <= last)])
    sums = CohortSums.of(adoption, adoption.sample.numbers(options.formula.outcome), times, False)
    _warn_of_thin_terms(adoption, times, sums.cells)
    return _with_figure(cohort_fit(adoption, _names(times), sums, options))


def _distinct(events: Floats) -> Integers:
    return np.unique(events[np.isfinite(events) & (events != -1)]).astype(np.int64)


def _names(times: Integers) -> list[str]:
    return [f"event[{time}]" for time in times]


def _warn_of_thin_terms(adoption: Adoption, times: Integers, cells: Floats) -> None:
    """`cells` counts each entity's rows in each term. A lone entity's noise leaves no residual."""
    entities = np.count_nonzero(cells, axis=0)
    thin = (entities > 0) & (entities < FEW_TREATED)
    if thin.any():
        adoption.sample.warn(
            f"Fewer than {FEW_TREATED} treated entities stand behind {listing(_names(times[thin]))}"
            ", so those errors are far too small, and `pre_trends` rejects too often if it "
            "includes them. Narrow `window`."
        )


def _twoway(adoption: Adoption, options: Options) -> ModelResult:
    sample, events = adoption.sample, adoption.event_times
    if options.window:
        events = np.where(np.isfinite(events), np.clip(events, *options.window), events)
    if not (events == -1).any():
        raise EstimationError(
            f"No entity has a row in the period before its adoption. {sample.calendar_hint}"
        )
    doubts = {
        "are treated from their first row, which is taken as their adoption": adoption.always,
        "lack the period before their first treated row, and may have adopted earlier": (
            adoption.undated
        ),
        "leave the treatment, yet their event time runs on": adoption.reversed,
    }
    for doubt, entities in doubts.items():
        if entities.any():
            sample.warn(f"Some entities {doubt}: {entities_listed(sample, entities)}.")
    times = _distinct(events)
    dummies = (events[:, None] == times).astype(np.float64)
    _warn_of_thin_terms(adoption, times, sample.entities.sums(dummies))
    return twoway_fit(adoption, Design.added(dummies, _names(times)), options)
