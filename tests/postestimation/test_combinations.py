"""`combine`, `restricted`, nonlinear `wald` and `dynamic_response`."""

import numpy as np
import pytest
from scipy import optimize

from panelkit import PanelkitError, fit, run_test
from tests.postestimation.panels import PANEL, changed
from tests.support import open_panel

MODEL = fit(
    PANEL, "within", formula="y ~ lag(y, 1:2) + lag(x, 0:1) + log(w) + group", vcov="cluster"
)
FRAME = PANEL.frame


def combine(model=MODEL, part=None, **expressions):
    return fit(PANEL, "combine", model=model, part=part, expressions=expressions)


def respond(model=MODEL, panel=PANEL, variable="x", horizon=6):
    return fit(panel, "dynamic_response", model=model, variable=variable, horizon=horizon)


def test_errors_follow_a_numerical_derivative():
    def value(b):
        return [-(b[2] ** 2) / np.sqrt(b[4]), np.exp(b[5] - b[6]) * np.log(b[2]), 2 ** -b[0]]

    result = combine(a="-x^2 / sqrt(log(w))", b="exp(group[b] - group[c]) * log(x)", c="2**-lag(y)")
    jacobian = optimize.approx_fprime(MODEL.coefficients, value, 1e-8)
    np.testing.assert_allclose(result.coefficients, value(MODEL.coefficients))
    expected = jacobian @ MODEL.covariance_matrix @ jacobian.T
    np.testing.assert_allclose(result.covariance_matrix, expected, rtol=1e-4)
    assert result.t_df == MODEL.t_df


def test_a_range_is_summed_or_tested_term_by_term():
    assert combine(a="sum(lag(y, 1:2))").estimate == combine(a="lag(y, 1) + lag(y, 2)").estimate
    tests = [
        run_test(PANEL, "wald", model=MODEL, **one).statistic
        for one in (
            {"terms": "lag(y, 1:2)"},
            {"restrictions": "lag(y, 1:2) = 0"},
            {"terms": ["lag(y, 1)", "lag(y, 2)"]},
        )
    ]
    assert tests == pytest.approx([tests[0]] * 3)
    with pytest.raises(PanelkitError, match=r"Put it in sum\(\)"):
        combine(a="lag(y, 1:2)")


def test_an_interaction_stands_for_all_its_levels():
    model = fit(PANEL, "pooled", formula="y ~ x*C(t)")
    assert run_test(PANEL, "wald", model=model, terms="C(t):x").df[0] == 4


def test_parts_and_ancillary_parameters_have_names():
    model = fit(PANEL, "excess_zeros", formula="events ~ x", family="negative_binomial")
    names = list(model.parameters)
    weights = 1.0 * np.isin(names, ["x", "zero:x", "alpha"])
    found = combine(model, total="x + zero.x + alpha")
    assert found.std_error["total"] ** 2 == pytest.approx(
        weights @ model.parameter_covariance_matrix @ weights
    )
    zero = model.parts["zero"]
    for result in (combine(model, "zero", b="x"), combine(zero, b="x")):
        assert result.std_error["b"] == pytest.approx(zero.std_error["x"])
    test = run_test(PANEL, "wald", model=model, part="zero", terms="x")
    assert test.p_value == pytest.approx(zero.p_value["x"])


def test_separate_parts_need_a_bootstrap_for_their_covariance():
    units = fit(PANEL, "mean_group", formula="y ~ x")
    apart = combine(units, gap="id[1].x - id[2].x")
    assert np.isnan(apart.std_error["gap"])
    assert "bootstrap" in apart.warnings[0]
    options = {"formula": "y ~ x", "quantiles": [0.25, 0.75], "effects": "none"}
    gap = "q0.75.x - q0.25.x"
    model = fit(PANEL, "quantile_regression", replications=10, **options)
    low, high = (np.array(part.draws)[:, 1] for part in model.parts.values())
    assert combine(model, gap=gap).std_error["gap"] == pytest.approx(np.std(high - low, ddof=1))


def test_a_denominator_near_zero_draws_a_warning():
    model = fit(PANEL, "pooled", formula="y ~ x + copies")
    assert "denominator in copies" in combine(model, a="x / copies").warnings[0]
    assert not combine(model, a="copies / x").warnings


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("log(-x)", "no value"),
        ("x = 1", "not an expression"),
        ("z + 1", "unknown term 'z'"),
        ("x +", "lacks a term"),
        ("__import__('os')", "unknown term"),
        ("x" + "*x" * 500, "too deeply"),
    ],
)
def test_bad_expressions_are_refused(expression, words):
    with pytest.raises(PanelkitError, match=words):
        combine(a=expression)


