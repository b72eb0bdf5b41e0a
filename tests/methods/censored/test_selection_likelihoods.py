"""Selection and attrition under normal errors."""

import numpy as np
import pytest
from scipy import special, stats

from panelkit import fit
from tests.methods.censored.simulated import (
    assert_covers,
    assert_refused,
    assert_same,
    assert_warns,
    attrition_panel,
    numerical_slopes,
    selected_panel,
    wide,
)
from tests.support import errors_of, panel_of, with_frame

PANEL = selected_panel(1, n=150, periods=3)
STEEP = selected_panel(2, n=150, periods=3, rho=0.9)
EQUATIONS = {"formula": "y ~ x", "selection": "d ~ w + q"}
HECKMAN = {"method": "heckman_selection", **EQUATIONS}
RANDOM = {"method": "random_effects_selection", **EQUATIONS}
CORRELATED = {"method": "correlated_effects_selection", "formula": "y ~ x"}
CORRELATED["selection"] = "d ~ x + w + q"
ATTRITION = {"method": "attrition_ml", "formula": "y ~ x", "retention": ["w"]}


def parameters_of(result, *statistics):
    scalars = [result.statistics[name] for name in statistics]
    return np.concatenate([result.coefficients, result.parts["selection"].coefficients, scalars])


def clustered_errors(entity_moments, point):
    """From the estimating equations of every step, stacked."""
    moments = entity_moments(point)
    bread = np.linalg.inv(numerical_slopes(lambda near: entity_moments(near).sum(axis=0), point))
    covariance = bread @ moments.T @ moments @ bread.T * len(moments) / (len(moments) - 1)
    return np.sqrt(np.diag(covariance))


def test_two_step_clusters_stack_both_steps():
    result = fit(PANEL, vcov="cluster", **HECKMAN)
    y, x, d, w, q = wide(PANEL, "y", "x", "d", "w", "q")

    def moments(point):
        signed = (2 * d - 1) * (point[3] + point[4] * w + point[5] * q)
        mills = stats.norm.pdf(signed) / stats.norm.cdf(signed)
        errors = np.nan_to_num(y - point[0] - point[1] * x - point[2] * mills)
        rows = [errors * one for one in (1, x, mills)]
        rows += [(2 * d - 1) * mills * one for one in (1, w, q)]
        return np.sum(rows, axis=2).T

    errors = [*errors_of(result), *errors_of(result.parts["selection"])]
    assert errors == pytest.approx(clustered_errors(moments, parameters_of(result)), rel=1e-6)


def test_likelihood_clusters_are_the_score_sandwich():
    result = fit(PANEL, estimator="ml", vcov="cluster", **HECKMAN)
    y, x, d, w, q = wide(PANEL, "y", "x", "d", "w", "q")

    def by_entity(point):
        index, (sigma, rho) = point[2] + point[3] * w + point[4] * q, point[5:]
        error = (y - point[0] - point[1] * x) / sigma
        seen = special.log_ndtr((index + rho * error) / np.sqrt(1 - rho**2))
        seen += stats.norm.logpdf(error) - np.log(sigma)
        return np.where(d == 1, seen, special.log_ndtr(-index)).sum(axis=1)

    point = parameters_of(result, "sigma_error", "rho")
    expected = clustered_errors(lambda near: numerical_slopes(by_entity, near, 1e-4), point)
    assert errors_of(result) == pytest.approx(expected[:2], rel=1e-4)
    assert result.statistics["rho_std_error"] == pytest.approx(expected[-1], rel=1e-4)


def test_an_unselected_outcome_is_ignored_and_a_missing_selected_one_counted():
    frame = PANEL.frame
    filled = frame.assign(y=frame["y"].fillna(99.0), x=frame["x"].where(frame["d"] == 1))
    assert_same(fit(with_frame(PANEL, filled), **HECKMAN), fit(PANEL, **HECKMAN))
    frame.loc[frame.index[frame["d"] == 1][:5], "y"] = np.nan
    result = fit(with_frame(PANEL, frame), **HECKMAN)
    assert result.n_obs == 445
    assert_warns(result, "5 selected rows")


