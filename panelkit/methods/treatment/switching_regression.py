"""Average treatment effects when people select into a treatment on what we do not observe.

The treated have y = Xβ₁ + ε₁ and the untreated y = Xβ₀ + ε₀, and a row is treated if Zγ + v > 0.
The three errors are jointly normal, and all is fitted by maximum likelihood. `formula` gives the
outcome and X, and `selection` the 0/1 treatment and Z, as in `treat ~ x + offer`.

The terms are the mean effects on everyone (`ate`), on the treated (`att`) and on the untreated
(`atu`). The first is the mean of X(β₁ − β₀). The others add the mean of ε₁ − ε₀ among those who
made that choice. Their errors allow for the sampling of X too. The parts `treated`, `untreated` and
`selection` hold β₁, β₀ and γ. The statistics `sigma_treated`, `sigma_untreated`,
`correlation_treated` and `correlation_untreated` describe each ε and its correlation with v, and
the part `no_selection` tests that both correlations are zero.

Z should have a term that X lacks and that moves the treatment strongly; without one the effects
rest on normality alone, and a warning says so. Rows are pooled, and the panel may have one period.
For effects of entities that are related to the terms, add the terms' means, as in `mean(x)`, to
both equations.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator
from scipy.special import log_ndtr

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.strength import report_strength, two_stage_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import wald_test
from panelkit.inference.likelihood import inverse_information, scaled
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import independent_columns, least_squares
from panelkit.numerics.links import PROBIT
from panelkit.numerics.optimize import Evaluation, Maximum, best_maximum, jacobian
from panelkit.results import ModelResult
from panelkit.sample.assignment import treatment_values
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.fields import FormulaField
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.requirements import require_residual_variation
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_STATES = ("treated", "untreated")
_ANCILLARY = [f"{name}_{state}" for name in ("sigma", "correlation") for state in _STATES]
_LARGEST_START, _BOUNDARY = 0.9, 0.999


class Options(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "robust", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS

    selection: FormulaField
    """The 0/1 treatment and what explains it, as in `treat ~ x + offer`."""

    @model_validator(mode="after")
    def _treatment_is_no_term(self) -> Self:
        used = [self.formula.outcome, *(one for term in self.formula.terms for one in term.factors)]
        if self.selection.outcome in used:
            raise Fault(
                f"The treated and the untreated each get their own equation, so "
                f"{self.selection.outcome} does not belong in it. Remove it.",
                "formula",
            )
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.selection)


@dataclass(frozen=True)
class _Likelihood:
    """On scaled data. Parameters: β₁, β₀, γ, each state's log σ, and each state's atanh ρ."""

    x: Floats
    z: Floats
    y: Floats
    treated: Mask
    weights: Floats

    def split(self, point: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        slopes, gamma, logs, angles = np.split(point, [2 * self.x.shape[1], -4, -2])
        return slopes.reshape(2, -1), gamma, np.exp(logs), angles

    @cached_property
    def signs(self) -> Floats:
        return np.where(self.treated, 1.0, -1.0)

    def __call__(self, point: Floats) -> Evaluation:
        slopes, gamma, sigmas, angles = self.split(point)
        state, index = (~self.treated).astype(np.int64), self.z @ gamma
        sigma, cosh, sinh = sigmas[state], np.cosh(angles)[state], np.sinh(angles)[state]
        errors = (self.y - np.where(self.treated, *(slopes @ self.x.T))) / sigma
        given = self.signs * (index * cosh + errors * sinh)
        values = log_ndtr(given) - np.log(sigma) - (errors**2 + np.log(2 * np.pi)) / 2
        pull = self.signs * PROBIT.mills(given)
        of_mean = errors - pull * sinh
        own = np.column_stack([self.treated, ~self.treated])
        scores = np.hstack(
            [
                *(self.x * (of_mean / sigma * one)[:, None] for one in own.T),
                self.z * (pull * cosh)[:, None],
                own * (of_mean * errors - 1)[:, None],
                own * (pull * (index * sinh + errors * cosh))[:, None],
            ]
        )
        return Evaluation.of_scores(self.weights @ values, scores * self.weights[:, None])

    def starts(self, gamma: Floats) -> list[Floats]:
        """Heckman's two steps in each state, and the fits that ignore selection."""
        mills, found = self.signs * PROBIT.mills(self.signs * (self.z @ gamma)), []
        for correction in (mills, 0 * mills):
            slopes, sigmas, covariances = np.zeros((2, self.x.shape[1] + 1)), [], []
            for state, rows in enumerate((self.treated, ~self.treated)):
                fit = least_squares(np.column_stack([self.x, correction])[rows], self.y[rows])
                slopes[state, fit.kept] = fit.coefficients
                sigmas.append((self.y - self.x @ slopes[state, :-1])[rows].std())
                covariances.append(slopes[state, -1])
            rho = np.clip(np.divide(covariances, sigmas), -_LARGEST_START, _LARGEST_START)
            found.append(np.concatenate([*slopes[:, :-1], gamma, np.log(sigmas), np.arctanh(rho)]))
        return found

    @cached_property
    def shares(self) -> Floats:
        """Each row's share in the three means."""
        groups = np.array([self.weights, self.weights * self.treated, self.weights * ~self.treated])
        return np.asarray(groups / groups.sum(axis=1, keepdims=True))

    def effects(self, point: Floats) -> Floats:
        """Each row's expected effect: given X, and twice given its choice too."""
        slopes, gamma, sigmas, angles = self.split(point)
        gain = self.x @ (slopes[0] - slopes[1])
        sorting = -np.diff(sigmas * np.tanh(angles))
        chosen = gain + sorting * self.signs * PROBIT.mills(self.signs * (self.z @ gamma))
        return np.array([gain, chosen, chosen])

    def mean_effects(self, point: Floats) -> Floats:
        return np.asarray((self.shares * self.effects(point)).sum(axis=1))


