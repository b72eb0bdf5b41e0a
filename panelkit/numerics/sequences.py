"""The likelihood of binary sequences given their totals: static, dynamic or cut from levels."""

import copy
from itertools import pairwise

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.inversion import conditioned
from panelkit.numerics.optimize import Evaluation
from panelkit.numerics.sequence_kernels import walk
from panelkit.numerics.threads import in_threads

_MOST_LANES = 256
# The numbers that the states of one batch may hold, unless a single entity needs more.
_MOST_CELLS = 1 << 22
# Below this many updates of a number, threads cost more than they gain.
_THREADED_WORK = 5e6
# From this many updates for each row, inversion is quicker than the recursion.
_INVERTED_WORK = 1200
_INVERTED_ROWS = 1 << 11


class SequenceLikelihood:
    """Σ log exp(u(y)'θ) / Σ_z exp(u(z)'θ) over entities, z having the same total as y.

    u(z) is Σ z_t·x_t, with `x` given as terms by rows. `levels` run from 0; with more than two,
    the likelihoods of all their cuts into 0 and 1 are added. `links`, for binary levels only,
    give u one more element, Σ links[t, 2·z_(t−1) + z_t]; z is 0 before an entity's first row.
    `weights` multiply the entities' log-likelihoods.
    """

    def __init__(
        self,
        x: Floats,
        levels: Integers,
        entities: Groups,
        links: Floats | None = None,
        weights: Floats | None = None,
    ) -> None:
        self._x, self._levels, self._entities = np.ascontiguousarray(x), levels, entities
        self._links = np.zeros((0, 4)) if links is None else np.ascontiguousarray(links)
        self._size, self._weights = len(x) + (links is not None), weights
        self._repeats, raised, lowest, highest = _count_totals(levels, entities)
        if weights is not None:
            self._repeats *= entities.expand(weights)
        self._members = self._similar_together(highest)
        self._first_rows = entities.first[self._members]
        self._lengths = entities.sizes[self._members]
        self._lowest, self._highest = lowest[self._members], highest[self._members]
        self._batches = self._split()
        if self._is_inverted(int(self._lengths.max(initial=0))):
            self._terms = self._own_terms()
        self._observe(raised)

    def _observe(self, raised: Integers) -> None:
        self._observed = np.empty((len(self._members), self._size))
        for term, values in enumerate(self._x):
            self._observed[:, term] = self._sums(values * raised)
        if len(self._links):
            self._observed[:, -1] = self._observed_links()

    def with_outcomes(self, y: Integers) -> "SequenceLikelihood":
        """The same likelihood for other binary outcomes, with the same total in each entity."""
        changed = copy.copy(self)
        changed._levels = y
        changed._observe(y)
        return changed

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
        sums = self._entities.sums(values)
        return (sums if self._weights is None else sums * self._weights)[self._members]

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

    def _is_inverted(self, length: int) -> bool:
        return not len(self._links) and length * (self._size + 2) ** 2 / 8 > _INVERTED_WORK

    def _split(self) -> list[slice]:
        """Runs of members of one length. They do not depend on the number of threads."""
        changes = np.flatnonzero(self._lengths[1:] != self._lengths[:-1]) + 1
        edges = [0, *changes.tolist(), len(self._lengths)]
        batches: list[slice] = []
        for start, stop in pairwise(edges):
            length = int(self._lengths[start])
            lanes = min(_MOST_LANES, _MOST_CELLS // (2 * length * (self._size + 2) ** 2))
            lanes = max(1, _INVERTED_ROWS // length if self._is_inverted(length) else lanes)
            batches += [slice(one, min(one + lanes, stop)) for one in range(start, stop, lanes)]
        return batches

    def _evaluate(self, parameters: Floats, covariance_size: int) -> Evaluation:
        log_sums, means = np.zeros(len(self._members)), np.zeros(self._observed.shape)
        parameters = np.array(parameters, dtype=np.float64)

        def batch_covariance(batch: slice) -> Floats:
            covariance = np.zeros((covariance_size, covariance_size))
            length = int(self._lengths[batch.start])
            add = self._invert if self._is_inverted(length) else self._walk
            add(parameters, batch, log_sums[batch], means[batch], covariance)
            return covariance

        work = int(self._lengths @ self._lengths) * (self._size + 2) ** 2 / 8
        run = in_threads if work > _THREADED_WORK else map
        lower = sum(run(batch_covariance, self._batches), np.zeros((covariance_size,) * 2))
        information = np.where(np.tri(covariance_size, dtype=bool), lower, lower.T)
        value = (np.einsum("ij,j->i", self._observed, parameters) - log_sums).sum()
        return Evaluation.of_scores(value, self._observed - means, information)

    def _walk(self, parameters: Floats, batch: slice, *sums: Floats) -> None:
        rows = self._first_rows[batch], int(self._lengths[batch.start]), self._repeats
        totals = int(self._lowest[batch].min()), int(self._highest[batch].max())
        walk(self._x, self._links, parameters, *rows, totals, *sums)

    def _invert(
        self, parameters: Floats, batch: slice, log_sums: Floats, means: Floats, covariance: Floats
    ) -> None:
        """As `walk`, with a sequence for each total on which an entity is conditioned."""
        rows = self._first_rows[batch, None] + np.arange(self._lengths[batch.start])
        lanes, totals = np.nonzero(self._repeats[rows])
        counts, terms = self._repeats[rows[lanes, totals]], self._terms[batch][lanes]
        x = self._x[terms[:, None, :], rows[lanes, :, None]]
        with np.errstate(all="ignore"):  # a thread does not inherit this
            found = conditioned((x @ parameters[terms, None])[..., 0], totals.astype(np.float64))
            np.add.at(log_sums, lanes, counts * found.log_sums)
            expected = (counts[:, None] * found.means)[:, None] @ x
            np.add.at(means, (lanes[:, None], terms), expected[:, 0])
            if not len(covariance):
                return
            spread = found.covariance_times(x) * counts[:, None, None]
            if terms.shape[1] == self._size:
                covariance += x.reshape(-1, self._size).T @ spread.reshape(-1, self._size)
            else:
                np.add.at(covariance, (terms[:, :, None], terms[:, None, :]), x.mT @ spread)

    def _own_terms(self) -> Integers:
        """For each member, terms that include all that are not zero in it.

        Few of the dummies of a large category vary within any one entity.
        """
        used = np.logical_or.reduceat(self._x != 0, self._entities.first, axis=1).T[self._members]
        most = int(used.sum(axis=1).max())
        if 4 * most > self._size:
            return np.broadcast_to(np.arange(self._size), used.shape)
        return np.argsort(~used, axis=1, kind="stable")[:, :most]


def _count_totals(
    levels: Integers, entities: Groups
) -> tuple[Floats, Integers, Integers, Integers]:
    """At an entity's row s, how many cuts leave it s ones; and its levels less its lowest.

    Then each entity's fewest and most ones under a cut, which are zero if no cut splits it.
    """
    first = entities.first
    raised = levels - entities.expand(np.minimum.reduceat(levels, first))
    repeats, fewest = np.zeros(len(levels)), np.zeros(entities.count, dtype=np.int64)
    if raised.max() <= 1:
        fewest = np.add.reduceat(raised, first)
        repeats[first + fewest] = fewest > 0
        return repeats, raised, fewest, fewest
    # In falling order, the step down to row s is made by the cuts that leave s ones.
    falling = raised[np.lexsort((-raised, entities.codes))]
    repeats[1:] = np.maximum(falling[:-1] - falling[1:], 0)
    tops = np.add.reduceat(raised == entities.expand(falling[first]), first, dtype=np.int64)
    most = np.add.reduceat(raised > 0, first, dtype=np.int64)
    return repeats, raised, np.minimum(tops, most), most
