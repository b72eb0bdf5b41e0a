"""Nulls of the conditional families. A draw keeps each entity's total, so it needs no effects."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.estimators.conditional_fit import ConditionalFit
from panelkit.methods.conditional.state_dependence import Options, QuadraticTest
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import ModelResult
from panelkit.sample.design import Design, design
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.sample.sample import Sample
from panelkit.simulation.latent_effects import LatentEffects
from panelkit.simulation.null import Departure, Null, Tail
from panelkit.simulation.nulls._departures import Change, flipped_entities, linear_null
from panelkit.simulation.nulls._equations import formula_equation
from panelkit.simulation.outcome import LevelOutcome, Outcome
from panelkit.simulation.process import Equation
from panelkit.simulation.recursion import Recursion
from panelkit.simulation.sequences import Sequences, shared_out
from panelkit.simulation.subject import Subject, cannot_draw

_GIVEN_TOTALS = (
    "Each entity's sequence of outcomes is drawn from the static logit, given its own total. That "
    "needs no estimate of its effect."
)
_LAG = Departure("the log odds ratio of the lagged outcome", 5.0)
_FOLLOWING = "the standard deviation of a drift in the effects that follows the regressors"
_DECAY = 0.6


def _static_fit(sample: Sample, columns: Design, y: Integers) -> ConditionalFit | None:
    """None if no term varies within the informative entities."""
    from panelkit.estimators.conditional_logit import conditional_logit  # loads the compiler

    entities = sample.entities
    changing = entities.expand(entities.sums(entities.demean(y.astype(float)) ** 2) > 0)
    moves = np.abs(entities.demean(columns.matrix)[changing]).max(axis=0, initial=0)
    if not (moves > 1e-9 * np.abs(columns.matrix).max(axis=0, initial=0)).any():
        return None
    return conditional_logit(sample, columns, y)


def _index(columns: Design, fit: ConditionalFit | ModelResult | None) -> Floats:
    known = {}
    if fit is not None:
        names = fit.terms if isinstance(fit, ModelResult) else fit.names
        known = dict(zip(names, fit.coefficients, strict=True))
    index: Floats = columns.matrix @ np.array([known.get(name, 0.0) for name in columns.names])
    return index


def _sampler(
    sample: Sample, y: Integers, index: Floats, before: Integers | None = None
) -> Callable[[Generator, float], Integers]:
    """Takes the coefficient of the lagged outcome."""
    before = np.zeros_like(y) if before is None else before
    sequences = cache(lambda gamma: Sequences(sample, y, index, before, gamma))
    return lambda generator, gamma: sequences(gamma).draw(generator)


def _lag_sign(subject: Subject) -> tuple[int, Departure]:
    if getattr(subject.options, "alternative", "") == "less":
        return -1, Departure(f"minus {_LAG.words}", _LAG.largest)
    return 1, _LAG


def no_state_dependence(subject: Subject) -> Null:
    """Given each entity's first outcome as well."""
    options, (sign, departure) = subject.options, _lag_sign(subject)
    source = options if options.model is None else subject.options_of(options.model)
    if options.model is not None:
        shared = {key: getattr(source, key) for key in ("formula", "where", "time_dummies")}
        options = Options.parse(shared)
    test = QuadraticTest(subject.panel, options)
    sample, y, columns = test.responses.sample, test.responses.y, test.responses.columns
    fit = _static_fit(sample, columns, y)
    draw = _sampler(sample, y, _index(columns, fit), test.responses.lag)
    outcome = LevelOutcome(sample, source.formula.outcome, y, source.formula.terms, [source])
    if subject.options.model is None:
        return Null(
            _GIVEN_TOTALS,
            lambda rng, size: test.on_outcomes(draw(rng, sign * size), fit),
            departure,
        )
    return Null(_GIVEN_TOTALS, lambda rng, size: outcome.panel(draw(rng, sign * size)), departure)


def _logit_null(subject: Subject, equation: Equation, parts: tuple[str, ...] = ()) -> Null:
    sample, formula, (sign, departure) = equation.sample, equation.formula, _lag_sign(subject)
    y = sample.binary(formula.outcome).astype(np.int64)
    draw = _sampler(sample, y, _index(equation.columns, _static_fit(sample, equation.columns, y)))
    outcome = LevelOutcome(sample, formula.outcome, y, formula.terms, follows_lags=False)
    return Null(
        _GIVEN_TOTALS, lambda rng, size: outcome.panel(draw(rng, sign * size)), departure, parts
    )


def static_logit(subject: Subject) -> Null:
    return _logit_null(subject, formula_equation(subject, constant=False))


def period_effects_logit(subject: Subject) -> Null:
    """The rows are those of the test's triples, which reach two periods before `where`."""
    options = subject.options
    formula = options.formula.minus(*options.formula.terms)
    whole, last = Sample.select(subject.panel, formula), options.sample(subject.panel, formula)
    is_used = np.isin(whole.rows, last.rows)
    for distance in (1, 2):
        earlier = whole.shifted(distance)[np.isin(whole.rows, last.rows)]
        is_used[earlier[earlier >= 0]] = True
    sample = whole.keep(is_used, "in no triple")
    equation = Equation(sample, formula, design(sample, (), time_dummies=True))
    return _logit_null(subject, equation, tuple(subject.result.parts))