def test_linear_restrictions_give_restricted_least_squares():
    model = fit(PANEL, "pooled", formula="y ~ x + d + w")
    found = fit(PANEL, "restricted", model=model, restrictions=["x + d = 1", "w = 0", "2 * w = 0"])
    expected = fit(PANEL, "pooled", formula="y - d ~ I(x - d)")
    assert found.estimate["x"] == pytest.approx(expected.estimate["I(x - d)"])
    assert found.std_error["w"] == 0
    assert not found.warnings
    test = run_test(
        PANEL, "wald", model=model, restrictions=["x + d = 1", "w = 0"], distribution="chi2"
    )
    assert found.parts["distance"].statistic == pytest.approx(test.statistic)


@pytest.mark.parametrize(
    "restriction", ["x * log(w) = 1", "x = 1 / log(w)", "log(x) + log(log(w)) = 0"]
)
def test_the_minimum_distance_does_not_depend_on_the_spelling(restriction):
    found = fit(PANEL, "restricted", model=MODEL, restrictions=restriction)
    pair = [MODEL.terms.index(term) for term in ("x", "log(w)")]
    weight = np.linalg.inv(MODEL.covariance_matrix[np.ix_(pair, pair)])

    def distance(x):
        gap = np.array([x, 1 / x]) - MODEL.coefficients[pair]
        return gap @ weight @ gap

    best = optimize.minimize_scalar(distance, bounds=(0.2, 3), options={"xatol": 1e-10})
    assert found.estimate["x"] == pytest.approx(best.x, rel=1e-6)
    assert found.parts["distance"].statistic == pytest.approx(best.fun)


def test_restrictions_that_cannot_hold_are_refused():
    with pytest.raises(PanelkitError, match="No coefficients"):
        fit(PANEL, "restricted", model=MODEL, restrictions="exp(x) = -1")


def test_the_path_is_that_of_a_simulated_rise():
    b, y = MODEL.estimate, [0.0, 0.0]
    for period in range(200):
        rise = b["x"] + b["lag(x, 1)"] * (period > 0)
        y.append(rise + b["lag(y, 1)"] * y[-1] + b["lag(y, 2)"] * y[-2])
    result = respond()
    np.testing.assert_allclose(result.coefficients, [*y[2:9], y[-1]])
    expected = combine(
        step="x + lag(x, 1) + lag(y, 1) * x", long_run="sum(lag(x, 0:1)) / (1 - sum(lag(y, 1:2)))"
    )
    found = [result.std_error[term] for term in ("step[1]", "long_run")]
    assert found == pytest.approx(list(expected.std_error.values()))
    assert result.figures[0].series[0].upper[1] == result.intervals()["step[1]"][1]


def test_lags_under_other_names_and_error_corrections_give_the_same_path():
    lags = FRAME.groupby("id")[["y", "x"]].shift(1)
    panel = changed(before=lags["y"], earlier=lags["x"])
    expected = respond(fit(PANEL, "within", formula="y ~ lag(y, 1) + lag(x, 0:1)"))
    for formula in ("y ~ before + x + earlier", "diff(y) ~ lag(y, 1) + diff(x) + lag(x, 1)"):
        found = respond(fit(panel, "within", formula=formula), panel)
        assert found.estimate == pytest.approx(expected.estimate)
        assert found.std_error == pytest.approx(expected.std_error)


def test_a_level_of_a_category_has_a_path():
    found = respond(variable="group[b]", horizon=0)
    assert found.estimate["step[0]"] == MODEL.estimate["group[b]"]


def test_a_root_near_one_draws_a_warning():
    panel = open_panel("cigar", "state", "year")
    model = fit(panel, "pooled", formula="price ~ lag(price, 1) + sales")
    assert "not stable" in " ".join(respond(model, panel, "sales").warnings)


@pytest.mark.parametrize(
    ("method", "formula", "variable", "words"),
    [
        ("within", "y ~ lag(y, 1) + x*d", "x", "x:d is not a lag of x"),
        ("within", "y ~ lag(y, 1) + log(w)", "w", r"log\(w\) is not a lag of w"),
        ("within", "y ~ I(lag(y, 1)^2) + x", "x", "not a lag of y"),
        ("within", "y ~ lead(x, 1)", "x", "leads"),
        ("within", "y ~ lag(y, 1) + x", "w", "No term"),
        ("poisson", "events ~ x", "x", "not linear"),
    ],
)
def test_a_response_that_is_not_one_path_is_refused(method, formula, variable, words):
    with pytest.raises(PanelkitError, match=words):
        respond(fit(PANEL, method, formula=formula), variable=variable)
