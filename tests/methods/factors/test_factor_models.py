import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from tests.methods.dependent_panels import assert_coverage, assert_size, warns
from tests.support import errors_of, panel_of, with_frame


def factor_data(seed, count=40, length=30, factors=2):
    generator = np.random.default_rng(seed)
    common = generator.normal(1, 1, (count, factors)) @ generator.normal(size=(factors, length))
    x = common / 2 + generator.normal(size=(count, length))
    return x, x + common + generator.normal(size=(count, length))


def factor_panel(*arguments, **settings):
    x, y = factor_data(*arguments, **settings)
    return panel_of(x=x, y=y)


def interactive(panel, formula="y ~ x", **options):
    return fit(panel, method="interactive_effects", formula=formula, **options)


def test_cce_with_a_trend_and_lagged_means_is_a_regression_for_each_entity():
    x, y = factor_data(1, 12, 27)
    means = np.array([y.mean(axis=0), x.mean(axis=0)])
    proxies = [np.ones(24), np.arange(24), *np.vstack([means[:, 3 - k : 27 - k] for k in range(4)])]
    slopes = [
        np.linalg.lstsq(np.array([own[2:-1], other[3:], *proxies]).T, own[3:])[0][:2]
        for own, other in zip(y, x, strict=True)
    ]
    result = fit(panel_of(x=x, y=y), method="cce", formula="y ~ lag(y, 1) + x", trend=True)
    assert result.statistics["average_lags"] == 3
    assert result.coefficients == pytest.approx(np.mean(slopes, axis=0))
    assert result.parts["id[2]"].coefficients == pytest.approx(slopes[1])


def test_lagged_means_are_taken_before_where_applies():
    panel, options = factor_panel(2), {"method": "cce", "formula": "y ~ x", "average_lags": 2}
    cut = fit(with_frame(panel, panel.frame.query("t >= 9 and id > 5")), **options)
    assert fit(panel, where="t >= 11 and id > 5", **options).estimate == pytest.approx(cut.estimate)


def test_pooled_cce_covers_the_truth_in_an_unbalanced_panel():
    options = {"method": "cce", "formula": "y ~ x", "estimator": "pooled"}
    panels = (factor_panel(seed, 60, 20, 0) for seed in range(100))
    assert_coverage([fit(one, where="id > 30 or t > 8", **options) for one in panels], "x", 1)
    assert warns(fit(factor_panel(1), where="id > 1 or t < 5", **options), "too few rows")


@pytest.mark.parametrize("effects", ["entity", "time", "twoway", "none"])
def test_no_factors_is_the_within_fit(effects):
    panel = factor_panel(3)
    options = (
        {"method": "pooled"} if effects == "none" else {"method": "within", "effects": effects}
    )
    expected = fit(panel, formula="y ~ x", **options)
    result = interactive(panel, factors=0, effects=effects, vcov="classical")
    assert result.estimate["x"] == pytest.approx(expected.estimate["x"])
    assert result.std_error["x"] == pytest.approx(expected.std_error["x"], rel=1e-3)


@pytest.mark.parametrize("shape", [(25, 12), (12, 25)])
def test_the_minimum_is_global_and_the_covariances_follow_their_formulas(shape):
    x, y = (one - one.mean(axis=1, keepdims=True) for one in factor_data(4, *shape))
    result = interactive(panel_of(x=x, y=y), factors=2, vcov="robust")
    sums = [(np.linalg.svd(y - b * x)[1][2:] ** 2).sum() for b in np.linspace(-2, 4, 200)]
    assert result.statistics["rss"] <= min(sums)
    left, _, right = np.linalg.svd(y - result.estimate["x"] * x)
    z, errors = (
        left[:, 2:] @ left[:, 2:].T @ one @ right[2:].T @ right[2:]
        for one in (x, y - result.estimate["x"] * x)
    )
    robust = 300 / 299 * ((z * errors) ** 2).sum() / (z**2).sum() ** 2
    classical = (errors**2).sum() / ((shape[0] - 2) * (shape[1] - 3) - 1) / (z**2).sum()
    assert errors_of(result) ** 2 == pytest.approx(robust)
    plain = interactive(panel_of(x=x, y=y), factors=2, vcov="classical")
    assert errors_of(plain) ** 2 == pytest.approx(classical)


@pytest.mark.parametrize("criterion", ["ic1", "ic2", "ic3", "pc1", "pc2", "pc3"])
def test_each_criterion_follows_its_formula_and_finds_the_factors(criterion):
    _, y = factor_data(5, 120, 60)
    options = {"formula": "y ~ 1", "effects": "none", "criterion": criterion, "max_factors": 4}
    result = run_test(panel_of(y=y), method="factor_number", **options)
    squares = np.linalg.svd(y - y.mean())[1] ** 2 / 7200
    penalty = {"1": np.log(40) / 40, "2": np.log(60) / 40, "3": np.log(60) / 60}[criterion[-1]]
    expected = {
        "ic": np.log(squares[3:].sum()) + 3 * penalty,
        "pc": squares[3:].sum() + 3 * penalty * squares[4:].sum(),
    }
    assert result.parts["factors[3]"].statistics[criterion] == pytest.approx(
        expected[criterion[:2]]
    )
    assert result.statistic == 2


def test_factor_warnings_and_refusals():
    panel = factor_panel(6)
    assert warns(interactive(panel, max_factors=1), "chose the maximum")
    for options, words in [
        ({"factors": 29}, "at most 28"),
        ({"factors": 1, "criterion": "ic1"}, "applies only"),
        ({"bandwidth": 1}, "applies only"),
        ({"where": "id + t > 2"}, "balanced"),
    ]:
        with pytest.raises(PanelkitError, match=words):
            interactive(panel, **options)


def short_panel(seed, count, related=1.0):
    generator = np.random.default_rng(seed)
    common = generator.normal(size=(count, 1)) * np.array([1, 1.5, 0.8, 2])
    x = related * common + generator.normal(size=(count, 4))
    return panel_of(x=x, y=x + common + generator.normal(size=(count, 4)))


def quasi_differences(panel, formula="y ~ x", **options):
    return fit(panel, method="quasi_difference_gmm", formula=formula, **options)


def test_quasi_differences_recover_the_truth():
    result = quasi_differences(short_panel(1, 5000))
    expected = {"x": 1, "theta[2]": 1.5, "theta[3]": 0.8 / 1.5, "theta[4]": 2.5}
    assert result.estimate == pytest.approx(expected, rel=0.05)
    assert result.parts["hansen"].df == 8
    assert not result.warnings
    with pytest.raises(PanelkitError, match="strictly exogenous"):
        quasi_differences(short_panel(1, 50), "y ~ lag(y, 1) + x")


def test_quasi_differences_warn_when_the_regressors_miss_the_loadings():
    assert warns(quasi_differences(short_panel(2, 1000, related=0.0)), "weakly identified")


@pytest.mark.slow
def test_coverage_and_size_of_quasi_differences():
    fits = [quasi_differences(short_panel(seed, 1500)) for seed in range(200)]
    assert_coverage(fits, "x", 1)
    assert_coverage(fits, "theta[4]", 2.5)
    assert_size([one.parts["hansen"].p_value for one in fits])
