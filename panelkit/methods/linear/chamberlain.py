"""Chamberlain's minimum-distance estimator, for balanced panels with many entities.

Each period's outcome is regressed on every period's terms, all centred by period. A model with
strictly exogenous terms and a constant effect restricts those coefficients to Π = I ⊗ β' + 1a',
where a is the projection of the effect on the terms. One GLS step fits β, reported as `x`, and a,
reported as `x[1980]`. There is no constant, and period effects are free. A time-invariant term
enters once, and its coefficient mixes its own effect with its correlation with the entity effect.

The part `restrictions` is the χ² test of that structure, and so of strict exogeneity and constant
slopes. Errors may be serially correlated in any way. Its weight comes from unrestricted residuals,
so it rejects far too often unless the entities are very many. The verdict follows its
`adjusted_p_value`, whose weight comes from the residuals of a first restricted fit, and which
errs towards not rejecting.

`vcov` picks the weight, and so moves the estimates too. `robust` allows heteroscedasticity, but
needs many more entities than Π has elements; `classical` does not allow it. `bootstrap` and `none`
use the robust weight. P-values are from the normal distribution.
"""

from collections.abc import Callable
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import chi2_test
from panelkit.inference.options import (
    CovarianceOptions,
    VcovType,
    as_classical,
)
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.linear._variation import varies_inside
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import (
    EXACT_FIT,
    LeastSquares,
    column_norms,
    independent_columns,
    least_squares,
    orthonormal_basis,
)
from panelkit.numerics.symmetric import NEGLIGIBLE, scaled_eigenvalues
from panelkit.results import TestResult
from panelkit.sample.design import Design, design, independent, keep_columns
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

# From moments (periods by instruments by columns) to rows with uncorrelated errors of variance one.
Whitener = Callable[[Floats], Floats]
_ENTITIES_PER_MOMENT = 10


class Options(CovarianceOptions, FormulaOptions):
    no_weights: ClassVar[str] = (
        "Its moments are weighted optimally already, and its test is derived for entities that "
        "count equally. Compare `mundlak`, which takes weights."
    )
    covariances: ClassVar[tuple[VcovType, ...]] = ("robust", "classical", "bootstrap", "none")

    residuals: Literal["unrestricted", "restricted"] = "unrestricted"
    """`restricted` recomputes the weight at the fitted Π for the errors and the test, as plm."""

    @model_validator(mode="after")
    def _has_terms(self) -> Self:
        if not self.formula.terms:
            raise Fault("There is no term to estimate. Add a regressor.", "formula")
        return self


