"""From a maximised likelihood to a `Fit`: the one way that every such model takes.

A method maximises on scaled regressors and unbounded parameters. A `Solution` says how those
become the coefficients and ancillary parameters that it reports.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from panelkit.errors import listing
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.kernels import KERNELS
from panelkit.inference.likelihood import likelihood_scores
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Factor, VcovType
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.least_squares import column_norms, least_squares, triangular_factor
from panelkit.numerics.optimize import Maximum, jacobian
from panelkit.numerics.sparse_columns import Columns, as_array, columns_at
from panelkit.numerics.sparse_least_squares import SparseFactor
from panelkit.sample.design import Design
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.sample import Sample

# What a likelihood of independent rows offers beside `classical` and `cluster`.
BY_ROW: tuple[VcovType, ...] = ("robust", *KERNELS)
CLUSTER_FIRST: tuple[VcovType, ...] = ("cluster", "classical", *BY_ROW, "bootstrap", "none")
CLASSICAL_FIRST: tuple[VcovType, ...] = ("classical", "cluster", *BY_ROW, "bootstrap", "none")
# A sum of dependent or misspecified pieces is no likelihood, and has no information criteria.
QUASI_LIKELIHOOD = {"aic": np.nan, "bic": np.nan}
NO_ABSORB_BESIDE_EFFECT = (
    "An effect for each of many groups is biased in this likelihood, and one that holds whole "
    "entities competes with their own. For a few large groups add C(region) to the formula."
)
NO_WEIGHTS_BESIDE_DRAWS = (
    "Each entity has draws of its own, whose noise averages out only if entities count equally."
)

# Among the rows: the outcome's mean given the entity's estimated effect, and over all effects.
WITH_EFFECTS, OVER_EFFECTS = "fitted_with_effects", "fitted_over_effects"

# From the parameters of a maximum to scales, correlations and the like, by name.
Ancillary = Callable[[Floats], dict[str, float]]


class LikelihoodOptions(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    stata_factor: ClassVar[Factor | None] = "likelihood"


class EntityLikelihoodOptions(LikelihoodOptions):
    """For a likelihood that has a term for each entity."""

    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = NO_ABSORB_BESIDE_EFFECT


def tally(sample: Sample, rows: Mask | Integers) -> int:
    """How many observations `rows` are, each counted as often as its frequency."""
    return int((np.ones(sample.n_obs) if sample.copies is None else sample.copies)[rows].sum())


def tally_entities(sample: Sample, entities: Mask) -> int:
    """The same with a flag for each entity, where frequencies repeat entities."""
    copies = sample.group_copies(sample.entities)
    return int(np.count_nonzero(entities) if copies is None else copies[entities].sum())


@dataclass(frozen=True)
class Coefficients:
    """An equation's are `offset` + `unscale` @ θ, where θ are the parameters from `first` on."""

    names: list[str]
    unscale: Floats
    offset: Floats | float = 0.0
    first: int = 0
    title: str = ""
    n_obs: int = 0  # as a part, if it has not all the sample's rows

    def at(self, parameters: Floats) -> Floats:
        own = parameters[self.first : self.first + self.unscale.shape[1]]
        return self.offset + self.unscale @ own

    def slopes(self, size: int) -> Floats:
        """Their derivative in all `size` parameters."""
        after = size - self.first - self.unscale.shape[1]
        return np.pad(self.unscale, ((0, 0), (self.first, after)))


