"""The pooled binary fit, on its own or as the first step of another estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from panelkit.errors import DataError, EstimationError
from panelkit.estimators.solution import Coefficients
from panelkit.inference.estimates import estimates
from panelkit.inference.likelihood import (
    inverse_information,
    refuse_separation,
    scaled,
)
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.index_model import IndexModel, RowTerms, chained
from panelkit.numerics.links import LINKS, Link, LinkName
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample


def binary_model(
    x: Floats, y: Floats, link: Link, offset: Floats | float = 0.0, weights: Floats | None = None
) -> IndexModel:
    """`y` is 0 or 1, or a fraction: then a row is that mixture of the two outcomes' terms."""

    def likelihood(rows: Integers, index: Floats, _: Sequence[Floats]) -> RowTerms:
        return link.terms(y[rows, None], index)

    def values(rows: Integers, index: Floats, _: Sequence[Floats]) -> Floats:
        return link.log_probability(y[rows, None], index)

    def mixed(rows: Integers, index: Floats, _: Sequence[Floats]) -> RowTerms:
        ends = (link.terms(np.full((1, 1), end), index) for end in (0.0, 1.0))
        zero, one = (np.array([end.value, end.first[0], end.second[0][0]]) for end in ends)
        value, slope, bend = (1 - y[rows, None]) * zero + y[rows, None] * one
        return RowTerms(value, [slope], [[bend]])

    if ((y > 0) & (y < 1)).any():
        return IndexModel(x, mixed, offset=offset, weights=weights)
    return IndexModel(x, likelihood, offset=offset, values=values, weights=weights)


@dataclass(frozen=True)
class BinaryFit:
    """`maximum` is on scaled regressors, with scores by row. `index` includes the offset."""

    names: list[str]
    maximum: Maximum
    unscale: Floats
    index: Floats
    link: Link

    @property
    def coefficients(self) -> Floats:
        return self.unscale @ self.maximum.parameters

    @property
    def probabilities(self) -> Floats:
        return self.link.cdf(self.index)

    @property
    def influence(self) -> Floats:
        """Each row's score times the inverse information, in the coefficients' units."""
        assert self.maximum.scores is not None
        return self.maximum.scores @ inverse_information(self.maximum.information) @ self.unscale.T

    def equation(self, first: int = 0, title: str = "") -> Coefficients:
        """For a larger likelihood that has these parameters from `first` on."""
        return Coefficients(self.names, self.unscale, first=first, title=title)

    def table(self, title: str) -> ModelResult:
        """As a part of another model, whose covariance supplies its errors."""
        maximum = self.maximum
        return estimates(
            self.names,
            self.coefficients,
            title=title,
            converged=maximum.converged,
            statistics={"log_likelihood": maximum.value, "iterations": maximum.iterations},
        )


def require_variation(y: Floats | Integers, outcome: str) -> None:
    if len(y) == 0 or y.min() == y.max():
        raise EstimationError(
            f"There is no variation in {outcome}: it is the same in every row used, so its "
            "probability cannot be modelled. Check its coding, and `where`."
        )


def fractions(sample: Sample, outcome: Node) -> Floats:
    """An outcome that is a share."""
    y = sample.numbers(outcome)
    if (outside := (y < 0) | (y > 1)).any():
        raise DataError(
            f"A fractional outcome lies between 0 and 1, and {outcome.name} is {y[outside][0]:g} "
            f"at {sample.describe_row(int(outside.argmax()))}. Divide a percentage by 100, or a "
            "count by its total."
        )
    return y


def fit_binary(
    columns: Design,
    y: Floats,
    link: LinkName = "probit",
    *,
    offset: Floats | float = 0.0,
    weights: Floats | None = None,
    information: Literal["expected", "observed"] = "expected",
    outcome: str = "the outcome",
    allow_separation: bool = False,
) -> BinaryFit:
    """Maximum likelihood for an outcome from 0 to 1 on `columns`, which must be `independent`.

    Separation is an error; with `allow_separation`, ask `running_off` about the maximum instead.
    """
    constant = columns.of(INTERCEPT)
    if constant.any():
        require_variation(y if weights is None else y[weights > 0], outcome)
    scaling, functions = scaled(columns), LINKS[link]
    # The optimiser's tolerances presume weights of order one.
    unit = 1.0 if weights is None else float(weights.mean())
    relative = None if weights is None else weights / unit
    model = binary_model(scaling.matrix, y, functions, offset, relative)
    level = functions.quantile(np.asarray(np.average(y, weights=relative))) - np.mean(offset)
    maximum = maximize(model.pooled, np.where(constant, level, 0.0))
    if not allow_separation:
        refuse_separation(maximum, columns.names, scaling.matrix)
    index = model.forms(maximum.parameters)[0][:, 0]
    matrix = unit * maximum.information
    if information == "expected":
        by_row = functions.weight(index) * (1.0 if weights is None else weights)
        matrix = chained(scaling.matrix, by_row, scaling.matrix, False)
    assert maximum.scores is not None
    maximum = replace(
        maximum, value=unit * maximum.value, information=matrix, scores=unit * maximum.scores
    )
    return BinaryFit(columns.names, maximum, scaling.unscale, index, functions)
