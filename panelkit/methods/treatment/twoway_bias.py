"""Whether a regression with entity and period effects estimates the average effect on the treated.

That regression's coefficient is a weighted mean of the treated rows' effects. Under staggered
adoption the weights are uneven, and late rows of early adopters may get negative ones (de
Chaisemartin and D'Haultfœuille 2020). That does harm only if the effects vary with the weights. The
test compares the two-way estimate with the `imputation` estimate, which weights all treated rows
alike, and allows for their covariance. It is two-sided normal, and clustered by entity by default.

Statistics: `twoway` and `imputation`, the two estimates; `n_negative_weights`, the number of
treated rows with a negative weight, and `negative_weight`, its total. Where the weights are even,
as with one date of adoption in a balanced panel, the statistic is zero.

Both estimates use the rows that `imputation` can compare, and both assume parallel trends. The
treatment must stay on. A rejection says that the two differ, and not by how much that matters.
"""

from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.estimates import on_sample
from panelkit.inference.fit import covariance_of
from panelkit.inference.hypotheses import normal_test
from panelkit.inference.options import VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, NoDraw, hypothesis_test
from panelkit.methods.treatment._effects import (
    BORUSYAK_JARAVEL_SPIESS,
    ComparisonOptions,
    warn_of_few,
)
from panelkit.methods.treatment._imputation import Imputation
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares
from panelkit.results import TestResult
from panelkit.sample.absorbed import absorber_for
from panelkit.sample.design import regressors

_EVEN = 1e-8


class Options(ComparisonOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster",)


@hypothesis_test(
    title="Test of the two-way estimate's bias",
    null="The two-way regression estimates the average effect on the treated.",
    rejection="Effects vary in a way that biases the two-way estimate. Use `estimator: by_cohort` "
    "or `imputation`.",
    null_draw=NoDraw("Its null leaves each treated row's effect free, and so implies no outcomes."),
    references=(
        "de Chaisemartin and D'Haultfœuille (2020), Two-way fixed effects estimators with "
        "heterogeneous treatment effects, American Economic Review",
        BORUSYAK_JARAVEL_SPIESS,
    ),
    evidence=Evidence("simulation", "its size and power; both estimates against their own fits"),
    example="""
        data: {dataset: castle_doctrine, entity: sid, time: year}
        tests:
          safe:
            method: twoway_bias
            formula: l_homicide ~ 1
            treatment: post
    """,
)
def twoway_bias(panel: Panel, options: Options) -> TestResult:
    imputation = Imputation.of(options.sample(panel), options)
    adoption, sample = imputation.adoption, imputation.sample
    even = adoption.treated * (1.0 if sample.weights is None else sample.weights)
    even, uneven = even / even.sum(), _twoway_weights(imputation, options)
    negative = uneven < -_EVEN * even
    statistics = {
        "twoway": uneven @ imputation.gaps,
        "imputation": even @ imputation.gaps,
        "n_negative_weights": negative.sum(),
        "negative_weight": uneven[negative].sum(),
    }
    statistic, details = 0.0, {}
    if np.abs(uneven - even).sum() > _EVEN:
        warn_of_few(adoption, options, adoption.dates > adoption.dates.min())
        influence = imputation.influence(uneven - even)[:, None]
        covariance = covariance_of(Scores(sample, influence, unit="entity"), options)
        assert covariance.matrix is not None
        difference = statistics["twoway"] - statistics["imputation"]
        statistic, details = difference / np.sqrt(covariance.matrix[0, 0]), covariance.details
    return on_sample(normal_test(statistic, statistics=statistics, details=details), sample)


def _twoway_weights(imputation: Imputation, options: Options) -> Floats:
    """The treatment's residual on the effects and covariates, scaled to sum to one if treated."""
    sample, treated = imputation.sample, imputation.adoption.treated
    absorber = absorber_for(sample, options.absorbed(sample.panel, "twoway"))
    root = np.ones(sample.n_obs) if sample.weights is None else np.sqrt(sample.weights)
    x = regressors(sample, options.formula, absorbed=True).matrix
    left = absorber.sweep(treated) * root
    if x.shape[1]:
        norms = np.linalg.norm(x * root[:, None], axis=0)
        left = least_squares(absorber.sweep(x) * root[:, None], left, norms).residuals
    weights = left * root * treated
    return np.asarray(weights / weights.sum())
