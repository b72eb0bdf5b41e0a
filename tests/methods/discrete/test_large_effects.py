"""Under a large effect, an entity whose outcome never changes has a posterior with a step."""

import numpy as np
import pytest
from scipy import special

import panelkit
from panelkit.numerics.optimize import jacobian
from tests.support import errors_of, panel_of

ENTITIES, PERIODS = 100, 10
GRID = np.linspace(-7, 7, 561)


def grid_scores(point, x, y, family):
    """The gradient of the log-likelihood, integrated by the trapezoid rule."""
    signs = (2 * y - 1)[..., None]
    index = signs * ((x @ point[:-1])[..., None] + point[-1] * GRID)
    if family == "probit":
        logs = special.log_ndtr(index)
        slopes = signs * np.exp(-(index**2) / 2 - logs) / np.sqrt(2 * np.pi)
    else:
        logs, slopes = special.log_expit(index), signs * special.expit(-index)
    slopes *= special.softmax(logs.sum(axis=1) - GRID**2 / 2, axis=1)[:, None]
    return np.append(np.einsum("itq,itk->k", slopes, x), (slopes @ GRID).sum())


@pytest.mark.parametrize(
    ("family", "sigma"), [("probit", 5), ("probit", 10), ("probit", 15), ("logit", 10)]
)
def test_estimates_and_errors_are_those_of_a_fine_grid(family, sigma):
    random, shape = np.random.default_rng(2), (ENTITIES, PERIODS)
    varying, fixed = random.normal(size=shape), random.normal(size=(ENTITIES, 1))
    x = np.dstack(np.broadcast_arrays(1.0, varying, fixed))
    effects = sigma * random.normal(size=(ENTITIES, 1))
    errors = (special.ndtri if family == "probit" else special.logit)(random.random(shape))
    y = 1.0 * (x @ [0.5, 1, 0.5] + effects + errors > 0)
    panel = panel_of(y=y, x=x[..., 1], z=x[..., 2])

    result = panelkit.fit(panel, "discrete_random_effects", formula="y ~ x + z", family=family)

    point = np.append(result.coefficients, result.statistics["sigma_entity"])
    covariance = np.linalg.inv(-jacobian(lambda at: grid_scores(at, x, y, family), point))
    expected = np.sqrt(np.diag(covariance))
    own = errors_of(result)
    assert [*own, result.statistics["sigma_entity_std_error"]] == pytest.approx(expected, rel=1e-4)
    assert np.abs(covariance @ grid_scores(point, x, y, family) / expected).max() < 1e-3
    assert result.converged
