"""Fit a model again to panels drawn from itself, for the bias and coverage of each term.

The same draws calibrate those of its own tests whose null they impose.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from panelkit.errors import PanelkitError, listing
from panelkit.methods.calibrate import Calibrate
from panelkit.methods.predicting import INHERITED
from panelkit.plain import plain
from panelkit.results import ModelResult, TestResult
from panelkit.simulation.draws import failure_warnings, generator_of
from panelkit.simulation.fits import Changes, Redraw, redraw
from panelkit.simulation.judging import REFERENCE, Record, figures_of, judged
from panelkit.simulation.subject import CannotDraw, Subject

_LEVEL, _LOW_COVERAGE = 0.95, 0.9


def _redraw(subject: Subject) -> Redraw:
    """A result that is derived from a model is drawn through that model."""
    model, job = subject.result, subject.job
    parent = getattr(job.options, "model", None)
    if parent is None:
        return redraw(subject, model, Changes(errors="covariance"))
    imposed = model.estimate if job.method.response == INHERITED else {}
    drawn = redraw(subject, parent, Changes(imposed, errors="covariance"))
    return replace(drawn, truth=model.estimate)


def _true_nulls(subject: Subject, source: Redraw) -> list[str]:
    """The model's tests whose null holds in the drawn panels."""
    declared = subject.job.method.calibrated_parts
    patterns = declared(subject.options) if callable(declared) else declared
    return [
        name
        for name, part in subject.result.parts.items()
        if isinstance(part, TestResult)
        and name not in source.false_nulls
        and any(fnmatchcase(name, pattern) for pattern in patterns)
    ]


def model_piece(subject: Subject, calibrate: Calibrate, numbers: range) -> dict[str, Any]:
    """For each draw the cause of its failure, or by term its error and whether it was covered.

    `tests` has the same draws' records of the parts `nulls`.
    """
    source = _redraw(subject)
    truth = {term: source.truth[term] for term in subject.result.terms if term in source.truth}
    nulls = _true_nulls(subject, source)

    def record(number: int) -> tuple[Any, Any]:
        try:
            fit = subject.rerun(source.draw(generator_of(calibrate.seed, 0, number)))
        except CannotDraw:
            raise
        except PanelkitError as error:
            return str(error), str(error)
        limits = fit.intervals(_LEVEL)
        return (
            [_figures(fit.estimate.get(term), limits.get(term), truth[term]) for term in truth],
            {name: figures_of(fit.parts[name]) for name in nulls if name in fit.parts},
        )

    records = list(map(record, numbers))
    return {
        "words": source.words,
        "terms": list(truth),
        "records": plain([terms for terms, _ in records]),
        "nulls": nulls,
        "tests": plain([tests for _, tests in records if nulls]),
    }


def _figures(
    estimate: float | None, limits: tuple[float, float] | None, truth: float
) -> list[float]:
    if estimate is None or limits is None:
        return [math.nan, math.nan]
    return [
        estimate - truth,
        1.0 * (limits[0] <= truth <= limits[1]) if limits[0] < limits[1] else math.nan,
    ]


def merged_model(result: ModelResult, pieces: Sequence[Mapping[str, Any]]) -> ModelResult:
    terms, records = pieces[0]["terms"], [one for piece in pieces for one in piece["records"]]
    usable = [record for record in records if not isinstance(record, str)]
    table = np.array(usable, dtype=float).reshape(len(usable), len(terms), 2)
    counts = np.isfinite(table).sum(axis=0)
    means = np.where(counts > 0, np.nansum(table, axis=0) / np.maximum(counts, 1), np.nan)
    statistics = {
        f"{name}[{term}]": means[place, column]
        for column, name in enumerate(("bias", "coverage"))
        for place, term in enumerate(terms)
    }
    doubts = _doubts(terms, means[:, 1].tolist(), counts[:, 1].tolist())
    return replace(
        _with_judged_parts(result, pieces),
        statistics={**result.statistics, **statistics, "calibration_draws": len(usable)},
        details={**result.details, "calibration": pieces[0]["words"]},
        warnings=(*result.warnings, *failure_warnings(records, len(usable)), *doubts),
    )


def _with_judged_parts(result: ModelResult, pieces: Sequence[Mapping[str, Any]]) -> ModelResult:
    if not pieces[0]["nulls"]:
        return result
    records: list[Record] = [one for piece in pieces for one in piece["tests"]]
    null, parts = {"words": pieces[0]["words"], "tail": "usual"}, dict(result.parts)
    for name in pieces[0]["nulls"]:
        if isinstance(part := parts[name], TestResult):
            parts[name] = judged(part, null, records, name)[0]
    return replace(result, parts=parts, references=(*result.references, REFERENCE))


def _doubts(terms: list[str], coverages: list[float], counts: list[int]) -> Iterator[str]:
    spread = math.sqrt(_LOW_COVERAGE * (1 - _LOW_COVERAGE))
    low = [
        f"{term} ({coverage:.0%})"
        for term, coverage, count in zip(terms, coverages, counts, strict=True)
        if count and coverage < _LOW_COVERAGE - 2 * spread / math.sqrt(count)
    ]
    if low:
        yield (
            f"On panels drawn from this fit, the {_LEVEL:.0%} interval holds the truth too seldom "
            f"for {listing(low)}. See `bias[TERM]`, and use a bias correction or another `vcov`."
        )
