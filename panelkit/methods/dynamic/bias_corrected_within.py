"""The within estimator of a dynamic model, less its bias of order 1/T.

It suits panels with a moderate or large number of periods, where GMM has too many instruments.
T counts the periods in the regression. `uncorrected` is the within estimate of the first lag.

| `bias_correction` | model | estimate |
| --- | --- | --- |
| `hahn_kuersteiner` | balanced `y ~ lag(y, 1)` | γ + (1 + γ)/T |
| `nickell` | the same, stationary | the γ whose limit for fixed T is the within estimate |
| `jackknife` | any regressors | twice the estimate, less the mean of those from each half |

The jackknife splits the sample's periods in two, averaging both splits if their number is odd. It
assumes that the halves are alike, and removes the bias only in part when entities have different
spans. It has the clustered errors of the uncorrected fit.

The first two have by default the variance (1 - γ²)/NT, which holds for large T and shocks of one
variance, and does not exist if the estimate is 1 or more. With `vcov: cluster` they have the
uncorrected fit's clustered error times the slope of the correction. Inference is normal, with no
small-sample factor. Residuals are at the corrected estimate and net of the effects.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, SpecError, listing
from panelkit.estimators.linear_fit import LinearFit, effect_groups, fit_linear
from panelkit.estimators.nickell import EDGE, unbiased_root, within_limit
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.linear_covariance import linear_covariance
from panelkit.inference.options import Factor, Vcov, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._first_order import EntityOptions, balanced_sample
from panelkit.methods.dynamic._terms import may_hide_its_lag, outcome_lag
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.sample.design import Design, regressors
from panelkit.sample.options import FormulaOptions
from panelkit.sample.outcome_lags import feedback_terms
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_FEW_PERIODS = 20
_HARMFUL_BIAS = 0.6  # standard errors
_CORRECTIONS = {
    "hahn_kuersteiner": "Hahn-Kuersteiner",
    "nickell": "Nickell's formula, inverted",
    "jackknife": "half-panel jackknife",
}


class Options(EntityOptions, FormulaOptions):
    factor: ClassVar[Factor] = "none"

    effects: Literal["entity", "twoway"] = "entity"
    """The effects to sweep out."""
    bias_correction: Literal["hahn_kuersteiner", "nickell", "jackknife"] = "hahn_kuersteiner"
    """How the bias is removed."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return "cluster" if values.get("bias_correction") == "jackknife" else "classical"

    def ties_entities(self) -> bool:
        return self.bias_correction != "jackknife" or self.weight_type == "frequency"

    @model_validator(mode="after")
    def _correction_suits_formula(self) -> Self:
        if self.formula_fault and (
            len(self.formula.terms) > 1 or not may_hide_its_lag(self.formula)
        ):
            raise Fault(self.formula_fault, "formula")
        return self

    @property
    def formula_fault(self) -> str:
        lag = outcome_lag(self.formula)
        if self.bias_correction == "jackknife" or self.formula.terms == (lag,):
            return ""
        return (
            f"`{self.bias_correction}` is for the formula {self.formula.outcome} ~ {lag} only. "
            "Use `bias_correction: jackknife`."
        )


@model(
    title="Bias-corrected within estimator",
    response="within",
    references=(
        "Nickell (1981), Econometrica 49",
        "Hahn and Kuersteiner (2002), Econometrica 70",
        "Dhaene and Jochmans (2015), Review of Economic Studies 82",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2 and panelvar 0.5.6; `nickell` by simulation",
        differences=(
            "Two examples after (4.2.8) in Hsiao (2014) are misprinted: the bias is "
            "-(2 + γ)(1 + γ)/(2(3 + γ)) at T = 3, and -0.162 at T = 10 and γ = 0.5.",
        ),
    ),
    example="""
        data: {dataset: cigar, entity: state, time: year}
        models:
          sales:
            method: bias_corrected_within
            formula: log(sales) ~ lag(log(sales), 1) + price
            effects: twoway
            bias_correction: jackknife
    """,
)
def bias_corrected_within(panel: Panel, options: Options) -> Fit:
    if options.formula_fault:
        raise SpecError(options.formula_fault)
    jackknife = options.bias_correction == "jackknife"
    user = f"`bias_correction: {options.bias_correction}`"
    sample = options.sample(panel) if jackknife else balanced_sample(panel, options, user)
    columns = regressors(sample, options.formula, absorbed=True)
    require_terms(columns, "Add a lag of the outcome.")
    y = sample.numbers(options.formula.outcome)
    fit = fit_linear(
        sample, columns, y, Absorber(effect_groups(sample, options.effects), sample.weights)
    )
    if jackknife:
        kept = columns.take(np.isin(columns.names, fit.columns.names))
        corrected, slope = 2 * fit.coefficients - _mean_of_halves(sample, kept, y, options), 1.0
        _warn_of_remaining_bias(fit, options)
    else:
        lag, slope = _corrected_lag(float(fit.coefficients[0]), sample.times.count, options)
        corrected = np.array([lag])
    first_lag = fit.coefficients[fit.columns.of(outcome_lag(options.formula))]
    table = estimates(
        fit.columns.names,
        corrected,
        outcome=options.formula.outcome.name,
        statistics={"uncorrected": first_lag[0]} if len(first_lag) else {},
        details={
            "effects": panel.entity + f", {panel.time}" * (options.effects == "twoway"),
            "bias correction": _CORRECTIONS[options.bias_correction],
        },
    )
    roots = 1.0 if sample.weights is None else np.sqrt(sample.weights)
    residuals = (fit.y - fit.columns.matrix @ corrected) / roots
    by_row = {"residual": residuals, "fitted": y - residuals}
    return Fit(sample, table, lambda: _scores(fit, corrected, slope, options), by_row=by_row)


