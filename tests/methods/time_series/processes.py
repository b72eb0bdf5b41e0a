"""Simulated panels whose truth is known, and the share of them that a test rejects."""

import numpy as np

import panelkit
from panelkit.inference.estimates import drawing
from tests.support import panel_of


def walks(generator, entities, periods):
    return generator.standard_normal((entities, periods)).cumsum(axis=1)


def factor_walks(generator, entities, periods):
    loadings = generator.uniform(1, 2, (entities, 1))
    return loadings * walks(generator, 1, periods) + walks(generator, entities, periods)


def autoregression(generator, slopes, entities, periods, *, shocks=None, burn_in=30):
    """Entities by periods by variables, around random entity means."""
    slopes = np.atleast_2d(slopes)
    size = len(slopes)
    root = np.eye(size) if shocks is None else np.linalg.cholesky(shocks)
    values = generator.standard_normal((entities, burn_in + periods, size)) @ root.T
    for period in range(1, burn_in + periods):
        values[:, period] += values[:, period - 1] @ slopes.T
    return values[:, burn_in:] + generator.standard_normal((entities, 1, size))


def system_panel(values):
    return panel_of(**dict(zip("yxz", np.moveaxis(values, -1, 0), strict=False)))


def p_values(draw, method, draws, **options):
    """By test and part, over panels that `draw(generator)` makes."""
    generator = np.random.default_rng(1)
    with drawing():  # the usual p-values need no simulated adjustment
        results = [panelkit.run_test(draw(generator), method, **options) for _ in range(draws)]
    found = {name: [one.parts[name].p_value for one in results] for name in results[0].parts}
    found[""] = [one.p_value for one in results]
    return {name: np.array(values) for name, values in found.items()}


def assert_nominal_size(values):
    """Rejections at 5% and at 50% lie within three standard errors of those levels.

    The second level catches a test that never rejects, which the first cannot in few draws.
    """
    for level in (0.05, 0.5):
        margin = 3 * np.sqrt(level * (1 - level) / len(values))
        assert abs(np.mean(values <= level) - level) < margin, (level, np.mean(values <= level))