@pytest.mark.parametrize(
    "options", [HECKMAN, pytest.param(RANDOM, marks=pytest.mark.slow), CORRELATED]
)
def test_selection_must_vary_and_should_have_an_excluded_term(options):
    assert_refused("no variation", PANEL, **options | {"selection": "everyone ~ w"})
    assert_refused("binary", PANEL, **options | {"selection": "t ~ w"})
    quick = {"nodes": 4} if options is RANDOM else {}
    result = fit(PANEL, vcov="none", **options | quick | {"formula": "y ~ x + w + q"})
    assert_warns(result, "exclusion restriction")


def test_a_correlation_at_its_boundary_is_never_a_converged_estimate():
    panel = selected_panel(1, n=60, periods=1, rho=1.0, effect=0.0)
    assert_warns(fit(panel, **HECKMAN), "outside -1 to 1")
    result = fit(panel, estimator="ml", **HECKMAN)
    assert not result.converged
    assert_warns(result, "boundary")
    assert_warns(result, "outside -1 to 1")


def test_an_interior_peak_is_preferred_to_a_higher_boundary():
    panel = selected_panel(3, n=60, periods=1, rho=0.7, effect=0.0)
    result = fit(panel, estimator="ml", **HECKMAN)
    assert result.converged
    assert abs(result.statistics["rho"]) < 0.9
    assert_warns(result, "local maximum")


def test_two_effects_reach_a_peak_close_to_the_boundary():
    """The figure is that of a rule with twice the nodes in each direction."""
    result = fit(selected_panel(2, n=150, periods=3, rho=0.97), **RANDOM)
    assert result.converged
    assert np.arctanh(result.statistics["rho"]) == pytest.approx(3.42, abs=0.01)


def test_two_effects_whose_correlation_runs_off_have_not_converged():
    result = fit(selected_panel(2, n=150, periods=3, rho=0.99), **RANDOM)
    assert not result.converged
    assert_warns(result, "boundary")


@pytest.mark.parametrize(
    ("panel", "points", "rule"),
    [(PANEL, 23, "8 × 8"), pytest.param(STEEP, 45, "48 × 6", marks=pytest.mark.slow)],
)
def test_two_effects_maximise_the_integral_on_a_plain_grid(panel, points, rule):
    result = fit(panel, nodes=8, **RANDOM)
    assert rule in result.details["effects"]
    y, x, d, w, q = (one[..., None] for one in wide(panel, "y", "x", "d", "w", "q"))
    grid, gap = np.linspace(-5.5, 5.5, points, retstep=True)
    first, second = (one.ravel() for one in np.meshgrid(grid, grid))
    weights = stats.norm.pdf(first) * stats.norm.pdf(second) * gap**2

    def total(point):
        effect, sigma, spread, rho, linked = point[5:]
        eta = spread * (linked * first + np.sqrt(1 - linked**2) * second)
        index = point[2] + point[3] * w + point[4] * q + eta
        error = (y - point[0] - point[1] * x - effect * first) / sigma
        seen = special.ndtr((index + rho * error) / np.sqrt(1 - rho**2))
        seen *= np.exp(-(error**2) / 2) / (sigma * np.sqrt(2 * np.pi))
        return np.log(np.where(d == 1, seen, special.ndtr(-index)).prod(axis=1) @ weights).sum()

    names = ("sigma_entity", "sigma_error", "sigma_entity_selection", "rho", "rho_entity")
    point = parameters_of(result, *names)
    assert total(point) == pytest.approx(result.statistics["log_likelihood"], abs=1e-3)
    assert numerical_slopes(total, point) == pytest.approx(0, abs=1e-2)


def test_too_few_nodes_for_two_effects_are_doubled():
    few = fit(PANEL, nodes=2, **RANDOM)
    assert "2 × 2" not in few.details["effects"]
    assert_same(few, fit(PANEL, nodes=8, **RANDOM), rel=2e-3)


@pytest.mark.slow
def test_a_coarse_rule_does_not_send_rho_to_its_boundary():
    panel = selected_panel(1, n=120, periods=3)
    coarse, fine = (fit(panel, nodes=nodes, **RANDOM) for nodes in (4, 16))
    assert coarse.converged
    assert coarse.statistics["rho"] == pytest.approx(fine.statistics["rho"], abs=0.005)


def test_selection_that_never_changes_is_refused():
    frame = PANEL.frame.assign(d=lambda f: f["id"] % 2, y=lambda f: f["whole"])
    assert_refused("never changes", with_frame(PANEL, frame), **RANDOM)