@dataclass(frozen=True)
class Basis:
    """Uncorrelated regressors of order one; the coefficients `names` are `unscale` @ θ.

    On these, a flat likelihood means divergence and never mere collinearity. A coefficient
    that the rows do not determine has NaN in `unscale`.
    """

    names: list[str]
    values: Columns
    unscale: Floats

    @classmethod
    def of(cls, columns: Design, norms: Floats | None = None, rows: Mask | None = None) -> Self:
        """Judged on `rows`, by default all. `norms` are those before effects were swept out."""
        judged = columns.matrix if rows is None else columns.matrix[rows]
        factor = triangular_factor(judged)
        kept, tied = _dependence(factor, norms)
        triangle = triangular_factor(factor[:, kept])
        whitening = np.linalg.inv(triangle) * np.sign(np.diag(triangle)) * np.sqrt(len(judged))
        matrix = (whitening.T @ columns.take(kept).matrix.T).T
        return cls(columns.names, matrix, _padded(whitening, kept, tied, columns.width))

    @classmethod
    def unrotated(cls, columns: Design, factor: SparseFactor, norms: Floats) -> Self:
        """Sparse columns stay as they are, since their `factor` shows them far from collinear."""
        kept, tied = _dependence(factor.triangle, norms)
        unscale = _padded(np.eye(len(kept)), kept, tied, columns.width)
        return cls(columns.names, columns_at(columns.values, kept), unscale)

    @cached_property
    def matrix(self) -> Floats:
        return as_array(self.values)

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def nearest(self, index: Floats) -> Floats:
        """The parameters that come closest to `index`, for a basis judged on all its rows."""
        return self.matrix.T @ index / len(index)

    def coefficients(self, first: int = 0, title: str = "") -> Coefficients:
        return Coefficients(self.names, self.unscale, first=first, title=title)


def _dependence(factor: Floats, norms: Floats | None) -> tuple[Integers, Mask]:
    """The independent columns, and which of them help to make up the others."""
    solved = least_squares(factor, factor, norms)
    kept, sizes = solved.kept, column_norms(factor)
    lost = np.setdiff1d(np.arange(len(sizes)), kept)
    shares = np.abs(solved.coefficients[:, lost]) * sizes[kept, None]
    return kept, np.any(shares > 1e-7 * (sizes if norms is None else norms)[lost], axis=1)


def _padded(unscale: Floats, kept: Integers, tied: Mask, width: int) -> Floats:
    whole = np.full((width, len(kept)), np.nan)
    whole[kept[~tied]] = unscale[~tied]
    return whole


def warn_of_divergence(sample: Sample, terms: Sequence[str], place: str = "") -> None:
    if terms:
        sample.warn(
            f"There is no finite estimate for {listing(terms, most=30)}{place}: the likelihood "
            "keeps rising as they diverge (separation), as for a group with only zeros or no "
            "event. They are null, and the other estimates are their limits."
        )


def at_boundary(maximum: Maximum, simpler: float) -> bool:
    """Whether the variance whose log is the last parameter adds nothing to the `simpler` model."""
    gain = maximum.value - simpler
    settled = maximum.converged or maximum.parameters[-1] < np.log(1e-4)
    return bool(settled and gain <= 1e-8 + 1e-11 * abs(simpler))


def logged(**places: int) -> Ancillary:
    """Positive parameters, whose logs were maximised at these places."""
    return lambda point: {name: float(np.exp(point[place])) for name, place in places.items()}


def held(**values: float) -> Ancillary:
    """Parameters that the maximum lacks, as at a boundary. They get no errors."""
    return lambda _: dict(values)


