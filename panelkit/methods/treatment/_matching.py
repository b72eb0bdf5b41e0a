"""Comparisons of treated and untreated rows with similar scores."""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class Rows:
    """Each row has a weight, and stands for `copies` independent ones that share it."""

    scores: Floats
    y: Floats
    weights: Floats
    copies: Floats

    @classmethod
    def of(cls, sample: Sample, scores: Floats, y: Floats) -> "Rows":
        weights, copies = (
            np.ones(len(y)) if one is None else one for one in (sample.weights, sample.copies)
        )
        return cls(scores, y, weights, copies)

    def take(self, chosen: Mask) -> "Rows":
        return Rows(*(one[chosen] for one in (self.scores, self.y, self.weights, self.copies)))

    @property
    def squares(self) -> Floats:
        """The sum of the squared weights of a row's copies."""
        return self.weights**2 / self.copies


@dataclass(frozen=True)
class Comparison:
    """The effect is the difference of the groups' means under `weights`, which sum to 1 in each.

    `influence`, where there is one, takes the score as known.
    """

    effect: float
    variance: float
    weights: Floats
    influence: Floats | None = None


def by_strata(sample: Sample, rows: Rows, treated: Mask, count: int, everyone: bool) -> Comparison:
    cuts = _cuts(rows.scores[treated], count, _counts(rows.take(treated)))
    codes = 2 * np.searchsorted(cuts, rows.scores) + treated

    def totals(values: Floats) -> Floats:
        return np.bincount(codes, values, 2 * count).reshape(count, 2).astype(np.float64)

    sizes, masses = totals(rows.copies), totals(rows.weights)
    usable, divisors = sizes.min(axis=1) > 0, np.where(sizes > 0, masses, 1)
    _check_strata(sample, sizes, usable)
    means = totals(rows.weights * rows.y) / divisors
    concentration = totals(rows.squares) / divisors**2
    deviations = rows.y - means.ravel()[codes]
    squares, df = totals(rows.weights * deviations**2), masses * (1 - concentration)
    pooled = squares[usable].sum(axis=0) / df[usable].sum(axis=0)
    variances = np.where(sizes > 1, squares / np.where(sizes > 1, df, 1), pooled)
    shares = usable * (masses.sum(axis=1) if everyone else masses[:, 1])
    shares /= shares.sum()
    weights = rows.weights * (shares[:, None] / divisors).ravel()[codes]
    return Comparison(
        float(shares @ (means[:, 1] - means[:, 0])),
        float(shares**2 @ (variances * concentration).sum(axis=1)),
        weights,
        np.where(treated, weights, -weights) * deviations,
    )


def _counts(rows: Rows) -> Floats:
    """The weights, scaled to sum to the number of observations."""
    return rows.weights * float(rows.copies.sum() / rows.weights.sum())


def _cuts(scores: Floats, count: int, counts: Floats | None = None) -> Floats:
    """Interpolated quantiles, placed in whole numbers so that a cut on a score is exactly it."""
    order = np.argsort(scores, kind="stable")
    ends = np.cumsum(np.ones(len(scores)) if counts is None else counts[order])
    below, rest = np.divmod(np.arange(1, count) * (round(ends[-1]) - 1), count)
    low, high = (scores[order[np.searchsorted(ends, place + 0.5)]] for place in (below, below + 1))
    return np.asarray(low + rest / count * (high - low))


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

    For each candidate, the weight that it gets as a match, and the sum of its squares.
    """

    means: Floats
    spreads: Floats
    uses: Floats
    squared_uses: Floats

    @classmethod
    def find(cls, seekers: Rows, candidates: Rows) -> "_Matches":
        """The nearest score lies just below or just above; tied candidates share the weight."""
        ties, weights = Groups.of(candidates.scores), candidates.weights
        levels, means = candidates.scores[ties.first], ties.means(candidates.y, weights)
        spreads = ties.means((candidates.y - ties.expand(means)) ** 2, weights)
        above = np.searchsorted(levels, seekers.scores)
        sides = np.clip([above - 1, above], 0, ties.count - 1)
        distances, masses = np.abs(levels[sides] - seekers.scores), ties.sums(weights)[sides]
        nearest = distances <= distances.min(axis=0) * (1 + 1e-12)
        nearest[1] &= sides[0] != sides[1]
        each = nearest / (nearest * masses).sum(axis=0)
        shares = each * masses
        mean = (shares * means[sides]).sum(axis=0)
        spread = (shares * (spreads[sides] + (means[sides] - mean) ** 2)).sum(axis=0)
        uses, squared = (
            ties.expand(np.bincount(sides.ravel(), one.ravel(), ties.count))
            for one in (each * seekers.weights, each**2 * seekers.squares)
        )
        return cls(mean, spread, uses * weights, squared * candidates.squares)


def by_nearest(rows: Rows, treated: Mask, everyone: bool) -> Comparison:
    """One match with replacement, and the homoscedastic variance of Abadie and Imbens (2006)."""
    gains, spreads, uses, squared_uses = np.zeros((4, len(treated)))
    for sign, group in ((1, treated), (-1, ~treated))[: 1 + everyone]:
        found = _Matches.find(rows.take(group), rows.take(~group))
        gains[group], spreads[group] = sign * (rows.y[group] - found.means), found.spreads
        uses[~group], squared_uses[~group] = found.uses, found.squared_uses
    own = rows.weights * (treated | everyone)
    total = float(own.sum())
    effect = float(own @ gains) / total
    squares = (gains - effect) ** 2
    noise = own @ (squares + spreads) / (2 * total)
    reuse = (uses * (uses + 2 * own) / rows.copies - squared_uses).sum()
    variance = (own**2 / rows.copies @ squares + noise * reuse) / total**2
    return Comparison(effect, float(variance), (own + uses) / total)
