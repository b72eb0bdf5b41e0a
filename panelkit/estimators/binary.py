"""The pooled binary fit, on its own or as the first step of another estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.likelihood import (
    inverse_information,
    likelihood_result,
    refuse_separation,
    scaled,
)
from panelkit.inference.options import Vcov
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.index_model import IndexModel, RowTerms, chained
from panelkit.numerics.links import LINKS, Link, LinkName
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.numerics.sandwich import sandwich
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample


def binary_model(
    x: Floats, y: Floats, link: Link, offset: Floats | float = 0.0, weights: Floats | None = None
) -> IndexModel:
    def likelihood(rows: Integers, index: Floats, _: Sequence[Floats]) -> RowTerms:
        terms = link.terms(y[rows, None], index)
        if weights is None:
            return terms
        weight = weights[rows, None]
        return RowTerms(
            weight * terms.value, [weight * terms.first[0]], [[weight * terms.second[0][0]]]
        )

    def values(rows: Integers, index: Floats, _: Sequence[Floats]) -> Floats:
        return link.log_probability(y[rows, None], index)

    return IndexModel(x, likelihood, offset=offset, values=values if weights is None else None)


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
    def covariance(self) -> Floats:
        """The inverse information of `coefficients`."""
        return sandwich(self.unscale, inverse_information(self.maximum.information))

    @property
    def influence(self) -> Floats:
        """Each row's score times the inverse information: `outer_sum` of it is the sandwich."""
        assert self.maximum.scores is not None
        return self.maximum.scores @ inverse_information(self.maximum.information) @ self.unscale.T

    def result(
        self, sample: Sample, vcov: Vcov, *, cluster_factor: bool, **fields: Any
    ) -> ModelResult:
        """The table of coefficients, for a fit to the rows of `sample`."""
        return likelihood_result(
            sample,
            vcov,
            self.maximum,
            self.names,
            self.unscale,
            cluster_factor=cluster_factor,
            **fields,
        )


def require_variation(y: Floats | Integers, outcome: str) -> None:
    if len(y) == 0 or y.min() == y.max():
        raise EstimationError(
            f"There is no variation in {outcome}: it is the same in every row used, so its "
            "probability cannot be modelled. Check its coding, and `where`."
        )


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
    """Maximum likelihood for a 0/1 outcome on `columns`, which must be `independent`.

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
