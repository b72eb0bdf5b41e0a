"""Nulls about the errors of a regression: their serial correlation, variances and dependence."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from panelkit.methods.refitting import refit
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups, take_rows
from panelkit.sample.fitted_rows import by_row
from panelkit.sample.sample import Sample
from panelkit.simulation.disturbances import Disturbances
from panelkit.simulation.fits.spatial import links_matrix
from panelkit.simulation.null import Departure, Null
from panelkit.simulation.nulls._departures import (
    Change,
    Errors,
    autocorrelation,
    common_factor,
    flipped_entities,
    linear_null,
    random_slopes,
)
from panelkit.simulation.nulls._equations import (
    formula_equation,
    model_equation,
    specified_equation,
)
from panelkit.simulation.nulls.regressions import without_effects
from panelkit.simulation.process import Process
from panelkit.simulation.recursion import Recursion
from panelkit.simulation.subject import Subject, cannot_draw

_SHUFFLED = "The residuals are shuffled, which keeps their distribution"


def uncorrelated_errors(subject: Subject) -> Null:
    equation = specified_equation(subject)
    process = equation.fit([equation.sample.entities])
    if getattr(subject.options, "uncorrelated", "") == "differences":
        return _uncorrelated_changes(process)
    null = _uncorrelated("the fit with entity effects", process)
    return null if np.isfinite(subject.result.p_value) else replace(null, tail="both")


def one_component(subject: Subject) -> Null:
    """No serial correlation, no effects, or neither."""
    if subject.options.variant in ("conditional", "robust_serial"):
        return uncorrelated_errors(subject)
    equation = specified_equation(subject)
    if subject.options.variant == "joint":
        return _uncorrelated("the pooled fit", equation.fit())
    return without_effects(equation, [], [equation.sample.entities])


def uncorrelated_model_errors(subject: Subject) -> Null:
    model = subject.options.model
    if model.method == "first_difference":
        levels = subject.options_of(model)
        sample = Sample.select(subject.panel, levels.formula)
        equation = model_equation(subject, model, sample)
        return _uncorrelated_changes(equation.fit([sample.entities]))
    equation, absorber = model_equation(subject, model), _absorber(subject)
    if model.method == "random_effects":
        absorber = Absorber([equation.sample.entities])
    return _uncorrelated("the fitted regression", equation.fit(absorber))


def _absorber(subject: Subject) -> Absorber:
    return refit(subject.panel, subject.options.model).absorber


def _uncorrelated(model: str, process: Process) -> Null:
    errors = Disturbances(process.sample, process.errors)
    return linear_null(model, process, errors, autocorrelation(process))


def _uncorrelated_changes(process: Process) -> Null:
    recursion = Recursion(process.sample, [1])
    steps = np.nan_to_num(process.errors - take_rows(process.errors, recursion.earlier[0]))
    changes = Disturbances(process.sample, steps)
    walks = Errors(changes.words, lambda generator: recursion.run(1.0, changes.draw(generator)))
    change = Change(
        Departure("the autocorrelation of the differenced errors", 0.9),
        lambda errors, _, rho: recursion.run(rho, errors),
    )
    return linear_null("the fit, with errors that are random walks", process, walks, change)


def equal_variances(subject: Subject) -> Null:
    absorber = _absorber(subject)
    process = model_equation(subject, subject.options.model).fit(absorber)
    sample, entities = process.sample, process.sample.entities
    root = 1.0 if absorber.weights is None else np.sqrt(absorber.weights)
    weighted = replace(process, residuals=process.residuals * root)
    shuffled = _shuffled(weighted, sample.times if sample.layout.has_time else None)
    change = Change(
        Departure("the standard deviation of the log of an entity's error scale", 2.0),
        lambda errors, generator, size: (
            errors * entities.expand(np.exp(size * generator.standard_normal(entities.count)))
        ),
    )
    errors = Errors(shuffled.words, lambda generator: shuffled.draw(generator) / root)
    return linear_null("the fitted regression", process, errors, change)


def constant_coefficients(subject: Subject) -> Null:
    """These tests read a variance that follows the regressors as random coefficients."""
    against, equation = subject.options.against, formula_equation(subject)
    sample = equation.sample
    process = equation.separate(sample.entities) if against == "time" else equation.fit()
    over_time = against in ("time", "random_walk")
    change = random_slopes(
        process, sample.times if over_time else sample.entities, drifting=against == "random_walk"
    )
    errors = _shuffled(process, None if over_time else sample.times)
    return linear_null("the fit with constant coefficients", process, errors, change)


def _shuffled(process: Process, periods: Groups | None) -> Errors:
    """Shocks change places, inside each period if `periods` are given."""
    disturbances = process.serial_errors()
    codes = np.zeros(len(process.y), dtype=np.int64) if periods is None else periods.codes
    places = np.argsort(codes, kind="stable")

    def draw(generator: Generator) -> Floats:
        shocks = np.empty(len(codes))
        shocks[places] = disturbances.shocks[np.lexsort((generator.random(len(codes)), codes))]
        return disturbances.coloured(shocks)

    inside = "" if periods is None else " in each period"
    serial = " and their serial correlation" * disturbances.is_serial
    return Errors(f"{_SHUFFLED}{inside}{serial}.", draw)


def independent_entities(subject: Subject) -> Null:
    options = subject.options
    if options.family != "linear":
        raise cannot_draw(
            "A separate probit or Tobit for each entity has too few rows to draw from. Calibrate "
            "the test with `family: linear`."
        )
    if options.model is None:
        equation = formula_equation(subject)
        model, process = "each entity's own regression", equation.separate(equation.sample.entities)
    else:
        model, process = "the fitted model", _as_fitted(subject)
    errors = flipped_entities(process)
    if options.variant != "cd":
        errors = _rotated(errors, process.sample.entities)
    tail = "both" if options.variant == "cd" else "usual"
    return linear_null(model, process, errors, common_factor(process, alike=True), tail=tail)


def _as_fitted(subject: Subject) -> Process:
    """The examined model, whose residuals must add to its outcome."""
    model = subject.options.model
    if "formula" not in model.options or subject.job_of(model).method.scale != "outcome":
        raise cannot_draw(
            f"The errors of {model.method} do not simply add to one outcome. Give the test a "
            "`formula`, or a linear model."
        )
    equation = model_equation(subject, model)
    if model.method in ("pooled", "within"):
        return equation.fit(_absorber(subject))
    if model.method == "first_difference":
        raise cannot_draw("The residuals are differences. Write the model's terms with diff().")
    lags = equation.columns.take(equation.distances > 0).names
    feedback = np.array([model.estimate.get(name, 0.0) for name in lags])
    return equation.given(np.nan_to_num(by_row(model, "residual")), feedback)


def _rotated(errors: Errors, entities: Groups) -> Errors:
    """Signs leave a squared correlation as it is, so each series also starts anew at random."""
    first, sizes = entities.expand(entities.first), entities.expand(entities.sizes)
    places: Integers = np.arange(len(first)) - first

    def draw(generator: Generator) -> Floats:
        starts = entities.expand(generator.integers(0, entities.sizes))
        rotated: Floats = errors.draw(generator)[first + (places + starts) % sizes]
        return rotated

    return Errors(f"{errors.words} They are also rotated in time.", draw)


def no_factor(subject: Subject) -> Null:
    equation = formula_equation(subject, constant=False)
    sample = equation.sample
    process = equation.fit([sample.entities, sample.times][: 1 + subject.options.demean])
    errors = Disturbances(sample, process.errors, across_entities=False)
    change = common_factor(process, alike=False)
    parts = ("all", "regressors_only")
    return linear_null("the bias-corrected fit with effects", process, errors, change, parts=parts)


def independent_neighbours(subject: Subject) -> Null:
    equation = formula_equation(subject)
    sample, process = equation.sample, equation.fit()
    file = subject.options.spatial_weights.model_copy(update={"normalize": "row"})
    weights = links_matrix(file, sample)

    def apply(errors: Floats, _: Generator, size: float) -> Floats:
        spread: Floats = errors + size * (weights @ sample.wide(errors)).ravel()
        return spread

    change = Change(Departure("the share of the neighbours' mean error in an entity's", 1.0), apply)
    parts = ("lag", "robust_error", "robust_lag")
    return linear_null("the pooled fit", process, flipped_entities(process), change, parts=parts)
