"""Which models Hausman's test can compare, and how their estimates are related."""

from dataclasses import replace

from panelkit.errors import SpecError
from panelkit.methods.examined import setting_of
from panelkit.methods.registry import get_method
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import model_name
from panelkit.spec import Fault

_SCALE_WORDS = {
    "outcome": "in the outcome's units",
    "log_odds": "log odds",
    "probit": "on the probit scale",
    "log_ratio": "logarithms of ratios",
    "long_run": "long-run effects",
    "direction": "known only up to scale",
}
_SCALE_BY_OPTION = {
    "logit": "log_odds",
    "ordered_logit": "log_odds",
    "probit": "probit",
    "ordered_probit": "probit",
    "poisson": "log_ratio",
    "gaussian": "outcome",
    "tobit": "outcome",
}
_RANDOM = ("g2sls", "ec2sls", "error_components")
# Pairs whose rows differ by design, so that matching them with `where` would be a mistake.
_OTHER_ROUTE = {
    ("difference_gmm", "system_gmm"): (
        "The system adds rows in levels. Its part `hansen_levels` tests them."
    ),
}


def kind(model: ModelResult) -> str:
    """The method or, for instruments and systems, the plain one with the same transformation."""
    if model.method not in ("panel_iv", "sur", "three_stage_least_squares"):
        return model.method
    estimator = setting_of(model, "estimator")
    return "random_effects" if estimator in _RANDOM else estimator


def are_independent(first: ModelResult, second: ModelResult) -> bool:
    return {kind(first), kind(second)} == {"within", "between"}


def _scale(model: ModelResult) -> str:
    """What the coefficients measure."""
    # Elsewhere a `link` belongs to an auxiliary equation.
    chosen = setting_of(model, "link" if model.method == "discrete_hazard" else "family")
    return _SCALE_WORDS[_SCALE_BY_OPTION.get(chosen, get_method(model.method).scale)]


def _is_long_run_pair(first: ModelResult, second: ModelResult) -> bool:
    return (first.method, second.method) == ("mean_group", "pooled_mean_group")


def check_scales(first: ModelResult, second: ModelResult) -> None:
    """In a validator: coefficients on different scales would differ even if both models held."""
    if _scale(first) != _scale(second) and not _is_long_run_pair(first, second):
        raise Fault(
            f"The coefficients of {model_name(first)} are {_scale(first)} and those of "
            f"{model_name(second)} are {_scale(second)}, so they cannot be compared. Name two "
            "estimators of the same model.",
            "models",
        )


def comparable(first: ModelResult, second: ModelResult) -> ModelResult:
    """The first model with the estimates that answer to the second's."""
    route = _OTHER_ROUTE.get((first.method, second.method))
    if route and first.sample_key != second.sample_key:
        raise SpecError(
            f"The models {model_name(first)} and {model_name(second)} were not fitted to the "
            f"same rows. {route}"
        )
    if not _is_long_run_pair(first, second):
        return first
    long_run = first.parts.get("long_run")
    if not isinstance(long_run, ModelResult):
        raise SpecError(
            f"The model {model_name(first)} has no long-run effects to compare. Give it the lags "
            f"that `order` gives {model_name(second)}, as in `y ~ lag(y, 1) + lag(x, 0:1)`."
        )
    return replace(first, estimate=long_run.estimate, covariance=long_run.covariance)
