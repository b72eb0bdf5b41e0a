"""The long-difference estimator of Hahn, Hausman and Kuersteiner, for a persistent AR(1).

Lagged levels are weak instruments for first differences when the coefficient is near one. This
estimator uses the longest difference instead: y[T] - y[1] on y[T-1] - y[0], by two-stage least
squares with no constant. The instruments are y[0] and the residuals of periods 2 to T - 1 at
`preliminary`, the one-step `difference_gmm` estimate. It is not iterated.

The formula is `y ~ lag(y, 1)` and the panel must be balanced. `time_dummies` removes period means
first and reports no dummies. Errors come from a bootstrap of entities.
"""

from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.dynamic_equations import Equations
from panelkit.estimators.lag_instruments import (
    InstrumentBuilder,
    check_instrument_count,
    warn_of_many_instruments,
)
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._first_order import FirstOrderOptions, balanced_sample, outcome_paths
from panelkit.methods.dynamic._terms import outcome_lag, warn_if_exact
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import LinearGmm
from panelkit.numerics.least_squares import least_squares, project
from panelkit.results import ModelResult
from panelkit.sample.sample import Sample

_REMEDY = "Use fewer periods, or `bias_corrected_within`."


class Options(CovarianceOptions, FirstOrderOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("bootstrap", "none")
    lag_alone: ClassVar[bool] = True

    time_dummies: bool = False
    """Remove each period's mean first."""


@model(
    title="Long-difference estimator",
    references=("Hahn, Hausman and Kuersteiner (2007), Journal of Econometrics 140",),
    evidence=Evidence("computation", "a separate dense implementation, and simulation"),
    example="""
        data: {dataset: wages, entity: id, time: year}
        models:
          wages:
            method: long_difference
            formula: lwage ~ lag(lwage, 1)
            time_dummies: true
            replications: 30
    """,
)
def long_difference(panel: Panel, options: Options) -> ModelResult:
    sample = balanced_sample(panel, options, "long_difference")
    y = outcome_paths(sample, options.formula)
    y = y - y.mean(axis=0) * options.time_dummies
    preliminary = _preliminary(sample, y)
    instruments = np.hstack([y[:, :1], y[:, 2:-1] - preliminary * y[:, 1:-2]])
    fit = least_squares(project(instruments, y[:, -2:-1] - y[:, :1]), y[:, -1] - y[:, 1])
    if not fit.rank or len(y) <= instruments.shape[1]:
        raise EstimationError(
            f"The long difference is not identified by {instruments.shape[1]} instrument(s) and "
            f"{len(y)} entities. {_REMEDY}"
        )
    residuals = sample.entities.demean((y[:, 1:] - fit.coefficients[0] * y[:, :-1]).ravel())
    outcome = sample.numbers(options.formula.outcome)
    warn_if_exact(sample, residuals, outcome)
    result = estimates(
        [outcome_lag(options.formula).name],
        fit.coefficients,
        outcome=options.formula.outcome.name,
        statistics={"preliminary": preliminary},
        details={"effects": panel.entity + f", {panel.time}" * options.time_dummies},
    )
    return on_sample(result, sample, residual=residuals, fitted=outcome - residuals)


def _preliminary(sample: Sample, y: Floats) -> float:
    """One-step difference GMM on the paths y[0..T]."""
    length = sample.times.count
    check_instrument_count(length * (length - 1) // 2, _REMEDY)
    equations = Equations(sample)
    builder = InstrumentBuilder(equations, _REMEDY)
    pieces = ((block, np.arange(block + 1), y.T[: block + 1]) for block in range(length - 1))
    builder.add("lags", pieces, shared=False)
    instruments = builder.build()
    x, changes = (
        equations.transform(y[:, :-1].reshape(-1, 1)),
        equations.transform(y[:, 1:].ravel()),
    )
    gmm = LinearGmm(instruments, x, changes, instruments.gram(equations.links()))
    warn_of_many_instruments(sample, gmm.n_instruments, _REMEDY)
    return float(gmm.one_step.coefficients[0])
