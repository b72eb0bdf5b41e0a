"""The multinomial probit: each row takes the level of highest utility, with normal errors."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from panelkit.errors import EstimationError, SpecError, listing, suggestion
from panelkit.estimators.solution import Coefficients, Solution
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import refuse_separation, scaled
from panelkit.methods.discrete._equation import formula_columns, outcome_levels
from panelkit.methods.discrete._options import ChoiceOptions
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import independent_columns
from panelkit.numerics.normal_choice import contrasts, independent_covariance
from panelkit.numerics.normal_rectangles import Rectangles
from panelkit.numerics.optimize import Maximum
from panelkit.responses.families import NormalChoice
from panelkit.sample.design import design, independent
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample
from panelkit.sample.values import Categories

# For each attribute, its value at each level of the outcome.
Attributes = Mapping[str, Mapping[str | int, Node]]
_MOST_LEVELS = 10
# A correlation matrix with an eigenvalue below this is at its boundary.
_SINGULAR = 1e-3


def multinomial_probit_fit(
    sample: Sample,
    options: ChoiceOptions,
    attributes: Attributes,
    *,
    correlated: bool,
    draws: int,
) -> Fit:
    found = outcome_levels(sample, options.formula.outcome)
    labels = found.labels
    if len(labels) > _MOST_LEVELS:
        raise EstimationError(
            f"The multinomial probit integrates over all levels, and {len(labels)} are over its "
            f"limit of {_MOST_LEVELS}. Merge some, or use `family: multinomial_logit`."
        )
    equation, x = _differences(sample, options, found, attributes)
    turns, width = contrasts(len(labels))[found.codes], x.shape[2]
    x = (turns @ x).reshape(-1, width)
    choices = Groups(np.arange(sample.n_obs).repeat(len(labels) - 1), sample.n_obs)

    def maximum(start: Floats) -> Maximum:
        edge, covariances = np.zeros(len(x)), partial(_covariances, turns, width)
        below = Rectangles(x, edge, edge + 1, edge > 0, choices, covariances, draws, options.seed)
        return below.maximum(start)

    top = maximum(np.zeros(width))
    refuse_separation(top, equation.names)
    family = NormalChoice(tuple(labels), correlated and len(labels) > 2)
    if family.is_correlated:
        root = np.linalg.cholesky(independent_covariance(len(labels)))
        top = maximum(np.append(top.parameters, root[np.tril_indices(len(root))][1:]))
        _check_correlations(sample, top, _root(top.parameters[width:], len(root)), bool(attributes))

    def spreads(point: Floats) -> dict[str, float]:
        root = _root(point[width:], len(labels) - 1)
        return family.parameters_of(root @ root.T)

    simulator = f"GHK, {draws:,} Halton draws" if len(labels) > 2 else "none needed"
    return Solution(sample, top, equation, spreads).fit(
        options.formula.outcome.name,
        details={
            "family": options.family_words,
            "base level": labels[0],
            "errors": "correlated" if family.is_correlated else "independent",
            "simulator": simulator,
        },
    )


def _differences(
    sample: Sample, options: ChoiceOptions, found: Categories, attributes: Attributes
) -> tuple[Coefficients, Floats]:
    """By row and later level, the scaled regressors of its utility less the first level's."""
    columns, others = independent(sample, formula_columns(sample, options)), found.labels[1:]
    scaling, count = scaled(columns), len(others)
    names = [*(f"{level}:{name}" for level in others for name in columns.names), *attributes]
    own = np.einsum("jl,ik->ijlk", np.eye(count), scaling.matrix).reshape(sample.n_obs, count, -1)
    shared = [_attribute(sample, found, name, values) for name, values in attributes.items()]
    spreads = [float(np.sqrt(np.mean(one**2))) or 1.0 for one in shared]
    x = np.dstack([own, *(one / spread for one, spread in zip(shared, spreads, strict=True))])
    kept = independent_columns(x.reshape(-1, len(names))) if shared else np.arange(len(names))
    if lost := np.delete(names, kept).tolist():
        raise EstimationError(
            f"The attribute {listing(lost)} differs between levels in no way that the other terms "
            "do not. Remove it."
        )
    unscale = np.diag(np.append(np.ones(own.shape[2]), 1 / np.array(spreads)))
    unscale[: own.shape[2], : own.shape[2]] = np.kron(np.eye(count), scaling.unscale)
    return Coefficients(names, unscale), x


def _attribute(
    sample: Sample, found: Categories, name: str, values: Mapping[str | int, Node]
) -> Floats:
    """Its value at each later level less that at the first. A level that is not named has 0."""
    table, labels = np.zeros((sample.n_obs, len(found.levels))), found.labels
    for level, node in values.items():
        if str(level) not in labels:
            raise SpecError(
                f"The attribute {name} names '{level}', which the outcome never is. "
                f"{suggestion(str(level), labels)}"
            )
        sample.numbers(node)  # refuses labels
        table[:, labels.index(str(level))] = design(sample, [Term.of(node)]).matrix[:, 0]
    return table[:, 1:] - table[:, :1]


def _root(free: Floats, size: int) -> Floats:
    """The Cholesky factor whose lower triangle is √2 and then `free`, if there are any."""
    if not len(free):
        return np.asarray(np.linalg.cholesky(independent_covariance(size + 1)), dtype=np.float64)
    root = np.zeros((size, size))
    root[np.tril_indices(size)] = np.append(np.sqrt(2), free)
    return root


def _covariances(
    turns: Floats, width: int, rows: Integers, parameters: Floats
) -> tuple[Floats, list[Floats]]:
    size = rows.shape[1]
    turn = turns[rows[:, 0] // size]
    root = turn @ _root(parameters[width:], size)
    places = list(zip(*np.tril_indices(size), strict=True))
    halves = [
        turn[:, :, row, None] * root[:, None, :, column]
        for row, column in places[1 : 1 + len(parameters) - width]
    ]
    return root @ root.mT, [half + half.mT for half in halves]


def _check_correlations(sample: Sample, top: Maximum, root: Floats, has_attributes: bool) -> None:
    remedy = "Use `errors: independent`, or add `attributes` that differ between levels."
    unit = root / np.linalg.norm(root, axis=1, keepdims=True)
    if not top.converged or np.linalg.eigvalsh(unit @ unit.T)[0] < _SINGULAR:
        raise EstimationError(
            f"The errors' covariance is not identified here: it runs to a boundary. {remedy}"
        )
    if not has_attributes:
        sample.warn(
            "Only normality tells the errors' covariance from the coefficients (Keane 1992), so "
            f"both are fragile. {remedy}"
        )
