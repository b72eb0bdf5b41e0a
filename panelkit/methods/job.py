"""A method with validated options, ready to run on any panel."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.inference.bootstrap import Resampling
from panelkit.inference.estimates import drawing, with_covariance
from panelkit.inference.fit import Fit, with_information_criteria
from panelkit.inference.options import CovarianceOptions
from panelkit.methods.calibrate import Calibrate, parse_options
from panelkit.methods.declaration import AnyMethod
from panelkit.methods.registry import get_method
from panelkit.numerics.arrays import Integers, Mask
from panelkit.responses.catalogue import RESPONSES
from panelkit.responses.partial_effects import with_partial_effects
from panelkit.responses.remembering import with_recipe
from panelkit.results import ModelResult, TestResult
from panelkit.sample.fitted_rows import sample_of
from panelkit.sample.hidden_lags import with_hidden_lags
from panelkit.sample.nodes import Column, Operation
from panelkit.sample.options import MethodOptions, SampleOptions
from panelkit.sample.recipe import Recorded, recording
from panelkit.sample.wide_terms import TooWide, with_term_absorbed
from panelkit.spec import Context, InvalidSpec, Spec

_KEPT = Column("kept by the jackknife")


@dataclass(frozen=True)
class FirstSteps:
    """The models whose residuals or fitted values a job uses, for a bootstrap of all the steps.

    `rows` are those that any of them used, and `redo` gives a panel its columns afresh.
    """

    rows: Integers
    redo: Callable[[Panel, Mask | None], Panel]


@dataclass(frozen=True)
class Job:
    method: AnyMethod
    options: Spec
    name: str = ""
    calibrate: Calibrate | None = None
    folder: Path = Path()
    first_steps: FirstSteps | None = None
    columns: tuple[str, ...] | None = None  # all that it reads, where that is known

    @classmethod
    def parse(cls, entry: Any, kind: str, context: Context, name: str = "") -> Job:
        """From an entry under `models` or `tests`: `method` and that method's options."""
        if not isinstance(entry, Mapping) or "method" not in entry:
            raise InvalidSpec([((), f"A {kind} needs the key `method`. Add it.")])
        try:
            method = get_method(entry["method"], kind)
        except SpecError as error:
            raise InvalidSpec([(("method",), str(error))]) from None
        options = {key: value for key, value in entry.items() if key != "method"}
        parsed, calibrate = parse_options(method, options, context)
        columns = None if context.used_models else tuple(context.used_columns)
        return cls(method, parsed, name, calibrate, context.folder, columns=columns)

    @cached_property
    def written_options(self) -> dict[str, Any]:
        """The options that were set, as plain JSON."""
        return self.options.model_dump(mode="json", exclude_unset=True, by_alias=True)

    @property
    def seed(self) -> int | None:
        """The seed, where the options may lead to random draws."""
        if self.calibrate is not None:
            return self.calibrate.seed
        if isinstance(self.options, CovarianceOptions) and not self.options.is_random:
            return None
        return getattr(self.options, "seed", None)

    def placeholder(self) -> ModelResult:
        """Stands for this model while the tests that name it are validated."""
        return ModelResult(method=self.method.name, name=self.name, options=self.written_options)

    def run(self, panel: Panel) -> Any:
        """The `ModelResult` or `TestResult`, to which `simulation` adds any calibration."""
        try:
            return self._run(panel)
        except TooWide as error:
            if self.method.kind != "model":
                raise
            options, note = with_term_absorbed(self.options, panel, error)
        # The result holds these options, so all that is derived from it treats the term as effects.
        result = replace(self, options=options).run(panel)
        return replace(result, notes=(*result.notes, note))

    def _run(self, panel: Panel) -> Any:
        with _numerical_failures(self.method.name):
            job = replace(self, options=with_hidden_lags(self.options, panel))
            with recording() as designs:
                result = self.method.function(panel, job.options)
            if not isinstance(result, TestResult):
                result = job._finish_model(panel, result, designs)
        words = {"title": self.method.title}
        if isinstance(result, TestResult):
            words |= {"null": self.method.null, "rejection": self.method.rejection}
        return replace(
            result,
            **{key: getattr(result, key) or text for key, text in words.items()},
            method=self.method.name,
            name=self.name,
            options=self.written_options,
            details={**self._conventions(), **result.details},
            references=(*self.method.references, *result.references),
            warnings=(
                *result.warnings,
                *_doubts(result, is_derived="model" in self.written_options),
            ),
        )

    def _conventions(self) -> dict[str, str]:
        options = self.options
        if not isinstance(options, MethodOptions) or not options.as_stata:
            return {}
        return {"conventions": options.stata or "Stata has no counterpart, so nothing changes"}

    def _with_response(self, result: ModelResult, designs: Collection[Recorded]) -> ModelResult:
        if self.method.response not in RESPONSES:
            return result
        result = with_recipe(result, self.method.response, self.options, designs)
        if getattr(self.options, "partial_effects", False):
            return with_partial_effects(result, self.method.response, self.options)
        return result

    def _finish_model(
        self, panel: Panel, fitted: ModelResult | Fit, designs: Collection[Recorded]
    ) -> ModelResult:
        options = self.options
        result = self._with_response(_result_of(fitted, options), designs)
        if isinstance(options, CovarianceOptions) and options.vcov.refits:
            sample = fitted.sample if isinstance(fitted, Fit) else sample_of(panel, result)
            shortcut = fitted.shortcut if isinstance(fitted, Fit) else None
            if self.first_steps is not None:
                rows = np.union1d(sample.rows, self.first_steps.rows)
                sample, shortcut = replace(sample, rows=rows), None
            columns = self.columns if self.first_steps is None else None
            result = Resampling(result, sample, options, self.refit, shortcut, columns).covariance()
        elif isinstance(options, CovarianceOptions) and options.vcov.type == "none":
            details = {**result.details, "covariance": "none"}
            result = replace(with_covariance(result, None), details=details)
        result, finish = with_information_criteria(result), self.method.after_covariance
        return finish(result) if finish and result.covariance is not None else result

    def refit(self, panel: Panel, kept: Mask | None, *, needs_rows: bool = False) -> ModelResult:
        """The estimates alone, on a drawn panel or on those of its rows that `kept` marks."""
        options = self.options
        if self.first_steps is not None:
            panel = self.first_steps.redo(panel, kept)
        if kept is not None:
            assert isinstance(options, SampleOptions)
            panel = Layout(panel).with_columns({_KEPT.column: kept})
            where = Operation("and", (options.where, _KEPT)) if options.where else _KEPT
            options = options.model_copy(update={"where": where})
        with _numerical_failures(self.method.name), drawing():
            with recording() as designs:
                fitted = self.method.function(panel, options)
            if getattr(options, "partial_effects", False):
                return self._with_response(_result_of(fitted, options), designs)
            if isinstance(fitted, Fit) and not needs_rows:
                return fitted.with_parameters()
            return _result_of(fitted, options)


