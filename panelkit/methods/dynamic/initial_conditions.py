"""Bhargava and Sargan's likelihood-ratio tests among the forms of `dynamic_random_effects`.

It takes the same formula and needs a balanced panel and normal errors. Each part compares two fits,
with as many degrees of freedom as they differ in parameters. The mean of the first outcome is
`projected` unless stated. The headline is `exogenous`.

| part | restricted | general |
| --- | --- | --- |
| `exogenous` | `independent` | `correlated` |
| `exogenous_unrestricted` | `independent`, unrestricted | `correlated`, unrestricted |
| `components_fixed` | `fixed` | `fixed`, unrestricted |
| `components` | `equilibrium` | `correlated`, unrestricted |
| `equilibrium` | `equilibrium` | `correlated` |
| `stationary_variance` | `stationary`, common mean | `equilibrium`, common mean |
| `common_mean` | `equilibrium`, common mean | `equilibrium` |

A part without degrees of freedom is left out, and so, with a warning, is one whose models cannot
be fitted. The unrestricted models need a regressor that varies over time to be well identified.
"""

from dataclasses import dataclass, replace
from functools import cache

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, PanelkitError
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.dynamic._first_order import FirstOrderOptions, balanced_sample
from panelkit.methods.dynamic._path_likelihood import Initial
from panelkit.methods.dynamic._paths import InitialMean, PathFit, Paths, Structure
from panelkit.results import TestResult

_Model = tuple[Initial, InitialMean, Structure]
_EXOGENOUS = "The first outcome is uncorrelated with later errors."
_ENDOGENOUS = "The first outcome is endogenous, so treating it as fixed biases the estimates."


class Options(FirstOrderOptions):
    pass


@dataclass(frozen=True)
class _Comparison:
    restricted: _Model
    general: _Model
    title: str
    null: str
    rejection: str


_COMPARISONS = {
    "exogenous": _Comparison(
        ("independent", "projected", "components"),
        ("correlated", "projected", "components"),
        "Exogenous first outcome",
        _EXOGENOUS,
        _ENDOGENOUS,
    ),
    "exogenous_unrestricted": _Comparison(
        ("independent", "projected", "unrestricted"),
        ("correlated", "projected", "unrestricted"),
        "Exogenous first outcome, with any error covariance",
        _EXOGENOUS,
        _ENDOGENOUS,
    ),
    "components_fixed": _Comparison(
        ("fixed", "projected", "components"),
        ("fixed", "projected", "unrestricted"),
        "Error components, with a fixed first outcome",
        "The errors are an effect plus uncorrelated shocks of one variance.",
        "The shocks are serially correlated, or their variance changes.",
    ),
    "components": _Comparison(
        ("equilibrium", "projected", "components"),
        ("correlated", "projected", "unrestricted"),
        "Error components in equilibrium",
        "The errors are an effect plus shocks of one variance, and the start is in equilibrium.",
        "The shocks are correlated or change in variance, or the start is out of equilibrium.",
    ),
    "equilibrium": _Comparison(
        ("equilibrium", "projected", "components"),
        ("correlated", "projected", "components"),
        "Start in equilibrium",
        "The first outcome carries the effect's full long-run weight.",
        "The series does not start in equilibrium: use `initial: correlated`.",
    ),
    "stationary_variance": _Comparison(
        ("stationary", "common", "components"),
        ("equilibrium", "common", "components"),
        "Stationary variance of the first outcome",
        "The first outcome has the variance of the stationary process.",
        "The variance of the first outcome must be left free.",
    ),
    "common_mean": _Comparison(
        ("equilibrium", "common", "components"),
        ("equilibrium", "projected", "components"),
        "Common mean of the first outcome",
        "The mean of the first outcome does not depend on the regressors.",
        "The first outcome depends on the regressors: use `initial_mean: projected`.",
    ),
}


@hypothesis_test(
    title="Tests of initial conditions (Bhargava-Sargan)",
    null=_EXOGENOUS,
    rejection=_ENDOGENOUS,
    null_draw="exogenous_start",
    references=(
        "Bhargava and Sargan (1983), Econometrica 51",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 4.3.4",
    ),
    evidence=Evidence(
        "package",
        "R lavaan 0.6-14",
        differences=(
            "Degrees of freedom are counted from the parameters. Hsiao's count for case IVb "
            "within IVd' is one short.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        tests:
          start:
            method: initial_conditions
            formula: lwage ~ lag(lwage, 1) + union + educ
            where: year <= 1985
    """,
)
def initial_conditions(panel: Panel, options: Options) -> TestResult:
    sample = balanced_sample(panel, options, "initial_conditions")
    fit, parts = cache(Paths(sample, options).maximize), {}
    for name, comparison in _COMPARISONS.items():
        try:
            restricted, general = fit(*comparison.restricted), fit(*comparison.general)
            if general.n_parameters > restricted.n_parameters:
                parts[name] = _likelihood_ratio(comparison, restricted, general)
        except PanelkitError as error:
            if name == "exogenous":
                raise
            sample.warn(f"The part `{name}` is left out. {error}")
        if name in parts and (restricted.has_no_effects or general.has_no_effects):
            sample.warn(f"In `{name}` the effects' variance is zero, so its χ² is unreliable.")
    return on_sample(replace(parts["exogenous"], title="", parts=parts), sample)


def _likelihood_ratio(comparison: _Comparison, restricted: PathFit, general: PathFit) -> TestResult:
    statistic = 2 * (general.maximum.value - restricted.maximum.value)
    if not (restricted.maximum.converged and general.maximum.converged) or statistic < -1e-6:
        raise EstimationError(
            "A likelihood has no clear maximum on this sample. Use more entities or periods, or "
            "a regressor that varies over time."
        )
    return chi2_test(
        max(statistic, 0.0),
        general.n_parameters - restricted.n_parameters,
        title=comparison.title,
        null=comparison.null,
        rejection=comparison.rejection,
    )
