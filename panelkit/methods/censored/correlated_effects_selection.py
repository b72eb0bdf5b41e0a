"""Wooldridge's selection correction, for entity effects that are related to the terms.

Both equations' effects are taken to be linear in the entity means of the selection terms. A probit
for each period explains selection by those terms and their means, taken over all of an entity's
rows, selected or not. Least squares on the selected rows then adds to the formula the same means,
`mean(w)`, and each period's inverse Mills ratio, `inverse_mills[PERIOD]`. The selection error must
be normal, and the outcome's error linear in it; serial correlation and variances that change over
time are free. List every exogenous term of the formula in `selection` too, and at least one more.

Standard errors come from the bootstrap, which redoes the probits, or from `cluster`, a sandwich of
both steps that is much quicker. The part `no_selection` is the Wald test that all Mills terms
vanish. It uses the regression's own clustered covariance, which is valid under that hypothesis.
The part `selection` holds the probits. A period in which every row is selected needs none.
Statistic: `n_selected`.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.binary import BinaryFit, fit_binary, require_variation
from panelkit.estimators.solution import tally
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import wald_test
from panelkit.inference.likelihood import scaled
from panelkit.inference.options import MOST_CLUSTER_ITEMS, Vcov, VcovType
from panelkit.inference.reweighting import Reweighted
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.censored._heckman import MILLS, mills_slope, weighted_regression
from panelkit.methods.censored._options import SelectionOptions
from panelkit.methods.censored._reweighted_steps import PeriodProbit, reweighted_steps
from panelkit.methods.censored._selection import (
    Selection,
    selection_columns,
    split_sample,
    warn_without_exclusion,
)
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import weighted
from panelkit.numerics.least_squares import (
    COLLINEAR,
    LeastSquares,
    column_norms,
    independent_columns,
)
from panelkit.numerics.links import PROBIT
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import Design, independent
from panelkit.sample.effect_terms import entity_means
from panelkit.sample.options import WeightOptions
from panelkit.sample.sample import Sample


class Options(SelectionOptions, WeightOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("bootstrap", "cluster", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    weights_by_entity: ClassVar[bool] = True

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return "cluster" if values.get("weight_type") == "frequency" else "bootstrap"


@model(
    title="Correlated-effects selection model",
    response="selected",
    draw="selected_by_period",
    references=("Wooldridge (1995), Journal of Econometrics 68", f"{HSIAO}, chapter 8"),
    evidence=Evidence("computation", "a probit for each period and least squares in R"),
    example="""
        data: {dataset: selection_sim, entity: id, time: t}
        models:
          corrected:
            method: correlated_effects_selection
            formula: y ~ x1
            selection: d ~ x1 + w1 + w2
            replications: 20
    """,
)
def correlated_effects_selection(panel: Panel, options: Options) -> Fit:
    sample, indicator = options.sample(panel), options.selection.outcome
    require_variation(sample.binary(indicator), indicator.name)
    options.warn_if_dynamic(sample, "Use `dynamic_selection`.")
    rows = split_sample(sample, options)
    w, x = selection_columns(sample, options), options.columns(rows.selected)
    warn_without_exclusion(sample, w.names, x.names)
    means = _means(sample, w)
    w = w.plus(means)
    probits = _probits(rows, w, indicator.name)
    mills = _mills_ratios(rows, probits)
    columns = independent(sample, x.plus(means.with_matrix(means.matrix[rows.seen])).plus(mills))
    tested = np.isin(columns.names, mills.names)
    if not tested.any() or len(columns.matrix) <= columns.width:
        raise EstimationError(
            "The selection effect is not identified: selection must vary within a period, with a "
            "term that the formula lacks, in more selected rows than coefficients. Add such a term."
        )
    y = rows.selected.numbers(options.formula.outcome)
    fit = weighted_regression(columns.matrix, y, rows.weights)
    own = Scores(
        rows.selected, weighted(columns.matrix, weighted(fit.residuals, rows.weights)), fit.bread
    )
    parts: dict[str, ModelResult | TestResult] = {"selection": _probit_table(sample, probits)}
    if not in_draw():
        parts["no_selection"] = _no_selection(own, fit.coefficients, tested, options)
    result = estimates(
        columns.names,
        fit.coefficients,
        outcome=options.outcome,
        converged=all(one.maximum.converged for one in probits.values()),
        statistics={"n_selected": tally(sample, rows.seen)},
        details={"effects": "correlated, through entity means"},
        parts=parts,
    )
    scores = partial(_both_steps, rows, own, columns, fit, w, probits)
    by_row = rows.by_row(y, y - fit.residuals)
    quick = partial(_reweighted, rows, columns, y, w, probits)
    return Fit(sample, result, scores, equations=["selection"], by_row=by_row, reweighting=quick)


def _reweighted(
    rows: Selection,
    columns: Design,
    y: Floats,
    w: Design,
    probits: dict[int, BinaryFit],
    clusters: Groups,
) -> Reweighted | None:
    steps = []
    for time, probit in probits.items():
        if (name := _mills_name(rows.sample, time)) not in columns.names:
            return None
        present = np.flatnonzero(rows.sample.times.codes == time)
        own = w.with_matrix(w.matrix[present]).take(np.isin(w.names, probit.names))
        steps.append(PeriodProbit(probit, present, scaled(own).matrix, columns.names.index(name)))
    return reweighted_steps(rows, steps, columns.matrix, y, clusters)


def _both_steps(
    rows: Selection,
    own: Scores,
    columns: Design,
    fit: LeastSquares,
    w: Design,
    probits: dict[int, BinaryFit],
) -> Scores:
    """Each row's influence on the coefficients, and then on those of the probits."""
    assert own.values is not None
    sample = rows.sample
    blocks = [rows.spread(own.influence(own.values), 0.0)]
    for time, probit in probits.items():
        present = sample.times.codes == time
        blocks.append(np.zeros((sample.n_obs, len(probit.names))))
        blocks[-1][present] = probit.influence
        if (name := _mills_name(sample, time)) in columns.names:
            decay = np.zeros(sample.n_obs)
            mills = PROBIT.mills(probit.index)
            decay[present] = mills * (mills + probit.index)
            terms = w.matrix[np.ix_(rows.seen, np.isin(w.names, probit.names))]
            decay = weighted(decay[rows.seen], rows.weights)
            slope = mills_slope(columns.matrix, fit, columns.names.index(name), decay, terms)
            blocks[0] += blocks[-1] @ slope.T
    return Scores(sample, sample.entities.sums(np.hstack(blocks)), unit="entity")


