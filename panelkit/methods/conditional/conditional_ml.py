"""Fixed effects for binary, ordered, count and continuous outcomes, removed by conditioning.

The entity effects may be related to the regressors in any way. The `full` likelihood conditions
on each entity's total over all its rows. The `pairwise` one conditions on the total of each two
rows that are exactly one period apart, so no pair spans a gap; it is less precise, and suffers
less when the effects drift. Regressors must be strictly exogenous.

| `family` | `full` | `pairwise` |
| --- | --- | --- |
| `logit` | Chamberlain's conditional logit | logit on the pairs whose outcome changes |
| `ordered_logit` | conditional logits added over all cuts of the outcome | the same, by pair |
| `poisson` | multinomial given the total | binomial given the pair's total |
| `gaussian` | within least squares | first differences without a constant |

There is no constant, and thresholds are not estimated. A term that does not vary within the
informative entities is dropped with a warning. The likelihood is exact at any number of periods.

The default covariance is the sandwich by entity with no small-sample factor; `robust` is the
same. `classical` is the inverse information, which is not valid for pairwise or ordered
likelihoods and is refused there. P-values are normal.

`n_obs` and `n_entities` count every usable row, where Stata's `clogit` counts the informative
ones. Statistics: `n_informative` (entities that contribute), `log_likelihood` (with the
factorials for `poisson`; none for `gaussian`) and, for `pairwise`, `n_pairs` (informative or not).
"""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.conditional_fit import conditional_model
from panelkit.estimators.solution import QUASI_LIKELIHOOD
from panelkit.inference.fit import Fit
from panelkit.inference.options import Factor
from panelkit.methods.conditional._options import ConditionalOptions
from panelkit.methods.conditional._static import StaticModel, StaticOptions
from panelkit.methods.declaration import Evidence, model
from panelkit.spec import Fault


class Options(ConditionalOptions, StaticOptions):
    stata: ClassVar[str] = (
        "clogit: G/(G - 1) for the informative clusters; xtpoisson, fe: no factor. Entities that "
        "are not informative still count in n_obs"
    )

    likelihood: Literal["full", "pairwise"] = "full"
    """Condition on the total of all an entity's rows, or of each two adjacent ones."""

    @property
    def is_composite(self) -> bool:
        return self.likelihood == "pairwise" or self.family == "ordered_logit"

    @property
    def chosen_factor(self) -> Factor:
        return "clusters" if self.as_stata and self.family != "poisson" else "none"

    @model_validator(mode="after")
    def _classical_is_valid(self) -> Self:
        if self.is_composite and self.vcov.type == "classical":
            raise Fault(
                "Pairwise and ordered likelihoods add up dependent pieces, so the classical "
                "covariance is not theirs. Use `vcov: cluster`.",
                "vcov",
            )
        return self


@model(
    title="Conditional maximum likelihood",
    no_response="It conditions the entity effects away, and the mean depends on them.",
    scale="log_odds",
    draw="conditional_family",
    references=(
        "Chamberlain (1980), Analysis of covariance with qualitative data, Review of Economic "
        "Studies 47",
        "Bartolucci, Belotti and Peracchi (2013), Testing for time-invariant unobserved "
        "heterogeneity in generalized linear models for panel data, EIEF Working Paper 12/13",
    ),
    evidence=Evidence(
        "package",
        "R survival 3.5-3 (clogit), cquad 2.3, pglm, plm 2.6-2 and glm; enumeration of sequences",
        differences=(
            "Equation (6) of Bartolucci, Belotti and Peracchi (2013) omits the sum over both "
            "orders of a pair from its denominator; it is included here.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: conditional_ml
            formula: union ~ married + lwage
    """,
)
def conditional_ml(panel: Panel, options: Options) -> Fit:
    static = StaticModel(panel, options)
    fit = static.full() if options.likelihood == "full" else static.pairwise()
    is_quasi = options.is_composite and options.family != "gaussian"
    return conditional_model(
        static.sample,
        fit,
        options,
        outcome=options.formula.outcome.name,
        statistics=QUASI_LIKELIHOOD if is_quasi else {},
        details=static.details(options.likelihood),
    )
