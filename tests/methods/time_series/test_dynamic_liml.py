import numpy as np
import pytest

import panelkit
from tests.support import errors_of, panel_of, with_frame

FORMULA = "y ~ lag(y, 1) + w + x"
TRUTH = np.array([0.4, 0.5, 1.0])


def draw(entities, seed=1):
    """w shares the shock and the effect of y; z and the lag of w are excluded."""
    generator = np.random.default_rng(seed)
    effects = generator.standard_normal(entities)
    x, z, shocks, noise = generator.standard_normal((4, entities, 25))
    y, w = np.zeros((2, entities, 25))
    for now in range(1, 25):
        w[:, now] = effects + 0.5 * w[:, now - 1] + z[:, now] + 0.6 * shocks[:, now] + noise[:, now]
        y[:, now] = effects + TRUTH @ [y[:, now - 1], w[:, now], x[:, now]] + shocks[:, now]
    return panel_of(y=y[:, -6:], w=w[:, -6:], x=x[:, -6:], z=z[:, -6:])


def liml(panel, formula=FORMULA, **options):
    options = {"endogenous": ["w"], "instruments": ["z"], **options}
    return panelkit.fit(panel, method="dynamic_liml", formula=formula, **options)


@pytest.mark.parametrize("projection", ["means", "all"])
def test_recovers_the_equation(projection):
    fit = liml(draw(10_000), projection=projection)
    assert fit.coefficients == pytest.approx(TRUTH, abs=0.015)
    assert fit.n_obs == 50_000


def test_errors_are_calibrated():
    fits = [liml(draw(300, seed)) for seed in range(40)]
    ratios = np.array([(fit.coefficients - TRUTH) / errors_of(fit) for fit in fits])
    assert 0.8 < np.sqrt(np.mean(ratios**2)) < 1.2


def test_a_fuller_projection_raises_the_likelihood():
    means, every = (liml(draw(300), projection=kind).statistics for kind in ("means", "all"))
    assert every["log_likelihood"] > means["log_likelihood"]


def test_the_lag_of_a_regressor_may_enter_if_an_instrument_remains():
    formula = f"{FORMULA} + lag(w, 1)"
    assert liml(draw(5000), formula).coefficients == pytest.approx([*TRUTH, 0], abs=0.03)
    with pytest.raises(panelkit.PanelkitError, match="too few instruments"):
        liml(draw(100), formula, instruments=[])


def test_period_dummies_absorb_period_shocks_and_constant_terms_are_dropped():
    panel, formula = draw(200), f"{FORMULA} + C(t) + id"
    shifted = with_frame(panel, panel.frame.eval("y = y + t ** 2"))
    fit = liml(panel, formula)
    assert liml(shifted, formula).coefficients[:3] == pytest.approx(fit.coefficients[:3])
    assert fit.dropped_terms == ("id",)


def test_without_endogenous_terms_it_is_the_transformed_likelihood():
    panel = draw(200)
    fit = liml(panel, "y ~ lag(y, 1) + C(t)", endogenous=[], instruments=[])
    options = {"estimator": "transformed_likelihood", "time_dummies": True}
    part = panelkit.fit(panel, method="panel_var", variables=["y"], **options).parts["y"]
    assert fit.coefficients[0] == pytest.approx(part.coefficients[0])
    assert errors_of(fit)[0] == pytest.approx(errors_of(part)[0], rel=1e-5)


def test_bootstrap_errors_are_near_the_analytic_ones():
    drawn = liml(draw(300), vcov="bootstrap", replications=30)
    assert errors_of(drawn) == pytest.approx(errors_of(liml(draw(300))), rel=0.4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "y ~ w + x"}, "needs lag"),
        ({"formula": f"{FORMULA} + lag(y, 2)"}, "depends on an endogenous"),
        ({"formula": f"{FORMULA} + w:x"}, "depends on an endogenous"),
        ({"endogenous": ["z"]}, "term of the formula"),
        ({"instruments": ["x"]}, "not excluded"),
        ({"where": "t != 4"}, "gap"),
        ({"where": "t < 6 or id > 1"}, "balanced"),
        ({"where": "id < 5"}, "entities"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        liml(draw(50), **options)
