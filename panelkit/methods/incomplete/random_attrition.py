"""Whether leaving the panel can be ignored in a regression with fixed entity effects.

| `variant` | what is examined |
| --- | --- |
| `initial` | `within` up to the first period in which some entity is last seen, against all rows |
| `complete` | `within` on the entities present in every period, against all rows |
| `next_period` | "has a row next period" as a further term, without the last period |

The first two are Hausman contrasts of the two classical covariances, χ² with a degree of freedom
for each slope; both fits are parts. They need homoscedastic, serially uncorrelated errors, and
`initial` also rejects when the slopes change over time. `next_period` is a normal t-ratio,
clustered by entity with no finite-sample factor, and needs neither.

A row with a missing value counts as absent. The periods are those in which some entity has a row.
Attrition that depends on the entity effect alone does not bias `within`, and is not detected.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_fit import LinearFit, fit_linear
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.hypotheses import chi2_test, normal_test
from panelkit.inference.linear_covariance import linear_covariance
from panelkit.inference.options import Vcov
from panelkit.inference.scores import score_covariance
from panelkit.methods.declaration import HSIAO, Evidence, hypothesis_test
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import shifted_rows
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.symmetric import NEGLIGIBLE, generalized_inverse, scaled_eigenvalues
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import Design, regressors
from panelkit.sample.formula import Formula
from panelkit.sample.options import FormulaOptions
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample

_STAYS = "has a row next period"


class Options(FormulaOptions):
    variant: Literal["initial", "complete", "next_period"] = "initial"
    """Contrast all rows with the initial periods or the complete entities, or add an indicator."""


@hypothesis_test(
    title="Test of random attrition",
    null="Given the entity effects, leaving the panel is unrelated to the outcome's error.",
    rejection="Attrition is selective, so fixed-effects estimates are biased; model the selection.",
    null_draw="ignorable_attrition",
    references=(
        f"{HSIAO}, section 11.1",
        "Verbeek and Nijman (1992), International Economic Review 33",
    ),
    evidence=Evidence("package", "R plm 2.6-2: `phtest` on two within fits, and `vcovHC`"),
    example="""
        data: {dataset: empluk, entity: firm, time: year}
        tests:
          attrition:
            method: random_attrition
            formula: log(emp) ~ log(wage) + log(capital)
    """,
)
def random_attrition(panel: Panel, options: Options) -> TestResult:
    sample = options.sample(panel)
    warn_of_lagged_outcome(sample, options.formula)
    stays = shifted_rows(sample.entities.codes, sample.times.codes, -1) >= 0
    could_stay = sample.times.codes < sample.times.count - 1
    if stays[could_stay].all():
        raise DataError(
            "There is no attrition to test: every entity stays until the last period. Remove "
            "this test, or any step that balances the panel."
        )
    if options.variant == "next_period":
        earlier = sample.keep(could_stay, "last period")
        return on_sample(_indicator_test(earlier, options.formula, stays[could_stay]), earlier)
    choose = _initial_periods if options.variant == "initial" else _complete_entities
    subsample, title = choose(sample)
    part, whole = _fit(subsample, options.formula), _fit(sample, options.formula)
    estimable = _estimable(part, whole, options.formula)
    if estimable.shape[0] < estimable.shape[1]:
        sample.warn(
            f"The subsample identifies only {len(estimable)} of the {estimable.shape[1]} slopes, "
            "so only those are compared."
        )
    tables = _table(part, options.formula, title), _table(whole, options.formula, "All rows")
    return on_sample(_contrast(*tables, estimable), sample)


def _initial_periods(sample: Sample) -> tuple[Sample, str]:
    end = int(sample.times.codes[sample.entities.offsets[1:] - 1].min())
    if end == sample.times.count - 1:
        raise DataError(
            "There is no attrition for good: every absent entity returns by the last period. "
            "Use `variant: complete` or `next_period`."
        )
    if end == 0:
        raise DataError(
            "Some entity is last seen in the first period, so the initial sample has one period "
            "and no within estimate. Use `variant: complete` or `next_period`."
        )
    initial = sample.keep(sample.times.codes <= end, "after the first exit")
    return initial, f"Periods up to {sample.time_labels[end]}"


def _complete_entities(sample: Sample) -> tuple[Sample, str]:
    complete = sample.entities.sizes == sample.times.count
    if not complete.any():
        raise DataError(
            "No entity is present in every period. Narrow the periods with `where`, or use "
            "another `variant`."
        )
    return sample.keep_entities(complete, "incomplete"), "Entities present in every period"


def _fit(sample: Sample, formula: Formula, added: Design | None = None) -> LinearFit:
    columns = regressors(sample, formula, absorbed=True)
    columns = columns if added is None else columns.plus(added)
    require_terms(columns)
    return fit_linear(sample, columns, sample.numbers(formula.outcome), Absorber([sample.entities]))


def _table(fit: LinearFit, formula: Formula, title: str) -> ModelResult:
    sample = fit.regression.sample
    return estimates(
        fit.columns.names,
        fit.coefficients,
        linear_covariance(fit.regression, Vcov(type="classical")).matrix,
        t_df=fit.df_residual,
        title=title,
        outcome=formula.outcome.name,
        n_obs=sample.n_obs,
        n_entities=sample.entities.count,
    )


def _estimable(part: LinearFit, whole: LinearFit, formula: Formula) -> Floats:
    """The combinations of the slopes of `whole` that those of `part` estimate.

    A subsample that lacks a category, or in which terms are collinear, changes what slopes mean.
    """
    sample, subsample = whole.regression.sample, part.regression.sample
    columns = regressors(sample, formula, absorbed=True)
    kept = columns.matrix[:, np.isin(columns.names, whole.columns.names)]
    demeaned = subsample.entities.demean(kept[np.isin(sample.rows, subsample.rows)])
    return least_squares(part.regression.x, demeaned).coefficients


def _contrast(part: ModelResult, whole: ModelResult, estimable: Floats) -> TestResult:
    first, second = part.coefficients, estimable @ whole.coefficients
    wide, narrow = part.covariance_matrix, estimable @ whole.covariance_matrix @ estimable.T
    scale = np.sqrt(np.diag(wide))
    inverse, rank = generalized_inverse(wide - narrow, scale)
    if not rank:
        raise EstimationError(
            "The two fits have the same covariance, so there is nothing to compare. Use another "
            "`variant`."
        )
    statistic = float((first - second) @ inverse @ (first - second))
    return chi2_test(
        statistic,
        rank,
        parts={"subsample": part, "all_rows": whole},
        warnings=list(_doubts(scaled_eigenvalues(wide - narrow, scale))),
        verdict="The statistic is negative, so this test gives no answer." * (statistic < 0),
        details={"compared with all rows": part.title.lower()},
    )


def _doubts(eigenvalues: Floats) -> Iterator[str]:
    if eigenvalues[0] <= NEGLIGIBLE:
        yield (
            "The difference of the covariances is not positive definite, so its pseudo-inverse "
            "is used and the statistic is unreliable. Prefer `variant: next_period`."
        )


def _indicator_test(sample: Sample, formula: Formula, stays: Mask) -> TestResult:
    fit = _fit(sample, formula, Design.added(stays.astype(np.float64), [_STAYS]))
    if _STAYS not in fit.columns.names or fit.df_residual <= 0:
        raise EstimationError(
            "Leaving cannot be told from the effects and the terms: it takes entities that have "
            "several rows before they leave. Use more periods or fewer terms."
        )
    covariance = score_covariance(fit.regression.as_scores(), Vcov(type="cluster"), "none")
    assert covariance.matrix is not None
    error = float(np.sqrt(covariance.matrix[-1, -1]))
    return normal_test(
        fit.coefficients[-1] / error,
        statistics={"coefficient": fit.coefficients[-1], "std_error": error},
        details={"added term": _STAYS, **covariance.details},
    )
