"""The sparse weights matrix W, and what spatial methods ask of it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.numerics.arrays import Floats
from panelkit.sample.entity_names import entities_listed
from panelkit.sample.entity_weights import WeightsFile, read_links
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample

SPATIAL_LAG, SPATIAL_ERROR = "spatial_lag", "spatial_error"
# Beyond this many entities, sparse LU factors replace the eigenvalues.
MOST_FOR_EIGENVALUES = 2000
_BLOCK_CELLS = 1 << 19
_GRID_POINTS = 13


class SpatialOptions(FormulaOptions):
    no_weights: ClassVar[str] = (
        "Linked entities are neither independent nor repeatable, so none can count for more than "
        "one. The links go under `spatial_weights`."
    )
    no_absorb: ClassVar[str] = (
        "Sweeping out further effects would change the spatial correlation of the errors. Add the "
        "category to the formula, as in C(region)."
    )

    spatial_weights: WeightsFile
    """The links between entities, as in `{path: neighbours.csv, normalize: row}`."""

    def balanced_sample(self, panel: Panel) -> Sample:
        sample = self.sample(panel)
        sample.require_balanced("A spatial method")
        return sample


class SpatialModelOptions(CovarianceOptions, SpatialOptions):
    """Linked entities are not independent, so nothing resamples them."""

    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "none")


class Weights:
    """W for the entities of a balanced sample. It is built from `raw` by scaling its rows."""

    def __init__(self, raw: sparse.csr_array, normalize: bool) -> None:
        totals = raw.sum(axis=1)
        self.count: int = raw.shape[0]
        self._raw = raw
        self._scales = 1 / np.where(totals > 0, totals, 1) if normalize else np.ones(self.count)
        self.matrix = sparse.csr_array(sparse.diags_array(self._scales) @ raw)
        self._log_determinants: dict[float, float] = {}

    @classmethod
    def read(cls, file: WeightsFile, sample: Sample) -> Weights:
        links, count = read_links(file, sample), sample.entities.count
        if (alone := np.bincount(links.origins, minlength=count) == 0).any():
            sample.warn(
                f"There are no neighbours in the sample for {entities_listed(sample, alone)}: "
                "their weights are zero. A link counts only in the direction in which it is listed."
            )
        raw = sparse.csr_array((links.weights, (links.origins, links.targets)), (count, count))
        return cls(raw, file.normalize == "row")

    @property
    def operator(self) -> LinearOperator:
        return aslinearoperator(self.matrix)

    def lag(self, values: Floats) -> Floats:
        """W times each period's values, which are by row of the sample."""
        return each_period(self.operator, values)

    def filter(self, coefficient: float) -> sparse.csr_array:
        """I - `coefficient` · W."""
        return sparse.csr_array(sparse.eye_array(self.count) - coefficient * self.matrix)

    def multiplier(self, coefficient: float) -> LinearOperator:
        """The inverse of `filter`."""
        return Factored(self.filter(coefficient)).inverse

    @cached_property
    def eigenvalues(self) -> NDArray[np.complex128] | Floats:
        """All of them or, for a large matrix, two real numbers that bound them in size."""
        if self.count > MOST_FOR_EIGENVALUES:
            return np.array([-1.0, 1.0]) * self._radius_bound()
        if (self._raw - self._raw.T).count_nonzero():
            return np.linalg.eigvals(self.matrix.toarray())
        roots = np.sqrt(self._scales)  # scaling the rows of a symmetric matrix keeps them real
        return np.asarray(np.linalg.eigvalsh(self._raw.toarray() * np.outer(roots, roots)))

    def _radius_bound(self) -> float:
        """For any positive v, no eigenvalue exceeds the largest (Wv)/v; iterating tightens it."""
        vector = np.ones(self.count)
        for _ in range(200):
            vector += self.matrix @ vector / self.matrix.max()
            vector = np.maximum(vector / vector.max(), 1e-200)
        return float((self.matrix @ vector / vector).max())

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The interval around zero in which `filter` can be inverted."""
        lowest, highest = self.eigenvalues.real.min(), self.eigenvalues.real.max()
        largest_row = float(self.matrix.sum(axis=1).max())
        if highest <= 1e-8 * largest_row:  # links without a cycle have only zero eigenvalues
            return -1 / largest_row, 1 / largest_row
        return float(1 / lowest), float(1 / highest)

    @property
    def grid(self) -> Floats:
        """Starting points for a search, from just inside one bound to just inside the other."""
        low, high = self.bounds
        shares = np.linspace(0, 1 - 1e-7, _GRID_POINTS // 2 + 1)
        return np.concatenate([low * shares[:0:-1], high * shares])

    def log_determinant(self, coefficient: float) -> float:
        """Of `filter`."""
        if self.count <= MOST_FOR_EIGENVALUES:
            return float(np.log(np.abs(1 - coefficient * self.eigenvalues)).sum())
        if coefficient not in self._log_determinants:
            self._log_determinants[coefficient] = Factored(self.filter(coefficient)).log_determinant
        return self._log_determinants[coefficient]

    def warn_at_bound(self, sample: Sample, term: str, coefficient: float) -> None:
        low, high = self.bounds
        if not low * (1 - 1e-4) < coefficient < high * (1 - 1e-4):
            sample.warn(
                f"The estimate of {term} is at or beyond a bound of its admissible range, so the "
                "model is doubtful and its standard errors do not hold. Check the weights, or "
                "add period effects."
            )


class Factored:
    """The LU factors of a sparse matrix with a positive determinant."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        try:
            self._factors = splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A")
        except RuntimeError:
            raise EstimationError(
                "The spatial filter is singular at the estimate. Check the weights."
            ) from None

    @property
    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._factors.U.diagonal())).sum())

    def solve(self, values: Floats) -> Floats:
        return np.asarray(self._factors.solve(values))

    def _solve_transposed(self, values: Floats) -> Floats:
        # SciPy's type stubs omit `trans`.
        return np.asarray(self._factors.solve(values, "T"))  # type: ignore[call-overload]

    @property
    def inverse(self) -> LinearOperator:
        back = self._solve_transposed
        return LinearOperator(self._factors.shape, self.solve, back, self.solve, np.float64, back)


def identity(count: int) -> LinearOperator:
    return aslinearoperator(sparse.eye_array(count, format="csr"))


def each_period(operator: LinearOperator, values: Floats) -> Floats:
    """Apply an entities-by-entities operator to values by row of a balanced sample."""
    if not values.size:
        return values
    return np.asarray(operator.matmat(values.reshape(operator.shape[0], -1))).reshape(values.shape)


def _column_blocks(count: int) -> list[tuple[int, int]]:
    step = max(1, _BLOCK_CELLS // count)
    return [(start, min(step, count - start)) for start in range(0, count, step)]


def traces(operators: Sequence[LinearOperator]) -> Floats:
    """Exact traces, from a few columns at a time."""
    count, totals = operators[0].shape[0], np.zeros(len(operators))
    for start, width in _column_blocks(count):
        columns = np.eye(count, width, -start)
        totals += [np.trace(operator.matmat(columns), -start) for operator in operators]
    return totals


def product_traces(operators: Sequence[LinearOperator], *, symmetric: bool = False) -> Floats:
    """The trace of the product of each two operators."""
    count, totals = operators[0].shape[0], np.zeros((len(operators), len(operators)))
    for start, width in _column_blocks(count):
        columns = np.eye(count, width, -start)
        right = np.array([operator.matmat(columns).ravel() for operator in operators])
        left = right if symmetric else np.array([one.rmatmat(columns).ravel() for one in operators])
        totals += left @ right.T
    return totals
