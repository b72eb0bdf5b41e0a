"""The classical form of Hausman's test."""

from collections.abc import Iterator

import numpy as np

from panelkit.errors import EstimationError, SpecError, counted, listing
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.examined import covariance_type
from panelkit.methods.registry import get_method
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import chi2_tail
from panelkit.numerics.symmetric import NEGLIGIBLE, generalized_inverse, scaled_eigenvalues
from panelkit.postestimation._hausman_pairs import are_independent, check_scales, kind
from panelkit.results import ModelResult, TestResult
from panelkit.sample.fitted_rows import model_name
from panelkit.spec import Fault

# In standard errors: a smaller gap is rounding.
_SAME_ESTIMATE = 1e-9


def check_contrast(first: ModelResult, second: ModelResult, common_variance: bool) -> None:
    """In a validator: refuse models whose covariances the contrast cannot use."""
    check_scales(first, second)
    for model in (first, second):
        offered = getattr(get_method(model.method).options, "covariances", ())
        if covariance_type(model) != "classical" and "classical" in offered:
            raise Fault(
                f"The classical Hausman test needs classical covariances, and {model_name(model)} "
                f"has `vcov: {covariance_type(model)}`. Fit it with `vcov: classical` or, for "
                "within against random effects, use `variant: regression`.",
                "models",
            )
    if kind(first) in ("random_effects", "pooled") and kind(second) == "within":
        raise Fault("The consistent model comes first. Swap the two.", "models")
    for one, other in ((first, second), (second, first)):
        if kind(one) == "between" and other.method in ("mundlak", "fixed_effects_filtered"):
            raise Fault(
                f"`{other.method}` mixes the within and between estimates, so neither the sum nor "
                "the difference of the covariances applies. Use `within` in its place.",
                "models",
            )
    if are_independent(first, second):
        effects = {kind(one): one.options.get("effects", "entity") for one in (first, second)}
        if effects["within"] not in (effects["between"], "twoway"):
            raise Fault("`within` and `between` must have the same `effects`.", "models")
        if common_variance:
            raise Fault("`between` has its own error variance. Remove this.", "common_variance")


def contrast_test(
    first: ModelResult,
    second: ModelResult,
    terms: list[str],
    common_variance: bool,
    words: dict[str, str],
) -> TestResult:
    gap = np.array([first.estimate[term] - second.estimate[term] for term in terms])
    wide, narrow = _covariance(first, terms), _covariance(second, terms)
    ratio = _error_variance(second) / (_error_variance(first) or np.nan)
    if common_variance:
        _require_error_variances(first, second)
        wide = wide * ratio
    difference = wide + narrow if are_independent(first, second) else wide - narrow
    scale = np.sqrt(np.diag(wide))
    inverse, rank = generalized_inverse(difference, scale)
    if not rank:
        raise EstimationError(
            "The two models have the same covariance, so there is nothing to compare. "
            "Name a consistent model and a more efficient one."
        )
    warnings = list(_doubts(first, second))
    if (np.abs(gap) < _SAME_ESTIMATE * scale).all():
        gap[:] = 0.0
        warnings.append(
            "The two models have the same estimates by construction, so the test cannot reject. "
            "The second must assume more than the first."
        )
    if not (common_variance or are_independent(first, second)):
        warnings += _overstated_rank(wide * ratio, narrow, rank)
    statistic = float(gap @ inverse @ gap)
    if scaled_eigenvalues(difference, scale)[0] < -NEGLIGIBLE:
        warnings.append(
            "The difference of the covariances is not positive definite, so the statistic is "
            "unreliable. For within against random effects use `variant: regression`; otherwise "
            "check the order of `models`, or try `common_variance: true`."
        )
    test = chi2_test(
        statistic,
        rank,
        n_obs=second.n_obs,
        n_entities=second.n_entities,
        sample_key=second.sample_key,
        warnings=warnings,
        verdict="The statistic is negative, so this test gives no answer." * (statistic < 0),
        notes=("This form of the test needs the second model to be fully efficient.",),
        details={"compared": listing(terms, most=30)},
        **words,
    )
    is_usual_pair = (first.method, second.method) == ("within", "random_effects")
    if common_variance or not is_usual_pair or not (statistic > 0 and ratio > 0):
        return test
    # Two estimates of the error variance can leave the difference nearly singular by chance.
    inverse, rank = generalized_inverse(wide * ratio - narrow, scale)
    if not rank or (shared := float(gap @ inverse @ gap)) < 0:
        return test
    when = "because each model has its own error variance"
    return with_adjusted_p_value(test, chi2_tail(shared, rank), when)


def _overstated_rank(wide: Floats, narrow: Floats, rank: int) -> Iterator[str]:
    """Two estimates of the error variance give full rank to a difference that lacks it."""
    if not (np.diag(wide) > 0).all():
        return
    _, true_rank = generalized_inverse(wide - narrow, np.sqrt(np.diag(wide)))
    if 0 < true_rank < rank:
        yield (
            f"The estimates can differ in only {counted(true_rank, 'direction')}, so {rank} "
            "degrees of freedom are too many and the p-value is too large. Set "
            "`common_variance: true`."
        )


def _covariance(model: ModelResult, terms: list[str]) -> Floats:
    positions = [model.terms.index(term) for term in terms]
    block = model.covariance_matrix[np.ix_(positions, positions)]
    if not (np.isfinite(block).all() and (np.diag(block) > 0).all()):
        raise EstimationError(
            f"The model {model_name(model)} lacks a standard error for some of {listing(terms)}. "
            "Heed its warnings, or name other `terms`."
        )
    return block


def _error_variance(model: ModelResult) -> float:
    """The variance by which the model's classical covariance was scaled; NaN if none."""
    statistics = model.statistics
    by_likelihood = model.options.get("variance") in ("ml", "reml")
    if "rss" in statistics and "df_residual" in statistics and not by_likelihood:
        return statistics["rss"] / statistics["df_residual"]
    return statistics.get("sigma_error", np.nan) ** 2


def _require_error_variances(*models: ModelResult) -> None:
    for model in models:
        if not _error_variance(model) > 0:
            raise SpecError(f"{model_name(model)} has no error variance. Remove `common_variance`.")


def _doubts(*models: ModelResult) -> Iterator[str]:
    for model in models:
        if not model.converged:
            yield f"The model {model_name(model)} did not converge."
        if covariance_type(model) != "classical":
            yield (
                f"{model.method} has no classical covariance, so its `{covariance_type(model)}` "
                "one is used. The test is valid only if the second model is efficient."
            )
        yield from (warning for warning in model.warnings if "fits the outcome exactly" in warning)
