"""From arrays to results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.distributions import Alternative, chi2_tail, f_tail, signed_tail
from panelkit.numerics.symmetric import quadratic_form
from panelkit.results import ModelResult, TestResult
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
    return replace(result, t_df=t_df, **_inference(result.estimate, covariance, t_df))


def on_sample(result: AnyResult, sample: Sample, **by_row: Floats) -> AnyResult:
    """Attach the sample: its size, warnings and dropped rows. Every method ends with this.

    `by_row` are a model's values for each row of the sample: `residual`, `fitted`,
    `entity_effect`, `time_effect`. Counts that the result already has are kept.
    """
    result = replace(
        result,
        n_obs=sample.n_obs if result.n_obs is None else result.n_obs,
        n_entities=sample.entities.count if result.n_entities is None else result.n_entities,
        warnings=(*sample.warnings, *result.warnings),
        dropped_rows=sample.dropped_rows,
        dropped_terms=(*sample.dropped_terms, *result.dropped_terms),
        sample_key=sample.key,
    )
    if isinstance(result, ModelResult):
        return replace(result, _load_rows=partial(_row_table, sample.panel, sample.rows, by_row))
    return result


def _row_table(panel: Panel, rows: Integers, by_row: Mapping[str, Floats]) -> pd.DataFrame:
    keys = {name: Layout(panel).column(name).array[rows] for name in (panel.entity, panel.time)}
    return pd.DataFrame({**keys, **by_row})


def chi2_test(statistic: float, df: int, **fields: Any) -> TestResult:
    p_value = chi2_tail(statistic, df)
    return TestResult(statistic=statistic, df=df, p_value=p_value, distribution="chi2", **fields)


def overidentification_test(
    name: str,
    statistic: float,
    df: int,
    *notes: str,
    null: str = "The instruments are uncorrelated with the errors.",
    rejection: str = "Some instruments are invalid, or the model is misspecified.",
) -> TestResult:
    return chi2_test(
        statistic,
        df,
        title=f"{name} test of overidentifying restrictions",
        null=null,
        rejection=rejection,
        notes=notes,
    )


def f_test(statistic: float, numerator: int, denominator: float, **fields: Any) -> TestResult:
    p_value, df = f_tail(statistic, numerator, denominator), (numerator, denominator)
    return TestResult(statistic=statistic, df=df, p_value=p_value, distribution="F", **fields)


def normal_test(
    statistic: float, alternative: Alternative = "two_sided", **fields: Any
) -> TestResult:
    p_value = float(signed_tail(statistic, None, alternative))
    details = {"alternative": alternative.replace("_", "-"), **fields.pop("details", {})}
    return TestResult(
        statistic=statistic, p_value=p_value, distribution="normal", details=details, **fields
    )


def wald_test(
    values: Floats, covariance: Floats, denominator: float | None = None, **fields: Any
) -> TestResult:
    """That `values` are zero: χ², or F when the `denominator` degrees of freedom are given."""
    statistic, rank = quadratic_form(values, covariance)
    if rank < len(values):
        fields["warnings"] = (
            *fields.get("warnings", ()),
            f"The covariance is singular, so only {rank} of {len(values)} restrictions are tested.",
        )
    if denominator is None:
        return chi2_test(statistic if rank else np.nan, rank, **fields)
    return f_test(statistic / rank if rank else np.nan, rank, denominator, **fields)
