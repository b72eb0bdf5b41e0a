"""Hausman's test as an auxiliary regression, which can be made robust."""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.estimators.linear_fit import effect_groups
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import wald_test
from panelkit.inference.linear_covariance import (
    LinearCovarianceOptions,
    Regression,
    linear_covariance,
)
from panelkit.inference.options import SmallSample, Vcov
from panelkit.methods.examined import options_of, setting_of
from panelkit.methods.refitting import refit
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.postestimation._hotelling import with_hotelling
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import regressors
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_COVARIANCES = [
    one for one in LinearCovarianceOptions.covariances if one not in ("bootstrap", "none")
]


def check_regression(first: ModelResult, second: ModelResult, vcov: Vcov | None) -> None:
    """In a validator: refuse what the auxiliary regression does not stand for."""
    if (first.method, second.method) == ("random_effects", "within"):
        raise Fault("The `within` model comes first, then `random_effects`. Swap them.", "models")
    fixed, random = (model.options.get("effects", "entity") for model in (first, second))
    if fixed == "twoway" and second.options.get("time_dummies"):
        fixed = "entity"
    is_pair = (first.method, second.method) == ("within", "random_effects")
    if not (is_pair and fixed == random != "twoway") or first.options.get("absorb"):
        raise Fault(
            "`variant: regression` compares `within`, without `absorb`, and then "
            "`random_effects`, both with the same one-way `effects`. Use `variant: classical`.",
            "models",
        )
    if any(setting_of(first, key) != setting_of(second, key) for key in ("weights", "weight_type")):
        raise Fault("The models differ in their `weights`. Give them the same.", "models")
    if vcov and vcov.type == "classical" and setting_of(second, "weight_type") == "sampling":
        raise Fault("With sampling weights the classical covariance is wrong. Remove it.", "vcov")
    if vcov is not None and vcov.type not in _COVARIANCES:
        raise Fault(f"Choose the covariance from: {listing(_COVARIANCES)}.", "vcov")


def regression_test(
    panel: Panel,
    fixed: ModelResult,
    random: ModelResult,
    terms: list[str],
    vcov: Vcov,
    small_sample: SmallSample,
    words: dict[str, str],
) -> TestResult:
    fit, options = refit(panel, random), options_of(random)
    sample, width = fit.regression.sample, fit.columns.width
    levels = regressors(sample, options.formula, time_dummies=options.time_dummies)
    # The tested terms come first, so that a collinear column is one of the others.
    order = np.argsort(~np.isin(levels.names, terms), kind="stable")
    added = levels.matrix[:, order]
    norms = np.concatenate([np.zeros(width), column_norms(added)])
    demeaned = Absorber(effect_groups(sample, options.effects), sample.weights).sweep(added)
    if sample.weights is not None:
        demeaned *= np.sqrt(sample.weights)[:, None]
    x = np.hstack([fit.columns.matrix, demeaned])
    solved = least_squares(x, fit.y, norms)
    tested = np.flatnonzero((solved.kept >= width) & (solved.kept < width + len(terms)))
    if not len(tested):
        raise EstimationError(
            "No compared term varies both inside and between the groups, so the two models "
            "cannot differ in it. Add such a term."
        )
    varying = [levels.names[order[one - width]] for one in solved.kept if one >= width]
    _warn_of_unshared_terms(sample, fixed, random, varying)
    regression = Regression(sample, x[:, solved.kept], solved.residuals, solved.bread)
    covariance = linear_covariance(regression, vcov, small_sample)
    assert covariance.matrix is not None
    result = wald_test(
        solved.coefficients[tested],
        covariance.matrix[np.ix_(tested, tested)],
        None,
        title="Hausman test (regression form)",
        details={"compared": listing(terms, most=30), "covariance": covariance.description},
        **words,
    )
    if vcov.type == "cluster":
        result = with_hotelling(result, result.statistic, len(tested), covariance.df + 1)
    return on_sample(result, sample)


def _warn_of_unshared_terms(
    sample: Sample, fixed: ModelResult, random: ModelResult, varying: list[str]
) -> None:
    unshared = [term for term in fixed.terms if term not in (*random.terms, *random.dropped_terms)]
    unshared += [term for term in varying if term not in (*fixed.terms, *fixed.dropped_terms)]
    if fixed.options.get("effects") == "twoway":
        unshared = [term for term in unshared if not term.startswith(f"{sample.panel.time}[")]
    if unshared:
        sample.warn(
            f"Only one of the models has {listing(unshared)}. The test follows the terms of the "
            "random-effects model."
        )
