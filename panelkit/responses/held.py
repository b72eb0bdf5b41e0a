"""Columns that summarise other rows, such as `mean(x)`: they keep the values of the fit.

Otherwise a prediction for a row would depend on which other rows came with it. They are computed
afresh only for a group that the fit never saw.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.names import model_value
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.links import PROBIT
from panelkit.responses.carrying import on_same_groups, on_same_rows
from panelkit.responses.expressions import Moved, variables_in
from panelkit.responses.scene import Added, Columns, Scene, columns_of
from panelkit.results import ModelResult
from panelkit.sample.absorbed import Absorbed
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.model_values import ModelValue
from panelkit.sample.nodes import Call, Column, Node
from panelkit.sample.recipe import Recipe
from panelkit.sample.sample import Sample
from panelkit.sample.values import Categories


def held_column(node: Node) -> str:
    """What a model's rows call it."""
    return f"held[{node}]"


def grouping_of(node: Node, panel: Panel) -> Absorbed | None:
    """The groups within which a held variable is constant."""
    is_summary = isinstance(node, Call) and node.is_by_group and node.function != "cumsum"
    by = node.keyword("by") if isinstance(node, Call) else None
    if isinstance(node, Added) or (is_summary and by is None):
        return Absorbed((panel.entity,))
    if is_summary and by is not None and all(type(one) is Column for one in by):
        return Absorbed(tuple(Layout(panel).name_of(one.name) for one in by))
    return None


def _summarises(node: Node) -> bool:
    if isinstance(node, Call) and node.is_by_group:
        return True
    return isinstance(node, ModelValue) or any(map(_summarises, node.children))


def held_variables(recipe: Recipe, columns: Columns) -> list[Node]:
    """Those in `columns` and in the added terms that they rest on, each after those it needs."""
    found: dict[Node, None] = {}
    nodes = dict.fromkeys(factor.node for factors in columns.values() for factor in factors)
    for variable in (one for node in nodes for one, _ in variables_in(node) if _summarises(one)):
        if isinstance(variable, Added):
            inner = columns_of(recipe, _ingredients(recipe.added[variable.column]))
            found |= dict.fromkeys(held_variables(recipe, inner))
        found[variable] = None
    return list(found)


def _ingredients(rule: Mapping[str, Any]) -> Iterable[str]:
    return list(rule["index"]) if rule["rule"] == "mills" else [rule["of"]]


def is_kept(node: Node, recipe: Recipe) -> bool:
    """An inverse Mills ratio follows from its own row."""
    return not isinstance(node, Added) or recipe.added[node.column]["rule"] != "mills"


def holding(
    panel: Panel,
    rows: Integers,
    recipe: Recipe,
    columns: Columns,
    model: ModelResult | None,
    *,
    own_rows: bool,
) -> Evaluator:
    """An evaluator that knows the held variables: from `model`, or else from `rows`."""
    settings: dict[Node, Floats] = {}
    plain = Evaluator(panel)
    for node in held_variables(recipe, columns):
        values = np.full(panel.n_obs, np.nan)
        if model is not None and held_column(node) in model.rows:
            values = _kept(panel, model, node, own_rows)
        if np.isnan(values[rows]).any():
            fresh = _fresh(node, Moved(plain, dict(settings)), rows, recipe)
            if fresh is None:
                continue
            values = np.where(np.isnan(values), fresh, values)
        settings[node] = values
    return Moved(plain, settings) if settings else plain


def _kept(panel: Panel, model: ModelResult, node: Node, own_rows: bool) -> Floats:
    values = model.rows[held_column(node)].to_numpy(np.float64)
    grouping = None if own_rows else grouping_of(node, panel)
    carried = on_same_groups(panel, model, values, [grouping]) if grouping else None
    return on_same_rows(panel, model, values) if carried is None else carried


def _fresh(node: Node, evaluator: Evaluator, rows: Integers, recipe: Recipe) -> Floats | None:
    """None for labels, which are left to the evaluator."""
    panel = evaluator.layout.panel
    values = np.full(panel.n_obs, np.nan)
    if isinstance(node, Added):
        rule = recipe.added[node.column]
        columns = columns_of(recipe, _ingredients(rule))
        rows = rows[Scene(evaluator, rows, columns).is_complete(list(columns))]
        if len(rows):
            values[rows] = _by_rule(rule, Scene(evaluator, rows, columns))
        return values
    # Another model's residuals exist only in the job that was given them.
    if any(model_value(name) and name not in panel.columns for name in node.columns()):
        return values
    computed = evaluator.values(node)
    return None if isinstance(computed, Categories) else computed


def _by_rule(rule: Mapping[str, Any], scene: Scene) -> Floats:
    sample = Sample(scene.evaluator, scene.rows)
    in_period = np.ones(sample.n_obs, dtype=bool)
    if "period" in rule:
        in_period = sample.times.expand(np.array(sample.time_labels) == rule["period"])
    if rule["rule"] == "mills":
        return np.where(in_period, PROBIT.mills(scene.index(rule["index"])), 0.0)
    entities: Groups = sample.entities
    values = scene.index({rule["of"]: 1.0})
    if rule["rule"] == "first":
        return entities.expand(values[entities.first])
    counts = entities.sums(in_period)
    return entities.expand(entities.sums(values * in_period) / np.where(counts, counts, np.nan))