def _corrected_lag(within: float, length: int, options: Options) -> tuple[float, float]:
    """The corrected estimate, and its derivative in the uncorrected one."""
    if options.bias_correction == "hahn_kuersteiner":
        return within + (1 + within) / length, 1 + 1 / length
    lag = unbiased_root(within, length)
    if abs(lag) == EDGE:
        raise EstimationError(
            f"No stationary process gives a within estimate of {within:.3f} in {length} periods, "
            "so the series may have a unit root or a trend. Try `effects: twoway`, or another "
            "`bias_correction`."
        )
    low, high = max(lag - 1e-4, -EDGE), min(lag + 1e-4, EDGE)
    return lag, (high - low) / (within_limit(high, length) - within_limit(low, length))


def _mean_of_halves(sample: Sample, columns: Design, y: Floats, options: Options) -> Floats:
    length = sample.times.count
    if length < 4:
        raise DataError("The jackknife needs four usable periods. Use `difference_gmm`.")
    if not sample.is_balanced:
        sample.warn("The panel is unbalanced, so the jackknife may remove only part of the bias.")

    def half(rows: Mask) -> Floats:
        own = sample.keep(rows, "other half")
        absorber = Absorber(effect_groups(own, options.effects), own.weights)
        roots = np.ones(own.n_obs) if own.weights is None else np.sqrt(own.weights)
        x, swept = columns.matrix[rows], absorber.sweep(y[rows]) * roots
        fit = least_squares(absorber.sweep(x) * roots[:, None], swept, column_norms(x))
        if fit.rank < columns.width:
            raise EstimationError(
                f"Half of the periods do not identify {listing(np.delete(columns.names, fit.kept))}"
                ", so the jackknife fails. Remove the term, or use `difference_gmm`."
            )
        return fit.coefficients

    earlier = [sample.times.codes < cut for cut in sorted({length // 2, (length + 1) // 2})]
    mean: Floats = np.mean([half(rows) for first in earlier for rows in (first, ~first)], axis=0)
    return mean


def _warn_of_remaining_bias(fit: LinearFit, options: Options) -> None:
    """The jackknife overshoots a lag's coefficient by about 2/T², which N does not shrink."""
    sample, lags = fit.regression.sample, fit.columns.of(*feedback_terms(options.formula))
    variances = np.diag(fit.regression.bread)[lags] * fit.rss / max(fit.df_residual, 1)
    periods = sample.entities.sizes.mean()
    if lags.any() and 2 / periods**2 > _HARMFUL_BIAS * np.sqrt(variances.min()):
        sample.warn(
            f"With {periods:.3g} periods for {sample.entities.count} entities, the jackknife "
            "leaves a bias that is large beside the errors. Use `difference_gmm` or "
            "`transformed_likelihood`."
        )
    elif periods < _FEW_PERIODS and options.analytic_covariance:
        sample.warn(
            f"With only {periods:.3g} periods the jackknife adds noise that these errors leave "
            "out. Use `vcov: bootstrap`."
        )


def _scores(fit: LinearFit, corrected: Floats, slope: float, options: Options) -> Scores:
    regression, sample = fit.regression, fit.regression.sample
    if options.vcov.type != "classical" or options.bias_correction == "jackknife":
        classical = linear_covariance(regression, Vcov(type="classical")).matrix
        return Scores(sample, regression.scores, slope * regression.bread, classical, unit="row")
    variance = (1 - corrected[0] ** 2) / sample.size
    if variance <= 0:
        sample.warn(
            "The corrected estimate is not below 1 in size, so the series may not be stationary, "
            "and neither the correction nor its variance applies."
        )
    elif sample.times.count < _FEW_PERIODS:
        sample.warn(
            f"The variance (1 - γ²)/NT is too small with only {sample.times.count} periods. "
            "Use `vcov: cluster` or `bootstrap`."
        )
    classical = np.array([[variance if variance > 0 else np.nan]])
    return Scores(sample, None, classical=classical, classical_words="classical, (1 - γ²)/NT")
