"""Honoré and Kyriazidou's pairs of periods, whose swap is free of the entity effect."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from panelkit.errors import EstimationError, SpecError, listing
from panelkit.estimators.solution import tally
from panelkit.methods.discrete._lags import feedback_columns, lag_name
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.index_model import weighted
from panelkit.numerics.smoothing import gaussian_weights, reference_rate
from panelkit.sample.design import Design, find_terms, independent, regressors
from panelkit.sample.formula import Formula, Term
from panelkit.sample.sample import Sample

Bandwidth = PositiveFloat | list[PositiveFloat] | dict[str, PositiveFloat]
NO_TIME_DUMMIES = (
    "`time_dummies` cannot be used: the regressors must match across two periods, and period "
    "dummies never do. Remove it, or use `dynamic_logit_pcml`."
)


@dataclass(frozen=True)
class Pairs:
    """Pairs s < t with different outcomes. `rows` are those of s; the lag's column comes last."""

    rows: Integers
    y: Floats
    columns: Design
    weights: Floats
    asked: list[str]
    bandwidths: dict[str, float]

    @property
    def statistics(self) -> dict[str, float]:
        return {f"bandwidth[{name}]": width for name, width in self.bandwidths.items()}


def matched_pairs(
    sample: Sample,
    formula: Formula,
    exact: tuple[Term, ...] | None,
    bandwidth: Bandwidth | None,
    *,
    adjacent: bool = False,
) -> Pairs:
    """`formula` is without the lagged outcome."""
    y, asked = sample.binary(formula.outcome), regressors(sample, formula, absorbed=True)
    if (feedback := feedback_columns(sample, asked, formula, y)).any():
        raise SpecError(
            f"This method adds {lag_name(formula)} itself and allows no other use of the "
            f"outcome. Remove {listing(asked.take(feedback).names)}."
        )
    first, second = _switching_periods(sample, y, adjacent)
    # A pair's neighbours in time are its neighbours among the rows.
    mismatch = asked.matrix[first + 1] - asked.matrix[second + 1]
    is_exact = _exact_columns(asked, exact)
    _refuse_trends(asked, mismatch)
    matched = (mismatch[:, is_exact] == 0).all(axis=1)
    if not matched.any():
        raise EstimationError(
            "No pair of periods is informative once "
            f"{listing(asked.take(is_exact).names)} must match exactly. Remove period dummies, "
            "or name fewer terms in `exact`."
        )
    first, second, mismatch = first[matched], second[matched], mismatch[matched]
    smoothed = ~is_exact & mismatch.any(axis=0)
    widths = _bandwidths(sample, asked, smoothed, mismatch, first, bandwidth)
    weights = gaussian_weights(mismatch[:, smoothed], widths)
    state = y[first - 1] - y[second + 1] + (second - first > 1) * (y[first + 1] - y[second - 1])
    changes = asked.with_matrix(asked.matrix[first] - asked.matrix[second])
    columns = _identified(sample, changes, Design.added(state, [lag_name(formula)]), weights)
    named = dict(zip(asked.take(smoothed).names, widths.tolist(), strict=True))
    return Pairs(first, y[first], columns, weights, asked.names, named)


def _switching_periods(sample: Sample, y: Floats, adjacent: bool) -> tuple[Integers, Integers]:
    inner = np.flatnonzero((sample.shifted(1) >= 0) & (sample.shifted(-1) >= 0))
    owners, found = sample.entities.codes[inner], [np.zeros((2, 0), dtype=np.int64)]
    for distance in range(1, 2 if adjacent else int(sample.entities.sizes.max())):
        first, second = inner[:-distance], inner[distance:]
        wanted = (owners[:-distance] == owners[distance:]) & (y[first] != y[second])
        if adjacent:
            wanted &= second == first + 1
        found.append(np.stack([first[wanted], second[wanted]]))
    first, second = np.concatenate(found, axis=1)
    if not len(first):
        raise EstimationError(
            "No entity is informative: that takes at least four consecutive periods, with an "
            "outcome that changes among the inner ones. Check the periods and `where`."
        )
    return first, second


def _exact_columns(columns: Design, exact: tuple[Term, ...] | None) -> Mask:
    if exact is None:
        return np.asarray(((columns.matrix == 0) | (columns.matrix == 1)).all(axis=0))
    for term in exact:
        if term not in columns.sources:
            raise SpecError(f"`exact` names {term}, which is not in the formula. Remove it.")
    return columns.of(*exact)


def _refuse_trends(columns: Design, mismatch: Floats) -> None:
    trending = np.flatnonzero((mismatch > 0).all(axis=0) | (mismatch < 0).all(axis=0))
    if len(trending):
        raise EstimationError(
            f"{listing(columns.take(trending).names)} moves the same way in every informative "
            "pair, and a trend never matches across periods. Remove it, or use "
            "`dynamic_logit_pcml`."
        )


def _bandwidths(
    sample: Sample,
    columns: Design,
    smoothed: Mask,
    mismatch: Floats,
    rows: Integers,
    given: Bandwidth | None,
) -> Floats:
    """`rows` has one of the sample's for each pair."""
    count = int(smoothed.sum())
    widths = np.ones(columns.width)
    if count:
        copies, pairs = None if sample.copies is None else sample.copies[rows], tally(sample, rows)
        centred = mismatch - np.average(mismatch, axis=0, weights=copies)
        spreads = np.sqrt(weighted(centred**2, copies).sum(axis=0) / max(pairs - 1, 1))
        widths = spreads * reference_rate(sample.count(sample.entities), count)
    if isinstance(given, dict):
        for term, width in given.items():
            widths[find_terms([term], columns.names)] = width
    elif isinstance(given, list) and len(given) not in (count, columns.width):
        raise SpecError(
            f"`bandwidth` has {len(given)} numbers. Give one, or one for each smoothed term: "
            f"{listing(columns.take(smoothed).names) or 'there are none'}."
        )
    elif isinstance(given, list) and len(given) == count:
        widths[smoothed] = given
    elif given is not None:
        widths[:] = given
    if given is not None and not count:
        sample.warn("`bandwidth` has no effect, as every term is matched exactly.")
    return np.asarray(widths[smoothed])


def _identified(sample: Sample, changes: Design, state: Design, weights: Floats) -> Design:
    if not weights.max() > 1e-8:
        raise EstimationError(
            "No pair of periods is informative at this bandwidth: the regressors are never close "
            "across periods. Raise `bandwidth`."
        )
    used = weights > 1e-12 * weights.max()
    if not state.matrix[used].any():
        raise EstimationError(
            f"No pair of periods is informative about {state.names[0]}. Use more entities or "
            "periods, or a wider `bandwidth`."
        )
    # The lag is judged first, so that it is never the column to go.
    columns = state.plus(changes)
    why = "constant or collinear in the informative pairs"
    kept = independent(sample, columns.with_matrix(columns.matrix[used]), why=why).names
    order = np.array([columns.names.index(name) for name in (*kept[1:], kept[0])])
    return columns.take(order)
