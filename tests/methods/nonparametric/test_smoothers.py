"""`kernel_regression` and `partially_linear` against dense regressions and known curves."""

import numpy as np
import pytest

from panelkit import PanelkitError, fit
from tests.methods.designs import (
    assert_covers,
    assert_has_size,
    cluster_sandwich,
    linear_panel,
    with_constant,
)
from tests.support import errors_of, open_panel, panel_of, with_frame

PANEL = linear_panel(keep=0.8)
FRAME = PANEL.frame
POLYNOMIAL = "y ~ x + w + I(w^2) + I(w^3)"


def kernel(formula="y ~ x", panel=PANEL, **options):
    return fit(panel, method="kernel_regression", formula=formula, **options)


def splines(panel=PANEL, formula="y ~ x", smooth=("w",), **options):
    return fit(panel, method="partially_linear", formula=formula, smooth=list(smooth), **options)


def index_panel(seed=0, count=150, bend=0.4):
    """y = x + f(a - 0.5 b) + α + u, where f(z) = z + `bend` z²."""
    generator = np.random.default_rng(seed)
    a, b, x, error = generator.uniform(-2, 2, size=(4, count, 4))
    index = a - 0.5 * b
    y = x + index + bend * index**2 + generator.normal(size=(count, 1)) + error / 2
    return panel_of(y=y, x=x, a=a, b=b)


@pytest.mark.parametrize("degree", [0, 1])
def test_two_regressors_use_a_product_kernel(degree):
    result = kernel("y ~ x + w", at=[[0.2, -0.3]], bandwidth=[0.5, 0.9], degree=degree)
    offsets = FRAME[["x", "w"]] - [0.2, -0.3]
    root = np.exp(-((offsets / [0.5, 0.9]) ** 2).sum(axis=1).to_numpy() / 4)
    x = with_constant(offsets, *["x", "w"] * degree) * root[:, None]
    y = FRAME.y.to_numpy() * root
    coefficients = np.linalg.lstsq(x, y)[0]
    part = result.parts["point1"]
    assert part.coefficients == pytest.approx(coefficients)
    covariance = cluster_sandwich(x, y - x @ coefficients, FRAME.id)
    assert part.covariance_matrix == pytest.approx(covariance)


def test_the_defaults_are_deciles_and_the_reference_bandwidth():
    deciles = FRAME.x.quantile(np.arange(1, 10) / 10).tolist()
    written = kernel(at=deciles, bandwidth=1.06 * FRAME.x.std() * len(FRAME) ** -0.2)
    assert kernel().estimate == pytest.approx(written.estimate)


def test_a_bootstrap_of_the_deciles_says_that_they_move():
    result = kernel(vcov="bootstrap", replications=40)
    assert result.estimate == kernel().estimate
    assert errors_of(result) == pytest.approx(errors_of(kernel()), rel=0.5)
    assert "its own deciles" in result.warnings[0]


@pytest.mark.parametrize("column", ["id", "t"])
def test_a_huge_bandwidth_gives_the_line_with_its_joint_covariance(column):
    result = kernel(at=[0, 2], bandwidth=1e6, vcov={"type": "cluster", "by": column})
    x, points = with_constant(FRAME, "x"), np.array([[1, 0], [1, 2]])
    line = np.linalg.lstsq(x, FRAME.y)[0]
    covariance = cluster_sandwich(x, FRAME.y.to_numpy() - x @ line, FRAME[column])
    assert result.covariance_matrix == pytest.approx(points @ covariance @ points.T)
    (curve,) = result.figures[0].series
    assert curve.y == pytest.approx(line[0] + line[1] * np.array(curve.x))


@pytest.mark.parametrize("options", [{}, {"vcov": "bootstrap", "replications": 5}])
def test_a_point_without_data_is_null_and_spares_the_others(options):
    result = kernel(at=[0, 50], **options)
    assert np.isnan([result.estimate["point2"], result.std_error["point2"]]).all()
    assert result.std_error["point1"] > 0
    assert "too little weight near point2" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "y ~ x + w"}, "list the points"),
        ({"at": [[1, 2]]}, "one number for each"),
        ({"formula": "y ~ C(t)"}, "category"),
    ],
)
def test_a_kernel_needs_numbers_and_points(options, words):
    with pytest.raises(PanelkitError, match=words):
        kernel(**options)


