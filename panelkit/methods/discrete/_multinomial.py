"""The multinomial logit, with the lowest level as its base."""

from functools import partial

import numpy as np

from panelkit.estimators.solution import Coefficients, Solution
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import refuse_separation, scaled
from panelkit.methods.discrete._equation import formula_columns, outcome_levels
from panelkit.methods.discrete._options import ChoiceOptions
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.index_model import chained, weighted
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.sample.design import independent
from panelkit.sample.sample import Sample


def multinomial_fit(sample: Sample, options: ChoiceOptions) -> Fit:
    found = outcome_levels(sample, options.formula.outcome)
    columns = independent(sample, formula_columns(sample, options))
    scaling, (base, *others) = scaled(columns), found.labels
    names = [f"{level}:{name}" for level in others for name in columns.names]
    objective = partial(_evaluate, scaling.matrix, found.codes, sample.weights)
    maximum = maximize(objective, np.zeros(len(names)))
    refuse_separation(maximum, names, scaling.matrix)
    unscale = np.kron(np.eye(len(others)), scaling.unscale).astype(np.float64)
    shares = np.exp(_log_probabilities(scaling.matrix, maximum.parameters))
    by_row = {f"probability[{level}]": shares[:, code] for code, level in enumerate(found.labels)}
    return Solution(sample, maximum, Coefficients(names, unscale)).fit(
        options.formula.outcome.name,
        by_row=by_row,
        details={"family": options.family_words, "base level": base},
    )


def _log_probabilities(x: Floats, parameters: Floats) -> Floats:
    utilities = np.pad(x @ parameters.reshape(-1, x.shape[1]).T, ((0, 0), (1, 0)))
    utilities -= utilities.max(axis=1, keepdims=True)
    return np.asarray(utilities - np.log(np.exp(utilities).sum(axis=1, keepdims=True)))


def _evaluate(
    x: Floats, levels: Integers, weights: Floats | None, parameters: Floats
) -> Evaluation:
    logs = _log_probabilities(x, parameters)
    shares, others = np.exp(logs), range(1, logs.shape[1])
    # 1 - p as a sum of the other shares keeps its digits when p nears 1, as under separation.
    rest = shares @ (1 - np.eye(logs.shape[1]))
    residuals = np.where(levels[:, None] == np.arange(logs.shape[1]), rest, -shares)
    scores = (weighted(residuals, weights)[:, 1:, None] * x[:, None, :]).reshape(len(x), -1)

    def block(one: int, other: int) -> Floats:
        factor = rest[:, one] if one == other else -shares[:, other]
        return chained(x, weighted(shares[:, one] * factor, weights), x, False)

    information = np.block([[block(one, other) for other in others] for one in others])
    value = weighted(logs[np.arange(len(x)), levels], weights).sum()
    return Evaluation.of_scores(value, scores, information)
