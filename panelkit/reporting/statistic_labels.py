"""The wording of a result's statistics. A key that is not listed is worded from its parts."""

import re
from collections.abc import Collection, Mapping

from panelkit.reporting.labels import capitalised

_STATISTICS = {
    "n_obs": "Observations",
    "n_entities": "Entities",
    "n_informative": "Informative entities",
    "n_dropped": "Number dropped",
    "n_left": "Number on the left",
    "n_right": "Number on the right",
    "n_selected": "Selected rows",
    "n_untrimmed": "Left after trimming",
    "n_exits": "Exits from the panel",
    "n_means": "Entity means tested",
    "n_training": "Training rows",
    "n_predicted": "Predicted rows",
    "n_switches": "Changes of the outcome",
    "a": "Beta parameter a",
    "b": "Beta parameter b",
    "h": "Variance ratio of the first difference, h",
    "average_lags": "Lags of the period means",
    "cumulative_hazard_last": "Cumulative hazard in the last period",
    "distance": "Least distance",
    "factor_share": "Share explained by the factors",
    "limit_left": "Limit from the left",
    "limit_right": "Limit from the right",
    "median_cell": "Median cell size",
    "preliminary": "Preliminary estimate",
    "uncorrected": "Uncorrected estimate",
    "seen_once": "Entities seen once",
    "stability": "Stability sum, γ + ρ + ρ*",
    "sigma_omega": "σ (ω)",
    "sigma_entity_selection": "σ (entity, in selection)",
    "var_state": "Variance of the state",
    "var_time": "Variance over time",
    "rmspe_before": "RMSPE before treatment",
    "rmspe_after": "RMSPE after treatment",
    "mean_trace": "Mean trace statistic",
    "identification_f": "F statistic of identification",
    "at": "Evaluated at",
    "n_off_support": "Off the common support",
    "r2": "R²",
    "r2_within": "Within R²",
    "r2_between": "Between R²",
    "r2_overall": "Overall R²",
    "r2_adjusted": "Adjusted R²",
    "log_likelihood": "Log-likelihood",
    "rss": "Residual sum of squares",
    "df_residual": "Residual degrees of freedom",
    "df_inference": "Degrees of freedom for inference",
    "small_sample_factor": "Small-sample factor",
    "std_error": "Standard error",
    "ar1": "AR(1) coefficient",
    "ar1_under_null": "AR(1) coefficient under the null",
    "att_se_hac": "HAC standard error of the ATT",
    "cov": "Covariance",
    "var": "Variance",
    "cragg_donald": "Cragg-Donald statistic",
    "ess": "Effective sample size",
    "first_stage_f": "First-stage F",
    "lbi": "Baltagi-Wu LBI",
    "long_run_variance": "Long-run variance",
    "short_run_variance": "Short-run variance",
    "max_modulus": "Largest modulus of the roots",
    "mc_error": "Monte Carlo error",
    "mean_abs_correlation": "Mean absolute correlation",
    "nodes": "Quadrature nodes",
    "null_mean": "Mean under the null",
    "null_variance": "Variance under the null",
    "rhat": "R-hat",
    "s_tilde": "Dispersion of the slopes",
    "t_bar": "Mean t-ratio",
    "t_pooled": "Pooled t-ratio",
    "t_unadjusted": "Unadjusted t-ratio",
    "w_bar": "Mean Wald statistic",
    "entity_share": "Entity effects' share of the variance",
    "autocorrelation": "Autocorrelation",
    "error_correlation": "Correlation of the equations' errors",
    "kleibergen_paap": "Kleibergen-Paap statistic",
    "n_treated": "Treated entities",
    "n_negative_weights": "Number of negative weights",
    "negative_weight": "Sum of the negative weights",
    "weight_already_treated": "Weight on controls that are already treated",
    "preliminary_first_stage_f": "First-stage F of the preliminary estimate",
    "outcome_mean": "Mean of the outcome",
    "n_parameters": "Parameters",
    "r2_pseudo": "Pseudo R²",
    "calibrated_p_value": "Calibrated p-value",
    "adjusted_p_value": "Adjusted p-value",
    "actual_size_se": "Standard error of the actual size",
    "calibration_draws": "Panels drawn",
    "detectable_departure": "Smallest departure found four times in five",
    "largest_departure": "Largest departure tried",
    "largest_power": "Power at the largest departure",
    "power_draws": "Panels drawn at each departure",
    "band_critical": "Critical value of the simultaneous band",
}
_AT_LIMITS = {"n_left": "Rows at the lower limit", "n_right": "Rows at the upper limit"}
# Keys whose meaning depends on the method.
_BY_METHOD = {
    "tobit": _AT_LIMITS,
    "random_effects_tobit": _AT_LIMITS,
    "regression_discontinuity": {
        "n_left": "Rows left of the cutoff",
        "n_right": "Rows right of the cutoff",
    },
    "hierarchical_bayes": {
        "lower": "Lower 95% credible limit",
        "upper": "Upper 95% credible limit",
    },
    "maximum_score": {"score": "Maximum of the score"},
}
_QUALIFIERS = {"null": "under the null", "differenced": "in differences"}
# What a first word means; the other words then qualify it.
_HEADS = {
    "q": "GMM criterion",
    "df": "Degrees of freedom",
    "rss": "Residual sum of squares",
    "var": "Variance",
    "groups": "Groups",
    "alpha": "α",
    "beta": "β",
    "gamma": "γ",
    "delta": "δ",
    "theta": "θ",
    "lambda": "λ",
    "rho": "ρ",
    "sigma": "σ",
    "tau": "τ",
    "phi": "φ",
}
_WORDS = {"r2": "R²", "aicc": "AICc", "rho": "ρ", "max": "maximum", "min": "minimum"}
_ACRONYM = re.compile(r"[ab]ic|adf|at[te]|hac|l[mr]|rss|s[de]|rmsp?e|pp|f|[ip]c\d")
_PATTERNS = {
    r"critical_(\d+)": r"\1% critical value",
    r"table_critical_(\d+)": r"Tabulated \1% critical value",
    r"(observed|expected)_([01]{2,})": r"Sequences \2, \1",
    r"min_score_(\w+)": r"Lowest score among the \1",
    r"max_score_(\w+)": r"Highest score among the \1",
    r"n([01]{2,})": r"Sequences \1",
}


