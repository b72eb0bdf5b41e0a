"""Impulse responses and Granger tests of a fitted VAR."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np

from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates
from panelkit.inference.hypotheses import wald_test
from panelkit.numerics.arrays import Floats
from panelkit.numerics.symmetric import definite_inverse
from panelkit.results import ModelResult, TestResult

_SHOCK = "shock_"


def response_parts(
    names: list[str], lag_coefficients: Floats, shocks: Floats, horizon: int
) -> dict[str, ModelResult]:
    """Responses to Cholesky shocks of one standard deviation, a part for each shock."""
    definite_inverse(
        shocks, "The equations fit exactly or have collinear residuals. Drop a variable or a lag."
    )
    size, width = lag_coefficients.shape
    state = np.vstack([np.linalg.cholesky(shocks), np.zeros((width - size, size))])
    paths = np.empty((size, size, horizon + 1))
    for step in range(horizon + 1):
        paths[..., step] = state[:size].T
        state = np.vstack([lag_coefficients @ state, state[:-size]])
    terms = [f"{name}[{step}]" for name in names for step in range(horizon + 1)]
    return {
        _SHOCK + name: estimates(terms, path.ravel(), title=f"Responses to a shock to {name}")
        for name, path in zip(names, paths, strict=True)
    }


def _names(result: ModelResult) -> list[str]:
    """The shocks are the last parts that are models."""
    models = [name for name, part in result.parts.items() if isinstance(part, ModelResult)]
    return [name.removeprefix(_SHOCK) for name in models[-int(result.statistics["n_variables"]) :]]


def with_response_errors(result: ModelResult, bootstrapped: ModelResult) -> ModelResult:
    """Only the responses take their errors from the bootstrap."""
    shocks = {_SHOCK + name: bootstrapped.parts[_SHOCK + name] for name in _names(result)}
    return replace(
        result,
        parts={**result.parts, **shocks},
        warnings=bootstrapped.warnings,
        details={**result.details, "responses": bootstrapped.details["covariance"]},
    )


def with_figures(result: ModelResult) -> ModelResult:
    names = _names(result)
    figures = [
        figure
        for shock in names
        if isinstance(part := result.parts[_SHOCK + shock], ModelResult)
        for figure in _figures(shock, part, names)
    ]
    return replace(result, figures=figures)


def _figures(shock: str, part: ModelResult, names: list[str]) -> Iterator[Figure]:
    paths = part.coefficients.reshape(len(names), -1)
    limits = np.reshape(list(part.intervals().values()), (*paths.shape, 2))
    banded = part.covariance is not None
    note = "A Cholesky shock of one standard deviation."
    for name, path, band in zip(names, paths, limits, strict=True):
        lower, upper = band.T if banded else ((), ())
        yield Figure(
            f"Response of {name} to a shock to {shock}",
            "Periods after the shock",
            name,
            [Series(name, range(len(path)), path, lower, upper)],
            horizontal=0.0,
            note=f"{note} The band holds pointwise 95% bootstrap intervals." if banded else note,
        )


def with_inference(result: ModelResult) -> ModelResult:
    """Add what depends on the final covariance: Granger tests, and bands in the figures."""
    return with_figures(replace(result, parts={**result.parts, **dict(_granger_tests(result))}))


def _granger_tests(result: ModelResult) -> Iterator[tuple[str, TestResult]]:
    names, lags = _names(result), int(result.statistics["lags"])
    width = len(result.estimate) // len(names)
    coefficients, covariance = result.coefficients, result.covariance_matrix
    for (cause, source), (equation, target) in permutations(enumerate(names), 2):
        places = equation * width + cause + len(names) * np.arange(lags)
        if np.diag(covariance)[places].any():  # rank 0 fixes the coefficients
            test = wald_test(
                coefficients[places],
                covariance[np.ix_(places, places)],
                title=f"Granger causality from {source} to {target}",
                null=f"The lags of {source} do not help to predict {target}.",
                rejection=f"The past of {source} predicts {target}.",
            )
            yield f"granger_{source}_to_{target}", test
