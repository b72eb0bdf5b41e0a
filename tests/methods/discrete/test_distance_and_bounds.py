from itertools import product

import numpy as np
import pytest

import panelkit
from panelkit.errors import DataError, EstimationError, SpecError
from tests.methods.discrete.simulated import CDF, drifting, dynamic, wagepan, warned
from tests.support import panel_of, with_frame


def distance(panel, formula="y ~ x + z", **options):
    return panelkit.fit(panel, "probit_minimum_distance", formula=formula, **options)


def bounds(panel, formula="y ~ 1", **options):
    options.setdefault("grid", {"lag(y, 1)": [0, 2, 5]})
    return panelkit.fit(panel, "dynamic_bounds", formula=formula, **options)


def correlated(seed, count=1000):
    generator = np.random.default_rng(seed)
    x, z = generator.normal(size=(count, 3)), generator.normal(size=(count, 1))
    effect = x[:, :1] / 2 + generator.normal(size=(count, 1))
    return panel_of(y=1 * (x - z / 2 + effect + generator.normal(size=x.shape) > 0), x=x, z=z)


def test_minimum_distance_covers_the_scaled_truth_and_its_test_holds_its_size():
    fits = [distance(correlated(seed)) for seed in range(80)]
    for term, truth in (("x", 1), ("z", -0.5), ("x[1]", 0.5), ("x[2]", 0), ("Intercept[3]", 0)):
        ratios = [(one.estimate[term] - truth / np.sqrt(2)) / one.std_error[term] for one in fits]
        assert np.mean(np.abs(ratios) < 1.96) > 0.87
        assert np.std(ratios) > 0.75
    assert fits[0].parts["restrictions"].df == 15 - 8
    assert np.mean([one.parts["restrictions"].statistic for one in fits]) == pytest.approx(7, abs=1)


def test_minimum_distance_partial_effects_agree_with_random_effects():
    panel = correlated(1)
    options = {"formula": "y ~ x + z", "partial_effects": True}
    efficient = panelkit.fit(
        panel, "discrete_random_effects", family="probit", correlated="chamberlain", **options
    ).parts["partial_effects"]
    part = distance(panel, **options).parts["partial_effects"]
    for term in efficient.terms:
        assert part.estimate[term] == pytest.approx(efficient.estimate[term], abs=0.003)
        assert part.std_error[term] == pytest.approx(efficient.std_error[term], rel=0.1)


def test_minimum_distance_drops_a_slope_that_the_intercepts_mimic():
    result = distance(wagepan(), "union ~ married + exper", where="year <= 1982")
    assert result.dropped_terms == ("exper[1981]", "exper[1982]", "exper")
    assert "exper[1980]" in result.terms


def test_minimum_distance_failures_are_named():
    panel = correlated(1)
    with pytest.raises(DataError, match="balanced"):
        distance(panel, where="x < 2")
    with pytest.raises(EstimationError, match=r"t\[2\]: There is no variation"):
        distance(with_frame(panel, panel.frame.assign(y=panel.frame.y * (panel.frame.t != 2))))


def exact_frequencies(family, copies=20_000):
    """Each sequence as often as the model says, for slope 0.5 and state dependence 1."""
    rows = []
    for x, y in product([(0, 0, 1), (1, 0, 0)], product((0, 1), repeat=3)):
        share = 0
        for effect, before in ((-1, 0), (0.5, 1)):
            index = 0.5 * np.array(x) + np.array([before, *y[:-1]]) + effect
            share += CDF[family]((2 * np.array(y) - 1) * index).prod() / 2
        rows += [(x, y)] * round(copies * share)
    return panel_of(x=np.array(rows)[:, 0], y=np.array(rows)[:, 1])


@pytest.mark.parametrize("family", ["logit", "probit"])
def test_exact_probabilities_have_no_distance_at_the_truth(family):
    panel, grid = exact_frequencies(family), {"x": [-0.5, 1.5, 5], "lag(y,1)": [0, 2, 5]}
    result = bounds(panel, "y ~ x", family=family, grid=grid, tolerance=0)
    assert result.estimate == {"x": 0.5, "lag(y, 1)": 1}
    assert result.statistics["distance"] == pytest.approx(0, abs=5e-4)
    assert result.parts["lower"].estimate == result.parts["upper"].estimate == result.estimate
    assert not result.warnings
    loose = bounds(panel, "y ~ x", family=family, grid=grid, tolerance=1, support=[2, 4, 3])
    assert loose.statistics["distance"] > 0.1
    assert loose.parts["upper"].estimate == {"x": 1.5, "lag(y, 1)": 2}
    assert warned(loose, "edge")


def test_unsuitable_bounds_are_named():
    assert warned(bounds(dynamic(count=20)), "never occurs")
    with pytest.raises(DataError, match="discrete"):
        bounds(drifting(), "y ~ x")
    with pytest.raises(SpecError, match="lacks d"):
        bounds(drifting(), "y ~ d")
    with pytest.raises(DataError, match="8 periods"):
        bounds(drifting(periods=9))
    with pytest.raises(DataError, match="gap"):
        bounds(drifting(), where="t != 2")
    with pytest.raises(SpecError, match="low below high"):
        bounds(drifting(), support=[1, 0, 3])
