"""Draws from the spatial models, in which each period's outcomes are solved for together."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.linalg import splu

from panelkit.data.panel import Panel
from panelkit.estimators.linear_fit import effect_groups
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.sample.design import design
from panelkit.sample.entity_weights import WeightsFile, read_links
from panelkit.sample.fitted_rows import sample_of
from panelkit.sample.nodes import lagged
from panelkit.sample.options import Effects
from panelkit.sample.sample import Sample
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.outcome import Outcome


def links_matrix(file: WeightsFile, sample: Sample) -> sparse.csr_array:
    links, count = read_links(file, sample), sample.entities.count
    totals = np.bincount(links.origins, links.weights, count)[links.origins]
    weights = links.weights / totals if file.normalize == "row" else links.weights
    return sparse.csr_array((weights, (links.origins, links.targets)), (count, count))


def _spreading(weights: sparse.csr_array, coefficient: float) -> Callable[[Floats], Floats]:
    """Multiplies by the inverse of I − coefficient·W."""
    solve: Callable[[Floats], Floats]
    solve = splu(sparse.csc_array(sparse.eye_array(weights.shape[0]) - coefficient * weights)).solve
    return solve


class _Spatial:
    """Arrays are entities by periods."""

    def __init__(self, source: Source) -> None:
        self.source, options = source, source.options
        self.sample = sample = sample_of(source.panel, source.model)
        self.weights = links_matrix(options.spatial_weights, sample)
        self.outcome = Outcome(
            sample, options.formula.outcome, options.formula.terms, follows_lags=False
        )
        y, estimates = sample.wide(sample.numbers(options.formula.outcome)), source.model.estimate
        self.before = np.zeros(y.shape)
        if source.first_lag in estimates:
            self.before = sample.wide(sample.numbers(lagged(options.formula.outcome, 1)))
        left = y - estimates.get("spatial_lag", 0.0) * (self.weights @ y) - self._index(estimates)
        left = (left - self._past(estimates, self.before)).ravel()
        self.is_random = getattr(options, "random_effects", False)
        effects: Effects = "none" if self.is_random else getattr(options, "effects", "entity")
        self.effects = left - Absorber(effect_groups(sample, effects)).sweep(left)
        self.index = self._index(source.coefficients)
        self.solve = _spreading(self.weights, source.coefficients.get("spatial_lag", 0.0))
        self.correlate = self._error_filter()

    def _index(self, coefficients: Mapping[str, float]) -> Floats:
        options, sample = self.source.options, self.sample
        own = design(sample, options.formula.terms, intercept=True)
        spread = design(sample, getattr(options, "durbin", ()))
        slopes = [coefficients.get(name, 0.0) for name in own.names]
        further = [coefficients.get(f"W[{name}]", 0.0) for name in spread.names]
        index: Floats = sample.wide(own.matrix @ slopes) + self.weights @ sample.wide(
            spread.matrix @ further
        )
        return index

    def _past(self, coefficients: Mapping[str, float], y: Floats) -> Floats:
        neighbours = coefficients.get("space_time_lag", 0.0) * (self.weights @ y)
        past: Floats = coefficients.get(self.source.first_lag, 0.0) * y + neighbours
        return past

    def _error_filter(self) -> Callable[[Floats], Floats]:
        options, theta = self.source.options, self.source.coefficients.get("spatial_error", 0.0)
        own = getattr(options, "error_weights", None)
        weights = links_matrix(own, self.sample) if own else self.weights
        if getattr(options, "error_form", "ar") == "ma":
            return lambda shocks: shocks + theta * (weights @ shocks)
        return _spreading(weights, theta)

    def draw(self, generator: Generator) -> Panel:
        source, statistics, effects = self.source, self.source.model.statistics, self.effects
        if self.is_random:
            own = generator.normal(0, statistics["sigma_entity"], len(self.index))
            is_spatial = getattr(source.options, "correlated_effects", True)
            effects = self.sample.entities.expand(self.correlate(own) if is_spatial else own)
        effects = source.moved(self.sample, effects, self.index.ravel(), generator)
        errors = self.correlate(generator.normal(0, statistics["sigma_error"], self.index.shape))
        y, last = self.index + self.sample.wide(effects) + errors, self.before[:, 0]
        for period in range(y.shape[1]):
            last = y[:, period] = self.solve(y[:, period] + self._past(source.coefficients, last))
        return self.outcome.panel(y.ravel())


def spatial(source: Source) -> Redraw:
    drawn = _Spatial(source)
    effects = "new random effects" if drawn.is_random else "any effects as they were estimated"
    words = f"The outcome is drawn from the fitted model, with normal errors and {effects}."
    return Redraw(words, source.coefficients, drawn.draw)
