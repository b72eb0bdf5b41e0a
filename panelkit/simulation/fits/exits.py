"""Draws of the period in which each entity leaves.

The data have no terms after an observed exit. So an entity may leave earlier, and its later rows
then go; otherwise its record is censored at its last row.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Layout, Panel
from panelkit.numerics.arrays import Floats, Mask
from panelkit.responses.building import part_of
from panelkit.sample.design import design, regressors
from panelkit.sample.fitted_rows import sample_of
from panelkit.sample.sample import Sample
from panelkit.simulation.fits.partly_seen import index_of, static_outcome
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.fits.special import pieces_of
from panelkit.simulation.outcome import LevelOutcome
from panelkit.simulation.subject import cannot_draw

_CENSORED = (
    "An entity's rows end at its drawn exit, or are censored where its observed ones end, so a "
    "drawn panel has fewer rows and exits than the sample."
)


def _ended(panel: Panel, sample: Sample, exits: Mask) -> Panel:
    """Without the rows that follow an entity's first exit, whether the sample has them or not."""
    layout = Layout(panel)
    last = np.full(len(layout.entity_values), panel.n_obs)
    rows = sample.rows[exits]
    np.minimum.at(last, layout.entities[rows], rows)
    return layout.filtered(np.arange(panel.n_obs) <= last[layout.entities])


def _exit_codes(source: Source, sample: Sample, observed: Floats) -> LevelOutcome:
    source.require_terms_only()
    formula = source.options.formula
    return LevelOutcome(sample, formula.outcome, observed, formula.terms, follows_lags=False)


def exits_by_period(source: Source) -> Redraw:
    draws = pieces_of(source)
    sample = draws.sample
    outcome = _exit_codes(source, sample, sample.binary(source.options.formula.outcome))
    if np.isnan(draws.inputs[0]).any():
        raise cannot_draw("A coefficient diverges, and leaves no hazard. Heed the warnings.")

    def draw(generator: Generator) -> Panel:
        exits = draws.draw(generator)
        return _ended(outcome.panel(exits), sample, exits > 0)

    return Redraw(f"Exits are drawn from the fitted hazard. {_CENSORED}", source.coefficients, draw)


def competing_exits(source: Source) -> Redraw:
    options, model, sample = source.options, source.model, sample_of(source.panel, source.model)
    outcome = _exit_codes(source, sample, sample.numbers(options.formula.outcome))
    columns = regressors(sample, options.formula)
    intensities = np.zeros((2, sample.n_obs))
    intensities[0] = np.exp(index_of(columns, source.coefficients))
    if "other_0" in model.parts:
        intensities[1] = np.exp(index_of(columns, part_of(model, "other_0").estimate))

    def draw(generator: Generator) -> Panel:
        defaults, others = generator.exponential(size=intensities.shape) < intensities * options.dt
        codes = np.where(defaults, 1, 2 * others)
        return _ended(outcome.panel(codes), sample, codes > 0)

    words = "Defaults and other exits are drawn from the fitted intensities at horizon 0."
    return Redraw(f"{words} {_CENSORED}", source.coefficients, draw)


def _censoring(source: Source, sample: Sample, is_last: Mask) -> dict[str, Any]:
    """A column of `retention` without its values in these rows, which then count as no exit."""
    options, layout = source.options, sample.layout
    hidden = np.isin(np.arange(source.panel.n_obs), sample.rows[is_last])
    names = (name for term in options.retention for one in term.factors for name in one.columns())
    for name in dict.fromkeys(map(layout.name_of, names)):
        if name in layout.key_columns:
            continue
        values = layout.column(name)
        columns = {name: (values.astype(float) if values.dtype == bool else values).mask(hidden)}
        trial = layout.with_columns(columns, value_labels={name: layout.value_labels(name)})
        used = np.isin(sample.rows, options.sample(trial).rows)
        known = np.isin(sample.rows, Sample.select(trial, *options.retention).rows)
        if used.all() and not known[is_last].any() and known[sample.shifted(-1) >= 0].all():
            return columns
    raise cannot_draw(
        "An entity that stays longer than it did needs its record censored, by leaving out a "
        "term that only `retention` has. Add such a term, of the row's own period."
    )


def attrition(source: Source) -> Redraw:
    options, model, sample = source.options, source.model, sample_of(source.panel, source.model)
    outcome = static_outcome(source, sample, (*options.formula.terms, *options.retention))
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    index, following = index_of(columns, source.coefficients), sample.shifted(-1)
    at_risk = following >= 0
    censoring = _censoring(source, sample, ~at_risk & (sample.periods < sample.periods.max()))
    traits = design(sample.keep(at_risk, "last row"), options.retention, intercept=True)
    pull = index_of(traits, part_of(model, "retention").estimate)
    effect, error, rho = (
        model.statistics[one] for one in ("sigma_entity", "sigma_error", "error_correlation")
    )

    def draw(generator: Generator) -> Panel:
        errors = sample.entities.expand(generator.normal(0, effect, sample.entities.count))
        errors += generator.normal(0, error, sample.n_obs)
        shocks = rho * errors[following[at_risk]] / np.hypot(effect, error)
        shocks += generator.normal(0, np.sqrt(1 - rho**2), len(pull))
        leaves = np.zeros(sample.n_obs, dtype=bool)
        leaves[at_risk] = pull + shocks <= 0
        return _ended(outcome.panel(index + errors, censoring), sample, leaves)

    words = "The outcome and who stays are drawn together from the fitted model."
    return Redraw(f"{words} {_CENSORED}", source.coefficients, draw)
