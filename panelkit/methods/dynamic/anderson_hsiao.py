"""Anderson and Hsiao's estimator: first differences, instrumented by values two periods back.

It is exactly identified and consistent whatever the initial conditions, but less precise than
`difference_gmm`. The instrument for the lagged outcome is its `level` two periods back or, at the
cost of a period and usually of precision, its `difference`. Variables under `endogenous`, and other
terms built from them or from the outcome, are instrumented likewise, going further back where a lag
is already taken. Other terms are strictly exogenous. `level_instruments` add to the instruments,
and the part `hansen` then tests them. The panel may be unbalanced or have gaps, and the earlier row
of a difference may lie outside `where`.

The differenced equation has no constant. Period dummies are defined in levels. Errors are clustered
by entity, with no small-sample factor; `classical` and `robust` ignore the correlation that
differencing creates. `n_obs`, residuals and fitted values refer to the differences.

The part `levels` regresses each entity's mean residual on `Intercept` and the terms that are
constant over time, which must be uncorrelated with the effects. Its errors are clustered by entity
and allow for the estimated slopes. Statistics: `sigma_error`, `sigma_entity` (floored at 0) and
`first_stage_f`, the strength of the instruments.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError
from panelkit.estimators.dynamic_equations import identified_columns
from panelkit.estimators.lag_instruments import History
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import Factor, SandwichOptions, Vcov
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._gmm_diagnostics import hansen_test
from panelkit.methods.dynamic._gmm_options import DifferencedOptions
from panelkit.methods.dynamic._terms import (
    REMOVED,
    may_hide_its_lag,
    survives,
    term_values,
    variable_of,
    warn_if_exact,
    warn_of_lags_in_the_file,
    warn_of_recent_outcome,
)
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import LinearGmm, Units
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import DenseInstruments
from panelkit.numerics.least_squares import (
    independent_columns,
    least_squares,
    orthonormal_basis,
)
from panelkit.results import ModelResult, TestResult
from panelkit.sample.changes import with_earlier_rows
from panelkit.sample.design import Design, independent, keep_columns, regressors
from panelkit.sample.fields import Terms
from panelkit.sample.formula import INTERCEPT, Term
from panelkit.sample.nodes import Node
from panelkit.sample.outcome_lags import depends_on
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_NOTHING_TO_INSTRUMENT = "No term needs an instrument. Add the outcome's first lag."


class Options(SandwichOptions, DifferencedOptions):
    factor: ClassVar[Factor] = "none"
    stata: ClassVar[str] = "xtabond2 with these instruments: nothing differs"

    instrument: Literal["level", "difference"] = "level"
    """Whether the value two periods back enters as a level or as a difference."""
    endogenous: Terms = ()
    """Variables correlated with the current error, instrumented as the lagged outcome is."""

    @model_validator(mode="after")
    def _has_something_to_instrument(self) -> Self:
        for term in self.endogenous:
            if not any(depends_on(one, variable_of(term)[0]) for one in self.formula.terms):
                raise Fault(f"The formula has no {term}. Add it, or remove it here.", "endogenous")
        if not self.instrumented() and not may_hide_its_lag(self.formula):
            raise Fault(_NOTHING_TO_INSTRUMENT, "formula")
        return self

    def instrumented(self) -> list[Term]:
        """The terms whose differences are correlated with the differenced error."""
        variables = [self.formula.outcome, *(variable_of(term)[0] for term in self.endogenous)]
        return [
            term
            for term in self.formula.terms
            if variable_of(term)[1] < 2 and any(depends_on(term, one) for one in variables)
        ]


@dataclass(frozen=True)
class _Slopes:
    """The fit in differences. `columns` and `invariant` are in levels, and `gmm` is weighted."""

    columns: Design
    invariant: Design
    gmm: LinearGmm
    scores: Scores

    @property
    def coefficients(self) -> Floats:
        return self.gmm.one_step.coefficients


@model(
    title="Anderson-Hsiao instrumental variables",
    response="differenced",
    references=(
        "Anderson and Hsiao (1981), Journal of the American Statistical Association 76",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 4.3.3.3",
    ),
    evidence=Evidence("package", "R AER 1.2-10 with sandwich 3.0-2; `levels` by simulation"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          wages:
            method: anderson_hsiao
            formula: lwage ~ lag(lwage, 1) + union + educ
            time_dummies: true
    """,
)
def anderson_hsiao(panel: Panel, options: Options) -> Fit:
    if not options.instrumented():
        raise SpecError(_NOTHING_TO_INSTRUMENT)
    chosen, formula = options.sample(panel), options.formula
    warn_of_lags_in_the_file(chosen, formula)
    levels = with_earlier_rows(chosen, [Term.of(formula.outcome), *formula.terms])
    excluded = np.column_stack(
        [*_lagged_instruments(levels, options), *_further_instruments(levels, options)]
    )
    inside, has_previous = np.isin(levels.rows, chosen.rows), levels.shifted(1) >= 0
    used = inside & has_previous & np.isfinite(excluded.sum(axis=1))
    sample = chosen.keep(has_previous[inside], "lost to differencing", levels.calendar_hint)
    sample = sample.keep(used[inside & has_previous], "missing instrument", levels.calendar_hint)
    excluded = excluded[used]
    if options.time_dummies:  # a period outside every difference has no estimable dummy
        linked = used | np.roll(used, -1)
        levels, used = levels.keep(linked, "in no difference"), used[linked]
    fit = _slopes(levels, used, sample, excluded, options)
    gmm, roots = fit.gmm, _roots(sample)
    weighted = gmm.residuals(gmm.one_step)
    variance = float(weighted @ weighted) / sample.size / 2
    part, effect = _levels(levels, chosen, used, fit, variance, options)
    strength, tests = ({}, {}) if in_draw() else _diagnostics(sample, fit, options)
    table = estimates(
        fit.columns.names,
        fit.coefficients,
        outcome=formula.outcome.name,
        statistics={"sigma_error": np.sqrt(variance), "sigma_entity": np.sqrt(effect), **strength},
        parts=({"levels": part} if part.estimate else {}) | tests,
        details={
            "effects": panel.entity,
            "instrument": f"the {options.instrument} two periods back",
        },
    )
    if options.vcov.type in ("classical", "robust"):
        sample.warn(
            "Differenced errors are serially correlated, which this covariance ignores. "
            "Prefer `vcov: cluster`."
        )
    by_row = {"residual": weighted / roots, "fitted": (gmm.y - weighted) / roots}
    return Fit(sample, table, fit.scores, by_row=by_row)


