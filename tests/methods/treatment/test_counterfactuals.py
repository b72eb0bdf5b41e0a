from itertools import combinations

import numpy as np
import pytest

from panelkit import PanelkitError, fit
from panelkit.numerics.best_subsets import best_subsets
from tests.methods.dependent_panels import assert_coverage, assert_size, warns
from tests.support import panel_of


def series(seed, count=8, length=50):
    generator = np.random.default_rng(seed)
    common = generator.normal(1, 1, (count, 2)) @ generator.normal(size=(2, length))
    return common + generator.normal(size=(count, length))


def evaluate(y, method="panel_counterfactual", **options):
    options = {"outcome": "y", "treated": 1, "treated_from": 31, **options}
    return fit(panel_of(y=y), method=method, **options)


def misfit(x, y):
    return ((y - x @ np.linalg.lstsq(x, y)[0]) ** 2).sum()


@pytest.mark.parametrize(("rows", "repeated"), [(30, False), (30, True), (7, False), (7, True)])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_what_enumeration_finds(seed, rows, repeated):
    y, *columns = series(seed, 10, rows)
    x = np.array(columns).T
    if repeated:
        x[:, 3], x[:, 5] = x[:, 0] - x[:, 1], 0
    found = best_subsets(x, y, 6)
    assert [len(subset) for subset in found] == [1, 2, 3, 4, 5, 6]
    for subset in found:
        least = min(misfit(x[:, one], y) for one in combinations(range(9), len(subset)))
        assert misfit(x[:, subset], y) == pytest.approx(least)


@pytest.mark.parametrize("most", [1, 7])
def test_bic_chooses_among_all_subsets(most):
    y = series(1)
    x = (y[:, :30] - y[:, :30].mean(axis=1, keepdims=True)).T
    values = {
        one: 30 * np.log(misfit(x[:, one], x[:, 0]) / 30) + (size + 2) * np.log(30)
        for size in range(1, most + 1)
        for one in combinations(range(1, 8), size)
    }
    result, best = evaluate(y, criterion="bic", max_controls=most), min(values, key=values.get)
    assert result.parts["weights"].terms[1:] == [str(index + 1) for index in best]
    assert result.statistics["bic"] == pytest.approx(values[best])


def test_the_mean_effect_is_covered():
    options = {"criterion": "none", "controls": [2, 3, 4], "treated_from": 61}
    fits = [evaluate(series(seed, 5, 120), **options) for seed in range(100)]
    assert fits[0].statistics["n_controls"] == 3
    assert_coverage(fits, "att", 0)
    assert_coverage([one.parts["t[70]"] for one in fits], "effect", 0)


def test_the_long_run_effect_is_the_mean_of_an_autoregression():
    y = series(2)
    y[0, 30:] += 3
    result = evaluate(y, effect_ar=2)
    effects = np.array([result.parts[f"t[{time}]"].estimate["effect"] for time in range(31, 51)])
    x = np.column_stack([np.ones(18), effects[1:-1], effects[:-2]])
    slopes = np.linalg.lstsq(x, effects[2:])[0]
    level = slopes[0] / (1 - slopes[1:].sum())
    gradient = np.array([1, level, level]) / (1 - slopes[1:].sum())
    variance = misfit(x, effects[2:]) / 15 * gradient @ np.linalg.solve(x.T @ x, gradient)
    assert result.parts["long_run"].estimate["effect"] == pytest.approx(level)
    assert result.parts["long_run"].std_error["effect"] ** 2 == pytest.approx(variance)


def test_gaps_many_controls_and_a_single_treated_period():
    y = series(3, 40)
    y[4, 7] = y[0, 2] = np.nan
    result = evaluate(y, treated_from=50, max_controls=3)
    assert warns(result, "id 5: gaps")
    assert warns(result, "forward stepwise")
    assert result.n_obs == 39 * 49
    assert result.std_error["att"] == pytest.approx(result.parts["t[50]"].std_error["effect"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"treated": 99}, "no id '99'"),
        ({"controls": [1, 2]}, "no control"),
        ({"treated_from": 51}, "0 after"),
        ({"treated_from": 4}, "five earlier periods"),
        ({"treated_from": 8, "criterion": "none"}, "too many"),
        ({"effect_ar": 15}, "too few"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(PanelkitError, match=words):
        evaluate(series(4), **options)


def test_synthetic_weights_recover_a_mixture():
    y = series(5)
    y[0] = 0.3 * y[2] + 0.7 * y[5] + 2 * (np.arange(50) >= 30)
    result = evaluate(y, "synthetic_control", controls=[2, 3, 6], placebo=True)
    assert result.parts["weights"].coefficients == pytest.approx([0, 0.3, 0.7], abs=1e-9)
    assert result.estimate["att"] == pytest.approx(2)
    assert result.p_value["att"] == 1 / 4
    assert warns(result, "exactly")


def test_size_of_the_placebo_test():
    fits = (evaluate(series(seed, 21), "synthetic_control", placebo=True) for seed in range(100))
    assert_size([one.p_value["att"] for one in fits])
