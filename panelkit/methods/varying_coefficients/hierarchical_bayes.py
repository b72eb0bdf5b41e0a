"""Hierarchical Bayes estimation of random coefficients, static or dynamic, by Gibbs sampling.

Each entity's coefficients are normal around a common mean with dispersion Δ, and it has its own
error variance. The priors are flat on the mean, 1/σ_i² on the variances, and Wishart on Δ⁻¹ with
`prior_df` degrees of freedom and mean R⁻¹, where R is the `auto` dispersion of `swamy`. First
observations of a lagged outcome are held fixed. In short dynamic panels the bias is much smaller
than that of `mean_group`.

The estimate and its error are the posterior mean and standard deviation; p-values use a normal
approximation. Statistics: the 95% credible limits `lower[x]` and `upper[x]`; the posterior means
`var[x]` and `cov[x1, x2]`; and the diagnostics `ess[x]` (effective sample size), `mc_error[x]` and
`rhat[x]` (split R-hat), with the worst over the mean and variances in `ess` and `rhat`. An
effective size under 400 or an R-hat over 1.05 gives a warning. Parts hold each entity's posterior.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.unit_fits import UnitFits, entity_parts, spread_figures
from panelkit.inference.estimates import estimates, on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    dispersion_statistics,
    fitted_rows,
    formula_fits,
    net_dispersion,
    sample_dispersion,
)
from panelkit.methods.varying_coefficients._gibbs import Posterior, sample_posterior
from panelkit.numerics.batched import row_products
from panelkit.numerics.chains import effective_sizes, split_rhats
from panelkit.numerics.symmetric import NEGLIGIBLE, scaled_eigenvalues
from panelkit.results import ModelResult
from panelkit.sample.options import DEFAULT_SEED, FormulaOptions, Seed

_FEWEST_EFFECTIVE, _LARGEST_RHAT = 400, 1.05


class Options(FormulaOptions):
    no_weights: ClassVar[str] = (
        "A likelihood raised to weights is no model of the data, so its posterior's spread would "
        "be wrong. Use `mean_group`."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS

    draws: int = Field(10_000, ge=20, le=10_000_000)
    """How many draws are kept."""
    burn_in: int = Field(1000, ge=0, le=10_000_000)
    """How many draws are discarded first."""
    prior_df: float | None = Field(None, gt=0)
    """The Wishart prior's degrees of freedom; by default the number of terms, and at least 2."""
    seed: Seed = DEFAULT_SEED


@model(
    title="Hierarchical Bayes random coefficients",
    response="own_slopes",
    references=(
        "Hsiao, Pesaran and Tahmiscioglu (1999), Bayes estimation of short-run coefficients in "
        "dynamic panel data models, in Analysis of Panels and Limited Dependent Variable Models",
        HSIAO,
    ),
    evidence=Evidence(
        "package",
        "JAGS 4.3.1",
        (
            "Hsiao's conditionals imply the prior 1/σ², which we use; his (6.7.11) prints 1/σ.",
            "The mean is drawn with the entities' coefficients integrated out, which has the "
            "same posterior and mixes faster.",
        ),
    ),
    example="""
        data: {dataset: sim_dynamic_coefficients, entity: unit, time: year}
        models:
          bayes:
            method: hierarchical_bayes
            formula: y ~ lag(y, 1) + x - 1
            draws: 1200
            burn_in: 100
    """,
)
def hierarchical_bayes(panel: Panel, options: Options) -> ModelResult:
    fits = formula_fits(panel, options, drop_exact=True)
    terms, prior = fits.columns.names, net_dispersion(fits, sample_dispersion(fits))
    if scaled_eigenvalues(prior)[0] <= NEGLIGIBLE:
        raise EstimationError(
            "The dispersion of the entities' fits is singular and cannot centre the prior. "
            "This needs more entities than coefficients: use fewer terms."
        )
    prior_df = options.prior_df or max(2, len(terms))
    posterior = sample_posterior(
        fits, prior, prior_df, options.draws, options.burn_in, options.seed
    )
    mean = posterior.means.mean(axis=0)
    result = estimates(
        terms,
        mean,
        np.atleast_2d(np.cov(posterior.means, rowvar=False)),
        outcome=options.formula.outcome.name,
        statistics=dispersion_statistics(terms, posterior.dispersion)
        | _summaries(fits, posterior)
        | {"outcome_mean": fits.y.mean()},
        parts=entity_parts(fits.sample, terms, posterior.unit_means, posterior.unit_covariances),
        figures=spread_figures(terms, posterior.unit_means, mean, "Posterior means."),
        details={"covariance": f"posterior, {options.draws:,} draws"},
    )
    residuals = fits.y - row_products(fits.columns.matrix, fits.units.expand(posterior.unit_means))
    return on_sample(result, fits.sample, **fitted_rows(fits.y, residuals))


def _summaries(fits: UnitFits, posterior: Posterior) -> dict[str, float]:
    chains = np.hstack([posterior.means, np.log(posterior.variances)])
    sizes, rhats = effective_sizes(chains), split_rhats(chains)
    if sizes.min() < _FEWEST_EFFECTIVE:
        fits.sample.warn(
            f"The effective sample size is only {sizes.min():.0f}, under {_FEWEST_EFFECTIVE}. "
            "Raise `draws`."
        )
    if rhats.max() > _LARGEST_RHAT:
        fits.sample.warn(
            f"The halves of the chain disagree (R-hat {rhats.max():.2f}). "
            "Raise `burn_in` and `draws`."
        )
    lower, upper = np.quantile(posterior.means, [0.025, 0.975], axis=0)
    errors = chains.std(axis=0, ddof=1) / np.sqrt(sizes)
    by_kind = {"lower": lower, "upper": upper, "ess": sizes, "mc_error": errors, "rhat": rhats}
    return {"ess": sizes.min(), "rhat": rhats.max()} | {
        f"{kind}[{term}]": values[index]
        for kind, values in by_kind.items()
        for index, term in enumerate(fits.columns.names)
    }
