"""One cohort's changes against its controls': plain, or doubly robust given covariates.

Arrays have a column for each entity, and where there are several periods a row for each.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.least_squares import independent_columns, least_squares, orthonormal_basis
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.numerics.symmetric import generalized_inverse

# A likelihood this close to one means that the covariates tell the two groups apart exactly.
_SEPARATED = 1e-6
_CERTAIN = 0.999
_UNMATCHED_SHARE = 0.02
_FEW_CONTROLS = 5


@dataclass(frozen=True)
class Contrast:
    """`kept` are the covariates used; `unmatched` those that vary, but not among the controls."""

    effects: Floats
    influence: Floats
    kept: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    unmatched: Integers = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    is_separated: bool = False
    overlaps_poorly: bool = False


def plain_contrast(changes: Floats, treated: Floats, controls: Floats) -> Contrast:
    """`treated` and `controls` are weights, which are zero outside the group and sum to one."""
    own, others = (np.einsum("ti,ti->t", changes, one) for one in (treated, controls))
    influence = treated * (changes - own[:, None]) - controls * (changes - others[:, None])
    return Contrast(own - others, influence)


def doubly_robust_contrast(
    changes: Floats, x: Floats, is_treated: Mask, weights: Floats
) -> Contrast:
    """Sant'Anna and Zhao (2020). Every entity is treated or a control, and `x` has a constant."""
    varying, is_control = independent_columns(x), ~is_treated
    kept = independent_columns(x[is_control])
    basis = orthonormal_basis(x[:, kept]) * np.sqrt(len(x))
    treated = weights * is_treated / (weights @ is_treated)
    root = np.sqrt(weights[is_control])[:, None]
    trends = least_squares(basis[is_control] * root, changes[:, is_control].T * root)
    residuals = changes - trends.coefficients.T @ basis.T
    index = _logit_index(basis, is_treated, weights / weights.mean())
    odds = weights * is_control * (1.0 if index is None else np.exp(np.minimum(index, 700)))
    controls = odds / odds.sum()
    own, others = residuals @ treated, residuals @ controls
    spread = controls * (residuals - others[:, None])
    of_trends = weights * is_control * (basis @ (trends.bread @ ((treated - controls) @ basis)))
    influence = (treated - of_trends) * residuals - np.outer(own, treated) - spread
    is_poor = 1 / (controls @ controls) < _FEW_CONTROLS or is_control.sum() < 2 * len(kept)
    if index is not None:
        scores = expit(index)
        information = (basis.T * (weights * scores * (1 - scores))) @ basis
        inverse, _ = generalized_inverse(information)
        influence -= (spread @ basis @ inverse) @ (basis.T * (weights * (is_treated - scores)))
        is_poor |= treated @ (scores > _CERTAIN) > _UNMATCHED_SHARE
    return Contrast(
        own - others, influence, kept, np.setdiff1d(varying, kept), index is None, bool(is_poor)
    )


def _logit_index(basis: Floats, is_treated: Mask, weights: Floats) -> Floats | None:
    """None under complete separation. Where only some entities are set apart, their limit."""
    signs = np.where(is_treated, 1.0, -1.0)

    def objective(point: Floats) -> Evaluation:
        fitted = expit(signs * (basis @ point))
        misfit = weights * (1 - fitted)
        information = (basis.T * (misfit * fitted)) @ basis
        return Evaluation(float(weights @ np.log(fitted)), (signs * misfit) @ basis, information)

    share = float(np.average(is_treated, weights=weights))
    found = maximize(objective, np.log(share / (1 - share)) * basis.mean(axis=0))
    return None if found.value > -_SEPARATED else basis @ found.parameters
