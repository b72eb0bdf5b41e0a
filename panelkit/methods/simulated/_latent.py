"""What the simulation estimators share: a probit or Tobit equation with a normal entity effect.

Parameters are the coefficients of the scaled regressors, then the effect's standard deviation
(of either sign, so that zero is an inner point), for a Tobit log σ, and last any atanh ρ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.pooled_components import require_repeated
from panelkit.estimators.tobit import Limits, fit_tobit
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.likelihood import likelihood_covariance, scaled
from panelkit.inference.options import CovarianceOptions
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.optimize import Maximum, jacobian
from panelkit.numerics.sandwich import sandwich
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample

_BLOCK_CELLS = 1 << 16
_AT_ZERO = 1e-4


class LatentOptions(CovarianceOptions, TimeDummyOptions, FormulaOptions):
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

    def blocks(self, draws: int, kinds: Integers | int = 0) -> Iterator[tuple[Integers, Integers]]:
        """Entities of one size and kind, a cacheful at a time, and their rows."""
        entities = self.sample.entities
        keys = entities.sizes * (np.max(kinds) + 1) + kinds
        for key in np.unique(keys):
            alike = np.flatnonzero(keys == key)
            size = int(entities.sizes[alike[0]])
            step = max(_BLOCK_CELLS // (size * max(draws, size)), 1)
            for block in np.split(alike, range(step, len(alike), step)):
                yield block, entities.first[block, None] + np.arange(size)


def latent_equation(panel: Panel, options: LatentOptions) -> Latent:
    """Set up the equation; its pooled fit names separation and a constant outcome."""
    sample, outcome = options.sample(panel), options.formula.outcome
    require_repeated(sample)
    if sample.entities.count < 2:
        raise EstimationError("An entity effect needs several entities. Check `where`.")
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    require_terms(columns)
    columns = independent(sample, columns)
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


def latent_result(
    latent: Latent, maximum: Maximum, options: LatentOptions, **fields: Any
) -> ModelResult:
    """The coefficients, and the error's parameters both as statistics and as a part."""
    width, sample = latent.width, latent.sample
    covariance, description = likelihood_covariance(
        sample, options.vcov, maximum.information, maximum.scores, cluster_factor=True
    )
    point = maximum.parameters.copy()
    if abs(point[width]) < _AT_ZERO:
        point[width] = 0.0
        sample.warn(
            "The fit is best where the variance of the entity effect is zero (it cannot be "
            "negative), so the model has no such effect."
        )
    spreads = _error_parameters(latent, point)
    coefficients = latent.unscale @ point[:width]
    coefficients += latent.centre * latent.unit * latent.columns.of(INTERCEPT)
    of_coefficients = of_spreads = None
    if covariance is not None:
        of_coefficients = sandwich(latent.unscale, covariance[:width, :width])
        slopes = jacobian(lambda near: np.array([*_error_parameters(latent, near).values()]), point)
        slopes[0] *= 1.0 if point[width] else np.nan  # no standard error at the boundary
        of_spreads = sandwich(slopes, covariance)
    errors = estimates(
        list(spreads),
        list(spreads.values()),
        of_spreads,
        title="Parameters of the errors",
        notes=("Zero is a boundary for a standard deviation, so its p-value is only a guide.",),
    )
    result = estimates(
        latent.columns.names,
        coefficients,
        of_coefficients,
        outcome=options.formula.outcome.name,
        converged=maximum.converged,
        parts={"errors": errors},
        statistics=spreads | fields.pop("statistics", {}),
        details={
            "covariance": description,
            "family": "probit" if latent.left is None else f"Tobit, censored at {options.left:g}",
            **fields.pop("details", {}),
        },
        **fields,
    )
    return on_sample(result, sample, latent_index=latent.columns.matrix @ coefficients)


def _error_parameters(latent: Latent, point: Floats) -> dict[str, float]:
    values = {"sigma_entity": abs(point[latent.width]) * latent.unit}
    if latent.left is not None:
        values["sigma_error"] = latent.sigma(point) * latent.unit
    if len(point) > len(latent.pooled):
        values["rho"] = np.tanh(point[-1])
    return values