@model(
    title="Chamberlain's minimum distance",
    response="within",
    is_static_linear=True,
    calibrated_parts=("restrictions",),
    references=(
        "Chamberlain (1982), Journal of Econometrics 18",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2",
        (
            "By default the errors and the test use the weight of the estimates, as in Hsiao's "
            "(3.8.16) and (3.8.17). plm's are those of `residuals: restricted`.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          pi:
            method: chamberlain
            formula: lwage ~ union + married
            where: year <= 1983
    """,
)
def chamberlain(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    warn_of_lagged_outcome(sample, options.formula)
    sample.require_balanced("`chamberlain`")
    levels = sample.numbers(options.formula.outcome)
    y = sample.wide(sample.times.demean(levels))
    slopes, history = _columns(sample, design(sample, options.formula.terms))
    x, basis = sample.wide(slopes.matrix), orthonormal_basis(history.matrix)
    # On an orthonormal basis of the history, Π and its structure are plain cross-products.
    shared = np.broadcast_to(basis.T @ history.matrix, (y.shape[1], history.width, history.width))
    own = np.einsum("ip,itk->tpk", basis, np.dstack([x, y]), optimize=True)
    moments = np.dstack([own[:, :, :-1], shared, own[:, :, -1]])
    errors = y - basis @ (basis.T @ y)
    if np.sum(errors**2) <= EXACT_FIT * (levels @ levels):
        raise EstimationError("The terms fit the outcome exactly. Check that the outcome varies.")
    whitener = _classical if options.vcov.type == "classical" else _robust
    rows = whitener(sample, basis, errors)(moments)
    coefficients = _solved(rows).coefficients

    def residuals_at(values: Floats) -> Floats:
        return y - x @ values[: slopes.width] - history.matrix @ values[slopes.width :, None]

    if options.residuals == "restricted":
        rows = whitener(sample, basis, residuals_at(coefficients))(moments)
    test = _restrictions(rows, coefficients)
    if not in_draw():
        first = _solved(_classical(sample, basis, errors)(moments)).coefficients
        under_null = whitener(sample, basis, residuals_at(first))(moments)
        adjusted = _restrictions(under_null, _solved(under_null).coefficients).p_value
        test = with_adjusted_p_value(test, adjusted, "with this many restrictions for the entities")
    table = estimates(
        slopes.names + history.names,
        coefficients,
        outcome=options.formula.outcome.name,
        parts={"restrictions": test},
        details={"effects": "correlated (entity), period"},
    )
    # Under its optimal weight, a minimum-distance estimate has the bread as its covariance.
    scores = Scores(sample, None, _solved(rows).bread, classical_words=options.vcov.type)
    residuals = residuals_at(coefficients).ravel()
    by_row = {"residual": residuals, "fitted": levels - residuals}
    return Fit(sample, table, scores, by_row=by_row, vcov=as_classical(options.vcov))


def _columns(sample: Sample, terms: Design) -> tuple[Design, Design]:
    """Centred by period: the terms with a slope, by row, and the terms' history, by entity."""
    entities, times = sample.entities, sample.times
    if times.count < 2:
        raise EstimationError("`chamberlain` needs at least two periods. Use `pooled`.")
    why = "collinear with the period effects or the terms before"
    terms = independent(sample, terms, times.demean(terms.matrix), why)
    varying = varies_inside(terms.matrix, entities, times)
    if not varying.any():
        raise EstimationError("No term varies both over time and between entities. Add one.")
    slopes, fixed = terms.take(varying), terms.take(~varying)
    slopes = independent(sample, slopes, Absorber([entities, times]).sweep(slopes.matrix), why)
    names = [f"{name}[{label}]" for label in sample.time_labels for name in slopes.names]
    wide = sample.wide(slopes.matrix).reshape(entities.count, -1)
    history = Design.added(np.hstack([fixed.matrix[entities.first], wide]), fixed.names + names)
    if entities.count <= history.width + 1:
        raise EstimationError(
            f"Each period's regression has {history.width + 1} regressors for {entities.count} "
            "entities. Use more entities, or fewer periods or terms."
        )
    centred = history.matrix - history.matrix.mean(axis=0)
    kept = independent_columns(centred, column_norms(history.matrix))
    history = keep_columns(sample, history.with_matrix(centred), kept)
    return slopes.with_matrix(times.demean(slopes.matrix)), history


def _inverse_root(covariance: Floats, remedy: str) -> Floats:
    if scaled_eigenvalues(covariance)[0] <= NEGLIGIBLE:
        raise EstimationError(f"The covariance of the regressions is singular. {remedy}")
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), dtype=np.float64)


def _classical(sample: Sample, basis: Floats, errors: Floats) -> Whitener:
    root = _inverse_root(errors.T @ errors / len(errors), "Use more entities, or fewer periods.")
    return lambda moments: (root @ moments.reshape(len(root), -1)).reshape(-1, moments.shape[2])


def _robust(sample: Sample, basis: Floats, errors: Floats) -> Whitener:
    count, elements = len(errors), errors.shape[1] * basis.shape[1]
    remedy = "Use `vcov: classical`, or fewer periods or terms."
    if count <= elements:
        raise EstimationError(
            f"The robust weight is singular: it needs more entities ({count:,}) than Π has "
            f"elements ({elements:,}). {remedy}"
        )
    if count < _ENTITIES_PER_MOMENT * elements:
        sample.warn(
            f"The robust weight has {elements:,} rows and rests on {count:,} entities, so the "
            f"estimates may be biased and the standard errors too small. {remedy}"
        )
    covariance = np.zeros((elements, elements))
    for block in np.array_split(np.arange(count), 1 + count * elements // (1 << 22)):
        scores = (errors[block, :, None] * basis[block, None, :]).reshape(len(block), elements)
        covariance += scores.T @ scores
    root = _inverse_root(covariance, remedy)
    return lambda moments: root @ moments.reshape(elements, -1)


def _solved(rows: Floats) -> LeastSquares:
    fit = least_squares(rows[:, :-1], rows[:, -1])
    if fit.rank < rows.shape[1] - 1:
        raise EstimationError("The slopes are not identified. Remove terms that barely vary.")
    return fit


def _restrictions(rows: Floats, coefficients: Floats) -> TestResult:
    distance = rows[:, -1] - rows[:, :-1] @ coefficients
    return chi2_test(
        float(distance @ distance),
        len(rows) - len(coefficients),
        title="Restrictions on the period regressions",
        null="The terms are strictly exogenous given a constant effect, with constant slopes.",
        rejection="Fixed effects do not explain how the outcome relates to other periods' terms.",
    )
