"""The bias of order 1/T that a lagged outcome brings to a factor model."""

from collections.abc import Sequence

import numpy as np

from panelkit.errors import listing
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.sample import Sample

# A bias of this many standard errors makes a 95% interval cover 88%.
_NOTABLE = 0.75


def warn_of_short_dynamics(
    sample: Sample, are_lags: Sequence[bool], table: ModelResult, errors: Floats, remedy: str
) -> None:
    """Nickell's (1 + γ)/T is the rough size of the bias; estimated factors add to it."""
    lags = np.flatnonzero(are_lags)
    if not len(lags):
        return
    length = sample.n_obs / sample.entities.count
    bias = (1 + np.clip(table.coefficients[lags].sum(), 0, 1)) / length
    if bias > _NOTABLE * errors[lags].min():
        sample.warn(
            f"With {length:.0f} periods, the bias from the lagged outcome "
            f"({listing(np.array(table.terms)[lags])}) may be {bias:.2g} or more, which is large "
            f"beside its standard error. {remedy}"
        )
