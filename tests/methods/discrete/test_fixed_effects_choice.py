import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import panelkit
from panelkit.errors import DataError, EstimationError, SpecError
from tests.methods.discrete.simulated import CDF, drifting, dynamic, warned, wide
from tests.support import panel_of, with_frame


def fit(panel, formula="y ~ x", **options):
    return panelkit.fit(panel, "discrete_fixed_effects", formula=formula, **options)


@pytest.mark.parametrize("family", ["logit", "probit"])
@pytest.mark.parametrize("vcov", ["classical", "cluster"])
def test_equals_a_pooled_fit_with_dummies(family, vcov):
    panel, options = drifting(count=50, periods=6), {"family": family, "vcov": vcov}
    result = fit(panel, "y ~ x + d", time_dummies=True, **options)
    changing = panel.frame[panel.frame.groupby("id").y.transform("std") > 0]
    dummies = panelkit.fit(
        with_frame(panel, changing),
        "discrete_pooled",
        formula="y ~ x + d + C(t) + C(id)",
        **options,
    )
    for term in result.terms:
        assert result.estimate[term] == pytest.approx(dummies.estimate[term])
        assert result.std_error[term] == pytest.approx(dummies.std_error[term])
    assert result.rows.dropna()["fitted"].tolist() == pytest.approx(dummies.rows["fitted"].tolist())
    assert (result.n_obs, result.statistics["n_informative"]) == (300, dummies.n_entities)
    assert warned(result, "order 1/T")


def test_modified_static_logit_maximises_a_penalised_likelihood():
    panel = drifting(count=30, periods=5)
    rows = [(y, x) for y, x in zip(*wide(panel, "y", "x"), strict=True) if 0 < y.sum() < 5]

    def penalised(slope, y, x):
        effect = brentq(lambda a: (y - CDF["logit"](slope * x + a)).sum(), -40, 40)
        chance = CDF["logit"]((2 * y - 1) * (slope * x + effect))
        return np.log(chance).sum() + np.log((chance * (1 - chance)).sum()) / 2

    best = minimize_scalar(lambda b: -sum(penalised(b, *one) for one in rows), (0.5, 1.5)).x
    assert fit(panel, bias_correction="modified").estimate["x"] == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("correction", ["analytical", "split_panel", "modified"])
def test_corrections_remove_most_of_a_dynamic_bias(correction):
    panel, formula = dynamic(count=1200, periods=13), "y ~ x + lag(y, 1)"
    plain, corrected = fit(panel, formula), fit(panel, formula, bias_correction=correction)
    assert plain.estimate["lag(y, 1)"] < 0.55
    assert corrected.coefficients == pytest.approx([1, 0.8], abs=0.13)


@pytest.mark.parametrize("correction", ["analytical", "modified"])
def test_a_gap_restarts_lags_and_any_name_for_the_lag_serves(correction):
    panel = dynamic(count=100, periods=9)
    frame = panel.frame.assign(before=panel.frame.groupby("id").y.shift()).query("t != 5")
    wider = frame.assign(t=frame.t + 3 * (frame.t > 5))
    written = fit(panel, "y ~ x + lag(y, 1)", where="t != 5", bias_correction=correction)
    copied = fit(with_frame(panel, wider), "y ~ x + before", bias_correction=correction)
    assert copied.coefficients == pytest.approx(written.coefficients)


def test_lags_default_to_one_only_when_dynamic():
    panel = dynamic(count=100)
    for formula, default in (("y ~ x", 0), ("y ~ x + lag(y, 1)", 1)):
        found = [
            fit(panel, formula, bias_correction="analytical", lags=lags).estimate
            for lags in (None, default, 2)
        ]
        assert found[0] == found[1] != found[2]


def test_jackknives_combine_sub_panel_fits_and_keep_the_errors():
    panel = drifting(periods=7)

    def slope(where):
        return fit(panel, where=where, time_dummies=True).estimate["x"]

    whole = fit(panel, time_dummies=True)
    halves = 3 * slope("t <= 3") + 4 * slope("t > 3") + 4 * slope("t <= 4") + 3 * slope("t > 4")
    left_out = sum(slope(f"t != {time}") for time in range(1, 8))
    expected = {
        "split_panel": 2 * whole.estimate["x"] - halves / 14,
        "jackknife": 7 * whole.estimate["x"] - 6 * left_out / 7,
    }
    for correction, value in expected.items():
        result = fit(panel, time_dummies=True, bias_correction=correction)
        assert result.estimate == pytest.approx({**whole.estimate, "x": value})
        assert result.std_error == pytest.approx(whole.std_error)
        assert warned(result, "not corrected")


def test_failures_are_named():
    with pytest.raises(EstimationError, match="separation: x"):
        fit(drifting(count=30, noise=0, rho=1), "y ~ x + d", family="probit")
    with pytest.raises(EstimationError, match="informative"):
        fit(panel_of(y=np.arange(6)[:, None] % 2, x=np.arange(18).reshape(6, 3)))
    with pytest.raises(DataError, match="balanced"):
        fit(drifting(), where="x > -2", bias_correction="split_panel")
    with pytest.raises(EstimationError, match="periods 1 failed"):
        fit(drifting(periods=3), bias_correction="split_panel")
    with pytest.raises(SpecError, match="static"):
        fit(dynamic(), "y ~ x + lag(y, 1)", bias_correction="jackknife")
    with pytest.raises(SpecError, match="plain first lag"):
        fit(dynamic(), "y ~ x * lag(y, 1)", bias_correction="modified")
    with pytest.raises(SpecError, match="lags"):
        fit(dynamic(), lags=1)


@pytest.mark.slow
def test_modified_is_nearly_unbiased_in_carros_design():
    generator, found = np.random.default_rng(1), []
    for _ in range(100):
        x, y = generator.normal(0, np.pi / np.sqrt(3), (250, 9)), np.zeros((250, 9))
        latent = x + x[:, :4].mean(axis=1, keepdims=True) + generator.logistic(size=x.shape)
        for time in range(9):
            y[:, time] = latent[:, time] + 0.5 * y[:, time - 1] > 0
        panel = panel_of(y=y, x=x)
        fits = [
            fit(panel, "y ~ x + lag(y, 1)", bias_correction=one) for one in ("none", "modified")
        ]
        found.append([one.coefficients for one in fits])
    assert np.mean(found, axis=0) == pytest.approx(
        np.array([[1.22, -0.12], [1.02, 0.44]]), abs=0.06
    )
