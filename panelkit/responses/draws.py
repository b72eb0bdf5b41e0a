"""New outcomes from a fitted model, on its own rows and with its own regressors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from panelkit.errors import SpecError
from panelkit.numerics.arrays import Floats, Integers
from panelkit.responses.families import Family, Input, Linear
from panelkit.responses.predictor import Predictor
from panelkit.sample.fitted_rows import model_name
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class OutcomeDraws:
    """The pieces of a model's distribution, and `draw`, which puts them together.

    `coefficients` replace the estimates of the parameters that they name. A discrete outcome is
    drawn as its level's number, from 0; its labels are the recipe's `outcome_levels`.
    """

    predictor: Predictor
    coefficients: Mapping[str, float]

    @classmethod
    def of(cls, predictor: Predictor, coefficients: Mapping[str, float]) -> OutcomeDraws:
        response, name = predictor.response, model_name(predictor.model)
        if response.no_draw:
            raise SpecError(f"No outcome can be drawn from the model {name}. {response.no_draw}")
        for term in coefficients.keys() - predictor.parameters.names:
            raise SpecError(f"The model {name} has no term '{term}'. Name one of its coefficients.")
        predictor.verify()
        return cls(predictor, coefficients)

    @property
    def rows(self) -> Integers:
        """Where the drawn rows are in the panel."""
        return self.predictor.scene.rows

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.predictor.scene.evaluator, self.rows)

    @cached_property
    def inputs(self) -> list[Input]:
        """The indices by row, without effects and at the observed lags; then other parameters."""
        plain = replace(self.predictor, choice="zero")
        own = zip(plain.parameters.names, plain.parameters.values, strict=True)
        values = np.array([self.coefficients.get(name, value) for name, value in own])
        return plain.point(plain.scene, values, shifted=False).inputs

    def column(self, term: str) -> Floats:
        return self.predictor.scene.index({term: 1.0})

    @cached_property
    def family(self) -> Family:
        """Given the effects. A linear model that states no σ has that of its residuals."""
        family = self.predictor.response.family
        if not isinstance(family, Linear) or np.isfinite(family.sigma):
            return family
        y = self.predictor.scene.numbers(self.predictor.response.outcome)
        residuals = y - self.predictor.point(self.predictor.scene).mean[0]
        return Linear(float(np.sqrt(np.mean(residuals**2))))

    def effects(self, generator: Generator) -> Floats:
        """By row: fixed effects as they were estimated, or a draw of random ones."""
        random, entities = self.predictor.response.random, self.sample.entities
        if random is not None:
            return entities.expand(random.draw(generator, entities.count))
        return np.broadcast_to(self.predictor.shift, len(self.rows))

    def given(self, generator: Generator, shift: Floats, rows: Integers | None = None) -> Floats:
        """Outcomes when `shift` joins the first index, on all rows or on those of `rows`."""
        first, *others = (
            one[rows] if rows is not None and np.ndim(one) else one for one in self.inputs
        )
        return self.family.draw(generator, first + shift, *others)

    def draw(self, generator: Generator) -> Floats:
        """A lagged outcome keeps its observed values here; a recursion builds on `given`."""
        return self.given(generator, self.effects(generator))
