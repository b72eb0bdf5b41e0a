"""One cohort's changes against its controls': plain, or doubly robust given covariates.

Arrays have a column for each entity, and where there are several periods a row for each.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.least_squares import independent_columns, triangular_factor
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.numerics.symmetric import generalized_inverse

# A likelihood this close to one means that the covariates tell the two groups apart exactly.
_SEPARATED = 1e-6
_CERTAIN = 0.999
_UNMATCHED_SHARE = 0.02
_FEW_CONTROLS = 5


@dataclass(frozen=True)
class Contrast:
    """`weights` are the entities' signed weights in the comparison. `kept` are the covariates used,
    and `unmatched` those that vary, but not among the controls.
    """

    effects: Floats
    influence: Floats
    weights: Floats
    kept: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    unmatched: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    is_separated: bool = False
    overlaps_poorly: bool = False


def plain_contrast(changes: Floats, treated: Floats, controls: Floats) -> Contrast:
    """`treated` and `controls` are weights, which are zero outside the group and sum to one."""
    own, others = (np.einsum("ti,ti->t", changes, one) for one in (treated, controls))
    influence = treated * (changes - own[:, None]) - controls * (changes - others[:, None])
    return Contrast(own - others, influence, treated - controls)


def doubly_robust_contrast(
    changes: Floats, x: Floats, is_treated: Mask, weights: Floats
) -> Contrast:
    """Sant'Anna and Zhao (2020). Every entity is treated or a control, and `x` starts with ones."""
    of_controls = weights * ~is_treated
    of_controls /= of_controls.sum()
    factor = triangular_factor(x * np.sqrt(of_controls)[:, None])
    kept = independent_columns(factor)
    varying = kept if len(kept) == x.shape[1] else independent_columns(x)
    # The rows of `basis` span the covariates, and are orthonormal among the controls.
    basis = np.linalg.inv(triangular_factor(factor[:, kept])).T @ x.T[kept]
    residuals = changes - changes @ (basis * of_controls).T @ basis
    index = _logit_index(basis, is_treated, weights / weights.mean())
    odds = of_controls * (1.0 if index is None else np.exp(np.minimum(index, 700)))
    treated, controls = weights * is_treated / (weights @ is_treated), odds / odds.sum()
    own, others, signed = residuals @ treated, residuals @ controls, treated - controls
    # The influence is a multiple of the residuals, less each period's `loadings` on some `rows`.
    loadings, rows = [own[:, None], -others[:, None]], [treated, controls]
    is_poor = 1 / (controls @ controls) < _FEW_CONTROLS or (~is_treated).sum() < 2 * len(kept)
    if index is not None:
        scores = expit(index)
        inverse, _ = generalized_inverse((basis * (weights * scores * (1 - scores))) @ basis.T)
        slopes = residuals @ (basis * controls).T - np.outer(others, basis @ controls)
        loadings.append(slopes @ inverse)
        rows.append(basis * (weights * (is_treated - scores)))
        is_poor |= treated @ (scores > _CERTAIN) > _UNMATCHED_SHARE
    residuals *= signed - of_controls * (basis @ signed @ basis)
    residuals -= np.hstack(loadings) @ np.vstack(rows)
    unmatched = np.setdiff1d(varying, kept)
    return Contrast(own - others, residuals, signed, kept, unmatched, index is None, bool(is_poor))


def _logit_index(basis: Floats, is_treated: Mask, weights: Floats) -> Floats | None:
    """None under complete separation. Where only some entities are set apart, their limit."""
    signs = np.where(is_treated, 1.0, -1.0)

    def objective(point: Floats) -> Evaluation:
        fitted = expit(signs * (point @ basis))
        misfit = weights * (1 - fitted)
        information = (basis * (misfit * fitted)) @ basis.T
        return Evaluation(float(weights @ np.log(fitted)), basis @ (signs * misfit), information)

    share = float(np.average(is_treated, weights=weights))
    start = np.zeros(len(basis))
    start[0] = np.log(share / (1 - share)) / basis[0, 0]
    found = maximize(objective, start, tolerance=1e-9)
    return None if found.value > -_SEPARATED else found.parameters @ basis
