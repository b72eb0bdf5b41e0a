"""Maximising a likelihood with a normal entity effect, on as many nodes as it needs."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import IndexModel
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.numerics.quadrature import NormalEffect, Placement

MOST_NODES = 200
# Doubling the nodes may move the log-likelihood by no more than this.
ACCURACY = 0.01
_LARGE_SIGMA = 4.0
_ROUGH_NODES = 5
_USUAL_NODES = 25
# Two nodes can give the value exactly, but never the fourth moments in the information.
_FEWEST_NODES = 3


@dataclass(frozen=True)
class EffectFit:
    """`maximum` has entity scores. `effects` are the posterior modes of σ·z.

    `error` is how far the log-likelihood moves when `nodes` are doubled once more.
    """

    maximum: Maximum
    sigma: float
    effects: Floats
    nodes: int
    error: float

    @property
    def at_boundary(self) -> bool:
        """Whether σ is zero, so that the pooled fit is the maximum."""
        return self.sigma < 1e-3

    @property
    def warnings(self) -> list[str]:
        if self.error <= ACCURACY or not self.maximum.converged:
            return []
        return [
            f"The quadrature is inaccurate even with {self.nodes} nodes: twice as many move the "
            f"log-likelihood by {self.error:.2g}. The entity effect may be too large to estimate."
        ]


def fit_normal_effect(
    model: IndexModel,
    entities: Groups,
    start: Floats,
    nodes: int = _USUAL_NODES,
    loadings: Floats | None = None,
    *,
    largest_sigma: float = np.inf,
) -> EffectFit:
    """Maximise from `start`: the model's parameters, say of a pooled fit, then a σ above zero.

    The nodes are doubled, up to `MOST_NODES`, for as long as that moves the log-likelihood.
    A search that cannot settle at a σ below `largest_sigma` is given up as not converged.
    """
    integral, nodes = NormalEffect(model, entities, loadings), max(nodes, _FEWEST_NODES)
    with np.errstate(all="ignore"):
        maximum = _follow(integral, start, min(nodes, _ROUGH_NODES), tolerance=5e-3)
        while True:
            maximum, used = _settle(integral, maximum, nodes, largest_sigma)
            placement = integral.place(maximum.parameters)
            if maximum.converged and not placement.is_served_by(used, nodes):
                maximum = _recentre(integral, maximum, nodes)
                placement = integral.place(maximum.parameters)
            error = _doubling_error(integral, maximum, placement, nodes)
            escaped = np.abs(maximum.parameters[model.size :]).max() > largest_sigma
            if error <= ACCURACY or nodes >= MOST_NODES or escaped:
                break
            nodes = min(2 * nodes, MOST_NODES)
    if escaped and nodes < _USUAL_NODES:  # a coarse rule can run off where a finer one settles
        return fit_normal_effect(
            model, entities, start, loadings=loadings, largest_sigma=largest_sigma
        )
    sigma = float(maximum.parameters[model.size])
    positive = _mirrored(maximum, model.size) if sigma < 0 else maximum
    return EffectFit(positive, abs(sigma), sigma * placement.modes, nodes, error)


def _doubling_error(
    integral: NormalEffect, maximum: Maximum, placement: Placement, nodes: int
) -> float:
    """How far twice the nodes move the log-likelihood.

    Under a large effect the entities' errors are large and of both signs, and can cancel by chance.
    """
    finer = integral.log_likelihoods(maximum.parameters, placement, 2 * nodes)
    error = abs(float(finer.sum()) - maximum.value)
    if error <= ACCURACY and np.abs(maximum.parameters[integral.model.size :]).max() > _LARGE_SIGMA:
        coarse = integral.log_likelihoods(maximum.parameters, placement, nodes)
        error = max(error, float(np.linalg.norm(finer - coarse)))
    return error


def _follow(integral: NormalEffect, start: Floats, nodes: int, tolerance: float) -> Maximum:
    """Climb with nodes that follow the parameters.

    The derivatives ignore that movement, so where the rule is inexact this search gives up early.
    """
    return maximize(
        lambda parameters: integral.evaluate(parameters, integral.place(parameters), nodes),
        start,
        tolerance=tolerance,
        most_iterations=20,
        most_halvings=6,
    )


def _settle(
    integral: NormalEffect, maximum: Maximum, nodes: int, largest: float
) -> tuple[Maximum, Placement]:
    """Maximise with the nodes held in place, until they were placed near where that ends."""
    for _ in range(12):
        start, done = maximum.parameters, maximum.iterations
        placement = integral.place(start)
        objective = partial(integral.evaluate, placement=placement, nodes=nodes)
        maximum = maximize(objective, start, tolerance=1e-7, most_iterations=25)
        maximum = replace(maximum, iterations=maximum.iterations + done)
        moved = np.abs(maximum.parameters - start) / np.maximum(1.0, np.abs(start))
        if np.abs(maximum.parameters[integral.model.size :]).max() > largest:
            break
        if maximum.flat or (maximum.converged and moved.max() < 0.03):
            return maximum, placement
    return replace(maximum, converged=False), placement


def _recentre(integral: NormalEffect, maximum: Maximum, nodes: int) -> Maximum:
    """End with the nodes placed at the estimate itself.

    A posterior can be so narrow that nodes placed a short step away miss its peak and curvature.
    """
    found = _follow(integral, maximum.parameters, nodes, tolerance=1e-6)
    close = abs(found.shortfall) < 1e-3
    return replace(found, iterations=found.iterations + maximum.iterations, converged=close)


def _mirrored(maximum: Maximum, size: int) -> Maximum:
    """The same maximum with the sign of z turned round."""
    signs = np.where(np.arange(len(maximum.parameters)) < size, 1.0, -1.0)
    return replace(
        maximum,
        parameters=maximum.parameters * signs,
        information=maximum.information * np.outer(signs, signs),
        scores=None if maximum.scores is None else maximum.scores * signs,
        step=maximum.step * signs,
    )
