"""The long-run slopes of cointegrated series, with an intercept for each entity.

Least squares on such series is consistent but biased enough to spoil tests. Each `estimator`
removes that bias:

| estimator | what it does | errors |
| --- | --- | --- |
| `dols` | adds leads, lags and the current value of each Δx | clustered, no factor |
| `fmols` | pooled fully modified least squares | long-run variance |
| `group_fmols` | the mean of each entity's `fmols` | root of summed variances over N |

`fmols` averages the entities' long-run matrices of the within residual and Δx (Bartlett weights,
not centred), and loses the first period. The errors of `group_fmols` take each entity's slopes as
fixed: to allow for their spread, use `vcov: bootstrap`. P-values are normal. `prewhiten` takes a
first-order autoregression out before the kernel and puts it back after, which captures persistent
errors far better.

In short series every estimator keeps some bias. Each is therefore tried on simulated series like
the sample's, and a warning says if its intervals would cover too seldom.

The part `short_run` of `dols` holds the coefficients of the differences. Spans may differ, but no
series may have a gap, and the entities are taken as independent. Test for cointegration first
(`pedroni`, `kao`): without it the regression is spurious.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import fit_linear
from panelkit.estimators.unit_fits import spread_figures
from panelkit.figures import Figure
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Factor, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, NoDraw, model
from panelkit.methods.time_series._cointegration import (
    INTEGRATED,
    LongRunOptions,
    check_pooled_fit,
    demeaned,
    fully_modified,
    one_group,
)
from panelkit.methods.time_series._coverage import warn_of_poor_coverage
from panelkit.methods.time_series._regression import beside, lag_columns, regress
from panelkit.methods.time_series._series import Lags, PanelSeries, load_series
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.sample.design import Design
from panelkit.sample.options import WeightOptions
from panelkit.spec import Fault

_ESTIMATORS = {"dols": "dynamic OLS", "fmols": "pooled FMOLS", "group_fmols": "group-mean FMOLS"}
_REMEDIES = {
    False: "Set `prewhiten: true`, or use `dols` with more `lags`.",
    True: "Use `dols` with more `lags`, or longer series.",
}


class Options(CovarianceOptions, WeightOptions, LongRunOptions):
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    factor: ClassVar[Factor] = "none"
    weights_by_entity: ClassVar[bool] = True
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "classical", "bootstrap", "none")

    estimator: Literal["dols", "fmols", "group_fmols"] = "dols"
    """Dynamic least squares, or pooled or group-mean fully modified least squares."""
    lags: Lags = 1
    """For `dols`: the number of leads, and of lags, of each regressor's difference."""
    prewhiten: bool = False
    """For `fmols` and `group_fmols`: prewhiten the long-run matrices (Andrews and Monahan 1992)."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return "cluster" if values.get("estimator", "dols") == "dols" else "classical"

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self.only_with(self.estimator == "dols", "`estimator: dols`", "lags")
        self.only_with(
            self.estimator != "dols", "`fmols` or `group_fmols`", "bandwidth", "prewhiten"
        )
        if self.weights is not None and self.estimator != "dols":
            raise Fault(
                "The errors of FMOLS come from each entity's own long-run variance, which weights "
                "would not match. Use `estimator: dols`.",
                "weights",
            )
        own = self.default_covariance({"estimator": self.estimator})
        if self.analytic_covariance and self.vcov.type != own:
            raise Fault(f"With {self.estimator}, use `{own}`, `bootstrap` or `none`.", "vcov")
        return self


@model(
    title="Cointegrating regression",
    no_response="It estimates a long-run relation, and not the mean of a row.",
    draw=NoDraw("It leaves the short run open. Calibrate `pooled_mean_group` or `panel_vecm`."),
    references=(
        "Andrews and Monahan (1992), Econometrica 60",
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
def cointegrating_regression(panel: Panel, options: Options) -> Fit:
    fit = _dynamic(panel, options) if options.estimator == "dols" else _modified(panel, options)
    details = {"estimator": _ESTIMATORS[options.estimator], "effects": panel.entity}
    table = replace(
        fit.table,
        outcome=options.formula.outcome.name,
        details={**details, **fit.table.details},
        notes=[INTEGRATED],
    )
    return replace(fit, table=table)


def _dynamic(panel: Panel, options: Options) -> Fit:
    lags = options.lags
    margins = (lags + 1, lags)
    series = load_series(panel, options, options.terms, shortest=2 * lags + 3, margins=margins)
    sample, inner = series.inner_sample(*margins), series.inner_rows(*margins)
    columns = _with_differences(series, lags)
    y = series.values[inner, 0]
    fit = fit_linear(sample, columns, y, Absorber([sample.entities], sample.weights))
    count = len(set(fit.columns.names) & set(series.names))
    if fit.df_residual <= 0 or not count:
        raise EstimationError("The leads and lags leave too few rows. Lower `lags`.")
    if not in_draw():
        warn_of_poor_coverage(series, partial(_tried_dynamic, lags=lags), "Raise `lags`.")
    names, slopes = fit.columns.names, fit.coefficients
    short_run = estimates(names[count:], slopes[count:], title="Leads and lags of the differences")
    table = estimates(
        names[:count],
        slopes[:count],
        parts={"short_run": short_run},
        details={"leads and lags": str(lags)},
    )
    scores = Scores(sample, fit.regression.scores, fit.regression.bread, unit="row")
    by_row = {"residual": fit.unweighted_residuals, "fitted": y - fit.unweighted_residuals}
    return Fit(sample, table, scores, equations=["short_run"], by_row=by_row)


def _tried_dynamic(values: Floats, lags: int) -> tuple[Floats, Floats, None]:
    size, moves = values.shape[-1] - 1, np.diff(values[..., 1:], axis=1)
    inner = values[:, lags + 1 : values.shape[1] - lags]
    rows = demeaned(beside(inner, lag_columns(moves, range(2 * lags + 1), 2 * lags)))
    fit = regress(rows[..., 1:].reshape(1, -1, rows.shape[-1] - 1), rows[..., 0].reshape(1, -1))
    scores = np.einsum("itk,it->ik", rows[..., 1:], fit.residuals.reshape(len(rows), -1))
    return fit.coefficients[0, :size], scores @ fit.bread[0, :, :size], None


def _with_differences(series: PanelSeries, lags: int) -> Design:
    rows = np.flatnonzero(series.inner_rows(lags + 1, lags))
    x, names = series.values[:, 1:], series.names[1:]
    blocks, labels = [x[rows]], list(names)
    for lag in range(-lags, lags + 1):
        blocks.append(x[rows - lag] - x[rows - lag - 1])
        shifted = f"{'lag' if lag > 0 else 'lead'}(diff({{}}), {abs(lag)})" if lag else "diff({})"
        labels += [shifted.format(name) for name in names]
    return Design.added(np.asfortranarray(np.hstack(blocks)), labels)


def _modified(panel: Panel, options: Options) -> Fit:
    series = load_series(panel, options, options.terms, shortest=len(options.terms) + 3)
    pooled = options.estimator == "fmols"
    slopes, covariance, figures = (_pooled if pooled else _group_mean)(series, options)
    if not in_draw():
        warn_of_poor_coverage(
            series, partial(_tried, options=options), _REMEDIES[options.prewhiten]
        )
    lengths = [series.lengths.mean()] if pooled else [series.lengths.min(), series.lengths.max()]
    span = " to ".join(dict.fromkeys(str(options.bandwidth_at(one)) for one in lengths))
    words = f"long-run, {'prewhitened ' * options.prewhiten}Bartlett kernel with bandwidth {span}"
    sample, values = series.inner_sample(1), series.values[series.inner_rows(1)]
    residuals = sample.entities.demean(values[:, 0] - values[:, 1:] @ slopes)
    return Fit(
        sample,
        estimates(series.names[1:], slopes, figures=figures),
        Scores(sample, None, classical=covariance, classical_words=words),
        by_row={"residual": residuals, "fitted": values[:, 0] - residuals},
    )


def _pooled(series: PanelSeries, options: Options) -> tuple[Floats, Floats, list[Figure]]:
    bandwidth = options.bandwidth_at(series.lengths.mean())
    fit = fully_modified(one_group(series), bandwidth, options.prewhiten)
    check_pooled_fit(series, fit.slopes)
    return fit.slopes[0], fit.covariance[0], []


def _alone(block: Floats, options: Options) -> Floats:
    """For each entity, its slopes above their covariance."""
    fit = fully_modified([block[:, None]], options.bandwidth_at(block.shape[1]), options.prewhiten)
    return np.concatenate([fit.slopes[:, None], fit.covariance], axis=1)


def _group_mean(series: PanelSeries, options: Options) -> tuple[Floats, Floats, list[Figure]]:
    fits = series.by_entity(partial(_alone, options=options))
    series.refuse_undefined(fits)
    slopes = fits[:, 0]
    figures = spread_figures(series.names[1:], slopes, slopes.mean(axis=0))
    return slopes.mean(axis=0), fits[:, 1:].sum(axis=0) / series.count**2, figures


def _tried(values: Floats, options: Options) -> tuple[Floats, Floats, Floats | None]:
    if options.estimator == "fmols":
        fit = fully_modified(
            [values[None]], options.bandwidth_at(values.shape[1]), options.prewhiten
        )
        scores = np.einsum("itk,it->ik", demeaned(values[:, 1:, 1:]), fit.residuals[0][0])
        slopes, influence, covariance = fit.slopes[0], scores @ fit.bread[0], fit.covariance[0]
    else:
        fits = _alone(values, options) / len(values)
        slopes, influence = fits[:, 0].sum(axis=0), fits[:, 0]
        covariance = fits[:, 1:].mean(axis=0)
    reported = np.diag(covariance) if options.analytic_covariance else None
    return slopes, influence - influence.mean(axis=0), reported
