"""Draws of vector autoregressions: a panel's, and the global one that joins its entities."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.random import Generator
from scipy import linalg

from panelkit.data.panel import Panel
from panelkit.estimators.linear_fit import effect_groups
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.responses.building import part_of
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample
from panelkit.simulation.disturbances import signs, single_rows
from panelkit.simulation.fits.columns import flipped_errors, normal_errors, own_errors
from panelkit.simulation.fits.series import BORROWED, Series, borrowed
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.subject import cannot_draw

_DRAWN = "The series are drawn together from the fitted autoregression"
_MOST_GLOBAL_SERIES = 4000
# A shock that grows by more than this over the sample swamps all others.
_MOST_GROWTH = 1e6


class _Terms:
    """The model's terms by column and equation, and the values at which they are drawn."""

    def __init__(self, source: Source, columns: Sequence[str]) -> None:
        self._model, fitted = source.model, source.model.estimate
        self._names = [[f"{one.name}:{name}" for one in source.options.terms] for name in columns]
        wanted = {**fitted, **source.changes.coefficients}
        self.truth = {one: wanted[one] for own in self._names for one in own if one in fitted}
        for term in source.changes.coefficients.keys() - self.truth.keys():
            raise cannot_draw(f"The effects stay as they were estimated. Remove '{term}'.")
        self.before, self.after = self._table(fitted), self._table(self.truth)

    def _table(self, values: Mapping[str, float]) -> Floats:
        return np.array([[[values.get(one, 0.0) for one in own] for own in self._names]])

    def by_entity(self, sample: Sample, figure: str = "estimate") -> Floats:
        parts = (part_of(self._model, label) for label in sample.entity_labels)
        return np.concatenate([self._table(getattr(part, figure)) for part in parts])


def vector_autoregression(source: Source) -> Redraw:
    source.require_terms_only()
    options = source.options
    if options.estimator == "gmm":  # its own rows are the transformed ones
        needs = (*options.terms, *options.lag_terms, *options.exogenous)
        sample = options.sample(source.panel, *needs)
    else:
        sample = options.weighted(sample_of(source.panel, source.model))
    series = Series(sample, options.variables, options.lags, options.exogenous)
    draws = {"gmm": _common, "within": _common, "mean_group": _mean_group, "sur": _related}
    return draws.get(options.estimator, _random_start)(source, series)


def _common(source: Source, series: Series) -> Redraw:
    sample, options = series.sample, source.options
    columns = options.arrays(sample)[0]
    terms = _Terms(source, columns.names)
    factors = effect_groups(sample, "twoway" if options.time_dummies else "entity")
    absorber = Absorber(factors, sample.weights)
    residuals = absorber.sweep(series.y - series.index(columns.matrix, terms.before))
    static = series.index(columns.matrix, terms.after - terms.before) - residuals
    factor = np.sqrt(sample.n_obs / max(sample.n_obs - absorber.rank, 1))
    words, errors = flipped_errors(factor * residuals, single_rows(sample), "row")
    return Redraw(
        f"{_DRAWN}, with its estimated effects. They get their {words}.",
        terms.truth,
        lambda generator: series.panel(terms.after, static + errors(generator)),
    )


def _mean_group(source: Source, series: Series) -> Redraw:
    sample, options = series.sample, source.options
    columns = options.arrays(sample)[0]
    terms = _Terms(source, columns.names)
    x, y = (
        sample.entities.demean(sample.times.demean(one) if options.time_dummies else one)
        for one in (columns.matrix, series.y)
    )
    own, residuals = series.fitted(x, y)
    centred = own - own.mean(axis=0) + terms.after
    words, errors = own_errors(series.sample, residuals, columns.width + 1)

    def draw(generator: Generator) -> Panel:
        table = borrowed(generator, centred)
        return series.panel(table, series.index(x, table - own) + errors(generator) - residuals)

    return Redraw(f"{_DRAWN}. {BORROWED} They get their {words}.", terms.truth, draw)


def _related(source: Source, series: Series) -> Redraw:
    columns = source.options.arrays(series.sample)[0]
    terms = _Terms(source, [*columns.names, INTERCEPT])
    x = np.column_stack([columns.matrix, np.ones(len(series.y))])
    own, gaps = terms.by_entity(series.sample), terms.after - terms.before
    residuals = series.y - series.index(x, own)
    static = series.index(x, gaps) - residuals
    words, errors = own_errors(series.sample, residuals, x.shape[1], by_period=True)
    return Redraw(
        f"{_DRAWN}, with each entity's own coefficients. They get their {words}.",
        terms.truth,
        lambda generator: series.panel(own + gaps, static + errors(generator)),
    )


