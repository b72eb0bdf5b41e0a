"""The likelihood of binary sequences given their totals: static, dynamic or cut from levels."""

import copy
from itertools import pairwise

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.optimize import Evaluation
from panelkit.numerics.sequence_kernels import count_totals, walk
from panelkit.numerics.threads import in_threads

_MOST_LANES = 256
# The numbers that the states of one batch may hold, unless a single entity needs more.
_MOST_CELLS = 1 << 22
# Below this many updates of a number, threads cost more than they gain.
_THREADED_WORK = 5e6


class SequenceLikelihood:
    """Σ log exp(u(y)'θ) / Σ_z exp(u(z)'θ) over entities, z having the same total as y.

    u(z) is Σ z_t·x_t, with `x` given as terms by rows. `levels` run from 0; with more than two,
    the likelihoods of all their cuts into 0 and 1 are added. `links`, for binary levels only,
    give u one more element, Σ links[t, 2·z_(t−1) + z_t]; z is 0 before an entity's first row.
    """

    def __init__(
        self, x: Floats, levels: Integers, entities: Groups, links: Floats | None = None
    ) -> None:
        self._x, self._levels, self._entities = np.ascontiguousarray(x), levels, entities
        self._links = np.zeros((0, 4)) if links is None else np.ascontiguousarray(links)
        self._size = len(x) + (links is not None)
        self._repeats, raised = count_totals(levels, entities.offsets)
        self._members = self._similar_together(np.add.reduceat(raised, entities.first))
        self._first_rows = entities.first[self._members]
        self._lengths = entities.sizes[self._members]
        self._batches = self._split()
        self._observed = np.empty((len(self._members), self._size))
        for term, values in enumerate(self._x):
            self._observed[:, term] = self._sums(values * raised)
        if links is not None:
            self._observed[:, -1] = self._observed_links()

    def with_links(self, links: Floats) -> "SequenceLikelihood":
        """The same dynamic likelihood with other `links`."""
        changed = copy.copy(self)
        changed._links, changed._observed = np.ascontiguousarray(links), self._observed.copy()
        changed._observed[:, -1] = changed._observed_links()
        return changed

    def __call__(self, parameters: Floats) -> Evaluation:
        """The scores are those of the informative entities; see `by_entity`."""
        return self._evaluate(parameters, self._size)

    def gradient(self, parameters: Floats) -> Floats:
        """Quicker than a whole evaluation."""
        return self._evaluate(parameters, 0).gradient

    def by_entity(self, scores: Floats) -> Floats:
        """An evaluation's scores with one row for every entity, in order."""
        spread = np.zeros((self._entities.count, self._size))
        spread[self._members] = scores
        return spread

    def _sums(self, values: Floats) -> Floats:
        return self._entities.sums(values)[self._members]

    def _observed_links(self) -> Floats:
        before = np.roll(self._levels, 1)
        before[self._entities.first] = 0
        return self._sums(self._links[np.arange(len(before)), 2 * before + self._levels])

    def _similar_together(self, totals: Integers) -> Integers:
        """The informative entities by length and total, so that a batch visits few states."""
        informative = np.flatnonzero(totals)
        keys = (self._entities.sizes * (totals.max() + 1) + totals)[informative]
        narrow = keys.astype(np.min_scalar_type(keys.max(initial=0)))  # sorted in linear time
        return informative[np.argsort(narrow, kind="stable")]

    def _split(self) -> list[slice]:
        """Runs of members of one length. They do not depend on the number of threads."""
        changes = np.flatnonzero(self._lengths[1:] != self._lengths[:-1]) + 1
        edges = [0, *changes.tolist(), len(self._lengths)]
        batches: list[slice] = []
        for start, stop in pairwise(edges):
            cells = 2 * int(self._lengths[start]) * (self._size + 2) ** 2
            lanes = min(_MOST_LANES, max(1, _MOST_CELLS // cells))
            batches += [slice(one, min(one + lanes, stop)) for one in range(start, stop, lanes)]
        return batches

    def _evaluate(self, parameters: Floats, covariance_size: int) -> Evaluation:
        log_sums, means = np.zeros(len(self._members)), np.zeros(self._observed.shape)
        model = self._x, self._links, np.array(parameters, dtype=np.float64)

        def lower_triangle(batch: slice) -> Floats:
            covariance = np.zeros((covariance_size, covariance_size))
            rows = self._first_rows[batch], int(self._lengths[batch.start]), self._repeats
            walk(*model, *rows, log_sums[batch], means[batch], covariance)
            return covariance

        work = int(self._lengths @ self._lengths) * (self._size + 2) ** 2 / 8
        run = in_threads if work > _THREADED_WORK else map
        lower = sum(run(lower_triangle, self._batches), np.zeros((covariance_size,) * 2))
        information = lower + lower.T - np.diag(lower.diagonal())
        value = (np.einsum("ij,j->i", self._observed, parameters) - log_sums).sum()
        return Evaluation.of_scores(value, self._observed - means, information)
