"""The outcome's mean in each row of any panel."""

import warnings
from collections.abc import Iterator
from typing import get_args

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.errors import SpecError, counted, listing, unknown
from panelkit.methods.predicting import predictors
from panelkit.numerics.arrays import Floats, Mask
from panelkit.responses.held import held_variables, is_kept
from panelkit.responses.predictor import WITHHELD, Predictor, recipe_of
from panelkit.responses.quantities import Quantity
from panelkit.responses.response import EffectChoice
from panelkit.results import ModelResult

# Gradients are laid out for about this many numbers at a time.
_BLOCK = 2_000_000


def predict(model: ModelResult, panel: Panel, effects: EffectChoice | None = None) -> pd.DataFrame:
    """The mean of the outcome in each row of `panel`, which need not be the one that was fitted.

    The table has the keys, `prediction` and `std_error`. For an ordered or multinomial outcome, or
    a system, each row comes once for each level or equation, named in the column `part`. `effects`
    is as for `margins`. A row that lacks a variable has no prediction, and nor, with a warning,
    has one with a level or an effect that the fit never saw. `.attrs["notes"]` says what is
    predicted, and why errors are withheld if they are.
    """
    if not isinstance(model, ModelResult) or not isinstance(panel, Panel):
        raise SpecError("Give a fitted model and then a Panel, as in predict(model, panel).")
    if effects is not None and effects not in get_args(EffectChoice):
        raise unknown("choice of effects", effects, get_args(EffectChoice))
    tables: list[pd.DataFrame] = []
    notes: list[str] = []
    doubts: list[str] = []
    with np.errstate(all="ignore"):
        for predictor in predictors(panel, model, effects, own_rows=False):
            tables += _tables(predictor)
            notes += [*predictor.response.notes, *[WITHHELD] * predictor.uses_effects]
            notes += _held(predictor)
            doubts += _doubts(predictor)
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, stacklevel=2)
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    table.attrs["notes"] = list(dict.fromkeys(notes))
    return table


def _held(predictor: Predictor) -> Iterator[str]:
    recipe = recipe_of(predictor.model)
    held = held_variables(recipe, predictor.scene.columns)
    if names := [node.name for node in held if is_kept(node, recipe)]:
        yield f"In rows and groups that the fit saw, these keep its values: {listing(names)}."


def _is_known(predictor: Predictor) -> Mask:
    return predictor.scene.is_complete(predictor.columns) & ~predictor.is_undetermined()


def _tables(predictor: Predictor) -> Iterator[pd.DataFrame]:
    quantity = predictor.point(predictor.scene).prediction()
    errors, response = _errors(predictor, quantity), predictor.response
    known = _is_known(predictor) & np.isfinite(quantity.values)
    layout = Layout(predictor.panel)
    keys = {name: layout.column(name) for name in layout.key_columns}
    levels = [f"{response.outcome.name}={label}" for label in predictor.family.levels]
    for place, part in enumerate(levels or [response.label]):
        numbers = {"prediction": quantity.values[place], "std_error": errors[place]}
        numbers = {name: np.where(known[place], one, np.nan) for name, one in numbers.items()}
        yield pd.DataFrame(keys | ({"part": part} if part else {}) | numbers)


def _errors(predictor: Predictor, quantity: Quantity) -> Floats:
    parameters, shape = predictor.parameters, quantity.values.shape
    if predictor.uses_effects or parameters.covariance is None:
        return np.full(shape, np.nan)
    if parameters.draws is not None and predictor.family.form != "linear":
        return _bootstrap_errors(predictor, parameters.draws, quantity.values)
    pieces, variances = list(quantity.gradient()), np.empty(shape)
    unknown_pairs = np.isnan(parameters.covariance)
    covariance = np.where(unknown_pairs, 0.0, parameters.covariance)
    size = max(_BLOCK // (shape[0] * len(covariance) or 1), 1)
    for rows in (slice(start, start + size) for start in range(0, shape[1], size)):
        gradient = np.zeros((len(covariance), *variances[:, rows].shape))
        for factor, columns in pieces:
            for place, column in columns.items():
                gradient[place] += factor[:, rows] * (column[rows] if np.ndim(column) else column)
        variances[:, rows] = (np.tensordot(covariance, gradient, 1) * gradient).sum(axis=0)
        if unknown_pairs.any():
            used = gradient != 0
            variances[:, rows][(np.tensordot(unknown_pairs, used, 1) & used).any(axis=0)] = np.nan
    return np.sqrt(variances)


def _bootstrap_errors(predictor: Predictor, draws: Floats, centre: Floats) -> Floats:
    total, squares = np.zeros(centre.shape), np.zeros(centre.shape)
    for values in draws:
        gap = predictor.point(predictor.scene, values).mean - centre
        total += gap
        squares += gap**2
    return np.sqrt((squares - total**2 / len(draws)) / (len(draws) - 1))


def _doubts(predictor: Predictor) -> Iterator[str]:
    scene = predictor.scene
    for node, outside, labels in scene.unseen(predictor.columns):
        if labels:
            rows = counted(int((outside & (scene.categories(node)[0].codes >= 0)).sum()), "row")
            yield (
                f"The fit never saw the level(s) {listing(labels)} of {node.name}, so there is no "
                f"prediction for {rows}."
            )
    if count := int(predictor.is_undetermined().sum()):
        yield f"There is no prediction for {counted(count, 'row')} where a term has no estimate."
    if count := int((np.isnan(predictor.shift) & _is_known(predictor)).sum()):
        yield (
            f"There is no prediction for {counted(count, 'row')} with an entity, period or group "
            'whose effect the fit never saw. `effects="zero"` predicts at the mean effect.'
        )
    if not predictor.model.converged:
        yield "The model did not converge."
