"""A fixed-effects slope when its regressor is measured with error, without outside instruments.

Removing entity effects removes signal and keeps noise, so `within` is attenuated. If the true
regressor is serially correlated and its error is not, the attenuation differs between
transformations, and that identifies the slope. The true regressor and the other terms must be
strictly exogenous, and the measurement error unrelated to them and to the equation's error.

| `estimator` | uses | terms | errors |
| --- | --- | --- | --- |
| `contrast` | the within and the first-difference slope | x alone | `bootstrap` |
| `differences` | differences of every length, by GMM | x alone | `two_step` |
| `iv` | first differences, with x two periods back as instrument | any | `cluster` |
| `gmm` | all products of x and the demeaned error that `errors` leaves clean | any | `two_step` |

All need three periods, and all but `iv` a balanced panel. There is no constant, so use
`time_dummies` if the variables trend. GMM has two steps: the identity weight, which makes it depend
slightly on the units of other terms, and then the efficient one, with no finite-sample correction.
A warning says when that leaves a 95% interval below 87% coverage. The part `hansen` tests the
surplus moments.

Statistics: `error_variance`, where the measurement error has one variance and the estimator is not
`iv`; `slope_within` and `slope_difference` after `contrast`; and `identification_f`, the squared
t-ratio of the regressor's serial correlation (of the instrument for `iv`), which should exceed 10.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, listing
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.many_moments import overfitting_bias, warn_of_low_coverage
from panelkit.estimators.strength import WEAK
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import overidentification_test
from panelkit.inference.options import (
    MOST_CLUSTER_ITEMS,
    CovarianceOptions,
    Vcov,
    VcovType,
    as_classical,
)
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.iv import _error_moments as moments
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import (
    EXACT_FIT,
    column_norms,
    independent_columns,
    least_squares,
)
from panelkit.sample.changes import changes
from panelkit.sample.design import Design, design, keep_columns
from panelkit.sample.fields import Expression
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import lagged
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_OWN_COVARIANCE: dict[str, VcovType] = {"contrast": "bootstrap", "iv": "cluster"}
_ESTIMATORS = {
    "contrast": "contrast of within and first differences",
    "differences": "GMM on differences of every length",
    "iv": "first differences, instrumented by the second lag",
    "gmm": "GMM",
}
_PATTERNS = {
    "white": "white noise",
    "heteroscedastic": "a variance for each period",
    "ma1": "MA(1)",
}


class Options(CovarianceOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("two_step", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_weights: ClassVar[str] = (
        "It corrects by one variance of the measurement error, and rows with weights, such as "
        "means of groups, have unequal ones. Use `panel_iv` with a lag as instrument."
    )

    mismeasured: Expression
    """The one term of the formula that is measured with error."""
    estimator: Literal["contrast", "differences", "iv", "gmm"] = "gmm"
    """Which moments identify the slope."""
    errors: moments.ErrorPattern = "white"
    """For `gmm`: the measurement error has one variance, one for each period, or is an MA(1)."""
    time_dummies: bool = False
    """Remove each period's means first."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return _OWN_COVARIANCE.get(str(values.get("estimator")), "two_step")

    @property
    def ordered(self) -> Formula:
        """The formula with the mismeasured term first."""
        return Formula(self.formula.outcome, (Term.of(self.mismeasured),)).plus(*self.formula.terms)

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        self.only_with(self.estimator == "gmm", "`estimator: gmm`", "errors")
        name, terms = self.mismeasured.name, self.formula.terms
        if Term.of(self.mismeasured) not in terms:
            choices = listing(term.name for term in terms)
            raise Fault(f"{name} is not a term of the formula ({choices}). Add it.", "mismeasured")
        if self.estimator in ("contrast", "differences") and len(terms) > 1:
            raise Fault(
                f"`estimator: {self.estimator}` takes {name} alone. Use `gmm` or `iv`.", "formula"
            )
        own = self.default_covariance({"estimator": self.estimator})
        if self.analytic_covariance and self.vcov.type != own:
            raise Fault(f"`estimator: {self.estimator}` takes `vcov: {own}`. Change it.", "vcov")
        return self


