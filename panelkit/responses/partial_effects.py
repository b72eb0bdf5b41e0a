"""The part `partial_effects` of a binary model: its margins, made with the fit."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from panelkit.errors import SpecError
from panelkit.inference.estimates import estimates
from panelkit.responses.averages import Averager, averages
from panelkit.responses.catalogue import responses_of
from panelkit.responses.predictor import Predictor
from panelkit.responses.variables import Variable, Variables
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import RowTable

_NOTE = (
    "A variable of zeros and ones has the change in probability from 0 to 1, a category the change "
    "from its base, and any other the slope. Its powers and interactions move with it."
)


def with_partial_effects(result: ModelResult, response: str, options: Any) -> ModelResult:
    table = result._load_rows
    assert isinstance(table, RowTable)
    (equation,) = responses_of(response, result, options)
    predictor = Predictor.on(table.panel, result, options, equation, own_rows=True)
    known = Variables(predictor)
    obstacles = {variable: known.obstacle(variable) for variable in _variables(predictor, known)}
    variables = [variable for variable, why in obstacles.items() if not why]
    found = list(averages(predictor, "slope", variables, {}, Averager(predictor.weights)))
    gradients = [one.gradient[0, 0] for one in found if one.gradient is not None]
    part = estimates(
        [one.term for one in found],
        [one.values[0, 0] for one in found],
        predictor.parameters.delta(np.array(gradients)) if gradients else None,
        title="Average partial effects",
        notes=[_NOTE],
        warnings=[
            *(f"{one.name} is left out: {why}." for one, why in obstacles.items() if why),
            *known.doubts(variables),
        ],
    )
    return replace(result, parts={**result.parts, "partial_effects": part})


def _variables(predictor: Predictor, known: Variables) -> Iterator[Variable]:
    """The model's variables, and then each term that can move alone, such as `log(x)`."""
    variables = [known.of(node) for node in known.all()]
    yield from variables
    for name in predictor.columns:
        factors = predictor.scene.columns[name]
        if len(factors) == 1 and factors[0].level is None:
            with suppress(SpecError):
                if (term := known.named(name)).node not in (one.node for one in variables):
                    yield term
