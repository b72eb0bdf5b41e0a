"""The Tobit likelihoods: pooled, with dummies and with a random effect."""

import numpy as np
import pytest
from scipy import special, stats

from panelkit import fit
from tests.methods.censored.simulated import (
    assert_covers,
    assert_refused,
    assert_same,
    assert_warns,
    censored_panel,
    numerical_slopes,
    wide,
)
from tests.support import errors_of, open_panel, panel_of, with_frame

PANEL = censored_panel(1)
FORMULA = "y ~ x + z"


def row_likelihoods(y, index, sigma, left, right, truncated):
    density = stats.norm.pdf(y, index, sigma)
    below, above = stats.norm.cdf(left, index, sigma), stats.norm.sf(right, index, sigma)
    if truncated:
        return density / (1 - below - above)
    return np.where(y <= left, below, np.where(y >= right, above, density))


@pytest.mark.parametrize("method", ["tobit", "random_effects_tobit"])
def test_an_upper_limit_alone_mirrors_a_lower_one(method):
    lower = fit(PANEL, method=method, formula=FORMULA)
    upper = fit(PANEL, method=method, formula="I(5 - y) ~ x + z", left=None, right=5)
    assert upper.coefficients == pytest.approx([5, 0, 0] - lower.coefficients, rel=1e-5)
    assert upper.statistics["n_right"] == lower.statistics["n_left"] > 0


def test_outcomes_beyond_a_limit_are_moved_or_dropped_with_a_warning():
    moved = fit(PANEL, method="tobit", formula="latent ~ x + z")
    assert_warns(moved, "moved")
    assert_same(moved, fit(PANEL, method="tobit", formula=FORMULA))
    dropped = fit(PANEL, method="tobit", formula=FORMULA, sample="truncated")
    assert_warns(dropped, "dropped")
    assert dropped.dropped_rows == {"at or beyond a limit": moved.statistics["n_left"]}
    assert_same(
        dropped, fit(PANEL, method="tobit", formula=FORMULA, sample="truncated", where="y > 0")
    )


def test_the_error_of_sigma_inverts_the_hessian():
    result = fit(PANEL, method="tobit", formula="y ~ x", right=2)
    y, x = wide(PANEL, "y", "x")

    def total(point):
        return np.log(row_likelihoods(y, point[0] + point[1] * x, point[2], 0, 2, False)).sum()

    point = np.append(result.coefficients, result.statistics["sigma_error"])
    hessian = numerical_slopes(lambda near: numerical_slopes(total, near, 1e-4), point, 1e-4)
    errors = [*errors_of(result), result.statistics["sigma_error_std_error"]]
    assert errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(-hessian))), rel=1e-4)


def test_an_effect_that_dwarfs_the_error_has_the_errors_of_a_plain_grid():
    panel = censored_panel(1, n=30, periods=3, effect=20)
    result = fit(panel, method="random_effects_tobit", formula="y ~ x")
    y, x = (one[..., None] for one in wide(panel, "y", "x"))
    effects = np.arange(-150, 150, 0.4)

    def total(point):
        z = (y - point[0] - point[1] * x - effects) / point[2]
        rows = np.where(y > 0, -(z**2) / 2 - np.log(point[2]), special.log_ndtr(z))
        joint = rows.sum(axis=1) - (effects / point[3]) ** 2 / 2 - np.log(point[3])
        return special.logsumexp(joint, axis=1).sum()

    scales = [result.statistics[name] for name in ("sigma_error", "sigma_entity")]
    point = np.append(result.coefficients, scales)
    hessian = numerical_slopes(lambda near: numerical_slopes(total, near, 1e-3), point, 1e-3)
    assert numerical_slopes(total, point) == pytest.approx(0, abs=1e-4)
    assert errors_of(result) == pytest.approx(np.diag(np.linalg.inv(-hessian))[:2] ** 0.5, rel=1e-3)
    mirrored = fit(panel, method="random_effects_tobit", formula="I(-y) ~ x", left=None, right=0)
    assert errors_of(mirrored) == pytest.approx(errors_of(result), rel=1e-5)


@pytest.mark.parametrize("sample", ["censored", "truncated"])
@pytest.mark.parametrize("vcov", ["classical", "cluster"])
def test_entity_effects_equal_dummies(sample, vcov):
    panel = censored_panel(2, n=15, periods=25, effect=0.4, level=1.5)
    options = {"method": "tobit", "sample": sample, "vcov": vcov, "right": 4}
    swept = fit(panel, formula=FORMULA, effects="entity", **options)
    dummies = fit(panel, formula="y ~ x + z + C(id) - 1", **options)
    assert swept.coefficients == pytest.approx(dummies.coefficients[:2], rel=1e-6)
    assert errors_of(swept) == pytest.approx(errors_of(dummies)[:2], rel=1e-5)
    expected = {**dummies.statistics, "iterations": swept.statistics["iterations"]}
    assert swept.statistics == pytest.approx(expected, rel=1e-5)
    effects = swept.rows.groupby("id")["entity_effect"].first().to_numpy()
    assert effects == pytest.approx(dummies.coefficients[2:], abs=1e-5)
    assert_warns(swept, "long panel")


def test_entities_always_at_the_limit_have_no_finite_effect():
    result = fit(PANEL, method="tobit", formula="y ~ x + z + group", effects="entity")
    always = int((wide(PANEL, "y")[0] == 0).all(axis=1).sum())
    assert result.dropped_rows == {"always at one limit": 4 * always}
    assert result.dropped_terms == ("group",)
    assert result.converged


