"""Averages of a quantity over a model's rows, with what their errors need."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from panelkit.errors import EstimationError, SpecError, listing
from panelkit.numerics.arrays import Floats, Integers
from panelkit.responses.predictor import PREDICTION, Predictor
from panelkit.responses.quantities import Point, Quantity
from panelkit.responses.scene import ColumnValues, Scene, Setting
from panelkit.responses.variables import Variable, Variables
from panelkit.sample.nodes import Node

QuantityName = Literal["slope", "elasticity", "prediction"]


class Averager:
    """Weighted means by group; the code -1 is in no group."""

    def __init__(self, weights: Floats, codes: Integers | None = None, count: int = 1) -> None:
        self.count = count
        self._codes = None if codes is None else np.maximum(codes, 0)
        weights = weights if codes is None else np.where(codes < 0, 0.0, weights)
        totals = self._sums(weights, 1.0)
        self._weights = weights / (totals if self._codes is None else totals[self._codes])

    def _sums(self, weighted: Floats, column: ColumnValues) -> Floats:
        if self._codes is not None:
            return np.bincount(self._codes, weighted * column, self.count).astype(np.float64)
        return np.array([weighted @ column if np.ndim(column) else weighted.sum() * column])

    def values(self, quantity: Quantity) -> Floats:
        """By group and level."""
        return np.column_stack([self._sums(self._weights, level) for level in quantity.values])

    def gradient(self, quantity: Quantity, size: int) -> Floats:
        """By group, level and parameter."""
        gradient = np.zeros((self.count, len(quantity.values), size))
        for factor, columns in quantity.gradient():
            for level, weighted in enumerate(factor * self._weights):
                for place, column in columns.items():
                    if np.ndim(column) or column:
                        gradient[:, level, place] += self._sums(weighted, column)
        return gradient


@dataclass(frozen=True)
class Average:
    """By group and level, with the parameters or the bootstrap's draws as a last axis.

    It has neither where its errors are withheld.
    """

    term: str
    values: Floats
    gradient: Floats | None
    draws: Floats | None


def effects_cancel(predictor: Predictor, quantity: QuantityName) -> bool:
    return (predictor.family.form, quantity) in (("linear", "slope"), ("exponential", "elasticity"))


def averages(
    predictor: Predictor,
    quantity: QuantityName,
    variables: Sequence[Variable],
    settings: Mapping[Node, Setting],
    averager: Averager,
) -> Iterator[Average]:
    """An average for each term, with the variables in `settings` set in every row."""
    scene, parameters = predictor.scene.at(settings), predictor.parameters
    for node, _, labels in scene.unseen(predictor.columns) if settings else ():
        raise SpecError(f"`at` makes {node.name} {listing(labels)}, which the fit never saw.")
    cancel = effects_cancel(predictor, quantity)
    has_errors = parameters.covariance is not None and (cancel or not predictor.uses_effects)
    # A linear slope needs no effects, so it does without those that the fit did not keep.
    point = partial(predictor.point, shifted=not (cancel and quantity == "slope"))
    # Slopes share one scene, and the levels of a category share that of its base.
    at_estimates = lru_cache(maxsize=2)(point)

    def drawn(measure: _Measure, values: Floats) -> Floats:
        return averager.values(measure(partial(point, values=values)))

    for term, measure in _measures(predictor, scene, quantity, variables):
        found = measure(at_estimates)
        values = averager.values(found)
        if not np.isfinite(values).all():
            raise EstimationError(_undefined(term, quantity))
        draws = parameters.drawn(partial(drawn, measure)) if has_errors else None
        is_analytic = has_errors and draws is None
        gradient = averager.gradient(found, len(parameters.names)) if is_analytic else None
        yield Average(term, values, gradient, None if draws is None else np.moveaxis(draws, 0, -1))


# A quantity, given the way to evaluate the model in a scene.
_Measure = Callable[[Callable[[Scene], Point]], Quantity]


def _measures(
    predictor: Predictor, scene: Scene, quantity: QuantityName, variables: Sequence[Variable]
) -> Iterator[tuple[str, _Measure]]:
    if quantity == "prediction":
        yield PREDICTION, lambda point: point(scene).prediction()
    known = Variables(predictor)
    for variable in variables:
        node = variable.node
        if variable.kind == "continuous":
            yield variable.name, _derivative(scene, quantity, node)
            continue
        base, *levels = variable.labels or (0, 1)
        origin = scene.at({node: known.setting(variable, base)})
        for level in levels:
            term = known.term(variable, str(level)) if variable.labels else variable.name
            yield term, _change(origin, scene.at({node: known.setting(variable, level)}))


def _derivative(scene: Scene, quantity: QuantityName, node: Node) -> _Measure:
    if quantity == "elasticity":
        return lambda point: point(scene).elasticity(node)
    return lambda point: point(scene).slope(node)


def _change(origin: Scene, target: Scene) -> _Measure:
    return lambda point: point(target).change_from(point(origin))


def _undefined(term: str, quantity: QuantityName) -> str:
    causes = {
        "prediction": "a term is undefined at the values under `at`, or the mean is infinite",
        "slope": "a term has no derivative there, as sqrt(x) at 0, or the mean is infinite",
        "elasticity": "the mean is zero there, or a term has no derivative",
    }
    subject = f"The {quantity}" + (f" of {term}" if quantity != "prediction" else "")
    return (
        f"{subject} is undefined in some rows: {causes[quantity]}. "
        "Change `at`, `effects` or the model's rows."
    )
