"""From arrays to results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import signed_tail
from panelkit.results import ModelResult, TestResult
from panelkit.sample.fitted_rows import RowTable
from panelkit.sample.options import Effects
from panelkit.sample.sample import Sample

AnyResult = TypeVar("AnyResult", ModelResult, TestResult)
_IN_DRAW = ContextVar("in_draw", default=False)


def in_draw() -> bool:
    """Whether this fit is a bootstrap draw, which needs no figures, tests or parts by entity."""
    return _IN_DRAW.get()


@contextmanager
def drawing() -> Iterator[None]:
    token = _IN_DRAW.set(True)
    try:
        yield
    finally:
        _IN_DRAW.reset(token)


def estimates(
    names: Sequence[str],
    coefficients: Floats | Sequence[float],
    covariance: Floats | None = None,
    **fields: Any,
) -> ModelResult:
    """A table of coefficients with no sample attached, as a part is. `fields` are the result's."""
    estimate = dict(zip(names, np.asarray(coefficients, dtype=float).tolist(), strict=True))
    return ModelResult(
        estimate=estimate, **_inference(estimate, covariance, fields.get("t_df")), **fields
    )


def _inference(
    estimate: Mapping[str, float], covariance: Floats | None, t_df: float | None
) -> dict[str, Any]:
    variances = np.full(len(estimate), np.nan) if covariance is None else np.diag(covariance)
    errors = np.sqrt(np.where(variances >= 0, variances, np.nan))
    ratios = np.array(list(estimate.values())) / np.where(errors > 0, errors, np.nan)
    return {
        "std_error": dict(zip(estimate, errors.tolist(), strict=True)),
        "p_value": dict(zip(estimate, signed_tail(ratios, t_df).tolist(), strict=True)),
        "covariance": None if covariance is None else ((covariance + covariance.T) / 2).tolist(),
    }


def with_covariance(
    result: ModelResult, covariance: Floats | None, t_df: float | None = None
) -> ModelResult:
    """The same estimates with other standard errors and p-values."""
    inference = _inference(result.estimate, covariance, t_df)
    return replace(result, t_df=t_df, parameter_covariance=None, **inference)


def with_parameter_covariance(
    result: ModelResult, covariance: Floats, t_df: float | None = None
) -> ModelResult:
    """As `with_covariance`, given that of all the result's `parameters`."""
    size = len(result.estimate)
    result = with_covariance(result, covariance[:size, :size], t_df)
    if not result.ancillary:
        return result
    variances = zip(result.ancillary, np.diag(covariance)[size:], strict=True)
    errors = {
        f"{name}_std_error": np.sqrt(variance)
        for name, variance in variances
        if name in result.statistics and variance >= 0
    }
    return replace(
        result,
        parameter_covariance=((covariance + covariance.T) / 2).tolist(),
        statistics={**result.statistics, **errors},
    )


def with_statistics(result: AnyResult, **statistics: float) -> AnyResult:
    return replace(result, statistics={**result.statistics, **statistics})


def on_sample(result: AnyResult, sample: Sample, **by_row: Floats) -> AnyResult:
    """Attach the sample: its size, warnings and dropped rows. Every method ends with this.

    `by_row` are a model's values for each row of the sample: `residual`, `fitted`,
    `entity_effect`, `time_effect`. Counts that the result already has are kept.
    """
    entities = sample.count(sample.entities)
    weights = {"weights": str(sample.weighting)} if sample.weighting else {}
    result = replace(
        result,
        n_obs=sample.size if result.n_obs is None else result.n_obs,
        n_entities=entities if result.n_entities is None else result.n_entities,
        details={**result.details, **weights},
        warnings=(*sample.warnings, *result.warnings),
        dropped_rows=sample.dropped_rows,
        dropped_terms=(*sample.dropped_terms, *result.dropped_terms),
        sample_key=sample.key,
    )
    if isinstance(result, ModelResult):
        return replace(result, _load_rows=RowTable(sample.panel, sample.rows, by_row))
    return result


def effect_details(panel: Panel, effects: Effects, *, random: bool = False) -> dict[str, str]:
    named = {"entity": panel.entity, "time": panel.time, "twoway": f"{panel.entity}, {panel.time}"}
    return {"random effects" if random else "effects": named[effects]} if effects in named else {}
