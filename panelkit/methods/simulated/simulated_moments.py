"""Probit and Tobit with a random entity effect, by simulated moments or simulated least squares.

The latent outcome is x'β + α + u, with normal α and u that are independent of the terms and over
time. The residuals are each outcome, each product of two periods' outcomes and, for a Tobit, each
square, less their means; those are closed forms given α, averaged over draws of α. The products
are what separates the variance of α from the scale of β.

`moments` makes the residuals of the outcomes orthogonal to the terms, and those of the products
and of the squares sum to zero. `least_squares` minimises the sum of all residuals times their
counterparts from a second, independent set of draws; for a Tobit it mixes levels with squares, so
it depends on the outcome's units, and is imprecise and needs many draws. In an unbalanced panel
`moments` too depends on where a Tobit's outcome has its zero, which should be near its mean.

Unlike `simulated_ml`, both are consistent for any number of draws, but they are less precise. The
draws are shifted Halton points in antithetic pairs.

The covariance is clustered by entity with the factor G/(G - 1), and includes the simulation noise.
Statistics: `sigma_entity`, and for a Tobit `sigma_error`; the part `errors` adds standard errors.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.simulated._latent import (
    Latent,
    LatentOptions,
    latent_equation,
    latent_fit,
    with_error_part,
)
from panelkit.methods.simulated._simulated_residuals import simulated_residuals
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.halton import scrambled_halton, shifted_points
from panelkit.numerics.instruments import block_diagonal
from panelkit.numerics.normal_rectangles import alike_blocks
from panelkit.numerics.optimize import Evaluation, Maximum, maximize

# From some entities to two independent sets of standard normal draws: entities by sets by draws.
Draws = Callable[[Integers], Floats]
_SMALL_EFFECT = 1e-3
_MOST_ITERATIONS = 60
_FAR = 2  # standard deviations of the outcome
_RECENTRE = (
    "The outcome's mean is far from zero, so its products say little about the variances, which "
    "are unreliable. Subtract that mean from the outcome and from `left`."
)


class Options(LatentOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")

    serial: Literal["none"] = "none"
    """The error is independent over time. For AR(1) errors use `simulated_ml`."""
    estimator: Literal["moments", "least_squares"] = "moments"
    """Solve the moment equations, or minimise the sum of squares."""


class _Criterion:
    """Either estimator as an objective whose scores and information give its sandwich."""

    def __init__(self, latent: Latent, estimator: str, draws: Draws, count: int) -> None:
        self.latent, self.draws = latent, draws
        self.blocks = list(alike_blocks(latent.sample.entities, count))
        self.objective = self._moments if estimator == "moments" else self._least_squares
        self._is_solved = estimator == "moments"

    def equations(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Each entity's moments, in the order of the parameters, and minus their derivative."""
        size = len(parameters)
        moments, slopes = (
            np.empty((self.latent.sample.entities.count, size)),
            np.zeros((size, size)),
        )
        for entities, rows in self.blocks:
            found = simulated_residuals(self.latent, parameters, rows, self.draws(entities)[:, :1])
            instruments = self._instruments(rows)
            moments[entities] = np.einsum("irk,ir->ik", instruments, found.values)
            slopes += np.tensordot(instruments, found.slopes, ([0, 1], [0, 1]))
        return moments, slopes

    def _instruments(self, rows: Integers) -> Floats:
        count, periods = rows.shape
        sums = [np.ones((periods * (periods - 1) // 2, 1))]
        sums += [] if self.latent.left is None else [np.ones((periods, 1))]
        pattern = block_diagonal([np.zeros((periods, self.latent.width)), *sums])
        instruments = np.tile(pattern, (count, 1, 1))
        instruments[:, :periods, : self.latent.width] = self.latent.x[rows]
        return instruments

    def _moments(self, parameters: Floats, free: Integers) -> Evaluation:
        moments, slopes = self.equations(parameters)
        moments, slopes = moments[:, free], slopes[np.ix_(free, free)]
        total, count = moments.sum(axis=0), len(moments)
        scores, information = moments @ slopes / count, slopes.T @ slopes / count
        return Evaluation.of_scores(-total @ total / count / 2, scores, information)

    def _least_squares(self, parameters: Floats, free: Integers) -> Evaluation:
        latent, size = self.latent, len(parameters)
        value, information = 0.0, np.zeros((size, size))
        scores = np.empty((latent.sample.entities.count, size))
        for entities, rows in self.blocks:
            sets = np.split(self.draws(entities), 2, axis=1)
            one, other = (simulated_residuals(latent, parameters, rows, each) for each in sets)
            # The criterion is in the outcome's own units, which products have twice.
            is_level = np.arange(one.values.shape[1]) < rows.shape[1]
            weights = np.where(is_level, 1.0, latent.unit**2) / max(1.0, latent.unit**2)
            value -= float(np.sum(weights * one.values * other.values)) / 2
            pulls = one.slopes * other.values[..., None] + other.slopes * one.values[..., None]
            scores[entities] = weights @ pulls / 2
            information += np.tensordot(one.slopes * weights[:, None], other.slopes, ([0, 1],) * 2)
        return Evaluation.of_scores(value, scores[:, free], information[np.ix_(free, free)])

    def solve(self, start: Floats, free: Integers) -> Maximum:
        """Over the parameters `free`; the others keep their starting values."""

        def whole(values: Floats) -> Floats:
            parameters = start.copy()
            parameters[free] = values
            return parameters

        def objective(values: Floats) -> Evaluation:
            """The effect enters as its square, whose curvature Gauss-Newton misses near zero."""
            plain, is_effect = self.objective(whole(values), free), free == self.latent.width
            assert plain.information is not None
            missed = np.abs(plain.gradient / np.where(is_effect, values, np.inf))
            return replace(plain, information=plain.information + np.diag(missed))

        found = maximize(
            objective,
            start[free],
            tolerance=1e-8,
            most_iterations=_MOST_ITERATIONS,
            most_halvings=20,
        )
        converged = found.converged and (not self._is_solved or found.value > -1e-8)
        return replace(found, parameters=whole(found.parameters), converged=converged)

    def wants_effect(self, without: Floats) -> bool:
        """Whether a small effect improves on the best parameters `without` one."""
        effect = self.latent.width
        if self._is_solved:
            return bool(self.equations(without)[0][:, effect].sum() > 0)
        nearby = without + _SMALL_EFFECT * (np.arange(len(without)) == effect)
        return bool(self.objective(nearby, np.array([effect])).gradient[0] > 0)


@model(
    title="Simulated moments",
    response="serial_latent",
    references=(f"{HSIAO}, section 12.4", "McFadden (1989), Econometrica 57"),
    evidence=Evidence(
        "computation",
        "the same criteria with quadrature in place of draws, for the probit in R 4.2.2; "
        "simulation for the standard errors",
        ("Products of outcomes are added: the means alone do not identify a probit's effect.",),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: simulated_moments
            family: probit
            formula: union ~ married + black
            where: year <= 1983
            draws: 50
    """,
    after_covariance=with_error_part,
)
def simulated_moments(panel: Panel, options: Options) -> Fit:
    latent = latent_equation(panel, options)
    estimator = "method of moments" if options.estimator == "moments" else "least squares"
    details = {"estimator": f"simulated {estimator}, {options.draws:,} draws"}
    centred = _centred(latent, options)
    found = _estimate(centred, options)
    _warn_of_units(centred, options)
    fit = latent_fit(latent, found, options, details=details)
    # The criterion is no likelihood.
    statistics = {
        key: value for key, value in fit.table.statistics.items() if key != "log_likelihood"
    }
    return replace(fit, table=replace(fit.table, statistics=statistics))


def _centred(latent: Latent, options: Options) -> Latent:
    """With a Tobit's outcome less its mean, where that has the same solution.

    A shift adds multiples of the levels' residuals to the products'. With equally many rows for
    each entity, the constant's equation sets their sum to zero.
    """
    is_invariant = options.estimator == "moments" and not np.ptp(latent.sample.entities.sizes)
    if latent.left is None or not (is_invariant and options.formula.intercept):
        return latent
    mean = float(latent.y.mean())
    return replace(latent, y=latent.y - mean, left=latent.left - mean, centre=latent.centre - mean)


def _is_far_from_zero(latent: Latent) -> bool:
    return latent.left is not None and bool(abs(latent.y.mean()) > _FAR * latent.y.std())


def _warn_of_units(latent: Latent, options: Options) -> None:
    if latent.left is not None and options.estimator == "least_squares":
        latent.sample.warn(
            "The sum of squares adds outcomes to their products, so a Tobit's estimates change "
            "with the outcome's units. Those of `estimator: moments` do not."
        )
    if _is_far_from_zero(latent):
        latent.sample.warn(_RECENTRE)


def _estimate(latent: Latent, options: Options) -> Maximum:
    everything = np.arange(len(latent.pooled))
    # Draws of ±1 are exact to first order in the effect's variance, which settles the boundary.
    near_zero = _Criterion(
        latent, options.estimator, lambda entities: np.tile([-1.0, 1.0], (len(entities), 2, 1)), 2
    )
    others = np.delete(everything, latent.width)
    criterion = _Criterion(latent, options.estimator, _draws(latent, options), options.draws)
    without = near_zero.solve(latent.pooled, others)
    if without.converged and not near_zero.wants_effect(without.parameters):
        # A sum of squares may have a second, lower minimum away from zero.
        away = criterion.solve(latent.start, others) if options.estimator != "moments" else without
        if away.value > without.value:
            found = criterion.solve(away.parameters, everything)
            if found.converged:
                return found
            latent.sample.warn(
                "The sum of squares is also low with a large entity effect, where the search did "
                "not settle, so its variance is poorly identified. Use `estimator: moments`."
            )
        return _with_zero_spread(without, latent.width)
    found = criterion.solve(latent.start, everything)
    if not found.converged and _is_far_from_zero(latent):
        raise EstimationError(f"The search found no solution. {_RECENTRE}")
    if not found.converged:
        raise EstimationError(
            f"The search found no solution, which the noise of {options.draws:,} draws or a poorly "
            "fitting model can cause. Use more `draws`, the other `estimator`, or `simulated_ml`."
        )
    return found


def _draws(latent: Latent, options: Options) -> Draws:
    """In pairs of opposite sign, which removes the noise in their mean, the largest part."""
    generator = np.random.default_rng(options.seed)
    points = scrambled_halton(1, (options.draws + 1) // 2, generator)
    shifts = generator.random((latent.sample.entities.count, 2))

    def draws(entities: Integers) -> Floats:
        half = special.ndtri(shifted_points(points, shifts[entities]))
        return np.concatenate([half, -half], axis=2)[:, :, : options.draws]

    return draws


def _with_zero_spread(found: Maximum, position: int) -> Maximum:
    """Put back a parameter that was held at zero, with no score and so no variance."""
    assert found.scores is not None
    information = np.insert(np.insert(found.information, position, 0, 0), position, 0, 1)
    information[position, position] = 1.0
    return replace(found, information=information, scores=np.insert(found.scores, position, 0, 1))
