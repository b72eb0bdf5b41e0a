"""Likelihoods in which a row depends on the parameters through a few linear forms.

The first form is the index x'β. Any others are ancillary: the log of a scale, or the cut points
on either side of an ordered outcome. A model supplies one row's log-likelihood and its
derivatives in those forms; the chain rule, here and in `quadrature`, does the rest.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.optimize import Evaluation


@dataclass(frozen=True)
class RowTerms:
    """Log-likelihoods and their derivatives in the forms, each array shaped like the index.

    `second` is the lower triangle. With the index m and one ancillary form s, `first` is
    [l_m, l_s] and `second` is [[l_mm], [l_sm, l_ss]].
    """

    value: Floats
    first: Sequence[Floats]
    second: Sequence[Sequence[Floats]]

    def pairs(self) -> Iterator[tuple[int, int, Floats]]:
        """Each second derivative in the triangle, after the numbers of its two forms."""
        for one, line in enumerate(self.second):
            for other, values in enumerate(line):
                yield one, other, values


# Called with (rows, index, ancillary forms). The index has a line for each of `rows` and a column
# for each value of an effect; an ancillary form has one column. So read data as `y[rows, None]`.
RowLikelihood = Callable[[Integers, Floats, Sequence[Floats]], RowTerms]
RowValues = Callable[[Integers, Floats, Sequence[Floats]], Floats]


@dataclass(frozen=True)
class IndexModel:
    """The parameters are β, one for each column of `x`, and then the ancillary ones.

    Each matrix in `ancillary` turns all the ancillary parameters into one form for each row:
    a single log scale is `[np.ones((rows, 1))]`. `values` may give the log-likelihoods alone,
    where that is much quicker. `weights` multiply the rows' log-likelihoods; where an effect ties
    an entity's rows together, they must be equal, and multiply the entity's.
    """

    x: Floats
    likelihood: RowLikelihood
    ancillary: Sequence[Floats] = ()
    offset: Floats | float = 0.0
    values: RowValues | None = None
    weights: Floats | None = None

    @property
    def size(self) -> int:
        return int(self.x.shape[1] + (self.ancillary[0].shape[1] if self.ancillary else 0))

    @cached_property
    def designs(self) -> list[Floats]:
        """The derivative of each form in all the parameters."""
        width = self.x.shape[1]
        padded = [np.pad(matrix, ((0, 0), (width, 0))) for matrix in self.ancillary]
        index = np.pad(self.x, ((0, 0), (0, self.size - width)))
        return [np.ascontiguousarray(matrix) for matrix in (index, *padded)]

    @property
    def _derivatives(self) -> list[Floats]:
        """As `designs`, for passes over all the rows, which need no copy that is stored by row."""
        return self.designs if self.ancillary else [self.x]

    def forms(self, parameters: Floats) -> list[Floats]:
        """The index and then the ancillary forms, each as one column."""
        index, *others = (matrix @ parameters[: self.size] for matrix in self._derivatives)
        return [form[:, None] for form in (index + self.offset, *others)]

    def terms(self, parameters: Floats) -> RowTerms:
        """Of every row, as one column each, and unweighted."""
        index, *others = self.forms(parameters)
        return self.likelihood(np.arange(len(index)), index, others)

    def pooled(self, parameters: Floats) -> Evaluation:
        """The objective of independent rows, with scores by row and the observed information."""
        terms, designs = self.terms(parameters), self._derivatives
        scores = designs[0] * weighted(terms.first[0], self.weights)
        for matrix, slope in zip(designs[1:], terms.first[1:], strict=True):
            scores += matrix * weighted(slope, self.weights)
        hessian = np.zeros((self.size, self.size))
        for one, other, values in terms.pairs():
            bend = weighted(values[:, 0], self.weights)
            hessian += chained(designs[one], bend, designs[other], one != other)
        return Evaluation.of_scores(weighted(terms.value, self.weights).sum(), scores, -hessian)

    def entity_weights(self, entities: Groups) -> Floats | None:
        return None if self.weights is None else self.weights[entities.first]


def weighted(values: Floats, weights: Floats | None) -> Floats:
    """Each line of `values` times its weight, if there are any."""
    return values if weights is None else (values.T * weights).T


def chained(left: Floats, weights: Floats, right: Floats, mirrored: bool) -> Floats:
    """Σ weight·left·right' over the rows; a mixed derivative also counts `mirrored`."""
    product = (left.T * weights) @ right
    return product + product.T if mirrored else product


def equal_length_blocks(lengths: Integers, most_rows: int) -> Iterator[Integers]:
    """Entities of equal length, in blocks of about `most_rows` rows, which fit the cache."""
    order = np.argsort(lengths, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
        step = max(1, most_rows // int(lengths[alike[0]]))
        for start in range(0, len(alike), step):
            yield alike[start : start + step]
