"""Variance components from pooled residuals, for entities seen any number of times."""

import numpy as np

from panelkit.errors import EstimationError
from panelkit.estimators.error_components import Variances
from panelkit.estimators.random_effects_fit import Components, components_of, require_variation
from panelkit.estimators.variance_components import ComponentData
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares
from panelkit.sample.sample import Sample


def require_repeated(sample: Sample) -> None:
    if sample.entities.count == sample.n_obs:
        raise EstimationError(
            "Every entity is seen only once, so its effect cannot be told from the error. Use "
            "data with repeated entities, or a pooled method; `pseudo_panel` follows cohorts."
        )


def pooled_components(sample: Sample, x: Floats, y: Floats) -> Components:
    """Hsiao's (11.1.9-10), with the within sum of squares divided by Σ(qᵢ - 1)."""
    require_repeated(sample)
    entities, weights = sample.entities, sample.entity_weights
    roots = np.ones(len(y)) if sample.weights is None else np.sqrt(sample.weights)
    data = ComponentData([entities], x * roots[:, None], y * roots, weights=weights)
    require_variation(data)
    residuals = least_squares(data.x, data.y).residuals
    free = data.total(entities, entities.sizes.astype(float) - 1)
    error = float(np.sum(entities.demean(residuals) ** 2)) / free
    excess = entities.means(residuals / roots) ** 2 - error / entities.sizes
    effect = float(np.average(excess, weights=weights))
    return components_of(sample, "entity", Variances(error, (effect,)))
