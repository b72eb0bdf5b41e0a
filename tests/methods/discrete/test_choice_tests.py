import numpy as np
import pytest
from scipy.special import chdtrc

import panelkit
from panelkit.errors import DataError, EstimationError, SpecError
from tests.methods.discrete.simulated import drifting, dynamic, warned
from tests.support import with_frame


def ratio(panel, *models):
    fits = [
        panelkit.fit(panel, method, formula=formula, **more) for method, formula, more in models
    ]
    return panelkit.run_test(panel, "discrete_likelihood_ratio", models=fits)


def pooled(formula="y ~ x", **options):
    return "discrete_pooled", formula, options


def random(formula="y ~ x", **options):
    return "discrete_random_effects", formula, options


def runs(panel, method, formula, options):
    model = panelkit.fit(panel, method, formula=formula, **options)
    return panelkit.run_test(panel, "run_patterns", model=model)


def lags(panel, formula="y ~ x", **options):
    return panelkit.run_test(panel, "lagged_covariates", formula=formula, **options)


def test_a_boundary_mixes_two_tails():
    panel = drifting(sigma=0.8)
    inside, mixed = (
        ratio(panel, random(), random("y ~ x + d")),
        ratio(panel, pooled(), random("y ~ x + d")),
    )
    assert (inside.df, mixed.df) == (1, 2)
    assert inside.p_value == pytest.approx(chdtrc(1, inside.statistic))
    assert mixed.p_value == pytest.approx(np.mean(chdtrc([1, 2], mixed.statistic)))
    drift = ratio(drifting(rho=0.7, sigma=3), random(), ("latent_ar1", "y ~ x", {}))
    assert drift.p_value == pytest.approx(chdtrc(1, drift.statistic) / 2)
    assert drift.p_value < 0.01


def test_heterogeneity_in_a_dynamic_model_is_found():
    general = ("discrete_dynamic", "y ~ x", {})
    result = ratio(dynamic(), pooled("y ~ x + lag(y, 1)"), general)
    assert result.df == 3
    assert result.p_value < 0.001


def test_the_test_of_heterogeneity_holds_its_size():
    results = [ratio(drifting(seed, sigma=0, count=100), pooled(), random()) for seed in range(60)]
    assert np.mean([one.p_value < 0.05 for one in results]) < 0.12
    assert 0.35 < np.mean([one.statistic == 0 for one in results]) < 0.7


@pytest.mark.parametrize(
    ("models", "words"),
    [
        ((random(), pooled()), "restricted model first"),
        ((pooled("y ~ x + d"), pooled()), "no more parameters"),
        ((pooled(), pooled("y ~ d + t")), "fits worse"),
        ((pooled(family="probit"), random()), "family"),
        ((pooled(where="t > 1"), random()), "same rows"),
        ((pooled(where="t > 1"), ("discrete_dynamic", "y ~ x", {"initial": "heckman"})), "initial"),
    ],
)
def test_models_that_are_not_nested_are_refused(models, words):
    with pytest.raises(SpecError, match=words):
        ratio(drifting(), *models)


def test_runs_accept_the_true_model_and_reject_one_without_effects():
    panel = drifting(count=1000)
    right = runs(panel, *random("y ~ x + d"))
    assert right.p_value > 0.05 > 1e-10 > runs(panel, *pooled("y ~ x + d")).p_value
    expected = [value for name, value in right.statistics.items() if name.startswith("expected")]
    assert sum(expected) == pytest.approx(1000)


def test_runs_follow_a_dynamic_model_forward():
    panel = dynamic(count=2000, periods=4, sigma=0, gamma=1.5)
    assert runs(panel, *pooled("y ~ x + lag(y, 1)")).p_value > 0.05
    assert runs(panel, *pooled(where="t > 1")).p_value < 1e-10
    assert runs(dynamic(count=1000, periods=5), "discrete_dynamic", "y ~ x", {}).p_value > 0.05


def test_doubtful_runs_are_named():
    assert warned(runs(drifting(count=40), *pooled()), "below 5")
    with pytest.raises(DataError, match="balanced"):
        runs(drifting(), *pooled(where="x < 2"))
    with pytest.raises(SpecError, match="binary"):
        runs(drifting(), *pooled("grade ~ x", family="ordered_logit"))


def test_lagged_covariates_hold_their_size_and_find_state_dependence():
    values = np.array([lags(dynamic(seed, gamma=0), lags=2).p_value for seed in range(100)])
    assert np.mean(values < 0.05) < 0.11
    assert values.mean() == pytest.approx(0.5, abs=0.08)
    assert lags(dynamic(count=1500, gamma=1.5)).p_value < 0.001


def test_lagged_covariates_test_only_the_added_lags():
    panel = drifting(periods=6)
    panel = with_frame(panel, panel.frame.assign(kind=np.digitize(panel.frame.x, [-0.5, 0.5])))
    result = lags(panel, "y ~ C(kind) + d", lags=2, time_dummies=True)
    assert result.df == 6
    assert "t[6]" in result.parts["model"].terms
    with pytest.raises(EstimationError, match="No lag is left"):
        lags(panel, "y ~ t")
    with pytest.raises(SpecError, match="Remove lag"):
        lags(panel, "y ~ x + lag(y, 1)")