def _with_selection_test(result: ModelResult) -> ModelResult:
    places = [list(result.parameters).index(name) for name in _ANCILLARY[2:]]
    rho = np.array([result.parameters[name] for name in _ANCILLARY[2:]])
    covariance = result.parameter_covariance_matrix[np.ix_(places, places)]
    if not np.isfinite(covariance).all() or np.abs(rho).max() >= _BOUNDARY:
        return result
    test = wald_test(
        np.arctanh(rho) * (1 - rho**2),  # on the scale of atanh, where the estimate is more normal
        covariance,
        result.t_df,
        title="Test of selection on unobservables",
        null="Given the terms, the treatment is unrelated to the errors of the outcome.",
        rejection="Comparisons that adjust for observed terms alone are biased.",
    )
    return replace(result, parts={**result.parts, "no_selection": test})


@model(
    title="Switching regression",
    no_response="Its estimates are average effects of a treatment already.",
    draw="switching_outcomes",
    references=(
        "Heckman, Tobias and Vytlacil (2003), Simple estimators for treatment parameters in a "
        "latent-variable framework, Review of Economics and Statistics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "simulation", "recovery and coverage of the three effects; a direct likelihood"
    ),
    example="""
        data: {dataset: wages, entity: id, time: year}
        models:
          union_wage:
            method: switching_regression
            formula: lwage ~ exp + ed
            selection: I(union == "yes") ~ exp + ed + south + bluecol
    """,
    after_covariance=_with_selection_test,
)
def switching_regression(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    treated = treatment_values(sample, options.selection.outcome) == 1
    x, z = (
        independent(sample, regressors(sample, one)) for one in (options.formula, options.selection)
    )
    y = sample.numbers(options.formula.outcome)
    probit = fit_binary(z, 1.0 * treated, weights=sample.weights, outcome="the treatment")
    unit = _outcome_unit(x, y, treated)
    weights = np.ones(len(y)) if sample.weights is None else sample.weights / sample.weights.mean()
    of_x, of_z = scaled(x), scaled(z)
    likelihood = _Likelihood(of_x.matrix, of_z.matrix, y / unit, treated, weights)
    maximum = best_maximum(likelihood, likelihood.starts(probit.maximum.parameters))

    def reported(point: Floats) -> Floats:
        slopes, gamma, sigmas, angles = likelihood.split(point)
        outcomes = unit * np.append(likelihood.mean_effects(point), slopes @ of_x.unscale.T)
        return np.concatenate([outcomes, of_z.unscale @ gamma, unit * sigmas, np.tanh(angles)])

    effects, *equations, ancillary = np.split(
        reported(maximum.parameters), np.cumsum([3, x.width, x.width, z.width])
    )
    if np.abs(ancillary[2:]).max() >= _BOUNDARY:
        sample.warn(
            "A correlation with the selection error is at ±1, so the model is doubtful and its "
            "errors do not hold. Check for skewed errors, or use more rows."
        )
    titles = {"treated": "Treated", "untreated": "Untreated", "selection": "Selection"}
    log_likelihood = (maximum.value / len(y) - np.log(unit)) * sample.size
    table = estimates(
        ["ate", "att", "atu"],
        effects,
        outcome=options.formula.outcome.name,
        converged=maximum.converged,
        statistics={"log_likelihood": log_likelihood, "n_parameters": len(maximum.parameters)}
        | ({} if in_draw() else _strength(sample, x, z, treated)),
        parts={
            key: estimates(columns.names, values, title=f"{titles[key]} equation")
            for key, columns, values in zip(titles, (x, x, z), equations, strict=True)
        },
    )

    def scores() -> Scores:
        slopes = jacobian(reported, maximum.parameters)
        return Scores(sample, _influence(likelihood, maximum, slopes, unit), unit="row")

    fitted = np.where(treated, x.matrix @ equations[0], x.matrix @ equations[1])
    return Fit(
        sample,
        table,
        scores,
        equations=list(titles),
        ancillary=dict(zip(_ANCILLARY, ancillary, strict=True)),
        by_row={"residual": y - fitted, "fitted": fitted},
    )


def _outcome_unit(x: Design, y: Floats, treated: Mask) -> float:
    """The size of the errors, once it is clear that each state's equation can be fitted."""
    squares = 0.0
    for state, rows in zip(_STATES, (treated, ~treated), strict=True):
        if rows.sum() < x.width + 3:
            raise EstimationError(
                f"There are only {rows.sum()} {state} rows for {x.width} terms. Use more rows or "
                "fewer terms."
            )
        if lost := np.delete(x.names, independent_columns(x.matrix[rows])).tolist():
            raise EstimationError(
                f"Among the {state}, {listing(lost)} is collinear with the other terms, so its "
                "effect there is unknown. Remove it, or the rows in which it varies."
            )
        residuals = least_squares(x.matrix[rows], y[rows]).residuals
        require_residual_variation(residuals, y[rows])
        squares += float(residuals @ residuals)
    return float(np.sqrt(squares / len(y)))


def _influence(likelihood: _Likelihood, maximum: Maximum, slopes: Floats, unit: float) -> Floats:
    """That of the parameters, and for the three means also that of the rows averaged."""
    assert maximum.scores is not None
    influence = maximum.scores @ (slopes @ inverse_information(maximum.information)).T
    point = maximum.parameters
    deviations = likelihood.effects(point) - likelihood.mean_effects(point)[:, None]
    influence[:, :3] += unit * (likelihood.shares * deviations).T
    return influence


def _strength(sample: Sample, x: Design, z: Design, treated: Mask) -> dict[str, float]:
    both = np.hstack([x.matrix, z.matrix])
    if len(independent_columns(both)) == x.width:
        sample.warn(
            "`selection` has no term that the formula lacks, so the effects rest on normal errors "
            "alone. Add a term that moves the treatment and not the outcome."
        )
        return {}
    root = 1.0 if sample.weights is None else np.sqrt(sample.weights)[:, None]
    terms, last = np.column_stack([x.matrix, treated]), np.arange(x.width + 1) == x.width
    names = [*x.names, "the treatment"]
    strength = two_stage_strength(both * root, terms * root, names, last, sample.entities)
    return report_strength(sample, strength, "Add a stronger excluded term to `selection`.")
