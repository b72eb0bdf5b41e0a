"""The global VAR: each entity's autoregression, joined to the others through foreign averages.

Each equation is fitted by least squares on an intercept, the entity's own lags, and the current
and lagged weighted means of the other entities' variables (`x_star`). As is usual, no common-factor
restriction is imposed. The foreign averages must be weakly exogenous, which is doubtful for an
entity that dominates the others.

The parts are the entities, with classical errors and terms such as `y:Intercept`, `y:lag(x, 1)`,
`y:x_star` and `y:lag(x_star, 1)`. The top level is the mean of their coefficients, with errors from
their spread. The statistic `max_modulus` is the largest root of the solved global system; it is
left out, with a warning, beyond 2,000 entities × variables × lags.

Each entity's fit has a bias of order 1/T, which their mean keeps. A warning says when it is large
beside the errors, and `bias_correction: jackknife` removes it from a stationary system.

For series with unit roots, `rank` r allows only r long-run relations among an entity's own and
foreign levels, by reduced-rank regression. The terms stay those in levels. Each part gains
`relation1[x_star]`, ..., with the first r variables normalised to the identity, and `loading1[y]`,
the response of Δy to that relation. The system then has unit roots by design, and only an explosive
root draws a warning.

It needs a balanced panel without gaps.
"""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import NonNegativeInt, field_validator, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError
from panelkit.estimators.half_panel import DHAENE_JOCHMANS, HALF_PANEL, half_panel_corrected
from panelkit.estimators.unit_fits import mean_of_units, unit_parts
from panelkit.inference.estimates import estimates, on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.time_series._reduced_rank import (
    EntityFits,
    error_correction_form,
    reduced_rank,
    relation_terms,
)
from panelkit.methods.time_series._regression import beside, lag_columns, regress
from panelkit.methods.time_series._series import (
    Lags,
    PanelSeries,
    PositiveLags,
    VariablesOptions,
    load_series,
)
from panelkit.methods.time_series._system_gls import on_diagonal
from panelkit.methods.time_series._var import (
    max_modulus,
    system_terms,
    warn_if_unstable,
    warn_of_short_series,
)
from panelkit.methods.time_series._weights import read_weights
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.nodes import lagged
from panelkit.sample.sample import Sample
from panelkit.spec import Fault, InputFile

_MOST_STATES = 2000
# Rounding moves a repeated root of one by about this much.
_UNIT_ROOT = 1e-6


