"""Three-stage least squares: simultaneous equations, estimated together.

Every outcome is endogenous, and `endogenous` may list further terms. All other terms, with
`instruments`, instrument every equation. An equation that lacks instruments is named in an error.
A fault in one equation spreads to the others, so compare the estimates with those of `panel_iv`.

`error_components` is Baltagi's (1981) EC3SLS. It needs a balanced panel, a constant in each
equation, and effects that are uncorrelated with the instruments. The variation within and between
entities (and between periods) each get a covariance of the errors from their own 2SLS residuals, so
each equation must be identified in each of them. `within` sweeps the effects out and `pooled` has
none; both allow unbalanced panels.

The result is laid out as that of `sur`, with coefficients named `EQUATION.TERM` for `wald` and
`hausman`. An equation with endogenous terms also has `cragg_donald`, under `error_components` from
the piece where it is largest. Below 10, in any piece, it draws a warning of weak instruments.
P-values are normal. Weights and covariances are those of `sur`.
"""

from collections.abc import Mapping
from typing import ClassVar

from panelkit.data.panel import Panel
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.iv._joint_gls import JointOptions, joint_model
from panelkit.methods.iv._system import InstrumentOptions
from panelkit.sample.formula import Formula


class Options(InstrumentOptions, JointOptions):
    stata: ClassVar[str] = "reg3, for `estimator: pooled`: nothing differs"

    @property
    def formulas(self) -> Mapping[str, Formula]:
        return self.equations


@model(
    title="Three-stage least squares",
    response="system",
    draw="related_outcomes",
    references=(
        "Zellner and Theil (1962), Econometrica 30",
        "Baltagi (1981), Journal of Econometrics 17",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 5.3",
    ),
    evidence=Evidence(
        "package",
        "R systemfit 1.1-28, for error components its fits to the pieces combined by their "
        "precisions; linearmodels 7.1; dense GLS",
    ),
    example="""
        data: {dataset: cigar, entity: state, time: year}
        models:
          market:
            method: three_stage_least_squares
            equations:
              demand: sales ~ price + ndi
              supply: price ~ sales + pimin + pop16
    """,
)
def three_stage_least_squares(panel: Panel, options: Options) -> Fit:
    return joint_model(panel, options)
