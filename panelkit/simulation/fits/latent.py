"""Draws of a latent outcome whose errors are serial, or whose start is tied to its effect."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.links import LINKS
from panelkit.responses.building import part_of
from panelkit.sample.design import design
from panelkit.sample.sample import Sample
from panelkit.simulation.fits.by_response import by_response
from panelkit.simulation.fits.family import Drawn
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.fits.special import pieces_of
from panelkit.simulation.outcome import LevelOutcome
from panelkit.simulation.subject import cannot_draw


def _autoregression(generator: Generator, sample: Sample, rho: float) -> Floats:
    """Stationary with variance one, in the calendar's time, so that gaps count."""
    errors, entities = generator.standard_normal(sample.n_obs), sample.entities
    for place in range(1, int(entities.sizes.max())):
        rows = entities.first[entities.sizes > place] + place
        link = rho ** (sample.periods[rows] - sample.periods[rows - 1])
        errors[rows] = link * errors[rows - 1] + np.sqrt(1 - link**2) * errors[rows]
    return errors


class _SerialErrors(Drawn):
    def draw(self, generator: Generator) -> Panel:
        source, index = self.source, self.draws.inputs[0]
        rho, is_probit = source.model.statistics["rho"], source.options.family == "probit"
        sigma = (1.0 if is_probit else source.model.statistics["sigma_error"]) / np.sqrt(1 - rho**2)
        latent = index + source.moved(self.sample, self.effects(generator), index, generator)
        latent += sigma * _autoregression(generator, self.sample, rho)

        def step(shift: Floats, rows: Integers) -> Floats:
            values = latent[rows] + shift
            seen = values > 0 if is_probit else np.maximum(values, source.options.left)
            return np.asarray(seen, dtype=np.float64)

        return self.outcome.panel(self.history.draw(source.coefficients, step))


def serial_errors(source: Source) -> Redraw:
    if source.options.serial == "none":
        return by_response(source)
    return _SerialErrors(source, pieces_of(source)).redraw


class _WithFirstOutcome(Drawn):
    """Kept as observed, the first outcome would be unrelated to the effects that are drawn."""

    def __init__(self, source: Source) -> None:
        super().__init__(source, pieces_of(source))
        if [lag.name for lag in self.history.lags] != [source.first_lag]:
            raise cannot_draw("The first outcome is drawn for one lag only. Remove the others.")
        sample, options = self.sample, source.options
        starts = sample.layout.shifted(1)[sample.rows[sample.entities.first]]
        self.runs = replace(sample, rows=np.union1d(sample.rows, starts))
        self.is_first = np.isin(self.runs.rows, starts)
        node, terms = options.formula.outcome, options.formula.terms
        self.outcome = LevelOutcome(self.runs, node, self.runs.binary(node), terms, [options])
        self.gamma, self.lag = source.coefficients[source.first_lag], self.history.lags[0].observed
        if options.initial == "heckman":
            own = part_of(source.model, "initial").estimate
            if options.initial_terms is not None:
                terms = options.initial_terms
            first = replace(sample, rows=starts)
            columns = design(
                first, [one for one in terms if not source.distance(one.name)], intercept=True
            )
            self.initial = columns.matrix @ np.array([own.get(one, 0.0) for one in columns.names])
            if not np.isfinite(self.initial).all():
                raise cannot_draw(
                    "The initial equation implies no distribution. Heed the warnings."
                )

    @property
    def words(self) -> str:
        return f"{super().words} So is each entity's first outcome, given its effect."

    def _first(self, effects: Floats, errors: Floats) -> Floats:
        options, statistics = self.source.options, self.source.model.statistics
        if options.initial == "heckman":
            loading = np.nan_to_num(statistics["loading"])
            return np.asarray(1.0 * (self.initial + loading * effects + errors > 0))
        cdf = LINKS[options.family].cdf
        index = self.sample.entities.means(self.draws.inputs[0] - self.gamma * self.lag) + effects
        enters, leaves = cdf(index), cdf(-index - self.gamma)
        return np.where(cdf(errors) * (enters + leaves) < enters, 1.0, 0.0)

    def draw(self, generator: Generator) -> Panel:
        source, index, first = self.source, self.draws.inputs[0], self.sample.entities.first
        effects = source.moved(self.sample, self.effects(generator), index, generator)
        errors = (
            _autoregression(generator, self.runs, source.model.statistics.get("autocorrelation", 0))
            if source.options.family == "probit"
            else generator.logistic(size=self.runs.n_obs)
        )
        y, latent = np.zeros(self.runs.n_obs), index + effects + errors[~self.is_first]
        y[self.is_first] = self._first(effects[first], errors[self.is_first])
        latent[first] += self.gamma * (y[self.is_first] - self.lag[first])
        y[~self.is_first] = self.history.draw(
            source.coefficients, lambda shift, rows: 1.0 * (latent[rows] + shift > 0)
        )
        return self.outcome.panel(y)


def with_first_outcome(source: Source) -> Redraw:
    if source.options.initial in ("wooldridge", "exogenous"):
        return by_response(source)
    return _WithFirstOutcome(source).redraw
