"""Probit and Tobit with a random entity effect and AR(1) errors, by simulated maximum likelihood.

The latent outcome is x'β + α + u, with a normal effect α that is independent of the terms. With
`serial: ar1`, u is a stationary autoregression in the time variable, so gaps count. An entity's
likelihood is then an integral with a dimension for each period, which the GHK simulator evaluates.
Uncensored rows are conditioned on exactly, so an uncensored panel needs no draws.

The draws are scrambled Halton points, shifted at random for each entity and fixed during the
search. The estimate has a bias that vanishes as `draws` grows, and the standard errors, from the
Hessian, leave simulation noise out: refit with another `seed` and more draws to see its size.

Statistics: `log_likelihood`, `sigma_entity`, `autocorrelation` (also called `rho`), and for a Tobit
`sigma_error`. That is the standard deviation of the innovation of u, which a probit sets to 1. The
part `errors` holds them with standard errors. Without serial correlation, quadrature is faster and
more exact.
"""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np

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
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.normal_rectangles import Rectangles
from panelkit.sample.sample import Sample

_FEW_DRAWS = 50
_FIRST_RHO = 0.2


class Options(LatentOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")

    serial: Literal["none", "ar1"] = "none"
    """The process of the error beside the entity effect."""


def _likelihood(latent: Latent, options: Options) -> Rectangles:
    sample, y = latent.sample, latent.y
    if latent.left is None:
        known, edge, sign = np.zeros(len(y), dtype=bool), 0 * y, 1 - 2 * y
    else:
        known, edge, sign = y > latent.left, y, np.ones(len(y))
    return Rectangles(
        latent.x,
        edge - latent.centre,
        sign,
        known,
        sample.entities,
        partial(_covariances, latent, options.serial == "ar1"),
        options.draws,
        options.seed,
    )


def _covariances(
    latent: Latent, has_rho: bool, rows: Integers, parameters: Floats
) -> tuple[Floats, list[Floats]]:
    """σα² + σ²ρ^|t - s|/(1 - ρ²), and its derivative in each parameter."""
    periods = latent.sample.periods[rows]
    distances = np.abs(periods[:, :, None] - periods[:, None, :])
    effect, variance = parameters[latent.width], latent.sigma(parameters) ** 2
    rho = np.tanh(parameters[-1]) if has_rho else 0.0
    serial = variance * rho**distances / (1 - rho**2)
    changes = [np.full(serial.shape, 2 * effect)]
    if latent.left is not None:
        changes.append(2 * serial)
    if has_rho:
        power = distances * rho ** np.maximum(distances - 1, 0)
        changes.append(variance * power + 2 * rho * serial)
    return effect**2 + serial, changes


@model(
    title="Simulated maximum likelihood",
    response="serial_latent",
    draw="serial_errors",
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
    after_covariance=with_error_part,
)
def simulated_ml(panel: Panel, options: Options) -> Fit:
    latent = latent_equation(panel, options)
    likelihood, start = _likelihood(latent, options), latent.start
    if options.serial == "ar1":
        _require_two_distances(latent.sample)
        start = np.append(start, _FIRST_RHO)
    if likelihood.dimensions and options.draws < _FEW_DRAWS:
        latent.sample.warn(
            f"With only {options.draws} draws the simulated likelihood is biased. Use several "
            "hundred."
        )
    maximum = likelihood.maximum(start)
    jacobian = np.count_nonzero(likelihood.known) * np.log(latent.unit)
    simulator = f"GHK, {options.draws:,} Halton draws" if likelihood.dimensions else "none needed"
    errors = "entity effect and AR(1)" if options.serial == "ar1" else "entity effect"
    maximum = replace(maximum, value=maximum.value - jacobian)
    return latent_fit(latent, maximum, options, details={"errors": errors, "simulator": simulator})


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
