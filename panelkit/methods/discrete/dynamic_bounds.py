"""The coefficients of a dynamic binary model that agree with the data (Honoré and Tamer 2006).

It adds `lag(y, 1)` and assumes nothing about the outcome before the first period, or about how the
entity effect is distributed over `support`. The panel must be balanced, with at most eight periods,
and the regressors discrete. The effect stands in for the constant.

For each point of `grid` and each distinct history of the regressors, a linear programme finds the
largest mass over (effect, prior outcome) whose sequence probabilities stay within the observed
frequencies. The point's distance is one less that mass, averaged over histories by their shares.
The estimate is the point of least distance, the statistic `distance`. The parts `lower` and
`upper` hold each coefficient's extremes over the points within `tolerance` of that.

This estimates an identified set and is not a confidence set. It needs many entities for each
history: a sequence that never occurs drives the distance towards 1.
"""

import math
from itertools import product
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, SpecError, listing
from panelkit.estimators.binary import require_variation
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates, on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._lags import feedback_terms, lag_name, without_lag
from panelkit.methods.discrete._options import BinaryFamily
from panelkit.methods.discrete._sequences import (
    require_short_balanced,
    sequence_numbers,
    sequence_probabilities,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.links import LINKS
from panelkit.results import ModelResult
from panelkit.sample.design import Design, find_terms, regressors
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_MOST_PROGRAMMES = 200_000
_MOST_VALUES = 20
_SLIGHT_NOISE = 0.025


def _ascending(span: tuple[float, float, int]) -> tuple[float, float, int]:
    low, high, points = span
    if not (low < high if points > 1 else low == high):
        raise Fault("Expected [low, high, points] with low below high, or [value, value, 1].")
    return span


Span = Annotated[
    tuple[float, float, Annotated[int, Field(ge=1, le=10_000)]], AfterValidator(_ascending)
]


class Options(WeightOptions, FormulaOptions):
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = "The bounds already leave each entity's effect free. Remove the key."

    family: BinaryFamily = "logit"
    """The link."""
    grid: dict[str, Span]
    """For each term, the lagged outcome included: [low, high, points]."""
    support: Span = (-4.0, 4.0, 17)
    """The values that the entity effect may take: [low, high, points]."""
    tolerance: float = Field(0.01, ge=0, le=1)
    """How far above the least distance a point may lie and still belong to the set."""

    @model_validator(mode="after")
    def _one_plain_lag(self) -> Self:
        if terms := feedback_terms(without_lag(self.formula)):
            raise Fault(
                f"The outcome may enter only as its first lag. Remove {listing(terms)}.", "formula"
            )
        return self


@model(
    title="Bounds on a dynamic binary model",
    no_response="It only bounds a coefficient.",
    scale="log_odds",
    references=(
        "Honoré and Tamer (2006), Econometrica 74",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.6.2",
    ),
    evidence=Evidence(
        "computation", "a separate linear programme, and exact model probabilities as data"
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          bounds:
            method: dynamic_bounds
            formula: union ~ 1
            family: probit
            where: year <= 1983
            grid:
              lag(union, 1): [0, 2, 21]
    """,
)
def dynamic_bounds(panel: Panel, options: Options) -> ModelResult:
    formula = without_lag(options.formula)
    sample = options.weighted(Sample.select(panel, formula, where=options.where))
    require_short_balanced(sample, "dynamic_bounds", consecutive=True)
    y, columns = sample.binary(formula.outcome), regressors(sample, formula, absorbed=True)
    require_variation(y, formula.outcome.name)
    names = [*columns.names, lag_name(formula)]
    histories, counts = _histories(sample, columns, y)
    points = _grid_points(options, names, len(histories))
    distances = np.array([_distance(options, histories, counts, point) for point in points])
    inside = points[distances <= distances.min() + options.tolerance + 1e-9]
    low, high = inside.min(axis=0), inside.max(axis=0)
    at_edge = (low == points.min(axis=0)) | (high == points.max(axis=0))
    if touching := np.array(names)[at_edge & (np.ptp(points, axis=0) > 0)].tolist():
        sample.warn(f"The set touches the edge of the grid for {listing(touching)}. Widen `grid`.")
    # Sampling moves the distances of two points apart by about this much.
    noise = 0.4 * np.sqrt(counts.size / sample.count(sample.entities))
    if noise > max(options.tolerance, _SLIGHT_NOISE):
        sample.warn(
            f"With this many entities, chance moves the distance by about {noise:.2g}, so the set "
            "may miss the truth. Raise `tolerance` to that."
        )
    result = estimates(
        names,
        points[distances.argmin()],
        outcome=formula.outcome.name,
        statistics={"distance": distances.min(), "n_histories": len(histories)},
        details={"family": options.family, "covariance": "none"},
        parts={
            "lower": estimates(names, low, title="Lower bounds"),
            "upper": estimates(names, high, title="Upper bounds"),
        },
        notes=["The bounds estimate an identified set. They are not confidence limits."],
        figures=[_profile(names[-1], points[:, -1], distances, options.tolerance)],
    )
    return on_sample(result, sample)


def _histories(sample: Sample, columns: Design, y: Floats) -> tuple[Floats, Floats]:
    """The distinct histories of the regressors, and how often each has each sequence."""
    for name, values in zip(columns.names, columns.matrix.T, strict=True):
        if len(np.unique(values)) > _MOST_VALUES:
            raise DataError(
                f"{name} has over {_MOST_VALUES} values, and the bounds need discrete regressors. "
                "Group its values, or remove it."
            )
    wide = sample.wide(columns.matrix)
    flat = np.pad(wide.reshape(len(wide), wide[0].size), ((0, 0), (0, 1)))
    _, first, kinds = np.unique(flat, axis=0, return_index=True, return_inverse=True)
    counts = np.zeros((len(first), 2**sample.times.count))
    weights = 1.0 if sample.entity_weights is None else sample.entity_weights
    np.add.at(counts, (kinds.ravel(), sequence_numbers(sample, y)), weights)
    if (short := (counts == 0).any(axis=1)).any():
        share = counts[short].sum() / counts.sum()
        sample.warn(
            f"Some sequence never occurs in histories that hold {share:.0%} of the entities, "
            "which drives the distance towards 1. Use fewer periods or regressors."
        )
    return wide[first], counts


def _grid_points(options: Options, names: list[str], histories: int) -> Floats:
    spans = {
        names[place]: span
        for term, span in options.grid.items()
        for place in find_terms([term], names)
    }
    if missing := [name for name in names if name not in spans]:
        raise SpecError(f"`grid` lacks {listing(missing)}. Give each term [low, high, points].")
    programmes = histories * math.prod(span[2] for span in spans.values())
    if programmes > _MOST_PROGRAMMES:
        raise SpecError(
            f"This takes {programmes:,} linear programmes, over the limit of "
            f"{_MOST_PROGRAMMES:,}. Use a coarser `grid`, or fewer regressors."
        )
    return np.array(list(product(*(np.linspace(*spans[name]) for name in names))))


def _distance(options: Options, histories: Floats, counts: Floats, point: Floats) -> float:
    from scipy.optimize import linprog

    effects = np.tile(np.linspace(*options.support), 2)
    before = np.repeat([0.0, 1.0], len(effects) // 2)
    explained = 0.0
    for history, observed in zip(histories, counts, strict=True):
        index = history @ point[:-1] + effects[:, None]
        chances = sequence_probabilities(LINKS[options.family], index, point[-1], before)
        solved = linprog(-np.ones(len(effects)), A_ub=chances.T, b_ub=observed / observed.sum())
        if not solved.success or solved.fun is None:
            raise EstimationError(
                f"A linear programme failed ({solved.message}). Narrow `grid` or `support`."
            )
        explained -= solved.fun * observed.sum()
    return max(0.0, 1 - explained / float(counts.sum()))


def _profile(name: str, values: Floats, distances: Floats, tolerance: float) -> Figure:
    steps = np.unique(values)
    least = [distances[values == step].min() for step in steps]
    return Figure(
        "Distance from the observed sequences",
        name,
        "Least distance",
        [Series("distance", steps.tolist(), least)],
        horizontal=float(distances.min() + tolerance),
        note="Values below the line belong to the set.",
    )
