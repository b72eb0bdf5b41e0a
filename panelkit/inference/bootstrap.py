"""The entity bootstrap, for any model: draw whole entities and redo every step."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.errors import EstimationError, PanelkitError
from panelkit.inference.estimates import with_covariance
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import panel_rows

_FEW_ENTITIES = 20


def with_bootstrap(
    panel: Panel,
    result: ModelResult,
    refit: Callable[[Panel], ModelResult],
    replications: int,
    seed: int,
) -> ModelResult:
    """`result`, and each part that every draw has too, with bootstrap errors."""
    layout = Layout(panel)
    entities = np.unique(layout.entities[panel_rows(panel, result)])
    if len(entities) < 2:
        raise EstimationError("A bootstrap of entities needs several of them. Use another `vcov`.")
    generator = np.random.default_rng(seed)
    draws: list[ModelResult] = []
    cause = ""
    for _ in range(replications):
        try:
            draw = refit(layout.resampled(generator.choice(entities, len(entities))))
            draws.append(_checked(draw, result))
        except PanelkitError as error:
            cause = str(error)
    if len(draws) < max(2, replications / 2):
        raise EstimationError(
            f"Only {len(draws)} of {replications} bootstrap samples could be fitted, so the "
            f"errors would mislead. Use another `vcov` or fewer terms. The last failure: {cause}"
        )
    warnings = list(result.warnings)
    if len(draws) < replications:
        failed = replications - len(draws)
        warnings.append(
            f"{failed} of {replications} bootstrap samples failed, the last so: {cause}"
        )
    if len(entities) < _FEW_ENTITIES:
        warnings.append(f"A bootstrap of only {len(entities)} entities gives unreliable errors.")
    covariance = f"bootstrap of entities, {len(draws)} samples"
    return replace(
        _with_spread(result, draws),
        warnings=warnings,
        details={**result.details, "covariance": covariance},
    )


def _checked(draw: ModelResult, result: ModelResult) -> ModelResult:
    if not draw.converged:
        raise EstimationError("It did not converge.")
    lost = np.isnan(_values(draw, result.terms)) & ~np.isnan(result.coefficients)
    if lost.any():
        raise EstimationError(f"It had no estimate for {result.terms[int(lost.argmax())]}.")
    return replace(draw, _load_rows=None)  # do not hold on to the drawn panel


def _values(draw: ModelResult, terms: Sequence[str]) -> Floats:
    return np.array([draw.estimate.get(term, np.nan) for term in terms], dtype=np.float64)


def _with_spread(result: ModelResult, draws: Sequence[ModelResult]) -> ModelResult:
    parts = dict(result.parts)
    for name, part in result.parts.items():
        drawn = [one for draw in draws if isinstance(one := draw.parts.get(name), ModelResult)]
        if isinstance(part, ModelResult) and len(drawn) == len(draws):
            parts[name] = _with_spread(part, drawn)
    table = np.array([_values(draw, result.terms) for draw in draws])
    table -= table.mean(axis=0)
    return replace(with_covariance(result, table.T @ table / (len(draws) - 1)), parts=parts)
