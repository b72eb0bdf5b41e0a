"""Draws of an outcome together with the indicator of whether it is seen, or seen to its end."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.methods.predicting import predictors
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.links import PROBIT
from panelkit.responses.building import part_of
from panelkit.sample.design import Design, regressors
from panelkit.sample.effect_terms import entity_means
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.fits.special import pieces_of
from panelkit.simulation.outcome import LevelOutcome, Outcome
from panelkit.simulation.subject import cannot_draw

_MILLS = "inverse_mills"
_LACKING = (
    "Some rows that were not selected lack the outcome's terms, which a draw that selects them "
    "would need."
)
# The least share of a selected outcome's variance that is left to its own error.
_LEAST_SHARE = 0.05


def static_outcome(source: Source, sample: Sample, terms: Sequence[Term]) -> Outcome:
    source.require_terms_only()
    return Outcome(sample, source.options.formula.outcome, terms, follows_lags=False)


def index_of(columns: Design, coefficients: Mapping[str, float], prefix: str = "") -> Floats:
    """A column without a coefficient was dropped, and counts as zero."""
    values = np.array([coefficients.get(prefix + name, 0.0) for name in columns.names])
    if not np.isfinite(values).all():
        raise cannot_draw("The fit implies no distribution. Heed its warnings.")
    return np.asarray(columns.matrix @ values)


def _indicator(outcome: Outcome, node: Node, terms: Sequence[Term]) -> LevelOutcome:
    sample = outcome.sample
    if set(node.columns()) & set(outcome.node.columns()):
        raise cannot_draw(
            f"{node.name} is made from the outcome, and needs draws of its own. Make it a column "
            "with the transform `derive`, and name that."
        )
    return LevelOutcome(sample, node, sample.binary(node), terms, follows_lags=False)


def _correlated(generator: Generator, size: int, correlation: float) -> tuple[Floats, Floats]:
    first, other = generator.standard_normal((2, size))
    return first, correlation * first + np.sqrt(max(1 - correlation**2, 0.0)) * other


def _outcome_index(source: Source, sample: Sample) -> Floats:
    """In every row, selected or not, and without the inverse Mills ratio."""
    whole = predictors(source.panel, source.model, own_rows=False)[0]
    columns = [name for name in whole.columns if name != _MILLS]
    if not whole.scene.is_complete(columns)[sample.rows].all():
        raise cannot_draw(_LACKING)
    return whole.scene.index({name: source.coefficients[name] for name in columns})[sample.rows]


def selected_outcome(source: Source) -> Redraw:
    options, model = source.options, source.model
    sample, terms = (
        sample_of(source.panel, model),
        (*options.formula.terms, *options.selection.terms),
    )
    outcome, index = static_outcome(source, sample, terms), _outcome_index(source, sample)
    indicator, entities = _indicator(outcome, options.selection.outcome, terms), sample.entities
    choice = index_of(regressors(sample, options.selection), part_of(model, "selection").estimate)
    sigma, correlation = model.statistics["sigma_error"], model.statistics["error_correlation"]
    if _MILLS in model.estimate:
        correlation = source.coefficients[_MILLS] / sigma
    if not abs(correlation) < 1:
        raise cannot_draw("The fit implies no distribution. Heed its warnings.")
    spread, spread_of_choice, of_effects = np.nan_to_num(
        [
            model.statistics.get(one, 0.0)
            for one in ("sigma_entity", "sigma_entity_selection", "rho_entity")
        ]
    )

    def draw(generator: Generator) -> Panel:
        error, shock = _correlated(generator, sample.n_obs, correlation)
        effect, taste = map(entities.expand, _correlated(generator, entities.count, of_effects))
        seen = choice + spread_of_choice * taste + shock > 0
        return outcome.panel(
            index + spread * effect + sigma * error, indicator.columns(np.where(seen, 1, 0))
        )

    words = "The outcome and its selection are drawn together from the fitted model."
    return Redraw(words, source.coefficients, draw)


def _period_probits(source: Source, sample: Sample, columns: Design) -> Floats:
    """The index of selection, which is infinite in a period where all rows are alike."""
    probits = part_of(source.model, "selection").estimate
    choice = np.where(sample.binary(source.options.selection.outcome) == 1, np.inf, -np.inf)
    for time in range(sample.times.count):
        prefix, rows = f"{sample.time_name(time)}:", sample.times.codes == time
        if any(name.startswith(prefix) for name in probits):
            choice[rows] = index_of(columns.with_matrix(columns.matrix[rows]), probits, prefix)
    return choice


def selected_by_period(source: Source) -> Redraw:
    """The model leaves the errors' serial correlation open. It is drawn as a normal effect."""
    options, model, sample = source.options, source.model, sample_of(source.panel, source.model)
    terms, entities = (*options.formula.terms, *options.selection.terms), sample.entities
    outcome = static_outcome(source, sample, terms)
    indicator = _indicator(outcome, options.selection.outcome, terms)
    usable = Sample.select(source.panel, *options.formula.terms)
    if not np.isin(sample.rows, usable.rows).all():
        raise cannot_draw(_LACKING)
    traits = regressors(sample, options.selection)
    means = entity_means(sample, traits)
    choice = _period_probits(source, sample, traits.plus(means))
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    columns = columns.plus(means.take(~np.isin(means.names, columns.names)))
    index = index_of(columns, source.coefficients)
    names = [f"{_MILLS}[{label}]" for label in sample.time_labels]
    before, loadings = (
        sample.times.expand(np.array([values.get(name, 0.0) for name in names]))
        for values in (model.estimate, source.coefficients)
    )
    effect, error = _own_spreads(sample, by_row(model, "residual"), before, choice)

    def draw(generator: Generator) -> Panel:
        shocks = generator.standard_normal(sample.n_obs)
        y = generator.normal(index + loadings * shocks, error)
        y += entities.expand(generator.normal(0, effect, entities.count))
        return outcome.panel(y, indicator.columns(np.where(choice + shocks > 0, 1, 0)))

    words = (
        "The outcome and its selection are drawn together from the fitted model, with normal "
        "errors and a normal effect in the outcome."
    )
    return Redraw(words, source.coefficients, draw)


