"""`simulated_ml` and `simulated_moments` against exact integrals and known parameters."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import fsolve, minimize

from panelkit import PanelkitError, fit
from panelkit.numerics.optimize import jacobian
from tests.methods.designs import assert_covers, latent_panel
from tests.support import errors_of, panel_of, with_frame

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
LEFT = 0.4
TOBIT = {"formula": "y ~ x", "family": "tobit", "left": LEFT}
PROBIT = {"formula": "d ~ x", "family": "probit"}
METHODS = {
    "ml": {"method": "simulated_ml"},
    "moments": {"method": "simulated_moments", "serial": "none"},
    "least_squares": {"method": "simulated_moments", "estimator": "least_squares"},
}


def parameters_of(result):
    return np.append(result.coefficients, result.parts["errors"].coefficients)


def wide(panel):
    return (panel.frame[name].to_numpy().reshape(panel.n_entities, -1) for name in ("x", "y"))


def index_at_nodes(x, parameters):
    return parameters[0] + parameters[1] * x[..., None] + parameters[2] * NODES


def test_censored_likelihood_and_its_errors_agree_with_quadrature():
    panel = latent_panel(left=LEFT)
    x, y = wide(panel)

    def by_entity(parameters):
        z = (y[..., None] - index_at_nodes(x, parameters)) / parameters[3]
        terms = np.where(y[..., None] > LEFT, stats.norm.pdf(z) / parameters[3], stats.norm.cdf(z))
        return np.log(terms.prod(axis=1) @ WEIGHTS)

    best = minimize(lambda point: -by_entity(point).sum(), np.full(4, 0.7), bounds=[(0.2, 2)] * 4)
    result = fit(panel, method="simulated_ml", **TOBIT)
    assert parameters_of(result) == pytest.approx(best.x, abs=2e-3)
    assert result.statistics["log_likelihood"] == pytest.approx(-best.fun, abs=0.02)
    bread = np.linalg.inv(-jacobian(lambda point: jacobian(by_entity, point).sum(axis=0), best.x))
    errors = np.append(errors_of(result), errors_of(result.parts["errors"]))
    assert errors == pytest.approx(np.sqrt(np.diag(bread)), rel=5e-3)
    influence = jacobian(by_entity, best.x) @ bread
    clustered = fit(panel, method="simulated_ml", vcov="cluster", **TOBIT)
    expected = np.sqrt(150 / 149 * (influence**2).sum(axis=0))
    assert errors_of(clustered) == pytest.approx(expected[:2], rel=2e-3)


def test_censored_ar1_likelihood_follows_the_time_variable_across_gaps():
    panel = latent_panel(count=60, periods=4, rho=0.5, left=LEFT)
    frame = panel.frame[np.random.default_rng(0).random(240) < 0.75]
    result = fit(with_frame(panel, frame), method="simulated_ml", serial="ar1", **TOBIT)
    constant, slope, effect, sigma, rho = parameters_of(result)
    total = 0.0
    for _, rows in frame.groupby("id"):
        t, gap = rows.t.to_numpy(), (rows.y - constant - slope * rows.x).to_numpy()
        whole = effect**2 + sigma**2 * rho ** np.abs(t[:, None] - t) / (1 - rho**2)
        seen = rows.y.to_numpy() > LEFT
        if seen.any():
            total += stats.multivariate_normal(cov=whole[seen][:, seen]).logpdf(gap[seen])
        if not seen.all():
            pull = whole[~seen][:, seen] @ np.linalg.inv(whole[seen][:, seen])
            left = whole[~seen][:, ~seen] - pull @ whole[seen][:, ~seen]
            normal = stats.multivariate_normal(pull @ gap[seen], left, seed=0)
            total += np.log(normal.cdf(gap[~seen]))
    assert result.statistics["log_likelihood"] == pytest.approx(total, abs=0.02)


@pytest.mark.parametrize("name", ["moments", "least_squares"])
def test_censored_moments_agree_with_quadrature(name):
    panel = latent_panel(left=LEFT)
    (x, y), (first, second) = wide(panel), np.triu_indices(3, 1)

    def residuals(parameters):
        index, sigma = index_at_nodes(x, parameters), parameters[3]
        z = (LEFT - index) / sigma
        below, density = stats.norm.cdf(z), stats.norm.pdf(z)
        mean = LEFT * below + index * (1 - below) + sigma * density
        square = LEFT**2 * below + (index**2 + sigma**2) * (1 - below)
        square += sigma * density * (LEFT + index)
        products = y[:, first] * y[:, second] - (mean[:, first] * mean[:, second]) @ WEIGHTS
        return y - mean @ WEIGHTS, products, y**2 - square @ WEIGHTS

    def moments(parameters):
        levels, products, squares = residuals(parameters)
        return levels.sum(), (x * levels).sum(), products.sum(), squares.sum()

    start = np.array([0.3, 0.7, 0.8, 1.0])
    if name == "moments":
        expected = fsolve(moments, start)
    else:
        expected = minimize(lambda point: np.mean(np.hstack(residuals(point)) ** 2), start).x
    result = fit(panel, draws=8192, **METHODS[name], **TOBIT)
    assert parameters_of(result) == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("name", METHODS)
def test_the_seed_fixes_the_noise_and_more_draws_shrink_it(name):
    def spread(draws, seeds=(1, 2, 3)):
        options = {"draws": draws, **METHODS[name], **PROBIT}
        fits = [fit(latent_panel(count=80), seed=seed, **options) for seed in seeds]
        return np.ptp([parameters_of(one) for one in fits], axis=0).max()

    assert 0 == spread(8, (1, 1)) < spread(128) < spread(8) / 3


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("family", [PROBIT, TOBIT])
def test_an_effect_without_variance_is_flagged(name, family):
    panel = latent_panel(periods=2, effect=0.0, rho=-0.5, left=LEFT)
    result = fit(panel, draws=64, **METHODS[name], **family)
    assert result.converged
    assert result.statistics["sigma_entity"] == 0
    assert np.isnan(result.parts["errors"].std_error["sigma_entity"])
    assert "is zero" in result.warnings[-1]


@pytest.mark.parametrize("name", METHODS)
def test_outcomes_without_information_are_refused(name):
    x = np.random.default_rng(0).normal(size=(40, 3))
    for outcome, words in ((x > 0, "separation"), (x[:, :1] > 0, "no variation")):
        with pytest.raises(PanelkitError, match=words):
            fit(panel_of(x=x, d=outcome * 1.0), **METHODS[name], **PROBIT)


def test_the_origin_of_a_censored_outcome_is_harmless_or_flagged():
    def moments(shift, **options):
        panel = latent_panel()
        panel = with_frame(panel, panel.frame.assign(y=panel.frame.y + shift))
        return fit(panel, draws=32, **METHODS["moments"], **TOBIT | {"left": shift}, **options)

    assert parameters_of(moments(1e4)) - [1e4, 0, 0, 0] == pytest.approx(parameters_of(moments(0)))
    assert not moments(1e4).warnings
    assert "far from zero" in moments(4, where="id > 10 or t > 1").warnings[0]


def test_least_squares_on_a_censored_outcome_warns_of_its_units():
    result = fit(latent_panel(left=LEFT), draws=64, **METHODS["least_squares"], **TOBIT)
    assert "outcome's units" in result.warnings[0]


def test_two_periods_cannot_separate_serial_correlation_from_the_effect():
    with pytest.raises(PanelkitError, match="three periods"):
        fit(latent_panel(periods=2), method="simulated_ml", serial="ar1", **PROBIT)


def test_a_sum_of_squares_that_noise_leaves_unbounded_is_refused():
    with pytest.raises(PanelkitError, match="more `draws`"):
        fit(
            latent_panel(44, 600, left=LEFT),
            seed=1044,
            draws=64,
            **METHODS["least_squares"],
            **TOBIT,
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "family", "draws"),
    [
        ("moments", PROBIT, 2),
        ("moments", TOBIT, 2),
        ("least_squares", PROBIT, 64),
        ("least_squares", TOBIT, 128),
    ],
)
def test_moment_intervals_cover(name, family, draws):
    options = {"draws": draws, **METHODS[name], **family}
    results = [
        fit(latent_panel(seed, 600, left=LEFT), seed=1000 + seed, **options) for seed in range(100)
    ]
    assert_covers(results, {"Intercept": 0.3, "x": 0.7})
    assert_covers([result.parts["errors"] for result in results], {"sigma_entity": 0.8})


@pytest.mark.slow
def test_censored_ar1_intervals_cover():
    panels = (latent_panel(seed, 200, 5, rho=0.4, left=LEFT) for seed in range(100))
    results = [fit(one, method="simulated_ml", serial="ar1", draws=50, **TOBIT) for one in panels]
    assert_covers(results, {"Intercept": 0.3, "x": 0.7})
    assert_covers([result.parts["errors"] for result in results], {"sigma_error": 1, "rho": 0.4})
