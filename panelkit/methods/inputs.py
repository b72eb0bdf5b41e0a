"""Results as inputs: `residual(MODEL)` and `fitted(MODEL)` become columns of a job's panel."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.errors import EstimationError, listing
from panelkit.inference.options import CovarianceOptions
from panelkit.methods.job import FirstSteps, Job
from panelkit.methods.registry import get_method
from panelkit.names import MODEL_VALUE
from panelkit.numerics.arrays import Floats, Mask
from panelkit.results import ModelResult, TestResult
from panelkit.sample.fitted_rows import by_row, panel_rows
from panelkit.sample.hidden_lags import with_hidden_lags
from panelkit.spec import Context


def _named_values(written: Any) -> Iterator[tuple[str, str]]:
    """Each (`residual` or `fitted`, model) in options that are plain JSON."""
    if isinstance(written, str):
        yield from MODEL_VALUE.findall(written)
    elif isinstance(written, Mapping | list | tuple):
        for value in written.values() if isinstance(written, Mapping) else written:
            yield from _named_values(value)


def examined_models(values: Iterable[Any]) -> Iterator[ModelResult]:
    """The fitted models among the values of some options."""
    for value in values:
        if isinstance(value, ModelResult):
            yield value
        elif isinstance(value, list | tuple):
            yield from examined_models(value)


def with_their_inputs(names: Iterable[str], models: Mapping[str, ModelResult]) -> list[str]:
    """`names`, and every model without whose values one of them cannot be fitted again."""
    found = list(dict.fromkeys(names))
    for name in found:  # the list grows as it is read
        for _, other in _named_values(models[name].options):
            if other in models and other not in found:
                found.append(other)
    return found


def _column(panel: Panel, model: ModelResult, value: str) -> Floats:
    column = np.full(panel.n_obs, np.nan)
    column[panel_rows(panel, model)] = by_row(model, value)
    return column


def _wanted(panel: Panel, written: Any, models: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """By column name. A column of the data that has such a name keeps its meaning."""
    named = {f"{value}({name})": (value, name) for value, name in _named_values(written)}
    taken = set(panel.columns)
    return {key: pair for key, pair in named.items() if pair[1] in models and key not in taken}


def with_inputs(job: Job, panel: Panel, models: Mapping[str, ModelResult]) -> Panel:
    """`panel` with the columns that the job, and the models that it examines, ask for."""
    read = (*models.values(), *examined_models(vars(job.options).values()))
    written = [job.written_options, *((one.options, one.recipe.get("fit")) for one in read)]
    wanted = _wanted(panel, written, models)
    columns = {key: _column(panel, models[name], value) for key, (value, name) in wanted.items()}
    return Layout(panel).with_columns(columns) if columns else panel


def run_with_inputs(
    job: Job, panel: Panel, models: Mapping[str, ModelResult]
) -> ModelResult | TestResult:
    own = _wanted(panel, job.written_options, models)
    refits = isinstance(job.options, CovarianceOptions) and job.options.vcov.refits
    if own and refits:
        job = replace(job, first_steps=_first_steps(job, panel, models))
    result: ModelResult | TestResult = job.run(with_inputs(job, panel, models))
    if not own:
        return result
    note = f"The errors and p-values take {listing(own)} as data, and ignore the first step."
    if refits:
        note = f"Each sample for the errors redoes the first step too, which gives {listing(own)}."
    elif isinstance(job.options, CovarianceOptions) and "bootstrap" in job.options.covariances:
        note += " `vcov: bootstrap` redoes both steps."
    return replace(result, notes=(*result.notes, note))


def _first_steps(job: Job, panel: Panel, models: Mapping[str, ModelResult]) -> FirstSteps:
    wanted = _wanted(panel, job.written_options, models)
    steps = {}
    for name in dict.fromkeys(name for _, name in wanted.values()):
        method, written = get_method(models[name].method), models[name].options
        step = Job(method, method.options.parse(written, Context(job.folder)), name)
        further = _wanted(panel, written, models)
        inner = _first_steps(step, panel, models) if further else None
        options = step.options if further else with_hidden_lags(step.options, panel)
        steps[name] = replace(step, options=options, first_steps=inner)

    def redo(drawn: Panel, kept: Mask | None) -> Panel:
        fits = {name: step.refit(drawn, kept, needs_rows=True) for name, step in steps.items()}
        if not all(fit.converged for fit in fits.values()):
            raise EstimationError("Its first step did not converge.")
        columns = {key: _column(drawn, fits[name], value) for key, (value, name) in wanted.items()}
        return Layout(drawn).with_columns(columns)

    rows = [panel_rows(panel, models[name]) for name in with_their_inputs(steps, models)]
    return FirstSteps(np.unique(np.concatenate(rows)), redo)
