"""The order in which to factor a sparse symmetric matrix, and about how much work that takes."""

from typing import Any, Literal

import numpy as np

from panelkit.numerics.arrays import Integers


def symmetric_factor(matrix: Any, ordering: Literal["NATURAL", "MMD_AT_PLUS_A"]) -> Any:
    """Of a positive definite matrix, which needs no pivoting."""
    from scipy.sparse.linalg import splu

    settings = {"SymmetricMode": True, "Equil": False}
    return splu(matrix.tocsc(), permc_spec=ordering, diag_pivot_thresh=0, options=settings)


class Ordering:
    """Levels that are linked to near ones make a band. Those with few links anywhere are almost a
    forest, which is eliminated from its leaves, so that only its cycles fill in.
    """

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

        # Periods meet nearly every level, and go last.
        is_hub = np.diff(matrix.indptr) > 5 * np.sqrt(matrix.shape[0])
        self._rest, self._hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
        size, hubs = len(self._rest), len(self._hubs)
        self._is_banded, self.work = True, hubs**3 / 3
        if not size:
            return
        self._rest = self._rest[reverse_cuthill_mckee(self._among(matrix), symmetric_mode=True)]
        self._links = links = self._among(matrix).tocoo()
        widths = np.zeros(size)
        np.maximum.at(widths, links.row, (links.row - links.col).astype(np.float64))
        as_band = float(np.sum((widths + hubs) ** 2))
        edges = int(np.count_nonzero(links.row < links.col))
        cycles = edges - size + connected_components(links, directed=False)[0]
        as_forest = size * (hubs + 2.0) ** 2 + (cycles / 2 + hubs) ** 3 / 3
        self._is_banded = bool(as_band <= as_forest)
        self.work += min(as_band, as_forest)

    def _among(self, matrix: Any) -> Any:
        return matrix[self._rest][:, self._rest]

    def order(self) -> Integers:
        from scipy.sparse import eye_array

        rest = self._rest
        if not self._is_banded:
            factor = symmetric_factor(self._links + eye_array(len(rest)), "MMD_AT_PLUS_A")
            rest = rest[np.argsort(factor.perm_c)]
        return np.concatenate([rest, self._hubs])
