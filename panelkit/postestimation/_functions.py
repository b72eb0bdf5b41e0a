"""Functions of a model's parameters: their values and exact derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelkit.errors import EstimationError, SpecError, listing
from panelkit.inference.parameters import NamedParameters, Parameters
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import independent_columns
from panelkit.results import ModelResult
from panelkit.sample.derivatives import derivative, operator_of
from panelkit.sample.evaluation import ELEMENTWISE
from panelkit.sample.nodes import Column, Node, Number

# A denominator within this many standard errors of zero leaves a ratio far from normal.
_SAFE_DENOMINATOR = 2.0


@dataclass(frozen=True)
class Functions:
    """Expressions, with the parameters that they are functions of."""

    nodes: Sequence[Node]
    parameters: Parameters

    @classmethod
    def of(
        cls, model: ModelResult, nodes: Sequence[Node], further: Sequence[str] = ()
    ) -> Functions:
        """`further` are parameters to carry along, which come first."""
        named = [name for node in nodes for name in node.columns()]
        parameters = NamedParameters(model).take(list(dict.fromkeys([*further, *named])))
        if missing := [
            name for name in named if np.isnan(parameters.values[parameters.places[name]])
        ]:
            raise EstimationError(
                f"The model has no estimate, and no standard error, for {listing(missing)}. "
                "Heed its warnings."
            )
        for name in {*named} - {*model.parameters} if not model.ancillary else ():
            if np.isfinite(model.statistics.get(f"{name}_std_error", np.nan)):
                raise SpecError(
                    f"The result does not keep the covariance of {name} with its other estimates, "
                    "as those of earlier versions do not. Fit it again."
                )
        return cls(nodes, parameters)

    def _value(self, node: Node, values: Floats) -> Any:
        if isinstance(node, Column):
            return values[self.parameters.places[node.column]]
        if isinstance(node, Number):
            return np.float64(node.value)
        return ELEMENTWISE[operator_of(node)](*(self._value(one, values) for one in node.children))

    def values(self, at: Floats) -> Floats:
        return np.array([self._value(node, at) for node in self.nodes], dtype=np.float64)

    def jacobian(self, at: Floats) -> Floats:
        def seed(node: Node) -> Floats | None:
            if not isinstance(node, Column):
                return None
            return np.eye(1, len(at), self.parameters.places[node.column]).ravel()

        jacobian = np.zeros((len(self.nodes), len(at)))
        for row, node in zip(jacobian, self.nodes, strict=True):
            slope = derivative(node, lambda part: self._value(part, at), seed)
            row[:] = 0.0 if slope is None else slope
        return jacobian

    def undefined(self, at: Floats) -> list[int]:
        """The expressions that have no value there, or no derivative."""
        is_finite = np.isfinite(self.values(at)) & np.isfinite(self.jacobian(at)).all(axis=1)
        return np.flatnonzero(~is_finite).tolist()

    def tangents(self, at: Floats) -> Floats:
        """A row [R, -r] for each expression, which near `at` is Rθ - r."""
        jacobian, known = self.jacobian(at), np.nan_to_num(at)
        # At zero a linear expression gives its constant without rounding.
        exact, local = self.values(np.zeros(len(at))), self.values(at) - jacobian @ known
        return np.column_stack([jacobian, np.where(list(map(is_linear, self.nodes)), exact, local)])

    def doubts(self) -> Iterator[str]:
        at = self.parameters.values
        for node in dict.fromkeys(one for whole in self.nodes for one in _denominators(whole)):
            alone = Functions([node], self.parameters)
            variance = self.parameters.delta(alone.jacobian(at))
            if (
                variance is not None
                and alone.values(at)[0] ** 2 < _SAFE_DENOMINATOR**2 * variance[0, 0]
            ):
                yield (
                    f"The denominator in {listing(dict.fromkeys(node.columns()))} is within two "
                    "standard errors of zero, so the ratio may be of any size and its error "
                    "misleads. Test a value of the ratio with the denominator multiplied out."
                )


def is_linear(node: Node) -> bool:
    varying = [any(child.columns()) for child in node.children]
    operator = operator_of(node)
    keeps_lines = operator in ("+", "-", "negative") or not any(varying)
    keeps_lines |= (operator == "*" and not all(varying)) or (operator == "/" and not varying[1])
    return keeps_lines and all(map(is_linear, node.children))


def _denominators(node: Node) -> Iterator[Node]:
    if operator_of(node) == "/" and any(node.children[1].columns()):
        yield node.children[1]
    for child in node.children:
        yield from _denominators(child)


def independent_restrictions(functions: Functions) -> Functions:
    """Without those that follow from the others, judged at the estimates."""
    at = functions.parameters.values
    if functions.undefined(at):
        raise SpecError(
            "A restriction divides by zero, overflows or is undefined at the estimates. "
            "Correct it, or multiply it out."
        )
    rows = functions.tangents(at)
    kept = independent_columns(rows[:, :-1].T) if len(at) else np.zeros(0, dtype=np.int64)
    if len(kept) < len(rows):
        combinations = np.linalg.lstsq(rows[kept, :-1].T, rows[:, :-1].T, rcond=None)[0].T
        gaps = np.abs(combinations @ rows[kept, -1] - rows[:, -1])
        if (gaps > 1e-9 * np.abs(rows[:, -1]).max()).any():
            raise SpecError(
                "The restrictions are contradictory: nothing meets them all. Remove one."
            )
    if not len(kept):
        raise SpecError("The restrictions hold whatever the coefficients are. Correct them.")
    return Functions([functions.nodes[place] for place in kept], functions.parameters)
