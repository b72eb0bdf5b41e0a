"""A binary or ordered outcome with its regressors: the pooled fit, and the `Fit` of any maximum."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelkit.errors import DataError, listing
from panelkit.estimators.binary import binary_model, fit_binary, require_variation
from panelkit.estimators.solution import OVER_EFFECTS, WITH_EFFECTS, Coefficients, Solution
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import refuse_separation, scaled
from panelkit.methods.discrete._options import ChoiceOptions
from panelkit.methods.discrete._ordered import ordered_model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.index_model import IndexModel
from panelkit.numerics.links import LINKS, Link
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.responses.families import Binary, over_normal_effect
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

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.names, self.unscale)

    @property
    def observed(self) -> Maximum:
        """`pooled` with the observed information, where a binary fit has the expected."""
        information = self.model.pooled(self.pooled.parameters).information
        assert information is not None
        return replace(self.pooled, information=information)


def outcome_levels(sample: Sample, outcome: Node) -> Categories:
    found = sample.categories(outcome)
    require_variation(found.codes, outcome.name)
    if len(found.levels) > _MOST_LEVELS:
        raise DataError(
            f"{outcome.name} has {len(found.levels):,} distinct values, too many for a discrete "
            f"outcome (at most {_MOST_LEVELS}). Group them, or use a linear model."
        )
    return found


def formula_columns(sample: Sample, options: ChoiceOptions) -> Design:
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
    return binary_equation(independent(sample, columns), y, family, sample.weights)


def binary_equation(columns: Design, y: Floats, family: str, weights: Floats | None) -> Equation:
    fit = fit_binary(columns, y, "logit" if family == "logit" else "probit", weights=weights)
    model = binary_model(scaled(columns).matrix, y, fit.link, weights=weights)
    return Equation(columns.names, columns, y, fit.link, model, fit.unscale, fit.maximum)


def _ordered_equation(sample: Sample, columns: Design, outcome: Node, link: Link) -> Equation:
    found = outcome_levels(sample, outcome)
    if len(found.levels) == 2 and sample.is_categorical(outcome):
        sample.binary(outcome)  # which says what the higher level is, where that is in doubt
    elif not found.ordered and not found.is_numeric:
        sample.warn(
            f"The labels of {outcome.name} are taken in the order {listing(found.labels)}. "
            "If that is not their rank, recode them as numbers."
        )
    columns = independent(sample, columns)
    scaling, count, slopes = scaled(columns), len(found.levels) - 1, columns.names[1:]
    model = ordered_model(scaling.matrix[:, 1:], found.codes, link, sample.weights)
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


def equation_fit(
    solution: Solution,
    equation: Equation,
    options: ChoiceOptions,
    effects: Floats | None = None,
    **fields: Any,
) -> Fit:
    """Fitted probabilities integrate any effect out. `effects` are by row."""
    slopes = dict(zip(equation.names, solution.coefficients, strict=True))
    index = equation.columns.matrix @ [slopes.get(name, 0.0) for name in equation.columns.names]
    sigma = solution.ancillary(solution.maximum.parameters).get("sigma_entity")
    by_row = {"index": index} | ({} if effects is None else {"entity_effect": effects})
    if equation.y is not None:
        spread = sigma or 0.0
        by_row["fitted"] = over_normal_effect(Binary(equation.link), [index], spread, spread)
        if sigma is not None:
            by_row[OVER_EFFECTS] = by_row["fitted"]
        if effects is not None:
            by_row[WITH_EFFECTS] = equation.link.cdf(index + effects)
    details = {"family": options.family_words} | fields.pop("details", {})
    return solution.fit(options.formula.outcome.name, equation.y, by_row, details=details, **fields)
