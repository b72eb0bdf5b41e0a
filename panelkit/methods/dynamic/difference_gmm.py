"""Arellano and Bond's estimator: remove the entity effects, then use lagged levels as instruments.

Use it for many entities and few periods when the model has a lagged outcome or other regressors
that are not strictly exogenous. The errors in levels must be serially uncorrelated. When the
series is persistent its lags are weak instruments: see `system_gmm`.

**Instruments.** Each variable under `gmm`, `endogenous` or `predetermined` gives a column for each
period and lag, or with `collapse` for each lag. Unless it is listed there, the outcome has all lags
from 2, whatever `max_lag` is. A term built from such a variable (a lag, a power, an interaction) is
covered by it; any other is taken as strictly exogenous and, transformed, is its own instrument.
Lags count from what is listed, so `predetermined: [lag(x, 1)]` starts at the second lag of x. A
missing instrument counts as zero. `level_instruments` enter as they are, at the equation's date.
More instruments than entities draw a warning, and so many that they would fill half the memory are
refused.

**Rows.** A difference needs two adjacent usable periods, of which the earlier may lie outside
`where`; it has the weight of the later. An orthogonal deviation uses all later periods inside
`where`, so it loses less to gaps, and is dated one period on so that lag limits mean the same.
`n_obs`, residuals and fitted values refer to the transformed rows. Terms that are constant over
time are dropped. Period dummies are defined in levels and transformed with the rest.

**Errors.** `robust` clusters by entity and for two steps adds Windmeijer's correction. `cluster`
does the same for groups of entities, which then also make the second weight and the tests (where
several items cross, entities do). Two-step `classical` errors lack the correction and are often far
too small. Inference is normal, with no small-sample factor. `first_step: block` differs from `full`
only in a system.

**Results.** Statistics `n_instruments` (their rank), `sigma_error` and `first_stage_f`, the
strength of the instruments for the worst instrumented term. Parts, where computable:

| part | tests |
| --- | --- |
| `ar1`, `ar2` | serial correlation of differenced residuals; only `ar2` should not reject |
| `hansen` | all instruments, by the two-step criterion, also after one step |
| `sargan` | the same by the one-step criterion, assuming equal variances |
| `hansen_VARIABLE`, `hansen_exogenous`, `hansen_level_instruments` | one set, given the others |

**`extra_moments`.** `homoscedastic` assumes that the error variance is constant over time.
`nonlinear` assumes that the shocks are uncorrelated with the effects; it needs a balanced panel
and two steps, and its errors have no Windmeijer correction. Each adds a `hansen_` part of its name.
`mean_level` adds each entity's mean equation to estimate `Intercept` and the terms that are
constant over time, which must be uncorrelated with the effects; the slopes do not change.
"""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._ahn_schmidt import solve_nonlinear
from panelkit.methods.dynamic._gmm_fit import gmm_fit, solve_linear
from panelkit.methods.dynamic._gmm_options import GmmOptions
from panelkit.methods.dynamic._gmm_problem import build_problem
from panelkit.spec import Fault


class Options(GmmOptions):
    stata: ClassVar[str] = (
        "xtabond: the one-step error variance has the divisor n - K and, with classical errors, "
        "enters the AR tests; the constant of `mean_level` is the mean residual over rows"
    )

    extra_moments: list[Literal["homoscedastic", "nonlinear", "mean_level"]] = []
    """Further moments of Ahn and Schmidt, and of Arellano and Bover."""

    def ties_entities(self) -> bool:
        return bool(self.extra_moments) or super().ties_entities()

    @model_validator(mode="after")
    def _moments_apply(self) -> Self:
        needs = {
            "homoscedastic": (self.transformation == "difference", "`transformation: difference`"),
            "nonlinear": (self.steps == 2, "`steps: 2`"),
            "mean_level": (self.formula.intercept, "a formula without `- 1`"),
        }
        for name in self.extra_moments:
            is_met, condition = needs[name]
            if not is_met:
                raise Fault(f"`{name}` needs {condition}. Change one of them.", "extra_moments")
        return self


@model(
    title="Difference GMM (Arellano-Bond)",
    response="differenced",
    calibrated_parts=Options.specification_tests,
    references=(
        "Arellano and Bond (1991), Review of Economic Studies 58",
        "Ahn and Schmidt (1995), Journal of Econometrics 68",
        "Arellano and Bover (1995), Journal of Econometrics 68",
        "Windmeijer (2005), Journal of Econometrics 126",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2, pydynpd 0.2.2 and published xtabond2 output; the extra moments, and "
        "orthogonal deviations across gaps, against dense computations only",
        differences=(
            "After one step, `hansen` is the two-step criterion, as in xtabond2; plm's differs.",
            "Across gaps, pydynpd and panelvar each define orthogonal deviations differently.",
            "One-step classical errors in gretl 2022c are smaller by a factor of √2.",
            "Hsiao (2014) leaves the lagged outcome out of the residual in the nonlinear "
            "moments, and out of Δx in (4.3.60); it belongs in both.",
        ),
    ),
    example="""
        data: {dataset: empluk, entity: firm, time: year}
        models:
          employment:
            method: difference_gmm
            formula: log(emp) ~ lag(log(emp), 1:2) + wage + log(capital)
            gmm:
              log(emp): [2, 4]
            predetermined: [wage]
            max_lag: 4
            time_dummies: true
    """,
)
def difference_gmm(panel: Panel, options: Options) -> Fit:
    extra = options.extra_moments
    problem = build_problem(
        panel,
        options,
        "means" if "mean_level" in extra else "none",
        homoscedastic="homoscedastic" in extra,
    )
    solution = solve_nonlinear(problem) if "nonlinear" in extra else solve_linear(problem, options)
    return gmm_fit(problem, options, solution)
