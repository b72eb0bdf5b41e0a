"""Draws of an autoregression that starts around each entity's own long-run mean."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.numerics.arrays import Floats
from panelkit.simulation.disturbances import signs, single_rows
from panelkit.simulation.fits.by_response import by_response, require_exogenous
from panelkit.simulation.fits.family import Drawn
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.fits.special import pieces_of
from panelkit.simulation.outcome import Outcome
from panelkit.simulation.subject import cannot_draw


class _SteadyStart(Drawn):
    """Observed starts beside new or estimated effects would break the moments in levels."""

    def __init__(self, source: Source) -> None:
        super().__init__(source, pieces_of(source))
        sample, options, entities = self.sample, source.options, self.sample.entities
        self.gamma, fitted = source.coefficients[source.first_lag], source.model.estimate
        if len(self.history.lags) > 1 or source.first_lag not in fitted:
            raise cannot_draw("The first outcome is drawn for a first lag only. Remove the others.")
        if max(abs(self.gamma), abs(fitted[source.first_lag])) >= 1:
            raise cannot_draw("The lag's coefficient leaves no long-run mean to start around.")
        node, previous = options.formula.outcome, sample.layout.shifted(1)
        self.opening = np.flatnonzero(sample.shifted(1) < 0)
        starts = previous[sample.rows[self.opening]]
        before = previous[starts]
        if (starts < 0).any() or np.isfinite(
            sample.evaluator.numbers(node)[before[before >= 0]]
        ).any():
            raise cannot_draw(
                "Outcomes before an entity's first outcome in the sample serve as instruments, "
                "and the model does not say how to draw them. Filter those rows out."
            )
        runs = replace(sample, rows=np.union1d(sample.rows, starts))
        self.is_start = np.isin(runs.rows, starts)
        self.outcome = Outcome(runs, node, options.formula.terms, [options])
        self.lag = self.history.lags[0].observed
        self.static = self.draws.inputs[0] - self.gamma * self.lag
        residuals = self.y - replace(self.draws, coefficients={}).inputs[0]
        spare = max(sample.n_obs - entities.count, 1)
        self.errors = entities.demean(residuals) * np.sqrt(sample.n_obs / spare)
        noise = np.mean(self.errors**2) * np.mean(1 / entities.sizes)
        self.sigma = np.sqrt(max(entities.means(residuals).var() - noise, 0.0))
        self.start, self.spread = self._start(self.sigma / (1 - fitted[source.first_lag]))

    def _start(self, of_effect: float) -> tuple[Floats, float]:
        """What the terms predict of the first outcome, and its spread beside the effect's."""
        entities, first = self.sample.entities, self.lag[self.opening]
        columns = [np.ones(len(self.y)), self.static, entities.expand(entities.means(self.static))]
        x = np.column_stack(columns)[self.opening]
        mean = x @ np.linalg.lstsq(x, first)[0]
        return mean, float(
            np.sqrt(max((first - mean).var() - of_effect**2, np.mean(self.errors**2)))
        )

    @property
    def words(self) -> str:
        return (
            "The outcome is drawn from the fitted model, with new random effects and its residuals "
            "of random sign. Each entity starts around its own long-run mean."
        )

    def draw(self, generator: Generator) -> Panel:
        sample, entities = self.sample, self.sample.entities
        effects = entities.expand(generator.normal(0, self.sigma, entities.count))
        effects = self.source.moved(sample, effects, self.static, generator)
        y = np.zeros(len(self.is_start))
        y[self.is_start] = generator.normal(
            self.start + effects[self.opening] / (1 - self.gamma), self.spread
        )
        values = (
            self.draws.inputs[0] + effects + signs(generator, single_rows(sample)) * self.errors
        )
        values[self.opening] += self.gamma * (y[self.is_start] - self.lag[self.opening])
        y[~self.is_start] = self.history.draw(
            self.source.coefficients, lambda shift, rows: values[rows] + shift
        )
        return self.outcome.panel(y)


def steady_start(source: Source) -> Redraw:
    if not any(map(source.distance, source.model.terms)):
        return by_response(source)
    require_exogenous(source)
    return _SteadyStart(source).redraw