def _roots(sample: Sample) -> Floats:
    return np.ones(sample.n_obs) if sample.weights is None else np.sqrt(sample.weights)


def _further_instruments(levels: Sample, options: Options) -> Iterator[Floats]:
    for term in options.level_instruments:
        warn_of_recent_outcome(levels, term, options.formula)
        yield term_values(levels, term, levels.rows).matrix


def _lagged_instruments(sample: Sample, options: Options) -> Iterator[Floats]:
    """One instrument for each instrumented column, at the nearest lags that add information."""
    history, in_levels = History(sample), options.instrument == "level"
    present = set(map(variable_of, options.formula.terms))
    variables: list[Node] = [variable_of(term)[0] for term in options.instrumented()]
    for variable in dict.fromkeys(variables):
        # The difference at lag k ≥ 2 instruments itself, and spans the level at k + 1.
        taken = {lag + in_levels for one, lag in present if one == variable and lag >= 2}
        lags = list(
            islice((lag for lag in count(2) if lag not in taken), variables.count(variable))
        )
        for table in history.tables(variable):
            for lag in lags:
                values = history.earlier(table, lag)
                yield values if in_levels else values - history.earlier(table, lag + 1)


def _slopes(
    levels: Sample, used: Mask, sample: Sample, excluded: Floats, options: Options
) -> _Slopes:
    rows, roots = np.flatnonzero(used), _roots(sample)[:, None]
    whole = regressors(levels, options.formula, time_dummies=options.time_dummies)
    varying = survives(levels.entities.demean(whole.matrix), whole.matrix)
    columns = whole.take(varying)
    x = (columns.matrix[rows] - columns.matrix[rows - 1]) * roots
    kept = identified_columns(columns, x / roots)
    columns, x = keep_columns(levels, columns, kept, REMOVED), x[:, kept]
    y = levels.numbers(options.formula.outcome)
    exogenous = x[:, ~columns.of(*options.instrumented())]
    basis = orthonormal_basis(np.hstack([exogenous, excluded * roots]))
    projected = basis @ (basis.T @ x)
    if not columns.width or len(independent_columns(projected)) < columns.width:
        raise EstimationError(
            "The instruments do not identify the model on this sample. Check that the terms vary "
            "over time, or use more periods."
        )
    gmm = LinearGmm(
        DenseInstruments(basis, sample.entities),
        x,
        (y[rows] - y[rows - 1]) * roots[:, 0],
        units=Units(copies=sample.group_copies(sample.entities)),
    )
    residuals, bread = gmm.residuals(gmm.one_step), gmm.one_step.bread
    warn_if_exact(sample, residuals, y)
    classical = bread * (residuals @ residuals) / sample.size
    scores = Scores(sample, projected * residuals[:, None], bread, classical, unit="row")
    return _Slopes(columns, whole.take(~varying), gmm, scores)


