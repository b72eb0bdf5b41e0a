"""Pooled maximum likelihood for a binary, ordered or multinomial outcome.

Rows are treated as independent, so the coefficients describe the population and not a given
entity. The default covariance is clustered by entity, without a small-sample factor. `classical`
inverts the expected information for binary outcomes, as R's `glm` does, and the observed
information otherwise; `robust` is the sandwich of single rows.

| family | model | terms |
| --- | --- | --- |
| `logit`, `probit` | P(y = 1) = F(x'β) | those of the formula |
| `ordered_logit`, `ordered_probit` | P(y ≤ level j) = F(cut_j - x'β) | `cut1`, ...; no constant |
| `multinomial_logit` | log odds against the lowest level | `LEVEL:term` |

Levels are the sorted values that occur. Statistics: `log_likelihood`, `n_parameters`. The part
`partial_effects` averages over the rows used, with delta-method errors. A term that predicts the
outcome perfectly is an error that names it.
"""

from typing import ClassVar, Literal

from panelkit.data.panel import Panel
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._equation import (
    Estimate,
    equation_of,
    estimate_result,
    formula_columns,
)
from panelkit.methods.discrete._multinomial import multinomial_result
from panelkit.methods.discrete._options import IndexFamily, LikelihoodOptions
from panelkit.results import ModelResult


class Options(LikelihoodOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "cluster",
        "classical",
        "robust",
        "bootstrap",
        "none",
    )

    family: Literal[IndexFamily, "multinomial_logit"] = "logit"
    """The kind of outcome and the link."""


@model(
    title="Pooled discrete choice",
    scale="log_odds",
    references=("Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.2",),
    evidence=Evidence(
        "package",
        "R glm with sandwich 3.0-2, ordinal 2022.11-16, and statsmodels 0.15.0",
        ("The multinomial likelihood includes the base level, which Hsiao's 7.2.17 leaves out.",),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: discrete_pooled
            formula: union ~ married + educ + black + exper
            partial_effects: true
    """,
)
def discrete_pooled(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    if options.family == "multinomial_logit":
        return multinomial_result(sample, options)
    columns = formula_columns(sample, options)
    equation = equation_of(sample, columns, options.formula.outcome, options.family)
    return estimate_result(sample, options, Estimate.of(sample, options, equation, equation.pooled))
