"""The mean of the outcome as an unknown smooth function of a few terms, by local regression.

At each point in `at`, rows are weighted by a Gaussian kernel in their distance from it, and a line
(`degree: 1`) or a constant (`degree: 0`) is fitted. Rows are pooled, so entity effects must be
unrelated to the terms; `partially_linear` allows fixed effects.

Each point is a part, `point1`, `point2` and so on: its `Intercept` is the function's value, its
other terms are the slopes there, and its statistics say where it is. The top level holds the values
with their joint covariance. With one regressor a figure shows the whole curve. A point whose kernel
weights, at most 1 each, sum to less than its coefficients plus one has no estimate.

Errors are clustered by entity with the factor G/(G - 1). They leave out the smoothing bias, which
grows with the bandwidth and the curvature, so compare a smaller `bandwidth`. A `bootstrap`
without `at` finds the deciles anew in each sample, so its errors include their uncertainty.
`weights` multiply the kernel's, and weight the default bandwidth and the deciles.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, listing
from panelkit.figures import Figure
from panelkit.inference.bands import banded
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import independent_columns, least_squares
from panelkit.numerics.smoothing import gaussian_weights, reference_rate
from panelkit.numerics.weighted import weighted_quantiles, weighted_spreads
from panelkit.results import ModelResult
from panelkit.sample.design import Design, design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_CURVE_POINTS = 41
_FEW_ENTITIES = 10


class Options(CovarianceOptions, WeightOptions, FormulaOptions):
    no_absorb = "A local fit has no effects to sweep out. Use `partially_linear`."
    stata = "lpoly: nothing changes; give it kernel(gaussian), and the same degree and bandwidth"
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS

    at: list[float | list[float]] | None = Field(None, min_length=1, max_length=1000)
    """The points: numbers, or for several terms a list each. By default one term's deciles."""
    bandwidth: PositiveFloat | list[PositiveFloat] | None = None
    """In the terms' units: one for all, or one each. By default 1.06 · sd · n^(-1/(4 + K))."""
    degree: Literal[0, 1] = 1
    """Fit a local line, or a local constant, which is more biased near the edges."""

    @model_validator(mode="after")
    def _one_value_for_each_term(self) -> Self:
        width = len(self.formula.terms)
        if not (width and self.formula.intercept):
            raise Fault("Write the formula with a constant and a term, as in y ~ x.", "formula")
        if self.at is None and width > 1:
            raise Fault("With several terms, list the points in `at`.", "at")
        if any(np.size(point) != width for point in self.at or ()):
            raise Fault(f"Each point needs one number for each term, {width} in all.", "at")
        if isinstance(self.bandwidth, list) and len(self.bandwidth) != width:
            raise Fault(f"Give one bandwidth, or one for each term, {width} in all.", "bandwidth")
        return self


@dataclass(frozen=True)
class _Local:
    """The fit at one point. `influence` has each row's contribution to its error."""

    coefficients: Floats
    influence: Floats
    weights: Floats


@dataclass(frozen=True)
class _Smoother:
    sample: Sample
    columns: Design
    y: Floats
    bandwidths: Floats
    options: Options

    def at(self, point: Floats) -> _Local:
        offsets = self.columns.matrix - point
        weights = gaussian_weights(offsets, self.bandwidths)
        if self.sample.weights is not None:
            weights *= self.sample.weights
        x = np.column_stack(
            [np.ones(len(offsets)), offsets if self.options.degree else offsets[:, :0]]
        )
        root, width = np.sqrt(weights), x.shape[1]
        if weights.sum() >= width + 1:
            fit = least_squares(x * root[:, None], self.y * root)
            if fit.rank == width:
                influence = (x @ fit.bread) * (root * fit.residuals)[:, None]
                return _Local(fit.coefficients, influence, weights)
        return _Local(np.full(width, np.nan), np.full(x.shape, np.nan), weights)

    def covariance(self, influence: Floats) -> Floats | None:
        """At one point."""
        if not self.options.analytic_covariance:
            return None
        return score_covariance(
            Scores(self.sample, influence, unit="row"), self.options.vcov
        ).matrix


