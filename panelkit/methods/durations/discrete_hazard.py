"""The hazard of exit when durations are grouped into periods.

The panel has one row for each entity and period at risk, and the outcome is 1 in the period of
exit. With the default complementary log-log link the coefficients are the log hazard ratios of a
continuous-time proportional hazard model; with `logit` they are log odds ratios.

The time dummies, on by default, are the baseline hazard, so the panel's time should count the
periods since the spell began. If it is the calendar, set `time_dummies: false` and put the elapsed
duration in the formula. With the dummies, periods in which nobody or everybody exits say nothing
and are dropped with a warning. Rows after an exit are an error.

`classical` inverts the expected information, as R's `glm` does. A coefficient that diverges is
null, with a warning. Statistics: `log_likelihood`, `n_events`. Each row's hazard is `fitted`.
"""

from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import DataError, listing
from panelkit.estimators.binary import require_variation
from panelkit.estimators.solution import LikelihoodOptions
from panelkit.inference.estimates import on_sample
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.durations._exits import fit_exits, rows_after_exit
from panelkit.numerics.arrays import Floats
from panelkit.numerics.links import LINKS
from panelkit.results import ModelResult
from panelkit.sample.design import independent, regressors
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample


class Options(LikelihoodOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (*LikelihoodOptions.covariances, "robust")

    link: Literal["cloglog", "logit"] = "cloglog"
    """Proportional hazards, or proportional odds."""
    time_dummies: bool = True
    """Give each period its own baseline hazard."""


@model(
    title="Discrete-time hazard",
    scale="log_ratio",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.1",
        "Prentice and Gloeckler (1978), Biometrics 34",
    ),
    evidence=Evidence("package", "R 4.2.2 glm"),
    example="""
        data: {dataset: pbc_years, entity: id, time: year}
        models:
          death: {method: discrete_hazard, formula: died ~ age + lbili + albumin, where: year <= 10}
    """,
)
def discrete_hazard(panel: Panel, options: Options) -> ModelResult:
    outcome = options.formula.outcome
    recorded = Sample.select(panel, outcome, where=options.where)
    if fault := rows_after_exit(recorded, recorded.binary(outcome) == 1):
        raise DataError(fault)
    sample = options.sample(panel)
    require_variation(sample.binary(outcome), outcome.name)
    if options.time_dummies:
        sample = _informative_periods(sample, sample.binary(outcome))
    exits = sample.binary(outcome) == 1
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    columns = independent(sample, require_terms(columns))
    solution, basis = fit_exits(sample, columns, exits, options.link, options.vcov)
    result = solution.result(
        basis,
        options,
        statistics={"n_events": int(exits.sum())},
        details={"link": "logit" if options.link == "logit" else "complementary log-log"},
    )
    hazard = LINKS[options.link].cdf(basis.matrix @ solution.maximum.parameters)
    return on_sample(result, sample, fitted=hazard, residual=exits - hazard)


def _informative_periods(sample: Sample, exits: Floats) -> Sample:
    shares = sample.times.means(exits)
    mixed = (shares > 0) & (shares < 1)
    if not mixed.all():
        periods = listing(sample.time_name(one) for one in np.flatnonzero(~mixed).tolist())
        sample.warn(f"Dropped {periods}: nobody or everybody exits there.")
    return sample.keep(sample.times.expand(mixed), "period in which nobody or everybody exits")
