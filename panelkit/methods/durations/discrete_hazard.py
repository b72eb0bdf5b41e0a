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
`absorb` gives the fit of dummies for groups of many entities.
"""

from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import DataError, listing
from panelkit.estimators.absorbed_likelihood import AbsorbedEffects, absorbed_binary, finite_effects
from panelkit.estimators.binary import require_variation
from panelkit.estimators.solution import CLASSICAL_FIRST, LikelihoodOptions, tally
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.durations._exits import exit_solution, rows_after_exit
from panelkit.numerics.arrays import Floats
from panelkit.numerics.links import LINKS
from panelkit.sample.absorbed import AbsorbOptions, describe_absorbed
from panelkit.sample.design import independent, regressors
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample


class Options(LikelihoodOptions, AbsorbOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = CLASSICAL_FIRST
    stata: ClassVar[str] = "cloglog, logit: the observed information, and n/(n - 1) for `robust`"

    link: Literal["cloglog", "logit"] = "cloglog"
    """Proportional hazards, or proportional odds."""
    time_dummies: bool = True
    """Give each period its own baseline hazard."""


@model(
    title="Discrete-time hazard",
    response="hazard",
    scale="log_ratio",
    draw="exits_by_period",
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
def discrete_hazard(panel: Panel, options: Options) -> Fit:
    outcome = options.formula.outcome
    recorded = Sample.select(panel, outcome, where=options.where)
    if fault := rows_after_exit(recorded, recorded.binary(outcome) == 1):
        raise DataError(fault)
    sample = options.sample(panel)
    require_variation(sample.binary(outcome), outcome.name)
    if options.time_dummies:
        sample = _informative_periods(sample, sample.binary(outcome))
    exits, link = sample.binary(outcome), LINKS[options.link]
    details = {"link": "logit" if options.link == "logit" else "complementary log-log"}
    if absorbed := options.absorbed(panel):
        finite = finite_effects(sample, absorbed, exits == 0, exits == 1)
        sample, exits = (
            sample.keep(finite, "in a group where nobody or everybody exits"),
            exits[finite],
        )
        details["effects"] = describe_absorbed(absorbed)
    columns = regressors(
        sample, options.formula, time_dummies=options.time_dummies, absorbed=bool(absorbed)
    )
    if absorbed:
        effects, expected = AbsorbedEffects(sample, columns, absorbed), not options.as_stata
        solution, by_row = absorbed_binary(effects, exits, link, sample.weights, expected=expected)
    else:
        columns = independent(sample, require_terms(columns))
        solution = exit_solution(sample, columns, exits == 1, options.link, options)
        by_row = {"fitted": link.cdf(columns.matrix @ solution.coefficients)}
    statistics = {"n_events": tally(sample, exits == 1)}
    return solution.fit(outcome.name, exits, by_row, statistics=statistics, details=details)


def _informative_periods(sample: Sample, exits: Floats) -> Sample:
    shares = sample.times.means(exits)
    mixed = (shares > 0) & (shares < 1)
    if not mixed.all():
        periods = listing(sample.time_name(one) for one in np.flatnonzero(~mixed).tolist())
        sample.warn(f"Dropped {periods}: nobody or everybody exits there.")
    return sample.keep(sample.times.expand(mixed), "period in which nobody or everybody exits")