@model(
    title="Kernel regression",
    no_response="Its estimates are the mean at chosen points already.",
    draw=NoDraw("It describes only the mean of the outcome at chosen points."),
    references=(f"{HSIAO}, section 12.7", "Fan and Gijbels (1996), Local Polynomial Modelling"),
    evidence=Evidence(
        "computation", "R 4.2.2 `lm` with kernel weights, and sandwich 3.0-2 `vcovCL`"
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          profile:
            method: kernel_regression
            formula: lwage ~ hours
    """,
)
def kernel_regression(panel: Panel, options: Options) -> Fit:
    smoother = _smoother(options.sample(panel), options)
    sample, columns = smoother.sample, smoother.columns
    if options.at is None:
        points = weighted_quantiles(columns.matrix, np.arange(1, 10) / 10, sample.weights)
        if options.vcov.refits:
            sample.warn(
                "Each bootstrap sample has its own deciles, so the errors include their "
                "uncertainty. List the points in `at` to hold them fixed."
            )
    else:
        points = np.array([np.atleast_1d(point) for point in options.at])
    parts, influences, thin = {}, [], []
    for number, point in enumerate(points, start=1):
        local, name = smoother.at(point), f"point{number}"
        parts[name] = _part(smoother, point, local)
        influences.append(local.influence[:, 0])
        by_entity = sample.entities.sums(local.weights)
        if by_entity.sum() ** 2 < _FEW_ENTITIES * (by_entity @ by_entity):
            thin.append(name)
    values = {name: part.estimate[INTERCEPT] for name, part in parts.items()}
    _warn(sample, [name for name, value in values.items() if np.isnan(value)], thin)
    widths = zip(columns.names, smoother.bandwidths, strict=True)
    table = estimates(
        list(values),
        list(values.values()),
        outcome=options.formula.outcome.name,
        parts=parts,
        statistics={f"bandwidth[{name}]": width for name, width in widths},
        details={
            "estimator": f"local {'linear' if options.degree else 'constant'}, Gaussian kernel"
        },
        figures=[_curve(smoother)] if columns.width == 1 and not in_draw() else [],
    )
    # A point without an estimate must spare the others.
    scores = Scores(sample, np.nan_to_num(np.column_stack(influences)), unit="row")
    return Fit(sample, table, scores, np.diag(np.where(np.isnan(table.coefficients), np.nan, 1.0)))


def _smoother(sample: Sample, options: Options) -> _Smoother:
    for factor in (factor for term in options.formula.terms for factor in term.factors):
        if sample.is_categorical(factor):
            raise DataError(
                f"{factor.name} is a category, and a kernel needs numbers. Fit each group with "
                "`where`, or use `partially_linear`."
            )
    columns, y = design(sample, options.formula.terms), sample.numbers(options.formula.outcome)
    if (
        len(independent_columns(np.column_stack([np.ones(len(y)), columns.matrix])))
        <= columns.width
    ):
        raise DataError(
            f"Among {listing(columns.names)}, a term is constant or collinear with the others. "
            "Remove it, or use more rows."
        )
    if not np.ptp(y):
        raise DataError(f"There is no variation in {options.formula.outcome.name}. Check `where`.")
    bandwidths = (
        1.06
        * reference_rate(sample.size, columns.width)
        * weighted_spreads(columns.matrix, sample.weights)
    )
    if options.bandwidth is not None:
        bandwidths[:] = options.bandwidth
    return _Smoother(sample, columns, y, bandwidths, options)


def _part(smoother: _Smoother, point: Floats, local: _Local) -> ModelResult:
    place = dict(zip(smoother.columns.names, point, strict=True))
    return estimates(
        [INTERCEPT, *place][: len(local.coefficients)],
        local.coefficients,
        smoother.covariance(local.influence),
        title="At " + ", ".join(f"{name} = {value:.6g}" for name, value in place.items()),
        statistics={f"at[{name}]": value for name, value in place.items()}
        | {"kernel_weight": local.weights.sum()},
    )


def _warn(sample: Sample, empty: list[str], thin: list[str]) -> None:
    if empty:
        sample.warn(
            f"There is too little weight near {listing(empty)} for an estimate. Move the point "
            "towards the data, or widen `bandwidth`."
        )
    if thin := [name for name in thin if name not in empty]:
        sample.warn(
            f"In effect fewer than {_FEW_ENTITIES} entities determine {listing(thin)}, so the "
            "standard errors there may be too small."
        )


def _curve(smoother: _Smoother) -> Figure:
    (name,), outcome = smoother.columns.names, smoother.options.formula.outcome.name
    low, high = np.quantile(smoother.columns.matrix, [0.01, 0.99])
    grid = np.linspace(low, high, _CURVE_POINTS)
    values, errors = np.full((2, len(grid)), np.nan)
    for index, local in enumerate(map(smoother.at, grid[:, None])):
        covariance = smoother.covariance(local.influence[:, :1])
        values[index] = local.coefficients[0]
        errors[index] = np.nan if covariance is None else np.sqrt(covariance[0, 0])
    series = [banded(outcome, grid, values, errors)]
    note = "From the 1st to the 99th percentile. A band is pointwise, and ignores smoothing bias."
    return Figure(f"Mean of {outcome} given {name}", name, outcome, series, note=note)
