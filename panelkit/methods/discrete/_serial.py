"""A dynamic probit with an initial equation, an entity effect and AR(1) errors, by simulation."""

import numpy as np

from panelkit.errors import EstimationError
from panelkit.estimators.solution import Solution
from panelkit.methods.discrete._equation import Equation
from panelkit.methods.discrete._initial import History
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.effect_fit import EffectFit
from panelkit.numerics.normal_rectangles import Rectangles
from panelkit.sample.sample import Sample

# Below this the effect's variance is at its boundary, and the first outcome's loading is unknown.
_NO_EFFECT = 1e-2
# Simulation biases the lag by about √entities/(2·draws) standard errors.
_DRAWS_PER_ROOT = 2


def serial_solution(
    sample: Sample, joint: Equation, history: History, independent: EffectFit, draws: int, seed: int
) -> Solution:
    """Go on from the fit with `independent` errors, whose last parameters are σ and loading·σ."""
    if history.entities.sizes.max() < 4:
        raise EstimationError(
            "It takes four periods to tell serial correlation from the effect and its loading. "
            "Use more periods, or `serial: none`."
        )
    if draws < (enough := int(_DRAWS_PER_ROOT * np.sqrt(history.entities.count))):
        sample.warn(
            f"With {draws} draws the simulated likelihood overstates the lag and understates the "
            f"autocorrelation, by a good part of their errors. Use at least {enough}."
        )
    size, y, start = joint.model.size, history.y, independent.maximum.parameters
    if not independent.maximum.converged or independent.sigma < 0.3:
        start = np.append(joint.pooled.parameters, [0.5, 0.5])
    likelihood = Rectangles(
        joint.model.x, 0 * y, 1 - 2 * y, y < 0, history.entities, _covariances, draws, seed
    )
    maximum = likelihood.maximum(np.append(start, 0.0))
    if not maximum.converged or abs(maximum.parameters[size]) < _NO_EFFECT:
        raise EstimationError(
            "The entity effect cannot be told from serial correlation here: the search ended at "
            f"sigma_entity = {abs(maximum.parameters[size]):.2f} and an autocorrelation of "
            f"{np.tanh(maximum.parameters[-1]):.2f}. Use more periods, or `serial: none`."
        )

    def ancillary(point: Floats) -> dict[str, float]:
        sigma, initial, angle = point[size:]
        return {
            "sigma_entity": abs(sigma),
            "entity_share": sigma**2 / (1 + sigma**2),
            "loading": initial / sigma,
            "autocorrelation": np.tanh(angle),
        }

    return Solution(sample, maximum, joint.coefficients, ancillary, rho="entity_share")


def _covariances(rows: Integers, parameters: Floats) -> tuple[Floats, list[Floats]]:
    """ll' + ρ^|t - s| over an unbroken run, where l is loading·σ in its first row and then σ."""
    steps = np.arange(rows.shape[1])
    first, distances = 1.0 * (steps == 0), np.abs(steps[:, None] - steps)
    loadings, rho = parameters[-2] * first + parameters[-3] * (1 - first), np.tanh(parameters[-1])
    halves = [np.outer(loadings, one) for one in (1 - first, first)]
    by_angle = (1 - rho**2) * distances * rho ** np.maximum(distances - 1, 0)
    return np.outer(loadings, loadings) + rho**distances, [
        *(one + one.T for one in halves),
        by_angle,
    ]