def _diagnostics(
    sample: Sample, fit: _Slopes, options: Options
) -> tuple[dict[str, float], dict[str, TestResult]]:
    gmm, tests = fit.gmm, {}
    found = gmm_strength(gmm, fit.columns.names, fit.columns.of(*options.instrumented()))
    strength = report_strength(sample, found, "Compare `difference_gmm` or `system_gmm`.")
    if gmm.surplus > 0 and gmm.n_instruments < gmm.n_units:
        tests["hansen"] = hansen_test(gmm.two_step.criterion, gmm.surplus)
    return strength, tests


def _levels(
    levels: Sample, chosen: Sample, used: Mask, fit: _Slopes, variance: float, options: Options
) -> tuple[ModelResult, float]:
    """The regression of the entities' mean residuals, and the variance of the effects."""
    entities, x = levels.entities, levels.entities.means(fit.columns.matrix)
    chosen = chosen.keep(np.isin(chosen.rows, levels.rows), "in no difference")
    weights = chosen.entities.means(_roots(chosen) ** 2)
    roots = np.sqrt(weights)[:, None]
    means = entities.means(levels.numbers(options.formula.outcome)) - x @ fit.coefficients
    invariant = fit.invariant.with_matrix(entities.means(fit.invariant.matrix) * roots)
    invariant = independent(levels, invariant)
    between = least_squares(invariant.matrix, means * roots[:, 0])
    assert fit.scores.values is not None
    slope_errors = Groups(entities.codes[used], entities.count)
    slope_errors.is_sorted = False  # an entity may have no difference
    through_slopes = fit.scores.influence(slope_errors.sums(fit.scores.values))
    own = invariant.matrix * between.residuals[:, None]
    scores = Scores(
        chosen,
        own - through_slopes @ ((x * roots).T @ invariant.matrix),
        between.bread,
        unit="entity",
    )
    vcov = options.vcov if options.vcov.type == "cluster" else Vcov(type="cluster")
    is_due = options.analytic_covariance and entities.count > 1
    part = estimates(
        invariant.names,
        between.coefficients,
        score_covariance(scores, vcov, "none").matrix if is_due else None,
        title="Terms that are constant over time" if invariant.names != [INTERCEPT] else "Constant",
        outcome=options.formula.outcome.name,
    )
    effect = (between.rss - weights @ (variance / entities.sizes)) / weights.sum()
    return part, max(float(effect), 0.0)
