import numpy as np
import pytest

from panelkit.numerics import long_run


@pytest.mark.parametrize("bandwidth", [0, 3, 20])
def test_matches_the_double_sum(bandwidth):
    values = np.random.default_rng(1).standard_normal((2, 12, 3))
    distances = np.arange(12) - np.arange(12)[:, None]
    weights = np.maximum(1 - np.abs(distances) / (bandwidth + 1), 0) / 12
    both = values.mT @ weights @ values
    assert long_run.long_run_covariance(values, bandwidth) == pytest.approx(both)
    assert long_run.long_run_variance(values[..., 1], bandwidth) == pytest.approx(both[:, 1, 1])
    one_sided = values.mT @ np.triu(weights) @ values
    assert long_run.one_sided_covariance(values, bandwidth) == pytest.approx(one_sided)


def test_default_bandwidth():
    assert [long_run.default_bandwidth(periods) for periods in (20, 99, 100, 300)] == [2, 3, 4, 5]