@pytest.mark.parametrize(
    ("options", "peer"),
    [
        ({"vcov": "classical"}, {"method": "within"}),
        ({"vcov": "classical", "effects": "none"}, {"method": "pooled"}),
        ({"vcov": "classical", "random_effects": True}, {"method": "rotating_panel"}),
        ({"random_effects": True}, {"method": "rotating_panel", "vcov": "cluster"}),
    ],
)
def test_no_knots_is_the_polynomial_regression(options, peer):
    result, written = splines(knots=0, **options), fit(PANEL, formula=POLYNOMIAL, **peer)
    assert result.estimate["x"] == pytest.approx(written.estimate["x"])
    assert result.std_error["x"] == pytest.approx(written.std_error["x"])
    assert result.rows.residual.to_numpy() == pytest.approx(written.rows.residual.to_numpy())
    bends, covariance = written.coefficients[-2:], written.covariance_matrix[-2:, -2:]
    wald = bends @ np.linalg.solve(covariance, bends)
    assert result.parts["linearity"].statistic == pytest.approx(wald)


def test_each_additive_curve_is_centred():
    result = splines(index_panel(bend=0.0), "y ~ 1", ["a", "b", "x"], degree=1, knots=0)
    frame = index_panel().frame
    for figure, name, slope in zip(result.figures, "abx", (1, -0.5, 1), strict=True):
        (curve,) = figure.series
        assert curve.y == pytest.approx(slope * (curve.x - frame[name].mean()), abs=0.1)
    assert not result.parts


@pytest.mark.parametrize("options", [{}, {"effects": "none"}, {"random_effects": True}])
def test_an_index_is_recovered_with_interior_knots(options):
    result = splines(index_panel(), smooth=[["a", "b"]], **options)
    assert result.converged
    assert result.estimate["b"] == pytest.approx(-0.5, abs=3 * result.std_error["b"])
    assert result.parts["linearity"].p_value < 1e-6


def test_the_index_has_the_least_sum_of_squares():
    result = splines(index_panel(), smooth=[["a", "b"]])
    for change in (-1e-3, 1e-3):
        nearby = splines(index_panel(), smooth=[f"a + {result.estimate['b'] + change} * b"])
        assert 0 < nearby.statistics["rss"] - result.statistics["rss"] < 0.01


@pytest.mark.parametrize("index", [["log(hwy)", "log(water)"], ["log(water)", "log(hwy)"]])
def test_the_best_of_several_local_indices_is_found_in_either_order(index):
    def rss(second):
        smooth = [["log(emp)", "log(pc)"], second]
        result = splines(open_panel("produc", "state", "year"), "log(gsp) ~ unemp", smooth)
        assert result.converged
        return result.statistics["rss"]

    assert rss(index) <= rss("log(water) - log(hwy)")


def test_a_linear_index_has_the_delta_method_error():
    result = splines(index_panel(), smooth=[["a", "b"]], degree=1, knots=0, vcov="classical")
    within = fit(index_panel(), method="within", formula="y ~ a + b + x")
    a, b, _ = within.coefficients
    slopes = np.array([[0, 0, 1], [-b / a**2, 1 / a, 0]])
    assert errors_of(result) ** 2 == pytest.approx(
        np.diag(slopes @ within.covariance_matrix @ slopes.T)
    )


def test_splines_without_data_are_left_out():
    panel = with_frame(PANEL, FRAME.assign(w=np.round(FRAME.w).clip(-1, 1)))
    result = splines(panel, knots=10)
    assert result.parts["linearity"].df == 1
    expected = fit(panel, method="within", formula="y ~ x + C(w)").estimate["x"]
    assert result.estimate["x"] == pytest.approx(expected)


def test_a_linear_term_inside_the_spline_is_dropped():
    assert splines(formula="y ~ I(w^2) + x").dropped_terms == ("I(w^2)",)
    with pytest.raises(PanelkitError, match="once"):
        splines(formula="y ~ w")
    with pytest.raises(PanelkitError, match="no variation"):
        splines(smooth=["id"])


@pytest.mark.slow
def test_index_intervals_cover_and_linearity_has_its_size():
    options = {"smooth": [["a", "b"]], "knots": 2}
    results = [splines(index_panel(seed), **options) for seed in range(300)]
    assert all(result.converged for result in results)
    assert_covers(results, {"x": 1.0, "b": -0.5})
    straight = [splines(index_panel(seed, 600, bend=0.0), **options) for seed in range(300)]
    assert_has_size([result.parts["linearity"] for result in straight])
