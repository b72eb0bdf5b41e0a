"""Maximum score for a binary outcome with fixed effects, on its own or as a first step.

Only ratios of coefficients are identified, so the first is +1 or -1.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.index_model import chained
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.numerics.links import PROBIT
from panelkit.numerics.optimize import Evaluation, Maximum, Objective, best_maximum
from panelkit.numerics.sign_search import SignMaximum, SignSum, climb_signs, highest, is_unbounded
from panelkit.numerics.smoothing import reference_rate
from panelkit.sample.design import Design, independent
from panelkit.sample.options import DEFAULT_SEED
from panelkit.sample.sample import Sample

_RANDOM_STARTS = 3
_HOPS = 3


@dataclass(frozen=True)
class ScoreFit:
    """`smooth` is the smoothed maximum: its scores have a row for each switch."""

    names: list[str]
    coefficients: Floats
    score: float
    converged: bool = True
    bandwidth: float | None = None
    smooth: Maximum | None = None


@dataclass(frozen=True)
class Switches:
    """Changes of the outcome between adjacent periods: the later rows, Δy and Δx."""

    rows: Integers
    directions: Floats
    changes: Design


def find_switches(sample: Sample, columns: Design, y: Floats) -> Switches:
    """`columns` have no constant. Those that do not change independently are dropped."""
    earlier = sample.shifted(1)
    rows = np.flatnonzero((earlier >= 0) & (y != y[earlier]))
    if not len(rows):
        raise EstimationError(
            "No entity is informative: the outcome never changes between adjacent periods. "
            f"Check the outcome and `where`. {sample.calendar_hint}"
        )
    changes = columns.with_matrix(columns.matrix[rows] - columns.matrix[earlier[rows]])
    kept = independent(sample, changes, why="constant or collinear where the outcome changes")
    check_terms(sample, columns.names, kept)
    return Switches(rows, y[rows] - y[earlier[rows]], kept)


def check_terms(sample: Sample, asked: Sequence[str], kept: Design) -> None:
    if kept.width < 2 or kept.names[0] != asked[0]:
        raise EstimationError(
            "Maximum score estimates ratios, so it needs two terms that change within entities, "
            "the first of them continuous. Add a term, or reorder the formula."
        )
    if len(np.unique(kept.matrix[:, 0])) < 10:
        sample.warn(
            f"{asked[0]} fixes the scale and should be continuous, but changes by few distinct "
            "amounts, so the ratios are only bounded. Put a continuous term first."
        )


def spreads_of(matrix: Floats) -> Floats:
    return np.asarray(column_norms(matrix) / np.sqrt(len(matrix)))


def logit_guess(
    sample: Sample, columns: Design, y: Floats, names: Sequence[str]
) -> Sequence[Floats]:
    """The conditional logit's coefficients on `names`, if it has them."""
    from panelkit.estimators.conditional_logit import conditional_logit

    with suppress(EstimationError):
        fit = conditional_logit(sample, columns.take(np.isin(columns.names, names)), y)
        if fit.names == list(names):
            return [fit.coefficients]
    return []


def _starts(guesses: Sequence[Floats], sign: float, generator: np.random.Generator) -> list[Floats]:
    free = [guess[1:] / max(abs(guess[0]), 1e-3 * np.abs(guess).max(), 1e-12) for guess in guesses]
    free += list(generator.normal(size=(_RANDOM_STARTS, len(guesses[0]) - 1)))
    return [np.append(sign, values) for values in free]


def _peaks(objective: SignSum, guesses: Sequence[Floats], seed: int) -> list[SignMaximum]:
    """The end of a climb from each start, for either sign. Coefficients are of order one."""
    generator = np.random.default_rng(seed)
    most = 1 if len(guesses[0]) == 2 else None  # a single line is searched exactly
    starts = [one for sign in (1.0, -1.0) for one in _starts(guesses, sign, generator)[:most]]
    return [climb_signs(objective, start, generator) for start in starts]


