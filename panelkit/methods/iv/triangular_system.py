"""A recursive system whose errors share one unobserved factor, such as ability among siblings.

List the `equations` in causal order: each may hold only earlier outcomes, as plain terms. The error
of equation g is d_g·h + u_g. The factor h is a group's α, of variance 1, plus the member's own ω;
the u_g are uncorrelated with each other, and everything with the exogenous terms. Entities are the
groups, which may differ in size, and `time` need only number their members. No outside instrument
is needed. Instead, some earlier outcome must be missing from some equation, and some groups must
have two members.

`ml` assumes normal errors. Each equation's part has its `loading` d_g, the first one positive, and
`sigma_error`. The model has them as `loading[EQUATION]` and `sigma_error[EQUATION]`, beside
`sigma_omega`, `log_likelihood`, `aic` and `bic`. Standard errors, of these parameters too, come
from the observed information. A variance of zero or a singular information matrix draws a warning.

`purged_iv` needs no normality and is less precise. It instruments with other outcomes, once the
first outcome of the group's other members has purged them of the factor, and drops groups of one.
Each part has `relative_loading`, d_g/d_1, and `first_stage_f` is that of the weakest step. Standard
errors come from a bootstrap of groups. It cannot reach a second equation that holds the first
outcome and on which all later ones depend.

The model holds every coefficient as `EQUATION.TERM`, for `wald`. P-values are normal.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.iv._factor_likelihood import maximum_likelihood
from panelkit.methods.iv._purged_iv import purged_iv
from panelkit.methods.iv._recursive import Recursive
from panelkit.methods.iv._system import System, SystemOptions, system_model, system_of
from panelkit.methods.iv._two_stage import built_from
from panelkit.numerics.arrays import Mask
from panelkit.sample.formula import Term
from panelkit.sample.options import Replications
from panelkit.spec import Fault


class Options(SystemOptions):
    no_weights: ClassVar[str] = (
        "The factor is identified from the covariances of groups that count equally, and there "
        "are no scores by group to correct the errors for weights. Remove the key."
    )

    estimator: Literal["ml", "purged_iv"] = "ml"
    """Maximum likelihood, or purged instruments, for which `vcov` defaults to `bootstrap`."""
    replications: Replications = 199
    """How many samples a bootstrap draws."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return "bootstrap" if values.get("estimator") == "purged_iv" else "classical"

    @property
    def outcomes(self) -> list[Term]:
        return [Term.of(formula.outcome) for formula in self.equations.values()]

    @property
    def pattern(self) -> Mask:
        """Which outcomes each equation holds."""
        formulas = self.equations.values()
        return np.array([[one in formula.terms for one in self.outcomes] for formula in formulas])

    @model_validator(mode="after")
    def _is_triangular(self) -> Self:
        outcomes = self.outcomes
        if self.estimator == "purged_iv" and self.vcov.type == "classical":
            raise Fault("`purged_iv` has no classical covariance. Use `bootstrap`.", "vcov")
        if len(set(outcomes)) < len(outcomes):
            raise Fault("Two equations have the same outcome. Remove one.", "equations")
        for index, (name, formula) in enumerate(self.equations.items()):
            later = [term for term in formula.terms if term in outcomes[index:]]
            if misplaced := later + built_from(outcomes, formula.terms):
                raise Fault(
                    f"The system is not triangular: the equation '{name}' holds "
                    f"{listing(misplaced)}. It may hold only earlier outcomes, as plain terms. "
                    "Reorder the equations, or use `three_stage_least_squares`.",
                    "equations",
                )
        if self.pattern.sum() == len(outcomes) * (len(outcomes) - 1) / 2:
            raise Fault(
                "The system is not identified: at least one earlier outcome must be missing from "
                "some equation. Remove one, or add an equation that lacks one.",
                "equations",
            )
        return self


@model(
    title="Triangular system with a latent factor",
    response="system",
    draw="shared_factor",
    references=(
        "Chamberlain and Griliches (1975), International Economic Review 16",
        "Chamberlain (1977), in Aigner and Goldberger, Latent Variables in Socio-Economic Models",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 5.4",
    ),
    evidence=Evidence(
        "package",
        "R lavaan 0.6-14 and AER 1.2-10; for unequal groups, the dense normal likelihood",
        (
            "The likelihood is maximised directly, which covers unequal groups and surplus "
            "restrictions; Hsiao's iteration is exact only without them.",
            "Hsiao's (5.4.31) leaves the first outcome's coefficient mixed with the loading. One "
            "more instrumental-variables regression separates them.",
        ),
    ),
    example="""
        data: {dataset: brothers_simulated, entity: family, time: member}
        models:
          brothers:
            method: triangular_system
            equations:
              school: school ~ age
              occupation: occupation ~ school + age
              income: income ~ school + age
    """,
)
def triangular_system(panel: Panel, options: Options) -> Fit:
    sample, is_ml = options.sample(panel), options.estimator == "ml"
    shared = sample.entities.sizes > 1
    if not shared.any():
        raise EstimationError(
            "The system is not identified: no group has two members. Check that `entity` names "
            "the groups."
        )
    if not is_ml:
        sample = sample.keep_entities(shared, "alone in its group")
    system = system_of(sample, options.equations, options.outcomes)
    _require_outcomes(system, options.pattern)
    recursive = Recursive(system, options.pattern)
    fit = maximum_likelihood(recursive) if is_ml else purged_iv(recursive)
    estimator = "maximum likelihood" if is_ml else "purged instrumental variables"
    return system_model(system, fit, {"estimator": estimator})


def _require_outcomes(system: System, pattern: Mask) -> None:
    for equation, held in zip(system.equations, pattern, strict=True):
        if equation.endogenous.sum() < held.sum():
            raise EstimationError(
                f"The {equation.label} is not identified: an earlier outcome is collinear with "
                f"its other terms ({listing(system.sample.dropped_terms)}). Remove one of them."
            )
