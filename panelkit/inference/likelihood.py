"""What every maximised likelihood needs: scaled regressors, named failures, and its scores.

A method scales its regressors, hands `numerics.optimize.maximize` an objective with analytic
scores, calls `refuse_separation` where that can happen, and ends with an `estimators.solution`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Maximum
from panelkit.numerics.symmetric import definite_inverse
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample

# Beyond this variance inflation the inverse information keeps fewer than about four digits.
_MOST_INFLATION = 1e11


@dataclass(frozen=True)
class Scaled:
    """Regressors of order one: x @ β equals `matrix` @ θ when β = `unscale` @ θ."""

    matrix: Floats
    unscale: Floats


def scaled(columns: Design) -> Scaled:
    """Divide each column by its spread; centre it too when there is a constant to absorb that."""
    constant = columns.of(INTERCEPT)
    centres = np.where(constant, 0, columns.matrix.mean(axis=0)) * constant.any()
    matrix = np.subtract(columns.matrix, centres, order="F")
    spreads = np.sqrt(np.einsum("ij,ij->j", matrix, matrix) / len(matrix))
    spreads[spreads <= 1e-14 * np.abs(centres)] = 1.0  # constant but for rounding
    matrix /= spreads
    unscale = np.diag(1 / spreads)
    unscale[constant] -= centres / spreads
    return Scaled(matrix, unscale)


def running_off(maximum: Maximum, names: Sequence[str]) -> list[str]:
    """Which of the leading parameters, called `names`, are heading for infinity."""
    size = np.abs(maximum.parameters)
    if maximum.converged or (not maximum.flat and size.max(initial=0) < 30):
        return []
    pace = np.abs(maximum.step)
    if not pace.max(initial=0) > 1e-5:
        # Far out the information underflows and the step with it; then the size itself tells.
        pace = np.where(size > 10, size, 0)
    return [name for name, one in zip(names, pace, strict=False) if one > 0.05 * pace.max()]


def refuse_separation(maximum: Maximum, names: Sequence[str], matrix: Floats | None = None) -> None:
    """Name the terms whose estimates are infinite.

    Nearly collinear terms leave the likelihood flat too. Give the scaled regressors as `matrix`
    to tell the two apart; `names` then ends with theirs.
    """
    if matrix is not None and not maximum.converged:
        _refuse_near_collinearity(matrix, names[len(names) - matrix.shape[1] :])
    if terms := running_off(maximum, names):
        # Centring drags the constant along with any term that runs off.
        terms = [term for term in terms if not term.endswith(INTERCEPT)] or terms
        raise EstimationError(
            f"There is separation: {listing(terms)} predict(s) the outcome perfectly in some or "
            "all rows, so the estimate is infinite. Remove the term, or the rows that it predicts."
        )


def _refuse_near_collinearity(matrix: Floats, names: Sequence[str]) -> None:
    values, vectors = np.linalg.eigh(matrix.T @ matrix / len(matrix))
    if len(values) and values[0] < 1e-11:
        terms = [name for name, one in zip(names, vectors[:, 0], strict=True) if abs(one) > 0.05]
        raise EstimationError(
            f"{listing(terms)} are too nearly collinear for the likelihood to tell them apart. "
            "Remove one, or centre a variable before taking its powers."
        )


def inverse_information(information: Floats) -> Floats:
    failure = (
        "The information matrix is singular: the search did not converge, or some parameters are "
        "not identified on this sample. Remove terms that barely vary, or simplify the model."
    )
    if not np.isfinite(information).all():
        raise EstimationError(failure)
    return definite_inverse(information, failure)


def likelihood_scores(
    sample: Sample, information: Floats, scores: Floats | None, **fields: Any
) -> Scores:
    """The `Scores` of a maximum; `fields` are their further ones."""
    bread = inverse_information(information)
    if (np.diag(bread) * np.diag(information) > _MOST_INFLATION).any():
        sample.warn(
            "Some parameters are so nearly collinear that rounding blurs the standard errors. "
            "Remove a term, or centre a variable before taking its powers."
        )
    words = "classical (inverse information)"
    return Scores(sample, scores, bread, classical_words=words, **fields)
