"""Long-run variances of unbroken series with Bartlett weights, for any number of series at once.

Lag j has the weight 1 - j/(bandwidth + 1). Products are not centred, and every sum is divided by
the number of periods. For scores with gaps in time, see `sandwich.bartlett_sum`.
"""

import numpy as np

from panelkit.numerics.arrays import Floats


def default_bandwidth(periods: int) -> int:
    """floor(4 (T/100)^(2/9)), after Newey and West (1994)."""
    return int(4 * (periods / 100) ** (2 / 9))


def short_run_covariance(values: Floats) -> Floats:
    """The mean of z[t] z[t]', for `values` shaped (..., periods, variables)."""
    products: Floats = values.mT @ values / values.shape[-2]
    return products


def one_sided_covariance(values: Floats, bandwidth: int) -> Floats:
    """The weighted sum over j ≥ 0 of the mean of z[t-j] z[t]': rows are the earlier variable."""
    periods = values.shape[-2]
    total = short_run_covariance(values)
    for lag in range(1, min(bandwidth, periods - 1) + 1):
        weight = (1 - lag / (bandwidth + 1)) / periods
        total += weight * (values[..., :-lag, :].mT @ values[..., lag:, :])
    return total


def long_run_covariance(values: Floats, bandwidth: int) -> Floats:
    """The two-sided matrix, for `values` shaped (..., periods, variables)."""
    one_sided = one_sided_covariance(values, bandwidth)
    return one_sided + one_sided.mT - short_run_covariance(values)


def long_run_variance(values: Floats, bandwidth: int) -> Floats:
    """The long-run variance of single series, with time on the last axis."""
    periods = values.shape[-1]
    total: Floats = np.einsum("...t,...t->...", values, values)
    for lag in range(1, min(bandwidth, periods - 1) + 1):
        products = np.einsum("...t,...t->...", values[..., lag:], values[..., :-lag])
        total = total + 2 * (1 - lag / (bandwidth + 1)) * products
    return np.asarray(total / periods)
