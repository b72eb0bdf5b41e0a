"""`calibrate`: run a model or a test again on panels drawn from the study's own.

Any ranges of draws can be made apart and merged, with the same result.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.methods.entries import Entry
from panelkit.methods.inputs import with_inputs
from panelkit.results import ModelResult, TestResult
from panelkit.simulation.calibrated_model import merged_model, model_piece
from panelkit.simulation.calibrated_test import TestDraws, merged_test
from panelkit.simulation.subject import Subject

AnyResult = TypeVar("AnyResult", bound=ModelResult | TestResult)
# The records of some draws, as plain JSON.
Piece = Mapping[str, Any]


def calibrated(
    entry: Entry, panel: Panel, fitted: Mapping[str, ModelResult], result: AnyResult
) -> AnyResult:
    """`result` with all the draws that the entry asks for, if any, made in this process."""
    if entry.job.calibrate is None:
        return result
    numbers = range(entry.job.calibrate.count(entry.job.method.kind))
    return merged(entry, result, [draw_range(entry, panel, fitted, result, numbers)])


def draw_range(
    entry: Entry,
    panel: Panel,
    fitted: Mapping[str, ModelResult],
    result: ModelResult | TestResult,
    numbers: range,
) -> Piece:
    """`result` is the entry's own, and `fitted` holds the models that it names."""
    job, models = entry.job_with(fitted), {name: fitted[name] for name in entry.models}
    assert job.calibrate is not None
    subject = Subject(job, with_inputs(job, panel, models), models, result)
    with np.errstate(all="ignore"):
        if isinstance(result, ModelResult):
            return model_piece(subject, job.calibrate, numbers)
        return TestDraws(subject, job.calibrate).piece(numbers)


def merged(entry: Entry, result: AnyResult, pieces: Sequence[Piece]) -> AnyResult:
    """`pieces` cover all the draws, in order."""
    merge: Any = merged_model if entry.job.method.kind == "model" else merged_test
    whole: AnyResult = merge(result, pieces)
    return whole
