"""Nulls of long panels: unit roots, stationarity, cointegration and Granger causality."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import take_rows
from panelkit.sample.design import Design, design
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import Node, lagged
from panelkit.sample.sample import Sample
from panelkit.simulation.disturbances import Disturbances, shrunk
from panelkit.simulation.null import Departure, Null
from panelkit.simulation.nulls._departures import linear_null, random_walk
from panelkit.simulation.outcome import Outcome
from panelkit.simulation.process import Equation, Process, padded_coefficients
from panelkit.simulation.recursion import Recursion
from panelkit.simulation.subject import Subject

# In shorter series a correlation of the changes is what a stationary series would show.
_FEWEST_PERIODS = 15
_MOST_LAGS = 4
_ROOT = Departure("the autoregressive root's distance from one", 1.0)


class _Walk:
    """A series whose changes are its drift, a multiple of those of `given`, and errors."""

    def __init__(
        self,
        outcome: Outcome,
        order: int,
        *,
        drifts: bool,
        given: Floats | None = None,
    ) -> None:
        self.outcome, sample = outcome, outcome.sample
        self.y, self.recursion = sample.numbers(outcome.node), Recursion(sample, [1])
        self._is_later = self.recursion.earlier[0] >= 0
        self.later = sample.keep(self._is_later, "first period", sample.calendar_hint)
        steps, entities = self.changes(self.y), self.later.entities
        self.trend = np.zeros(len(steps))
        if given is not None:
            moves = self.changes(given)
            self.trend += moves @ padded_coefficients(
                entities.demean(moves), entities.demean(steps)
            )
        if drifts:
            left = steps - self.trend
            means, spreads = entities.means(left), entities.means(entities.demean(left) ** 2)
            self.trend += entities.expand(means.mean() + shrunk(means, spreads / entities.sizes))
        order = max(order, int(np.median(entities.sizes) >= _FEWEST_PERIODS))
        project = entities.demean if drifts else np.positive
        self.errors = Disturbances(self.later, steps - self.trend, project, min(order, _MOST_LAGS))

    def changes(self, values: Floats) -> Floats:
        changes: Floats = (values - take_rows(values, self.recursion.earlier[0]))[self._is_later]
        return changes

    def cumulated(self, steps: Floats, root: float = 1.0) -> Floats:
        shocks = np.zeros(len(self.y))
        shocks[self._is_later] = steps
        return self.recursion.run(root, shocks)

    def values(self, signs: Floats, root: float = 1.0) -> Floats:
        steps = self.errors.coloured(signs * self.errors.shocks)
        path = self.cumulated(self.trend - self.changes(self.y)) + self.cumulated(steps, root)
        return self.y + path


def _order(options: Any) -> int:
    lags = getattr(options, "lags", 0)
    return lags if isinstance(lags, int) else 1


def _walks(subject: Subject, nodes: Sequence[Node], order: int, *, drifts: bool) -> list[_Walk]:
    sample = subject.options.sample(subject.panel, *nodes)
    outcomes = [
        Outcome(sample, node, [Term.of(other) for other in nodes[:place]])
        for place, node in enumerate(nodes)
    ]
    return [_Walk(outcome, order, drifts=drifts) for outcome in outcomes]


def _panel(walks: Sequence[_Walk], values: Sequence[Floats]) -> Panel:
    others = (walk.outcome.columns(one) for walk, one in zip(walks[1:], values[1:], strict=True))
    return walks[0].outcome.panel(values[0], *others)


def _test_parts(subject: Subject) -> tuple[str, ...]:
    return tuple(subject.result.parts)


def unit_roots(subject: Subject) -> Null:
    options = subject.options
    nodes = [options.variable, *getattr(options, "factors_from", ())]
    drifts = getattr(options, "deterministic", "") == "trend"
    walks = _walks(subject, nodes, _order(options), drifts=drifts)
    errors = walks[0].errors

    def draw(generator: Generator, size: float) -> Panel:
        signs = errors.signs(generator)
        values = [walk.values(signs, 1 - size * (walk is walks[0])) for walk in walks]
        return _panel(walks, values)

    words = f"Each series is drawn as a sum of its changes, so it has a unit root. {errors.words}"
    return Null(words, draw, _ROOT, _test_parts(subject))


def no_cointegration(subject: Subject) -> Null:
    options = subject.options
    formula, sample = options.formula, options.sample(subject.panel)
    walk = _Walk(
        Outcome(sample, formula.outcome, formula.terms),
        _order(options),
        drifts=getattr(options, "deterministic", "") == "trend",
        given=design(sample, formula.terms).matrix,
    )

    def draw(generator: Generator, size: float) -> Panel:
        return walk.outcome.panel(walk.values(walk.errors.signs(generator), 1 - size))

    words = "The outcome's changes are drawn given the regressors', so no relation holds in levels."
    departure = Departure("the share of a deviation that is corrected in one period", 1.0)
    return Null(f"{words} {walk.errors.words}", draw, departure, _test_parts(subject))


def unrelated_walks(subject: Subject) -> Null:
    """Rank zero. The variables share their signs, which keeps their shocks' correlation."""
    options = subject.options
    drifts = options.deterministic == "intercept" and not options.short_panel
    drifts = drifts or options.trend or options.time_dummies
    order = 0 if options.short_panel else options.lags - 1
    walks = _walks(subject, options.variables, order, drifts=drifts)
    first = walks[0]
    moves = np.column_stack([walk.changes(walk.y) for walk in walks])
    relation = np.append(1.0, -padded_coefficients(moves[:, 1:], moves[:, 0]))

    def draw(generator: Generator, size: float) -> Panel:
        signs = first.errors.signs(generator)
        values = [walk.values(signs) for walk in walks]
        gaps = first.changes(np.column_stack(values) @ relation)
        values[0] = values[0] + first.cumulated(gaps, 1 - size) - first.cumulated(gaps)
        return _panel(walks, values)

    words = "Each variable is drawn as a sum of its changes, so no relation holds in levels."
    departure = Departure("the share of a deviation that the first variable corrects", 1.0)
    return Null(f"{words} {first.errors.words}", draw, departure, ("rank0",))


