"""Bai's least squares with interactive effects: y = Xβ + effects + loadings · factors + u.

The factors and loadings may be correlated with the regressors. The panel must be balanced, with
many entities and many periods. `factors: auto` chooses their number as `factor_number` does. The
sum of squares can have several minima, so the search has five starts.

Covariances use Z, the regressors projected off both the factors and the loadings, and inference is
normal. `cluster` has the factor N/(N − 1) · (n − 1)/(n − k) and `robust` n/(n − k). `classical`
divides the sum of squares by (N' − r)(T' − r) − k, where additive effects take one from N or T.

`bias_correction: analytical` removes the bias from heteroscedasticity across entities and periods.
With a lagged outcome or other predetermined terms, set `bandwidth` too (Moon and Weidner 2017).
Statistics: `rss`, `n_factors`, `sigma_error`; these and the residuals precede any correction.
"""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.feedback import warn_of_short_dynamics
from panelkit.inference.estimates import effect_details, estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import Factor, SandwichOptions, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.factors._factors import (
    BAI,
    BAI_NG,
    FactorFit,
    FactorOptions,
    FactorProblem,
    select_factors,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares
from panelkit.spec import Fault


class Options(SandwichOptions, FactorOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        *SandwichOptions.covariances,
        "conley",
        "driscoll_kraay",
    )
    factor: ClassVar[Factor] = "regression"

    factors: Literal["auto"] | Annotated[int, Field(ge=0)] = "auto"
    """The number of factors."""
    bias_correction: Literal["none", "analytical"] = "none"
    """`analytical` removes the biases of order 1/N and 1/T."""
    bandwidth: int = Field(0, ge=0)
    """For the correction: over how many later periods an error may affect the regressors."""

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if not self.formula.terms:
            raise Fault("Add a regressor, or use the test factor_number.", "formula")
        self.only_with(self.factors == "auto", "`factors: auto`", "max_factors", "criterion")
        self.only_with(self.bias_correction != "none", "`bias_correction: analytical`", "bandwidth")
        return self


@model(
    title="Interactive effects",
    response="within",
    references=(
        BAI,
        BAI_NG,
        "Moon and Weidner (2017), Dynamic linear panel regression models with interactive fixed "
        "effects, Econometric Theory",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "package",
        "R xtife 0.1.4",
        ("Hsiao's covariance (9.3.16) omits the projection off the loadings, and is too small.",),
    ),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          factors:
            method: interactive_effects
            formula: log(gsp) ~ log(pcap) + log(emp) + unemp
            factors: 2
    """,
)
def interactive_effects(panel: Panel, options: Options) -> Fit:
    problem = FactorProblem(panel, options)
    fit = _fit(problem, options)
    projected, residuals = fit.components.projected(problem.x), fit.residuals.ravel()
    # A term that the factors nearly reproduce is identified by rounding error alone.
    solved = least_squares(projected, residuals, 1e4 * np.linalg.norm(problem.x, axis=(1, 2)))
    if solved.rank < len(problem.names):
        raise EstimationError(
            "The factors absorb a term. Use fewer factors, or drop the terms that are the same "
            "for all entities or in all periods."
        )
    slopes = fit.slopes
    if options.bias_correction == "analytical":
        slopes = slopes + solved.bread @ _bias_scores(problem, fit, options.bandwidth)
    sigma = np.sqrt(fit.rss / problem.df_residual(fit.count))
    table = estimates(
        problem.names,
        slopes,
        outcome=options.formula.outcome.name,
        converged=fit.converged,
        statistics={"rss": fit.rss, "n_factors": fit.count, "sigma_error": sigma},
        details={"bias correction": options.bias_correction}
        | effect_details(panel, options.effects),
    )
    classical = solved.bread * sigma**2
    if options.bias_correction == "none" or not options.bandwidth:
        remedy = "Set `bias_correction: analytical` and a `bandwidth`, or use more periods."
        warn_of_short_dynamics(
            problem.sample, problem.outcome_lags, table, np.sqrt(np.diag(classical)), remedy
        )
    scores = Scores(problem.sample, projected * residuals[:, None], solved.bread, classical, "row")
    by_row = {"residual": residuals, "fitted": problem.outcome - residuals}
    return Fit(problem.sample, table, scores, by_row=by_row)


def _fit(problem: FactorProblem, options: Options) -> FactorFit:
    if options.factors == "auto":
        selection = select_factors(problem, options)
        return selection.fits[selection.chosen]
    if options.factors > problem.most_factors:
        raise EstimationError(
            f"This panel has room for at most {problem.most_factors} factors. Lower `factors`."
        )
    fit = problem.fit(options.factors)
    if problem.is_exact(fit):
        problem.sample.warn("The factors fit the outcome exactly, so errors mean nothing.")
    return fit


def _bias_scores(problem: FactorProblem, fit: FactorFit, bandwidth: int) -> Floats:
    """Minus the mean of the score, from heteroscedasticity and from predetermined terms."""
    parts, x, squares = fit.components, problem.x, fit.residuals**2
    inverse = (parts.loadings / parts.sizes) @ parts.factors.T
    scores: Floats = (parts.off_loadings(x) * inverse).sum(axis=2) @ squares.sum(axis=1)
    scores += (parts.off_factors(x) * inverse).sum(axis=1) @ squares.sum(axis=0)
    if bandwidth:
        problem.sample.require_balanced("`bandwidth`", consecutive=True)
    for lag in range(1, min(bandwidth, problem.shape[1] - 1) + 1):
        closeness = (parts.factors[:-lag] * parts.factors[lag:]).sum(axis=1)
        scores += (x[:, :, lag:] * fit.residuals[:, :-lag]).sum(axis=1) @ closeness
    return scores
