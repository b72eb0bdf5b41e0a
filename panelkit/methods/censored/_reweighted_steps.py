"""A probit for each period and the corrected regression, when entities are taken several times.

That only reweights their rows, so nothing is built again, and each probit starts from the sample's.
A draw that is in any way degenerate gives None, and is refitted in full.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelkit.estimators.binary import BinaryFit, binary_model
from panelkit.inference.reweighting import Reweighted
from panelkit.methods.censored._selection import Selection
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import weighted
from panelkit.numerics.least_squares import cross_products, triangular_factor
from panelkit.numerics.links import PROBIT
from panelkit.numerics.optimize import maximize
from panelkit.numerics.symmetric import eigenvalues_exceed

_MOST_STEPS = 10
# Below this scaled eigenvalue, cross-products cannot tell whether a term is lost.
_WELL_CONDITIONED = 1e-6


@dataclass(frozen=True)
class PeriodProbit:
    """`fit` is on the sample's `rows` and scaled `x`. Its Mills ratio is the term at `place`."""

    fit: BinaryFit
    rows: Integers
    x: Floats
    place: int

    def refit(self, d: Floats, weights: Floats) -> Floats | None:
        """The parameters under other weights of the sample's rows."""
        used = np.flatnonzero(weights[self.rows])
        if not len(used):
            return None
        rows, x = self.rows[used], self.x.T.take(used, axis=1).T
        model = binary_model(x, d[rows], PROBIT, weights=weights[rows] / weights[rows].mean())
        found = maximize(model.pooled, self.fit.maximum.parameters, most_iterations=_MOST_STEPS)
        is_regular = found.converged and eigenvalues_exceed(found.information, _WELL_CONDITIONED)
        return found.parameters if is_regular else None


def reweighted_steps(
    rows: Selection, probits: Sequence[PeriodProbit], x: Floats, y: Floats, clusters: Groups
) -> Reweighted | None:
    """The regression's coefficients and then each probit's. `x` and `y` have the selected rows."""
    if not rows.sample.entities.nested_in(clusters):
        return None
    places, x = np.cumsum(rows.seen) - 1, np.array(x, order="F")
    whitening = np.asarray(np.linalg.inv(triangular_factor(x)), dtype=np.float64)
    seen = [rows.seen[probit.rows] for probit in probits]
    targets = [places[probit.rows[own]] for probit, own in zip(probits, seen, strict=True)]

    def refit(counts: Floats) -> Floats | None:
        weights, firsts = weighted(clusters.expand(counts), rows.sample.weights), []
        for probit, own, target in zip(probits, seen, targets, strict=True):
            if (parameters := probit.refit(rows.d, weights)) is None:
                return None
            x[target, probit.place] = PROBIT.mills((probit.x @ parameters)[own])
            firsts.append(probit.fit.unscale @ parameters)
        second = _regression(x, y, weights[rows.seen], whitening)
        return None if second is None else np.concatenate([second, *firsts])

    return lambda counts: [refit(one) for one in counts]


def _regression(x: Floats, y: Floats, weights: Floats, whitening: Floats) -> Floats | None:
    """On columns that were orthonormal in the sample, so that cross-products lose few digits."""
    basis = (whitening.T @ x.T).T
    gram = cross_products(basis, weights=weights)
    if np.linalg.eigvalsh(gram)[0] <= _WELL_CONDITIONED:
        return None
    coefficients: Floats = whitening @ np.linalg.solve(gram, (y * weights) @ basis)
    return coefficients
