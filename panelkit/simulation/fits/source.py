"""What every draw from a fit shares: the changes to the model, and the outcome's own past."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import ModelResult
from panelkit.sample.formula import Term
from panelkit.sample.nodes import lagged
from panelkit.sample.outcome_lags import lag_order
from panelkit.sample.sample import Sample
from panelkit.simulation.latent_effects import drifted
from panelkit.simulation.subject import cannot_draw

# An effect beyond this stands for the infinite one of an entity whose outcome never changes.
_INFINITE = 100.0


@dataclass(frozen=True)
class Changes:
    """How the drawn model differs from the fitted one.

    `gamma` is added to the coefficient of the first lag, and `rho` is the effects' autocorrelation.
    `spread` and `related` add an effect of that standard deviation, which is normal or follows the
    entity's mean index. A linear model's `errors` are its own normal ones, or its residuals with
    whatever its covariance allows for, or with all features of the sample. `exogenous` accepts
    instrumented regressors, which the draws then make exogenous.
    """

    coefficients: Mapping[str, float] = field(default_factory=dict)
    gamma: float = 0.0
    rho: float = 1.0
    spread: float = 0.0
    related: float = 0.0
    errors: Literal["model", "covariance", "sample"] = "model"
    exogenous: bool = False

    @property
    def move_effects(self) -> bool:
        return bool(self.rho != 1 or self.spread or self.related)


@dataclass(frozen=True)
class Redraw:
    """`truth` holds the coefficients of the drawn model.

    `false_nulls` are those of the method's `calibrated_parts` that this draw does not impose.
    """

    words: str
    truth: Mapping[str, float]
    draw: Callable[[Generator], Panel]
    false_nulls: tuple[str, ...] = ()


@dataclass(frozen=True)
class Source:
    panel: Panel
    model: ModelResult
    options: Any
    changes: Changes

    def require_terms_only(self) -> None:
        """For a draw that can change nothing but coefficients."""
        if self.changes.gamma or self.changes.move_effects:
            raise cannot_draw(
                "This model is drawn with no other lags or effects. Set its terms only."
            )

    def gaps(self, names: Iterable[str]) -> Floats:
        """How far each of these coefficients is set from its estimate."""
        own, wanted = self.model.estimate, self.changes.coefficients
        return np.array([wanted[one] - own[one] if one in wanted else 0.0 for one in names])

    def distance(self, name: str) -> int:
        """Which lag of the outcome the column `name` is, or 0. A level of a lag counts as it."""
        outcome = self.options.formula.outcome
        for term in (*self.options.formula.terms, Term.of(lagged(outcome, 1))):
            names = {term.name, *(child.name for child in term.factors[0].children[:1])}
            if name == term.name or (name.endswith("]") and name.split("[")[0] in names):
                return lag_order(term, outcome)
        return 0

    @cached_property
    def first_lag(self) -> str:
        """The term to which `gamma` is added. The model may lack it."""
        found = [name for name in self.model.terms if self.distance(name) == 1]
        return found[0] if len(found) == 1 else lagged(self.options.formula.outcome, 1).name

    @cached_property
    def coefficients(self) -> dict[str, float]:
        values = {**self.model.estimate, **self.changes.coefficients}
        values[self.first_lag] = values.get(self.first_lag, 0.0) + self.changes.gamma
        return values

    def moved(self, sample: Sample, effects: Floats, index: Floats, generator: Generator) -> Floats:
        """By row: `effects` after the changes."""
        changes, entities = self.changes, sample.entities
        if changes.rho != 1:
            own = entities.means(effects)
            is_finite = np.abs(own) < _INFINITE
            if not own[is_finite].std() > 1e-9 * np.abs(index).max():
                raise cannot_draw("The model has no entity effects that could drift. Remove `rho`.")
            own = np.where(is_finite, own, own[is_finite].mean())
            effects = effects + drifted(sample, own, changes.rho, generator) - entities.expand(own)
        if changes.spread:
            effects = effects + entities.expand(generator.normal(0, changes.spread, entities.count))
        if changes.related:
            means = entities.means(index)
            effects = (
                effects + changes.related * entities.expand(means - means.mean()) / means.std()
            )
        return effects


@dataclass(frozen=True)
class Lag:
    """A column that holds a lag of the outcome. `by_level` gives its value if that has levels."""

    name: str
    earlier: Integers
    observed: Floats
    by_level: Floats | None

    def change(self, y: Floats, rows: Integers) -> Floats:
        """From its observed values, now that the outcome is `y`."""
        earlier = self.earlier[rows]
        values = y[earlier] if self.by_level is None else self.by_level[y[earlier].astype(np.int64)]
        return np.where(earlier >= 0, values - self.observed[rows], 0.0)


class History:
    """Draws an outcome period by period, so that each row feeds the lags of the next."""

    def __init__(
        self,
        source: Source,
        sample: Sample,
        y: Floats,
        columns: Callable[[str], Floats],
        names: Iterable[str],
        *,
        has_levels: bool,
    ) -> None:
        self._y, self.lags = y, []
        for name in names:
            if distance := source.distance(name):
                earlier, observed = sample.shifted(distance), 1.0 * columns(name)
                table = self._table(earlier, observed) if has_levels else None
                self.lags.append(Lag(name, earlier, observed, table))
        if source.changes.gamma and source.first_lag not in source.model.estimate:
            self.lags.append(Lag(source.first_lag, sample.shifted(1), np.zeros(len(y)), None))
        places = np.arange(len(y)) - sample.entities.expand(sample.entities.first)
        order = np.argsort(places, kind="stable")
        self._steps: Sequence[Integers] = (
            np.split(order, np.cumsum(np.bincount(places))[:-1]) if self.lags else [np.sort(order)]
        )

    def _table(self, earlier: Integers, observed: Floats) -> Floats:
        table = np.arange(int(self._y.max()) + 1.0)
        table[self._y[earlier[earlier >= 0]].astype(np.int64)] = observed[earlier >= 0]
        return table

    def draw(
        self, coefficients: Mapping[str, Any], step: Callable[[Floats, Integers], Floats]
    ) -> Floats:
        """`step` draws some rows, given what their lags add. A coefficient may differ by row."""
        y = self._y.copy()
        by_row = {lag.name: np.broadcast_to(coefficients[lag.name], len(y)) for lag in self.lags}
        try:
            for rows in self._steps:
                shifts = (by_row[lag.name][rows] * lag.change(y, rows) for lag in self.lags)
                y[rows] = step(sum(shifts, np.zeros(len(rows))), rows)
        except ValueError:  # numpy refuses to draw from a mean that has overflowed
            y[:] = np.inf
        if not np.isfinite(y).all():
            raise EstimationError("The drawn outcome explodes. Use smaller coefficients.")
        return y
