"""A model or a test that is to be run again on panels drawn from its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError
from panelkit.inference.estimates import drawing
from panelkit.methods.inputs import with_inputs, with_their_inputs
from panelkit.methods.job import Job
from panelkit.results import ModelResult
from panelkit.sample.hidden_lags import with_hidden_lags
from panelkit.spec import Context


class CannotDraw(SpecError):
    """The options rule out all draws, as opposed to a failure on one drawn panel."""


def cannot_draw(reason: str) -> CannotDraw:
    return CannotDraw(f"No panels can be drawn here. {reason}")


@dataclass(frozen=True)
class Subject:
    """`job` holds the fitted models that it examines; `models` are those that they name."""

    job: Job
    panel: Panel
    models: Mapping[str, ModelResult]
    result: Any
    # Each job is kept with its model, so that no other can take over its id.
    _jobs: dict[int, tuple[ModelResult, Job]] = field(default_factory=dict)

    @classmethod
    def of_model(
        cls, model: ModelResult, panel: Panel, models: Mapping[str, ModelResult], folder: Path
    ) -> Subject:
        context = Context(folder, models=models)
        job = _job_of(model, context)
        # The study's other models may be of other data.
        named = with_their_inputs([model.name, *context.used_models], {**models, model.name: model})
        read = {name: models[name] for name in named if name in models}
        return cls(job, with_inputs(job, panel, read), read, model)

    @cached_property
    def options(self) -> Any:
        return with_hidden_lags(self.job.options, self.panel)

    def job_of(self, model: ModelResult) -> Job:
        """The job that fitted `model`."""
        if model is self.result:
            return self.job
        if id(model) not in self._jobs:
            context = Context(self.job.folder, models=self.models)
            self._jobs[id(model)] = model, _job_of(model, context)
        return self._jobs[id(model)][1]

    def options_of(self, model: ModelResult) -> Any:
        return with_hidden_lags(self.job_of(model).options, self.panel)

    def fit(self, method: str, **options: Any) -> ModelResult:
        """An auxiliary model, on the observed panel."""
        job = Job.parse({"method": method, **options}, "model", Context(self.job.folder))
        return _converged(job.run(self.panel))

    def rerun(self, panel: Panel) -> Any:
        """The result on another panel, to which the examined models are fitted first."""
        job = self._with_refits(self.job, panel)
        if job.method.kind == "model":
            return _converged(job.run(panel))
        with drawing():  # a test then skips any adjustment that is itself costly
            return job.run(panel)

    def _with_refits(self, job: Job, panel: Panel) -> Job:
        return _with_models(
            job, lambda model: _converged(self._with_refits(self.job_of(model), panel).run(panel))
        )


def _job_of(model: ModelResult, context: Context) -> Job:
    if not model.method:
        raise cannot_draw("A part of a result cannot be fitted again. Give a whole model.")
    return Job.parse({"method": model.method, **model.options}, "model", context, model.name)


def _converged(result: ModelResult) -> ModelResult:
    if not result.converged:
        raise EstimationError(f"The estimation by {result.method} did not converge.")
    return result


def _with_models(job: Job, change: Callable[[ModelResult], ModelResult]) -> Job:
    changed: dict[str, Any] = {}
    for key in job.options.model_fields_set:
        value = getattr(job.options, key)
        if isinstance(value, ModelResult):
            changed[key] = change(value)
        elif isinstance(value, list) and value and isinstance(value[0], ModelResult):
            changed[key] = [change(model) for model in value]
    return replace(job, options=job.options.model_copy(update=changed)) if changed else job
