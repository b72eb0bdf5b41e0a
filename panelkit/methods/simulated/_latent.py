"""What the simulation estimators share: a probit or Tobit equation with a normal entity effect.

Parameters are the coefficients of the scaled regressors, then the effect's standard deviation
(of either sign, so that zero is an inner point), for a Tobit log σ, and last any atanh ρ.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.pooled_components import require_repeated
from panelkit.estimators.solution import (
    NO_ABSORB_BESIDE_EFFECT,
    NO_WEIGHTS_BESIDE_DRAWS,
    Coefficients,
    Solution,
)
from panelkit.estimators.tobit import Limits, fit_tobit
from panelkit.inference.estimates import estimates, with_covariance
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import scaled
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Maximum
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.outcome_lags import feedback_terms
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample

_AT_ZERO = 1e-4


class LatentOptions(CovarianceOptions, TimeDummyOptions, FormulaOptions):
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_absorb: ClassVar[str] = NO_ABSORB_BESIDE_EFFECT
    no_weights: ClassVar[str] = (
        f"{NO_WEIGHTS_BESIDE_DRAWS} `discrete_random_effects` and `random_effects_tobit` take them."
    )
    always_random: ClassVar[bool] = True

    family: Literal["probit", "tobit"] = "probit"
    """A binary outcome, or one that is censored from below."""
    left: float = 0.0
    """For `tobit`: outcomes at or below this are censored."""
    draws: int = Field(500, ge=1, le=100_000)
    """How many draws simulate each entity's integral."""

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        self.only_with(self.family == "tobit", "`family: tobit`", "left")
        self.only_with(self.vcov.type == "bootstrap", "`vcov: bootstrap`", "replications")
        return self


@dataclass(frozen=True)
class Latent:
    """`y` and `left` are divided by `unit`, and the index is `centre` + `x` @ θ in those units.

    `pooled` holds the parameters of the model without an effect.
    """

    sample: Sample
    columns: Design
    x: Floats
    y: Floats
    left: float | None
    pooled: Floats
    unscale: Floats
    centre: float = 0.0
    unit: float = 1.0

    @property
    def width(self) -> int:
        return self.columns.width

    @property
    def start(self) -> Floats:
        """The pooled fit, with half of its variance given to the effect."""
        slopes = self.pooled[: self.width]
        if self.left is None:
            return np.append(slopes * np.sqrt(2), 1.0)
        log_sigma = self.pooled[-1] - np.log(2) / 2
        return np.append(slopes, [np.exp(log_sigma), log_sigma])

    def index(self, parameters: Floats) -> Floats:
        return self.centre + self.x @ parameters[: self.width]

    def sigma(self, parameters: Floats) -> float:
        return 1.0 if self.left is None else float(np.exp(parameters[self.width + 1]))


def latent_equation(panel: Panel, options: LatentOptions) -> Latent:
    """Set up the equation; its pooled fit names separation and a constant outcome."""
    sample, outcome = options.sample(panel), options.formula.outcome
    require_repeated(sample)
    if sample.entities.count < 2:
        raise EstimationError("An entity effect needs several entities. Check `where`.")
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    require_terms(columns)
    columns = independent(sample, columns)
    if feedback_terms(options.formula):
        sample.warn(
            "A lagged outcome is correlated with the entity effect and with any serial error, "
            "which this model ignores. Use `discrete_dynamic` or `random_effects_tobit`."
        )
    x = scaled(columns).matrix
    y = sample.binary(outcome) if options.family == "probit" else sample.numbers(outcome)
    y = y if options.family == "probit" else np.maximum(y, options.left)
    _require_changes(sample, y, outcome.name)
    if options.family == "probit":
        probit = fit_binary(columns, y, outcome=outcome.name)
        pooled = np.append(probit.maximum.parameters, 0.0)
        return Latent(sample, columns, x, y, None, pooled, probit.unscale)
    tobit = fit_tobit(columns, y, Limits(options.left), outcome.name)
    pooled, unit = np.insert(tobit.maximum.parameters, columns.width, 0.0), tobit.unit
    left, centre = options.left / unit, tobit.centre / unit
    return Latent(sample, columns, x, y / unit, left, pooled, tobit.unscale, centre, unit)


def _require_changes(sample: Sample, y: Floats, outcome: str) -> None:
    if (y == sample.entities.expand(y[sample.entities.first])).all():
        raise EstimationError(
            f"There is no variation in {outcome} within any entity, so the error cannot be told "
            "from the entity effect. Check the outcome and, for a Tobit, `left`."
        )


def latent_fit(latent: Latent, maximum: Maximum, options: LatentOptions, **fields: Any) -> Fit:
    """The errors' parameters are ancillary, and also the part `errors`."""
    width, sample = latent.width, latent.sample
    at_zero = abs(maximum.parameters[width]) < _AT_ZERO
    if at_zero:
        sample.warn(
            "The fit is best where the variance of the entity effect is zero (it cannot be "
            "negative), so the model has no such effect."
        )
    has_rho = len(maximum.parameters) > len(latent.pooled)

    def spreads(point: Floats) -> dict[str, float]:
        values = {"sigma_entity": 0.0 if at_zero else abs(point[width]) * latent.unit}
        if latent.left is not None:
            values["sigma_error"] = latent.sigma(point) * latent.unit
        return values | ({"autocorrelation": np.tanh(point[-1])} if has_rho else {})

    values = spreads(maximum.parameters)
    errors = estimates(
        ["rho" if name == "autocorrelation" else name for name in values],
        list(values.values()),
        title="Parameters of the errors",
        notes=("Zero is a boundary for a standard deviation, so its p-value is only a guide.",),
    )
    level = latent.centre * latent.unit * latent.columns.of(INTERCEPT)
    equation = Coefficients(latent.columns.names, latent.unscale, level.astype(np.float64))
    solution = Solution(sample, maximum, equation, spreads, rho="autocorrelation" * has_rho)
    family = "probit" if latent.left is None else f"Tobit, censored at {options.left:g}"
    return solution.fit(
        options.formula.outcome.name,
        by_row={"latent_index": latent.columns.matrix @ solution.coefficients},
        parts={"errors": errors},
        details={"family": family, **fields.pop("details", {})},
        **fields,
    )


def with_error_part(result: ModelResult) -> ModelResult:
    """Give the part `errors` its block of the final covariance."""
    part, names = result.parts["errors"], list(result.parameters)
    assert isinstance(part, ModelResult)
    places = [names.index(name) for name in part.terms]
    block = result.parameter_covariance_matrix[np.ix_(places, places)]
    return replace(
        result, parts={**result.parts, "errors": with_covariance(part, block, result.t_df)}
    )
