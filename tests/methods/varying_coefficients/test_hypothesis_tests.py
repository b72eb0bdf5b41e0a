"""The size and power of the tests of constant coefficients."""

import numpy as np
import pytest

from panelkit import PanelkitError, run_test
from tests.methods.varying_coefficients.simulated import (
    changed,
    has_warning,
    random_coefficients,
    with_holes,
)

CASES = [
    ("swamy_test", {}, 4, 150),
    ("swamy_test", {"slopes_only": True}, 4, 150),
    ("pesaran_yamagata", {}, 100, 10),
    ("coefficient_variation", {"against": "entity"}, 150, 6),
    ("coefficient_variation", {"against": "time"}, 6, 150),
    ("coefficient_variation", {"against": "random_walk"}, 30, 20),
    ("coefficient_variation", {"against": "entity_means"}, 30, 200),
    ("coefficient_variation", {"against": "information_matrix"}, 5000, 3),
]


@pytest.mark.parametrize(("method", "options", "n", "periods"), CASES)
def test_size_and_power(method, options, n, periods):
    def p_value(seed, **variation):
        panel = random_coefficients(seed, n, periods, **variation)
        return run_test(panel, method, formula="y ~ x", **options).p_value

    p_values = np.array([p_value(seed, spread=0) for seed in range(150)])
    assert 0.005 < np.mean(p_values < 0.05) < 0.11
    assert 0.4 < p_values.mean() < 0.6
    assert np.median([p_value(seed, spread=1, by_time=1) for seed in range(5)]) < 0.01


def test_pesaran_yamagata_scales_each_entity_by_its_own_length_and_keeps_exact_fits():
    panel = changed(with_holes(random_coefficients(), 0.2), y=lambda rows: rows.y * (rows.id != 3))
    frame = panel.frame[["x", "y"]] - panel.frame.groupby("id")[["x", "y"]].transform("mean")
    sums = frame.eval("xx = x * x \n xy = x * y \n yy = y * y").groupby(panel.frame.id).sum()
    sizes, within = panel.frame.groupby("id").size(), sums.xy.sum() / sums.xx.sum()
    variances = (sums.yy - 2 * within * sums.xy + within**2 * sums.xx) / (sizes - 1)
    common = (sums.xy / variances).sum() / (sums.xx / variances).sum()
    shares = (sums.xy / sums.xx - common) ** 2 * sums.xx / variances
    expected = ((shares - 1) / np.sqrt(2 * (sizes - 2) / (sizes + 1))).sum() / np.sqrt(12)
    assert run_test(panel, "pesaran_yamagata", formula="y ~ x").statistic == pytest.approx(expected)


def test_collinear_squares_lower_the_degrees_of_freedom():
    formula = "y ~ x + I(2 * (w > 0) - 1)"
    assert run_test(random_coefficients(n=40), "coefficient_variation", formula=formula).df == 1


def test_doubtful_sizes_are_flagged():
    panel = random_coefficients(n=100)
    assert has_warning(run_test(panel, "swamy_test", formula="y ~ x"), "rejects too often")
    result = run_test(panel, "coefficient_variation", formula="y ~ x", against="information_matrix")
    assert result.df == 3
    means = run_test(panel, "coefficient_variation", formula="y ~ x", against="entity_means")
    assert has_warning(means, "too often")
    assert has_warning(result, "too often")


def test_aggregation_needs_a_balanced_panel():
    with pytest.raises(PanelkitError, match="balanced"):
        run_test(with_holes(random_coefficients()), "aggregation_criterion", formula="y ~ x")
