"""How a method declares itself. Validation, reference pages and shared tests follow from this."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar, get_type_hints

from panelkit.data.panel import Panel
from panelkit.inference.fit import Fit
from panelkit.results import ModelResult, TestResult
from panelkit.spec import Spec

HSIAO = "Hsiao (2014), Analysis of Panel Data, 3rd edition"
# What a model's coefficients measure, unless its `family` or `link` says otherwise.
Scale = Literal["outcome", "log_odds", "probit", "log_ratio", "long_run", "direction"]
# Patterns of part names, or what gives them from the options.
Parts = tuple[str, ...] | Callable[[Any], tuple[str, ...]]

OptionsType = TypeVar("OptionsType", bound=Spec)
Fitted = TypeVar("Fitted", bound=ModelResult | Fit)
ResultType = TypeVar("ResultType", bound=ModelResult | Fit | TestResult)


@dataclass(frozen=True)
class Evidence:
    """What the numbers were checked against; claim no more than a test in the repository shows.

    `package` needs that package's numbers for the estimator itself. One that we assembled from
    a package's general routines, such as least squares or a solver, is a `computation`.
    `differences` are where we knowingly depart from a source or a peer, each with its reason.
    """

    level: Literal["package", "published", "computation", "simulation"]
    against: str
    differences: tuple[str, ...] = ()


@dataclass(frozen=True)
class NoDraw:
    """Why no panels can be drawn from a model or under a null, so that `calibrate` is refused."""

    reason: str


_UNDECLARED = NoDraw("It does not declare how its null is drawn.")


@dataclass(frozen=True, kw_only=True)
class Method(Generic[OptionsType, ResultType]):
    """A declared method. Its module's docstring is its reference text."""

    kind: Literal["model", "test"]
    function: Callable[[Panel, OptionsType], ResultType]
    title: str
    references: tuple[str, ...]
    evidence: Evidence
    example: str
    null: str = ""
    rejection: str = ""
    null_draw: str | NoDraw = _UNDECLARED
    after_covariance: Callable[[ModelResult], ModelResult] | None = None
    scale: Scale = "outcome"
    is_static_linear: bool = False
    response: str = ""
    no_response: str = ""
    draw: str | NoDraw = ""
    calibrated_parts: Parts = ()

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def family(self) -> str:
        return self.function.__module__.split(".")[-2]

    @property
    def description(self) -> str:
        return (sys.modules[self.function.__module__].__doc__ or "").strip()

    @property
    def calibration_refusal(self) -> str:
        """Why the method does not take `calibrate`; empty if it does."""
        if isinstance(self.draw, NoDraw):
            return f"No outcome can be drawn from it. {self.draw.reason}"
        if self.kind == "model":
            can_draw = self.response or self.draw or "model" in self.options.model_fields
            return "" if can_draw else f"No outcome can be drawn from it. {self.no_response}"
        return self.null_draw.reason if isinstance(self.null_draw, NoDraw) else ""

    @property
    def options(self) -> type[OptionsType]:
        options: type[OptionsType] = get_type_hints(self.function)["options"]
        return options


AnyMethod = Method[Any, Any]


def model(
    *,
    title: str,
    references: tuple[str, ...],
    evidence: Evidence,
    example: str,
    after_covariance: Callable[[ModelResult], ModelResult] | None = None,
    scale: Scale = "outcome",
    is_static_linear: bool = False,
    response: str = "",
    no_response: str = "",
    draw: str | NoDraw = "",
    calibrated_parts: Parts = (),
) -> Callable[[Callable[[Panel, OptionsType], Fitted]], Method[OptionsType, Fitted]]:
    """Declare an estimator, named as its function and its module. It returns a `Fit`, or a
    finished result where its errors are no sandwich, as a posterior's or a placebo's are not.

    `example` is a small study on a bundled data set. `after_covariance` adds what depends on
    the final covariance, such as a Wald test, and so also serves `vcov: bootstrap`.
    `response` names the function in `responses.catalogue` that gives the outcome's mean, for
    margins, predictions and draws; a model that identifies none says why in `no_response`.
    `draw` names a function in `simulation.fits`, where the response alone cannot draw, or is a
    `NoDraw` where `no_response` is not the reason that nothing can. `calibrated_parts` are the
    model's tests whose null its draws impose, as they do Hansen's and never that of a zero slope.
    """
    return lambda function: Method(
        kind="model",
        function=function,
        title=title,
        references=references,
        evidence=evidence,
        example=example,
        after_covariance=after_covariance,
        scale=scale,
        is_static_linear=is_static_linear,
        response=response,
        no_response=no_response,
        draw=draw,
        calibrated_parts=calibrated_parts,
    )


def hypothesis_test(
    *,
    title: str,
    null: str,
    rejection: str,
    references: tuple[str, ...],
    evidence: Evidence,
    example: str,
    null_draw: str | NoDraw = _UNDECLARED,
) -> Callable[[Callable[[Panel, OptionsType], TestResult]], Method[OptionsType, TestResult]]:
    """Declare a test. The report prints the sentences `null` and `rejection`.

    A result may bring its own, where they depend on the options. `null_draw` names the function
    in `simulation.nulls` that draws panels under the null.
    """
    return lambda function: Method(
        kind="test",
        function=function,
        title=title,
        references=references,
        evidence=evidence,
        example=example,
        null=null,
        rejection=rejection,
        null_draw=null_draw,
    )
