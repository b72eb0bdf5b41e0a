"""Draws from models whose `Response` lacks the effects, or has none. A declaration names one."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.methods.predicting import predictors
from panelkit.numerics.arrays import Floats, Integers
from panelkit.responses.draws import OutcomeDraws
from panelkit.sample.design import design
from panelkit.sample.fitted_rows import sample_of
from panelkit.sample.formula import Term
from panelkit.sample.nodes import lagged
from panelkit.sample.outcome_lags import lag_order
from panelkit.sample.sample import Sample
from panelkit.simulation.fits.by_response import own_coefficients
from panelkit.simulation.fits.family import Drawn
from panelkit.simulation.fits.source import History, Redraw, Source
from panelkit.simulation.latent_effects import LatentEffects, drifted
from panelkit.simulation.outcome import LevelOutcome, Outcome
from panelkit.simulation.sequences import Sequences, shared_out
from panelkit.simulation.subject import cannot_draw

_GIVEN_TOTALS = "Each entity's outcomes are drawn from the fitted model, given its own total."


class _Conditional:
    """The rows of a model that conditions its effects away, and its index without any lag."""

    def __init__(self, source: Source, sample: Sample | None = None) -> None:
        self.source, options = source, source.options
        self.sample, self.node = (
            sample or sample_of(source.panel, source.model),
            options.formula.outcome,
        )
        self.terms = [term for term in options.formula.terms if not lag_order(term, self.node)]
        self.columns = design(
            self.sample,
            self.terms,
            intercept=True,
            time_dummies=getattr(options, "time_dummies", False),
        )
        self.offset = options.offset(self.sample) if getattr(options, "exposure", None) else 0.0
        self.index = self.index_at(source.coefficients)
        self.is_unchanged = not (source.changes.gamma or source.changes.move_effects)

    def index_at(self, coefficients: Mapping[str, float]) -> Floats:
        values = np.array([coefficients.get(name, 0.0) for name in self.columns.names])
        index: Floats = self.columns.matrix @ np.nan_to_num(values) + self.offset
        return index

    def levels(self, y: Integers, *, follows_lags: bool = True) -> LevelOutcome:
        written = self.source.options.formula.terms, [self.source.options]
        return LevelOutcome(self.sample, self.node, y, *written, follows_lags=follows_lags)

    def numbers(self) -> Outcome:
        return Outcome(
            self.sample, self.node, self.source.options.formula.terms, follows_lags=False
        )

    def history(self, y: Floats, lag: Floats | None = None) -> History:
        lags = {} if lag is None else {self.source.first_lag: lag}
        return History(self.source, self.sample, y, lags.__getitem__, lags, has_levels=False)

    def with_previous(self) -> tuple[Integers, Integers]:
        """A binary outcome and its lag, coded alike."""
        sample, earlier = self.sample, self.sample.layout.shifted(1)[self.sample.rows]
        both = replace(sample, rows=np.union1d(sample.rows, earlier))
        values = np.zeros(sample.panel.n_obs, dtype=np.int64)
        values[both.rows] = both.binary(self.node)
        return values[sample.rows], values[earlier]


def conditional_family(source: Source) -> Redraw:
    fit = _Conditional(source)
    if source.options.family in ("poisson", "gaussian"):
        return _with_estimated_effects(fit)
    y = fit.sample.categories(fit.node).codes
    outcome = fit.levels(y, follows_lags=False)
    if source.options.family == "logit" and fit.is_unchanged:
        sequences = Sequences(fit.sample, y, fit.index, np.zeros_like(y))
        return Redraw(
            _GIVEN_TOTALS, source.coefficients, lambda rng: outcome.panel(sequences.draw(rng))
        )
    effects = LatentEffects(fit.sample, y, fit.index_at(source.model.estimate))
    return _with_latent_effects(fit, effects, fit.index, fit.history(y.astype(float)), outcome)


def dynamic_logit(source: Source) -> Redraw:
    """On all rows that have a lag: an estimator may use only some sequences of them."""
    options = source.options
    needs = options.formula, Term.of(lagged(options.formula.outcome, 1))
    fit = _Conditional(source, Sample.select(source.panel, *needs, where=options.where))
    y, lag = fit.with_previous()
    entities, estimates = fit.sample.entities, source.model.estimate
    static = fit.index_at(estimates)
    traits = np.column_stack([entities.means(static), lag[entities.first]])
    effects = LatentEffects(fit.sample, y, static + estimates[source.first_lag] * lag, traits)
    index = fit.index + source.coefficients[source.first_lag] * lag
    history = fit.history(y.astype(float), lag.astype(float))
    return _with_latent_effects(fit, effects, index, history, fit.levels(y))


def _with_latent_effects(
    fit: _Conditional, effects: LatentEffects, index: Floats, history: History, outcome: Outcome
) -> Redraw:
    source, sample = fit.source, fit.sample

    def draw(generator: Generator) -> Panel:
        own = source.moved(
            sample, sample.entities.expand(effects.draw(generator)), index, generator
        )
        latent = index + own + generator.logistic(size=len(index))
        y = history.draw(
            source.coefficients,
            lambda shift, rows: np.searchsorted(effects.cuts, latent[rows] + shift).astype(float),
        )
        return outcome.panel(y)

    words = (
        "The outcome is drawn from the fitted logit, with each entity's effect drawn given its own "
        "outcomes and regressors."
    )
    return Redraw(words, source.coefficients, draw)


def _with_estimated_effects(fit: _Conditional) -> Redraw:
    """In these two families, effects that are estimated do not bias the slopes."""
    source, sample, entities = fit.source, fit.sample, fit.sample.entities
    y, outcome, is_count = (
        sample.numbers(fit.node),
        fit.numbers(),
        source.options.family == "poisson",
    )
    index, history = fit.index_at(source.model.estimate), fit.history(y)
    if is_count:
        centred = entities.demean(index)
        levels = np.log(np.maximum(entities.sums(y), 1e-300) / entities.sums(np.exp(centred)))
        effects = entities.expand(levels) + centred - index
    else:
        effects = entities.expand(entities.means(y - index))
    sigma = np.sqrt(np.sum((y - index - effects) ** 2) / max(len(y) - entities.count, 1))

    def draw(generator: Generator) -> Panel:
        means = fit.index + source.moved(sample, effects, index, generator)

        def step(shift: Floats, rows: Integers) -> Floats:
            if is_count:
                return generator.poisson(np.exp(means[rows] + shift)).astype(float)
            return generator.normal(means[rows] + shift, sigma)

        return outcome.panel(history.draw(source.coefficients, step))

    words = "The outcome is drawn from the fitted model, with each entity's effect estimated."
    return Redraw(words, source.coefficients, draw)


def _require_unchanged(fit: _Conditional) -> None:
    if not fit.is_unchanged:
        raise cannot_draw(
            "This model is drawn given each entity's total, which leaves no effects to change and "
            "no lag to add. Set its own terms only."
        )


def quadratic_sequences(source: Source) -> Redraw:
    fit, variant = _Conditional(source), source.options.variant
    _require_unchanged(fit)
    if variant == "extended":
        raise cannot_draw("The last period's terms are not drawn. Use `variant: qe1` or `qe2`.")
    (y, lag), link = fit.with_previous(), source.coefficients[source.first_lag]
    # Given the total, counting equal neighbours is twice counting z(t − 1)·(z(t) − ½).
    gamma, centre = (2 * link, 0.5) if variant == "qe2" else (link, 0.0)
    sequences, outcome = Sequences(fit.sample, y, fit.index, lag, gamma, centre), fit.levels(y)
    return Redraw(
        _GIVEN_TOTALS, source.coefficients, lambda rng: outcome.panel(sequences.draw(rng))
    )


def negative_binomial_shares(source: Source) -> Redraw:
    fit = _Conditional(source)
    _require_unchanged(fit)
    entities, outcome, shapes = fit.sample.entities, fit.numbers(), np.exp(fit.index)
    totals = entities.sums(fit.sample.numbers(fit.node))

    def draw(generator: Generator) -> Panel:
        return outcome.panel(shared_out(generator, totals, generator.gamma(shapes), entities))

    return Redraw(_GIVEN_TOTALS, source.coefficients, draw)


def pieces_of(source: Source) -> OutcomeDraws:
    """Those of a response that cannot draw by itself."""
    predictor = predictors(source.panel, source.model)[0]
    predictor.verify()
    return OutcomeDraws(predictor, own_coefficients(source))


class _DriftingEffects(Drawn):
    def effects(self, generator: Generator) -> Floats:
        own = self.draws.effects(generator)[self.sample.entities.first]
        return drifted(self.sample, own, self.source.model.statistics["autocorrelation"], generator)


def drifting_effects(source: Source) -> Redraw:
    if source.changes.rho != 1:
        raise cannot_draw("This model's effects drift at their own estimated rate. Remove `rho`.")
    return _DriftingEffects(source, pieces_of(source)).redraw


class _BetaCounts(Drawn):
    """The effect is the scale of a gamma rate, whose shape is exp(index)."""

    def given(self, generator: Generator, shift: Floats, rows: Integers) -> Floats:
        rates = generator.gamma(np.exp(self.draws.inputs[0][rows]), np.exp(shift))
        return generator.poisson(rates).astype(float)


def beta_counts(source: Source) -> Redraw:
    drawn = _BetaCounts(source, pieces_of(source))
    if drawn.history.lags or drawn.draws.predictor.response.random is None:
        raise cannot_draw("Only a static model whose effects vary is drawn. Simplify this one.")
    return drawn.redraw
