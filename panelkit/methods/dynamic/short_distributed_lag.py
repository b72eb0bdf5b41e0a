"""Distributed lags in a short panel, where the regressor's past before the sample is unobserved.

Each period's outcome is regressed across entities on the regressor of all S periods. A structure
for the unobserved past restricts those slopes, and optimal minimum distance recovers the lag
coefficients (Pakes and Griliches). The regressor must be strictly exogenous, the panel balanced,
and the entities more than the slopes, up to S². Errors may be heteroscedastic and autocorrelated.

- `process` lets the regressor be autoregressive of `order` p, so that only its first p values
  predict its past. The lags from 0 to S - p - 1 are identified, with no restriction on their shape.
  An entity effect may be correlated with the regressor: `constant` over time, with a `free` loading
  in each period (weakly identified when that correlation is small), or `none`.
- `geometric` leaves the lags up to `free_lags` free, and multiplies each later one by `decay`. It
  assumes nothing about the regressor's process, and allows a constant entity effect.

The part `restrictions` tests the structure; the difference of its statistics tests one structure
within another, and its `adjusted_p_value` allows for the estimated weight. The covariance has no
finite-sample factor, and is too small unless the entities far outnumber S². A figure shows the lag
profile.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import NonNegativeInt, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.figures import Figure
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.bands import banded, combination_errors
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import chi2_test
from panelkit.inference.options import Factor
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.dynamic._first_order import EntityOptions, period_means, weighted_paths
from panelkit.methods.dynamic._lag_structures import EntityEffect, Geometric, Process
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import f_tail
from panelkit.numerics.gmm import Step, Units, Weight, minimize_linear
from panelkit.numerics.least_squares import (
    EXACT_FIT,
    column_norms,
    independent_columns,
    least_squares,
)
from panelkit.numerics.optimize import Evaluation, best_maximum, jacobian, maximize_scalar
from panelkit.results import ModelResult, TestResult
from panelkit.sample.nodes import lagged
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_DECAYS = np.linspace(-0.995, 0.995, 100)
_ENTITIES_PER_SLOPE = 5


class Options(EntityOptions, FormulaOptions):
    factor: ClassVar[Factor] = "none"

    structure: Literal["process", "geometric"] = "process"
    """Restrict the regressor's process, or the tail of the lag coefficients."""
    order: NonNegativeInt = 1
    """For `process`: how many of the regressor's first values predict its unobserved past."""
    entity_effect: EntityEffect = "constant"
    """For `process`: how an effect that is correlated with the regressor enters each period."""
    free_lags: NonNegativeInt = 1
    """For `geometric`: the last lag with a coefficient of its own."""

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        is_process = self.structure == "process"
        self.only_with(is_process, "`structure: process`", "order", "entity_effect")
        self.only_with(not is_process, "`structure: geometric`", "free_lags")
        if [len(term.factors) for term in self.formula.terms] != [1] or not self.formula.intercept:
            raise Fault(
                "This method takes one regressor and a constant, and adds the lags itself. Write "
                "the formula as y ~ x.",
                "formula",
            )
        return self


@dataclass(frozen=True)
class _Distance:
    """The slopes that `structure` restricts, flattened by rows, and their optimal weight.

    `influence` is each entity's on those slopes.
    """

    structure: Process | Geometric
    slopes: Floats
    weight: Weight
    influence: Floats

    def given(self, shape: Floats) -> Step:
        return minimize_linear(self.structure.basis(shape), self.slopes, self.weight)

    def derivative(self, shape: Floats, linear: Floats) -> Floats:
        """Of the restricted slopes, with a column for each shape parameter."""
        columns = jacobian(lambda nearby: self.structure.basis(nearby) @ linear, shape)
        return columns.reshape(len(self.slopes), len(shape))

    def profile(self, shape: Floats) -> Evaluation:
        try:
            step = self.given(shape)
        except EstimationError:
            return Evaluation(-np.inf, np.zeros(len(shape)))
        basis, whiten = self.structure.basis(shape), self.weight.root.T
        moves = whiten @ self.derivative(shape, step.coefficients)
        net = least_squares(whiten @ basis, moves).residuals
        return Evaluation(-step.criterion / 2, (whiten @ self.slopes) @ net, net.T @ net)


