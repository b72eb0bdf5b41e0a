"""A fitted model's response on given rows, with a choice of what stands for the effects."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.inference.parameters import NamedParameters, Parameters
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.responses import effects
from panelkit.responses.carrying import on_same_rows
from panelkit.responses.expressions import in_variables
from panelkit.responses.families import Family
from panelkit.responses.held import holding
from panelkit.responses.quantities import Point
from panelkit.responses.response import EffectChoice, Response
from panelkit.responses.scene import Scene, columns_of
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import model_name, panel_rows
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.recipe import Factor, Recipe

# The column of the offset, whose coefficient is 1, and the mean as a model's rows keep it.
OFFSET, PREDICTION = "(offset)", "prediction"
WITHHELD = (
    "There are no standard errors, since they would rest on the estimated effects, whose own "
    "errors the model does not have."
)


def recipe_of(model: ModelResult) -> Recipe:
    if "columns" not in model.recipe:
        raise SpecError(
            f"The model {model_name(model)} does not say how its columns were built, as results of "
            "earlier versions do not. Fit it again."
        )
    return Recipe(**model.recipe)


def scene_columns(recipe: Recipe, response: Response) -> dict[str, list[Factor]]:
    columns = columns_of(recipe, response.columns)
    if response.offset is not None:
        columns[OFFSET] = [Factor(in_variables(response.offset))]
    return columns


def coefficients_of(response: Response, model: ModelResult) -> dict[str, float]:
    """Of the first index, with the offset and without the terms that have no estimate."""
    named = NamedParameters(model)
    values = {column: named.value(name) for column, name in response.indices[0].items()}
    known = {column: value for column, value in values.items() if not np.isnan(value)}
    return known if response.offset is None else known | {OFFSET: 1.0}


@dataclass(frozen=True)
class Predictor:
    """`own_rows` says that the scene's rows are among those of the fit, in its own panel."""

    model: ModelResult
    options: Any
    response: Response
    scene: Scene
    choice: EffectChoice
    own_rows: bool

    @classmethod
    def on(
        cls,
        panel: Panel,
        model: ModelResult,
        options: Any,
        response: Response,
        choice: EffectChoice | None = None,
        *,
        own_rows: bool,
    ) -> Predictor:
        """On the rows for which the model has a fitted value, or else on all of `panel`."""
        recipe = recipe_of(model)
        columns = scene_columns(recipe, response)
        rows: Integers = panel_rows(panel, model) if own_rows else np.arange(panel.n_obs)
        evaluator = holding(panel, rows, recipe, columns, model, own_rows=own_rows)
        if own_rows and "fitted" in model.rows and response.source is None:
            rows = rows[model.rows["fitted"].notna().to_numpy()]
        dropped = [name for name in model.dropped_terms if name in recipe.columns]
        scene = Scene(evaluator, rows, columns_of(recipe, dropped) | columns)
        choice = choice or ("estimated" if response.has_fixed_effects else "integrated")
        if choice == "integrated" and response.has_fixed_effects:
            _require_linear(response, model)
        return cls(model, options, response, scene, choice, own_rows)

    @property
    def panel(self) -> Panel:
        return self.scene.evaluator.layout.panel

    @property
    def weights(self) -> Floats:
        """The model's, on its own rows. A share counts once for each of its trials."""
        nodes = (getattr(self.options, key, None) for key in ("weights", "trials"))
        factors = [self.scene.numbers(node) for node in nodes if node is not None]
        return np.asarray(np.prod([np.ones(len(self.scene.rows)), *factors], axis=0))

    @cached_property
    def family(self) -> Family:
        random, family = self.response.random, self.response.family
        return random.integrated(family) if random and self.choice == "integrated" else family

    @cached_property
    def _indices(self) -> list[dict[str, str]]:
        """Without the terms that have no estimate."""
        named = NamedParameters(self.model)
        return [
            {column: name for column, name in index.items() if not np.isnan(named.value(name))}
            for index in self.response.indices
        ]

    @cached_property
    def parameters(self) -> Parameters:
        names = dict.fromkeys(name for index in self._indices for name in index.values())
        return NamedParameters(self.model).take([*names, *self.family.ancillary])

    @cached_property
    def columns(self) -> list[str]:
        """Those that make the indices."""
        used = dict.fromkeys(column for index in self._indices for column in index)
        return [*used, *([OFFSET] if OFFSET in self.scene.columns else [])]

    @property
    def lost_columns(self) -> list[str]:
        """Those that were dropped, or whose estimate is infinite."""
        return [*(self.scene.columns.keys() - self.response.columns - {OFFSET}), *self._infinite]

    @cached_property
    def _infinite(self) -> list[str]:
        pairs = zip(self.response.indices, self._indices, strict=True)
        return [column for whole, known in pairs for column in whole if column not in known]

    def is_undetermined(self) -> Mask:
        """The rows that need a coefficient that has no estimate."""
        needs = np.zeros(len(self.scene.rows), dtype=bool)
        for name in self._infinite:
            needs |= self.scene.column(name) != 0
        return needs

    @property
    def uses_effects(self) -> bool:
        """Whether estimates of the effects enter, if only by their mean in place of a constant."""
        has_constant = INTERCEPT in self.response.indices[0]
        return self.choice == "estimated" or (self.response.has_fixed_effects and not has_constant)

    @cached_property
    def shift(self) -> Floats | float:
        """What the effects add to the first index."""
        if not self.uses_effects:
            return 0.0
        values = effects.by_fitted_row(self.response, self.model, self.panel)
        if self.choice != "estimated":
            return float(values[np.abs(values) != effects.FAR].mean())
        shift = self._carried(values)
        if self.response.own_slopes:
            table = self.model.rows
            groups = self._carried(table["group"].to_numpy(float)) if "group" in table else None
            shift = shift + effects.own_slope_shift(self.response, self.model, self.scene, groups)
        return shift

    def _carried(self, values: Floats) -> Floats:
        found = effects.on_panel(
            values, self.model, self.options, self.panel, own_rows=self.own_rows
        )
        return found[self.scene.rows]

    def point(self, scene: Scene, values: Floats | None = None, *, shifted: bool = True) -> Point:
        """At the estimates, or at other `values` of the parameters."""
        places = self.parameters.places
        indices: list[dict[str, int | None]] = [
            {column: places[name] for column, name in index.items()} for index in self._indices
        ]
        if OFFSET in scene.columns:
            indices[0][OFFSET] = None
        ancillary = [places[name] for name in self.family.ancillary]
        values = self.parameters.values if values is None else values
        return Point(self.family, scene, indices, ancillary, values, self.shift if shifted else 0.0)

    def verify(self) -> None:
        """On its own rows the model must reproduce its fitted values, or the data are others."""
        name = model_name(self.model)
        if self.is_undetermined().any():
            raise EstimationError(
                f"The model {name} has no estimate for {listing(self._infinite)}, and so no mean "
                "in some of its rows. Heed its warnings."
            )
        if not self.scene.is_complete(self.columns).all() or not self._reproduces_fit():
            raise SpecError(
                f"The model {name} was fitted to other data. Give the panel that it used, or "
                "use `panelkit.predict` for other rows."
            )

    def _reproduces_fit(self) -> bool:
        response, table = self.response, self.model.rows
        stored = PREDICTION + response.suffix in table
        column = (PREDICTION if stored else "fitted") + response.suffix
        choice = "estimated" if stored else response.fitted_with
        if choice is None or column not in table or self.family.levels:
            return True
        fitted = on_same_rows(self.panel, self.model, table[column].to_numpy(np.float64))
        again = replace(self, choice=choice).point(self.scene).mean[0]
        return _agree(again, fitted[self.scene.rows])


def _agree(again: Floats, fitted: Floats) -> bool:
    known = np.isfinite(fitted)
    gap = np.abs(again - fitted)[known]
    return bool(np.all(gap <= 1e-6 * np.abs(fitted[known]).max(initial=0.0)))


def _require_linear(response: Response, model: ModelResult) -> None:
    if response.family.form != "linear":
        raise SpecError(
            f"The fixed effects of {model_name(model)} have no distribution to integrate over. "
            "Use `effects: estimated` or `zero`."
        )
