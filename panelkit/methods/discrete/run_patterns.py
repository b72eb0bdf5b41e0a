"""Compare how often each sequence of outcomes occurs with how often a binary model expects it.

The statistic is Pearson's Σ(O - E)²/E over all sequences, where E sums the entities' probabilities
with any random effect integrated out. A model without enough persistence expects too few entities
that never change. The model's sample must be balanced, with at most eight periods. A dynamic model
is run forward from each entity's initial outcome.

The degrees of freedom, 2^T - 1, ignore that the model was estimated, which makes the test
conservative. The statistics `observed_010`, `expected_010`, ... put the earliest period first.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.discrete._equation import formula_columns
from panelkit.methods.discrete._lags import feedback_columns, lag_columns, lag_name
from panelkit.methods.discrete._sequences import (
    require_short_balanced,
    sequence_labels,
    sequence_numbers,
    sequence_probabilities,
)
from panelkit.methods.examined import FittedModel, options_of, require_method
from panelkit.numerics.arrays import Floats
from panelkit.numerics.links import LINKS
from panelkit.responses.families import normal_grid
from panelkit.results import ModelResult, TestResult
from panelkit.sample.fitted_rows import by_row, model_name, sample_of
from panelkit.sample.nodes import lagged
from panelkit.sample.options import MethodOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_BLOCK = 1024
_UNSUITED = ("weights", "absorb", "fractional", "trials")


class Options(MethodOptions):
    model: FittedModel
    """A binary `discrete_pooled`, `discrete_random_effects` or `discrete_dynamic` model."""

    @model_validator(mode="after")
    def _model_suits(self) -> Self:
        require_method(
            self.model, ("discrete_pooled", "discrete_random_effects", "discrete_dynamic")
        )
        if self.model.options.get("family", "logit") not in ("logit", "probit"):
            raise Fault("This test needs a binary model. Name a logit or a probit.", "model")
        if given := [key for key in _UNSUITED if self.model.options.get(key)]:
            raise Fault(
                "This test counts entities, whose outcomes must be 0 or 1 and independent given "
                f"any random effect. Name a model without {listing(given)}.",
                "model",
            )
        if self.model.options.get("serial") == "ar1":
            raise Fault("This test needs independent errors. Remove the model's `serial`.", "model")
        if self.model.options.get("initial") in ("heckman", "equilibrium"):
            raise Fault(
                "This test takes the initial outcome as given. Name a model with "
                "`initial: wooldridge` or `exogenous`.",
                "model",
            )
        return self


@hypothesis_test(
    title="Run patterns",
    null="The model gives each sequence of outcomes its right probability.",
    rejection="The model misses how outcomes persist or change within entities.",
    null_draw="examined_model",
    references=(
        "Heckman (1981), Heterogeneity and State Dependence, in Studies in Labor Markets",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.5.5",
    ),
    evidence=Evidence("computation", "fitted probabilities of R glm, multiplied along sequences"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          pooled:
            method: discrete_pooled
            formula: union ~ married + educ
            where: year <= 1982
        tests:
          runs: {method: run_patterns, model: pooled}
    """,
)
def run_patterns(panel: Panel, options: Options) -> TestResult:
    fit = options.model
    if not fit.converged:
        raise EstimationError(f"The model {model_name(fit)} did not converge. Simplify it.")
    sample = sample_of(panel, fit)
    y = sample.binary(options_of(fit).formula.outcome)
    gamma, previous = _state_dependence(sample, fit, y)
    require_short_balanced(sample, "run_patterns", consecutive=gamma != 0)
    labels = sequence_labels(sample.times.count)
    observed = np.bincount(sequence_numbers(sample, y), minlength=len(labels))
    expected = _expected(sample, fit, gamma, previous)
    rare = int((expected < 5).sum())
    if rare > len(labels) / 5 or expected.min() < 1:  # Cochran's rule
        sample.warn(
            f"{rare} of {len(labels)} sequences have an expected count below 5, so the p-value "
            "is unreliable. Use fewer periods."
        )
    counts = {"observed": observed.tolist(), "expected": expected.tolist()}
    series = [Series(kind, labels, values, style="points") for kind, values in counts.items()]
    result = chi2_test(
        float(((observed - expected) ** 2 / expected).sum()),
        len(labels) - 1,
        statistics={
            f"{kind}_{label}": value
            for kind, values in counts.items()
            for label, value in zip(labels, values, strict=True)
        },
        figures=[Figure("Sequences of outcomes", "Sequence", "Entities", series)],
    )
    return on_sample(result, sample)


def _state_dependence(sample: Sample, fit: ModelResult, y: Floats) -> tuple[float, Floats]:
    """The coefficient of the lagged outcome, and its values."""
    options = options_of(fit)
    columns = formula_columns(sample, options)
    is_lag = lag_columns(sample, columns, y)
    if (feedback_columns(sample, columns, options.formula, y) & ~is_lag).any():
        raise SpecError("This test allows the outcome only as a plain first lag. Refit the model.")
    if fit.method == "discrete_dynamic":
        previous = sample.binary(lagged(options.formula.outcome, 1))
        return fit.estimate[lag_name(options.formula)], previous
    if not is_lag.any():
        return 0.0, np.zeros(len(y))
    place = int(is_lag.argmax())
    return fit.estimate.get(columns.names[place], 0.0), columns.matrix[:, place]


def _expected(sample: Sample, fit: ModelResult, gamma: float, previous: Floats) -> Floats:
    index, before = (
        sample.wide(by_row(fit, "index") - gamma * previous),
        sample.wide(previous)[:, 0],
    )
    link, sigma = LINKS[options_of(fit).family], fit.statistics.get("sigma_entity", 0.0)
    expected = np.zeros(2**sample.times.count)
    for point, weight in zip(*normal_grid(sigma, sample.times.count), strict=True):
        for start in range(0, len(index), _BLOCK):
            block = slice(start, start + _BLOCK)
            chances = sequence_probabilities(
                link, index[block] + sigma * point, gamma, before[block]
            )
            expected += weight * chances.sum(axis=0)
    return expected
