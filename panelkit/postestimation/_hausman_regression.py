"""Hausman's test as an auxiliary regression, which can be made robust."""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.estimators.linear_fit import effect_groups
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.clusters import named_groups
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import wald_test
from panelkit.inference.linear_covariance import (
    LinearCovarianceOptions,
    Regression,
    linear_covariance,
)
from panelkit.inference.options import SmallSample, Vcov
from panelkit.inference.reweighting import reweighted
from panelkit.methods.examined import options_of, setting_of
from panelkit.methods.refitting import refit
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.numerics.symmetric import generalized_inverse
from panelkit.postestimation._hotelling import hotelling_tail, with_hotelling
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import regressors
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_COVARIANCES = [
    one for one in LinearCovarianceOptions.covariances if one not in ("bootstrap", "none")
]
# With more clusters the usual p-value has about its size.
_MOST_JACKKNIFED = 100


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
        result = _with_jackknife(result, regression, solved.coefficients, tested, vcov)
    return on_sample(result, sample)


def _with_jackknife(
    test: TestResult, regression: Regression, coefficients: Floats, tested: Integers, vcov: Vcov
) -> TestResult:
    """The means of a few clusters have much leverage, which leaving each one out allows for."""
    sample, count = regression.sample, len(tested)
    clusters, *further = named_groups(sample, vcov).values()
    if further or sample.copies is not None or not count < clusters.count <= _MOST_JACKKNIFED:
        fewest = min(map(sample.count, (clusters, *further)))
        return with_hotelling(test, test.statistic, count, fewest)
    refit = reweighted(regression, coefficients, clusters)
    assert refit is not None
    left_out = [one for one in refit(1 - np.eye(clusters.count)) if one is not None]
    if len(left_out) < clusters.count:  # some term rests on one cluster
        return with_hotelling(test, test.statistic, count, clusters.count)
    changes = (np.array(left_out) - coefficients)[:, tested]
    inverse, _ = generalized_inverse(changes.T @ changes * (1 - 1 / clusters.count))
    wald = float(coefficients[tested] @ inverse @ coefficients[tested])
    adjusted = hotelling_tail(wald, count, clusters.count)
    return with_adjusted_p_value(test, adjusted, f"on {clusters.count} clusters")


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
