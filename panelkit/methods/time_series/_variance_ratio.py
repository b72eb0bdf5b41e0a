"""Akashi and Kunitomo's least variance ratio estimator, on forward orthogonal deviations.

Period t has instruments with the projection P and the remainder Q. The estimate minimises
Σe'Pe/Σe'Qe, so it solves X'(P - λQ)e = 0 at the least ratio λ. That one λ removes the bias of
many instruments where X and e covary alike in all periods. A deviation's forward mean makes them
covary less in the last periods, and leaves a bias of order 1/N: the sum over periods of that
covariance times k - λ(N - k), for k instruments and N rows. The reduced form gives the covariances.
"""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import DataError, EstimationError
from panelkit.estimators.dynamic_equations import Equations
from panelkit.estimators.lag_instruments import InstrumentBuilder, LagRange
from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import LinearGmm, Units
from panelkit.numerics.instruments import Block, BlockInstruments
from panelkit.numerics.least_squares import column_norms, orthonormal_basis
from panelkit.numerics.symmetric import definite_inverse

_FEWER = "Set `max_lag`, or use fewer periods."
_UNIDENTIFIED = (
    "The instruments do not identify the equation. Add `instruments`, or raise `max_lag`."
)


@dataclass(frozen=True)
class VarianceRatio:
    """`gmm` is 2SLS on the same weighted rows and instruments."""

    coefficients: Floats
    ratio: float
    scores: Scores
    gmm: LinearGmm


@dataclass(frozen=True)
class ReducedForm:
    """w[t] = `slopes` w[t-1] + exogenous terms + `shocks`, for the endogenous variables w.

    `current` and `lagged` (terms by variables) flag the terms that are w[t] and w[t-1].
    """

    slopes: Floats
    shocks: Floats
    current: Floats
    lagged: Floats

    def covariances(self, errors: Floats, rows: int, longest: int) -> Floats:
        """Of the terms' and the error's deviations, for 1 to `longest` later periods."""
        responses = [np.zeros(len(self.slopes)), errors @ self.shocks / rows]
        for _ in range(longest):
            responses.append(self.slopes @ responses[-1])
        # The covariance of each term with the error 0, 1, ... periods before.
        path = np.array(responses)
        by_distance = path[1:] @ self.current.T + path[:-1] @ self.lagged.T
        later, sums = np.arange(1.0, longest + 1)[:, None], by_distance.cumsum(axis=0)
        own, ahead = by_distance[0], sums[1:] - by_distance[0]
        return np.asarray(
            later / (later + 1) * (own - ahead / later + sums[:-1].cumsum(axis=0) / later**2)
        )


def period_instruments(
    equations: Equations, ranges: list[LagRange], exogenous: Floats
) -> BlockInstruments:
    """For each period, an orthonormal basis of a constant, the lags and the `exogenous` columns."""
    builder = InstrumentBuilder(equations, _FEWER)
    own = np.column_stack([np.ones(len(exogenous)), exogenous])
    builder.add_columns("exogenous", own, by_block=True)
    builder.add_lags(ranges)
    whole, blocks, width = builder.build(), [], 0
    for block in whole.blocks:
        basis = orthonormal_basis(block.values.T).T
        if len(basis) >= (block.rows >= 0).sum():
            raise DataError(f"A period has as many instruments as entities. {_FEWER}")
        blocks.append(Block(block.rows, width + np.arange(len(basis)), basis))
        width += len(basis)
    return BlockInstruments(blocks, whole.owners, whole.count, width)


def least_variance_ratio(
    equations: Equations,
    instruments: BlockInstruments,
    x: Floats,
    y: Floats,
    reduced: ReducedForm | None,
) -> VarianceRatio:
    """`x` and `y` are transformed, and multiplied by the equations' roots.

    With the `reduced` form, the bias is removed.
    """
    sample, dated = equations.transformed_sample, equations.dated
    scale = column_norms(np.column_stack([y, x]))
    data = np.column_stack([y, x]) / scale
    explained = np.column_stack([instruments.times(one) for one in instruments.cross(data).T])
    left = data - explained
    ratio = _least_ratio(explained.T @ explained, data.T @ data)
    balanced = (explained - ratio * left)[:, 1:]
    bread = definite_inverse(balanced.T @ data[:, 1:], _UNIDENTIFIED)
    slopes = bread @ balanced.T @ data[:, 0]
    errors = data @ np.append(1.0, -slopes)
    bias = np.zeros(len(slopes))
    if reduced is not None:
        counts = np.array([len(block.columns) for block in instruments.blocks])
        copies = np.ones(len(x)) if sample.copies is None else sample.copies
        # λ's own noise cancels that of the covariance which all periods share, so take its mean.
        expected = counts.sum() / (sample.size - counts.sum())
        shares = dated.expand(counts / dated.sums(copies)) * (1 + expected) - expected
        later = equations.later_rows[equations.sources]
        covariances = reduced.covariances(errors, sample.size, int(later.max()))[later - 1]
        bias = bread @ ((copies * shares) @ covariances / scale[1:])
    # Bekker's variance: the part of X that moves with the error cancels in the ratio.
    both = (explained - ratio * left) @ np.append(1.0, -slopes)
    moving = dated.sums(data[:, 1:] * errors[:, None]) / dated.sums(errors**2)[:, None]
    units = scale[0] / scale[1:]
    influence = (balanced - both[:, None] * dated.expand(moving)) @ bread * units
    variance = errors @ errors / (sample.size - x.shape[1])
    scores = Scores(
        sample, influence * errors[:, None], None, variance * influence.T @ influence, "row"
    )
    entities = Units(copies=sample.group_copies(sample.entities))
    gmm = LinearGmm(instruments, x, y, np.eye(instruments.width), entities)
    return VarianceRatio((slopes - bias) * units, ratio, scores, gmm)


def _least_ratio(explained: Floats, whole: Floats) -> float:
    """Through the share of the whole, since Q leaves nothing of an exogenous term."""
    try:
        root = np.linalg.inv(np.linalg.cholesky(whole))
    except np.linalg.LinAlgError:
        raise EstimationError("The terms fit the outcome exactly. Check the formula.") from None
    share = max(float(np.linalg.eigvalsh(root @ explained @ root.T)[0]), 0.0)
    return share / (1 - share)
