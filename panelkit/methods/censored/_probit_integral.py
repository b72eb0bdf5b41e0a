"""A product of probits integrated over two standard normal variables of each entity.

A row's index is its line of `forms` times (1, e₁, e₂). The Gauss-Hermite product rule is centred
at each entity's posterior mode and shaped by the curvature there. `SteepIntegral` is for selected
rows whose probits are almost steps.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import equal_length_blocks
from panelkit.numerics.links import PROBIT
from panelkit.numerics.quadrature import normal_rule
from panelkit.numerics.steep_rules import HARMLESS, REACH, stretched_rule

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
    forms: Floats
    frames: Floats

    @classmethod
    def placed(cls, d: Floats, entities: Groups, forms: Floats) -> Self:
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
        return cls(d, entities, forms, frames)

    def size(self, nodes: int) -> int:
        return len(_product_rule(nodes)[1])

    def rule(self, members: Integers, rows: Integers, nodes: int) -> tuple[Floats, Floats]:
        """Each member's points as columns (1, e₁, e₂), and their log weights."""
        (grid, log_weights), frames = _product_rule(nodes), self.frames[members]
        points, volumes = frames @ grid, frames[:, 1, 1:2] * frames[:, 2, 2:]
        return points, log_weights + np.log(volumes) - (points[:, 1:] ** 2).sum(axis=1) / 2

    def evaluate(self, forms: Floats, nodes: int) -> tuple[Floats, Floats]:
        """Each entity's log integral, and the derivatives in `forms`."""
        sizes, signs = self.entities.sizes, (2 * self.d - 1)[:, None]
        signed, slopes, values = forms * signs, np.empty(forms.shape), np.empty(len(sizes))
        for members in equal_length_blocks(sizes, _BLOCK_CELLS // self.size(nodes)):
            rows = self.entities.first[members, None] + np.arange(sizes[members[0]])
            points, log_weights = self.rule(members, rows, nodes)
            index = signed[rows] @ points
            logs = PROBIT.log_likelihood(index)
            joint = logs.sum(axis=1) + log_weights
            peak = joint.max(axis=1, keepdims=True)
            shares = np.exp(joint - peak)
            total = shares.sum(axis=1, keepdims=True)
            values[members] = (peak + np.log(total))[:, 0]
            mills = np.exp(PROBIT.log_density(index) - logs)
            slopes[rows] = mills @ (points * (shares / total)[:, None]).transpose(0, 2, 1)
        return values, slopes * signs


class SteepIntegral(ProbitIntegral):
    """An entity's selected rows share their loadings, so all its steps lie across one direction.

    Along it the rule is stretched from the last step. Across it a few Gauss-Hermite nodes do.
    """

    @staticmethod
    def shape(nodes: int) -> tuple[int, int]:
        return 3 * nodes, nodes // 3 + 1

    def size(self, nodes: int) -> int:
        return int(np.prod(self.shape(nodes)))

    def rule(self, members: Integers, rows: Integers, nodes: int) -> tuple[Floats, Floats]:
        many, few = self.shape(nodes)
        d, forms = self.d[rows], self.forms[rows]
        loadings = forms[np.arange(len(rows)), d.argmax(axis=1), 1:]
        angle, pace = np.arctan2(*loadings.T[::-1]), np.maximum(np.hypot(*loadings.T), 1e-8)
        cosine, sine = np.cos(angle), np.sin(angle)
        turn = np.array([[cosine, sine], [-sine, cosine]]).transpose(2, 0, 1)
        frames = turn @ self.frames[members, 1:]
        modes, root = frames[:, :, 0], np.linalg.cholesky(frames[..., 1:] @ frames[..., 1:].mT)

        mode, step = modes[:, 0], np.where(d == 1, -forms[..., 0], -np.inf).max(axis=1) / pace
        cut = (step > mode - HARMLESS) & (pace > 1)
        along, log_along = stretched_rule(
            np.where(cut, step, mode),
            2 * np.where(cut, np.minimum(1 / pace, root[:, 0, 0]), root[:, 0, 0]),
            np.maximum(mode - REACH, np.minimum(step, mode) - REACH / pace),
            mode + REACH,
            many,
        )
        standard, log_across = normal_rule(few)
        middle = modes[:, 1:] + (along - mode[:, None]) * root[:, 1, :1] / root[:, 0, :1]
        across = middle[..., None] + root[:, 1:, 1:] * standard
        log_weights = log_along[..., None] + log_across + np.log(root[:, 1:, 1:])
        log_weights += (standard**2 - across**2) / 2
        turned = np.stack([along.repeat(few, axis=1), across.reshape(len(rows), -1)], axis=1)
        return np.insert(turn.mT @ turned, 0, 1.0, axis=1), log_weights.reshape(len(rows), -1)
