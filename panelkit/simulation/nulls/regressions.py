"""Nulls about the mean of a regression: no effects, common slopes, ignorable attrition."""

from dataclasses import replace
from typing import Any

import numpy as np

from panelkit.estimators.linear_fit import effect_groups
from panelkit.numerics.groups import Groups
from panelkit.simulation.null import Departure, Null
from panelkit.simulation.nulls._departures import (
    Change,
    flipped_entities,
    linear_null,
    random_effects,
    random_slopes,
)
from panelkit.simulation.nulls._equations import formula_equation, specified_equation
from panelkit.simulation.process import Equation
from panelkit.simulation.subject import Subject


def no_effects(subject: Subject) -> Null:
    options = subject.options
    equation = specified_equation(subject)
    given = effect_groups(equation.sample, getattr(options, "given", "none"))
    return without_effects(equation, given, effect_groups(equation.sample, options.effects))


def without_effects(
    equation: Equation, given: list[Groups], tested: list[Groups], **fields: Any
) -> Null:
    process, entities = equation.fit(given), equation.sample.entities
    model, change = "the fit without the tested effects", random_effects(process, *tested)
    if entities not in tested:
        return linear_null(model, process, flipped_entities(process), change, **fields)
    # Serial correlation is judged with the effects taken out, or they would pass for it.
    beside = replace(process, project=equation.fit([*given, *tested]).project)
    errors = beside.serial_errors(across_entities=len(tested) == 1)
    return linear_null(model, process, errors, change, **fields)


def common_regression(subject: Subject) -> list[Null]:
    over = subject.options.over
    equation = specified_equation(subject)
    (groups,) = effect_groups(equation.sample, over)
    pooled = without_effects(equation, [], [groups], parts=("overall", "intercepts"))
    slopes = _same_slopes(equation, groups, [groups], parts=("slopes",), headline=None)
    return [pooled, slopes]


def common_slopes(subject: Subject) -> Null:
    equation = formula_equation(subject)
    entities = equation.sample.entities
    if getattr(subject.options, "slopes_only", True):
        return _same_slopes(equation, entities, [entities])
    pooled = equation.fit()
    errors = replace(pooled, project=equation.fit([entities]).project).serial_errors()
    return linear_null("the pooled fit", pooled, errors, random_slopes(pooled, entities))


def _same_slopes(equation: Equation, groups: Groups, effects: list[Groups], **fields: Any) -> Null:
    process = equation.fit(effects)
    by_entity = groups is equation.sample.entities
    errors = process.serial_errors() if by_entity else flipped_entities(process)
    model = "the fit with effects and common slopes"
    return linear_null(model, process, errors, random_slopes(process, groups), **fields)


def ignorable_attrition(subject: Subject) -> Null:
    equation = formula_equation(subject, constant=False)
    sample, entities = equation.sample, equation.sample.entities
    process = equation.fit([entities])
    last = entities.offsets[1:] - 1
    leaves = sample.times.codes[last] < sample.times.count - 1
    if subject.options.variant == "next_period":
        shift = np.zeros(sample.n_obs)
        shift[last[leaves]] = 1.0
        words = "the rise in the error before leaving, in its standard deviations"
    else:
        varying = entities.demean(process.slopes)
        spreads = varying.std(axis=0)
        shift = (varying / np.where(spreads > 0, spreads, 1.0)).sum(axis=1) * entities.expand(
            leaves
        )
        words = "the rise in the leavers' slopes, with regressors and errors of variance one"
    change = Change(
        Departure(words, 4.0), lambda errors, _, size: errors + size * process.sigma * shift
    )
    return linear_null("the fit with entity effects", process, flipped_entities(process), change)
