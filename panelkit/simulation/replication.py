"""Run replications of one cell. Everything is parsed before the first of them."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.errors import EstimationError, PanelkitError
from panelkit.methods.entries import Entry, in_order
from panelkit.plain import plain
from panelkit.results import ModelResult, TestResult
from panelkit.simulation.designs import Design
from panelkit.simulation.experiment import Experiment

# One replication, by model or test name: the cause of a failure, or for each term (a test has
# the term "") its value, its p-value, and whether its interval covers the truth. Plain JSON.
Record = dict[str, str | dict[str, list[Any]]]


def cell_values(cell: Design) -> dict[str, Any]:
    """What identifies a cell. Defaults are left out, so a new parameter leaves old cells alone."""
    return cell.model_dump(mode="json", exclude_defaults=True)


def replicate(experiment: Experiment, cell: Design, numbers: Iterable[int]) -> list[Record]:
    """A replication's random numbers depend only on the seed, the cell's values and its number."""
    digest = hashlib.sha256(json.dumps(cell_values(cell), sort_keys=True).encode()).digest()
    stream = int.from_bytes(digest[:16], "big")
    skeleton = Layout(_empty_panel(cell))
    records = []
    for number in numbers:
        seeds = np.random.SeedSequence(experiment.spec.seed, spawn_key=(stream, number))
        draw = cell.draw(np.random.default_rng(seeds))
        panel = skeleton.with_columns({"y": draw.y.T.ravel(), "x": draw.x.T.ravel()})
        records.append(_record(experiment, cell, panel))
    return records


def _empty_panel(cell: Design) -> Panel:
    entities, periods = np.indices(cell.shape[::-1]).reshape(2, -1)
    keys = {"id": entities + 1, "t": periods + cell.first_period}
    # pandas replaces a column that has its own block much faster than it adds one.
    frame = pd.DataFrame(keys).assign(y=0.0, x=0.0)
    return Panel(frame, entity="id", time="t")


def _record(experiment: Experiment, cell: Design, panel: Panel) -> Record:
    record: Record = {}
    fitted: dict[str, ModelResult] = {}
    for name, entry in in_order({**experiment.models, **experiment.tests}).items():
        try:
            result = _run(entry, panel, fitted)
        except PanelkitError as error:
            record[name] = str(error)
            continue
        if isinstance(result, ModelResult):
            fitted[name] = result
            record[name] = _terms(result, cell, experiment.spec.level)
        else:
            record[name] = {"": plain([result.statistic, result.p_value, None])}
    return record


def _run(entry: Entry, panel: Panel, fitted: dict[str, ModelResult]) -> ModelResult | TestResult:
    for name in entry.models:
        if name not in fitted:
            raise EstimationError(f"Its model '{name}' failed.")
    result = entry.run(panel, fitted)
    if isinstance(result, ModelResult) and not result.converged:
        raise EstimationError("The estimation did not converge.")
    return result


def _terms(result: ModelResult, cell: Design, level: float) -> dict[str, list[Any]]:
    truth, intervals = cell.truth(), result.intervals(1 - level)

    def covers(term: str) -> bool | None:
        lower, upper = intervals[term]
        return lower <= truth[term] <= upper if term in truth and lower <= upper else None

    return {
        term: plain([value, result.p_value.get(term), covers(term)])
        for term, value in result.estimate.items()
    }
