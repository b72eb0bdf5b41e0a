"""Nulls of short dynamic panels. Each entity keeps its first observations."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.batched import grouped_least_squares
from panelkit.numerics.groups import Groups, take_rows
from panelkit.sample.design import design
from panelkit.sample.fitted_rows import sample_of
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import lagged
from panelkit.sample.sample import Sample
from panelkit.simulation.disturbances import Disturbances, signs, single_rows
from panelkit.simulation.null import Departure, Null
from panelkit.simulation.nulls._departures import Change, flipped_entities, linear_null
from panelkit.simulation.nulls._equations import equation_on
from panelkit.simulation.outcome import Outcome
from panelkit.simulation.process import Equation, padded_coefficients
from panelkit.simulation.recursion import Recursion
from panelkit.simulation.subject import Subject


def _with_lags(formula: Formula, order: int) -> Formula:
    lags = (Term.of(lagged(formula.outcome, distance + 1)) for distance in range(order))
    return formula.plus(*lags)


def pooled_autoregression(subject: Subject) -> Null:
    options = subject.options
    formula = _with_lags(options.formula, options.lags)
    sample = options.sample(subject.panel, formula)
    columns = design(sample, formula.terms, intercept=options.has_constant)
    process = Equation(sample, formula, columns).fit([sample.times] * options.time_dummies)
    errors = Disturbances(sample, process.errors, across_entities=False)
    # An effect has been at work before the first period, so it moves the first outcomes too.
    whole = Sample.select(subject.panel, formula.outcome)
    outcome, y = Outcome(whole, formula.outcome, formula.terms), whole.numbers(formula.outcome)
    places = np.searchsorted(whole.rows, sample.rows)
    multiplier = process.sigma / max(1 - process.feedback.sum(), 0.05)

    def draw(generator: Generator, size: float) -> Panel:
        values = y.copy()
        values[places] = process.values(errors.draw(generator))
        effects = whole.entities.expand(generator.standard_normal(whole.entities.count))
        return outcome.panel(values + size * multiplier * effects)

    return Null(
        f"The outcome is drawn from the pooled autoregression, without effects. {errors.words}",
        draw,
        Departure("the effects' standard deviation, in those of the error", 2.0),
    )


def shorter_autoregressions(subject: Subject) -> list[Null]:
    """A null for each lag: the autoregression that stops short of it."""
    options = subject.options
    history = _History(options.sample(subject.panel), options)
    shown = max(int(subject.result.statistics["selected_lags"]), 1)
    nulls = []
    for lag in range(1, options.max_lags + 2):
        part = f"lag{lag}" if lag <= options.max_lags else "unrestricted"
        if part in subject.result.parts:
            headline = part if lag == shown else None
            nulls.append(replace(history.null(lag), parts=(part,), headline=headline))
    return nulls


class _History:
    """An outcome as its innovations: what each row adds to the entity's past.

    Lags from the second on are valid instruments exactly when the error is this period's
    innovation plus a multiple of the last one. So the fit is a regression on the lags and on that
    innovation (Hannan and Rissanen 1982), and needs no estimate of the effects.
    """

    def __init__(self, sample: Sample, options: Any) -> None:
        node, self.in_differences = options.formula.outcome, options.form == "differenced"
        self.sample, self.dated = Sample.select(sample.panel, node), options.time_dummies
        self.outcome, self.y = Outcome(self.sample, node), self.sample.numbers(node)
        self.is_used = np.isin(self.sample.rows, sample.rows)
        depth = min(options.max_lags + 4, int(np.ptp(self.sample.periods)))
        self.recursion = Recursion(self.sample, range(1, max(depth, options.max_lags + 1) + 1))
        known = np.cumprod(np.column_stack(self.recursion.earlier) >= 0, axis=1)
        self.depths: Integers = known.sum(axis=1)
        self.lags = self.recursion.lags(self.y) * known
        self.cells = self.sample.times.crossed(Groups.of(self.depths))
        self.innovations = self._innovations()

    def _innovations(self) -> Floats:
        """A small group of rows is too few for its own regression, and shares that of its depth."""
        x = np.column_stack([np.ones(len(self.y)), self.lags])
        own = grouped_least_squares(x, self.y, self.cells)
        spare = self.cells.sizes - own.ranks
        centred = self.sample.times.demean(self.y)
        known = self.depths[:, None] > np.arange(self.lags.shape[1])
        x[:, 1:] = self.recursion.lags(centred) * known
        shared = grouped_least_squares(x, centred, Groups.of(self.depths)).residuals
        scales = self.cells.expand(np.sqrt(self.cells.sizes / np.maximum(spare, 1)))
        return np.where(self.cells.expand(spare >= 10 * own.ranks), own.residuals * scales, shared)

    def _levels(self, coefficients: Floats) -> Floats:
        """The coefficients of the lags in levels, from those of the tested form."""
        levels = np.zeros(self.lags.shape[1])
        levels[: len(coefficients)] = coefficients
        if self.in_differences:
            levels[1:] -= levels[:-1].copy()
            levels[0] += 1
        return levels

    def _fit(self, order: int, rows: Integers) -> tuple[Floats, Floats]:
        """The coefficients of `order` lags, and by row that of the last innovation."""
        lags = -np.diff(self.lags, axis=1) if self.in_differences else self.lags
        y = self.y - self.in_differences * self.lags[:, 0]
        last = take_rows(self.innovations, self.recursion.earlier[0], 0.0)[rows]
        periods = Groups.of(self.sample.periods[rows])
        levels = periods if self.dated else Groups.of(np.zeros(len(rows), dtype=np.int64))
        table = levels.demean(np.column_stack([y, lags[:, :order]])[rows])
        squares = np.maximum(periods.sums(last**2), np.finfo(float).tiny)
        loadings = periods.expand(periods.sums(table * last[:, None]) / squares[:, None])
        left = table - loadings * last[:, None]
        coefficients = padded_coefficients(left[:, 1:], left[:, 0]) if order else np.zeros(0)
        return coefficients, loadings[:, 0] - loadings[:, 1:] @ coefficients

    def null(self, lag: int) -> Null:
        """That `lag` and all longer ones have no coefficient."""
        is_drawn = self.is_used & (self.depths >= max(lag - 1 + self.in_differences, 1))
        rows = np.flatnonzero(is_drawn)
        coefficients, carried = self._fit(lag - 1, rows)
        earlier, every_row = self.recursion.earlier[0], single_rows(self.sample)
        periods, carry = Groups.of(self.sample.periods[rows]), np.zeros(len(self.y))
        carry[rows] = carried

        def draw(generator: Generator, size: float) -> Panel:
            feedback = self._levels(np.append(coefficients, size) if size else coefficients)
            shocks = np.where(is_drawn, signs(generator, every_row), 1.0) * self.innovations
            errors = shocks + carry * take_rows(shocks, earlier, 0.0)
            residuals = (self.y - self.lags @ feedback)[rows]
            centred = periods.demean(residuals) if self.dated else residuals - residuals.mean()
            changes = np.zeros(len(self.y))
            changes[rows] = errors[rows] - centred
            by_row = (
                feedback * (self.depths[:, None] > np.arange(len(feedback))) * is_drawn[:, None]
            )
            return self.outcome.panel(self.y + self.recursion.run(by_row, changes))

        return Null(
            f"The outcome is drawn from the autoregression that stops before lag {lag}. Its "
            "innovations get random signs, which keeps each row's variance and the moving average "
            "that entity effects leave in the errors.",
            draw,
            Departure(f"the coefficient of lag {lag}", 1.0),
        )


def exogenous_start(subject: Subject) -> Null:
    options = subject.options
    formula = options.formula
    shared = {"where": options.where} if options.where else {}
    fit = subject.fit(
        "dynamic_random_effects",
        formula=formula,
        time_dummies=options.time_dummies,
        initial="fixed",
        **shared,
    )
    sample = sample_of(subject.panel, fit)
    equation = equation_on(sample, options)
    coefficients = np.array([fit.estimate.get(name, 0.0) for name in equation.columns.names])
    residuals = sample.numbers(formula.outcome) - equation.columns.matrix @ coefficients
    process = equation.given(residuals, coefficients[equation.distances > 0])
    first = equation.columns.matrix[sample.entities.first][:, equation.distances == 1].ravel()
    shift = sample.entities.expand((first - first.mean()) / first.std()) * process.sigma
    words = "the effect's slope on the first outcome, with that and the error of variance one"
    change = Change(Departure(words, 2.0), lambda errors, _, size: errors + size * shift)
    model = "the random-effects fit that takes the first outcome as fixed"
    parts = ("exogenous", "exogenous_unrestricted")
    return linear_null(model, process, flipped_entities(process), change, parts=parts)
