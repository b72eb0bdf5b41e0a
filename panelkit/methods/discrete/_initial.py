"""Dynamic models whose likelihood includes each entity's first outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelkit.estimators.binary import binary_model, fit_binary
from panelkit.estimators.solution import Coefficients
from panelkit.inference.likelihood import scaled
from panelkit.methods.discrete._equation import Equation
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import IndexModel, RowTerms
from panelkit.numerics.links import LOGIT, Link
from panelkit.numerics.optimize import maximize
from panelkit.sample.design import Design


@dataclass(frozen=True)
class History:
    """Each entity's unbroken run of outcomes; `is_first` marks the initial ones."""

    y: Floats
    entities: Groups
    is_first: Mask
    weights: Floats | None

    def stacked(self, first: Floats, later: Floats) -> Floats:
        """Values for the initial rows and for the others, in the order of all rows."""
        values = np.empty((len(self.y), later.shape[1]))
        values[self.is_first], values[~self.is_first] = first, later
        return values


def heckman_equation(
    equation: Equation, history: History, initial: Design, outcome: str
) -> tuple[Equation, Coefficients]:
    """The joint model, with the initial equation's parameters last, and that equation."""
    link = equation.link
    alone = fit_binary(
        initial,
        history.y[history.is_first],
        "logit" if link is LOGIT else "probit",
        weights=None if history.weights is None else history.weights[history.is_first],
        outcome=f"the initial {outcome}",
    )
    x = history.stacked(
        np.pad(scaled(initial).matrix, ((0, 0), (equation.model.size, 0))),
        np.pad(equation.model.x, ((0, 0), (0, initial.width))),
    )
    model = binary_model(x, history.y, link, weights=history.weights)
    start = np.append(equation.pooled.parameters, alone.maximum.parameters)
    joint = replace(equation, model=model, pooled=maximize(model.pooled, start))
    return joint, alone.equation(equation.model.size, "Initial outcome")


def equilibrium_equation(equation: Equation, history: History, later: Groups, lag: str) -> Equation:
    """The lag's coefficient becomes the ancillary parameter, as the steady state needs it apart."""
    place, columns = equation.names.index(lag), equation.columns
    others = np.delete(np.arange(columns.width), place)
    scaling = scaled(columns.take(others))
    x = history.stacked(later.means(scaling.matrix), scaling.matrix)
    state = history.stacked(np.ones((later.count, 1)), columns.matrix[:, [place]])

    def likelihood(rows: Integers, index: Floats, forms: Sequence[Floats]) -> RowTerms:
        y, first = history.y[rows, None], history.is_first[rows]
        plain = equation.link.terms(y, index + forms[0])
        table = np.stack([plain.value, *[plain.first[0]] * 2, *[plain.second[0][0]] * 3])
        table[:, first] = _steady_state(equation.link, y[first], index[first], forms[0][first])
        return RowTerms(table[0], [table[1], table[2]], [[table[3]], [table[4], table[5]]])

    model = IndexModel(x, likelihood, [state], weights=history.weights)
    unscale = np.zeros((columns.width, columns.width))
    unscale[others, :-1], unscale[place, -1] = scaling.unscale, 1.0
    start = np.linalg.solve(unscale, equation.unscale @ equation.pooled.parameters).astype(float)
    return replace(equation, model=model, unscale=unscale, pooled=maximize(model.pooled, start))


def _steady_state(link: Link, y: Floats, index: Floats, gamma: Floats) -> list[Floats]:
    """The log-likelihood and its derivatives in the index m and in γ, in the order of `RowTerms`.

    The odds of a one are those of entering against leaving: F(m) to 1 - F(m + γ).
    """
    enter, leave = link.terms(np.ones(()), index), link.terms(np.zeros(()), index + gamma)
    outer = LOGIT.terms(y, enter.value - leave.value)
    slope, bend = outer.first[0], outer.second[0][0]
    by_index, by_gamma = enter.first[0] - leave.first[0], -leave.first[0]
    shared = -slope * leave.second[0][0]
    return [
        outer.value,
        slope * by_index,
        slope * by_gamma,
        bend * by_index**2 + slope * enter.second[0][0] + shared,
        bend * by_index * by_gamma + shared,
        bend * by_gamma**2 + shared,
    ]
