"""Weights that are non-negative and sum to one, for the synthetic methods."""

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Evaluation, maximize

# Beyond this many candidates, a row of penalty for each costs more than solving the dual.
_MANY_CANDIDATES = 150
_FAILURE = "The weights did not converge. Use fewer controls."


def convex_weights(gaps: Floats, penalty: float = 0.0) -> Floats:
    """Minimise |Gw|² + `penalty`·|w|², where each column of G is a candidate less the target."""
    rows, count = gaps.shape
    if penalty and count > max(_MANY_CANDIDATES, rows):
        weights = _by_dual(gaps / np.sqrt(penalty))
        if weights is not None:
            return weights
    return _by_active_set(np.vstack([gaps, np.sqrt(penalty) * np.eye(count)]) if penalty else gaps)


def _by_active_set(gaps: Floats) -> Floats:
    """Minimising |Gv|² + (Σv - 1)² over v ≥ 0 gives a multiple of the constrained weights."""
    from scipy.optimize import nnls

    rows, count = gaps.shape
    system, target = np.ones((rows + 1, count)), np.zeros(rows + 1)
    norms = np.sqrt(np.einsum("ij,ij->j", gaps, gaps))
    system[:-1], target[-1] = gaps / (np.sort(norms)[count // 2] or 1.0), 1.0
    try:
        solution, _ = nnls(system, target, maxiter=30 * system.size)
    except RuntimeError:
        raise EstimationError(_FAILURE) from None
    return np.asarray(solution / solution.sum())


def _by_dual(gaps: Floats) -> Floats | None:
    """With a unit penalty, the weights are the positive part of a linear form in the gaps."""
    count = gaps.shape[1]
    forms = np.vstack([gaps, np.ones(count)])
    of_gaps = np.append(np.ones(len(gaps)), 0.0)

    def dual(point: Floats) -> Evaluation:
        weights = np.maximum(point @ forms, 0)
        active = forms[:, weights > 0]
        value = count * point[-1] - (of_gaps @ point**2 + weights @ weights) / 2
        gradient = count * (1 - of_gaps) - of_gaps * point - forms @ weights
        return Evaluation(value, gradient, np.diag(of_gaps) + active @ active.T)

    found = maximize(dual, 1 - of_gaps)
    weights = np.maximum(found.parameters @ forms, 0)
    return weights / weights.sum() if found.converged else None
