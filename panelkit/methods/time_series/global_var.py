"""The global VAR: each entity's autoregression, joined to the others through foreign averages.

Each equation is fitted by least squares on an intercept, the entity's own lags, and the current
and lagged weighted means of the other entities' variables (`x_star`). As is usual, no common-factor
restriction is imposed. The foreign averages must be weakly exogenous, which is doubtful for an
entity that dominates the others.

The parts are the entities, with classical errors and terms such as `y:Intercept`, `y:lag(x, 1)`,
`y:x_star` and `y:lag(x_star, 1)`. The top level is the mean of their coefficients, with errors from
their spread. The statistic `max_modulus` is the largest root of the solved global system; it is
left out, with a warning, beyond 2,000 entities × variables × lags.

It needs a balanced panel without gaps.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import field_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError
from panelkit.estimators.unit_fits import mean_of_units, unit_parts
from panelkit.inference.estimates import estimates, on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.time_series._regression import beside, lag_columns, regress
from panelkit.methods.time_series._series import (
    Lags,
    PanelSeries,
    PositiveLags,
    VariablesOptions,
    load_series,
)
from panelkit.methods.time_series._system_gls import on_diagonal
from panelkit.methods.time_series._var import max_modulus, system_terms, warn_if_unstable
from panelkit.methods.time_series._weights import read_weights
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.nodes import lagged
from panelkit.spec import InputFile

_MOST_STATES = 2000


class Options(VariablesOptions):
    lags: PositiveLags = 1
    """The number of lags of the entity's own variables."""
    foreign_lags: Lags = 1
    """The number of lags of the foreign averages, beside their current values."""
    weights: InputFile | None = None
    """A table with the entities as header and first column, where a row holds that entity's
    weights on the others, or a list of `from`, `to` and `weight`. The diagonal is zeroed and rows
    are scaled to one. By default all are `equal`."""

    @field_validator("weights", mode="before")
    @classmethod
    def _other_spellings(cls, value: Any) -> Any:
        if isinstance(value, Mapping) and set(value) == {"path"}:
            return value["path"]
        return None if isinstance(value, str) and value == "equal" else value

    @property
    def order(self) -> int:
        return max(self.lags, self.foreign_lags)

    @property
    def regressors(self) -> list[str]:
        own = [lagged(node, lag).name for lag in range(1, self.lags + 1) for node in self.variables]
        stars = [f"{node.name}_star" for node in self.variables]
        earlier = [f"lag({star}, {lag + 1})" for lag in range(self.foreign_lags) for star in stars]
        return [INTERCEPT, *own, *stars, *earlier]


@model(
    title="Global vector autoregression",
    no_response="It explains several series by one another's past.",
    references=(
        "Pesaran, Schuermann and Weiner (2004), Journal of Business and Economic Statistics 22",
    ),
    evidence=Evidence("computation", "R 4.2.2 lm for each entity"),
    example="""
        data: {dataset: parity_four, entity: country, time: time}
        models:
          world:
            method: global_var
            variables: [ls, ld]
    """,
)
def global_var(panel: Panel, options: Options) -> ModelResult:
    series = load_series(
        panel,
        options,
        options.terms,
        shortest=options.order + len(options.regressors) + 1,
        balanced="global_var",
        margins=(options.order, 0),
    )
    if series.count < 2:
        raise DataError("global_var needs several entities. Use `panel_var` for a single one.")
    weights = read_weights(options.weights, series.sample) if options.weights else None
    coefficients, covariances, residuals = _regressions(series, weights, options)
    sample, terms = (
        series.inner_sample(options.order),
        system_terms(series.names, options.regressors),
    )
    flat, sizes = coefficients.reshape(series.count, -1), sample.entities.sizes
    df = sizes - len(options.regressors)
    result = estimates(
        terms,
        *mean_of_units(flat),
        parts=unit_parts(sample.entity_labels, terms, flat, covariances, sizes=sizes, t_df=df),
        outcome=", ".join(series.names),
        statistics=_stability(series, coefficients, weights, options),
        details={
            "estimates": "means over the entities, which are the parts",
            "covariance": "spread of the entities' coefficients",
            "weights": options.weights.written if options.weights else "equal",
        },
    )
    by_row = {f"residual[{name}]": residuals[:, at].ravel() for at, name in enumerate(series.names)}
    return on_sample(result, sample, **by_row)


def _regressions(
    series: PanelSeries, weights: Floats | None, options: Options
) -> tuple[Floats, Floats, Floats]:
    """Coefficients and residuals by entity and equation, and each entity's joint covariance."""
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
    fits = [regress(x, values[:, skip:, index]) for index in range(len(series.names))]
    series.refuse_undefined(np.column_stack([fit.rss for fit in fits]))
    residuals = np.stack([fit.residuals for fit in fits], axis=1)
    shocks = residuals @ residuals.mT / (x.shape[1] - x.shape[2])
    size = len(fits) * x.shape[2]
    covariances = np.einsum("iab,ipq->iapbq", shocks, fits[0].bread).reshape(-1, size, size)
    return np.stack([fit.coefficients for fit in fits], axis=1), covariances, residuals


def _stability(
    series: PanelSeries, coefficients: Floats, weights: Floats | None, options: Options
) -> dict[str, float]:
    count, size = series.count, len(series.names)
    if count * size * options.order > _MOST_STATES:
        series.sample.warn("The global system is too large to solve, so its stability is unknown.")
        return {}
    if weights is None:
        weights = (1 - np.eye(count)) / (count - 1)
    averaging = np.kron(weights, np.eye(size))
    blocks = np.split(coefficients[..., 1:], options.lags + options.foreign_lags + 1, axis=-1)
    by_lag = np.zeros((options.order + 1, count * size, count * size))
    for lag, block in enumerate(blocks[: options.lags], start=1):
        by_lag[lag] += on_diagonal(block)
    for lag, block in enumerate(blocks[options.lags :]):
        by_lag[lag] += on_diagonal(block) @ averaging
    solved = np.linalg.solve(np.eye(count * size) - by_lag[0], np.hstack(list(by_lag[1:])))
    modulus = max_modulus(np.asarray(solved, dtype=np.float64))
    warn_if_unstable(series.sample, modulus)
    return {"max_modulus": modulus}