def _result_of(fitted: ModelResult | Fit, options: Spec) -> ModelResult:
    if isinstance(fitted, ModelResult):
        return fitted
    assert isinstance(options, CovarianceOptions)
    return fitted.result(options)


@contextmanager
def _numerical_failures(method: str) -> Iterator[None]:
    """The last guard. Methods name the causes that they can foresee."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise EstimationError(
            f"{method} cannot be computed on this sample ({error}). It may be too small or have "
            "too little variation: use more data or fewer terms."
        ) from error
    except MemoryError:
        raise EstimationError(
            f"{method} ran out of memory. Use fewer terms or rows, or a larger machine."
        ) from None


def _doubts(result: ModelResult | TestResult, *, is_derived: bool) -> Iterator[str]:
    """No missing or unconverged number leaves without a warning."""
    if isinstance(result, TestResult):
        if np.isnan(result.statistic):
            yield "The statistic is undefined on this sample."
        return
    if not result.converged:
        yield "The estimation did not converge. Do not report these numbers."
    if missing := [term for term, value in result.estimate.items() if np.isnan(value)]:
        yield f"There is no estimate for {listing(missing)}."
    # What is derived from a model may be known exactly, and says itself why an error is missing.
    if result.covariance is not None and not is_derived:
        bad = [
            term
            for (term, error), row in zip(result.std_error.items(), result.covariance, strict=True)
            # A coefficient that a normalisation fixes has a null error and a row of zeros.
            if term not in missing and not error > 0 and (error == 0 or any(row))
        ]
        if bad:
            yield f"There is no usable standard error for {listing(bad)}."
