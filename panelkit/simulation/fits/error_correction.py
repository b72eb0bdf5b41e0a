"""Draws of error-correction models, as the autoregressions in levels that they are."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.numerics.arrays import Floats
from panelkit.responses.building import part_of
from panelkit.results import ModelResult
from panelkit.sample.design import design
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.simulation.fits.columns import own_errors
from panelkit.simulation.fits.series import Series, borrowed
from panelkit.simulation.fits.source import Redraw, Source


def _in_levels(impact: Floats, short_run: Floats) -> Floats:
    """The table of the lags, from those of the first lag and of the lagged changes."""
    size = impact.shape[-1]
    first = impact + np.eye(size)
    added = np.concatenate([first, np.zeros(short_run.shape)], axis=1)
    after, before = (np.pad(short_run, ((0, 0), ends, (0, 0))) for ends in ((0, size), (size, 0)))
    return np.asarray(added + after - before)


def _estimates(parts: Sequence[ModelResult], names: Sequence[str]) -> Floats:
    return np.array([[part.estimate.get(name, 0.0) for name in names] for part in parts])


def cointegrated_series(source: Source) -> Redraw:
    source.require_terms_only()
    options, sample = source.options, sample_of(source.panel, source.model)
    series, size = Series(sample, options.variables, options.lags), len(options.variables)
    parts = [part_of(source.model, label) for label in sample.entity_labels]
    names = [
        f"{kind}{number + 1}[{term.name}]"
        for kind in ("relation", "loading")
        for number in range(options.rank)
        for term in options.terms
    ]

    def impact(values: Floats) -> Floats:
        relations, loadings = values.reshape(len(parts), 2, options.rank, size).swapaxes(0, 1)
        return np.asarray(relations.mT @ loadings)

    own, last = _estimates(parts, names), series.lags[:, :size]
    before, after = impact(own), impact(own + source.gaps(names))
    changes = np.column_stack([series.lags[:, :-size] - series.lags[:, size:], np.ones(len(last))])
    short_run, residuals = series.fitted(changes, series.y - last - series.index(last, before))
    table = _in_levels(after, short_run[:, :-1])
    static = series.index(sample.entities.demean(last), after - before) - residuals
    words, errors = own_errors(
        sample, residuals, changes.shape[1] + options.rank, by_period=options.cross_dependence
    )
    return Redraw(
        "The series are drawn together from each entity's fitted error-correction model. They get "
        f"their {words}.",
        {**source.model.estimate, **source.changes.coefficients},
        lambda generator: series.panel(table, static + errors(generator)),
    )


def common_long_run(source: Source) -> Redraw:
    source.require_terms_only()
    options, model, sample = source.options, source.model, sample_of(source.panel, source.model)
    formula, order, (*slopes, speed) = options.formula, options.order[0], model.terms
    series = Series(sample, [formula.outcome], order, formula.terms)
    parts = [part_of(model, sample.entity_name(one)) for one in range(sample.entities.count)]
    names = [speed, *(f"lag(diff({formula.outcome.name}), {lag})" for lag in range(1, order))]
    own = _estimates(parts, names)[:, :, None]
    wanted = own + source.gaps(names)[:, None]
    columns = design(sample, formula.terms)
    x = columns.matrix[:, [columns.names.index(name) for name in slopes]]
    x, lags = (
        sample.entities.demean(one) if formula.intercept else one for one in (x, series.lags)
    )
    long_run = np.array([model.estimate[name] for name in slopes])

    def regressors(coefficients: Floats) -> Floats:
        return np.column_stack([lags[:, 0] - x @ coefficients, lags[:, :-1] - lags[:, 1:]])

    residuals, drawn = (
        by_row(model, "residual")[:, None],
        regressors(long_run + source.gaps(slopes)),
    )
    static = -series.index(regressors(long_run), own) - residuals
    words, errors = own_errors(sample, residuals, len(parts[0].terms))

    def draw(generator: Generator) -> Panel:
        table = borrowed(generator, wanted)
        pushes = static + series.index(drawn, table) + errors(generator)
        return series.panel(_in_levels(table[:, :1], table[:, 1:]), pushes)

    return Redraw(
        "The outcome is drawn from the fitted error-correction model. Each entity adjusts like "
        f"one that is picked at random, and gets its own {words}.",
        {**model.estimate, **source.changes.coefficients},
        draw,
    )
