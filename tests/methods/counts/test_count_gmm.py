"""Quasi-differenced GMM: against its criterion, and on simulated feedback."""

import numpy as np
import pytest
from scipy import optimize

import panelkit
from tests.methods.count_panels import assert_same, changed, differences, warned, wide
from tests.support import errors_of, panel_of, with_frame


def feedback(seed=1, entities=400, shock=0.0):
    """γ is 0.3 and β is 0.5; the fourth period's mean is multiplied by exp(shock)."""
    draw = np.random.default_rng(seed)
    effect, w = draw.normal(0, 0.5, entities), draw.uniform(0.7, 1.4, (entities, 12))
    x, y = np.zeros((2, entities, 12))
    for t in range(1, 12):
        x[:, t] = 0.5 * x[:, t - 1] + 0.1 * effect + draw.normal(0, 0.7, entities)
        fresh = w[:, t] * np.exp(1 + effect + 0.5 * x[:, t] + shock * (t == 9))
        y[:, t] = draw.poisson(0.3 * y[:, t - 1] + fresh)
    return panel_of(y=y[:, 6:], x=x[:, 6:], w=w[:, 6:])


def gmm(panel, formula="y ~ lag(y, 1) + x", **options):
    return panelkit.fit(panel, method="count_gmm", formula=formula, exposure="w", **options)


@pytest.mark.parametrize("transformation", ["chamberlain", "wooldridge"])
def test_one_step_minimises_its_criterion(transformation):
    y, x, w = wide(panel := feedback(), "y", "x", "w")
    z = np.stack([np.ones((400, 4)), y[:, :-2], x[:, 1:-1], x[:, :-2]], axis=2)
    weight = np.linalg.inv(np.einsum("itk,itl->kl", z, z))

    def moments(point):
        mean = (w * np.exp(point[1] * (x - x[:, 2:].mean())))[:, 1:]
        change = np.diff((y[:, 1:] - point[0] * y[:, :-1]) / mean)
        scale = mean[:, :-1] if transformation == "chamberlain" else 1
        return np.einsum("itk,it->ik", z, change * scale)

    def total(point):
        return moments(point).sum(axis=0)

    root = np.linalg.cholesky(weight)
    point = optimize.least_squares(lambda at: total(at) @ root, [0.3, 0.5], ftol=1e-14).x
    slopes = differences(total, point)
    scores = moments(point) @ weight @ slopes @ np.linalg.inv(slopes.T @ weight @ slopes)
    result = gmm(panel, steps=1, transformation=transformation)
    assert result.coefficients == pytest.approx(point, rel=1e-5)
    assert errors_of(result) == pytest.approx(np.linalg.norm(scores, axis=0), rel=1e-5)
    clustered = gmm(panel, steps=1, transformation=transformation, vcov="cluster")
    assert errors_of(clustered) == pytest.approx(errors_of(result) * np.sqrt(400 / 399))


@pytest.mark.parametrize("transformation", ["chamberlain", "wooldridge"])
def test_time_dummies_recover_a_shock(transformation):
    panel = feedback(entities=5000, shock=0.4)
    result = gmm(panel, time_dummies=True, transformation=transformation)
    truth = {"lag(y, 1)": 0.3, "x": 0.5, "t[3]": 0, "t[4]": 0.4, "t[5]": 0, "t[6]": 0}
    assert result.estimate == pytest.approx(truth, abs=0.06)


def test_where_and_gaps_restrict_the_later_period_of_a_pair():
    panel = feedback()
    assert_same(gmm(panel, where="t >= 4"), gmm(with_frame(panel, panel.frame.query("t >= 2"))))
    assert gmm(with_frame(panel, panel.frame.query("t != 3 or id > 10"))).n_obs == 1600 - 30


def test_a_constant_term_and_an_invalid_instrument_are_named():
    panel = changed(feedback(), g=lambda frame: frame.id % 2)
    assert gmm(panel, "y ~ lag(y, 1) + x + g").dropped_terms == ("g",)
    assert warned(gmm(panel, instruments=["lag(y, 1:2)", "lag(x, 1)"]), "lag(y, 1) is part of")
    with pytest.raises(panelkit.PanelkitError, match="1 independent moment"):
        gmm(panel, instruments=[])


@pytest.mark.slow
def test_intervals_cover_and_the_hansen_test_has_its_size():
    results = [gmm(feedback(seed, 2000)) for seed in range(300)]
    ratios = np.array([(one.coefficients - [0.3, 0.5]) / errors_of(one) for one in results])
    assert np.mean(np.abs(ratios) < 1.96, axis=0) == pytest.approx([0.95, 0.95], abs=0.04)
    assert 0.02 < np.mean([one.parts["hansen"].p_value < 0.05 for one in results]) < 0.09
