"""A synthetic control's predictors: their values, their importance and their balance."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
from pydantic import Field

from panelkit.errors import DataError, SpecError
from panelkit.inference.estimates import estimates
from panelkit.methods.treatment._case_study import Case, Label
from panelkit.methods.treatment._convex import convex_weights
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.fields import Expression
from panelkit.spec import Spec

# At zero importance the weights are not unique, and can drift to the fit on outcomes alone.
_LEAST_LOG_IMPORTANCE = -8.0
_EXACT_MATCH = 1e-9
_SCREENED, _POLISHED = 20, 2
# A row scaled up by this much is met as a constraint.
_BINDING = 1e6


class Predictor(Spec):
    variable: Expression
    """What to average, skipping missing values."""
    first: Label | date | None = Field(None, alias="from")
    """The first period of the mean; by default that of the outcome."""
    last: Label | date | None = Field(None, alias="to")
    """Its last period; by default the one before the treatment."""


@dataclass(frozen=True)
class Predictors:
    """`values` is predictors by the case's entities, and NaN where an entity has no value."""

    names: list[str]
    values: Floats

    @classmethod
    def of(cls, case: Case, predictors: Sequence[Predictor]) -> Self:
        names, values = zip(*(_means(case, one) for one in predictors), strict=True)
        if repeated := [name for name in names if names.count(name) > 1]:
            raise SpecError(f"The predictor {repeated[0]} is listed twice. Remove one.")
        return cls(list(names), np.array(values))

    def parts(self, position: int, weights: Floats, importance: Floats) -> dict[str, ModelResult]:
        controls = np.delete(self.values, position, axis=1)
        columns = {
            "balance_treated": ("Treated", self.values[:, position]),
            "balance_synthetic": ("Synthetic", controls @ weights),
            "balance_controls": ("Mean of controls", controls.mean(axis=1)),
        }
        parts = {
            key: estimates(self.names, one, title=title) for key, (title, one) in columns.items()
        }
        names = [f"importance[{name}]" for name in self.names]
        return parts | {"importance": estimates(names, importance, title="Importance")}


def _means(case: Case, predictor: Predictor) -> tuple[str, Floats]:
    """As with lags, the values may come from rows that the outcome does not use."""
    sample, layout, calendar = case.sample, case.sample.layout, case.sample.layout.calendar
    start = int(sample.periods[case.before])
    first, last = int(sample.periods[0]), start - 1
    if predictor.first is not None:
        first = calendar.span_of(predictor.first)[0]
    if predictor.last is not None:
        last = calendar.span_of(predictor.last)[1]
    span = calendar.label(first) + (f"–{calendar.label(last)}" if last != first else "")
    name = f"{predictor.variable.name}[{span}]"
    values = sample.evaluator.numbers(predictor.variable)
    rows = (layout.periods >= first) & (layout.periods <= last) & np.isfinite(values)
    sums, counts = (
        np.bincount(layout.entities[rows], one, sample.panel.n_entities)
        for one in (values[rows], None)
    )
    means = (sums / counts)[layout.entities[sample.rows[sample.entities.first]]]
    if np.isnan(means[case.position]):
        raise DataError(
            f"The treated entity has no value of the predictor {name}. Check its `from` and `to`."
        )
    if last >= start:
        sample.warn(f"The predictor {name} covers treated periods, so the policy may affect it.")
    return name, means


def matched_weights(
    predictors: Floats, outcomes: Floats, starts: int, seed: int
) -> tuple[Floats, Floats]:
    """The weights of the controls, and the importance of each predictor.

    Both matrices hold each control less the treated entity.
    """
    outcomes = outcomes / (np.median(np.linalg.norm(outcomes, axis=0)) or 1.0)
    equal = np.full(len(predictors), 1 / len(predictors))
    if np.abs(predictors @ convex_weights(predictors)).max() <= _EXACT_MATCH:
        # Importance is then moot, and the outcomes choose among the exact matches.
        return convex_weights(np.vstack([_BINDING * predictors, outcomes])), equal
    importance = 10.0 ** _best_logs(predictors, outcomes, starts, seed)
    return convex_weights(np.sqrt(importance)[:, None] * predictors), importance / importance.sum()


def _best_logs(predictors: Floats, outcomes: Floats, starts: int, seed: int) -> Floats:
    """Gradients stall on plateaus: starts are screened first, and a simplex search comes last."""
    from scipy.optimize import minimize

    def misfit(logs: Floats) -> float:
        gaps = outcomes @ convex_weights(10.0 ** (logs[:, None] / 2) * predictors)
        return float(gaps @ gaps)

    generator, count = np.random.default_rng(seed), len(predictors)
    depths = generator.uniform(_LEAST_LOG_IMPORTANCE, -2, (_SCREENED * starts, 1))
    points = sorted(depths * generator.random((len(depths), count)), key=misfit)[:starts]
    bounds = [(_LEAST_LOG_IMPORTANCE, 0.0)] * count
    ends = [
        minimize(_sloped_misfit, point, (predictors, outcomes), "L-BFGS-B", True, bounds=bounds).x
        for point in points
    ]
    best = sorted(ends, key=misfit)[:_POLISHED]
    polished = [minimize(misfit, end, method="Nelder-Mead", bounds=bounds).x for end in best]
    return min(polished, key=misfit)


def _sloped_misfit(logs: Floats, predictors: Floats, outcomes: Floats) -> tuple[float, Floats]:
    """The log of the squared gaps, and its gradient while the same controls stay in use."""
    scaled = 10.0 ** (logs[:, None] / 2) * predictors
    weights = convex_weights(scaled)
    used, gaps = np.flatnonzero(weights), outcomes @ weights
    size = float(gaps @ gaps) + _EXACT_MATCH**2
    # Weight can move only from the first control in use to the others.
    moves, changes = (one[:, used[1:]] - one[:, used[:1]] for one in (scaled, outcomes))
    pull = np.linalg.lstsq(moves.T, gaps @ changes)[0]
    return float(np.log(size)), -2 * np.log(10) * pull * (scaled @ weights) / size
