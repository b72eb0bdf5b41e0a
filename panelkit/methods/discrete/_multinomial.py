"""The multinomial logit, with the lowest level as its base."""

from functools import partial

import numpy as np

from panelkit.inference.estimates import on_sample
from panelkit.inference.likelihood import likelihood_result, refuse_separation, scaled
from panelkit.methods.discrete._equation import formula_columns, outcome_levels
from panelkit.methods.discrete._options import LikelihoodOptions
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.index_model import chained
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.results import ModelResult
from panelkit.sample.design import independent
from panelkit.sample.sample import Sample


def multinomial_result(sample: Sample, options: LikelihoodOptions) -> ModelResult:
    found = outcome_levels(sample, options.formula.outcome)
    columns = independent(sample, formula_columns(sample, options))
    scaling, (base, *others) = scaled(columns), found.labels
    names = [f"{level}:{name}" for level in others for name in columns.names]
    maximum = maximize(partial(_evaluate, scaling.matrix, found.codes), np.zeros(len(names)))
    refuse_separation(maximum, names, scaling.matrix)
    result = likelihood_result(
        sample,
        options.vcov,
        maximum,
        names,
        np.kron(np.eye(len(others)), scaling.unscale).astype(np.float64),
        cluster_factor=False,
        outcome=options.formula.outcome.name,
        statistics={"n_parameters": len(names)},
        details={"family": options.family_words, "base level": base},
    )
    shares = np.exp(_log_probabilities(scaling.matrix, maximum.parameters))
    by_row = {f"probability[{level}]": shares[:, code] for code, level in enumerate(found.labels)}
    return on_sample(result, sample, **by_row)


def _log_probabilities(x: Floats, parameters: Floats) -> Floats:
    utilities = np.pad(x @ parameters.reshape(-1, x.shape[1]).T, ((0, 0), (1, 0)))
    utilities -= utilities.max(axis=1, keepdims=True)
    return np.asarray(utilities - np.log(np.exp(utilities).sum(axis=1, keepdims=True)))


def _evaluate(x: Floats, levels: Integers, parameters: Floats) -> Evaluation:
    logs = _log_probabilities(x, parameters)
    shares, others = np.exp(logs), range(1, logs.shape[1])
    # 1 - p as a sum of the other shares keeps its digits when p nears 1, as under separation.
    rest = shares @ (1 - np.eye(logs.shape[1]))
    residuals = np.where(levels[:, None] == np.arange(logs.shape[1]), rest, -shares)
    scores = (residuals[:, 1:, None] * x[:, None, :]).reshape(len(x), -1)

    def block(one: int, other: int) -> Floats:
        factor = rest[:, one] if one == other else -shares[:, other]
        return chained(x, shares[:, one] * factor, x, False)

    information = np.block([[block(one, other) for other in others] for one in others])
    return Evaluation.of_scores(logs[np.arange(len(x)), levels].sum(), scores, information)