@model(
    title="Fixed effects with measurement error",
    response="differenced",
    references=(
        f"{HSIAO}, section 12.6",
        "Griliches and Hausman (1986), Journal of Econometrics 31",
        "Wansbeek (2001), Journal of Econometrics 104",
    ),
    evidence=Evidence(
        "computation",
        "separate computations in R 4.2.2, and AER 1.2-10 `ivreg` for `iv`",
        (
            "`differences` is GMM with an estimated weight. Hsiao's (12.6.13-16) assumes normality "
            "and treats the regressor's variances as known.",
            "Redundant moments are removed before weighting; Hsiao's (12.6.28) is singular.",
            "`iv` removes period means after differencing, since in an unbalanced panel those of "
            "the levels move with the entities present.",
        ),
    ),
    example="""
        data: {dataset: mismeasured_sim, entity: id, time: t}
        models:
          corrected: {method: measurement_error, formula: y ~ x, mismeasured: x}
    """,
)
def measurement_error(panel: Panel, options: Options) -> Fit:
    fit = (_instrumented if options.estimator == "iv" else _balanced)(panel, options)
    sample, name, statistics = fit.sample, options.mismeasured.name, fit.table.statistics
    warn_of_lagged_outcome(sample, options.formula, at_any_length=options.estimator == "iv")
    if not statistics["identification_f"] >= WEAK:
        sample.warn(
            f"Identification is weak (F = {statistics['identification_f']:.3g}): the serial "
            f"correlation of {name} barely separates its true value from noise, so the estimate "
            "and its standard error are unreliable."
        )
    if statistics.get("error_variance", 0) < 0:
        sample.warn(
            "The estimated variance of the measurement error is negative: there may be no such "
            "error, or the model is misspecified."
        )
    for term in options.ordered.terms[1:]:
        if set(options.mismeasured.columns()) <= set(term.columns()):
            sample.warn(f"{term.name} is taken as exact, though it shares the error of {name}.")
    return fit


def _model(
    sample: Sample,
    options: Options,
    names: list[str],
    values: Floats,
    scores: Scores | None,
    **fields: Any,
) -> Fit:
    """With the terms back in the formula's order."""
    written = [term.name for term in options.formula.terms]
    place = min(written.index(options.mismeasured.name), len(names) - 1)
    order = np.insert(np.arange(1, len(names)), place, 0)
    details = {"estimator": _ESTIMATORS[options.estimator]}
    if options.estimator == "gmm":
        details["measurement error"] = _PATTERNS[options.errors]
    outcome = options.formula.outcome.name
    names = [names[one] for one in order]
    table = estimates(names, values[order], outcome=outcome, details=details, **fields)
    return Fit(sample, table, scores, np.eye(len(values))[order])


def _usable(sample: Sample, columns: Design, y: Floats, norms: Floats, options: Options) -> Design:
    """The independent ones of the transformed `columns`, the mismeasured one among them."""
    kept = independent_columns(columns.matrix, norms)
    if 0 not in kept:
        raise EstimationError(
            f"{options.mismeasured.name} has no variation beyond the effects, so its slope cannot "
            "be estimated. Check the column and `time_dummies`."
        )
    level = sample.numbers(options.formula.outcome)
    if least_squares(columns.matrix, y, norms).rss <= EXACT_FIT * (level @ level):
        raise EstimationError(
            "The effects and the terms fit the outcome exactly, so no error is left. Check that "
            "the outcome varies, or use more rows."
        )
    return keep_columns(sample, columns, kept, "collinear with the effects or the terms before")


def _less_period_means(sample: Sample, values: Floats, options: Options) -> Floats:
    return sample.times.demean(values) if options.time_dummies else values