def constant_effects(subject: Subject) -> Null:
    equation = formula_equation(subject, constant=False)
    index = _index(equation.columns, subject.result.parts["full"])
    following = _following(equation.sample, index)
    if subject.options.family in ("logit", "ordered_logit"):
        return _constant_logit(equation, index, following, subject.options.family)
    if subject.options.family == "poisson":
        index += subject.options.offset(equation.sample) if subject.options.exposure else 0.0
        return _constant_counts(equation, index, following)
    process = equation.fit([equation.sample.entities])
    change = Change(
        Departure(f"{_FOLLOWING}, in those of the error", 4.0),
        lambda errors, _, size: errors + size * process.sigma * following,
    )
    return linear_null("the fit with entity effects", process, flipped_entities(process), change)


def _following(sample: Sample, index: Floats) -> Floats:
    """A moving average of the index's past, of variance one. Other drift is seldom found."""
    path = Recursion(sample, [1]).run(_DECAY, sample.times.demean(sample.entities.demean(index)))
    return path / (path.std() or 1.0)


def _constant_logit(equation: Equation, index: Floats, following: Floats, family: str) -> Null:
    """An ordered outcome has no sufficient statistic, and so needs the effects."""
    sample, formula = equation.sample, equation.formula
    y, departure = sample.categories(formula.outcome).codes, Departure(_FOLLOWING, 2.4)
    outcome = LevelOutcome(sample, formula.outcome, y, formula.terms, follows_lags=False)
    if family == "logit":
        at = cache(lambda size: Sequences(sample, y, index + size * following, np.zeros_like(y)))
        return Null(_GIVEN_TOTALS, lambda rng, size: outcome.panel(at(size).draw(rng)), departure)
    effects = LatentEffects(sample, y, index)

    def draw(generator: Generator, size: float) -> Panel:
        latent = index + size * following + sample.entities.expand(effects.draw(generator))
        latent += generator.logistic(size=len(y))
        return outcome.panel(np.searchsorted(effects.cuts, latent))

    words = (
        "The outcome is drawn from the fitted ordered logit, with each entity's effect drawn given "
        "its own outcomes."
    )
    return Null(words, draw, departure)


def _require_counts(y: Floats) -> None:
    if (y != np.floor(y)).any():
        raise cannot_draw("The outcome has fractions, and is no count. Remove `calibrate`.")


def _constant_counts(equation: Equation, index: Floats, following: Floats) -> Null:
    sample, formula, entities = equation.sample, equation.formula, equation.sample.entities
    y, weights = sample.numbers(formula.outcome), np.exp(entities.demean(index))
    _require_counts(y)
    outcome = Outcome(sample, formula.outcome, formula.terms, follows_lags=False)
    totals = entities.sums(y)
    shares = weights / entities.expand(entities.sums(weights))
    means = shares * entities.expand(totals)
    excess = ((y - means) ** 2 - means * (1 - shares)).sum() / (means**2 * (1 - shares)).sum()

    def draw(generator: Generator, size: float) -> Panel:
        noise = generator.gamma(1 / excess, excess, len(y)) if excess > 0 else 1.0
        rates = weights * noise * np.exp(size * following)
        return outcome.panel(shared_out(generator, totals, rates, entities))

    words = (
        "Each entity's total is shared out over its periods at random, by the fitted Poisson "
        "means and with the sample's overdispersion. That needs no estimate of its effect."
    )
    return Null(words, draw, Departure(_FOLLOWING, 2.0))


def poisson_counts(subject: Subject) -> Null:
    model = subject.options.model
    sample, options = sample_of(subject.panel, model), subject.options_of(model)
    formula, means = options.formula, by_row(model, "fitted")
    y = sample.numbers(formula.outcome)
    _require_counts(y)
    outcome = Outcome(sample, formula.outcome, formula.terms, follows_lags=False)
    has_effects = options.effects in ("entity", "twoway")

    def draw(generator: Generator, alpha: float) -> Panel:
        rates = means * generator.gamma(1 / alpha, alpha, len(y)) if alpha else means
        if has_effects:
            entities = sample.entities
            return outcome.panel(shared_out(generator, entities.sums(y), rates, entities))
        return outcome.panel(generator.poisson(rates).astype(np.float64))

    given = ", given each entity's total" * has_effects
    departure = Departure("alpha in the variance μ + αμ²", min(4.0, 40 / float(np.mean(y))))
    is_sought = subject.options.alternative != "less"
    tail: Tail = "both" if subject.options.alternative == "two_sided" else "usual"
    words = f"The counts are drawn from the fitted Poisson model{given}."
    return Null(words, draw, departure if is_sought else None, tail=tail)
