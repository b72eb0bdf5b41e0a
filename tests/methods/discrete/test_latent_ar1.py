import numpy as np
import pytest

import panelkit
from panelkit.errors import EstimationError
from panelkit.methods.discrete._latent_filter import LatentFilter
from panelkit.methods.discrete._ordered import ordered_model
from panelkit.numerics.groups import Groups
from panelkit.numerics.links import PROBIT
from panelkit.numerics.optimize import jacobian, maximize
from tests.methods.discrete.simulated import CDF, drifting, warned


def fit(panel, formula="y ~ x + d", **options):
    return panelkit.fit(panel, "latent_ar1", formula=formula, **options)


def filter_of(frame, nodes=61):
    model = ordered_model(frame[["x"]].to_numpy(), frame.grade.to_numpy(), PROBIT)
    return LatentFilter(model, Groups.of(frame.id.to_numpy()), frame.t.to_numpy(), nodes)


def test_filter_matches_direct_integration_across_a_gap():
    frame = drifting(count=10).frame.query("t != 3")
    slope, cuts, sigma, rho = 0.8, np.array([-np.inf, -0.4, 0.9, np.inf]), 0.9, 0.7
    points, weights = np.polynomial.hermite_e.hermegauss(24)
    draws = np.stack(np.meshgrid(points, points, points)).reshape(3, -1).T
    mass = np.prod(np.meshgrid(*[weights / weights.sum()] * 3), axis=0).ravel()
    times = np.array([1, 2, 4])
    effects = sigma * draws @ np.linalg.cholesky(rho ** np.abs(times - times[:, None])).T
    index = slope * frame.x.to_numpy().reshape(-1, 1, 3) + effects
    grade = frame.grade.to_numpy().reshape(-1, 1, 3)
    chances = CDF["probit"](cuts[grade + 1] - index) - CDF["probit"](cuts[grade] - index)
    found = filter_of(frame)(np.array([slope, -0.4, 0.9, sigma, np.arctanh(rho)]))
    assert found.value == pytest.approx(np.log(chances.prod(axis=2) @ mass).sum(), abs=1e-5)


def test_derivatives_match_differences_in_a_ragged_panel():
    likelihood = filter_of(
        drifting(count=30, periods=6).frame.sample(100, random_state=1).sort_index()
    )
    point = np.array([0.8, -0.4, 0.9, 1.3, 0.6])
    found = likelihood(point)
    gradient = jacobian(lambda near: np.array([likelihood(near).value]), point)[0]
    assert found.gradient == pytest.approx(gradient, abs=1e-6)
    hessian = jacobian(lambda near: likelihood(near).gradient, point)
    assert found.information == pytest.approx(-hessian, abs=1e-6)


def test_several_starts_and_a_finer_grid_agree():
    panel = drifting(family="probit", rho=0.8, periods=5, count=150)
    result = fit(panel, "grade ~ x", family="ordered_probit")
    likelihood, top = filter_of(panel.frame), result.statistics["log_likelihood"]
    for sigma, angle in ((0.5, 0.3), (2.5, 1.8), (-1.0, 1.0)):
        other = maximize(likelihood, np.array([0.5, -0.3, 0.5, sigma, angle]))
        assert other.value == pytest.approx(top, abs=1e-5)
    finer = fit(panel, "grade ~ x", family="ordered_probit", nodes=101)
    assert finer.statistics["nodes"] == 101
    assert finer.estimate == pytest.approx(result.estimate, abs=1e-6)


@pytest.mark.parametrize(("family", "rho"), [("probit", 0.8), ("logit", -0.7)])
def test_recovers_the_process(family, rho):
    panel = drifting(family=family, rho=rho, count=400, periods=6)
    result = fit(panel, family=family, nodes=41, vcov="cluster", partial_effects=True)
    figures = result.statistics
    assert result.converged
    assert abs(figures["rho"] - rho) < 3 * figures["rho_std_error"] < 0.35
    assert abs(figures["sigma_entity"] - 1.5) < 3 * figures["sigma_entity_std_error"]
    pooled = panelkit.fit(
        panel, "discrete_pooled", formula="y ~ x + d", family=family, partial_effects=True
    )
    effects = [one.parts["partial_effects"].estimate for one in (result, pooled)]
    assert effects[0] == pytest.approx(effects[1], abs=0.02)


def test_constant_effects_give_the_random_effects_fit():
    panel = drifting(count=80)
    result = fit(panel)
    constant = panelkit.fit(panel, "discrete_random_effects", formula="y ~ x + d")
    assert warned(result, "boundary of 1")
    assert result.statistics["rho"] == 1
    assert (result.estimate, result.std_error) == (constant.estimate, constant.std_error)


def test_no_autocorrelation_draws_a_warning():
    assert warned(fit(drifting(family="probit", rho=0, count=60), family="probit"), "identified")


def test_a_process_without_error_is_not_converged():
    result = fit(drifting(seed=2, rho=0.7, noise=0, count=60), family="probit")
    assert warned(result, "sigma_entity is not identified")
    assert not result.converged
    assert result.covariance is None


def test_two_periods_are_refused():
    with pytest.raises(EstimationError, match="three periods"):
        fit(drifting(periods=2))
