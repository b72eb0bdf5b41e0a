import numpy as np
import pytest

import panelkit
from panelkit.errors import EstimationError, SpecError
from tests.methods.discrete.simulated import (
    CDF,
    drifting,
    dynamic,
    normal_points,
    numerical_fit,
    warned,
    wide,
)
from tests.support import with_frame


def fit(panel, formula="y ~ x", **options):
    return panelkit.fit(panel, "discrete_dynamic", formula=formula, **options)


@pytest.mark.parametrize(("initial", "family"), [("equilibrium", "probit"), ("heckman", "logit")])
def test_joint_likelihoods_match_direct_integration(initial, family):
    panel, cdf, (points, weights) = (
        dynamic(family=family, count=100),
        CDF[family],
        normal_points(41),
    )
    y, x = wide(panel, "y", "x")

    def by_entity(b):
        effects = b[3] * points[:, None]
        index = b[0] + b[1] * x[:, 1:] + b[2] * y[:, :-1] + effects[:, :, None]
        if initial == "heckman":
            first = cdf(b[4] + b[5] * x[:, 0] + b[6] * effects)
        else:
            mean = b[0] + b[1] * x[:, 1:].mean(axis=1) + effects
            first = cdf(mean) / (cdf(mean) + cdf(-mean - b[2]))
        later = cdf((2 * y[:, 1:] - 1) * index).prod(axis=2)
        return np.log(weights @ (np.where(y[:, 0], first, 1 - first) * later))

    result = fit(panel, family=family, initial=initial, vcov="cluster")
    top = [*result.coefficients, result.statistics["sigma_entity"]]
    if initial == "heckman":
        top += [*result.parts["initial"].coefficients, result.statistics["loading"]]
    value, scores, bread = numerical_fit(by_entity, np.array(top))
    assert result.n_obs == 500
    assert result.statistics["log_likelihood"] == pytest.approx(value, abs=1e-4)
    assert bread @ scores.sum(axis=0) == pytest.approx(np.zeros(len(top)), abs=1e-4)
    sandwich = bread @ scores.T @ scores @ bread
    assert result.covariance_matrix == pytest.approx(sandwich[:3, :3], rel=2e-3)


@pytest.mark.parametrize("initial", ["wooldridge", "heckman"])
def test_recovers_state_dependence(initial):
    result = fit(dynamic(count=1500, sigma=1.5), initial=initial, partial_effects=True)
    assert abs(result.estimate["lag(y, 1)"] - 0.8) < 2.5 * result.std_error["lag(y, 1)"] < 0.25
    assert 0.05 < result.parts["partial_effects"].estimate["lag(y, 1)"] < 0.2


def test_exogenous_is_random_effects_with_a_lag_and_a_warning():
    panel = dynamic()
    result = fit(panel, initial="exogenous", nodes=15)
    plain = panelkit.fit(panel, "discrete_random_effects", formula="y ~ x + lag(y, 1)", nodes=15)
    assert result.estimate == pytest.approx(plain.estimate)
    assert warned(result, "overstates")


def test_correlated_overrides_the_default():
    panel = dynamic()
    assert fit(panel).parts["correlation"].df == 1
    assert fit(panel, correlated="none").terms == ["Intercept", "x", "lag(y, 1)", "initial(y)"]
    assert "mean(x)" in fit(panel, initial="equilibrium", correlated="mundlak").terms


def test_only_the_first_unbroken_run_is_used():
    panel = dynamic()
    result = fit(panel, where="t != 4 or id > 20")
    assert result.estimate == pytest.approx(fit(panel, where="t < 4 or id > 20").estimate)
    assert warned(result, "40 later rows")


def test_labels_and_a_written_lag_change_nothing():
    panel = dynamic()
    labelled = with_frame(panel, panel.frame.assign(y=np.where(panel.frame.y, "yes", "no")))
    assert fit(labelled, "y ~ lag(y, 1) + x").estimate == fit(panel).estimate


def test_an_interaction_with_the_lag_loses_no_period():
    result = fit(dynamic(), "y ~ x * lag(y, 1)", initial="heckman")
    assert result.n_obs == 1500
    assert result.parts["initial"].terms == ["Intercept", "x"]


def test_initial_terms_are_needed_in_the_first_row_only():
    panel = dynamic()
    frame = panel.frame.assign(z=panel.frame.x.where((panel.frame.t == 1) & (panel.frame.id > 5)))
    result = fit(with_frame(panel, frame), initial="heckman", initial_terms=["z"])
    assert result.estimate == pytest.approx(fit(panel, initial="heckman", where="id > 5").estimate)


@pytest.mark.parametrize("initial", ["wooldridge", "heckman", "equilibrium"])
def test_no_variance_draws_a_warning(initial):
    result = fit(drifting(seed=2, sigma=0), initial=initial)
    assert warned(result, "boundary of zero")
    assert result.statistics["sigma_entity"] == 0 or warned(result, "`loading`")


def test_a_loading_that_runs_off_is_named():
    with pytest.raises(EstimationError, match="loading"):
        fit(dynamic(0, count=150, periods=5, sigma=0), initial="heckman")


def test_options_that_cannot_apply_are_refused():
    with pytest.raises(SpecError, match="initial_terms"):
        fit(dynamic(), initial_terms=["x"])
    with pytest.raises(SpecError, match="plain first lag"):
        fit(dynamic(), "y ~ x + lag(y, 2)", initial="equilibrium")
