"""Draws of an outcome together with the indicator of whether it is seen, or seen to its end."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.methods.predicting import predictors
from panelkit.numerics.arrays import Floats, Mask
from panelkit.responses.building import part_of
from panelkit.sample.design import regressors
from panelkit.sample.fitted_rows import sample_of
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.fits.special import pieces_of
from panelkit.simulation.outcome import LevelOutcome, Outcome
from panelkit.simulation.subject import cannot_draw

_MILLS = "inverse_mills"


def _outcome(source: Source, sample: Sample, terms: Sequence[Term]) -> Outcome:
    if source.changes.gamma or source.changes.move_effects:
        raise cannot_draw("This model is drawn without lags or other effects. Set its terms only.")
    return Outcome(sample, source.options.formula.outcome, terms, follows_lags=False)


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
        raise cannot_draw(
            "Some rows that were not selected lack the outcome's terms, which a draw that "
            "selects them would need."
        )
    return whole.scene.index({name: source.coefficients[name] for name in columns})[sample.rows]


def selected_outcome(source: Source) -> Redraw:
    options, model = source.options, source.model
    sample, terms = (
        sample_of(source.panel, model),
        (*options.formula.terms, *options.selection.terms),
    )
    outcome, index = _outcome(source, sample, terms), _outcome_index(source, sample)
    indicator, entities = _indicator(outcome, options.selection.outcome, terms), sample.entities
    columns, probit = regressors(sample, options.selection), part_of(model, "selection").estimate
    choice = columns.matrix @ np.array([probit.get(name, 0.0) for name in columns.names])
    sigma, correlation = model.statistics["sigma_error"], model.statistics["error_correlation"]
    if _MILLS in model.estimate:
        correlation = source.coefficients[_MILLS] / sigma
    if not (abs(correlation) < 1 and np.isfinite(choice).all()):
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
    outcome = _outcome(source, sample, terms)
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
