"""When one likelihood is a special case of another, and the test that then applies."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from panelkit.errors import EstimationError, SpecError, listing
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.examined import covariance_type, options_of, setting_of
from panelkit.numerics.distributions import chi2_tail
from panelkit.numerics.effect_fit import ACCURACY
from panelkit.postestimation._derived import sample_fields
from panelkit.results import ModelResult, TestResult
from panelkit.sample.absorbed import Absorbed
from panelkit.sample.fitted_rows import model_name, require_same_rows
from panelkit.sample.formula import INTERCEPT
from panelkit.spec import Fault

# The methods of which each is a special case. Every method also nests in itself.
_RANDOM_LINEAR = ("random_effects", "mundlak", "multilevel", "ar1_errors", "mixed_coefficients")
_RANDOM_DISCRETE = ("discrete_random_effects", "discrete_dynamic", "latent_ar1")
_WIDER: dict[str, tuple[str, ...]] = {
    "pooled": ("within", *_RANDOM_LINEAR),
    "random_effects": _RANDOM_LINEAR,
    "mundlak": _RANDOM_LINEAR,
    "discrete_pooled": ("discrete_fixed_effects", *_RANDOM_DISCRETE),
    "discrete_random_effects": _RANDOM_DISCRETE,
    "discrete_dynamic": _RANDOM_DISCRETE,
    "poisson": ("negative_binomial", "random_effects_poisson"),
    "random_effects_poisson": ("random_effects_negative_binomial",),
    "tobit": ("random_effects_tobit",),
    "heckman_selection": ("random_effects_selection",),
}
# Options that say which distribution is meant, so that two models must agree in them.
_SAME = ("family", "link", "left", "right", "sampling", "form", "variant", "likelihood")
_SAME_IN_A_METHOD = ("estimator", "distribution", "ties", "strata", "event", "start", "variance")
_LEAST_SQUARES = ("pooled", "within")
_INDEPENDENT_ROWS = ("discrete_pooled", "pooled", "poisson", "negative_binomial", "tobit")
_COMPOSITE = ("dynamic_logit_conditional", "dynamic_logit_pcml", "forward_intensity")


def check_nesting(restricted: ModelResult, general: ModelResult) -> None:
    """In a validator: refuse pairs whose methods or options rule out that the first is nested."""
    for model in (restricted, general):
        _check_likelihood(model)
    is_same = restricted.method == general.method
    if not is_same and general.method not in _WIDER.get(restricted.method, ()):
        is_reversed = restricted.method in _WIDER.get(general.method, ())
        remedy = "Name two models of one kind of likelihood, the restricted model first."
        raise Fault(
            f"`{restricted.method}` is not a special case of `{general.method}`. "
            f"{'List the restricted model first.' if is_reversed else remedy}",
            "models",
        )
    for key in ("weights", "spatial_weights"):
        if restricted.options.get(key) != general.options.get(key):
            raise Fault(f"The models differ in `{key}`, so they are not nested.", "models")
    for key in ("weight_type", *_SAME, *(_SAME_IN_A_METHOD if is_same else ())):
        values = {setting_of(one, key) for one in (restricted, general)} - {""}
        # Without its dispersion, a negative binomial is a Poisson.
        if len(values) > 1 and values != {"poisson", "negative_binomial"}:
            raise Fault(f"The models differ in `{key}`, so they are not nested.", "models")
    if _first_outcome(restricted) != _first_outcome(general):
        raise Fault(
            "The likelihoods treat the initial outcome differently, so they are not nested. "
            "Give both models the same `initial`.",
            "models",
        )


def _check_likelihood(model: ModelResult) -> None:
    name = model_name(model)
    is_conditional = model.method == "conditional_ml"
    by_pieces = is_conditional and setting_of(model, "family").startswith("ordered")
    by_pieces |= bool(model.options.get("fractional")) and not model.options.get("trials")
    if model.method in _COMPOSITE or by_pieces or setting_of(model, "likelihood") == "pairwise":
        raise Fault(
            f"{name} maximises a pseudo-likelihood, whose ratio is not chi-squared. Use `wald`.",
            "models",
        )
    weights = setting_of(model, "weight_type") if model.options.get("weights") else "frequency"
    if weights != "frequency" and (weights, model.method in _LEAST_SQUARES) != ("analytic", True):
        raise Fault(
            f"With {weights} weights {name} maximises a pseudo-likelihood, whose ratio is not "
            "chi-squared. Use `wald`.",
            "models",
        )


def _first_outcome(model: ModelResult) -> str:
    """How the likelihood models the initial outcome, if it does."""
    initial = setting_of(model, "initial")
    return "" if initial in ("exogenous", "wooldridge") else initial


def _likelihood(model: ModelResult) -> tuple[float, float]:
    """The maximum, and the number of parameters."""
    statistics = model.statistics
    if not model.converged:
        raise EstimationError(f"The model {model_name(model)} did not converge. Simplify it.")
    if model.method in _LEAST_SQUARES and "aic" in statistics:
        # Their count leaves out the error's variance.
        return statistics["n_parameters"] - statistics["aic"] / 2, statistics["n_parameters"] + 1
    if not np.isfinite(statistics.get("log_likelihood", np.nan)):
        raise SpecError(
            f"The model {model_name(model)} has no likelihood. Fit it by maximum likelihood, or "
            "use `wald`. A result of an earlier version may only need to be fitted again."
        )
    return statistics["log_likelihood"], statistics.get("n_parameters", np.nan)


def _has_fixed_effects(model: ModelResult) -> bool:
    if model.method in ("poisson", "tobit"):
        return setting_of(model, "effects") != "none" or bool(model.options.get("absorb"))
    return model.method in ("within", "discrete_fixed_effects")


def _variances(model: ModelResult) -> int:
    """How many parameters are at the edge of their range when their component is absent."""
    if _has_fixed_effects(model):
        return 0
    named = ("alpha", "frailty_variance", "a", "b")
    spreads = [name for name in model.statistics if name in named or name.startswith("sigma_")]
    count = sum(name != "sigma_error" and not name.endswith("_std_error") for name in spreads)
    if model.method == "mixed_coefficients":
        return sum(len(model.options.get(key, ())) for key in ("random", "random_time"))
    return count + (model.method == "latent_ar1")


def _is_restricted_ml(model: ModelResult) -> bool:
    return "reml" in (setting_of(model, "variance"), setting_of(model, "estimator"))


def likelihood_ratio_test(restricted: ModelResult, general: ModelResult) -> TestResult:
    require_same_rows(restricted, general)
    _require_comparable(restricted, general)
    gain, added = np.subtract(_likelihood(general), _likelihood(restricted))
    if np.isnan(added):
        added = len(general.parameters) - len(restricted.parameters)
    if added <= 0 or gain < -2 * ACCURACY:
        raise SpecError(
            f"The model {model_name(restricted)} is not nested in {model_name(general)}, which "
            f"{'has no more parameters' if added <= 0 else 'fits worse'}. List the restricted "
            "model first, and keep all its terms in the general one."
        )
    variances = _variances(general) - _variances(restricted)
    warnings = list(_doubts(restricted, general, variances))
    result = chi2_test(max(2 * gain, 0.0), int(added), warnings=warnings, **sample_fields(general))
    if variances <= 0:
        return result
    fewer = chi2_tail(result.statistic, int(added) - 1) if added > 1 else 0.0
    boundary = {"p-value": "mean of the tails with df and df - 1, as the null is on a boundary"}
    return replace(result, p_value=(result.p_value + fewer) / 2, details=boundary)


def _require_comparable(restricted: ModelResult, general: ModelResult) -> None:
    by_residuals = {_is_restricted_ml(one) for one in (restricted, general)}
    if by_residuals != {False} and (len(by_residuals) > 1 or restricted.terms != general.terms):
        raise SpecError(
            "A restricted likelihood (`reml`) compares only with another that has the same terms. "
            "Fit both models by `ml`."
        )
    if _has_fixed_effects(restricted) and not _has_fixed_effects(general):
        raise SpecError(
            f"The fixed effects of {model_name(restricted)} are not a special case of "
            f"{model_name(general)}. List the restricted model first, or use `hausman`."
        )


def _absorbed(model: ModelResult) -> list[Absorbed]:
    return options_of(model).further() if model.options.get("absorb") else []


def _holds(model: ModelResult, effects: Absorbed) -> bool:
    """Whether the model absorbs these effects, or those of finer groups."""
    return any(
        {*effects.columns} <= {*one.columns} and {*effects.slopes} <= {*one.slopes}
        for one in _absorbed(model)
    )


def _doubts(restricted: ModelResult, general: ModelResult, variances: int) -> Iterator[str]:
    is_fixed = _has_fixed_effects(general)
    absorbed = (*general.dropped_terms, INTERCEPT) if is_fixed else ()
    extra = [term for term in restricted.terms if term not in (*general.terms, *absorbed)]
    extra += [f"the effects of {one}" for one in _absorbed(restricted) if not _holds(general, one)]
    if extra:
        yield (
            f"The general model lacks {listing(extra)}. The test holds only if its own terms "
            "can reproduce them."
        )
    if general.method in _INDEPENDENT_ROWS and not is_fixed and general.n_obs != general.n_entities:
        yield "The test treats an entity's rows as independent. If they are not, use a Wald test."
    elif general.method in _LEAST_SQUARES and covariance_type(general) != "classical":
        yield "The test takes the errors as classical, whatever `vcov` says. Use `wald`."
    if general.method == "poisson":
        yield "The test rejects too often if the variance exceeds the mean. Compare `wald`."
    adds_effects = is_fixed and not _has_fixed_effects(restricted)
    if adds_effects or (is_fixed and general.method != "poisson" and _is_short(general)):
        yield "With estimated entity effects the test holds only when there are many periods."
    if variances > 1 and general.method == "latent_ar1":
        yield "Without an effect its autocorrelation is undefined, so the p-value is a rough guide."
    elif variances > 1:
        yield "Several variances are at their boundary under the null, so the p-value is too large."


def _is_short(model: ModelResult) -> bool:
    """In least squares, the effects inflate the statistic by about T/(T - 1)."""
    return model.method != "within" or (model.n_obs or 0) < 20 * (model.n_entities or 0)