@dataclass(frozen=True)
class Solution:
    """`maximum` has weighted scores for each row of `sample`, or for each of its entities.

    `others` are further equations, which become parts. The `ancillary` parameters named in
    `at_boundary` get no standard error, and `rho` names the one that also goes by that name.
    `absorbed` counts the effects that were concentrated out. The columns of `flat` are
    directions that diverge; see `at_limits`.
    """

    sample: Sample
    maximum: Maximum
    equation: Coefficients
    ancillary: Ancillary = field(default_factory=held)
    others: Mapping[str, Coefficients] = field(default_factory=dict)
    at_boundary: Collection[str] = ()
    rho: str = ""
    absorbed: int = 0
    has_errors: bool = True
    flat: Floats | None = None

    @property
    def coefficients(self) -> Floats:
        return self.equation.at(self.maximum.parameters)

    def at_limits(self) -> "Solution":
        """With whatever diverges null and named. The rest have finite limits, and errors."""
        maximum, flat = _pinned(self.maximum)
        return replace(self, maximum=maximum, flat=flat)

    def fit(
        self,
        outcome: str,
        y: Floats | None = None,
        by_row: Mapping[str, Floats] | None = None,
        **fields: Any,
    ) -> Fit:
        """`y` gives the residuals of `fitted` among `by_row`. `fields` are the table's."""
        maximum, by_row = self.maximum, dict(by_row or {})
        if y is not None and "fitted" in by_row:
            by_row["residual"] = y - by_row["fitted"]
        values, slopes = self._equation(self.equation)
        rows, parts = [slopes], {}
        for name, equation in self.others.items():
            own, slopes = self._equation(equation, f" in the part `{name}`")
            parts[name] = estimates(
                equation.names, own, title=equation.title, n_obs=equation.n_obs or self.sample.size
            )
            rows.append(slopes)
        ancillary, slopes = self._ancillary()
        statistics = {
            "log_likelihood": maximum.value,
            "n_parameters": self._count(ancillary),
            "iterations": maximum.iterations,
        }
        table = estimates(
            self.equation.names,
            values,
            outcome=outcome,
            converged=maximum.converged,
            statistics=statistics | fields.pop("statistics", {}),
            parts=parts | fields.pop("parts", {}),
            **fields,
        )
        scores = (
            (
                lambda: likelihood_scores(
                    self.sample, maximum.information, maximum.scores, absorbed=self.absorbed
                )
            )
            if self.has_errors
            else None
        )
        derivative = np.vstack([*rows, slopes])
        fit = Fit(self.sample, table, scores, derivative, list(parts), ancillary, by_row=by_row)
        return replace(fit, checks_classical=True)

    def _count(self, ancillary: Collection[str]) -> int:
        """A parameter at its boundary counts, and one that follows from the others does not."""
        widths: list[int] = [one.unscale.shape[1] for one in (self.equation, *self.others.values())]
        return sum(widths) + len({*ancillary} - {"rho", "entity_share"}) + self.absorbed

    def _diverges(self, slopes: Floats) -> Mask:
        if self.flat is None:
            return np.zeros(len(slopes), dtype=bool)
        lean = np.linalg.norm(slopes @ self.flat, axis=1)
        return np.asarray(~(lean < 1e-4 * np.linalg.norm(slopes, axis=1)))

    def _equation(self, equation: Coefficients, place: str = "") -> tuple[Floats, Floats]:
        point = self.maximum.parameters
        slopes = equation.slopes(len(point))
        null = self._diverges(slopes)
        slopes[null] = np.nan
        lost = [equation.names[one] for one in np.flatnonzero(null)]
        warn_of_divergence(self.sample, lost, place)
        return np.where(null, np.nan, equation.at(point)), slopes

    def _ancillary(self) -> tuple[dict[str, float], Floats]:
        def named(point: Floats) -> dict[str, float]:
            values = self.ancillary(point)
            return values | ({"rho": values[self.rho]} if self.rho else {})

        point = self.maximum.parameters
        if not (values := named(point)):
            return {}, np.zeros((0, len(point)))
        slopes = jacobian(lambda near: np.array([*named(near).values()]), point)
        for name, row, diverges in zip([*values], slopes, self._diverges(slopes), strict=True):
            meant = self.rho if name == "rho" else name
            if meant in self.at_boundary or not row.any() or np.isnan(values[name]):
                row[:] = np.nan
            elif diverges:
                self.sample.warn(f"`{name}` has no finite positive estimate, and is null.")
                values[name] = row[:] = np.nan
        return values, slopes


def _pinned(maximum: Maximum) -> tuple[Maximum, Floats]:
    """Give the flat directions some curvature, which leaves the variance of the others alone."""
    size = len(maximum.parameters)
    if not size or not np.isfinite(maximum.information).all():
        return maximum, np.zeros((size, 0))
    values, vectors = np.linalg.eigh(maximum.information)
    # A rare dummy is large once scaled, so its curvature is still sizeable when the search stops.
    floor = 1e-8 if maximum.converged else max(1e-6, 1e-8 * values[-1] * maximum.flat)
    is_flat = np.abs(values) < floor
    flat = vectors[:, is_flat]
    if not is_flat.any():
        return maximum, flat
    assert maximum.scores is not None
    curvatures, slopes = values[~is_flat], maximum.scores.sum(axis=0) @ vectors[:, ~is_flat]
    converged = len(curvatures) > 0 and curvatures[0] > 0 and slopes**2 @ (1 / curvatures) < 1e-8
    information = maximum.information + max(1.0, values[-1]) * flat @ flat.T
    return replace(maximum, information=information, converged=bool(converged)), flat
