"""The pooled mean group and the hierarchical Bayes sampler."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from panelkit import PanelkitError, fit
from panelkit.numerics.chains import effective_sizes, split_rhats
from tests.methods.varying_coefficients.simulated import (
    autoregression,
    changed,
    coverage,
    has_warning,
    random_coefficients,
)
from tests.support import panel_of, with_frame


def error_correction(seed=1, n=6, periods=30):
    """The long-run coefficient is 2."""
    random = np.random.default_rng(seed)
    x, y = random.normal(size=(n, periods)).cumsum(axis=1), random.normal(size=(n, periods))
    speeds = random.uniform(0.3, 0.7, n)
    for period in range(1, periods):
        y[:, period] += y[:, period - 1] - speeds * (y[:, period - 1] - 2 * x[:, period])
    return panel_of(y=y, x=x)


@pytest.mark.parametrize(
    ("order", "short_run"),
    [([1, 0], ""), ([2, 2], "+ lag(diff(y), 1) + diff(x) + lag(diff(x), 1)")],
)
def test_other_orders_maximise_the_profile_likelihood_across_a_gap(order, short_run):
    panel = error_correction()
    panel = with_frame(panel, panel.frame.query("id != 2 or t != 12"))

    def given(slope):
        formula = f"diff(y) ~ I(lag(y, 1) - {slope} * x) {short_run}"
        return fit(panel, "unit_regressions", formula=formula).parts

    def height(slope):
        rows, rss = np.array(
            [(one.n_obs, one.statistics["rss"]) for one in given(slope).values()]
        ).T
        return -rows @ (np.log(2 * np.pi * rss / rows) + 1) / 2

    result = fit(panel, "pooled_mean_group", formula="y ~ x", order=order)
    best = minimize_scalar(lambda slope: -height(slope), bounds=(1, 3), method="bounded")
    assert result.estimate["x"] == pytest.approx(best.x, abs=1e-4)
    assert result.statistics["log_likelihood"] == pytest.approx(-best.fun)
    constant, speed, *rest = given(result.estimate["x"])["id[2]"].coefficients
    assert_allclose(result.parts["id[2]"].coefficients, [speed, constant, *rest], 1e-6)


def test_the_long_run_may_hold_a_trend():
    panel = changed(error_correction(periods=100), y=lambda rows: rows.y + 0.5 * rows.t)
    result = fit(panel, "pooled_mean_group", formula="y ~ x + t")
    assert result.coefficients[:2] == pytest.approx([2, 0.5], abs=0.05)
    assert has_warning(result, "diff(t)")


def test_long_run_intervals_cover():
    panels = (error_correction(seed, 10, 80) for seed in range(100))
    results = [fit(panel, "pooled_mean_group", formula="y ~ x") for panel in panels]
    assert 0.87 <= coverage(results, "x", 2) <= 0.99


def test_an_entity_that_does_not_adjust_is_named():
    panel = changed(error_correction(), y=lambda rows: rows.y + (rows.id == 3) * 1.4**rows.t)
    assert has_warning(fit(panel, "pooled_mean_group", formula="y ~ x"), "not negative for id[3]")


def test_the_formula_must_be_numeric_and_in_levels():
    for formula, words in (("y ~ lag(y, 1) + x", "`order`"), ("y ~ x + C(t)", "category")):
        with pytest.raises(PanelkitError, match=words):
            fit(error_correction(), "pooled_mean_group", formula=formula)


QUICK = {"draws": 300, "burn_in": 30}


def test_bayes_is_less_biased_than_the_mean_group_in_a_short_panel():
    panel, truth = autoregression(1, 200, 5, constant=0)
    formula = "y ~ lag(y, 1) - 1"
    bayes = fit(panel, "hierarchical_bayes", formula=formula, **QUICK).coefficients[0]
    assert fit(panel, "mean_group", formula=formula).coefficients[0] - truth < -0.08
    assert abs(bayes - truth) < 0.05


def test_a_firm_prior_gives_swamys_fit_when_periods_are_many():
    panel = random_coefficients(n=15, periods=150)
    result = fit(panel, "hierarchical_bayes", formula="y ~ x", prior_df=1e6, draws=1500, burn_in=20)
    swamy = fit(panel, "swamy", formula="y ~ x")
    assert result.statistics["var[x]"] == pytest.approx(swamy.statistics["var[x]"], rel=1e-3)
    for ours, theirs in ((result, swamy), (result.parts["id[4]"], swamy.parts["id[4]"])):
        assert ours.estimate == pytest.approx(theirs.estimate, abs=0.015)
        assert ours.std_error == pytest.approx(theirs.std_error, rel=0.08)
    limits = result.statistics["lower[x]"], result.statistics["upper[x]"]
    assert limits == pytest.approx(swamy.intervals()["x"], abs=0.03)
    assert not result.warnings


def test_seed_and_burn_in_change_the_draws_and_a_short_chain_is_flagged():
    def run(**options):
        settings = {"draws": 40, "burn_in": 5, **options}
        return fit(random_coefficients(), "hierarchical_bayes", formula="y ~ x", **settings)

    assert run() == run()
    assert run().estimate not in (run(seed=2).estimate, run(burn_in=6).estimate)
    assert has_warning(run(), "effective sample size")


def test_chain_diagnostics_on_an_autoregression():
    chain = autoregression(1, 1, 20_000, 0.8, 0.8)[0].frame[["y"]].to_numpy()
    assert effective_sizes(chain)[0] == pytest.approx(20_000 * 0.2 / 1.8, rel=0.2)
    assert split_rhats(chain)[0] < 1.01
    assert split_rhats(chain + np.linspace(0, 5, len(chain))[:, None])[0] > 1.1
