"""Fixed-effects estimators for a censored outcome that depends on its own past.

The formula holds `lag(y, 1)`, with the coefficient γ, and strictly exogenous terms. An entity's
errors must be independent and identically distributed over time; no distribution is assumed for
them or for the effect. Three periods are needed, and there is no constant.

With `feedback: latent` it is last period's latent outcome that matters (Hu). Runs of three
uncensored outcomes are trimmed until their errors are symmetric again, and instrumental variables
on their differences alternate with the trimming, from the untrimmed fit, until the kept runs
repeat. The moments jump, so in a cycle the estimate with the smallest moments is taken. Statistics:
`n_runs` and `n_untrimmed`.

With `feedback: observed` it is the outcome as recorded, and γ must not be negative (Honoré). Every
pair of an entity's rows gives a trimmed residual. Its instruments are the differences in the other
terms and in their first lags, so one such term is needed. The estimate is two-step GMM, with the
part `hansen` if there are several. Statistic: `n_pairs`. `vcov: cluster` is the GMM sandwich.

The default covariance is the bootstrap. Both estimators need many entities.
"""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, Factor, VcovType
from panelkit.methods.censored._latent_feedback import latent_feedback
from panelkit.methods.censored._observed_feedback import observed_feedback
from panelkit.methods.censored._options import NO_ABSORB_UNDER_TRIMMING, LimitOptions
from panelkit.methods.censored._rows import split_first_lag
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.spec import Fault


class Options(LimitOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("bootstrap", "cluster", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    factor: ClassVar[Factor] = "none"
    no_absorb: ClassVar[str] = NO_ABSORB_UNDER_TRIMMING
    no_jackknife: ClassVar[str] = (
        "The moments jump as rows are trimmed, so leaving out one cluster says little about "
        "their spread. Use `vcov: bootstrap`."
    )
    no_weights: ClassVar[str] = (
        "Trimming keeps a selected share of the entities, on which a few large weights would "
        "decide between the moments' roots. `dynamic_tobit` takes weights."
    )

    feedback: Literal["latent", "observed"] = "latent"
    """Whether the lag is of the latent outcome, or of the outcome as it is recorded."""

    @model_validator(mode="after")
    def _feedback_applies(self) -> Self:
        _, others = split_first_lag(self.formula)
        observed = self.feedback == "observed"
        self.formula_only_with(observed, "`feedback: observed`")
        if observed and self.truncated:
            raise Fault("`observed` needs the censored rows. Use `feedback: latent`.", "sample")
        if observed and not others:
            raise Fault(
                "`feedback: observed` takes its instruments from the other terms. Add one.",
                "formula",
            )
        return self


@model(
    title="Dynamic trimmed fixed effects",
    no_response="It differences the entity effects away, and the mean depends on them.",
    draw=NoDraw("It leaves the distribution of the effects and the errors open."),
    references=(
        f"{HSIAO}, section 8.6.1",
        "Honoré (1993), Journal of Econometrics 59",
        "Hu (2002), Econometrica 70",
    ),
    evidence=Evidence(
        "computation",
        "the moment conditions solved in R, and recovery of the truth in simulations",
        (
            "Hsiao's (8.6.12) does not hold with its indicator of uncensored outcomes. It is "
            "used without it, and for observed feedback only.",
            "Iterating from the untrimmed fit replaces the grid search for γ.",
        ),
    ),
    example="""
        data: {dataset: dynamic_tobit_sim, entity: id, time: t}
        models:
          persistence:
            method: dynamic_trimmed
            formula: y_latent ~ lag(y_latent, 1) + x
            replications: 20
    """,
)
def dynamic_trimmed(panel: Panel, options: Options) -> Fit:
    sample, _ = options.limited(options.sample(panel))
    estimate = latent_feedback if options.feedback == "latent" else observed_feedback
    return estimate(sample, options)
