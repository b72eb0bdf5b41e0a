"""How far GMM's usual intervals can be trusted on the sample in hand."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from panelkit.errors import listing
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import LinearGmm, Step
from panelkit.results import TestResult
from panelkit.sample.sample import Sample

# The implied coverage is about four points above what simulations find.
_LEAST_COVERAGE = 0.92
# The estimated bias runs a quarter short, so at this many standard errors an interval covers 88%.
_NOTABLE_BIAS = 0.55
# The bias is under √(moments / first-stage F) standard errors, and seldom half of that.
_LEAST_MOMENTS_PER_F = 0.5
# Beyond this many moments for each entity, an uncorrected two-step interval covers under 88%.
_MOST_MOMENTS_PER_ENTITY = 0.125
# Beyond this many, Hansen's test at 5% rejects about 1% of true nulls.
_BLINDING_MOMENTS_PER_UNIT = 0.3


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


def warn_of_estimated_weight(sample: Sample, moments: int, remedy: str) -> None:
    """For two-step errors that take the weight as known."""
    if moments > _MOST_MOMENTS_PER_ENTITY * (count := sample.count(sample.entities)):
        sample.warn(
            f"The weight of {moments:,} moments is estimated from only {count:,} entities, which "
            f"makes the standard errors too small. {remedy}"
        )


def with_doubt_of_power(hansen: TestResult, gmm: LinearGmm, remedy: str) -> TestResult:
    """Hansen's statistic cannot pass the number of units, and nears it slowly (Bowsher 2002)."""
    if hansen.p_value < 0.05 or gmm.n_instruments <= _BLINDING_MOMENTS_PER_UNIT * gmm.n_units:
        return hansen
    doubt = (
        f"With {gmm.n_instruments:,} instruments for {gmm.n_units:,} entities or clusters this "
        f"test hardly ever rejects, so it does not vouch for them. {remedy}"
    )
    return replace(hansen, warnings=(*hansen.warnings, doubt))


def warn_of_overfitting(
    sample: Sample,
    gmm: LinearGmm,
    step: Step,
    names: Sequence[str],
    strength: Mapping[str, float],
    covariance: Floats,
    remedy: str,
) -> None:
    """Many instruments pull the terms that have a `strength` towards least squares.

    Instruments that outnumber the entities have a warning of their own.
    """
    count = gmm.n_instruments
    if not strength or not _LEAST_MOMENTS_PER_F * min(strength.values()) < count <= gmm.n_units:
        return
    terms = np.isin(names, list(strength))
    bias = overfitting_bias(gmm, step, terms)
    if step is not gmm.one_step:
        # The more moments a second weight has, the more it keeps of the first step's errors.
        bias += count / gmm.n_units * overfitting_bias(gmm, terms=terms)
    sizes = np.abs(bias) / np.sqrt(np.diag(covariance))
    if (biased := terms & (sizes > _NOTABLE_BIAS)).any():
        sample.warn(
            f"The {count:,} instruments overfit {listing(np.array(names)[biased])}: the bias "
            f"towards least squares is about {sizes[biased].max():.1f} standard errors. {remedy}"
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
