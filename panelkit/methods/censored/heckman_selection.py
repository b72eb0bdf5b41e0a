"""An outcome that is seen only in rows that a second equation selects (the type II Tobit model).

The outcome is x'β + u, and is seen where w'a + v > 0. The errors are jointly normal with
correlation ρ, and rows are pooled. Where the indicator is 0 the outcome and its terms may be
missing; the row still counts. `selection` should hold a term that the formula lacks, or only
normality identifies the model.

`two_step` fits a probit, then least squares on the selected rows with the added term
`inverse_mills`, whose coefficient estimates ρσ: its t-ratio tests for selection. Both covariances
allow for the first step. `ml` maximises the joint likelihood from the two-step estimates and from
two other values of ρ, since it can have several peaks. The highest is reported, with a warning if
the likelihood is higher still as ρ runs to 1 or -1.

Statistics: `sigma_error`, `error_correlation` (ρ, also called `rho`), `n_selected`, and for `ml`
also `log_likelihood` and the standard errors of the first two. The part `selection` is the probit
equation. In a panel use `vcov: cluster`, as `classical` takes rows to be independent.
"""

from typing import ClassVar, Literal

from panelkit.data.panel import Panel
from panelkit.estimators.solution import CLASSICAL_FIRST
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.censored._heckman import Heckman, TwoStep, joint_solution
from panelkit.methods.censored._options import CensoredLikelihoodOptions, SelectionOptions
from panelkit.methods.declaration import HSIAO, Evidence, model


class Options(SelectionOptions, CensoredLikelihoodOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = CLASSICAL_FIRST
    stata: ClassVar[str] = "heckman: n/(n - 1) for `robust`"

    estimator: Literal["two_step", "ml"] = "two_step"
    """Heckman's two steps, or maximum likelihood."""


@model(
    title="Heckman selection model",
    response="selected",
    draw="selected_outcome",
    references=(f"{HSIAO}, section 8.1", "Heckman (1979), Econometrica 47"),
    evidence=Evidence(
        "package",
        "R sampleSelection 1.2-12",
        ("Hsiao's (8.1.29) is misprinted: the probability is Φ((w'a + ρu/σ)/√(1 - ρ²)).",),
    ),
    example="""
        data: {dataset: mroz_hours, entity: id, time: year}
        models:
          wage:
            method: heckman_selection
            formula: lwage ~ exper + expersq + educ
            selection: inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6
    """,
)
def heckman_selection(panel: Panel, options: Options) -> Fit:
    data = Heckman.of(options.sample(panel), options)
    if options.estimator == "two_step":
        return TwoStep.of(data).fitted()
    return data.fit(joint_solution(data), estimator="maximum likelihood")