class Options(VariablesOptions):
    lags: PositiveLags = 1
    """The number of lags of the entity's own variables."""
    foreign_lags: Lags = 1
    """The number of lags of the foreign averages, beside their current values."""
    weights: InputFile | None = None
    """A table with the entities as header and first column, where a row holds that entity's
    weights on the others, or a list of `from`, `to` and `weight`. The diagonal is zeroed and rows
    are scaled to one. By default all are `equal`."""
    rank: NonNegativeInt | None = None
    """The number of each entity's cointegrating relations; by default there is no restriction."""
    bias_correction: Literal["none", "jackknife"] = "none"
    """Remove the bias of order 1/T by the half-panel jackknife."""

    @model_validator(mode="after")
    def _rank_fits(self) -> Self:
        self.only_with(self.rank is None, "stationary series, without `rank`", "bias_correction")
        self.only_with(self.foreign_lags > 0, "`foreign_lags` of 1 or more", "rank")
        if self.rank is not None and self.rank > len(self.variables):
            raise Fault("`rank` cannot exceed the number of variables. Lower it.", "rank")
        return self

    @field_validator("weights", mode="before")
    @classmethod
    def _other_spellings(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and set(value) == {"path"}:
            return value["path"]
        return None if isinstance(value, str) and value == "equal" else value

    @property
    def order(self) -> int:
        return max(self.lags, self.foreign_lags)

    def shares(self, sample: Sample) -> Floats:
        """Each entity's weights on the others."""
        return read_weights(self.weights, sample) if self.weights else _equal(sample.entities.count)

    @property
    def regressors(self) -> list[str]:
        own = [lagged(node, lag).name for lag in range(1, self.lags + 1) for node in self.variables]
        stars = [f"{node.name}_star" for node in self.variables]
        earlier = [f"lag({star}, {lag + 1})" for lag in range(self.foreign_lags) for star in stars]
        return [INTERCEPT, *own, *stars, *earlier]


@model(
    title="Global vector autoregression",
    no_response="It explains several series by one another's past.",
    draw="global_system",
    references=(
        "Pesaran, Schuermann and Weiner (2004), Journal of Business and Economic Statistics 22",
        "Pesaran, Shin and Smith (2000), Journal of Econometrics 97",
        DHAENE_JOCHMANS,
    ),
    evidence=Evidence(
        "computation", "R 4.2.2 lm for each entity; simulation for `rank` and the jackknife"
    ),
    example="""
        data: {dataset: parity_four, entity: country, time: time}
        models:
          world:
            method: global_var
            variables: [ls, ld]
    """,
)
def global_var(panel: Panel, options: Options) -> ModelResult:
    rows = len(options.regressors) + (1 if options.rank is None else len(options.variables))
    series = load_series(
        panel,
        options,
        options.terms,
        shortest=options.order + rows * (2 if options.bias_correction == "jackknife" else 1),
        balanced="global_var",
        margins=(options.order, 0),
    )
    if series.count < 2:
        raise DataError("global_var needs several entities. Use `panel_var` for a single one.")
    weights = read_weights(options.weights, series.sample) if options.weights else None
    fit = _entity_fits(series, weights, options)
    sample, terms = (
        series.inner_sample(options.order),
        system_terms(series.names, options.regressors),
    )
    mean, covariance = mean_of_units(fit.coefficients.reshape(series.count, -1))
    if options.bias_correction == "none":
        _warn_of_bias(sample, mean, covariance, options)
    sizes, own_terms = (
        sample.entities.sizes,
        terms + relation_terms(series.names, options.rank or 0),
    )
    parts = unit_parts(
        sample.entity_labels,
        own_terms,
        fit.parameters,
        fit.covariances,
        sizes=sizes,
        t_df=sizes - len(options.regressors),
    )
    result = estimates(
        terms,
        mean,
        covariance,
        parts=parts,
        outcome=", ".join(series.names),
        statistics=_stability(series, fit.coefficients, weights, options),
        details=_details(options),
    )
    residuals = fit.residuals
    by_row = {f"residual[{name}]": residuals[:, at].ravel() for at, name in enumerate(series.names)}
    return on_sample(result, sample, **by_row)


def _equal(count: int) -> Floats:
    return (1 - np.eye(count)) / (count - 1)


def _details(options: Options) -> dict[str, str]:
    details = {
        "estimates": "means over the entities, which are the parts",
        "covariance": "spread of the entities' coefficients",
        "weights": options.weights.written if options.weights else "equal",
    }
    if options.rank is not None:
        details["rank"] = str(options.rank)
    return details | ({} if options.bias_correction == "none" else {"bias correction": HALF_PANEL})


def _warn_of_bias(sample: Sample, mean: Floats, covariance: Floats, options: Options) -> None:
    size = len(options.variables)
    own_lags, variances = (one.reshape(size, -1).diagonal(1) for one in (mean, np.diag(covariance)))
    remedy = "Set `bias_correction: jackknife`." if options.rank is None else "Use longer series."
    warn_of_short_series(sample, own_lags, np.sqrt(variances), pooled=False, remedy=remedy)


def _entity_fits(series: PanelSeries, weights: Floats | None, options: Options) -> EntityFits:
    values, skip = series.wide, options.order
    if weights is None:
        foreign = (values.sum(axis=0) - values) / (series.count - 1)
    else:
        foreign = np.tensordot(weights, values, axes=1)
    x = beside(
        np.ones((values.shape[1] - skip, 1)),
        lag_columns(values, range(1, options.lags + 1), skip),
        lag_columns(foreign, range(options.foreign_lags + 1), skip),
    )
    outcomes = values[:, skip:]

    def fitted(rows: slice) -> tuple[Floats, Floats]:
        fits = [regress(x[:, rows], one) for one in np.moveaxis(outcomes[:, rows], -1, 0)]
        series.refuse_undefined(np.column_stack([fit.rss for fit in fits]))
        return np.stack([fit.coefficients for fit in fits], axis=1), fits[0].bread

    coefficients, bread = fitted(slice(None))
    if options.rank is not None:
        form = error_correction_form(len(series.names), options.lags, options.foreign_lags)
        return reduced_rank(x, outcomes, form, options.rank)
    if options.bias_correction == "jackknife":
        coefficients = half_panel_corrected(coefficients, x.shape[1], lambda rows: fitted(rows)[0])
    residuals, flat = outcomes.mT - coefficients @ x.mT, coefficients.reshape(series.count, -1)
    shocks, size = residuals @ residuals.mT / (x.shape[1] - x.shape[2]), flat.shape[1]
    covariances = np.einsum("iab,ipq->iapbq", shocks, bread).reshape(-1, size, size)
    return EntityFits(coefficients, flat, covariances, residuals)


def _stability(
    series: PanelSeries, coefficients: Floats, weights: Floats | None, options: Options
) -> dict[str, float]:
    count, size = series.count, len(series.names)
    if count * size * options.order > _MOST_STATES:
        series.sample.warn("The global system is too large to solve, so its stability is unknown.")
        return {}
    averaging = np.kron(_equal(count) if weights is None else weights, np.eye(size))
    blocks = np.split(coefficients[..., 1:], options.lags + options.foreign_lags + 1, axis=-1)
    by_lag = np.zeros((options.order + 1, count * size, count * size))
    for lag, block in enumerate(blocks[: options.lags], start=1):
        by_lag[lag] += on_diagonal(block)
    for lag, block in enumerate(blocks[options.lags :]):
        by_lag[lag] += on_diagonal(block) @ averaging
    solved = np.linalg.solve(np.eye(count * size) - by_lag[0], np.hstack(list(by_lag[1:])))
    modulus = max_modulus(np.asarray(solved, dtype=np.float64))
    if options.rank is None or modulus > 1 + _UNIT_ROOT:
        warn_if_unstable(series.sample, modulus)
    return {"max_modulus": modulus}
