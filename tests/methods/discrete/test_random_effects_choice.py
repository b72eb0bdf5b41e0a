import numpy as np
import pytest

import panelkit
from panelkit.errors import EstimationError
from panelkit.numerics.optimize import jacobian
from tests.methods.discrete.simulated import (
    CDF,
    drifting,
    dynamic,
    normal_points,
    numerical_fit,
    wagepan,
    warned,
    wide,
)
from tests.support import errors_of, panel_of, with_frame


def fit(panel, formula="y ~ x + d", **options):
    return panelkit.fit(panel, "discrete_random_effects", formula=formula, **options)


def with_sigma(result):
    return np.append(result.coefficients, result.statistics["sigma_entity"])


def test_ordered_probit_matches_direct_integration():
    panel, (points, weights) = drifting(family="probit", count=80), normal_points()
    grade, x = wide(panel, "grade", "x")

    def by_entity(b):
        cuts, index = np.array([-np.inf, *b[:2], np.inf]), b[2] * x + b[3] * points[:, None, None]
        chances = CDF["probit"](cuts[grade + 1] - index) - CDF["probit"](cuts[grade] - index)
        return np.log(weights @ chances.prod(axis=2))

    result = fit(panel, "grade ~ x", family="ordered_probit")
    value, scores, bread = numerical_fit(by_entity, with_sigma(result))
    assert result.statistics["log_likelihood"] == pytest.approx(value, abs=1e-4)
    assert bread @ scores.sum(axis=0) == pytest.approx(np.zeros(4), abs=1e-4)
    assert result.covariance_matrix == pytest.approx(bread[:3, :3], rel=1e-3)
    assert result.statistics["sigma_entity_std_error"] ** 2 == pytest.approx(bread[3, 3], rel=1e-3)
    sigma = result.statistics["sigma_entity"]
    assert result.statistics["rho"] == pytest.approx(sigma**2 / (1 + sigma**2))
    clustered = fit(panel, "grade ~ x", family="ordered_probit", vcov="cluster")
    sandwich = bread @ scores.T @ scores @ bread
    assert clustered.covariance_matrix == pytest.approx(sandwich[:3, :3], rel=1e-3)


@pytest.mark.parametrize("family", ["logit", "probit"])
def test_partial_effects_integrate_the_effect_out(family):
    panel, (points, weights) = drifting(family=family, count=80), normal_points()
    y, x, d = wide(panel, "y", "x", "d")

    def chances(b, x, d, sign=1):
        return CDF[family](sign * (b[0] + b[1] * x + b[2] * d + b[3] * points[:, None, None]))

    def effects(b):
        slope = (chances(b, x + 1e-4, d) - chances(b, x - 1e-4, d)) / 2e-4
        return np.mean([slope, chances(b, x, 1) - chances(b, x, 0)], axis=(2, 3)) @ weights

    result = fit(panel, family=family, partial_effects=True)
    top, part = with_sigma(result), result.parts["partial_effects"]
    bread = numerical_fit(lambda b: np.log(weights @ chances(b, x, d, 2 * y - 1).prod(2)), top)[2]
    slopes = jacobian(effects, top)
    assert part.coefficients == pytest.approx(effects(top), rel=1e-6)
    assert errors_of(part) ** 2 == pytest.approx(np.diag(slopes @ bread @ slopes.T), rel=2e-3)
    marginal = np.tensordot(weights, chances(top, x, d), 1).ravel()
    assert result.rows["fitted"].to_numpy() == pytest.approx(marginal, abs=1e-7)


def test_too_few_nodes_are_doubled():
    few, plain = (fit(wagepan(), "union ~ married", nodes=nodes) for nodes in (2, 60))
    assert few.statistics["nodes"] >= 16
    assert plain.statistics["nodes"] == 60
    assert with_sigma(few) == pytest.approx(with_sigma(plain), abs=2e-3)


def test_mundlak_adds_means_but_not_of_period_dummies():
    panel = drifting()
    frame = panel.frame.sample(frac=0.85, random_state=1).assign(z=lambda rows: rows.id % 3)
    panel = with_frame(panel, frame.assign(m=frame.groupby("id").x.transform("mean")))
    written = fit(panel, "y ~ x + z + C(t) + m")
    added = fit(panel, "y ~ x + z + C(t)", correlated="mundlak")
    assert added.terms == [*written.terms[:-1], "mean(x)"]
    assert added.coefficients == pytest.approx(written.coefficients)
    assert added.parts["correlation"].p_value == pytest.approx(written.p_value["m"])
    assert not fit(panel, correlated="mundlak", vcov="none").parts


def test_the_correlation_test_uses_bootstrap_errors():
    result = fit(drifting(), "y ~ x", correlated="mundlak", vcov="bootstrap", replications=5)
    assert result.parts["correlation"].p_value == pytest.approx(result.p_value["mean(x)"])


@pytest.mark.parametrize("family", ["probit", "ordered_logit"])
def test_no_variance_gives_the_pooled_fit_with_a_warning(family):
    panel = drifting(rho=-0.8, periods=2)
    result = fit(panel, family=family)
    pooled = panelkit.fit(panel, "discrete_pooled", formula="y ~ x + d", family=family)
    assert warned(result, "boundary of zero")
    assert result.statistics["sigma_entity"] == 0
    assert result.estimate == pytest.approx(pooled.estimate)


def test_an_infinite_or_unidentified_variance_is_named():
    with pytest.raises(EstimationError, match="separation within"):
        fit(drifting(count=60, noise=0), family="probit")
    with pytest.raises(EstimationError, match="two usable periods"):
        fit(drifting(), where="t == 1")
    x = np.random.default_rng(1).normal(size=(40, 3))
    with pytest.raises(EstimationError, match="never changes"):
        fit(panel_of(y=np.arange(40)[:, None] % 2, x=x), "y ~ x")


def test_a_lagged_outcome_draws_a_warning_and_no_mean():
    result = fit(dynamic(), "y ~ lag(y, 1) + x", correlated="mundlak")
    assert warned(result, "discrete_dynamic")
    assert result.terms == ["Intercept", "lag(y, 1)", "x", "mean(x)"]


@pytest.mark.slow
def test_intervals_cover_and_the_correlation_test_holds_its_size():
    fits = [fit(drifting(seed), correlated="mundlak") for seed in range(400)]
    assert np.mean([abs(one.estimate["x"] - 1) < 1.96 * one.std_error["x"] for one in fits]) > 0.92
    assert 0.02 < np.mean([one.parts["correlation"].p_value < 0.05 for one in fits]) < 0.08
