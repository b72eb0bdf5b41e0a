"""What a result must keep so that it can predict: its recipe, and some values by row."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelkit.errors import PanelkitError
from panelkit.responses import effects
from panelkit.responses.carrying import key_values
from panelkit.responses.catalogue import responses_of
from panelkit.responses.held import grouping_of, held_column, held_variables, holding, is_kept
from panelkit.responses.predictor import PREDICTION, coefficients_of, scene_columns
from panelkit.responses.response import Response
from panelkit.responses.scene import Scene
from panelkit.results import ModelResult
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.fitted_rows import RowTable
from panelkit.sample.formula import INTERCEPT, parse_terms
from panelkit.sample.nodes import Node, lagged, split_lag
from panelkit.sample.recipe import Recipe, Recorded
from panelkit.sample.sample import Sample
from panelkit.sample.values import Categories, as_categories

_OF_PERIOD = re.compile(r"(.+)\[([^\[]+)\]")
_MILLS = "inverse_mills"


def with_recipe(
    result: ModelResult, response: str, options: Any, designs: Collection[Recorded]
) -> ModelResult:
    """`result` with its recipe. The further values by row are computed when the rows are read."""
    table = result._load_rows
    assert isinstance(table, RowTable)
    sample = Sample(Evaluator(table.panel), table.rows)
    recipe = Recipe.of(designs, result.terms, sample.layout)
    if formula := getattr(options, "formula", None):
        recipe.outcome_levels.extend(_outcome_levels(sample, formula.outcome, options))
        own = _OwnTerms(recipe, sample, formula.outcome, result)
        for term in result.terms:
            own.learn(term)
    further = partial(_further_values, result, recipe, response, options)
    return replace(result, recipe=vars(recipe), _load_rows=replace(table, further=further))


def _outcome_levels(sample: Sample, outcome: Node, options: Any) -> list[str]:
    if str(getattr(options, "family", "")).startswith(("ordered", "multinomial")):
        return sample.categories(outcome).labels
    values = sample.evaluator.values(outcome)
    if not isinstance(values, Categories):
        return []
    whole = as_categories(values).present().labels  # as `Sample.binary` decides which is 1
    return whole if len(whole) == 2 else values.take(sample.rows).present().labels


class _OwnTerms:
    """The terms that methods build without `design`, known by the names that they all use."""

    def __init__(self, recipe: Recipe, sample: Sample, outcome: Node, model: ModelResult) -> None:
        self.recipe, self.sample, self.outcome, self.model = recipe, sample, outcome, model

    def learn(self, name: str) -> bool:
        """Add the term to the recipe, if it can be told. A multinomial's has its level first."""
        recipe = self.recipe
        if name in recipe.columns or name in recipe.added:
            return True
        level, _, term = name.partition(":")
        if term and level in recipe.outcome_levels:
            return self.learn(term)
        if (rule := self._rule(name)) is not None:
            recipe.added[name] = rule
        elif (factors := self._factors(name)) is not None:
            recipe.columns[name] = factors
        return name in recipe.columns or name in recipe.added

    def _period(self, name: str) -> tuple[str, str]:
        found = _OF_PERIOD.fullmatch(name) if self.sample.layout.has_time else None
        return (found[1], found[2]) if found and found[2] in self.sample.time_labels else ("", "")

    def _rule(self, name: str) -> dict[str, Any] | None:
        stem, period = self._period(name)
        previous = lagged(self.outcome, 1).name
        if name.startswith("mean(") and name[5:-1] in self.recipe.columns:
            return {"rule": "mean", "of": name[5:-1]}
        if name == f"initial({self.outcome.name})" and self.learn(previous):
            return {"rule": "first", "of": previous}
        if _MILLS in (name, stem):
            return self._mills(period)
        if stem in self.recipe.columns and stem not in (INTERCEPT, self.sample.panel.time):
            return {"rule": "mean", "of": stem, "period": period}
        return None

    def _mills(self, period: str) -> dict[str, Any] | None:
        probit = self.model.parts.get("selection")
        if not isinstance(probit, ModelResult):
            return None
        prefix = f"{self.sample.panel.time}[{period}]:" if period else ""
        terms = [term for term in probit.terms if term.startswith(prefix)]
        index = {term.removeprefix(prefix): probit.estimate[term] for term in terms}
        if not all(map(self.learn, index)):
            return None
        return {"rule": "mills", "index": index} | ({"period": period} if period else {})

    def _factors(self, name: str) -> dict[str, str | None] | None:
        stem, period = self._period(name)
        if name == INTERCEPT:
            return {}
        if stem in (INTERCEPT, self.sample.panel.time):
            self.recipe.levels.setdefault(self.recipe.time, self.sample.time_labels)
            return {self.recipe.time: period}
        with suppress(PanelkitError, ValueError):
            (term,) = parse_terms(name)
            return dict(self._plain_factors(term.factors))
        return None

    def _plain_factors(self, factors: Collection[Node]) -> Iterator[tuple[str, str | None]]:
        """A lag of an outcome with two labels is 1 for the later label."""
        labels = self.recipe.outcome_levels
        for node in factors:
            if split_lag(node)[0] == self.outcome and len(labels) == 2:
                self.recipe.levels.setdefault(str(node), labels)
                yield str(node), labels[1]
            else:
                self.sample.evaluator.numbers(node)
                yield str(node), None


def _further_values(
    result: ModelResult,
    recipe: Recipe,
    response: str,
    options: Any,
    rows: RowTable,
    table: pd.DataFrame,
) -> dict[str, Any]:
    model = replace(result, recipe=vars(recipe))
    values: dict[str, Any] = {}
    # A model that cannot predict says so when it is asked to, and not when it is stored.
    with suppress(PanelkitError), np.errstate(all="ignore"):
        for one in responses_of(response, model, options):
            values |= _values_of(one, model, options, rows, table)
    return values


def _values_of(
    response: Response, model: ModelResult, options: Any, rows: RowTable, table: pd.DataFrame
) -> dict[str, Any]:
    recipe, panel = Recipe(**model.recipe), rows.panel
    columns = scene_columns(recipe, response)
    held = [node for node in held_variables(recipe, columns) if is_kept(node, recipe)]
    if not held and not effects.is_stored(response):
        return {}
    scene = Scene(
        holding(panel, rows.rows, recipe, columns, None, own_rows=True), rows.rows, columns
    )
    numeric = [one for one in held if not isinstance(scene.evaluator.values(one), Categories)]
    values: dict[str, Any] = {held_column(node): scene.numbers(node) for node in numeric}
    groupings = [grouping for node in numeric if (grouping := grouping_of(node, panel))]
    if effects.is_stored(response):
        groupings += effects.groupings_of(options, panel)
        values |= _effects(response, model, table, scene)
    for grouping in groupings:
        if grouping.slopes or not {*grouping.columns} <= {*table.columns[:2]}:
            keys = key_values(panel, grouping).items()
            values |= {name: column[rows.rows] for name, column in keys if name not in table}
    return values


def _effects(
    response: Response, model: ModelResult, table: pd.DataFrame, scene: Scene
) -> dict[str, Any]:
    index = scene.index(coefficients_of(response, model))
    if response.own_slopes:
        groups = table["group"].to_numpy(np.float64) if "group" in table else None
        index += effects.own_slope_shift(response, model, scene, groups)
    found = effects.from_fit(response, model, table, scene, index)
    is_linear = response.family.form == "linear"
    return {
        effects.EFFECT + response.suffix: found,
        PREDICTION + response.suffix: index + found if is_linear else table["fitted"].to_numpy(),
    }
