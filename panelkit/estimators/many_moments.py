"""How far two-step GMM's usual intervals can be trusted on the sample in hand."""

from collections.abc import Sequence

import numpy as np

from panelkit.errors import listing
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import LinearGmm, Step
from panelkit.sample.sample import Sample

_LEAST_COVERAGE = 0.87


def warn_of_low_coverage(
    sample: Sample, gmm: LinearGmm, names: Sequence[str], bias: Floats, remedy: str
) -> None:
    """The coverage that the `bias` and Windmeijer's (2005) corrected variance imply."""
    from scipy.special import ndtr, ndtri

    usual, corrected = (
        np.sqrt(np.diag(one))[: len(names)]
        for one in (gmm.two_step.bread, gmm.windmeijer_covariance)
    )
    reach = ndtri(0.975) * usual
    coverage = ndtr((reach - bias) / corrected) - ndtr((-reach - bias) / corrected)
    if (low := coverage < _LEAST_COVERAGE).any():
        sample.warn(
            f"With {gmm.n_instruments} moments, a 95% interval for {listing(np.array(names)[low])} "
            f"holds the truth only about {coverage[low].min():.0%} of the time. {remedy}"
        )


def overfitting_bias(gmm: LinearGmm, step: Step | None = None, terms: Mask | None = None) -> Floats:
    """Of a `step`, by default the first: each entity's own errors help to fit its terms.

    Only the instrumented `terms` need be examined.
    """
    step, instruments, pooled = step or gmm.one_step, gmm.instruments, gmm.units.pooled
    weighted = step.weight.times(pooled(instruments.moments(gmm.residuals(step))).T).T
    own = np.zeros(gmm.x.shape[1])
    for place in range(len(own)) if terms is None else np.flatnonzero(terms):
        own[place] = np.vdot(pooled(instruments.moments(gmm.x[:, place])), weighted)
    return step.bread @ own
