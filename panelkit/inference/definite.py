"""Covariances that come out indefinite, as multi-way and spatial ones can."""

import numpy as np

from panelkit.inference.options import Vcov
from panelkit.numerics.arrays import Floats
from panelkit.numerics.symmetric import NEGLIGIBLE, clip_negative, eigenvalues_exceed
from panelkit.sample.sample import Sample


def checked_for_negatives(sample: Sample, matrix: Floats, vcov: Vcov) -> Floats:
    """Multi-way clustering is repaired, as is its convention; any other covariance only warns.

    The usual repair, on the covariance itself, moves every variance by an amount that depends
    on the units. This one acts on the correlations, and leaves each positive variance alone.
    """
    variances = np.diag(matrix)
    known = np.isfinite(variances) & (variances != 0)
    if not known.any() or eigenvalues_exceed(matrix[np.ix_(known, known)], -NEGLIGIBLE):
        return matrix
    if len(vcov.items) < 2:
        sample.warn(
            f"`vcov: {vcov.type}` is not positive semidefinite on this sample, so its standard "
            "errors are doubtful. Compare `vcov: cluster`."
        )
        return matrix
    sample.warn(
        "The multi-way clustered covariance had negative eigenvalues. Its correlations are "
        "repaired, and a term with a negative variance has no standard error. Compare "
        "clustering by the column with the fewest clusters alone."
    )
    positive = known & (variances > 0)
    block, errors = np.ix_(positive, positive), np.sqrt(variances[positive])
    correlations = clip_negative(matrix[block] / np.outer(errors, errors))[0]
    scales = errors / np.sqrt(np.diag(correlations))
    repaired = matrix.copy()
    repaired[known & ~positive] = repaired[:, known & ~positive] = 0
    repaired[block] = correlations * np.outer(scales, scales)
    return repaired
