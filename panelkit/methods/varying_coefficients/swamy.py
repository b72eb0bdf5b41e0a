"""Swamy's random-coefficient GLS: each entity's coefficients are a draw around a common mean.

The estimate weights each entity's own fit b_i by (Δ + V_i)⁻¹, where Δ is the dispersion of the
coefficients and V_i the classical covariance of b_i. The coefficients must be unrelated to the
regressors. With a lagged outcome this is the empirical Bayes estimator of Hsiao, Pesaran and
Tahmiscioglu. Entities too short or collinear for their own regression are dropped with a warning.

Statistics `var[x]` and `cov[x1, x2]` hold Δ. Each entity's part is its best linear prediction
b + Δ(Δ + V_i)⁻¹(b_i − b), with errors of prediction that take Δ as known. `vcov: cluster` does
not rest on Δ or the V_i being right, and applies to the mean alone.
"""

from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.unit_fits import UnitFits, entity_parts, spread_figures
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    SWAMY,
    dispersion_statistics,
    fitted_rows,
    formula_fits,
    net_dispersion,
    sample_dispersion,
)
from panelkit.methods.varying_coefficients._long_run import (
    outcome_lags,
    short_panel_bias,
    warn_of_bias,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import inverses, row_products, times_vectors
from panelkit.sample.options import FormulaOptions

_PRIOR_DF = 2
_DISPERSIONS = {
    "auto": "net of sampling error where possible",
    "simple": "sample covariance of the fits",
    "bayes_mode": "Bayes mode",
}


class Options(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_weights: ClassVar[str] = (
        "Each entity's fit is weighted by its precision already. For weights of your own use "
        "`mean_group`."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS
    stata: ClassVar[str] = "xtrc: `dispersion` defaults to `simple`"

    dispersion: Literal["auto", "simple", "bayes_mode"] = "auto"
    """`simple` is S, the sample covariance of the b_i. `auto` is S less the mean V_i, or S where
    that has a negative eigenvalue. `bayes_mode` is (R + (N − 1)S)/(N − K), R the `auto` value."""

    @property
    def chosen_dispersion(self) -> str:
        is_free = "dispersion" not in self.model_fields_set
        return "simple" if self.as_stata and is_free else self.dispersion


@model(
    title="Random coefficients (Swamy)",
    response="own_slopes",
    references=(SWAMY, HSIAO),
    evidence=Evidence(
        "package",
        "R plm 2.6-2, pvcm; the predictions by a dense computation",
        ("Hsiao's Grunfeld figures are not reproduced, by plm either, and are no target.",),
    ),
    example="""
        data: {dataset: gasoline, entity: country, time: year}
        models:
          random:
            method: swamy
            formula: lgaspcar ~ lincomep + lrpmg + lcarpcap
    """,
)
def swamy(panel: Panel, options: Options) -> Fit:
    fits = formula_fits(panel, options)
    terms, dispersion = fits.columns.names, _dispersion(fits, options)
    weights = inverses(dispersion + fits.covariances)
    covariance = inverses(weights.sum(axis=0))
    mean = covariance @ times_vectors(weights, fits.coefficients).sum(axis=0)
    if (lags := outcome_lags(fits.columns, options.formula.outcome)).any():
        # Weighting by precision favours the fits that fell short least, and leaves about a third.
        bias, error = short_panel_bias(fits, lags) / 3, float(np.sqrt(lags @ covariance @ lags))
        remedy = "Compare `mean_group` with `bias_correction: jackknife`."
        warn_of_bias(fits, "the lagged outcome", bias, error, remedy)
    pull = fits.covariances @ weights  # the share by which each fit is drawn to the mean
    predicted = fits.coefficients - times_vectors(pull, fits.coefficients - mean)
    errors = pull @ dispersion + pull @ covariance @ pull.transpose(0, 2, 1)
    table = estimates(
        terms,
        mean,
        outcome=options.formula.outcome.name,
        statistics=dispersion_statistics(terms, dispersion),
        parts=entity_parts(fits.sample, terms, predicted, errors),
        figures=spread_figures(terms, predicted, mean, "Best linear predictions."),
        details={"dispersion": _DISPERSIONS[options.chosen_dispersion]},
    )
    residuals = fits.y - row_products(fits.columns.matrix, fits.units.expand(predicted))
    values = times_vectors(weights, fits.coefficients - mean)
    scores = Scores(fits.sample, values, covariance, unit="entity", classical_words="GLS")
    return Fit(fits.sample, table, scores, by_row=fitted_rows(fits.y, residuals))


def _dispersion(fits: UnitFits, options: Options) -> Floats:
    count, width = fits.coefficients.shape
    spread = sample_dispersion(fits)
    if count <= width and options.chosen_dispersion == "bayes_mode":
        raise EstimationError(
            "`dispersion: bayes_mode` needs more entities than coefficients. Use `auto`."
        )
    if count <= width:
        fits.sample.warn("With no more entities than coefficients the dispersion is singular.")
    if options.chosen_dispersion == "simple":
        return spread
    net = net_dispersion(fits, spread)
    if options.chosen_dispersion == "auto":
        return net
    return np.asarray((net + (count - 1) * spread) / (count + _PRIOR_DF - width - 2))
