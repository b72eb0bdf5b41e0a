"""Draws of a regression whose coefficients are themselves drawn, by period or by entity."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import grouped_least_squares, row_products
from panelkit.numerics.groups import Groups
from panelkit.responses.building import part_of
from panelkit.sample.design import design, regressors
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.sample.formula import INTERCEPT
from panelkit.simulation.fits.by_response import by_response
from panelkit.simulation.fits.columns import own_errors, root_of
from panelkit.simulation.fits.partly_seen import static_outcome
from panelkit.simulation.fits.source import History, Redraw, Source
from panelkit.simulation.outcome import Outcome


class _Regression:
    """Its `names` are the terms, and then any whose coefficients only the entities' parts hold."""

    def __init__(self, source: Source, further: Sequence[str] = ()) -> None:
        self.source, self.sample = source, sample_of(source.panel, source.model)
        self.names = list(dict.fromkeys([*source.model.terms, *further]))
        columns = regressors(self.sample, source.options.formula)
        self._x = columns.matrix[:, [columns.names.index(name) for name in self.names]]

    def own(self, by: str) -> Floats:
        """By row: how far the coefficients of its `entity` or its `time` lie from the mean."""
        sample, model = self.sample, self.source.model
        groups, name_of = (
            (sample.entities, sample.entity_name)
            if by == "entity"
            else (sample.times, sample.time_name)
        )
        parts = [part_of(model, name_of(one)).estimate for one in range(groups.count)]
        means = {name: model.estimate.get(name, 0.0) for name in self.names}
        table = [[part.get(name, mean) - mean for name, mean in means.items()] for part in parts]
        return groups.expand(np.array(table))

    def redraw(self, words: str, deviations: Callable[[Generator], Floats]) -> Redraw:
        """`deviations` draws, by row, how far each coefficient lies from its term's value."""
        source, sample, formula = self.source, self.sample, self.source.options.formula
        outcome = Outcome(sample, formula.outcome, formula.terms, [source.options])
        columns = dict(zip(self.names, self._x.T, strict=True))
        y = sample.numbers(formula.outcome)
        history = History(source, sample, y, columns.__getitem__, columns, has_levels=False)
        means = np.array([source.coefficients.get(name, 0.0) for name in self.names])

        def draw(generator: Generator) -> Panel:
            slopes = means + deviations(generator)
            index = row_products(self._x, slopes)
            values = generator.normal(index, source.model.statistics["sigma_error"])
            values += source.moved(sample, np.zeros(len(y)), index, generator)
            by_term = {**source.coefficients, **dict(zip(self.names, slopes.T, strict=True))}
            return outcome.panel(history.draw(by_term, lambda shift, rows: values[rows] + shift))

        words = f"The outcome is drawn from the fitted model, with normal errors and {words}."
        return Redraw(words, source.coefficients, draw)


def evolving_coefficients(source: Source) -> Redraw:
    """The terms are the last period's coefficients, so every path is moved to end at them."""
    regression, statistics = _Regression(source), source.model.statistics
    variances, persistence = (
        np.nan_to_num([statistics.get(f"{kind}[{name}]", usual) for name in regression.names])
        for kind, usual in (("var_state", 0.0), ("persistence", 1.0))
    )
    places = regression.sample.periods - regression.sample.periods.min()

    def deviations(generator: Generator) -> Floats:
        path = np.sqrt(variances) * generator.standard_normal((places.max() + 1, len(variances)))
        path[0] /= np.sqrt(np.where(persistence < 1, 1 - persistence**2, 1.0))
        for place in range(1, len(path)):
            path[place] += persistence * path[place - 1]
        return np.asarray((path - path[-1])[places])

    return regression.redraw("new paths of the coefficients that end at the estimates", deviations)


def _dispersion_root(statistics: Mapping[str, float], names: Sequence[str], suffix: str) -> Floats:
    variances = np.array([statistics.get(f"var{suffix}[{name}]", 0.0) for name in names])
    upper = np.array(
        [[statistics.get(f"cov{suffix}[{one}, {other}]", 0.0) for other in names] for one in names]
    )
    spreads = np.sqrt(np.where(variances > 0, variances, 1.0))
    return root_of(np.diag(variances) + upper + upper.T, spreads) * (variances > 0)


def _random_parts(regression: _Regression, kept: Floats | float = 0.0) -> Redraw:
    sample, statistics = regression.sample, regression.source.model.statistics
    roots: list[tuple[Groups, Floats]] = [
        (groups, _dispersion_root(statistics, regression.names, suffix))
        for groups, suffix in ((sample.entities, ""), (sample.times, "_time"))
    ]

    def deviations(generator: Generator) -> Floats:
        by_entity, by_time = (
            groups.expand(generator.standard_normal((groups.count, len(root))) @ root)
            for groups, root in roots
        )
        return np.asarray(kept + by_entity + by_time)

    return regression.redraw("new random coefficients for entities and periods", deviations)


def twoway_parts(source: Source) -> Redraw:
    regression = _Regression(source)
    if source.options.coefficients == "random":
        return _random_parts(regression)
    kept = regression.own("entity") + regression.own("time")
    return regression.redraw("each entity's and period's estimated coefficients", lambda _: kept)


def mixed_parts(source: Source) -> Redraw:
    if not source.options.random_time:
        return by_response(source)
    first = sample_of(source.panel, source.model).entity_name(0)
    own = part_of(source.model, first).terms if first in source.model.parts else []
    regression = _Regression(source, own)
    is_fixed = ~np.isin(regression.names, source.model.terms)
    return _random_parts(regression, regression.own("entity") * is_fixed if own else 0.0)


def driven_coefficients(source: Source) -> Redraw:
    options, model, sample = source.options, source.model, sample_of(source.panel, source.model)
    outcome = static_outcome(source, sample, (*options.formula.terms, *options.drivers))
    columns, traits = regressors(sample, options.formula), design(sample, options.drivers)
    varying = columns.take(np.array([f"var[{name}]" in model.statistics for name in columns.names]))
    known = dict(zip(columns.names, columns.matrix.T, strict=True))
    for name in varying.names:
        for trait, values in zip(traits.names, traits.matrix.T, strict=True):
            known[trait if name == INTERCEPT else f"{name}:{trait}"] = known[name] * values
    mean = sum(known[term] * source.coefficients[term] for term in model.terms)
    entities, root = sample.entities, _dispersion_root(model.statistics, varying.names, "")
    own = grouped_least_squares(varying.matrix, by_row(model, "residual"), entities).residuals
    words, errors = own_errors(
        sample, own[:, None], varying.width, by_period=options.cross_correlated
    )

    def draw(generator: Generator) -> Panel:
        slopes = entities.expand(generator.standard_normal((entities.count, len(root))) @ root)
        return outcome.panel(mean + row_products(varying.matrix, slopes) + errors(generator)[:, 0])

    drawn = "The outcome is drawn from the fitted model, with new random coefficients"
    return Redraw(f"{drawn}. It gets its {words}.", source.coefficients, draw)
