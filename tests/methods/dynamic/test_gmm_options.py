"""Identities, simulations and refusals for difference and system GMM."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import panelkit
from panelkit.errors import DataError, EstimationError, SpecError
from panelkit.methods.examined import options_of
from tests.methods.dynamic.processes import (
    AR1,
    ARX,
    LAG,
    assert_calibrated,
    assert_recovers,
    dynamic_panel,
    fit,
    warns,
    with_holes,
)
from tests.support import errors_of, with_frame

PANEL = dynamic_panel(2, n=400, beta=1, rho=0.7)


def difference(formula=ARX, panel=PANEL, **options):
    return fit(panel, "difference_gmm", formula, **options)


def assert_same(one, other):
    assert_allclose(one.coefficients, other.coefficients, rtol=1e-7)
    assert_allclose(errors_of(one), errors_of(other), rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"steps": 1, "vcov": "classical"}])
def test_transformations_agree_with_all_instruments_in_a_balanced_panel(options):
    options = {"gmm": {"x": "all"}, **options}
    plain, forward = difference(**options), difference(transformation="orthogonal", **options)
    assert plain.statistics["n_instruments"] == 10 + 4 * 5
    assert_allclose(plain.coefficients, forward.coefficients)
    assert plain.parts["hansen"].statistic == pytest.approx(forward.parts["hansen"].statistic)
    assert_allclose(errors_of(plain), errors_of(forward), rtol=0.05)


def test_shorthands_are_lag_ranges():
    formula = "y ~ lag(y, 1) + lag(x, 0:1) + w"
    short = difference(formula, predetermined=["x"], endogenous=["w", LAG], max_lag=3)
    assert_same(short, difference(formula, gmm={"y": [2, 3], "x": [1, 3], "w": [2, 3]}))


def test_max_lag_leaves_an_unlisted_outcome_all_its_lags():
    short = difference(predetermined=["x"], max_lag=2)
    assert_same(short, difference(gmm={"y": [2, None], "x": [1, 2]}))


def test_a_lag_inside_a_function_is_a_lag():
    for method in ("anderson_hsiao", "difference_gmm"):
        terms = ("lag(diff(y), 1)", "diff(lag(y, 1))")
        assert_same(*(fit(PANEL, method, f"diff(y) ~ {one}", endogenous=[one]) for one in terms))


def test_lag_ranges_survive_in_the_results_options():
    written = {"y": [2, None], "lag(x, 1)": "all", "v": "none"}
    result = difference(gmm=written)
    assert result.to_dict()["options"]["gmm"] == written
    assert list(options_of(result).gmm.values()) == [(2, None), "all", "none"]


def test_a_lagged_term_listed_alone_shifts_its_instruments():
    formula = "y ~ lag(y, 1) + lag(x, 1)"
    shifted = difference(formula, predetermined=["lag(x, 1)"])
    assert_same(shifted, difference(formula, gmm={"x": [2, None]}))


def test_none_leaves_a_term_to_outside_instruments():
    result = difference("y ~ lag(y, 1) + w", gmm={"w": "none"}, instruments=["x"])
    assert result.statistics["n_instruments"] == 11
    assert_recovers(result, {LAG: 0.5, "w": 1})


def test_terms_built_from_the_outcome_are_not_exogenous():
    result = difference("y ~ lag(y, 1) + x + lag(y, 1):v")
    assert result.statistics["n_instruments"] == difference().statistics["n_instruments"]


def test_a_text_variable_can_be_predetermined():
    frame = with_holes(PANEL).frame
    frame = frame.assign(d=(frame.x > 0) * 1.0, label=np.where(frame.x > 0, "yes", "no"))
    fits = [
        fit(with_frame(PANEL, frame), "system_gmm", f"{AR1} + {name}", predetermined=[name])
        for name in ("d", "label")
    ]
    assert_same(*fits)


def test_a_missing_instrument_costs_no_row():
    result = difference(instruments=["lag(x, 3)"], transformation="orthogonal")
    assert result.n_obs == difference().n_obs
    assert_recovers(result, {LAG: 0.5, "x": 1})


def test_where_keeps_earlier_periods_as_instruments():
    result = difference(AR1, where="t >= 5")
    assert (result.n_obs, result.statistics["n_instruments"]) == (800, 7)


def test_one_collapsed_lag_is_anderson_hsiao():
    result = difference(gmm={"y": [2, 2]}, collapse=True, steps=1, vcov="cluster")
    assert_same(result, fit(PANEL, "anderson_hsiao"))
    assert "hansen" not in result.parts


def test_repeated_instruments_are_counted_once():
    plain, repeated = difference(), difference(instruments=["I(2 * x)"])
    assert_same(plain, repeated)
    for name in ("hansen", "sargan"):
        assert repeated.parts[name].df == plain.parts[name].df
    assert not repeated.warnings


@pytest.mark.parametrize("transformation", ["difference", "orthogonal"])
def test_mean_level_adds_constants_and_leaves_the_slopes(transformation):
    options = {"transformation": transformation, "time_dummies": True}
    plain = difference(ARX + " + z", with_holes(PANEL), **options)
    extended = difference(ARX + " + z", with_holes(PANEL), extra_moments=["mean_level"], **options)
    assert plain.dropped_terms == ("z",)
    assert warns(plain, "constant over time")
    for term in plain.terms:
        assert extended.estimate[term] == pytest.approx(plain.estimate[term])
    assert extended.parts["hansen"].statistic == pytest.approx(plain.parts["hansen"].statistic)
    assert_recovers(extended, {"Intercept": 1, "z": 0.7})


def test_all_extra_moments_work_together():
    result = difference(ARX + " + z", extra_moments=["homoscedastic", "nonlinear", "mean_level"])
    assert_recovers(result, {LAG: 0.5, "x": 1, "z": 0.7})
    assert result.std_error[LAG] < difference().std_error[LAG]
    assert [result.parts[f"hansen_{name}"].df for name in ("homoscedastic", "nonlinear")] == [3, 3]


def test_homoscedastic_moments_hold_across_gaps():
    panel = with_holes(dynamic_panel(3, n=5000, beta=1))
    result = difference(panel=panel, extra_moments=["homoscedastic"])
    assert result.parts["hansen_homoscedastic"].p_value > 0.01


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("difference_gmm", {"steps": 1, "vcov": "classical"}),
        ("system_gmm", {"transformation": "orthogonal", "predetermined": ["x"], "collapse": True}),
    ],
)
def test_errors_and_tests_are_calibrated(method, options):
    panels = (with_holes(dynamic_panel(seed, n=400, beta=1), 0.05) for seed in range(120))
    results = [fit(panel, method, **options) for panel in panels]
    assert_calibrated(results, {LAG: 0.5, "x": 1})
    for name in ("ar2", "hansen", "hansen_levels" if method == "system_gmm" else "sargan"):
        assert 0.4 < np.mean([one.parts[name].p_value for one in results]) < 0.6, name


def test_serially_correlated_shocks_are_detected():
    result = difference(panel=dynamic_panel(4, n=2000, beta=1, ma=0.5))
    assert max(result.parts[name].p_value for name in ("ar2", "hansen")) < 0.001


def test_the_bootstrap_agrees_with_the_sandwich():
    drawn = difference(steps=1, vcov="bootstrap", replications=100)
    assert_allclose(errors_of(drawn), errors_of(difference(steps=1)), rtol=0.25)
    assert difference(vcov="none").covariance is None


def test_doubtful_choices_are_flagged():
    crowded = difference(panel=dynamic_panel(1, n=20, periods=9, beta=1))
    assert warns(crowded, "outnumber")
    assert warns(crowded, "generalised inverse")
    assert warns(difference(gmm={"y": [1, 3]}), "inconsistent")
    assert warns(difference(gmm={"v": [9, 10]}), "none of the lags of v")
    assert warns(difference(instruments=[LAG]), "built from the outcome")
    assert not difference(instruments=["lag(y, 2)"]).warnings
    assert warns(difference("I(y + 1e7) ~ lag(I(y + 1e7), 1) + x"), "lost to rounding")
    assert warns(difference(instruments=["z"]), "not used")
    assert warns(fit(PANEL, "system_gmm", steps=1, vcov="classical"), "not valid")


def test_too_many_instruments_are_refused_before_they_are_built():
    panel = dynamic_panel(1, n=200, periods=200)
    tracemalloc.start()
    with pytest.raises(DataError, match=r"19,701 instruments.*collapse"):
        difference(AR1, panel)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 19_701 * 200 / 4
    assert_recovers(difference(AR1, panel, collapse=True, gmm={"y": [2, 4]}), {LAG: 0.5})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gmm": {"y": [3, 2]}}, "first and a last lag"),
        ({"gmm": {"y": 2}}, "first and a last lag"),
        ({"gmm": {"q": [1, 2]}}, "Unknown column"),
        ({"gmm": {"x": [1, 2]}, "endogenous": ["x"]}, "Keep one"),
        ({"endogenous": ["v"]}, "formula has no v"),
        ({"gmm": {"y": [2, 3]}, "max_lag": 4}, "applies only"),
        ({"max_lag": 3}, r"gmm: \{y: \[2, 3\]\}"),
        ({"endogenous": ["x"], "max_lag": 1}, "start at lag 2"),
        ({"extra_moments": ["nonlinear"], "steps": 1}, "steps: 2"),
        ({"extra_moments": ["homoscedastic"], "transformation": "orthogonal"}, "difference"),
    ],
)
def test_incoherent_options_are_refused(options, words):
    with pytest.raises(SpecError, match=words):
        difference(**options)


def test_unsuitable_samples_are_refused():
    with pytest.raises(DataError, match="balanced"):
        difference(panel=with_holes(PANEL), extra_moments=["nonlinear"])
    with pytest.raises(EstimationError, match="too few instruments"):
        difference(gmm={"y": "none"})
    with pytest.raises(EstimationError, match="steps: 1"):
        difference(where="id <= 4", time_dummies=True)
    for method in ("difference_gmm", "system_gmm"):
        with pytest.raises(panelkit.PanelkitError, match="two usable periods"):
            fit(PANEL, method, where="t <= 2")
