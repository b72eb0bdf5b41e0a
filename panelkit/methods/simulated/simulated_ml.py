"""Probit and Tobit with a random entity effect and AR(1) errors, by simulated maximum likelihood.

The latent outcome is x'β + α + u, with a normal effect α that is independent of the terms. With
`serial: ar1`, u is a stationary autoregression in the time variable, so gaps count. An entity's
likelihood is then an integral with a dimension for each period, which the GHK simulator evaluates.
Uncensored rows are conditioned on exactly, so an uncensored panel needs no draws.

The draws are scrambled Halton points, shifted at random for each entity and fixed during the
search. The estimate has a bias that vanishes as `draws` grows, and the standard errors, from the
Hessian, leave simulation noise out: refit with another `seed` and more draws to see its size.

Statistics: `sigma_entity`, `rho`, `log_likelihood`, and for a Tobit `sigma_error`. That is the
standard deviation of the innovation of u, which a probit sets to 1. The part `errors` holds them
with standard errors. Without serial correlation, quadrature is faster and more exact.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.simulated._latent import Latent, LatentOptions, latent_equation, latent_result
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.ghk import ghk
from panelkit.numerics.halton import scrambled_halton, shifted_points
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.numerics.threads import in_threads
from panelkit.results import ModelResult
from panelkit.sample.sample import Sample

_FEW_DRAWS = 50
_FIRST_RHO = 0.2


class Options(LatentOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")

    serial: Literal["none", "ar1"] = "none"
    """The process of the error beside the entity effect."""


@dataclass(frozen=True)
class _Block:
    """Entities with equally many rows, of which the first `known` are uncensored."""

    entities: Integers
    rows: Integers
    known: int


class _Likelihood:
    """Each row says that its error times `sign` equals, or is below, sign · (edge - index)."""

    def __init__(self, latent: Latent, options: Options) -> None:
        self.latent, self.has_rho = latent, options.serial == "ar1"
        entities, y = latent.sample.entities, latent.y
        if latent.left is None:
            self.known, self.edge, self.sign = np.zeros(len(y), dtype=bool), 0 * y, 1 - 2 * y
        else:
            self.known, self.edge, self.sign = y > latent.left, y, np.ones(len(y))
        counts = entities.sums(self.known).astype(np.int64)
        order = np.lexsort((~self.known, entities.codes))
        self.blocks = [
            _Block(block, order[rows], int(counts[block[0]]))
            for block, rows in latent.blocks(options.draws, counts)
        ]
        self.dimensions = max(int((entities.sizes - counts).max()) - 1, 0)
        generator = np.random.default_rng(options.seed)
        self.points = scrambled_halton(self.dimensions, options.draws, generator)
        self.shifts = generator.random((entities.count, self.dimensions))

    def __call__(self, parameters: Floats) -> Evaluation:
        bounds = self.sign * (self.edge - self.latent.index(parameters))
        found = in_threads(lambda block: self._simulate(block, bounds, parameters), self.blocks)
        scores = np.empty((len(self.shifts), len(parameters)))
        for block, (_, own) in zip(self.blocks, found, strict=True):
            scores[block.entities] = own
        return Evaluation.of_scores(sum(value for value, _ in found), scores)

    def _simulate(self, block: _Block, bounds: Floats, parameters: Floats) -> tuple[float, Floats]:
        sign, periods = self.sign[block.rows], self.latent.sample.periods[block.rows]
        signs = sign[:, :, None] * sign[:, None, :]
        used = max(block.rows.shape[1] - block.known - 1, 0)
        uniforms = shifted_points(self.points[:used], self.shifts[block.entities, :used])
        with np.errstate(all="ignore"):  # a thread does not inherit this
            distances = np.abs(periods[:, :, None] - periods[:, None, :])
            covariance, changes = self._covariance(distances, parameters)
            found = ghk(bounds[block.rows], covariance * signs, block.known, uniforms)
            slopes = -np.einsum("it,itk->ik", found.by_bound * sign, self.latent.x[block.rows])
            others = [(found.by_covariance * signs * one).sum(axis=(1, 2)) for one in changes]
            return float(found.value.sum()), np.column_stack([slopes, *others])

    def _covariance(self, distances: Integers, parameters: Floats) -> tuple[Floats, list[Floats]]:
        """σα² + σ²ρ^|t - s|/(1 - ρ²), and its derivative in each parameter."""
        effect, variance = parameters[self.latent.width], self.latent.sigma(parameters) ** 2
        rho = np.tanh(parameters[-1]) if self.has_rho else 0.0
        serial = variance * rho**distances / (1 - rho**2)
        changes = [np.full(serial.shape, 2 * effect)]
        if self.latent.left is not None:
            changes.append(2 * serial)
        if self.has_rho:
            power = distances * rho ** np.maximum(distances - 1, 0)
            changes.append(variance * power + 2 * rho * serial)
        return effect**2 + serial, changes


@model(
    title="Simulated maximum likelihood",
    references=(f"{HSIAO}, section 12.4", "Keane (1994), Econometrica 62"),
    evidence=Evidence(
        "package",
        "R lme4 1.1-31, nlme 3.1-162 and the exact probit likelihood from mvtnorm 1.1-3, within "
        "simulation noise; quadrature and simulation for a censored outcome",
        (
            "The simulator runs on the whole covariance, effect included. Hsiao's (12.4.17) "
            "draws the effect separately, which is noisier.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: simulated_ml
            family: probit
            serial: ar1
            formula: union ~ married + black
            where: year <= 1982
            draws: 50
    """,
)
def simulated_ml(panel: Panel, options: Options) -> ModelResult:
    latent = latent_equation(panel, options)
    likelihood, start = _Likelihood(latent, options), latent.start
    if options.serial == "ar1":
        _require_two_distances(latent.sample)
        start = np.append(start, _FIRST_RHO)
    if likelihood.dimensions and options.draws < _FEW_DRAWS:
        latent.sample.warn(
            f"With only {options.draws} draws the simulated likelihood is biased. Use several "
            "hundred."
        )
    maximum = maximize(likelihood, start, most_iterations=20)
    value = maximum.value - np.count_nonzero(likelihood.known) * np.log(latent.unit)
    simulator = f"GHK, {options.draws:,} Halton draws" if likelihood.dimensions else "none needed"
    errors = "entity effect and AR(1)" if options.serial == "ar1" else "entity effect"
    return latent_result(
        latent,
        maximum,
        options,
        statistics={"log_likelihood": value},
        details={"errors": errors, "simulator": simulator},
    )


def _require_two_distances(sample: Sample) -> None:
    same_entity = np.diff(sample.entities.codes) == 0
    distances = np.unique(np.diff(sample.periods)[same_entity])
    if sample.entities.sizes.max() < 3 and len(distances) < 2:
        raise EstimationError(
            "With two periods, serial correlation cannot be told from the entity effect. Use at "
            "least three periods, or `serial: none`."
        )
    if not (distances % 2).any():
        sample.warn("All rows are an even number of periods apart, so the sign of rho is unknown.")
