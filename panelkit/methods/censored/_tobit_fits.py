"""The Tobit likelihood on pooled rows, and with absorbed effects."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from panelkit.estimators.absorbed_likelihood import AbsorbedEffects
from panelkit.estimators.solution import WITH_EFFECTS, Coefficients, Solution, tally
from panelkit.estimators.tobit import (
    Limits,
    TobitFit,
    outcome_unit,
    refuse_vanished_scale,
    tobit_model,
)
from panelkit.inference.fit import Fit
from panelkit.methods.censored._options import TwoLimitOptions
from panelkit.numerics.arrays import Floats
from panelkit.numerics.index_model import weighted
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.optimize import Maximum
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample

# In least-squares standard errors. A normal tail this far out is exponential to rounding.
LARGEST_SIGMA = 30.0


def checked_drift(sample: Sample, maximum: Maximum, sigma: float, limits: Limits) -> Maximum:
    """A truncated likelihood whose scaled `sigma` grows without limit has not converged."""
    if not limits.truncated or (maximum.converged and sigma < LARGEST_SIGMA):
        return maximum
    sample.warn(
        "The truncated likelihood seems to have no maximum: sigma grows without limit when the "
        "outcome looks exponential or flat rather than normal. Try its logarithm."
    )
    return replace(maximum, converged=False)


def pooled_solution(sample: Sample, fit: TobitFit, limits: Limits) -> Solution:
    maximum = checked_drift(sample, fit.maximum, fit.sigma / fit.unit, limits)
    return Solution(
        sample,
        replace(maximum, value=fit.log_likelihood),
        Coefficients(fit.columns.names, fit.unscale, fit.offset),
        lambda point: {"sigma_error": fit.unit * np.exp(point[-1])},
    )


def tobit_fit(
    solution: Solution,
    options: TwoLimitOptions,
    columns: Design,
    y: Floats,
    effects: Mapping[str, Floats] | None = None,
    described_effects: str = "none",
) -> Fit:
    """Fitted values are the mean of the outcome as it is observed, given any `effects` by row."""
    limits, sample, by_row = options.limits, solution.sample, dict(effects or {})
    index = columns.matrix @ solution.coefficients + sum(by_row.values())
    sigma = solution.ancillary(solution.maximum.parameters)["sigma_error"]
    by_row["fitted"] = limits.expected(index, sigma)
    if effects:
        by_row |= {WITH_EFFECTS: by_row["fitted"], "index_with_effects": index}
    return replace(solution, has_errors=solution.maximum.converged).fit(
        options.outcome,
        y,
        by_row,
        statistics={
            "n_left": tally(sample, y <= limits.left),
            "n_right": tally(sample, y >= limits.right),
        },
        details={"limits": options.described_limits, "effects": described_effects},
    )


def absorbed_solution(
    effects: AbsorbedEffects, y: Floats, options: TwoLimitOptions
) -> tuple[Solution, dict[str, Floats]]:
    """The fit, and the effects by row. No group of theirs is all at one limit."""
    sample, limits = effects.sample, options.limits
    linear = least_squares(effects.x, effects.absorber.sweep(y))
    unit = outcome_unit(linear.residuals, y, options.outcome)
    model = tobit_model(effects.x, y / unit, limits.rescaled(0.0, unit), sample.weights)
    levels = (y - effects.x @ linear.coefficients - linear.residuals) / unit
    maximum, index = effects.maximum(model, np.append(linear.coefficients / unit, 0.0), levels)
    refuse_vanished_scale(maximum.parameters[-1], options.outcome)
    if not limits.truncated:
        effects.refuse_separation(maximum)
    maximum = checked_drift(sample, maximum, np.exp(maximum.parameters[-1]), limits)
    jacobian = weighted(limits.inside(y).astype(float), sample.weights).sum() * np.log(unit)
    solution = effects.solution(
        replace(maximum, value=maximum.value - jacobian),
        lambda point: {"sigma_error": unit * np.exp(point[-1])},
        unit,
    )
    return solution, effects.by_row(unit * index, solution)
