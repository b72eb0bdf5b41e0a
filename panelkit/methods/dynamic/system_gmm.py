"""Blundell and Bond's estimator: `difference_gmm` plus the equations in levels.

The level equations take lagged differences as instruments, which stay informative when the series
is persistent. They are valid only if those differences are uncorrelated with the effects, as when
each entity starts near its own long-run mean; the part `hansen_levels` tests that.

The options, covariances and parts are those of `difference_gmm`. A variable whose instruments
start at lag a adds its difference at lag a - 1 (lag 0 for `all`). `Intercept` and period dummies
are instruments in the level equations only; `- 1` removes the constant. Terms that are constant
over time are kept. Unless `exogenous_in` is `differences`, exogenous terms must also be
uncorrelated with the effects: the part `hansen_effects` tests that for those that change, and warns
at 5%. `C(year)` is the same as `time_dummies`. `n_obs`, residuals and fitted values refer to the
rows in levels, and the residuals include the effects.

| to match | set |
| --- | --- |
| xtabond2, pydynpd, gretl | the defaults |
| plm | `exogenous_in: separate`, and `- 1` for its `effect = "individual"` |
| xtdpdsys | `first_step: block` and `exogenous_in: differences` |
| DPD, gretl with `--dpdstyle` | `first_step: block` |

No first weight is efficient when there are effects, so prefer `hansen` to `sargan`, and robust to
classical errors.
"""

from typing import ClassVar

from panelkit.data.panel import Panel
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._gmm_fit import gmm_fit, solve_linear
from panelkit.methods.dynamic._gmm_instruments import ExogenousIn
from panelkit.methods.dynamic._gmm_options import GmmOptions
from panelkit.methods.dynamic._gmm_problem import build_problem


class Options(GmmOptions):
    stata: ClassVar[str] = (
        "xtabond2: the first weight ties orthogonal deviations to the levels as if no entity "
        "lacked a later period"
    )

    exogenous_in: ExogenousIn = "both"
    """The equations that exogenous terms instrument; `both` uses one column and `separate` two."""


@model(
    title="System GMM (Blundell-Bond)",
    response="linear",
    draw="steady_start",
    calibrated_parts=Options.specification_tests,
    references=(
        "Arellano and Bover (1995), Journal of Econometrics 68",
        "Blundell and Bond (1998), Journal of Econometrics 87",
        "Windmeijer (2005), Journal of Econometrics 126",
        "Roodman (2009), How to do xtabond2, Stata Journal 9",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2 and panelvar 0.5.6, pydynpd 0.2.2, gretl 2022c and published xtabond2 output",
        differences=(
            "The AR tests follow xtabond2, pydynpd and gretl; those of plm 2.6-2 differ.",
            "With orthogonal deviations we follow panelvar; pydynpd differs.",
            "`sargan` does not reproduce xtabond2's figure for a system, and no peer confirms it.",
            "Table 4 of Blundell and Bond (1998) used other weights; we match Roodman's version.",
        ),
    ),
    example="""
        data: {dataset: empluk, entity: firm, time: year}
        models:
          employment:
            method: system_gmm
            formula: log(emp) ~ lag(log(emp), 1) + wage + log(capital)
            endogenous: [log(emp), wage, log(capital)]
            max_lag: 3
            time_dummies: true
    """,
)
def system_gmm(panel: Panel, options: Options) -> Fit:
    problem = build_problem(panel, options, "rows", exogenous_in=options.exogenous_in)
    return gmm_fit(problem, options, solve_linear(problem, options))