def test_one_period_gives_the_pooled_likelihood():
    result = fit(PANEL, where="t == 1", **RANDOM)
    assert_warns(result, "pooled")
    assert_same(result, fit(PANEL, where="t == 1", estimator="ml", **HECKMAN))


def test_absent_effects_are_reported_as_a_boundary():
    result = fit(selected_panel(2, n=150, periods=3, effect=0.0), nodes=4, **RANDOM)
    assert_warns(result, "boundary")
    assert "rho_entity_std_error" not in result.statistics


def test_wooldridges_correction_on_one_period_is_heckmans():
    options = CORRELATED | {"where": "t == 2", "vcov": "none"}
    assert_same(fit(PANEL, **options), fit(PANEL, **options | {"method": "heckman_selection"}))


def test_a_period_without_selection_needs_no_probit():
    frame = PANEL.frame
    frame.loc[frame["t"] == 1, "d"] = 1
    frame["y"] = frame["whole"]
    result = fit(with_frame(PANEL, frame), replications=5, **CORRELATED)
    assert result.terms[-3:] == ["mean(q)", "inverse_mills[2]", "inverse_mills[3]"]
    assert result.parts["no_selection"].df == 2
    assert (errors_of(result.parts["selection"]) > 0).all()


def test_rows_after_a_gap_are_dropped_and_the_gap_is_an_exit():
    panel = attrition_panel(1)
    frame = panel.frame
    gaps = (frame["id"] <= 50) & (frame["t"] == 2)
    result = fit(with_frame(panel, frame[~gaps]), **ATTRITION)
    assert_warns(result, "after a gap")
    assert_same(result, fit(panel, where="id > 50 or t == 1", **ATTRITION))


def test_a_missing_retention_term_is_no_exit():
    panel = attrition_panel(1)
    frame = panel.frame
    frame.loc[(frame["t"] == 2) | (frame["t"] == 3), "w"] = np.nan
    assert_same(fit(with_frame(panel, frame), **ATTRITION), fit(panel, where="t <= 2", **ATTRITION))


def test_attrition_needs_leavers():
    y, x, w = np.random.default_rng(1).normal(size=(3, 50, 3))
    assert_refused("No entity leaves", panel_of(y=y, x=x, w=w), **ATTRITION)


def test_attrition_bias_is_detected_and_an_absent_effect_named():
    result = fit(attrition_panel(1, n=1000), vcov="cluster", **ATTRITION)
    assert result.parts["no_attrition_bias"].p_value < 0.001
    without = fit(attrition_panel(1, effect=0.0), **ATTRITION)
    assert_warns(without, "boundary")
    assert without.statistics["sigma_entity"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["two_step", "ml"])
def test_heckman_intervals_cover(estimator):
    options = {"estimator": estimator, "vcov": "cluster", **HECKMAN}
    results = [fit(selected_panel(seed), **options) for seed in range(150)]
    assert_covers(results, {"Intercept": 1, "x": 1})


@pytest.mark.slow
def test_two_effect_intervals_cover():
    options = {"nodes": 5, "vcov": "cluster", **RANDOM}
    results = [fit(selected_panel(seed, n=150, periods=3), **options) for seed in range(100)]
    assert_covers(results, {"Intercept": 1, "x": 1})


@pytest.mark.slow
def test_attrition_intervals_cover_and_the_test_keeps_its_size():
    results = [fit(attrition_panel(seed), vcov="cluster", **ATTRITION) for seed in range(150)]
    assert_covers(results, {"Intercept": 1, "x": 0.5})
    nulls = [fit(attrition_panel(seed, rho=0.0), **ATTRITION) for seed in range(200)]
    assert (
        0.015 <= np.mean([one.parts["no_attrition_bias"].p_value < 0.05 for one in nulls]) <= 0.09
    )


@pytest.mark.slow
def test_the_test_for_selection_keeps_its_size():
    panels = (selected_panel(seed, n=500, rho=0.0, effect=0.0) for seed in range(200))
    tests = [fit(panel, vcov="none", **CORRELATED).parts["no_selection"] for panel in panels]
    assert 0.015 <= np.mean([test.p_value < 0.05 for test in tests]) <= 0.1