def _with_profile(result: ModelResult) -> ModelResult:
    """Add the figure of the lag coefficients, with the first lags of a geometric tail."""
    has_tail = result.details["structure"].startswith("geometric")

    def profile(parameters: Floats) -> Floats:
        if not has_tail:
            return parameters
        return np.append(parameters[:-1], parameters[-2] * parameters[-1] ** np.arange(1, 6))

    values = profile(result.coefficients)
    covariance = None if result.covariance is None else result.covariance_matrix
    errors = combination_errors(jacobian(profile, result.coefficients), covariance)
    series = banded(result.terms[0], range(len(values)), values, errors, "points")
    figure = Figure("Lag profile", "Lag", f"Effect on {result.outcome}", [series], horizontal=0)
    return replace(result, figures=[figure])


@model(
    title="Distributed lags in a short panel",
    response="differenced",
    draw="observed_past",
    references=(
        f"{HSIAO}, section 11.4",
        "Pakes and Griliches (1984), Review of Economic Studies 51",
    ),
    evidence=Evidence(
        "computation",
        "a separate computation of the minimum distance in R 4.2.2; simulation for a free effect",
    ),
    example="""
        data: {dataset: patents_rd_us, entity: firm, time: year}
        models:
          lags:
            method: short_distributed_lag
            formula: log(1 + patents) ~ logr
            order: 2
            where: year >= 1974
    """,
    after_covariance=_with_profile,
)
def short_distributed_lag(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    sample.require_balanced("short_distributed_lag", consecutive=True)
    distance = _distance(sample, _structure(sample.times.count, options), options)
    distance, shape, converged = _best_shape(sample, distance)
    structure = distance.structure
    step, lags = distance.given(shape), structure.lags
    derivative = np.hstack([structure.basis(shape), distance.derivative(shape, step.coefficients)])
    if len(independent_columns(distance.weight.root.T @ derivative)) < derivative.shape[1]:
        raise EstimationError(
            "The decay or the effect's loadings are not identified on this sample. Use more "
            "periods, or `structure: process` with `entity_effect: constant`."
        )
    local = minimize_linear(derivative, distance.slopes, distance.weight)
    (regressor,) = options.formula.terms[0].factors
    names, shown = [lagged(regressor, lag).name for lag in range(lags)], list(range(lags))
    if isinstance(structure, Geometric):
        names, shown = [*names, "decay"], [*shown, -1]
    surplus = len(distance.slopes) - derivative.shape[1]
    table = estimates(
        names,
        np.append(step.coefficients, shape)[shown],
        outcome=options.formula.outcome.name,
        converged=converged,
        parts={"restrictions": _restrictions(sample, step.criterion, surplus)} if surplus else {},
        details={"structure": _described(options)},
    )
    scores = Scores(
        sample,
        distance.influence @ local.influence[shown].T,
        classical=local.bread[np.ix_(shown, shown)],
        unit="entity",
        classical_words="optimal minimum distance",
    )
    return Fit(sample, _with_profile(table), scores)


def _described(options: Options) -> str:
    if options.structure == "geometric":
        return f"geometric beyond lag {options.free_lags}"
    effect = {"none": "no", "constant": "a constant", "free": "a time-varying"}
    return f"regressor of order {options.order}, with {effect[options.entity_effect]} entity effect"


def _structure(periods: int, options: Options) -> Process | Geometric:
    structure: Process | Geometric
    if options.structure == "geometric":
        structure, key = Geometric(periods, options.free_lags), "free_lags"
        needed = max(options.free_lags + 2, 3)
    else:
        structure, key = Process(periods, options.order, options.entity_effect), "order"
        needed = options.order + {"none": 1, "constant": 1, "free": 3}[options.entity_effect]
    if periods < max(needed, 2):
        raise DataError(
            f"This structure needs at least {max(needed, 2)} periods, and the sample has "
            f"{periods}. Lower `{key}`, or use more periods."
        )
    return structure


def _distance(sample: Sample, structure: Process | Geometric, options: Options) -> _Distance:
    count, periods = sample.entities.count, sample.times.count
    slopes = (periods - structure.first_row) * periods
    if count <= slopes:
        raise DataError(
            f"{periods} periods give {slopes} slopes, whose covariance needs more entities "
            f"than that; there are {count}. Use fewer periods, with `where`."
        )
    if count < _ENTITIES_PER_SLOPE * slopes:
        sample.warn(
            f"With only {count} entities for {slopes} slopes, the standard errors are too "
            "small and the test rejects too often. Use fewer periods."
        )
    (regressor,) = options.formula.terms[0].factors
    x = sample.wide(sample.numbers(regressor))
    y = sample.wide(sample.numbers(options.formula.outcome))[:, structure.first_row :]
    centred, outcomes = (weighted_paths(sample, one - period_means(sample, one)) for one in (x, y))
    fit = least_squares(centred, outcomes, column_norms(x))
    if fit.rank < periods:
        raise EstimationError(
            f"The values of {regressor.name} in different periods are collinear across entities, "
            "so its lags cannot be told apart. Use a regressor with variation of its own over time."
        )
    influence = (fit.residuals[:, :, None] * (centred @ fit.bread)[:, None, :]).reshape(count, -1)
    weight = Weight.of_moments(Units(copies=sample.group_copies(sample.entities)).pooled(influence))
    is_exact = column_norms(fit.residuals) ** 2 <= EXACT_FIT * column_norms(y) ** 2
    if weight.rank < influence.shape[1] or is_exact.any():
        raise EstimationError(
            "The covariance of the slopes is singular. Check that the outcome varies over "
            "entities and periods, or use fewer periods."
        )
    return _Distance(structure, fit.coefficients.T.ravel(), weight, influence)


def _best_shape(sample: Sample, distance: _Distance) -> tuple[_Distance, Floats, bool]:
    structure = distance.structure
    if isinstance(structure, Geometric):
        decay, _ = maximize_scalar(lambda one: -distance.given(np.array([one])).criterion, _DECAYS)
        is_inside = abs(decay) < _DECAYS[-1] - 1e-6
        if not is_inside:
            sample.warn("The decay is at the edge of (-1, 1): the lags do not die out.")
        return distance, np.array([decay]), is_inside
    if structure.effect != "free":
        return distance, np.zeros(0), True
    sample.warn(
        "Free loadings are weakly identified unless the entity effect is clearly correlated with "
        "the regressor. Compare `entity_effect: constant`."
    )
    return _free_loadings(distance, structure)


def _free_loadings(distance: _Distance, structure: Process) -> tuple[_Distance, Floats, bool]:
    """Start from constant loadings, and from the leading pattern that their lags leave in Π."""
    constant, lags = np.ones(structure.periods - 1), structure.lags
    explained = structure.basis(constant)[:, :lags] @ distance.given(constant).coefficients[:lags]
    remainder = (distance.slopes - explained).reshape(structure.periods, -1)[:, structure.order :]
    pattern = np.linalg.svd(remainder)[0][:, 0]
    # Anchoring a loading near zero would send the others off to infinity.
    anchor = int(np.abs(pattern).argmax())
    distance = replace(distance, structure=replace(structure, anchor=anchor))
    found = best_maximum(distance.profile, [np.delete(pattern / pattern[anchor], anchor), constant])
    return distance, found.parameters, found.converged


def _restrictions(sample: Sample, statistic: float, df: int) -> TestResult:
    """The χ² ignores that the weight is estimated; Hotelling's distribution allows for it."""
    count = sample.count(sample.entities)
    free = count - sample.times.count - 1
    hotelling = statistic * (free - df + 1) / (count * df)
    test = chi2_test(
        statistic,
        df,
        title="Test of the lag structure",
        null="The slopes of each period's regression follow the assumed structure.",
        rejection="The structure is too tight, or the regressor is not strictly exogenous.",
    )
    adjusted = f_tail(hotelling, df, max(free - df + 1, 1))
    return with_adjusted_p_value(test, adjusted, f"with {count} entities for {df} restrictions")
