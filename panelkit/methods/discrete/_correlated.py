"""Regressors that let a random effect depend on x, and the test that it does not."""

from dataclasses import replace

import numpy as np

from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import wald_test
from panelkit.methods.discrete._lags import period_dummies
from panelkit.methods.discrete._options import Correlated
from panelkit.numerics.arrays import Mask
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import Design
from panelkit.sample.effect_terms import entity_means
from panelkit.sample.sample import Sample


def varies_within(sample: Sample, columns: Design) -> Mask:
    entities = sample.entities
    return np.asarray((columns.matrix != entities.expand(columns.matrix[entities.first])).any(0))


def by_period(sample: Sample, columns: Design) -> Design:
    """Each column's value in each period of a balanced sample, with a row for each entity."""
    names = [f"{name}[{label}]" for name in columns.names for label in sample.time_labels]
    return Design.added(sample.wide(columns.matrix).transpose(0, 2, 1), names)


def correlated_columns(sample: Sample, columns: Design, correlated: Correlated) -> Design:
    """What `correlated` adds for the exogenous `columns`."""
    if correlated == "none":
        return Design.added(np.zeros((sample.n_obs, 0)), [])
    varying = columns.take(varies_within(sample, columns) & ~period_dummies(sample, columns))
    if correlated == "mundlak":
        return entity_means(sample, varying)
    sample.require_balanced("`correlated: chamberlain`")
    added = by_period(sample, varying)
    return added.with_matrix(sample.entities.expand(added.matrix))


def with_correlation_part(fit: Fit, added: Design, has_errors: bool) -> Fit:
    """Note which terms `with_correlation_test` is to test once the covariance is final."""
    table = fit.table
    tested = {name: table.estimate[name] for name in added.names if name in table.estimate}
    if not (tested and has_errors):
        return fit
    parts = {**table.parts, "correlation": TestResult(statistics=tested)}
    return replace(fit, table=replace(table, parts=parts))


def with_correlation_test(result: ModelResult) -> ModelResult:
    if "correlation" not in result.parts:
        return result
    tested = [result.terms.index(name) for name in result.parts["correlation"].statistics]
    test = wald_test(
        result.coefficients[tested],
        result.covariance_matrix[np.ix_(tested, tested)],
        title="Wald test of correlated effects",
        null="The entity effect is unrelated to the regressors that vary over time.",
        rejection="The effect is correlated with the regressors, so keep the added terms.",
    )
    return replace(result, parts={**result.parts, "correlation": test})
