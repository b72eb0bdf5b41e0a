"""Differences between two models that make their estimates differ even under the null."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.errors import PanelkitError, listing
from panelkit.methods.examined import options_of
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.results import ModelResult
from panelkit.sample.absorbed import Absorbed
from panelkit.sample.design import design
from panelkit.sample.fitted_rows import model_name, panel_rows, sample_of
from panelkit.sample.formula import Formula
from panelkit.sample.sample import Sample

_REMEDY = "so their estimates differ for that reason too, and a rejection may mean nothing else."


def lacks_only_constant_entities(panel: Panel, first: ModelResult, second: ModelResult) -> bool:
    """Whether the first model has the second's rows but for entities that tell it nothing."""
    formula = _formula(second)
    if first.sample_key == second.sample_key or first.outcome != second.outcome or not formula:
        return False
    own, wider = panel_rows(panel, first), sample_of(panel, second)
    entities = Layout(panel).entities
    is_left_out = ~np.isin(entities[wider.rows], entities[own])
    if not np.array_equal(wider.rows[~is_left_out], own):
        return False
    y = wider.categories(formula.outcome).codes
    return bool((y == wider.entities.expand(y[wider.entities.first]))[is_left_out].all())


def mismatches(panel: Panel, first: ModelResult, second: ModelResult) -> Iterator[str]:
    names = f"{model_name(first)} and {model_name(second)}"
    for key in ("weights", "exposure", "left", "right"):
        values = {
            str(getattr(options_of(one), key, None)) for one in (first, second) if _formula(one)
        }
        if len(values) > 1:
            yield f"The models {names} differ in `{key}`, {_REMEDY} Give them the same."
    for model, other in ((first, second), (second, first)):
        with suppress(PanelkitError):  # a model that was read from disk may lack its rows
            if extra := dict.fromkeys(
                _unshared(sample_of(panel, model), model, other, model is first)
            ):
                yield (
                    f"Of the models {names}, only {model_name(model)} has {listing(extra)}, "
                    f"{_REMEDY} Give them the same terms."
                )


def copies_differ(first: ModelResult, second: ModelResult) -> Iterator[str]:
    """Frequency weights repeat rows in some models, and whole entities in others."""
    if first.n_obs == second.n_obs and first.n_entities != second.n_entities:
        yield (
            f"The weights repeat rows in one of {model_name(first)} and {model_name(second)}, and "
            "entities in the other, so their error variances are not comparable. Set "
            "`common_variance: true`, or use `variant: regression`."
        )


def _formula(model: ModelResult) -> Formula | None:
    is_plain = "formula" in model.options and "spatial_weights" not in model.options
    return options_of(model).formula if is_plain else None


def _has_period_levels(sample: Sample, model: ModelResult) -> bool:
    has_dummies = any(name.startswith(f"{sample.panel.time}[") for name in model.terms)
    is_swept = model.options.get("effects") in ("time", "twoway") and model.method != "between"
    return has_dummies or is_swept or sample.panel.time in model.options.get("absorb", ())


def _unshared(
    sample: Sample, model: ModelResult, other: ModelResult, is_first: bool
) -> Iterator[str]:
    """What `model` holds beyond the other's terms and effects.

    The second model may well have terms that never change within an entity: the first cannot.
    """
    own, others = _formula(model), _formula(other)
    if own is None or others is None:
        return
    has_periods = _has_period_levels(sample, other)
    if _has_period_levels(sample, model) and not has_periods and other.method != "between":
        yield "period effects"
    absorbed, theirs = _absorbed(sample.panel, model), _absorbed(sample.panel, other)
    named = {column for term in others.terms for column in term.columns()}
    for one in absorbed:
        if one not in theirs and not {*one.columns} <= named:
            yield f"the effects of {one}"
    further = [term for term in own.terms if term not in others.terms]
    if not further:
        return
    sample = sample.require(others, *(column for one in theirs for column in one.columns))
    shared = design(sample, others.terms, intercept=True, time_dummies=has_periods)
    columns = shared.plus(design(sample, further))
    factors = [one.groups(sample) for one in theirs] + ([] if is_first else [sample.entities])
    swept = Absorber(factors).sweep(columns.matrix)
    for place in independent_columns(swept, column_norms(columns.matrix)):
        name = columns.names[place]
        if place >= shared.width and name in model.estimate:
            yield "period effects" if name.startswith(f"{sample.panel.time}[") else name


def _absorbed(panel: Panel, model: ModelResult) -> list[Absorbed]:
    """Beyond plain effects of entities and periods."""
    items = options_of(model).absorbed(panel, "none") if model.options.get("absorb") else []
    return [one for one in items if one not in (Absorbed((panel.entity,)), Absorbed((panel.time,)))]
