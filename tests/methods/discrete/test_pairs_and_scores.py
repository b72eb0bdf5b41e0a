from itertools import product

import numpy as np
import pytest
from scipy.special import ndtr

import panelkit
from panelkit.errors import EstimationError, SpecError
from panelkit.numerics.sign_search import best_on_line
from tests.methods.discrete.simulated import drifting, dynamic, wagepan, warned, wide
from tests.support import panel_of, with_frame


def conditional(panel, formula="y ~ x", **options):
    return panelkit.fit(panel, "dynamic_logit_conditional", formula=formula, **options)


def score(panel, formula="y ~ x + z", **options):
    return panelkit.fit(panel, "maximum_score", formula=formula, **options)


def static(seed=1, count=300):
    generator = np.random.default_rng(seed)
    x, z, w = generator.normal(size=(3, count, 3))
    latent = -x + z / 2 + w + x.mean(axis=1, keepdims=True) + generator.logistic(size=x.shape) / 3
    return panel_of(y=1 * (latent > 0), x=x, z=z, w=w)


def test_four_periods_without_regressors_have_a_closed_form():
    panel = dynamic(periods=4, count=600)
    runs = ["".join(map(str, row)) for row in wide(panel, "y")[0].astype(int)]
    odds = (runs.count("1100") + runs.count("0011")) / (runs.count("1010") + runs.count("0101"))
    assert conditional(panel, "y ~ 1").estimate == pytest.approx({"lag(y, 1)": np.log(odds)})


def test_default_bandwidth_recovers_the_truth():
    result = conditional(dynamic(count=3000))
    for term, truth in (("x", 1), ("lag(y, 1)", 0.8)):
        assert abs(result.estimate[term] - truth) < 2.5 * result.std_error[term] < 0.4


def test_bandwidths_can_be_given_in_three_ways():
    formula = "union ~ lwage + married + hours"
    plain = conditional(wagepan(), formula)
    widths = {name: plain.statistics[f"bandwidth[{name}]"] for name in ("lwage", "hours")}
    for given in (widths, list(widths.values()), [widths["lwage"], 1, widths["hours"]]):
        assert conditional(wagepan(), formula, bandwidth=given).estimate == plain.estimate
    assert conditional(wagepan(), formula, bandwidth={"hours": 900}).estimate != plain.estimate
    with pytest.raises(SpecError, match="lwage, hours"):
        conditional(wagepan(), formula, bandwidth=[1])


def test_an_exact_match_is_a_vanishing_bandwidth():
    panel = dynamic(count=600)
    panel = with_frame(panel, panel.frame.assign(x=panel.frame.x.round()))
    matched, narrow = conditional(panel, exact=["x"]), conditional(panel, bandwidth=0.01)
    assert matched.estimate == pytest.approx(narrow.estimate)
    assert matched.std_error == pytest.approx(narrow.std_error)
    assert matched.statistics["n_pairs"] < narrow.statistics["n_pairs"]


def test_what_cannot_match_is_named():
    with pytest.raises(EstimationError, match="informative"):
        conditional(dynamic(periods=3))
    with pytest.raises(EstimationError, match="a trend never matches"):
        conditional(dynamic(), "y ~ x + t")
    with pytest.raises(EstimationError, match="period dummies"):
        conditional(dynamic(), "y ~ x + C(t)")
    with pytest.raises(SpecError, match="not in the formula"):
        conditional(dynamic(), exact=["t"])
    assert conditional(wagepan(), "union ~ married + educ").dropped_terms == ("educ",)


def test_a_line_search_takes_the_widest_best_interval():
    crossings, weights = np.array([0.0, 1, 2, 6]), np.array([1.0, -1, 1, -1])
    assert best_on_line(-crossings, np.ones(4), weights) == (4, False)
    assert best_on_line(-crossings, np.ones(4), np.ones(4)) == (7, True)
    # Crossings that differ by rounding leave no room between them.
    assert best_on_line(-np.array([0.3, 0.1 + 0.2]), np.ones(2), np.array([1.0, -1]))[1]


def test_dynamic_score_matches_a_grid():
    panel = dynamic(count=800, periods=5)
    result, (y, x) = (
        score(panel, "y ~ x", objective="dynamic", bandwidth=0.8),
        wide(panel, "y", "x"),
    )
    weights = (y[:, 1:3] - y[:, 2:4]) * np.exp(-(((x[:, 2:4] - x[:, 3:]) / 0.8) ** 2) / 2)

    def total(gamma):
        return (weights * np.sign(x[:, 1:3] - x[:, 2:4] + gamma * (y[:, :2] - y[:, 3:]))).sum()

    assert result.estimate["x"] == 1
    assert result.statistics["score"] == pytest.approx(total(result.estimate["lag(y, 1)"]))
    assert result.statistics["score"] == pytest.approx(max(map(total, np.arange(-1, 3, 0.001))))
    assert result.covariance is None


@pytest.mark.parametrize("objective", ["manski", "smoothed"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_several_coefficients_do_as_well_as_a_grid(objective, seed):
    panel = static()
    result = score(panel, "y ~ x + z + w", objective=objective, seed=seed)
    y, x, z, w = (np.diff(values).ravel() for values in wide(panel, "y", "x", "z", "w"))
    step = np.sign if objective == "manski" else lambda v: ndtr(v / result.statistics["bandwidth"])

    def total(b):
        return y @ step(-x + b[0] * z + b[1] * w)

    best = max(map(total, product(np.linspace(0, 1, 21), np.linspace(0.5, 1.5, 21))))
    assert result.estimate["x"] == -1
    assert result.statistics["score"] == pytest.approx(total(result.coefficients[1:]))
    assert result.statistics["score"] >= best
    assert warned(result, "local")


def test_default_smoothing_comes_from_manskis_estimate():
    panel = static()
    y, x, z = (np.diff(values).ravel() for values in wide(panel, "y", "x", "z"))
    index = (np.column_stack([x, z]) @ score(panel).coefficients)[y != 0]
    width = score(panel, objective="smoothed").statistics["bandwidth"]
    assert width == pytest.approx(index.std(ddof=1) * len(index) ** -0.2)


def test_lee_has_bootstrap_errors_and_no_period_dummies():
    result = score(static(count=150), objective="lee", bootstrap=25)
    across_samples = [score(static(seed, 150), objective="lee").estimate["z"] for seed in range(25)]
    assert 0.5 < result.std_error["z"] / np.std(across_samples) < 2
    assert np.mean(across_samples) == pytest.approx(0.5, abs=0.1)
    assert np.isnan(result.std_error["x"])
    with_dummies = score(static(count=150), objective="lee", time_dummies=True)
    assert with_dummies.estimate == pytest.approx(result.estimate)
    assert with_dummies.dropped_terms == ("t[2]", "t[3]")


def test_doubtful_scores_are_named():
    with pytest.raises(EstimationError, match="two terms"):
        score(static(), "y ~ x")
    with pytest.raises(SpecError, match="bootstrap"):
        score(static(), bootstrap=10)
    with pytest.raises(SpecError, match="time_dummies"):
        score(dynamic(), "y ~ x", objective="dynamic", time_dummies=True)
    assert warned(score(drifting(), "y ~ d + x"), "should be continuous")
    panel = static()
    sure = score(with_frame(panel, panel.frame.assign(y=panel.frame.z > 0)))
    assert warned(sure, "not bounded")
    assert not sure.converged
