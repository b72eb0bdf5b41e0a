"""How strongly the instruments of an IV or GMM step move each instrumented term.

The measure is a first-stage F. It is conditional on the other terms (Sanderson and Windmeijer
2016), and effective (Montiel Olea and Pflueger 2013): the criterion that the instruments explain,
over what noise alone would give. So it allows any dependence inside an entity and any first weight,
and inverts nothing. It is near 1 for useless instruments, and the estimate keeps about 1/F of the
bias of least squares.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from panelkit.errors import listing
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import LinearGmm, Units
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import DenseInstruments
from panelkit.numerics.least_squares import least_squares, orthonormal_basis
from panelkit.sample.sample import Sample

# Staiger and Stock's (1997) rule of thumb.
WEAK = 10
# With this many surplus instruments, Stock and Yogo's (2005) bound for a fifth of that bias.
_SURPLUS, _WEAK_WITH_SURPLUS = 3, 6.5
# An F beyond this says only that the first stage is exact.
_EXACT = 1e12


def gmm_strength(
    gmm: LinearGmm,
    names: Sequence[str],
    instrumented: Mask,
    covary: Callable[[Floats], Floats] | None = None,
) -> dict[str, float]:
    """The F of each `instrumented` column of `gmm.x`, by name.

    If the first weight inverts Z'HZ, `covary` multiplies a vector by H.
    """
    weight, instruments = gmm.one_step.weight, gmm.instruments
    whitened, copies = weight.root.T @ gmm.slopes, gmm.units.copies
    rows = len(gmm.x) if copies is None else float(copies[instruments.owners].sum())
    free_share = max(rows - weight.rank, 1) / rows
    found = {}
    for column in np.flatnonzero(instrumented).tolist():
        others = np.delete(np.arange(len(names)), column)
        fit = least_squares(whitened[:, others], whitened[:, column])
        explained = instruments.times(weight.root @ fit.residuals)
        left = gmm.x[:, column] - gmm.x[:, others[fit.kept]] @ fit.coefficients
        noise = gmm.units.pooled(
            instruments.moments(left - (covary(explained) if covary else explained))
        )
        taken = noise @ (weight.root @ orthonormal_basis(whitened[:, others]))
        expected = (weight.total_criterion(noise) - np.vdot(taken, taken)) / free_share
        found[names[column]] = fit.rss / max(float(expected), fit.rss / _EXACT, 1e-300)
    return found


def two_stage_strength(
    instruments: Floats,
    x: Floats,
    names: Sequence[str],
    instrumented: Mask,
    entities: Groups,
    copies: Floats | None = None,
) -> dict[str, float]:
    """The same for 2SLS. `instruments` include the exogenous terms, and rows are any equations.

    For nonlinear moments Z'e(β), give the derivative of e as `x`. With weights, multiply the rows
    by their roots; `copies` are the entities' frequencies.
    """
    basis = DenseInstruments(orthonormal_basis(instruments), entities)
    return gmm_strength(
        LinearGmm(basis, x, x[:, 0], units=Units(copies=copies)), names, instrumented
    )


def report_strength(
    sample: Sample,
    strength: Mapping[str, float],
    remedy: str,
    step: str = "",
    surplus: int = 0,
    bound: float | None = None,
) -> dict[str, float]:
    """Warn of the weakly instrumented terms, and give the statistic `first_stage_f`, the least F.

    `step` names a preliminary fit, as in "the first step". `surplus` counts the
    overidentifying instruments, and `bound` is for an estimator that has its own.
    """
    if not strength:
        return {}
    least = min(strength.values())
    bound = bound or (_WEAK_WITH_SURPLUS if surplus >= _SURPLUS else WEAK)
    if weak := [name for name, value in strength.items() if value < bound]:
        sample.warn(
            f"The instruments {f'of {step} ' if step else ''}are weak for {listing(weak)} "
            f"(first-stage F = {least:.3g}, below {bound}), so the estimates may be biased and "
            f"their standard errors unreliable. {remedy}"
        )
    return {"first_stage_f": least}
