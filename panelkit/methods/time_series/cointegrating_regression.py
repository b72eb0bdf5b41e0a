"""The long-run slopes of cointegrated series, with an intercept for each entity.

Least squares on such series is consistent but biased enough to spoil tests. Each `estimator`
removes that bias:

| estimator | what it does | errors | spans |
| --- | --- | --- | --- |
| `dols` | adds leads, lags and the current value of each Δx | clustered, no factor | any |
| `fmols` | pooled fully modified least squares | long-run variance | balanced |
| `group_fmols` | the mean of each entity's `fmols` | root of summed variances over N | any |

`fmols` averages the entities' long-run matrices of the within residual and Δx (Bartlett weights,
not centred), and loses the first period. The errors of `group_fmols` take each entity's slopes as
fixed: to allow for their spread, use `vcov: bootstrap`. P-values are normal.

The part `short_run` of `dols` holds the coefficients of the differences. No series may have a gap,
and the entities are taken as independent. Test for cointegration first (`pedroni`, `kao`):
without it the regression is spurious.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import fit_linear
from panelkit.estimators.unit_fits import spread_figures
from panelkit.figures import Figure
from panelkit.inference.clusters import cluster_groups, describe_clusters
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.time_series._cointegration import (
    INTEGRATED,
    LongRunOptions,
    check_pooled_fit,
    fully_modified,
)
from panelkit.methods.time_series._series import Lags, PanelSeries, load_series
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.sandwich import score_sandwich, score_sums
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.spec import Fault

_ESTIMATORS = {"dols": "dynamic OLS", "fmols": "pooled FMOLS", "group_fmols": "group-mean FMOLS"}


class Options(CovarianceOptions, LongRunOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "classical", "bootstrap", "none")

    estimator: Literal["dols", "fmols", "group_fmols"] = "dols"
    """Dynamic least squares, or pooled or group-mean fully modified least squares."""
    lags: Lags = 1
    """For `dols`: the number of leads, and of lags, of each regressor's difference."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return "cluster" if values.get("estimator", "dols") == "dols" else "classical"

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self.only_with(self.estimator == "dols", "`estimator: dols`", "lags")
        self.only_with(self.estimator != "dols", "`fmols` or `group_fmols`", "bandwidth")
        own = self.default_covariance({"estimator": self.estimator})
        if self.analytic_covariance and self.vcov.type != own:
            raise Fault(f"With {self.estimator}, use `{own}`, `bootstrap` or `none`.", "vcov")
        return self


@model(
    title="Cointegrating regression",
    no_response="It estimates a long-run relation, and not the mean of a row.",
    references=(
        "Kao and Chiang (2000), Advances in Econometrics 15",
        "Pedroni (2000), Advances in Econometrics 15",
        "Phillips and Hansen (1990), Review of Economic Studies 57",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2 for dols, cointReg 0.2.0 for group_fmols, and a separate implementation "
        "for fmols",
        (
            "Hsiao (2014) omits the term in the regressors' own one-sided matrix from the "
            "correction (10.2.19), and has 2 for 6 in the limiting variance.",
        ),
    ),
    example="""
        data: {dataset: parity, entity: country, time: time}
        models:
          long_run:
            method: cointegrating_regression
            formula: ls ~ ld
            estimator: dols
            lags: 2
    """,
)
def cointegrating_regression(panel: Panel, options: Options) -> ModelResult:
    result = _dynamic(panel, options) if options.estimator == "dols" else _modified(panel, options)
    details = {
        "estimator": _ESTIMATORS[options.estimator],
        "effects": panel.entity,
        **result.details,
    }
    outcome = options.formula.outcome.name
    return replace(result, outcome=outcome, details=details, notes=[INTEGRATED])


