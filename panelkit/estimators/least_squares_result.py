"""Inference for models that are plain least squares, where the wild bootstrap is valid too."""

from dataclasses import replace
from typing import ClassVar

from panelkit.estimators.linear_fit import LinearFit, linear_result
from panelkit.inference.linear_covariance import LinearCovarianceOptions
from panelkit.inference.options import VcovType
from panelkit.inference.wild_bootstrap import with_wild_bootstrap
from panelkit.results import ModelResult
from panelkit.sample.options import Replications


class LeastSquaresOptions(LinearCovarianceOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        *LinearCovarianceOptions.covariances,
        "wild_bootstrap",
    )

    replications: Replications = 200
    """How many samples a bootstrap draws. For `wild_bootstrap` the default is 9,999."""


def least_squares_result(
    fit: LinearFit,
    options: LeastSquaresOptions,
    *,
    outcome: str,
    statistics: dict[str, float] | None = None,
    details: dict[str, str] | None = None,
) -> ModelResult:
    """As `linear_result`, with `vcov: wild_bootstrap`."""
    remedy = "`vcov: wild_bootstrap` gives more reliable p-values."
    result = linear_result(
        replace(fit, regression=replace(fit.regression, few_clusters_remedy=remedy)),
        options.vcov,
        options.small_sample,
        outcome=outcome,
        statistics=statistics,
        details=details,
    )
    if options.vcov.type != "wild_bootstrap":
        return result
    return with_wild_bootstrap(result, fit.regression, options)
