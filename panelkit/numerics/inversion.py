"""Static binary sequences given their total, by inverting the total's characteristic function.

Add to the index a level at which independent rows have the observed total as their mean. The
chance of that total is then the mean of φ(ω)·exp(-i·total·ω) over equally spaced frequencies, of
which about twenty matter at any length. So the work grows with the number of rows, where that of
the recursion grows with its square, and the information is a product of matrices.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from panelkit.numerics.arrays import Floats

# Chances and frequencies below exp(-this) are lost in rounding.
_NEGLIGIBLE = 40.0


@dataclass(frozen=True)
class Conditioned:
    """Sequences z with the weights exp(z'index) and a given total; each array has a line for each.

    The covariance of z is diag(`diagonal`) + F·diag(`signs`)·F', with F its `factors`.
    """

    log_sums: Floats
    means: Floats
    diagonal: Floats
    factors: Floats
    signs: Floats

    def covariance_times(self, x: Floats) -> Floats:
        """The covariance of z times `x`, which is sequences by rows by terms."""
        product = self.factors @ (self.signs[:, :, None] * (self.factors.mT @ x))
        product += self.diagonal[:, :, None] * x
        return product


def conditioned(index: Floats, totals: Floats) -> Conditioned:
    """`index` is sequences by rows. Each total lies strictly between none and all of the rows."""
    shifted = index + _levels(index, totals)[:, None]
    one, zero = special.expit(shifted)[:, :, None], special.expit(-shifted)[:, :, None]
    frequencies, weights = _frequencies((one * zero).sum(axis=(1, 2)), index.shape[1])
    turn = np.exp(1j * frequencies)
    by_row = zero + one * turn
    terms = weights * by_row.prod(axis=1) * np.exp(-1j * totals[:, None] * frequencies)
    chances = terms.real.sum(axis=1)
    shares = terms / chances[:, None]
    # At a frequency the rows are independent, with complex chances of a one: `one` + `gaps`.
    inverse = 1 / by_row
    gaps = one * zero * (turn - 1) * inverse
    shifts = _mixed(gaps, shares)
    diagonal = _mixed(one * zero * turn * inverse**2, shares)
    roots = (gaps - shifts[:, :, None]) * np.sqrt(shares)[:, None, :]
    log_sums = np.logaddexp(0, shifted).sum(axis=1) - totals * (shifted - index)[:, 0]
    return Conditioned(
        log_sums + np.log(chances),
        one[:, :, 0] + shifts,
        diagonal,
        np.concatenate([roots.real, roots.imag], axis=2),
        np.repeat([1.0, -1.0], len(frequencies))[None],
    )


def _mixed(values: NDArray[np.complex128], shares: NDArray[np.complex128]) -> Floats:
    return np.asarray((values @ shares[:, :, None])[:, :, 0].real)


def _levels(index: Floats, totals: Floats) -> Floats:
    """What brings each expected total within a tenth of the observed one; any such level does."""
    odds = special.logit(totals / index.shape[1])
    low, high = odds - index.max(axis=1), odds - index.min(axis=1)
    levels = odds - index.mean(axis=1)
    for _ in range(200):
        chances = special.expit(index + levels[:, None])
        excess = chances.sum(axis=1) - totals
        if not (far := np.abs(excess) > 0.1).any():
            break
        low, high = np.where(excess < 0, levels, low), np.where(excess > 0, levels, high)
        moved = levels - excess / np.maximum((chances * (1 - chances)).sum(axis=1), 1e-300)
        moved = np.where((moved > low) & (moved < high), moved, (low + high) / 2)
        levels = np.where(far, moved, levels)
    return np.asarray(levels)


def _frequencies(variances: Floats, length: int) -> tuple[Floats, Floats]:
    """The frequencies from zero that matter, and weights that count their negatives too.

    With M of them around the circle, totals M away are mistaken for the observed one: Bernstein's
    inequality says which M makes that negligible. An odd M avoids π, where a factor can vanish.
    """
    third = _NEGLIGIBLE / 3
    reach = third + np.sqrt(third**2 + 2 * _NEGLIGIBLE * np.nan_to_num(variances).max())
    count = min(length, int(reach) + 1) | 1
    frequencies = 2 * np.pi / count * np.arange((count + 1) // 2)
    # |φ(ω)| is at most exp(-variance·(1 - cos ω)).
    frequencies = frequencies[~(variances.min() * (1 - np.cos(frequencies)) > _NEGLIGIBLE)]
    return frequencies, np.where(frequencies > 0, 2, 1) / count