def _dynamic(panel: Panel, options: Options) -> ModelResult:
    lags = options.lags
    margins = (lags + 1, lags)
    series = load_series(panel, options, options.terms, shortest=2 * lags + 3, margins=margins)
    sample, inner = series.inner_sample(*margins), series.inner_rows(*margins)
    columns = _with_differences(series, lags)
    y = series.values[inner, 0]
    fit = fit_linear(sample, columns, y, Absorber([sample.entities]))
    count = len(set(fit.columns.names) & set(series.names))
    if fit.df_residual <= 0 or not count:
        raise EstimationError("The leads and lags leave too few rows. Lower `lags`.")
    covariance, details = None, {"leads and lags": str(lags)}
    if options.analytic_covariance:
        clusters = cluster_groups(sample, options.vcov)
        sums = score_sums(fit.columns.matrix, fit.residuals, sample.entities)
        covariance = score_sandwich(fit.regression.bread, sums)
        details["covariance"] = f"{describe_clusters(clusters)}, no small-sample factor"

    def table(terms: slice, **fields: Any) -> ModelResult:
        block = None if covariance is None else covariance[terms, terms]
        return estimates(fit.columns.names[terms], fit.coefficients[terms], block, **fields)

    short_run = table(slice(count, None), title="Leads and lags of the differences")
    result = table(slice(count), parts={"short_run": short_run}, details=details)
    return on_sample(result, sample, residual=fit.residuals, fitted=y - fit.residuals)


def _with_differences(series: PanelSeries, lags: int) -> Design:
    rows = np.flatnonzero(series.inner_rows(lags + 1, lags))
    x, names = series.values[:, 1:], series.names[1:]
    blocks, labels = [x[rows]], list(names)
    for lag in range(-lags, lags + 1):
        blocks.append(x[rows - lag] - x[rows - lag - 1])
        shifted = f"{'lag' if lag > 0 else 'lead'}(diff({{}}), {abs(lag)})" if lag else "diff({})"
        labels += [shifted.format(name) for name in names]
    return Design.added(np.asfortranarray(np.hstack(blocks)), labels)


def _modified(panel: Panel, options: Options) -> ModelResult:
    pooled = options.estimator == "fmols"
    shortest, balanced = len(options.terms) + 3, "fmols" if pooled else ""
    series = load_series(panel, options, options.terms, shortest=shortest, balanced=balanced)
    slopes, covariance, figures = (_pooled if pooled else _group_mean)(series, options)
    bandwidths = sorted({options.bandwidth_at(length) for length in series.lengths.tolist()})
    span = " to ".join(map(str, dict.fromkeys((bandwidths[0], bandwidths[-1]))))
    result = estimates(
        series.names[1:],
        slopes,
        covariance if options.analytic_covariance else None,
        details={"covariance": f"long-run, Bartlett kernel with bandwidth {span}"},
        figures=figures,
    )
    sample, values = series.inner_sample(1), series.values[series.inner_rows(1)]
    residuals = sample.entities.demean(values[:, 0] - values[:, 1:] @ slopes)
    return on_sample(result, sample, residual=residuals, fitted=values[:, 0] - residuals)


def _pooled(series: PanelSeries, options: Options) -> tuple[Floats, Floats, list[Figure]]:
    fit = fully_modified(series.wide[None], options.bandwidth_at(int(series.lengths[0])))
    check_pooled_fit(series, fit.slopes)
    return fit.slopes[0], fit.covariance[0], []


def _group_mean(series: PanelSeries, options: Options) -> tuple[Floats, Floats, list[Figure]]:
    def alone(block: Floats) -> Floats:
        fit = fully_modified(block[:, None], options.bandwidth_at(block.shape[1]))
        return np.concatenate([fit.slopes[:, None], fit.covariance], axis=1)

    fits = series.by_entity(alone)
    series.refuse_undefined(fits)
    slopes = fits[:, 0]
    figures = spread_figures(series.names[1:], slopes, slopes.mean(axis=0))
    return slopes.mean(axis=0), fits[:, 1:].sum(axis=0) / series.count**2, figures
