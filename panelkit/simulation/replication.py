"""Run replications of one cell. Everything is parsed before the first of them."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from panelkit.data.panel import Layout, Panel
from panelkit.errors import EstimationError, PanelkitError
from panelkit.methods.entries import Entry, in_order
from panelkit.plain import plain
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import find_terms
from panelkit.simulation.calibration import calibrated
from panelkit.simulation.designs import Cell, Design, Fitted
from panelkit.simulation.draws import generator_of
from panelkit.simulation.experiment import Experiment
from panelkit.simulation.fits import Changes, Redraw, redraw
from panelkit.simulation.subject import Subject

# One replication, by model or test name: the cause of a failure, or for each term (a test has
# the term "") its value, its p-value, whether its interval covers the truth, and that. Plain JSON.
Record = dict[str, str | dict[str, list[Any]]]


class Origin(NamedTuple):
    """What `design: fitted` draws from: a model's panel, and the study's results by name."""

    panel: Panel
    models: Mapping[str, ModelResult]


def replicate(
    experiment: Experiment, cell: Cell, numbers: Iterable[int], origin: Origin | None = None
) -> list[Record]:
    """A replication's random numbers depend only on the seed, the cell's values and its number."""
    digest = hashlib.sha256(json.dumps(cell.settings, sort_keys=True).encode()).digest()
    stream = int.from_bytes(digest[:16], "big")
    with np.errstate(all="ignore"):
        if isinstance(cell, Fitted):
            assert origin is not None
            source = _from_fit(cell, origin, experiment.folder)
        else:
            assert isinstance(cell, Design)
            source = _from_nothing(cell)
        return [
            _record(experiment, source, generator_of(experiment.spec.seed, stream, number))
            for number in numbers
        ]


def _from_nothing(cell: Design) -> Redraw:
    skeleton = Layout(_empty_panel(cell))

    def draw(generator: Generator) -> Panel:
        y, x = cell.draw(generator)
        return skeleton.with_columns({"y": y.T.ravel(), "x": x.T.ravel()})

    return Redraw(cell.summary, cell.truth(), draw)


def _from_fit(cell: Fitted, origin: Origin, folder: Path) -> Redraw:
    model = origin.models[cell.model]
    coefficients = {
        model.terms[place]: value
        for term, value in cell.truth().items()
        for place in find_terms([term], model.terms, model.dropped_terms)
    }
    subject = Subject.of_model(model, origin.panel, origin.models, folder)
    return redraw(subject, model, Changes(coefficients, cell.gamma, cell.rho))


def _empty_panel(cell: Design) -> Panel:
    entities, periods = np.indices(cell.shape[::-1]).reshape(2, -1)
    keys = {"id": entities + 1, "t": periods + cell.first_period}
    # pandas replaces a column that has its own block much faster than it adds one.
    frame = pd.DataFrame(keys).assign(y=0.0, x=0.0)
    return Panel(frame, entity="id", time="t")


def _record(experiment: Experiment, source: Redraw, generator: Generator) -> Record:
    record: Record = {}
    panel, seed = source.draw(generator), int(generator.integers(2**63))
    fitted: dict[str, ModelResult] = {}
    for name, entry in in_order({**experiment.models, **experiment.tests}).items():
        try:
            result = _run(entry, panel, fitted, seed)
        except PanelkitError as error:
            record[name] = str(error)
            continue
        if isinstance(result, ModelResult):
            fitted[name] = result
            record[name] = _terms(result, source.truth, experiment.spec.level)
        else:
            p_value = result.statistics.get("calibrated_p_value", result.p_value)
            record[name] = {"": plain([result.statistic, p_value, None, None])}
    return record


def _run(
    entry: Entry, panel: Panel, fitted: dict[str, ModelResult], seed: int
) -> ModelResult | TestResult:
    for name in entry.models:
        if name not in fitted:
            raise EstimationError(f"Its model '{name}' failed.")
    result = entry.run(panel, fitted)
    if isinstance(result, ModelResult) and not result.converged:
        raise EstimationError("The estimation did not converge.")
    if entry.job.calibrate is None:
        return result
    calibrate = entry.job.calibrate.model_copy(update={"seed": seed, "power": False})
    return calibrated(
        replace(entry, job=replace(entry.job, calibrate=calibrate)), panel, fitted, result
    )


def _terms(result: ModelResult, truth: Mapping[str, float], level: float) -> dict[str, list[Any]]:
    intervals = result.intervals(1 - level)

    def covers(term: str) -> bool | None:
        lower, upper = intervals[term]
        return lower <= truth[term] <= upper if term in truth and lower <= upper else None

    return {
        term: plain([value, result.p_value.get(term), covers(term), truth.get(term)])
        for term, value in result.estimate.items()
    }
