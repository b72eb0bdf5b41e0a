"""Lagged outcomes under common factors, several factors in short panels, and serial correlation."""

import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from tests.methods.dependent_panels import assert_coverage, assert_share, assert_size, warns
from tests.support import errors_of, panel_of

LAGGED = "y ~ lag(y, 1) + x"


def persistent(seed, count=40, length=40, factor=1.0, beta=1.0):
    generator = np.random.default_rng(seed)
    x, y = generator.normal(size=(2, count, length + 20))
    y += beta * x + factor * generator.normal(1, 1, (count, 1)) * generator.normal(size=length + 20)
    for t in range(1, length + 20):
        y[:, t] += 0.6 * y[:, t - 1]
    return panel_of(y=y[:, 20:], x=x[:, 20:], w=1 + np.c_[:count] % 3, pair=np.c_[:count] // 2)


def own_slopes(rows, terms, means):
    """The mean of the entities' coefficients on `terms`, given the period means of `means`."""
    proxies = [rows.groupby("t")[name].transform("mean") for name in means]
    x, y = np.column_stack([rows[terms], *proxies, np.ones(len(rows))]), rows.y.values
    fits = [np.linalg.lstsq(x[own], y[own])[0] for own in rows.groupby("id").indices.values()]
    return np.mean(fits, axis=0)[: len(terms)]


def test_without_lags_of_the_means_the_lagged_outcome_has_its_own():
    panel = persistent(1)
    rows = panel.frame.assign(before=panel.frame.groupby("id").y.shift()).dropna()
    result = fit(panel, "cce", formula=LAGGED, average_lags=0)
    assert result.coefficients == pytest.approx(
        own_slopes(rows, ["before", "x"], ["y", "before", "x"])
    )


def test_a_lag_beyond_those_of_the_means_has_its_own():
    panel = persistent(1)
    rows, by = panel.frame, panel.frame.groupby("id")
    rows = rows.assign(y1=by.y.shift(), y2=by.y.shift(2), x1=by.x.shift()).dropna()
    result = fit(panel, "cce", formula="y ~ lag(y, 1:2) + x", average_lags=1)
    expected = own_slopes(rows, ["y1", "y2", "x"], ["y", "x", "y1", "x1", "y2"])
    assert result.coefficients == pytest.approx(expected)


@pytest.mark.parametrize("estimator", ["mean_group", "pooled"])
def test_the_jackknife_is_made_of_the_halves(estimator):
    panel, options = (
        persistent(2, length=41),
        {"formula": LAGGED, "average_lags": 0, "estimator": estimator},
    )
    whole, first, second = (
        fit(panel, "cce", where=one, **options) for one in ("t > 0", "t <= 21", "t > 21")
    )
    corrected = fit(panel, "cce", bias_correction="jackknife", **options)
    assert corrected.coefficients == pytest.approx(
        2 * whole.coefficients - (first.coefficients + second.coefficients) / 2
    )
    assert warns(whole, "bias_correction: jackknife")
    assert not corrected.warnings


def test_the_bias_is_doubted_only_in_short_panels():
    assert not fit(persistent(1, 12, 3000), "cce", formula=LAGGED).warnings
    assert warns(fit(persistent(1), "interactive_effects", formula=LAGGED, factors=1), "bandwidth")


def test_noisy_means_are_doubted_in_a_long_panel():
    generator = np.random.default_rng(1)
    x, noise = generator.normal(size=(2, 20, 600))
    shock = generator.normal(1, 1, (20, 1)) * generator.normal(size=600)
    assert warns(
        fit(panel_of(x=x + shock, y=x + 2 * shock + noise), "cce", formula="y ~ x"), "noise in"
    )
    assert not fit(panel_of(x=x, y=x + noise), "cce", formula="y ~ x").warnings


def test_clusters_of_one_entity_give_the_spread():
    panel = persistent(3)
    clustered = fit(panel, "cce", formula="y ~ x", weights="w", vcov="cluster")
    assert errors_of(clustered) == pytest.approx(
        errors_of(fit(panel, "cce", formula="y ~ x", weights="w"))
    )
    pairs = fit(panel, "cce", formula="y ~ x", vcov={"type": "cluster", "by": "pair"})
    assert pairs.details["covariance"] == "clustered by pair (20 clusters)"


@pytest.mark.slow
def test_the_jackknife_restores_coverage():
    options = {"formula": LAGGED, "bias_correction": "jackknife"}
    fits = [fit(persistent(seed, length=60), "cce", **options) for seed in range(150)]
    assert_share([abs(one.coefficients[0] - 0.6) < 1.96 * errors_of(one)[0] for one in fits], 0.95)


FACTORS = np.array([[1.0, 1.5, 0.5, -1.0, 1.0], [1.0, -1.0, 1.5, 1.0, 0.5]])


def two_factors(seed, count=2000, factors=FACTORS):
    generator = np.random.default_rng(seed)
    common = generator.normal(size=(count, len(factors))) @ factors
    x, noise = generator.normal(size=(2, count, 5))
    return panel_of(x=x + common, y=x + 2 * common + noise, pair=np.c_[:count] // 2)


def quasi(panel, **options):
    return fit(panel, "quasi_difference_gmm", formula="y ~ x", **options)


def test_two_factors_are_removed_by_a_second_order_difference():
    panel = two_factors(1)
    result = quasi(panel, factors=2)
    thetas = [np.linalg.solve(FACTORS[:, [t - 1, t - 2]], FACTORS[:, t]) for t in (2, 3, 4)]
    assert result.terms[:3] == ["x", "theta[3,1]", "theta[3,2]"]
    assert (np.abs(result.coefficients - np.append(1, thetas)) < 3 * errors_of(result)).all()
    assert not result.warnings
    assert result.parts["hansen"].p_value > 0.01 > quasi(panel).parts["hansen"].p_value
    clustered = quasi(panel, factors=2, vcov={"type": "cluster", "by": "pair"})
    assert errors_of(clustered) == pytest.approx(errors_of(result), rel=0.1)
    assert warns(quasi(two_factors(1, factors=FACTORS[:1]), factors=2), "weakly identified")
    with pytest.raises(PanelkitError, match="more than `factors`"):
        quasi(panel, factors=5)


@pytest.mark.slow
def test_coverage_and_size_with_two_factors():
    fits = [quasi(two_factors(seed, 1000), factors=2) for seed in range(120)]
    assert_coverage(fits, "x", 1)
    assert_size([one.parts["hansen"].p_value for one in fits])


def test_cd_is_adjusted_for_serial_correlation():
    panels = [persistent(seed, 20, factor=0, beta=0) for seed in range(80)]
    tests = [run_test(one, "cross_dependence", formula="y ~ 1") for one in panels]
    assert_size([one.statistics["adjusted_p_value"] for one in tests])
    for test in tests:
        assert test.warnings or not test.p_value < 0.05 <= test.statistics["adjusted_p_value"]
    assert warns(run_test(panels[0], "cross_dependence", formula="y ~ 1", variant="lm"), "serially")
    assert (
        "adjusted_p_value"
        not in run_test(panels[0], "cross_dependence", formula="x ~ 1").statistics
    )
