"""The regression that a test examines, as an equation to draw from."""

from typing import Any

from panelkit.results import ModelResult
from panelkit.sample.design import design, regressors
from panelkit.sample.fitted_rows import sample_of
from panelkit.sample.sample import Sample
from panelkit.simulation.process import Equation
from panelkit.simulation.subject import Subject


def formula_equation(subject: Subject, *, constant: bool | None = None) -> Equation:
    """Of the test's own formula, with its constant unless `constant` says otherwise."""
    options = subject.options
    return equation_on(options.sample(subject.panel, options.formula), options, constant)


def model_equation(subject: Subject, model: ModelResult, sample: Sample | None = None) -> Equation:
    """On the model's rows, unless `sample` gives others."""
    return equation_on(sample or sample_of(subject.panel, model), subject.options_of(model))


def equation_on(sample: Sample, options: Any, constant: bool | None = None) -> Equation:
    formula, dated = options.formula, getattr(options, "time_dummies", False)
    if constant is None:
        columns = regressors(sample, formula, time_dummies=dated)
    else:
        columns = design(sample, formula.terms, intercept=constant, time_dummies=dated)
    return Equation(sample, formula, columns, [options])


def specified_equation(subject: Subject) -> Equation:
    """Of a test that takes a `formula` or a `model`, with any period effects that it keeps."""
    options = subject.options
    regression = options.specification(subject.panel)
    named = options if options.model is None else subject.options_of(options.model)
    columns = regressors(
        regression.sample, named.formula, time_dummies=regression.has_period_effects
    )
    return Equation(regression.sample, named.formula, columns, [named])