def _random_start(source: Source, series: Series) -> Redraw:
    """The distances from the first observation, less any drift, have a random effect."""
    sample, options, entities = series.sample, source.options, series.sample.entities
    if any(term.endswith(":trend") for term in source.changes.coefficients):
        raise cannot_draw("The trends keep their estimated slopes. Set the lags only.")
    terms = _Terms(source, [term.name for term in options.lag_terms])
    names = [term.name for term in options.terms]
    drift = np.array([source.model.statistics.get(f"drift[{name}]", 0.0) for name in names])
    origin = entities.expand(series.lags[entities.first]) + sample.times.codes[:, None] * drift
    now, before = series.y - origin - drift, series.lags - origin
    if options.time_dummies:
        now, before = sample.times.demean(now), sample.times.demean(before)
    words, errors = normal_errors(
        sample, now - series.index(before, terms.before), Absorber([entities]), [entities]
    )
    static = series.index(before, terms.after) - now
    trends = zip(names, drift - drift @ terms.after[0], strict=True)
    return Redraw(
        f"{_DRAWN}, from their first observations. They get {words}.",
        terms.truth | {f"{name}:trend": one for name, one in trends if options.trend},
        lambda generator: series.panel(terms.after, static + errors(generator)),
    )


class _Global:
    """Arrays run by period, entity and variable."""

    def __init__(self, source: Source) -> None:
        options, sample = source.options, sample_of(source.panel, source.model)
        self.options, self.series = options, Series(sample, options.variables, options.order)
        count, size = sample.entities.count, len(options.variables)
        if count * size > _MOST_GLOBAL_SERIES:
            raise cannot_draw("The global system is too large to solve. Use fewer entities.")
        if source.model.statistics.get("max_modulus", 0) > _MOST_GROWTH ** (1 / sample.times.count):
            raise cannot_draw("The fitted system explodes. Use more `foreign_lags`, or a `rank`.")
        self.terms, self.shares = _Terms(source, options.regressors), options.shares(sample)
        names = [term.name for term in options.terms]
        residuals = np.column_stack([by_row(source.model, f"residual[{one}]") for one in names])
        self.residuals = self._by_period(residuals)
        now, lags = self._by_period(self.series.y), self._by_period(self.series.lags)
        columns, own = self._columns(1.0, now, lags), self.terms.by_entity(sample)
        noise, gaps = self._noise(own), self.terms.after - self.terms.before
        self.table = own - noise + gaps
        centred = (columns - columns.mean(axis=0))[..., None, :]
        self.static = columns @ gaps[0] - (centred @ noise)[..., 0, :] - self.residuals
        current = self.table[:, 1 + options.lags * size :][:, :size]
        ties = np.einsum("ij,iab->ibja", self.shares, current).reshape(count * size, -1)
        self.factors = linalg.lu_factor(np.eye(count * size) - ties)

    def _noise(self, own: Floats) -> Floats:
        """The part of the entities' spread that is sampling error, which each draw adds anew.

        It stays under a `rank`, since a mix of two entities' relations would have a higher one.
        """
        variances = self.terms.by_entity(self.series.sample, "std_error") ** 2
        share = np.mean((variances.mean(axis=0) / own.var(axis=0, ddof=1))[1:])
        kept = np.sqrt(1 - share) if share < 1 else 0.0
        return np.asarray((own - own.mean(axis=0)) * (1 - kept) * (self.options.rank is None))

    def _by_period(self, values: Floats) -> Floats:
        return values.reshape(len(self.shares), -1, values.shape[1]).swapaxes(0, 1)

    def _columns(self, constant: float, now: Floats, lags: Floats) -> Floats:
        """In the order of the options' `regressors`."""
        size, options = now.shape[-1], self.options
        foreign = np.concatenate([now, lags[..., : size * options.foreign_lags]], axis=-1)
        own = [np.full((*now.shape[:-1], 1), constant), lags[..., : size * options.lags]]
        return np.concatenate([*own, self.shares @ foreign], axis=-1)

    def draw(self, generator: Generator) -> Panel:
        # Signs alone would keep each period's products, on which the foreign terms' slopes rest.
        sample, (periods, count, size) = self.series.sample, self.residuals.shape
        errors = self.residuals[generator.integers(0, periods, periods)]
        errors *= self._by_period(signs(generator, sample.times)[:, None])
        moved = self.static + errors * np.sqrt(periods / max(periods - self.table.shape[1], 1))
        lags, zero = np.zeros((count, self.series.lags.shape[1])), np.zeros((count, size))
        for now in moved:
            pushes = now + (self._columns(0.0, zero, lags)[:, None] @ self.table)[:, 0]
            now[:] = linalg.lu_solve(self.factors, pushes.ravel(), check_finite=False).reshape(
                count, size
            )
            lags = np.hstack([now, lags[:, :-size]])
        return self.series.moved_by(moved.swapaxes(0, 1).reshape(-1, size))


def global_system(source: Source) -> Redraw:
    source.require_terms_only()
    drawn = _Global(source)
    words = (
        "All entities' series are solved for together, with the residuals of periods that are "
        "picked at random. The entities' coefficients are the same in every draw, so coverage is "
        "high where they truly differ."
    )
    # The constants keep each entity at its mean, and have no true value.
    truth = {key: one for key, one in drawn.terms.truth.items() if not key.endswith(INTERCEPT)}
    return Redraw(words, truth, drawn.draw)
