"""Standard errors for the variance parameters of a Gaussian model.

In expectation they are orthogonal to the coefficients, whose covariance they leave as it is.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from panelkit.inference.fit import Fit
from panelkit.inference.options import Vcov
from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats
from panelkit.numerics.instruments import block_diagonal
from panelkit.numerics.optimize import jacobian
from panelkit.numerics.symmetric import NEGLIGIBLE, scaled_eigenvalues


def with_variance_parameters(
    fit: Fit, parameters: Mapping[str, float], covariance: Callable[[], Floats], vcov: Vcov
) -> Fit:
    """As ancillary parameters. They have no scores, and so no errors under a sandwich."""
    scores, width = fit.scores, len(fit.table.estimate)
    assert isinstance(scores, Scores)
    if vcov.type != "classical":
        unknown = np.full((len(parameters), width), np.nan)
        return replace(fit, ancillary=parameters, jacobian=np.vstack([np.eye(width), unknown]))
    own = scores.bread if scores.classical is None else scores.classical
    assert own is not None

    def joint() -> Scores:
        return replace(scores, classical=block_diagonal([own, covariance()]))

    return replace(fit, ancillary=parameters, scores=joint)


def profiled_covariance(
    gradient: Callable[[Floats], Floats],
    reported: Callable[[Floats], Floats],
    point: Floats,
    powers: Floats,
    rows: float,
) -> Floats:
    """From a likelihood of `rows` rows with the error variance profiled out, highest at `point`.

    `reported` gives the parameters at any point, and each is proportional to its power of the
    error variance. Given the point, the log of that variance has the variance 2/`rows`.
    A parameter at zero is on its boundary, and has no error.
    """
    values = reported(point)
    covariance = np.outer(powers * values, powers * values) * 2 / rows
    if len(point):
        information = -jacobian(gradient, point)
        information = (information + information.T) / 2
        if not np.isfinite(information).all() or scaled_eigenvalues(information)[0] <= NEGLIGIBLE:
            return np.full(covariance.shape, np.nan)
        slopes = jacobian(reported, point)
        covariance += slopes @ np.linalg.solve(information, slopes.T)
    return np.where(np.outer(values != 0, values != 0), covariance, np.nan)