def step_fit(
    sample: Sample,
    objective: SignSum,
    names: list[str],
    spreads: Floats,
    guesses: Sequence[Floats],
    seed: int,
) -> ScoreFit:
    """Maximise a sum of signs, in regressors whose sizes are `spreads`, from `guesses` and more."""
    unit = replace(objective, project=lambda values: objective.project(values / spreads))
    best = highest(_peaks(unit, [guess * spreads for guess in guesses], seed))
    bounded = not is_unbounded(unit, best)
    if not bounded:
        sample.warn(
            f"The score is as high with a coefficient infinitely large beside that of {names[0]}, "
            "so the ratios are not bounded. Put a stronger continuous term first."
        )
    _warn_if_local(sample, names)
    coefficients = best.coefficients * spreads[0] / spreads
    return ScoreFit(names, coefficients, best.value, bounded)


def _warn_if_local(sample: Sample, names: Sequence[str]) -> None:
    if len(names) > 2:
        sample.warn("With several free coefficients the maximum may be local. Try another `seed`.")


def linear_guess(switches: Switches) -> Floats:
    """Least squares of Δy on Δx, which exists even where the logit does not."""
    return least_squares(switches.changes.matrix, switches.directions).coefficients


def smoothed_maximum_score(
    sample: Sample,
    columns: Design,
    y: Floats,
    bandwidth: float | None = None,
    seed: int = DEFAULT_SEED,
) -> ScoreFit:
    """Horowitz's estimator, which maximises Σ Δy·Φ(Δx'b/h). `columns` have no constant.

    The bandwidth h defaults to sd(Δx'b)·switches^(-1/5) at Manski's estimate. The parameters of
    the fit's `smooth` are the free coefficients in their own units.
    """
    switches = find_switches(sample, columns, y)
    names, spreads = switches.changes.names, spreads_of(switches.changes.matrix)
    x = switches.changes.matrix / spreads
    guesses = [linear_guess(switches), *logit_guess(sample, columns, y, names)]
    guesses = [guess * spreads for guess in guesses]
    peaks = _peaks(SignSum(lambda values: x @ values, switches.directions), guesses, seed)
    if bandwidth is None:
        index = x @ highest(peaks).coefficients * spreads[0]
        bandwidth = float(index.std(ddof=1) * reference_rate(len(x)))
    generator, found = np.random.default_rng(seed), {}
    for sign in (1.0, -1.0):
        starts = [one.coefficients for one in peaks if one.coefficients[0] == sign]
        starts += _starts(guesses, sign, generator)
        objective = partial(_smoothed, x * spreads[0] / bandwidth, switches.directions, sign)
        found[sign] = _polished(objective, [start[1:] for start in starts], generator)
    _warn_if_local(sample, names)
    sign = max(found, key=lambda one: found[one].value)
    top = _in_own_units(found[sign], spreads[1:] / spreads[0])
    return ScoreFit(
        names, np.append(sign, top.parameters), top.value, top.converged, bandwidth, top
    )


def _polished(
    objective: Objective, starts: Sequence[Floats], generator: np.random.Generator
) -> Maximum:
    """The best of `starts`, then of hops near and far from it: a small bandwidth has many peaks."""
    best = best_maximum(objective, starts)
    for reach in (1.0, 0.3, 0.1):
        hops = reach * generator.normal(size=(_HOPS * len(best.parameters), len(best.parameters)))
        best = best_maximum(objective, [best.parameters, *(best.parameters + hops)])
    return best


def _smoothed(x: Floats, directions: Floats, sign: float, free: Floats) -> Evaluation:
    index, others = x @ np.append(sign, free), x[:, 1:]
    slopes = directions * PROBIT.density(index)
    information = chained(others, slopes * index, others, False)
    value = float(directions @ PROBIT.cdf(index))
    return Evaluation.of_scores(value, others * slopes[:, None], information)


def _in_own_units(maximum: Maximum, scales: Floats) -> Maximum:
    assert maximum.scores is not None
    return replace(
        maximum,
        parameters=maximum.parameters / scales,
        information=maximum.information * np.outer(scales, scales),
        scores=maximum.scores * scales,
    )
