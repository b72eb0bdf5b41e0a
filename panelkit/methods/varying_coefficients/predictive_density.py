"""Choose among `mixed_coefficients` models by how well they predict the later periods.

Each model is refitted to the periods up to `last_training_period`. With its variances then frozen
and flat priors on its fixed coefficients, the log densities of the later periods, each given all
before it, are summed. This equals the restricted log-likelihood of all rows less that of the
training rows. Models need not be nested, but must share their outcome and rows.

Each model has a part with its log predictive density, and the main statistic is the largest.
There is no p-value; a difference between two models is the log of their predictive odds.
"""

from typing import Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, listing
from panelkit.inference.estimates import on_sample
from panelkit.methods.declaration import Evidence, NoDraw, hypothesis_test
from panelkit.methods.examined import FittedModel, options_of, require_method
from panelkit.methods.varying_coefficients._common import HSIAO
from panelkit.methods.varying_coefficients._mixed_likelihood import fit_mixed
from panelkit.methods.varying_coefficients._mixed_model import MixedModel
from panelkit.methods.varying_coefficients.mixed_coefficients import mixed_model
from panelkit.numerics.arrays import Mask
from panelkit.numerics.batched import grouped_least_squares
from panelkit.numerics.least_squares import independent_columns
from panelkit.results import ModelResult, TestResult
from panelkit.sample.fitted_rows import model_name, require_same_rows, sample_of
from panelkit.sample.options import MethodOptions

_NULL = "No model is favoured before the later periods are seen."
_REJECTION = "The model with the largest density predicts best."


class Options(MethodOptions):
    models: list[FittedModel] = Field(min_length=1)
    """The `mixed_coefficients` models to compare."""
    last_training_period: int | float | str
    """The last period used to estimate the variances."""

    @field_validator("last_training_period", mode="before")
    @classmethod
    def _dates_as_text(cls, value: object) -> object:
        return str(value) if hasattr(value, "year") else value

    @model_validator(mode="after")
    def _models_are_mixed(self) -> Self:
        for result in self.models:
            require_method(result, ("mixed_coefficients",), "models")
        return self


@hypothesis_test(
    title="Recursive predictive density",
    null=_NULL,
    rejection=_REJECTION,
    null_draw=NoDraw("It ranks forecasts, and no model is a null hypothesis."),
    references=(HSIAO,),
    evidence=Evidence(
        "computation",
        "dense likelihoods in R 4.2.2 at the variances of lme4 1.1-31",
        ("Hsiao's recursion (6.6.29) should begin with V_t.",),
    ),
    example="""
        data: {dataset: gasoline, entity: country, time: year}
        models:
          levels:
            method: mixed_coefficients
            formula: lgaspcar ~ lincomep + lrpmg
            random: [Intercept]
          pooled:
            method: mixed_coefficients
            formula: lgaspcar ~ lincomep + lrpmg
        tests:
          choice:
            method: predictive_density
            models: [levels, pooled]
            last_training_period: 1973
    """,
)
def predictive_density(panel: Panel, options: Options) -> TestResult:
    require_same_rows(*options.models)
    sample = sample_of(panel, options.models[0])
    training = sample.periods <= sample.layout.calendar.period_of(options.last_training_period)
    if training.all() or not training.any():
        raise DataError(
            "`last_training_period` must leave periods to fit and periods to predict. Choose one "
            f"from {sample.time_labels[0]} to before {sample.time_labels[-1]}."
        )
    names = [one.name or f"model {place + 1}" for place, one in enumerate(options.models)]
    parts = {
        name: _density(panel, one, name, training)
        for name, one in zip(names, options.models, strict=True)
    }
    best = max(parts, key=lambda name: parts[name].statistic)
    result = TestResult(
        statistic=parts[best].statistic,
        parts=parts,
        statistics={"n_training": training.sum(), "n_predicted": (~training).sum()},
        verdict=f"The later periods are predicted best by '{best}'.",
        warnings=[text for part in parts.values() for text in part.warnings],
    )
    return on_sample(result, sample)


def _density(panel: Panel, result: ModelResult, name: str, training: Mask) -> TestResult:
    options = options_of(result)
    whole, _ = mixed_model(panel, options)
    try:
        early = _training_model(whole, training)
        fit = fit_mixed(early, restricted=options.estimator == "reml")
    except EstimationError as error:
        raise EstimationError(
            f"The model {model_name(result)} cannot be fitted to the training periods, so choose "
            f"a later `last_training_period`. {error}"
        ) from None
    density = whole.restricted_log_likelihood(fit.variances)
    return TestResult(
        title=f"Log predictive density of {name}",
        statistic=density - early.restricted_log_likelihood(fit.variances),
        null=_NULL,
        rejection=_REJECTION,
        warnings=[] if fit.converged else [f"The training fit of '{name}' did not converge."],
    )


def _training_model(whole: MixedModel, training: Mask) -> MixedModel:
    """Under flat priors, the training rows must identify every fixed coefficient."""
    sample, specific = whole.sample, whole.x[:, whole.roles.specific]
    own = grouped_least_squares(specific * training[:, None], whole.y, sample.entities)
    if len(lacking := np.flatnonzero(own.ranks < specific.shape[1])):
        names = listing(map(sample.entity_name, lacking.tolist()))
        raise EstimationError(f"They do not identify the own coefficients of {names}.")
    x = whole.x[training]
    if len(independent_columns(x)) < x.shape[1]:
        raise EstimationError("Its terms are collinear there.")
    return MixedModel(sample.keep(training, "later periods"), x, whole.y[training], whole.roles)
