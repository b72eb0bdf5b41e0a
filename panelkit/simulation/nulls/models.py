"""Nulls that are a fitted model: the restricted, the efficient or the examined one."""

from collections.abc import Callable
from functools import cache

import numpy as np

from panelkit.postestimation.wald import restrictions_of
from panelkit.results import ModelResult, TestResult
from panelkit.simulation.fits import Changes, redraw
from panelkit.simulation.null import Departure, Null
from panelkit.simulation.subject import Subject, cannot_draw

_STANDARD_ERRORS = 12.0


def _null(
    subject: Subject,
    preface: str,
    chosen: Callable[[float], tuple[ModelResult, Changes]],
    departure: Departure | None,
) -> Null:
    """`chosen` gives the model to draw from, and its changes, at each departure."""
    at = cache(lambda size: redraw(subject, *chosen(size)))
    return Null(f"{preface} {at(0.0).words}", lambda rng, size: at(size).draw(rng), departure)


def _scale(model: ModelResult) -> tuple[float, str]:
    """The unit in which an added effect is measured."""
    if "sigma_error" in model.statistics:
        return model.statistics["sigma_error"], "in standard deviations of the error"
    return 1.0, "on the scale of the index"


def examined_model(subject: Subject) -> Null:
    model = subject.options.model
    departure = Departure("the rise in the coefficient of the lagged outcome", 4.0)
    preface = "The null is the model itself."
    return _null(subject, preface, lambda size: (model, Changes(gamma=size)), departure)


def restricted_model(subject: Subject) -> Null:
    small, large = subject.options.models
    preface, (unit, words) = "The null is the restricted model.", _scale(small)
    if "sigma_entity" in large.statistics.keys() - small.statistics.keys():
        departure = Departure(f"the effects' standard deviation, {words}", 4.0)
        return _null(subject, preface, lambda size: (small, Changes(spread=size * unit)), departure)
    added = {term: large.std_error[term] for term in large.terms if term not in small.estimate}
    if small.method != large.method or not added or np.isnan(list(added.values())).any():
        return _null(subject, preface, lambda _: (small, Changes()), None)
    shared = {term: value for term, value in small.estimate.items() if term in large.estimate}

    def chosen(size: float) -> tuple[ModelResult, Changes]:
        further = {term: size * error for term, error in added.items()}
        return (large, Changes(shared | further)) if size else (small, Changes())

    departure = Departure("each added coefficient, in its standard errors", _STANDARD_ERRORS)
    return _null(subject, preface, chosen, departure)


def efficient_model(subject: Subject) -> Null:
    """Signs by entity make the effects unrelated to the regressors, and keep all else."""
    consistent, efficient = subject.options.models
    if efficient.method == "between":
        shared = {key: one for key, one in efficient.options.items() if key in ("formula", "where")}
        efficient = subject.fit("pooled", **shared)
    (unit, words), options = _scale(efficient), subject.options_of(consistent)
    is_about_effects = (
        not getattr(options, "endogenous", None) and consistent.method != efficient.method
    )
    departure = Departure(f"the part of the effect that follows the regressors, {words}", 4.0)

    def chosen(size: float) -> tuple[ModelResult, Changes]:
        return efficient, Changes(related=size * unit, errors="sample", exogenous=True)

    preface = "The null is the efficient model."
    return _null(subject, preface, chosen, departure if is_about_effects else None)


def wald_restrictions(subject: Subject) -> Null:
    options, test = subject.options, subject.result
    model, nodes = options.model, restrictions_of(options)
    named = {column for node in nodes for column in node.columns()}
    if options.part or not named <= set(model.terms) or "formula" not in model.options:
        raise cannot_draw(
            "Only restrictions on the coefficients of a model's own formula can be imposed on its "
            "draws. Write them in those, or remove `calibrate`."
        )
    nearest = subject.fit("restricted", model=model, restrictions=[f"{node} = 0" for node in nodes])
    distance = nearest.parts["distance"]
    assert isinstance(distance, TestResult)
    if "estimate" in test.statistics:
        length, largest = (
            test.statistics["estimate"],
            _STANDARD_ERRORS * test.statistics["std_error"],
        )
        words = "the gap between the two sides of the restriction"
    else:
        length, largest = np.sqrt(distance.statistic), _STANDARD_ERRORS
        words = "the distance from the restrictions towards the estimates, in standard errors"
    steps = (model.coefficients - nearest.coefficients) / length

    def chosen(size: float) -> tuple[ModelResult, Changes]:
        values = nearest.coefficients + (size * steps if size else 0.0)
        return model, Changes(dict(zip(model.terms, values.tolist(), strict=True)), errors="sample")

    departure = Departure(words, largest) if np.isfinite(steps).all() else None
    return _null(
        subject, "The coefficients are the nearest that meet the restrictions.", chosen, departure
    )