def test_two_steps_are_heckmans_on_the_same_terms():
    options = {"formula": FORMULA, "vcov": "cluster"}
    own = fit(PANEL, method="tobit", estimator="two_step", **options)
    assert_same(
        own, fit(PANEL, method="heckman_selection", selection="I(y > 0) ~ x + z", **options)
    )


def test_clusters_may_be_another_column():
    by_group = fit(PANEL, method="tobit", formula=FORMULA, vcov={"type": "cluster", "by": "group"})
    frame = PANEL.frame.assign(id=lambda f: f["group"], t=lambda f: np.arange(len(f)) % 16)
    assert_same(
        by_group, fit(with_frame(PANEL, frame), method="tobit", formula=FORMULA, vcov="cluster")
    )


@pytest.mark.parametrize("method", ["tobit", "random_effects_tobit"])
def test_a_truncated_likelihood_without_a_maximum_is_not_converged(method):
    y = np.random.default_rng(1).exponential(size=(100, 3)) ** 1.5
    result = fit(panel_of(y=y), method=method, formula="y ~ 1", sample="truncated")
    assert not result.converged
    assert np.isnan(result.std_error["Intercept"])
    assert_warns(result, "no maximum")


@pytest.mark.parametrize("options", [{}, {"effects": "entity"}, {"method": "random_effects_tobit"}])
def test_a_term_that_predicts_censoring_is_named(options):
    panel = with_frame(PANEL, PANEL.frame.assign(sure=lambda f: 1 * (f["latent"] < -1)))
    assert_refused(
        "separation: sure", panel, **{"method": "tobit", **options}, formula="y ~ x + sure"
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"left": None}, "needs a limit"),
        ({"right": -1}, "above `left`"),
        ({"estimator": "two_step", "right": 3}, "applies only"),
        ({"estimator": "two_step", "effects": "entity"}, "applies only"),
        ({"estimator": "two_step", "sample": "truncated"}, "censored rows"),
        ({"estimator": "two_step", "left": -50}, "no variation"),
        ({"seed": 3}, "applies only"),
    ],
)
def test_impossible_options_are_refused(options, words):
    assert_refused(words, PANEL, method="tobit", formula=FORMULA, **options)


@pytest.mark.parametrize("sample", ["censored", "truncated"])
def test_the_random_effect_fit_maximises_the_integral_on_a_grid(sample):
    panel = censored_panel(3, n=80)
    result = fit(panel, method="random_effects_tobit", formula="y ~ x", right=3, sample=sample)
    y, x = (values[..., None] for values in wide(panel, "y", "x"))
    grid, truncated = np.linspace(-6, 6, 241), sample == "truncated"

    def total(point):
        index = point[0] + point[1] * x + point[2] * grid
        rows = row_likelihoods(np.minimum(y, 3), index, point[3], 0, 3, truncated)
        rows = np.where(truncated & ((y <= 0) | (y >= 3)), 1, rows)
        return np.log(rows.prod(axis=1) @ stats.norm.pdf(grid) * 0.05).sum()

    scales = [result.statistics[name] for name in ("sigma_entity", "sigma_error")]
    point = np.append(result.coefficients, scales)
    assert total(point) == pytest.approx(result.statistics["log_likelihood"], abs=1e-4)
    assert numerical_slopes(total, point) == pytest.approx(0, abs=1e-3)


def test_an_effect_can_give_a_truncated_likelihood_its_maximum():
    panel = open_panel("doctor_visits", "id", "year")
    options = {"formula": "docvis ~ age + hhninc", "sample": "truncated", "where": "docvis > 0"}
    assert not fit(panel, method="tobit", **options).converged
    result = fit(panel, method="random_effects_tobit", **options)
    assert result.converged
    assert result.warnings == ()


def test_too_few_nodes_are_doubled():
    few, many = (
        fit(PANEL, method="random_effects_tobit", formula=FORMULA, nodes=nodes) for nodes in (2, 40)
    )
    assert "on 2 nodes" not in few.details["effects"]
    assert "on 40 nodes" in many.details["effects"]
    assert_same(few, many, rel=1e-3)


@pytest.mark.parametrize(("periods", "words"), [(1, "two usable periods"), (2, "boundary")])
def test_without_an_effect_the_fit_is_pooled(periods, words):
    x, u = np.random.default_rng(1).normal(size=(2, 200, periods))
    panel = panel_of(y=np.maximum(x + u[:, :1] * [1, -1][:periods], 0), x=x)
    result = fit(panel, method="random_effects_tobit", formula="y ~ x", vcov="cluster")
    assert_warns(result, words)
    assert result.statistics["sigma_entity"] == 0
    assert_same(result, fit(panel, method="tobit", formula="y ~ x", vcov="cluster"))


def test_a_lagged_outcome_without_its_initial_value_draws_a_warning():
    result = fit(PANEL, method="random_effects_tobit", formula="y ~ lag(y, 1) + x")
    assert_warns(result, "initial: wooldridge")


@pytest.mark.slow
@pytest.mark.parametrize("vcov", ["classical", "cluster"])
def test_random_effect_intervals_cover(vcov):
    options = {"method": "random_effects_tobit", "formula": FORMULA, "means": ["x"], "vcov": vcov}
    results = [fit(censored_panel(seed, n=150, related=0.5), **options) for seed in range(150)]
    assert_covers(results, {"x": 1, "z": -0.5})
