"""The long-difference estimator of Hahn, Hausman and Kuersteiner, for a persistent AR(1).

Lagged levels are weak instruments for first differences when the coefficient is near one. This
estimator uses the longest difference instead: y[T] - y[1] on y[T-1] - y[0], by two-stage least
squares with no constant. The instruments are y[0] and the residuals of periods 2 to T - 1 at
`preliminary`, the one-step `difference_gmm` estimate. It is not iterated.

The formula is `y ~ lag(y, 1)` and the panel must be balanced. `time_dummies` removes period means
first and reports no dummies. Errors come from a bootstrap of entities. `first_stage_f` and
`preliminary_first_stage_f` give the strength of the two steps' instruments.
"""

from dataclasses import replace
from functools import partial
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
from panelkit.estimators.strength import gmm_strength, report_strength, two_stage_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._first_order import (
    EntityOptions,
    FirstOrderOptions,
    balanced_sample,
    outcome_paths,
    period_means,
    weighted_paths,
)
from panelkit.methods.dynamic._terms import outcome_lag, warn_if_exact
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import LinearGmm, Units
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import BlockInstruments
from panelkit.numerics.least_squares import least_squares, project
from panelkit.sample.sample import Sample

_REMEDY = "Use fewer periods, or `bias_corrected_within`."
# The preliminary bias spoils the second step's instruments: near the usual bound, coverage is 80%.
_WEAK_PRELIMINARY = 12


class Options(EntityOptions, FirstOrderOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("bootstrap", "none")
    lag_alone: ClassVar[bool] = True

    time_dummies: bool = False
    """Remove each period's mean first."""


@model(
    title="Long-difference estimator",
    response="differenced",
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
def long_difference(panel: Panel, options: Options) -> Fit:
    sample = balanced_sample(panel, options, "long_difference")
    name, y = outcome_lag(options.formula).name, outcome_paths(sample, options.formula)
    paths = y - period_means(sample, y) * options.time_dummies
    y = weighted_paths(sample, paths)
    first = _preliminary(sample, y)
    preliminary = float(first.one_step.coefficients[0])
    instruments = np.hstack([y[:, :1], y[:, 2:-1] - preliminary * y[:, 1:-2]])
    long = y[:, -2:-1] - y[:, :1]
    fit = least_squares(project(instruments, long), y[:, -1] - y[:, 1])
    if not fit.rank or len(y) <= instruments.shape[1]:
        raise EstimationError(
            f"The long difference is not identified by {instruments.shape[1]} instrument(s) and "
            f"{len(y)} entities. {_REMEDY}"
        )
    residuals = sample.entities.demean((paths[:, 1:] - fit.coefficients[0] * paths[:, :-1]).ravel())
    outcome = sample.numbers(options.formula.outcome)
    warn_if_exact(sample, residuals, outcome)
    strength = {} if in_draw() else _strength(sample, name, first, instruments, long)
    table = estimates(
        [name],
        fit.coefficients,
        outcome=options.formula.outcome.name,
        statistics={"preliminary": preliminary, **strength},
        details={"effects": panel.entity + f", {panel.time}" * options.time_dummies},
    )
    return Fit(sample, table, None, by_row={"residual": residuals, "fitted": outcome - residuals})


def _strength(
    sample: Sample, name: str, first: LinearGmm, instruments: Floats, long: Floats
) -> dict[str, float]:
    assert isinstance(first.instruments, BlockInstruments)
    lag, count = np.ones(1, dtype=bool), len(long)
    covary = partial(first.instruments.covary, list(Equations(sample).links()))
    remedy = "Compare `transformed_likelihood`."
    before = gmm_strength(first, [name], lag, covary)
    report_strength(sample, before, remedy, "the preliminary estimate", bound=_WEAK_PRELIMINARY)
    entities = Groups(np.arange(count), count)
    own = two_stage_strength(instruments, long, [name], lag, entities, first.units.copies)
    return report_strength(sample, own, remedy) | {"preliminary_first_stage_f": before[name]}


def _preliminary(sample: Sample, y: Floats) -> LinearGmm:
    """One-step difference GMM on the paths y[0..T]."""
    length = sample.times.count
    check_instrument_count(length * (length - 1) // 2, _REMEDY)
    equations = Equations(replace(sample, weighting=None))  # `y` carries the weights
    builder = InstrumentBuilder(equations, _REMEDY)
    pieces = ((block, np.arange(block + 1), y.T[: block + 1]) for block in range(length - 1))
    builder.add("lags", pieces, shared=False)
    instruments = builder.build()
    x, changes = (
        equations.transform(y[:, :-1].reshape(-1, 1)),
        equations.transform(y[:, 1:].ravel()),
    )
    units = Units(copies=sample.group_copies(sample.entities))
    gmm = LinearGmm(instruments, x, changes, instruments.gram(equations.links()), units)
    warn_of_many_instruments(sample, gmm.n_instruments, _REMEDY)
    return gmm
