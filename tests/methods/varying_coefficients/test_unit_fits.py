"""Methods built on a regression for each entity: unit_regressions, mean_group, swamy, unit_sur."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import PanelkitError, fit
from panelkit.estimators.unit_fits import fit_units
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample
from tests.methods.varying_coefficients.simulated import (
    autoregression,
    blocks,
    changed,
    coverage,
    dispersion_of,
    gls,
    has_warning,
    matrix_of,
    random_coefficients,
    with_holes,
)
from tests.support import errors_of, open_panel, with_frame

PANEL = random_coefficients()
TERMS = ["Intercept", "x"]


@pytest.mark.parametrize("method", ["unit_regressions", "swamy", "mean_group"])
def test_short_and_collinear_entities_are_dropped_by_name(method):
    frame = PANEL.frame.query("id != 2 or t <= 2")
    frame.loc[frame.id == 5, "x"] = 3.0
    result = fit(with_frame(PANEL, frame), method, formula="y ~ x")
    clean = fit(PANEL, method, formula="y ~ x", where="id not in [2, 5]")
    assert result.estimate == pytest.approx(clean.estimate)
    assert has_warning(result, "id[2]")
    assert has_warning(result, "id[5]")
    assert result.n_obs + sum(result.dropped_rows.values()) == len(frame)


def test_under_two_usable_entities_is_an_error_that_names_the_term():
    with pytest.raises(PanelkitError, match=r"collinear or constant regressors \(z\)"):
        fit(PANEL, "mean_group", formula="y ~ x + z")


def test_nuisance_columns_are_partialled_out_and_may_be_collinear():
    sample = Sample.select(PANEL)
    nuisance = matrix_of(PANEL.frame, "Intercept", "z", "w")
    fits = fit_units(
        sample, Design.added(sample.numbers("x"), ["x"]), sample.numbers("y"), nuisance=nuisance
    )
    full = fit(PANEL, "unit_regressions", formula="y ~ w + x").parts["id[3]"]
    assert fits.parts()["id[3]"].estimate["x"] == pytest.approx(full.estimate["x"])
    assert fits.parts()["id[3]"].p_value["x"] == pytest.approx(full.p_value["x"])


def test_unit_parts_equal_pooled_fits_and_are_summarised():
    panel = with_holes(PANEL)
    result = fit(panel, "unit_regressions", formula="y ~ x")
    alone = [fit(panel, "pooled", formula="y ~ x", where=f"id == {one}") for one in range(1, 13)]
    for part, single in zip(result.parts.values(), alone, strict=True):
        assert part.p_value == pytest.approx(single.p_value)
    assert result.statistics["median[x]"] == pytest.approx(
        np.median([one.estimate["x"] for one in alone])
    )
    significant = np.mean([one.p_value["Intercept"] < 0.05 for one in alone])
    assert result.statistics["share_significant[Intercept]"] == significant


def test_period_fits_are_drawn_with_their_intervals():
    result = fit(PANEL, "unit_regressions", formula="y ~ x", by="time")
    series = result.figures[1].series[0]
    assert (series.lower[3], series.upper[3]) == pytest.approx(
        result.parts["t[4]"].intervals()["x"]
    )


def test_jackknife_removes_most_of_the_dynamic_bias():
    panel, truth = autoregression(1, 1500, 20)
    plain, corrected = (
        fit(panel, "mean_group", formula="y ~ lag(y, 1)", bias_correction=kind).coefficients[1]
        for kind in ("none", "jackknife")
    )
    assert plain - truth < -0.09
    assert abs(corrected - truth) < abs(plain - truth) / 3


def test_jackknife_combines_the_halves_and_drops_entities_without_them():
    panel = with_frame(PANEL, PANEL.frame.query("id != 1 or t <= 5"))
    result = fit(panel, "mean_group", formula="y ~ x", bias_correction="jackknife")
    whole, first, second = (
        fit(panel, "mean_group", formula="y ~ x", where=f"id > 1 and {rows}").coefficients
        for rows in ("t > 0", "t <= 5", "t > 5")
    )
    assert_allclose(result.coefficients, 2 * whole - (first + second) / 2)
    assert has_warning(result, "id[1]")


def test_trend_counts_rows_and_warns_at_gaps():
    panel = with_holes(PANEL)
    result = fit(panel, "mean_group", formula="y ~ x", trend=True)
    counted = changed(panel, row=panel.frame.groupby("id").t.rank())
    expected = fit(counted, "mean_group", formula="y ~ x + row")
    assert_allclose(result.coefficients, expected.coefficients)
    assert has_warning(result, "falls behind the calendar")
    assert not fit(PANEL, "mean_group", formula="y ~ x", trend=True).warnings


def test_period_means_are_removed_before_short_entities_are_dropped():
    panel = with_frame(PANEL, PANEL.frame.query("id != 2 or t <= 2"))
    means = panel.frame.groupby("t")[["y", "x"]].transform("mean")
    swept = changed(panel, **(panel.frame[["y", "x"]] - means))
    result = fit(panel, "mean_group", formula="y ~ x", demean=True)
    assert result.estimate == pytest.approx(fit(swept, "mean_group", formula="y ~ x").estimate)
    assert has_warning(result, "id[2]")


@pytest.mark.parametrize("own", ["lag(log(y + 20), 1)", "log(lag(y, 1) + 20)"])
def test_long_run_adds_up_the_lags_of_each_regressor(own):
    result = fit(PANEL, "mean_group", formula=f"log(y + 20) ~ {own} + lag(x, 0:1) + w")
    table = np.array([part.coefficients for name, part in result.parts.items() if "[" in name])
    ratios = np.column_stack([table[:, 2] + table[:, 3], table[:, 4]]) / (1 - table[:, [1]])
    assert result.parts["long_run"].terms == ["x", "w"]
    assert_allclose(result.parts["long_run"].coefficients, ratios.mean(axis=0))
    assert_allclose(errors_of(result.parts["long_run"]), ratios.std(axis=0, ddof=1) / np.sqrt(12))


def test_explosive_entities_are_named():
    panel = changed(PANEL, y=lambda rows: rows.y + (rows.id == 4) * 2.0**rows.t)
    assert has_warning(fit(panel, "mean_group", formula="y ~ lag(y, 1) + x"), "or more for id[4]")


def test_bootstrap_agrees_with_the_mean_group_errors():
    panel = random_coefficients(n=40)
    drawn = fit(panel, "mean_group", formula="y ~ x", vcov="bootstrap", replications=150)
    assert_allclose(errors_of(drawn), errors_of(fit(panel, "mean_group", formula="y ~ x")), 0.2)


def test_swamy_dispersions_and_gls():
    panel = with_holes(random_coefficients(spread=1.5))
    frame, own = panel.frame, fit(panel, "unit_regressions", formula="y ~ x").parts.values()
    spread = np.cov([part.coefficients for part in own], rowvar=False)
    net = spread - np.mean([part.covariance_matrix for part in own], axis=0)
    variances = np.array([part.statistics["sigma_error"] ** 2 for part in own])[frame.id - 1]
    x = matrix_of(frame, *TERMS)
    expected = {"auto": net, "simple": spread, "bayes_mode": (net + 11 * spread) / 10}
    for kind, dispersion in expected.items():
        result = fit(panel, "swamy", formula="y ~ x", dispersion=kind)
        same = frame.id.to_numpy()[:, None] == frame.id.to_numpy()
        values, bread = gls(x, frame.y, x @ dispersion @ x.T * same + np.diag(variances))
        assert_allclose(dispersion_of(result, TERMS), dispersion)
        assert_allclose(result.coefficients, values)
        assert_allclose(result.covariance_matrix, bread)


def test_swamy_prediction_errors_are_those_of_the_mixed_model_equations():
    result, frame = fit(PANEL, "swamy", formula="y ~ x", dispersion="simple"), PANEL.frame
    own = fit(PANEL, "unit_regressions", formula="y ~ x").parts.values()
    errors = np.array([part.statistics["sigma_error"] for part in own])[frame.id - 1]
    x = matrix_of(frame, *TERMS) / errors[:, None]
    both = np.hstack([x, blocks(x, frame.id)])
    system = both.T @ both
    system[2:, 2:] += np.kron(np.eye(12), np.linalg.inv(dispersion_of(result, TERMS)))
    first = np.eye(2, 26) + np.eye(2, 26, 2)
    assert_allclose(
        result.parts["id[1]"].covariance_matrix, first @ np.linalg.inv(system) @ first.T
    )


def test_swamy_warns_when_it_falls_back():
    result = fit(open_panel("grunfeld", "firm", "year"), "swamy", formula="inv ~ value + capital")
    assert has_warning(result, "negative eigenvalue")


def test_swamy_intervals_cover():
    results = [
        fit(random_coefficients(seed, 30, 15), "swamy", formula="y ~ x") for seed in range(120)
    ]
    assert 0.89 <= coverage(results, "x", 2) <= 0.99


def test_sur_equals_kronecker_gls():
    panel = random_coefficients(n=4, periods=15)
    frame, result = panel.frame, fit(panel, "unit_sur", formula="y ~ x")
    x = blocks(matrix_of(frame, *TERMS), frame.id)
    left = fit(panel, "unit_regressions", formula="y ~ x").rows.residual.to_numpy().reshape(4, 15)
    values, bread = gls(x, frame.y, np.kron(left @ left.T / 15, np.eye(15)))
    average = np.tile(np.eye(2), 4) / 4
    assert_allclose(np.ravel([part.coefficients for part in result.parts.values()]), values)
    assert_allclose(result.covariance_matrix, average @ bread @ average.T)


def test_iterated_common_sur_is_a_fixed_point():
    panel = random_coefficients(n=4, periods=15)
    result = fit(panel, "unit_sur", formula="y ~ x", common=True, iterate=True)
    left = result.rows.residual.to_numpy().reshape(4, 15)
    covariance = np.kron(left @ left.T / 15, np.eye(15))
    assert_allclose(
        result.coefficients, gls(matrix_of(panel.frame, *TERMS), panel.frame.y, covariance)[0]
    )


def test_sur_needs_balance_and_more_periods_than_entities():
    with pytest.raises(PanelkitError, match="balanced"):
        fit(with_holes(PANEL), "unit_sur", formula="y ~ x")
    with pytest.raises(PanelkitError, match="More periods than entities"):
        fit(PANEL, "unit_sur", formula="y ~ x", where="id <= 10")
