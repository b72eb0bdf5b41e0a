"""Draws from the distribution of a model's family, given its index and effects."""

from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.numerics.arrays import Floats, Integers
from panelkit.responses.draws import OutcomeDraws
from panelkit.responses.families import Binary
from panelkit.simulation.fits.source import History, Redraw, Source
from panelkit.simulation.outcome import LevelOutcome, Outcome
from panelkit.simulation.subject import cannot_draw


class Drawn:
    false_nulls: tuple[str, ...] = ()

    def __init__(self, source: Source, draws: OutcomeDraws) -> None:
        self.source, self.draws, self.sample = source, draws, draws.sample
        response, formula = draws.predictor.response, source.options.formula
        has_levels = isinstance(response.family, Binary) or bool(response.family.levels)
        self.y = self._levels() if has_levels else self.sample.numbers(response.outcome)
        self.history = History(
            source, self.sample, self.y, draws.column, response.columns, has_levels=has_levels
        )
        if self.history.lags and len(response.indices) > 1:
            raise cannot_draw("A lagged outcome can feed only one equation, and here are several.")
        written = (formula.terms, [source.options])
        self.outcome = (
            LevelOutcome(self.sample, formula.outcome, self.y, *written)
            if has_levels
            else Outcome(self.sample, formula.outcome, *written)
        )

    def _levels(self) -> Floats:
        response = self.draws.predictor.response
        if not response.family.levels:
            return self.sample.binary(response.outcome)
        found = self.sample.categories(response.outcome)
        return found.by_row([list(response.family.levels).index(one) for one in found.labels])

    @property
    def redraw(self) -> Redraw:
        return Redraw(self.words, self.truth, self.draw, self.false_nulls)

    @property
    def truth(self) -> dict[str, float]:
        return self.source.coefficients

    @property
    def words(self) -> str:
        response = self.draws.predictor.response
        effects = ", with new random effects" if response.random else ""
        effects = ", with its estimated effects" if response.has_fixed_effects else effects
        return f"The outcome is drawn from the fitted model{effects}."

    def effects(self, generator: Generator) -> Floats:
        return self.draws.effects(generator)

    def given(self, generator: Generator, shift: Floats, rows: Integers) -> Floats:
        return self.draws.given(generator, shift, rows)

    def draw(self, generator: Generator) -> Panel:
        index = self.draws.inputs[0]
        effects = self.source.moved(self.sample, self.effects(generator), index, generator)
        y = self.history.draw(
            self.source.coefficients,
            lambda shift, rows: self.given(generator, shift + effects[rows], rows),
        )
        return self.outcome.panel(y)
