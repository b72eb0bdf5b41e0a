"""A dynamic spatial model with entity effects, by quasi-maximum likelihood.

The model is y = γ y₋₁ + ρWy + ρ* Wy₋₁ + Xβ + effects + u, with the terms `lag(y, 1)`, `spatial_lag`
and `space_time_lag`. The formula holds only the x's. The panel must be balanced and without gaps,
and its first period serves only as a lag. Weights are as in `spatial_ml`.

The estimates have a bias of order 1/T, which the default correction of Yu, de Jong and Lee (2008)
removes if T³ is well above N; it needs a stable model, and is skipped with a warning otherwise. The
standard errors and `log_likelihood` are those of the uncorrected fit, with T periods counted. The
statistic `stability` is γ + ρ + ρ*, which for row-normalised weights must be below 1.

`spatial: error` fits y = γ y₋₁ + Xβ + effects + v with v = θWv + u instead, without a correction.
"""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.feedback import warn_of_short_dynamics
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.spatial._spatial_errors import ErrorStructure
from panelkit.methods.spatial._spatial_likelihood import SpatialFit, fit_spatial
from panelkit.methods.spatial._weights import SPATIAL_LAG, SpatialModelOptions, Weights, traces
from panelkit.numerics.arrays import Floats
from panelkit.sample.design import Design, regressors
from panelkit.sample.formula import parse_expression
from panelkit.sample.nodes import Node
from panelkit.sample.outcome_lags import holds_outcome
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_SPACE_TIME = "space_time_lag"
# With fewer, a 95% interval for the lag covers under 90%.
_FEWEST_PERIODS = 8


class Options(SpatialModelOptions):
    spatial: Literal["lag", "error"] = "lag"
    """Whether the neighbours enter through their outcomes or their errors."""
    space_time: bool = True
    """With `spatial: lag`: include the neighbours' outcomes of the period before."""
    bias_correction: Literal["analytical", "none"] = "analytical"
    """With `spatial: lag`: remove the bias of order 1/T."""

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if any(holds_outcome(term, self.formula.outcome) for term in self.formula.terms):
            raise Fault("The lag of the outcome is added for you. Remove it.", "formula")
        asked = {"space_time": self.space_time, "bias_correction": self.bias_correction != "none"}
        for key in asked:
            if self.spatial == "error" and asked[key] and key in self.model_fields_set:
                raise Fault(f"`{key}` applies only with `spatial: lag`. Remove it.", key)
        return self


