"""Draws of a vector autoregression, from each entity's first observations."""

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import effect_groups
from panelkit.numerics.absorb import Absorber
from panelkit.simulation.disturbances import signs, single_rows
from panelkit.simulation.fits.joint import writer
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.subject import cannot_draw


def vector_autoregression(source: Source) -> Redraw:
    options, fitted, changes = source.options, source.model.estimate, source.changes
    if options.estimator not in ("gmm", "within"):
        raise cannot_draw(
            "Only common coefficients with a free start are drawn. Calibrate `gmm` or `within`."
        )
    if changes.gamma or changes.move_effects:
        raise cannot_draw("This model is drawn with its own lags and effects. Set its terms only.")
    sample = options.sample(source.panel, *options.terms, *options.lag_terms, *options.exogenous)
    (columns, y), write = (
        options.arrays(sample),
        writer(sample, options.variables, options.exogenous),
    )
    names = [[f"{one.name}:{term}" for term in columns.names] for one in options.terms]
    truth = {
        one: changes.coefficients.get(one, fitted[one])
        for own in names
        for one in own
        if one in fitted
    }
    for term in changes.coefficients.keys() - truth.keys():
        raise cannot_draw(f"The period effects stay as they were estimated. Remove '{term}'.")
    before, after = (
        np.array([[values.get(one, 0.0) for one in own] for own in names]).T
        for values in (fitted, truth)
    )
    factors = effect_groups(sample, "twoway" if options.time_dummies else "entity")
    absorber, entities = Absorber(factors, sample.weights), sample.entities
    residuals = absorber.sweep(y - columns.matrix @ before)
    static = columns.matrix @ (after - before) - residuals
    residuals = residuals * np.sqrt(sample.n_obs / max(sample.n_obs - absorber.rank, 1))
    links = np.split(after[: len(options.lag_terms)], options.lags)
    earlier = [sample.shifted(lag + 1) for lag in range(options.lags)]

    def draw(generator: Generator) -> Panel:
        # The distance from the observed values. Its last row serves the lags outside the sample.
        moved = np.zeros((len(y) + 1, y.shape[1]))
        moved[:-1] = static + signs(generator, single_rows(sample))[:, None] * residuals
        for place in range(1, int(entities.sizes.max())):
            rows = entities.first[entities.sizes > place] + place
            for link, own in zip(links, earlier, strict=True):
                moved[rows] += moved[own[rows]] @ link
        if not np.isfinite(moved).all():
            raise EstimationError("The drawn series explode. Use smaller coefficients.")
        return write(y + moved[:-1])

    words = (
        "The series are drawn together from the fitted autoregression, with its estimated effects. "
        "They get their residuals, with one random sign for each row."
    )
    return Redraw(words, truth, draw)
