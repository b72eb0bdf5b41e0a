"""A fit's estimated effects: their sum in each row, on the scale of the index."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.panel import Panel
from panelkit.errors import SpecError
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers
from panelkit.responses.carrying import on_same_groups, on_same_rows
from panelkit.responses.response import Response
from panelkit.responses.scene import Scene
from panelkit.results import ModelResult
from panelkit.sample.absorbed import Absorbed, AbsorbOptions
from panelkit.sample.fitted_rows import model_name
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample

EFFECT = "total_effect"
# Stands for the infinite effect of an entity whose outcome never changes.
FAR = 1e3


def groupings_of(options: Any, panel: Panel) -> list[Absorbed]:
    """What has an effect of its own in a model with estimated effects."""
    is_pooled = getattr(options, "estimator", None) == "pooled"
    effects: Any = "none" if is_pooled else getattr(options, "effects", "none")
    absorbing = options if isinstance(options, AbsorbOptions) else AbsorbOptions()
    return absorbing.absorbed(panel, effects) or [Absorbed((panel.entity,))]


def is_stored(response: Response) -> bool:
    """Whether the effects take the fit's regressors to work out, so that its rows keep them."""
    return response.source in ("fitted", "residual", "levels", "quantile")


def from_fit(
    response: Response, model: ModelResult, table: pd.DataFrame, scene: Scene, index: Floats
) -> Floats:
    """The effects that `is_stored` means, given the fit's own values by row in `table`."""
    if response.source == "fitted":
        if "index_with_effects" in table:
            return table["index_with_effects"].to_numpy(np.float64) - index
        return response.family.index_of(table["fitted"].to_numpy(np.float64)) - index
    y, sample = scene.numbers(response.outcome), Sample(scene.evaluator, scene.rows)
    if response.source == "levels":
        return _in_levels(response, model, sample, y - index)
    if response.source == "quantile":
        by_entity = pd.Series(y - index).groupby(sample.entities.codes)
        return sample.entities.expand(by_entity.quantile(response.quantile, "nearest").to_numpy())
    effects: Floats = y - table[f"residual{response.suffix}"].to_numpy(np.float64) - index
    return effects if np.nanmax(np.abs(effects)) > 1e-10 * np.nanmax(np.abs(y)) else 0 * effects


def _in_levels(response: Response, model: ModelResult, sample: Sample, rest: Floats) -> Floats:
    """In differences a constant is a trend, and beside it period dummies are period effects."""
    if {*model.terms} - {*response.columns, INTERCEPT}:
        return rest - Absorber([sample.entities, sample.times]).sweep(rest)
    trend = model.estimate.get(INTERCEPT, 0.0) * sample.periods
    return np.asarray(trend + sample.entities.expand(sample.entities.means(rest - trend)))


def by_fitted_row(response: Response, model: ModelResult, panel: Panel) -> Floats:
    """In the order of the model's rows."""
    table = model.rows
    name = EFFECT + response.suffix if is_stored(response) else "entity_effect"
    if response.source == "shrunk":
        residuals = table["residual"].groupby(table[panel.entity].to_numpy())
        ratio = (model.statistics["sigma_entity"] / model.statistics["sigma_error"]) ** 2
        shrunk = ratio * residuals.transform("sum") / (1 + ratio * residuals.transform("size"))
        return shrunk.to_numpy(np.float64)
    if response.source in (None, "unknown") or name not in table:
        raise SpecError(
            f"The model {model_name(model)} keeps no estimates of effects"
            f"{f' for {response.label}' if response.label else ''}. "
            + (
                "Use the coefficients, or linear slopes."
                if response.has_fixed_effects
                else "Leave `effects` out."
            )
        )
    effects = table[name].to_numpy(np.float64)
    if response.source == "column" and np.isnan(effects).any():
        return np.where(np.isnan(effects), FAR * (2 * table["fitted"].to_numpy() - 1), effects)
    return effects


def on_panel(
    values: Floats, model: ModelResult, options: Any, panel: Panel, *, own_rows: bool
) -> Floats:
    """Effects that are no sum over groups, such as factors, are known in the fit's rows only."""
    if not values.any():
        return np.zeros(panel.n_obs)
    groupings = groupings_of(options, panel)
    for tried in () if own_rows else (groupings, [*groupings, Absorbed((panel.time,))]):
        if (carried := on_same_groups(panel, model, values, tried)) is not None:
            return carried
    return on_same_rows(panel, model, values)


def own_slope_shift(
    response: Response, model: ModelResult, scene: Scene, groups: Floats | None
) -> Floats:
    """What each row gains from its unit's coefficients in place of the mean ones.

    `groups` number each row's latent group, where the model has them.
    """
    shift = np.zeros(len(scene.rows))
    for labels, codes in _units(Sample(scene.evaluator, scene.rows), groups):
        parts = [model.parts.get(label) for label in labels]
        known = [one.estimate for one in parts if isinstance(one, ModelResult)]
        for column, term in response.indices[0].items():
            if any(term in estimate for estimate in known):
                own = np.array([_coefficient(part, term) for part in parts])
                shift += (own[codes] - model.estimate[term]) * scene.column(column)
    return shift


def _coefficient(part: object, term: str) -> float:
    """A unit that lacks a term was fitted without it."""
    if not isinstance(part, ModelResult):
        return np.nan
    return float(np.nan_to_num(part.estimate.get(term, 0.0)))


def _units(sample: Sample, groups: Floats | None) -> Iterator[tuple[list[str], Integers]]:
    if groups is not None:
        numbers, codes = np.unique(np.round(groups), return_inverse=True)
        yield [f"group[{number:g}]" for number in numbers], codes
        return
    yield [sample.entity_name(one) for one in range(sample.entities.count)], sample.entities.codes
    if sample.layout.has_time:
        yield [sample.time_name(one) for one in range(sample.times.count)], sample.times.codes