def _own_spreads(
    sample: Sample, residuals: Floats, loadings: Floats, choice: Floats
) -> tuple[float, float]:
    """Of the effect and the error that the selection's shock leaves in the selected residuals."""
    seen = np.isfinite(residuals)
    own, counts = np.where(seen, residuals, 0.0), sample.entities.sums(1.0 * seen)
    index = np.clip(choice[seen], -30, 30)
    mills = PROBIT.mills(index)
    whole = own @ own / seen.sum()
    left = whole - np.mean(loadings[seen] ** 2 * (1 - mills * (mills + index)))
    shared = (np.sum(sample.entities.sums(own) ** 2) - own @ own) / (counts @ (counts - 1) or 1)
    effect = np.clip(shared, 0, max(left, 0))
    return float(np.sqrt(effect)), float(np.sqrt(max(left - effect, _LEAST_SHARE * whole)))


def switching_outcomes(source: Source) -> Redraw:
    """Setting one of the mean effects moves the treated outcomes, and so the other two as well."""
    options, model, sample = source.options, source.model, sample_of(source.panel, source.model)
    if len(source.changes.coefficients) > 1:
        raise cannot_draw("The three mean effects move together. Set only one of them.")
    terms, states = (*options.formula.terms, *options.selection.terms), ("untreated", "treated")
    outcome = static_outcome(source, sample, terms)
    indicator = _indicator(outcome, options.selection.outcome, terms)
    choice = index_of(regressors(sample, options.selection), part_of(model, "selection").estimate)
    x = regressors(sample, options.formula)
    means = np.array([index_of(x, part_of(model, state).estimate) for state in states])
    sigmas, rhos = (
        np.array([model.statistics[f"{kind}_{state}"] for state in states])
        for kind in ("sigma", "correlation")
    )
    weights = options.weighted(sample).weights
    effects = _mean_effects(means[1] - means[0], choice, np.diff(sigmas * rhos)[0], weights)
    gap = sum(value - effects[term] for term, value in source.changes.coefficients.items())
    means[1] += gap

    def draw(generator: Generator) -> Panel:
        shocks, own = generator.standard_normal((2, sample.n_obs))
        state = np.where(choice + shocks > 0, 1, 0)
        errors = sigmas[state] * (rhos[state] * shocks + np.sqrt(1 - rhos[state] ** 2) * own)
        return outcome.panel(np.choose(state, means) + errors, indicator.columns(state))

    words = (
        "The treatment and the outcome are drawn together from the fitted model, with normal "
        "errors that are independent across rows."
    )
    return Redraw(words, {term: value + gap for term, value in effects.items()}, draw)


def _mean_effects(
    gains: Floats, choice: Floats, sorting: float, weights: Floats | None
) -> dict[str, float]:
    """Over all the assignments that can be drawn, and not just the observed one."""
    weights = np.ones(len(gains)) if weights is None else weights
    effects = {"ate": float(np.average(gains, weights=weights))}
    for term, side in (("att", 1), ("atu", -1)):
        expected = gains + side * sorting * PROBIT.mills(side * choice)
        effects[term] = float(np.average(expected, weights=weights * PROBIT.cdf(side * choice)))
    return effects


class _Censoring:
    """When each spell would have been censored (Davison and Hinkley 1997).

    A censored spell keeps its time. A completed one draws a later time from the Kaplan-Meier
    estimate of the censoring distribution, or none where that does not reach zero.
    """

    def __init__(self, durations: Floats, completed: Mask) -> None:
        self._durations, self._completed = durations, completed
        times, counts = np.unique(durations[~completed], return_counts=True)
        at_risk = len(durations) - np.searchsorted(np.sort(durations), times)
        self._times, self._survival = np.append(times, np.inf), np.cumprod(1 - counts / at_risk)
        self._reached = np.append(1.0, self._survival)[np.searchsorted(times, durations)]

    def draw(self, generator: Generator) -> Floats:
        levels = self._reached * generator.random(len(self._reached))
        later = self._times[np.searchsorted(-self._survival, -levels)]
        return np.where(self._completed, later, self._durations)


def censored_spells(source: Source) -> Redraw:
    options = source.options
    if options.start is not None:
        raise cannot_draw("With `start`, a draw would change which rows are at risk.")
    draws, terms = pieces_of(source), options.formula.terms
    sample, words = draws.sample, "The durations are drawn from the fitted model"
    outcome = static_outcome(source, sample, terms)
    if options.event is None or sample.binary(options.event).all():
        return Redraw(f"{words}.", source.coefficients, lambda rng: outcome.panel(draws.draw(rng)))
    indicator = _indicator(outcome, options.event, terms)
    censoring = _Censoring(sample.numbers(outcome.node), sample.binary(options.event) == 1)

    def draw(generator: Generator) -> Panel:
        ends, limits = draws.draw(generator), censoring.draw(generator)
        return outcome.panel(
            np.minimum(ends, limits), indicator.columns(np.where(ends <= limits, 1, 0))
        )

    return Redraw(f"{words}, and censored as the sample's are.", source.coefficients, draw)
