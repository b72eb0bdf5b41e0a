"""Comparisons of treated and untreated rows with similar scores."""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class Comparison:
    """The effect is the difference of the groups' means under `weights`, which sum to 1 in each."""

    effect: float
    variance: float
    weights: Floats


def by_strata(
    sample: Sample, scores: Floats, treated: Mask, y: Floats, count: int, everyone: bool
) -> Comparison:
    codes = 2 * np.searchsorted(_cuts(scores[treated], count), scores) + treated

    def totals(values: Floats | None = None) -> Floats:
        return np.bincount(codes, values, 2 * count).reshape(count, 2).astype(np.float64)

    sizes = totals()
    usable, divisors = sizes.min(axis=1) > 0, np.maximum(sizes, 1)
    _check_strata(sample, sizes, usable)
    means = totals(y) / divisors
    squares = totals((y - means.ravel()[codes]) ** 2)
    pooled = squares[usable].sum(axis=0) / (sizes[usable] - 1).sum(axis=0)
    variances = np.where(sizes > 1, squares / np.maximum(sizes - 1, 1), pooled)
    shares = usable * (sizes.sum(axis=1) if everyone else sizes[:, 1])
    shares /= shares.sum()
    return Comparison(
        float(shares @ (means[:, 1] - means[:, 0])),
        float(shares**2 @ (variances / divisors).sum(axis=1)),
        (shares[:, None] / divisors).ravel()[codes],
    )


def _cuts(scores: Floats, count: int) -> Floats:
    """Interpolated quantiles, placed in whole numbers so that a cut on a score is exactly it."""
    ordered = np.sort(scores)
    below, rest = np.divmod(np.arange(1, count) * (len(scores) - 1), count)
    cuts: Floats = ordered[below] + rest / count * (ordered[below + 1] - ordered[below])
    return cuts


def _check_strata(sample: Sample, sizes: Floats, usable: Mask) -> None:
    if not usable.any():
        raise EstimationError("No stratum has both treated and untreated rows. Lower `strata`.")
    if sizes[~usable].any():
        untreated, treated = sizes[~usable].sum(axis=0)
        sample.warn(
            f"Dropped each stratum that lacks one of the groups, with {treated:.0f} treated and "
            f"{untreated:.0f} untreated rows in all. The effect is that for the other rows."
        )
    if (sizes[usable] == 1).any():
        sample.warn(
            "A stratum has a single row of one group, which is given that group's pooled variance."
        )


@dataclass(frozen=True)
class _Matches:
    """For each seeker, the mean and variance of its matches' outcomes.

    For each candidate, the sum of its weights as a match, and the sum of their squares.
    """

    means: Floats
    spreads: Floats
    uses: Floats
    squared_uses: Floats

    @classmethod
    def find(cls, seekers: Floats, candidates: Floats, outcomes: Floats) -> "_Matches":
        """The nearest score lies just below or just above; tied candidates share the weight."""
        ties = Groups.of(candidates)
        levels, means = candidates[ties.first], ties.means(outcomes)
        spreads = ties.means((outcomes - ties.expand(means)) ** 2)
        above = np.searchsorted(levels, seekers)
        sides = np.clip([above - 1, above], 0, ties.count - 1)
        distances = np.abs(levels[sides] - seekers)
        nearest = distances <= distances.min(axis=0) * (1 + 1e-12)
        nearest[1] &= sides[0] != sides[1]
        each = nearest / (nearest * ties.sizes[sides]).sum(axis=0)
        shares = each * ties.sizes[sides]
        mean = (shares * means[sides]).sum(axis=0)
        spread = (shares * (spreads[sides] + (means[sides] - mean) ** 2)).sum(axis=0)
        uses, squared = (
            ties.expand(np.bincount(sides.ravel(), each.ravel() ** power, ties.count))
            for power in (1, 2)
        )
        return cls(mean, spread, uses, squared)


def by_nearest(scores: Floats, treated: Mask, y: Floats, everyone: bool) -> Comparison:
    """One match with replacement, and the homoscedastic variance of Abadie and Imbens (2006)."""
    seeking = treated | everyone
    gains, spreads, uses, squared_uses = np.zeros((4, len(y)))
    for sign, group in ((1, treated), (-1, ~treated))[: 1 + everyone]:
        found = _Matches.find(scores[group], scores[~group], y[~group])
        gains[group], spreads[group] = sign * (y[group] - found.means), found.spreads
        uses[~group], squared_uses[~group] = found.uses, found.squared_uses
    count, effect = int(seeking.sum()), float(gains[seeking].mean())
    squares = float(((gains[seeking] - effect) ** 2).sum())
    noise = (squares + spreads.sum()) / (2 * count)
    reuse = (uses**2 + 2 * uses * seeking - squared_uses).sum()
    return Comparison(effect, float(squares + noise * reuse) / count**2, (seeking + uses) / count)