def is_renamed(key: str, statistics: Mapping[str, float]) -> bool:
    """Whether this is a `rho` that the result also has under a name with one meaning."""
    plain = ("entity_share", "autocorrelation", "error_correlation")
    return key == "rho" and any(statistics.get(one, "") == statistics.get(key) for one in plain)


def statistic_label(name: str, labels: Mapping[str, str], methods: Collection[str] = ()) -> str:
    """`labels` are the study's own, and come first; then the wording that all `methods` share."""
    own = {_BY_METHOD.get(method, {}).get(name) for method in methods}
    if known := labels.get(name) or (own.pop() if len(own) == 1 else None) or _STATISTICS.get(name):
        return known
    if indexed := re.fullmatch(r"(\w+)\[(.*)\]", name):
        return f"{statistic_label(indexed[1], {}, methods)} ({labels.get(indexed[2], indexed[2])})"
    if name.endswith("_p_value"):
        return f"p-value of {statistic_label(name.removesuffix('_p_value'), labels)}"
    for pattern, wording in _PATTERNS.items():
        if found := re.fullmatch(pattern, name):
            return found.expand(wording)
    return name if "[" in name else _from_words(name)


def _from_words(name: str) -> str:
    first, *rest = name.split("_")
    if first in _HEADS:
        qualifier = " ".join(rest)
        if qualifier in _QUALIFIERS:
            return f"{_HEADS[first]} {_QUALIFIERS[qualifier]}"
        return f"{_HEADS[first]} ({qualifier})" if rest else _HEADS[first]
    words = rest if first == "n" and rest else [first, *rest]
    spelled = (
        word.upper() if _ACRONYM.fullmatch(word) else _WORDS.get(word, word) for word in words
    )
    return capitalised(" ".join(spelled))