@model(
    title="Dynamic spatial model",
    no_response="A row's mean depends on its neighbours' outcomes and terms too.",
    draw="spatial",
    references=(
        "Yu, de Jong and Lee (2008), Quasi-maximum likelihood estimators for spatial dynamic panel "
        "data with fixed effects when both n and T are large, Journal of Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "package",
        "R spatialreg 1.2-6; the correction by SDPDmod 0.0.6 and by simulation",
        ("SDPDmod searches a grid and misses the maximum in ρ by about 0.003.",),
    ),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          diffusion:
            method: spatial_dynamic
            formula: unemp ~ log(emp) + log(pc)
            spatial_weights: {path: us48_neighbours.csv}
    """,
)
def spatial_dynamic(panel: Panel, options: Options) -> Fit:
    earlier = parse_expression(f"lag({options.formula.outcome}, 1)")
    sample = options.sample(panel, earlier)
    sample.require_balanced("A dynamic spatial model", consecutive=True)
    weights, has_lag = Weights.read(options.spatial_weights, sample), options.spatial == "lag"
    fit = _fit(sample, weights, earlier, options)
    corrects = _is_stable(sample, fit, weights, earlier.name) and has_lag
    corrects &= options.bias_correction == "analytical"
    shift = _correction(fit, weights, earlier.name) if corrects else np.zeros(len(fit.names) + 1)
    coefficients = fit.coefficients + shift[:-1]
    stability = sum(_dynamics(fit.names, coefficients, earlier.name))
    if corrects:
        _warn_of_doubtful_correction(sample, stability, options)
    table = estimates(
        fit.names,
        coefficients,
        outcome=options.formula.outcome.name,
        statistics=fit.statistics | {"stability": stability},
        details={"effects": panel.entity}
        | {"bias correction": "analytical" if corrects else "none"},
        notes=() if corrects else ("Uncorrected estimates have a bias of order 1/T.",),
    )
    if not corrects:
        remedy = "Use more periods, or `spatial: lag` with its correction."
        errors = np.sqrt(np.diag(fit.full_covariance))
        are_lags = [name == earlier.name for name in fit.names]
        warn_of_short_dynamics(sample, are_lags, table, errors, remedy)
    residuals = fit.residuals - (_change_of_fit(sample, fit, weights, shift) if corrects else 0.0)
    return fit.model(sample, table, residuals, 1 + shift[-1])


def _fit(sample: Sample, weights: Weights, earlier: Node, options: Options) -> SpatialFit:
    has_lag = options.spatial == "lag"
    columns = Design.added(sample.numbers(earlier), [earlier.name])
    if has_lag and options.space_time:
        columns = columns.plus(Design.added(weights.lag(columns.matrix), [_SPACE_TIME]))
    columns = columns.plus(regressors(sample, options.formula, absorbed=True))
    shape, y = (weights.count, sample.times.count), sample.numbers(options.formula.outcome)
    structure = ErrorStructure(*shape, "entity", None if has_lag else weights)
    return fit_spatial(sample, columns, y, weights if has_lag else None, structure)


def _dynamics(names: list[str], coefficients: Floats, time_lag: str) -> list[float]:
    """γ, ρ* and ρ; zero for one that the model lacks."""
    by_name = dict(zip(names, coefficients.tolist(), strict=True))
    return [by_name.get(name, 0.0) for name in (time_lag, _SPACE_TIME, SPATIAL_LAG)]


def _is_stable(sample: Sample, fit: SpatialFit, weights: Weights, time_lag: str) -> bool:
    gamma, diffusion, rho = _dynamics(fit.names, fit.coefficients, time_lag)
    roots = (gamma + diffusion * weights.eigenvalues) / (1 - rho * weights.eigenvalues)
    largest = float(np.abs(roots).max())
    if largest >= 1:
        sample.warn(
            f"The model is not stable: it has a root of modulus {largest:.3f}. The standard "
            "errors do not hold and no bias correction is made. Try the outcome in differences."
        )
    return largest < 1


def _warn_of_doubtful_correction(sample: Sample, stability: float, options: Options) -> None:
    if stability >= 1 and options.spatial_weights.normalize == "row":
        sample.warn("The corrected coefficients imply an unstable model, so they are doubtful.")
    if sample.entities.count > sample.times.count**3:
        sample.warn(
            "With so few periods for so many entities (N > T³), the bias that the correction "
            "leaves can exceed the standard errors. Use more periods."
        )
    if sample.times.count < _FEWEST_PERIODS:
        sample.warn(
            f"With only {sample.times.count} periods the correction adds noise that the standard "
            "errors leave out, so they are too small. Use more periods, or see `calibrate`."
        )


def _correction(fit: SpatialFit, weights: Weights, time_lag: str) -> Floats:
    """What to add to the coefficients and, last, to σ² as a share of itself."""
    gamma, diffusion, rho = _dynamics(fit.names, fit.coefficients, time_lag)
    # (I - A)⁻¹S⁻¹ is the inverse of (1 - γ)I - (ρ + ρ*)W.
    long_run = weights.multiplier((rho + diffusion) / (1 - gamma)) * (1 / (1 - gamma))
    (lagged,) = traces([weights.operator @ long_run])
    # That matrix times its inverse is I, and the score of ρ simplifies to that of ρ*.
    own = (weights.count + (rho + diffusion) * lagged) / (1 - gamma)
    scores = {time_lag: own, _SPACE_TIME: lagged, SPATIAL_LAG: lagged}
    bias: Floats = np.array([*(scores.get(name, 0.0) for name in fit.names), weights.count / 2])
    return fit.full_covariance @ bias


def _change_of_fit(sample: Sample, fit: SpatialFit, weights: Weights, shift: Floats) -> Floats:
    terms = np.column_stack([fit.columns.matrix, weights.lag(fit.y)])
    return sample.entities.demean(terms @ shift[:-1])