def _instrumented(panel: Panel, options: Options) -> Fit:
    earlier = lagged(options.mismeasured, 2)
    sample = options.sample(panel, earlier)
    sample.numbers(options.mismeasured)  # refuses a category
    changed = changes(sample, options.ordered, constant=False, time_dummies=False)
    sample = changed.sample
    if sample.entities.count < 2:
        raise EstimationError("`estimator: iv` needs several entities. Check `where`.")
    y, x, instrument = (
        _less_period_means(sample, values, options)
        for values in (changed.y, changed.columns.matrix, sample.numbers(earlier))
    )
    columns = _usable(sample, changed.columns.with_matrix(x), y, changed.norms, options)
    x = columns.matrix
    instruments = np.column_stack([instrument, x[:, 1:]])
    first = least_squares(instruments, x[:, 0])
    projected = np.column_stack([x[:, 0] - first.residuals, x[:, 1:]])
    second = least_squares(projected, y, column_norms(x))
    if min(first.rank, second.rank) < columns.width:
        raise EstimationError(
            f"{earlier.name} adds nothing to the other terms, so it cannot be an instrument. "
            "Remove terms, or use `estimator: gmm`."
        )
    of_first = Scores(sample, instruments * first.residuals[:, None], first.bread, unit="row")
    variance = score_covariance(of_first, Vcov(type="cluster")).matrix
    assert variance is not None
    statistics = {"identification_f": first.coefficients[0] ** 2 / variance[0, 0]}
    scores = Scores(
        sample, projected * (y - x @ second.coefficients)[:, None], second.bread, unit="row"
    )
    return _model(
        sample, options, columns.names, second.coefficients, scores, statistics=statistics
    )


def _balanced(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    needs_order = options.estimator != "gmm" or options.errors == "ma1"
    sample.require_balanced(f"`estimator: {options.estimator}`", consecutive=needs_order)
    if sample.times.count < 3 or sample.entities.count < 2:
        raise DataError(
            "Measurement error is identified only with several entities and at least 3 periods. "
            "Use more data."
        )
    columns = design(sample, options.ordered.terms)
    y, x, levels = (
        _less_period_means(sample, values, options)
        for values in (
            sample.numbers(options.formula.outcome),
            sample.numbers(options.mismeasured),
            columns.matrix,
        )
    )
    y, norms = sample.entities.demean(y), column_norms(columns.matrix)
    columns = columns.with_matrix(sample.entities.demean(levels))
    columns = _usable(sample, columns, y, norms, options)
    x, demeaned = sample.wide(x), sample.wide(np.column_stack([columns.matrix, y]))
    statistics = {"identification_f": _serial_strength(x, options.errors)}
    if options.estimator == "contrast":
        slope, own = moments.contrast(x, demeaned[:, :, -1])
        values = np.array([slope])
        return _model(sample, options, columns.names, values, None, statistics=own | statistics)
    return _two_step(sample, x, demeaned, columns.names, statistics, options)


def _two_step(
    sample: Sample,
    x: Floats,
    demeaned: Floats,
    names: list[str],
    statistics: dict[str, float],
    options: Options,
) -> Fit:
    if options.estimator == "differences":
        gmm = moments.difference_gmm(x, demeaned[:, :, -1])
    else:
        gmm = moments.projected_gmm(x, demeaned, options.errors)
    values = gmm.two_step.coefficients
    # Under weak identification, which has its own warning, no such figure holds.
    if options.analytic_covariance and statistics["identification_f"] >= WEAK:
        remedy = "Use fewer periods, `vcov: bootstrap` or `estimator: iv`."
        warn_of_low_coverage(sample, gmm, names, overfitting_bias(gmm)[: len(names)], remedy)
    if options.estimator == "differences":
        statistics = {"error_variance": values[1] / values[0]} | statistics
    elif options.errors == "white":
        residuals = demeaned @ np.append(-values, 1.0)
        variance = -np.sum(x * residuals) / (values[0] * (x.size - len(x)))
        statistics = {"error_variance": variance} | statistics
    surplus = gmm.two_step.weight.rank - len(values)
    note = "A rejection may also mean that the measurement error lacks the assumed pattern."
    hansen = overidentification_test("Hansen", gmm.two_step.criterion, surplus, note)
    words = "two-step GMM, robust within entities"
    scores = Scores(sample, None, gmm.two_step.bread, classical_words=words)
    parts = {"hansen": hansen} if surplus else {}
    fit = _model(sample, options, names, values, scores, statistics=statistics, parts=parts)
    return replace(fit, vcov=as_classical(options.vcov))


def _serial_strength(x: Floats, pattern: moments.ErrorPattern) -> float:
    """Under pure noise, longer differences vary no more than the shortest that clears it."""
    squares = moments.difference_products(x, x)
    shortest = int(pattern == "ma1")
    if squares.shape[1] == shortest + 1:  # over three periods an MA(1) mimics any stationary x
        return 0.0
    excess = squares[:, shortest + 1 :].mean(axis=1) - squares[:, shortest]
    return float(len(excess) * excess.mean() ** 2 / excess.var(ddof=1))
