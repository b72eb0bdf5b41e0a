"""What serial correlation does to the tests of cross-sectional dependence.

For two independent series with autocorrelations r_k, the variance of √T times their correlation is
about 1 + 2Σr_k² (Bartlett 1935), where the tests take it to be 1.
"""

import numpy as np

from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import signed_tail
from panelkit.results import TestResult
from panelkit.sample.sample import Sample

# With a variance this much too large, a test at the 5% level rejects 8% of the time.
_NOTABLE = 1.25
_MOST_LAGS = 12


def _autocorrelations(sample: Sample, residuals: Floats, lags: int) -> Floats:
    """Means over the entities, without the negative part that centring each of them causes."""
    entities = sample.entities
    centred = entities.demean(residuals)
    sizes = entities.expand(np.sqrt(entities.means(centred**2)))
    scaled = centred / np.where(sizes > 0, sizes, np.inf)
    offset = np.where(sizes > 0, 1 / np.maximum(entities.expand(entities.sizes) - 1, 1), 0)
    found = np.zeros(lags)
    for lag in range(1, lags + 1):
        earlier = sample.shifted(lag)
        products = (scaled * scaled[earlier] + offset)[earlier >= 0]
        found[lag - 1] = products.mean() if len(products) else 0.0
    return found


def with_adjustment(sample: Sample, residuals: Floats, cd: TestResult, excess: float) -> TestResult:
    """`excess` is the mean of 1/(T - 1) over the pairs, which centring adds to the variance."""
    length = sample.n_obs / sample.entities.count
    lags = np.arange(1, min(int(length / 3), _MOST_LAGS) + 1)
    serial = 2 * (1 - lags / length) @ _autocorrelations(sample, residuals, len(lags)) ** 2
    variance = (1 + excess) * (1 + serial)
    if variance < _NOTABLE:
        return cd
    adjusted = float(signed_tail(cd.statistic / np.sqrt(variance)))
    cause = "serially correlated residuals" if serial > excess else "so few common periods"
    return with_adjusted_p_value(cd, adjusted, f"with {cause}")


def warn_of_serial_correlation(sample: Sample, residuals: Floats, pairs: int) -> None:
    """For the LM tests, whose mean it shifts by 2r²√(P/2) standard deviations."""
    (first,) = _autocorrelations(sample, residuals, 1)
    is_clear = abs(first) * np.sqrt(sample.n_obs) > 3
    if is_clear and first**2 * np.sqrt(2 * pairs) > 0.5:
        sample.warn(
            f"The residuals are serially correlated ({first:.2f}), so this test rejects too "
            "often. Use `variant: cd`, or add lags to the model."
        )
