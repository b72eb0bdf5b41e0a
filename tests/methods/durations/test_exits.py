"""Discrete-time hazards and forward intensities."""

import numpy as np
import pytest

import panelkit
from tests.methods.count_panels import assert_same, changed, warned
from tests.support import open_panel


@pytest.fixture(scope="module")
def patients():
    return open_panel("pbc_years", "id", "year")


def hazard(panel, formula="died ~ lbili", **options):
    return panelkit.fit(panel, method="discrete_hazard", formula=formula, **options)


def forward(panel, formula="exit ~ lbili", **options):
    return panelkit.fit(panel, method="forward_intensity", formula=formula, **options)


@pytest.mark.parametrize("dummies", [True, False])
def test_the_logit_link_is_a_pooled_logit(patients, dummies):
    options = {"time_dummies": dummies, "where": "year <= 10", "vcov": "robust"}
    pooled = panelkit.fit(patients, method="discrete_pooled", formula="died ~ lbili", **options)
    assert_same(hazard(patients, link="logit", **options), pooled, pooled.terms)


def test_periods_without_exits_are_dropped(patients):
    panel = changed(patients, died=patients.frame.died * (patients.frame.year != 3))
    result = hazard(panel, where="year <= 10")
    assert warned(result, "Dropped year[3]")
    assert_same(result, hazard(panel, where="year <= 10 and year != 3"), result.terms)


def test_rows_after_an_exit_are_named(patients):
    early = 1 * ((patients.frame.year == 1) & (patients.frame.id < 20))
    with pytest.raises(panelkit.PanelkitError, match="after an exit, first at id 1, year 2"):
        hazard(changed(patients, died=early))
    assert warned(forward(changed(patients, exit=early)), "after an exit")


@pytest.mark.parametrize("link", ["cloglog", "logit"])
@pytest.mark.parametrize("outcome", [0, 1])
@pytest.mark.parametrize("every", [7, 101])
def test_a_dummy_that_predicts_the_outcome_is_null(patients, link, outcome, every):
    frame, options = patients.frame, {"link": link, "time_dummies": False}
    panel = changed(patients, z=1 * ((frame.died == outcome) & (frame.id % every == 1)))
    result = hazard(panel, "died ~ z + lbili", **options)
    assert np.isnan(result.estimate["z"])
    assert warned(result, "no finite estimate for z:")
    assert result.converged
    assert_same(result, hazard(panel, where="z == 0", **options), ("Intercept", "lbili"))


def test_the_length_of_a_period_moves_only_the_constant(patients):
    yearly, monthly = (forward(patients, max_horizon=1, dt=dt) for dt in (1, 1 / 12))
    assert monthly.coefficients == pytest.approx(yearly.coefficients + np.log([12, 1]))
    assert monthly.estimate == monthly.parts["default_0"].estimate
    name = "cumulative_default"
    assert monthly.parts[name].estimate == pytest.approx(yearly.parts[name].estimate)


def test_without_regressors_the_probabilities_are_a_life_table(patients):
    frame, surviving, expected = patients.frame, 1.0, []
    for horizon in range(4):
        outcomes = frame.exit[frame.year > horizon]
        expected.append(surviving * (outcomes == 1).mean())
        surviving *= (outcomes == 0).mean()
    parts = forward(patients, "exit ~ 1", max_horizon=3).parts
    assert parts["forward_default"].coefficients == pytest.approx(expected)
    assert parts["cumulative_default"].coefficients == pytest.approx(np.cumsum(expected))


def test_horizons_without_events_are_skipped(patients):
    result = forward(patients, "died ~ lbili", max_horizon=30)
    assert "other_0" not in result.parts
    assert warned(result, "no events")
    assert warned(result, "no entity is observed so long")
    assert_same(result, hazard(patients, time_dummies=False, vcov="cluster"), result.terms)


def test_later_outcomes_are_read_beyond_where(patients):
    result = forward(patients, max_horizon=2, where="year == 1")
    assert result.parts["default_2"].n_obs == (patients.frame.year == 3).sum()


def test_the_bootstrap_gives_the_probabilities_errors(patients):
    result = forward(patients, "exit ~ 1", vcov="bootstrap", replications=60)
    share = (patients.frame.exit == 1).mean()
    error = result.parts["forward_default"].std_error["horizon 0"]
    assert error == pytest.approx(np.sqrt(share * (1 - share) / patients.n_obs), rel=0.3)


def test_other_codes_are_refused(patients):
    with pytest.raises(panelkit.PanelkitError, match="must be 0"):
        forward(patients, "I(2 * exit) ~ lbili")


def test_a_separated_late_horizon_has_no_probability_and_spoils_no_other(patients):
    result = forward(patients, "exit ~ age + lbili + albumin", max_horizon=13)
    assert result.converged
    assert warned(result, "In `default_12`: There is no finite estimate")
    for name in ("forward_default", "cumulative_default"):
        assert np.isnan(result.parts[name].coefficients).tolist() == [False] * 12 + [True] * 2
