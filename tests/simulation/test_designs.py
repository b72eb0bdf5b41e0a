"""Each design draws what its description says."""

import numpy as np
import pytest

from panelkit.simulation.designs import DESIGNS


def draw(design, **values):
    return DESIGNS[design].parse({"n": 40_000, **values}).draw(np.random.default_rng(1))


@pytest.mark.parametrize("effect", ["ar1", "markov"])
@pytest.mark.parametrize("rho", [1.0, 0.6, -0.4])
def test_the_effect_has_unit_variance_and_autocorrelation_rho(effect, rho):
    x = draw("time_varying_effects", periods=4, rho=rho, phi=1, effect=effect).x  # x is the effect
    assert x.mean(axis=1) == pytest.approx(np.zeros(4), abs=0.02)
    assert np.cov(x)[0] == pytest.approx(rho ** np.arange(4), abs=0.02)
    assert (len(np.unique(x)) == 3) == (effect == "markov")


def test_outcomes_follow_their_family():
    def outcome(family):
        return draw("time_varying_effects", periods=3, family=family, beta=0).y

    assert outcome("logit").mean() == pytest.approx(0.5, abs=0.01)
    assert list(np.unique(outcome("ordered_logit"))) == [0, 1, 2, 3, 4]
    assert outcome("poisson").mean() == pytest.approx(np.exp(0.5), rel=0.02)
    assert outcome("gaussian").var() == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(("effect", "used"), [("first_three", 0), ("last_three", -1)])
def test_the_dynamic_logits_effect_comes_from_the_chosen_end(effect, used):
    y, x = draw("dynamic_logit", periods=5, beta=0, rho=0, effect=effect)
    assert x.shape == (6, 40_000)
    assert x.var() == pytest.approx(np.pi**2 / 3, rel=0.02)
    assert np.corrcoef(y[3], x[used])[0, 1] > 0.2
    assert abs(np.corrcoef(y[3], x[-1 - used])[0, 1]) < 0.02


def test_the_autoregression_has_its_coefficients_effects_and_moving_average():
    y, x = draw(
        "autoregression", periods=4, gamma=0.3, gamma2=0.2, beta=1, sigma_entity=2, theta=-0.3
    )
    errors = y[2:] - 0.3 * y[1:-1] - 0.2 * y[:-2] - x[2:]
    assert np.cov(errors)[0] == pytest.approx([4 + 1.09, 4 - 0.3], rel=0.03)


def test_the_dynamic_regression_has_the_published_r2():
    y, x = draw("dynamic_regression", periods=5)
    changes, errors = np.diff(y, axis=0)[1:], np.diff(y[1:] - 0.4 * y[:-1] - 0.6 * x[1:], axis=0)
    assert errors.var() == pytest.approx(2, rel=0.02)
    # Table 4.4, design 1: the share of the variance of the changes that is due to x.
    assert 1 - (2 / 1.4) / changes.var() == pytest.approx(0.2, abs=0.01)