def _stationary(model: str, process: Process) -> Null:
    """Persistence is capped as by Sul, Phillips and Choi (2005), or a walk would pass for it."""
    periods = float(np.median(process.sample.entities.sizes))
    ceiling = max(1 - 1.65 / np.sqrt(periods), 0.0)
    errors = Disturbances(process.sample, process.errors, process.project, 1, ceiling)
    null = linear_null(model, process, errors, random_walk(process))
    return replace(
        null, words=f"{null.words} An autocorrelation over {ceiling:.2f} counts as a walk."
    )


def stationary_series(subject: Subject) -> Null:
    options = subject.options
    sample = options.sample(subject.panel, options.variable)
    powers = np.arange(1 + (options.deterministic == "trend"))
    elapsed = (sample.periods - sample.periods.mean())[:, None]
    columns = Design.added(elapsed**powers, [f"t^{power}" for power in powers])
    equation = Equation(sample, Formula(options.variable, ()), columns)
    process = (
        equation.separate(sample.entities) if len(powers) > 1 else equation.fit([sample.entities])
    )
    return _stationary(f"each entity's {options.deterministic}", process)


def cointegrated_series(subject: Subject) -> Null:
    """The errors keep their relation to the regressors' changes, through leads and lags."""
    formula, sample = subject.options.formula, subject.options.sample(subject.panel)
    columns = design(sample, formula.terms)
    moves = np.nan_to_num(columns.matrix - take_rows(columns.matrix, sample.shifted(1)))
    reach = range(-1, 2 + min(int(np.median(sample.entities.sizes)) // 10, _MOST_LAGS))
    nearby = np.hstack([take_rows(moves, sample.shifted(distance), 0.0) for distance in reach])
    columns = columns.plus(Design.added(nearby, [f"move {one}" for one in range(nearby.shape[1])]))
    process = Equation(sample, formula, columns).fit([sample.entities])
    return _stationary("the fitted relation", process)


def no_causality(subject: Subject) -> Null:
    """The cause is drawn too, with the outcome's signs, since the shocks may be correlated."""
    options = subject.options
    outcome, (term,) = options.formula.outcome, options.formula.terms
    sample = Sample.select(subject.panel, options.formula)
    entities = sample.entities
    nodes = [outcome, *term.factors[: len(term.factors) == 1]]
    outcomes = [
        Outcome(sample, node, [Term.of(other) for other in nodes if other is not node])
        for node in nodes
    ]
    series = [sample.numbers(node) for node in nodes]
    order = min(options.lags, _MOST_LAGS)
    errors = [Disturbances(sample, entities.demean(one), entities.demean, order) for one in series]
    cause = entities.demean(design(sample, [term]).matrix[:, 0])
    spreads = [np.sqrt(entities.means(one**2)) for one in (errors[0].shocks, cause)]
    scales, earlier = entities.expand(spreads[0] / spreads[1]), sample.shifted(1)

    def draw(generator: Generator, size: float) -> Panel:
        signs = errors[0].signs(generator)
        moves = errors[1].coloured(signs * errors[1].shocks) if len(nodes) > 1 else cause
        effect = size * scales * take_rows(moves, earlier, 0.0)
        own = errors[0].coloured(signs * errors[0].shocks + effect)
        values = [
            one - entities.demean(one) + new for one, new in zip(series, (own, moves), strict=False)
        ]
        others = (one.columns(new) for one, new in zip(outcomes[1:], values[1:], strict=True))
        return outcomes[0].panel(values[0], *others)

    words = f"the coefficient of {lagged(nodes[-1], 1).name}, with it and the error of variance one"
    return Null(
        f"Each variable is drawn from its own autoregression. {errors[0].words}",
        draw,
        Departure(words, 2.0),
        tail="both" if options.alternative == "two_sided" else "usual",
    )