def _mills_name(sample: Sample, time: int) -> str:
    return f"{MILLS}[{sample.time_labels[time]}]"


def _means(sample: Sample, w: Design) -> Design:
    """Of terms that vary within entities, unless the mean is the same for all, as a trend's is."""
    floors, means = COLLINEAR * column_norms(w.matrix), entity_means(sample, w)
    within, between = w.matrix - means.matrix, means.matrix - means.matrix[0]
    return means.take((column_norms(within) > floors) & (column_norms(between) > floors))


def _probits(rows: Selection, columns: Design, indicator: str) -> dict[int, BinaryFit]:
    """For each period with selected and unselected rows, on the columns that vary in it."""
    times, probits = rows.sample.times, {}
    needed = (times.sums(rows.seen) > 0) & (times.sums(1 - rows.d) > 0)
    for time in np.flatnonzero(needed).tolist():
        present = times.codes == time
        own = columns.with_matrix(columns.matrix[present])
        try:
            own = own.take(independent_columns(own.matrix))
            weights = None if rows.sample.weights is None else rows.sample.weights[present]
            probits[time] = fit_binary(
                own, rows.d[present], weights=weights, information="observed", outcome=indicator
            )
        except EstimationError as error:
            raise EstimationError(
                f"In the probit for {rows.sample.time_name(time)}: {error}"
            ) from None
    return probits


def _mills_ratios(rows: Selection, probits: dict[int, BinaryFit]) -> Design:
    sample = rows.sample
    matrix = np.zeros((sample.n_obs, len(probits)))
    for column, (time, probit) in enumerate(probits.items()):
        matrix[sample.times.codes == time, column] = PROBIT.mills(probit.index)
    names = [_mills_name(sample, time) for time in probits]
    return Design.added(matrix[rows.seen], names)


def _probit_table(sample: Sample, probits: dict[int, BinaryFit]) -> ModelResult:
    names = [f"{sample.time_name(time)}:{name}" for time in probits for name in probits[time].names]
    values = np.concatenate([probit.coefficients for probit in probits.values()])
    return estimates(names, values, title="Selection equation of each period")


def _no_selection(own: Scores, coefficients: Floats, tested: Mask, options: Options) -> TestResult:
    vcov = Vcov(type="cluster", by=options.vcov.by)
    covariance = score_covariance(own, vcov).matrix
    assert covariance is not None
    return wald_test(
        coefficients[tested],
        covariance[np.ix_(tested, tested)],
        title="Test for selection bias",
        null="Given the entity means, selection is unrelated to the outcome's error.",
        rejection="Selection depends on the outcome's error, so the correction is needed.",
    )
