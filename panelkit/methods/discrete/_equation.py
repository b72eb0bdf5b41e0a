"""A binary or ordered outcome with its regressors: the pooled fit, and the table of any fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelkit.errors import DataError, listing
from panelkit.estimators.binary import binary_model, fit_binary, require_variation
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.likelihood import likelihood_covariance, refuse_separation, scaled
from panelkit.methods.discrete._options import LikelihoodOptions
from panelkit.methods.discrete._ordered import ordered_model
from panelkit.methods.discrete._partial_effects import mean_probability, partial_effects
from panelkit.numerics.arrays import Floats
from panelkit.numerics.index_model import IndexModel
from panelkit.numerics.links import LINKS, Link
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.numerics.sandwich import sandwich
from panelkit.results import ModelResult
from panelkit.sample.design import Design, design, independent, regressors
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample
from panelkit.sample.values import Categories

_MOST_LEVELS = 100


@dataclass(frozen=True)
class Equation:
    """The coefficients called `names` are `unscale` times the parameters of `model`.

    `pooled` maximises `model` over independent rows. `y` is None for an ordered outcome.
    """

    names: list[str]
    columns: Design
    y: Floats | None
    link: Link
    model: IndexModel
    unscale: Floats
    pooled: Maximum


def outcome_levels(sample: Sample, outcome: Node) -> Categories:
    found = sample.categories(outcome)
    require_variation(found.codes, outcome.name)
    if len(found.levels) > _MOST_LEVELS:
        raise DataError(
            f"{outcome.name} has {len(found.levels):,} distinct values, too many for a discrete "
            f"outcome (at most {_MOST_LEVELS}). Group them, or use a linear model."
        )
    return found


def formula_columns(sample: Sample, options: LikelihoodOptions) -> Design:
    """An ordered family always has the constant, which its cuts then replace."""
    formula = options.formula
    if options.family.startswith("ordered"):
        return design(sample, formula.terms, intercept=True, time_dummies=options.time_dummies)
    columns = regressors(sample, formula, time_dummies=options.time_dummies)
    if not columns.width:
        raise DataError("The formula has no terms. Add one, or keep the constant.")
    return columns


def equation_of(sample: Sample, columns: Design, outcome: Node, family: str) -> Equation:
    """Drop collinear columns and fit the pooled model, which also reveals separation."""
    if family.startswith("ordered"):
        return _ordered_equation(sample, columns, outcome, LINKS[family.removeprefix("ordered_")])
    y = sample.binary(outcome)
    require_variation(y, outcome.name)
    columns = independent(sample, columns)
    fit = fit_binary(columns, y, "logit" if family == "logit" else "probit")
    model = binary_model(scaled(columns).matrix, y, fit.link)
    return Equation(columns.names, columns, y, fit.link, model, fit.unscale, fit.maximum)


def _ordered_equation(sample: Sample, columns: Design, outcome: Node, link: Link) -> Equation:
    found = outcome_levels(sample, outcome)
    if len(found.levels) > 2 and not found.ordered and found.levels.dtype.kind not in "iufb":
        sample.warn(
            f"The labels of {outcome.name} are taken in the order {listing(found.labels)}. "
            "If that is not their rank, recode them as numbers."
        )
    columns = independent(sample, columns)
    scaling, count, slopes = scaled(columns), len(found.levels) - 1, columns.names[1:]
    model = ordered_model(scaling.matrix[:, 1:], found.codes, link)
    shares = np.cumsum(np.bincount(found.codes))[:-1] / sample.n_obs
    pooled = maximize(model.pooled, np.concatenate([np.zeros(len(slopes)), link.quantile(shares)]))
    refuse_separation(pooled, slopes, model.x)
    unscale = np.block(
        [
            [np.tile(-scaling.unscale[0, 1:], (count, 1)), np.eye(count)],
            [scaling.unscale[1:, 1:], np.zeros((len(slopes), count))],
        ]
    )
    names = [*(f"cut{number + 1}" for number in range(count)), *slopes]
    if len(set(names)) < len(names):
        raise DataError("A regressor has the name of a cut point, such as cut1. Rename it.")
    return Equation(names, columns, None, link, model, unscale, pooled)


@dataclass(frozen=True)
class Estimate:
    """A maximum whose leading parameters are the equation's. σ, if any, is at `sigma_at`."""

    equation: Equation
    maximum: Maximum
    covariance: Floats | None
    description: str
    sigma_at: int | None

    @classmethod
    def of(
        cls,
        sample: Sample,
        options: LikelihoodOptions,
        equation: Equation,
        maximum: Maximum,
        sigma_at: int | None = None,
    ) -> "Estimate":
        covariance, description = likelihood_covariance(
            sample, options.vcov, maximum.information, maximum.scores, cluster_factor=False
        )
        return cls(equation, maximum, covariance, description, sigma_at)

    @property
    def sigma(self) -> float:
        return 0.0 if self.sigma_at is None else abs(float(self.maximum.parameters[self.sigma_at]))

    def std_error(self, position: int | None) -> float:
        if self.covariance is None or position is None:
            return np.nan
        return float(np.sqrt(self.covariance[position, position]))

    def linear(self, matrix: Floats, first: int = 0) -> tuple[Floats, Floats | None]:
        """`matrix` times the parameters from `first` on, and the covariance of that."""
        span = slice(first, first + matrix.shape[1])
        spread = None if self.covariance is None else sandwich(matrix, self.covariance[span, span])
        return matrix @ self.maximum.parameters[span], spread

    def with_sigma(self) -> tuple[Floats, Floats | None]:
        """The coefficients followed by σ."""
        unscale, size = self.equation.unscale, len(self.maximum.parameters)
        matrix = np.pad(unscale, ((0, 1), (0, size - unscale.shape[1])))
        if self.sigma_at is not None:
            matrix[-1, self.sigma_at] = 1.0
        return self.linear(matrix)


def estimate_result(
    sample: Sample,
    options: LikelihoodOptions,
    estimate: Estimate,
    effects: Floats | None = None,
    **fields: Any,
) -> ModelResult:
    """The finished result. Fitted probabilities and partial effects integrate the effect out."""
    equation, maximum = estimate.equation, estimate.maximum
    statistics = {
        "log_likelihood": maximum.value,
        "n_parameters": len(maximum.parameters),
        "iterations": maximum.iterations,
    }
    result = estimates(
        equation.names,
        *estimate.linear(equation.unscale),
        outcome=options.formula.outcome.name,
        statistics=statistics | fields.pop("statistics", {}),
        details={"family": options.family_words, "covariance": estimate.description}
        | fields.pop("details", {}),
        converged=maximum.converged,
        **fields,
    )
    slopes = [result.estimate.get(name, 0.0) for name in equation.columns.names]
    by_row = {"index": equation.columns.matrix @ slopes}
    if equation.y is not None:
        fitted = mean_probability(equation.link, by_row["index"], estimate.sigma)
        by_row |= {"fitted": fitted, "residual": equation.y - fitted}
    if effects is not None:
        by_row["entity_effect"] = sample.entities.expand(effects)
    if options.partial_effects:
        part = partial_effects(equation.columns, equation.link, *estimate.with_sigma())
        result = replace(result, parts={**result.parts, "partial_effects": part})
    return on_sample(result, sample, **by_row)
