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

Statistics: `sigma_error`, `rho`, `n_selected`, and for `ml` also `log_likelihood` and the standard
errors of the first two. The part `selection` is the probit equation. In a panel use
`vcov: cluster`, as `classical` takes rows to be independent.
"""

from typing import Literal

from panelkit.data.panel import Panel
from panelkit.methods.censored._heckman import Heckman, TwoStep, joint_estimate
from panelkit.methods.censored._options import LikelihoodOptions, SelectionOptions
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.results import ModelResult


class Options(SelectionOptions, LikelihoodOptions):
    estimator: Literal["two_step", "ml"] = "two_step"
    """Heckman's two steps, or maximum likelihood."""


@model(
    title="Heckman selection model",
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
def heckman_selection(panel: Panel, options: Options) -> ModelResult:
    data = Heckman.of(options.sample(panel), options)
    if options.estimator == "two_step":
        return TwoStep.of(data).result(options.vcov)
    return data.result(joint_estimate(data), options.vcov, estimator="maximum likelihood")
