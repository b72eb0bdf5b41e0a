"""Kyriazidou's kernel-weighted GMM for a dynamic selected outcome with fixed effects.

The formula holds `lag(y, 1)` and strictly exogenous terms. First differences remove the effect,
in rows that are selected together with the two before them; these rows make `n_obs`. A normal
kernel in the change of the selection index favours rows in which the selection effect cancels too,
as in `fixed_effects_selection`, whose remarks on the bandwidth and the first step apply. The errors
of both equations must be independent and identically distributed over time.

`moments: minimal` instruments by the outcome two periods back and the changes of the other terms.
Its sandwich is summed by entity, with no small-sample factor. With everyone selected and a huge
bandwidth it is the estimator of Anderson and Hsiao. `moments: full` gives each period its own
instruments: every outcome at least two periods back, and the other terms of every period up to the
last one used, each zero where it is not seen. It takes two steps from weighted two-stage least
squares and adds the part `hansen`. Its default covariance is the bootstrap; `vcov: cluster` is
Windmeijer's. So many instruments need many entities, or they bias the estimate towards least
squares.

Statistics: `n_pairs`, `effective_pairs`, `bandwidth`, `n_instruments`. The part `selection` is the
first step, which uses every row.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.censored._kernel_weights import KernelOptions, kernel_weights
from panelkit.methods.censored._moments import hansen_part, paired_scores
from panelkit.methods.censored._rows import (
    FirstDifferences,
    at_rows,
    held_before,
    known_rows,
    split_first_lag,
)
from panelkit.methods.censored._selection import warn_without_exclusion
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import LinearGmm
from panelkit.numerics.instruments import Block, BlockInstruments, DenseInstruments, Instruments
from panelkit.numerics.least_squares import orthonormal_basis
from panelkit.results import ModelResult
from panelkit.sample.design import design
from panelkit.sample.formula import Term
from panelkit.sample.sample import Sample


class Options(KernelOptions):
    moments: Literal["minimal", "full"] = "minimal"
    """One instrument for each term, or all of them period by period."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return "bootstrap" if values.get("moments") == "full" else "cluster"

    @model_validator(mode="after")
    def _is_dynamic(self) -> Self:
        split_first_lag(self.formula)
        return self


@model(
    title="Dynamic selection model",
    no_response="It differences the entity effects away, and the mean depends on them.",
    draw=NoDraw("It leaves the distribution of the effects and the errors open."),
    references=(f"{HSIAO}, section 8.6.2", "Kyriazidou (2001), Review of Economic Studies 68"),
    evidence=Evidence(
        "computation", "R survival 3.5-3 and AER 1.2-10; the full moments by dense matrix algebra"
    ),
    example="""
        data: {dataset: selection_sim, entity: id, time: t}
        models:
          persistence:
            method: dynamic_selection
            formula: z ~ lag(z, 1) + x1
            selection: d ~ w1 + w2
            bandwidth: 1
    """,
)
def dynamic_selection(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    selected = _selected_rows(sample, options)
    runs = _runs(sample, selected, options)
    equation = FirstDifferences.of(runs, options.formula, options.time_dummies)
    kernel = kernel_weights(sample, options, runs.rows - 1, runs.rows)
    warn_without_exclusion(sample, kernel.terms, equation.columns.names)
    roots, is_full = np.sqrt(kernel.values), options.moments == "full"
    instruments: Instruments = (
        _full_instruments(runs, selected, roots, options)
        if is_full
        else DenseInstruments(
            orthonormal_basis(equation.instruments * roots[:, None]), runs.entities
        )
    )
    gmm = LinearGmm(instruments, equation.columns.matrix * roots[:, None], equation.y * roots)
    step, strength = gmm.two_step if is_full else gmm.one_step, {}
    if not in_draw():
        strength = gmm_strength(
            gmm, equation.columns.names, np.arange(len(step.bread)) == equation.lag
        )
    if is_full and (gmm.is_singular or gmm.n_instruments > kernel.effective_pairs / 5):
        sample.warn(
            f"There are {gmm.n_instruments} instruments for about {kernel.effective_pairs:.0f} "
            "effective rows, so the estimates may be biased and Hansen's test weak. Compare "
            "`moments: minimal`."
        )
    result = estimates(
        equation.columns.names,
        step.coefficients,
        outcome=options.outcome,
        n_obs=runs.n_obs,
        n_entities=runs.entities.count,
        converged=kernel.converged,
        statistics={
            **kernel.statistics,
            "n_instruments": gmm.n_instruments,
            **report_strength(sample, strength, "Widen `bandwidth`, or use more entities."),
        },
        details={
            "effects": panel.entity,
            "first step": kernel.first_step,
        },
        parts={**kernel.parts, **hansen_part(step.criterion, gmm.surplus)},
    )
    # The rows are the first step's, so that the bootstrap draws from all of its entities.
    residuals = np.full(sample.n_obs, np.nan)
    residuals[np.isin(sample.rows, runs.rows)] = gmm.residuals(step) / roots
    fit = Fit(
        sample,
        result,
        lambda: paired_scores(runs, runs.entities.first, gmm.influence(2 if is_full else 1)),
        by_row={"residual": residuals},
    )
    return replace(fit.result(options), dropped_rows=runs.dropped_rows, sample_key=runs.key)


def _selected_rows(sample: Sample, options: Options) -> Mask:
    """Over the whole panel, since lags may lie outside `where`."""
    indicator = options.selection.outcome
    selected = known_rows(sample, Term.of(indicator))
    selected[selected] = at_rows(sample, np.flatnonzero(selected)).binary(indicator) == 1
    return selected


def _runs(sample: Sample, selected: Mask, options: Options) -> Sample:
    usable = selected[sample.rows] & held_before(sample, selected, 1)
    usable &= held_before(sample, selected, 2)
    hint = f"The model needs three selected periods in a row. {sample.calendar_hint}"
    runs = sample.keep(usable, "not selected three times in a row", hint).require(options.formula)
    complete = known_rows(sample, *options.formula.terms, *options.selection.terms)
    return runs.keep(held_before(runs, complete, 1), "missing a term in the period before")


def _full_instruments(
    runs: Sample, selected: Mask, roots: Floats, options: Options
) -> BlockInstruments:
    outcome, (_, terms) = options.formula.outcome, split_first_lag(options.formula)
    layout, count = runs.layout, runs.entities.count
    members = layout.entities[runs.rows[runs.entities.first]]
    seen = selected & np.isin(layout.entities, members) & (layout.periods <= runs.periods.max())

    def wide(rows: Sample, values: Floats) -> Floats:
        """Every entity has a run, and so a line."""
        return rows.wide(values, 0.0).reshape(count, -1)

    with_y = at_rows(runs, np.flatnonzero(seen & known_rows(runs, Term.of(outcome))))
    with_x = at_rows(runs, np.flatnonzero(seen & known_rows(runs, *terms)))
    y, dates = wide(with_y, with_y.numbers(outcome)), with_y.periods[with_y.times.first]
    x = wide(with_x, design(with_x, terms).matrix)
    if options.time_dummies:
        x = np.column_stack([x, np.ones(count)])
    table = np.full((runs.times.count, count), -1)
    table[runs.times.codes, runs.entities.codes] = np.arange(runs.n_obs)
    blocks, width = [], 0
    for rows, period in zip(table, runs.periods[runs.times.first], strict=True):
        values = np.hstack([y[:, dates <= period - 2], x]).T * np.where(rows >= 0, roots[rows], 0)
        blocks.append(Block(rows, width + np.arange(len(values)), values))
        width += len(values)
    return BlockInstruments(blocks, runs.entities.codes, count, width)
