"""A product of probits integrated over two standard normal variables of each entity.

A row's index is its line of `forms` times (1, e₁, e₂). The Gauss-Hermite product rule is centred
at each entity's posterior mode and shaped by the curvature there.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from panelkit.methods._shared.links import PROBIT
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import equal_length_blocks
from panelkit.numerics.quadrature import normal_rule

_BLOCK_CELLS = 1 << 15
# The corners of the product rule weigh nothing, and would take much of the time.
_LEAST_LOG_WEIGHT = -30.0


@cache
def _product_rule(nodes: int) -> tuple[Floats, Floats]:
    """Points as columns (1, e₁, e₂), and log weights that are divided by their normal density."""
    points, log_weights = normal_rule(nodes)
    # More nodes must reach further too, or a long tail would be cut off unnoticed.
    least = min(_LEAST_LOG_WEIGHT, log_weights.min() - 5)
    first, second = np.nonzero(np.add.outer(log_weights, log_weights) > least)
    undone = log_weights + points**2 / 2
    grid = np.array([np.ones(len(first)), points[first], points[second]])
    return grid, undone[first] + undone[second]


@dataclass(frozen=True)
class ProbitIntegral:
    """`frames` turn the rule's points into each entity's, with a 3 x 3 matrix for each."""

    d: Floats
    entities: Groups
    frames: Floats

    @classmethod
    def placed(cls, d: Floats, entities: Groups, forms: Floats) -> "ProbitIntegral":
        """Any placement is valid and a good one efficient, so bounded Newton steps will do."""
        modes, loadings = np.zeros((entities.count, 2)), forms[:, 1:]
        for _ in range(50):
            terms = PROBIT.terms(d, forms[:, 0] + (loadings * entities.expand(modes)).sum(axis=1))
            slope = entities.sums(loadings * terms.first[0][:, None]) - modes
            bend = np.einsum("i,ij,ik->ijk", np.minimum(terms.second[0][0], 0), loadings, loadings)
            covariance = np.linalg.inv(np.eye(2) - entities.sums(bend))
            step = np.einsum("ijk,ik->ij", covariance, slope)
            modes += step / np.maximum(1.0, np.abs(step).max(axis=1, keepdims=True))
            if not np.abs(step).max() > 1e-4:
                break
        frames = np.zeros((entities.count, 3, 3))
        frames[:, 0, 0], frames[:, 1:, 0] = 1.0, modes
        frames[:, 1:, 1:] = np.linalg.cholesky(covariance)
        return cls(d, entities, frames)

    def evaluate(self, forms: Floats, nodes: int) -> tuple[float, Floats]:
        """The sum of the log integrals, and its derivatives in `forms`."""
        grid, log_weights = _product_rule(nodes)
        sizes, signs = self.entities.sizes, (2 * self.d - 1)[:, None]
        signed, slopes, value = forms * signs, np.empty(forms.shape), 0.0
        for members in equal_length_blocks(sizes, _BLOCK_CELLS // len(log_weights)):
            rows = self.entities.first[members, None] + np.arange(sizes[members[0]])
            frames = self.frames[members]
            points = frames @ grid
            index = signed[rows] @ points
            logs = PROBIT.log_cdf(index)
            joint = logs.sum(axis=1) + log_weights - (points[:, 1:] ** 2).sum(axis=1) / 2
            peak = joint.max(axis=1, keepdims=True)
            shares = np.exp(joint - peak)
            total = shares.sum(axis=1, keepdims=True)
            value += (peak + np.log(total * frames[:, 1, 1:2] * frames[:, 2, 2:])).sum()
            mills = np.exp(PROBIT.log_density(index) - logs)
            slopes[rows] = mills @ (points * (shares / total)[:, None]).transpose(0, 2, 1)
        return float(value), slopes * signs
