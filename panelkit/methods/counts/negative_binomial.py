"""Pooled negative binomial regression.

The mean is μ = exp(x'β), times the exposure. The variance is μ + αμ² (`nb2`) or μ + αμ (`nb1`).
Rows are treated as independent, and the errors are clustered by entity by default. The `nb2`
slopes need only the mean to be right; those of `nb1` need the whole distribution.

Statistics: `alpha` with its standard error, and `log_likelihood`. `classical` inverts the
observed information of β and α together. If α is estimated at zero, the result is the Poisson
fit with a warning. Separation is treated as in `poisson`.
"""

from typing import ClassVar, Literal

from panelkit.data.panel import Panel
from panelkit.estimators.counts import CountOptions, formula_data
from panelkit.estimators.mixtures import NO_OVERDISPERSION, dispersed_maximum
from panelkit.estimators.solution import CLUSTER_FIRST, LikelihoodOptions, Solution, at_boundary
from panelkit.inference.estimates import on_sample
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.results import ModelResult


class Options(LikelihoodOptions, CountOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = CLUSTER_FIRST

    variance: Literal["nb2", "nb1"] = "nb2"
    """Whether the variance is quadratic in the mean, or proportional to it."""


@model(
    title="Negative binomial regression",
    scale="log_ratio",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.2",
        "Cameron and Trivedi (1986), Journal of Applied Econometrics 1",
    ),
    evidence=Evidence(
        "package",
        "R glmmTMB 1.1.5",
        ("R's glm.nb treats α as known and uses expected information, so its errors differ.",),
    ),
    example="""
        data: {dataset: doctor_visits, entity: id, time: year}
        models:
          visits: {method: negative_binomial, formula: docvis ~ age + hhninc + female}
    """,
)
def negative_binomial(panel: Panel, options: Options) -> ModelResult:
    data = formula_data(options.sample(panel), options)
    maximum = dispersed_maximum(data, options.variance)
    if simpler := at_boundary(maximum, data.pooled.value):
        data.sample.warn(NO_OVERDISPERSION)
        maximum = data.pooled
    solution = Solution.of(data.sample, options.vcov, maximum)
    result = solution.result(
        data.basis,
        options,
        statistics={"alpha": 0.0} if simpler else solution.ancillary("alpha", -1),
        details={"variance": "quadratic (NB2)" if options.variance == "nb2" else "linear (NB1)"},
    )
    mean = data.mean(maximum.parameters)
    return on_sample(result, data.sample, fitted=mean, residual=data.y - mean)
