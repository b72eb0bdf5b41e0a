"""The warnings that an estimator with entity effects or factors owes to a dynamic formula."""

from collections.abc import Sequence

import numpy as np

from panelkit.errors import listing
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.formula import Formula
from panelkit.sample.outcome_lags import feedback_terms
from panelkit.sample.sample import Sample

_LONG_PANEL = 30
# A bias of this many standard errors makes a 95% interval cover 88%.
_NOTABLE = 0.75


def warn_of_lagged_outcome(
    sample: Sample, formula: Formula, *, at_any_length: bool = False
) -> None:
    """Demeaning leaves a bias of order 1/T (Nickell 1981); that of differencing never fades."""
    lags = feedback_terms(formula)
    if lags and (at_any_length or sample.entities.sizes.mean() < _LONG_PANEL):
        when = "however long the panel" if at_any_length else "when periods are few"
        sample.warn(
            f"With entity effects, a lagged outcome ({listing(lags)}) biases these estimates "
            f"{when}. Compare `difference_gmm` or `system_gmm`."
        )


def warn_of_short_dynamics(
    sample: Sample,
    are_lags: Sequence[bool],
    table: ModelResult,
    errors: Floats,
    remedy: str,
    times: float = 1.0,
) -> None:
    """The bias is about Nickell's (1 + γ)/T, or for some estimators several `times` that."""
    lags = np.flatnonzero(are_lags)
    if not len(lags):
        return
    length = sample.n_obs / sample.entities.count
    bias = times * (1 + np.clip(table.coefficients[lags].sum(), 0, 1)) / length
    if bias > _NOTABLE * errors[lags].min():
        sample.warn(
            f"With {length:.0f} periods, the bias from the lagged outcome "
            f"({listing(np.array(table.terms)[lags])}) may be {bias:.2g}, which is large "
            f"beside its standard error. {remedy}"
        )
