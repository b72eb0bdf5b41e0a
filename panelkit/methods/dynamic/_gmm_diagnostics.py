"""Tests that accompany dynamic GMM. One that the sample cannot give is left out."""

from collections.abc import Callable, Mapping

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.hypotheses import chi2_test, normal_test, overidentification_test
from panelkit.methods.dynamic._gmm_problem import Problem, Subset
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import Step, Weight
from panelkit.results import TestResult

_SERIAL = {
    1: "This is expected: differencing independent errors correlates neighbours.",
    2: "The errors in levels are serially correlated, so the second lag of the outcome is not a "
    "valid instrument. Add lags to the model, or start the instruments further back.",
}


def hansen_test(criterion: float, df: int) -> TestResult:
    return overidentification_test("Hansen", criterion, df)


def sargan_test(criterion: float, df: int, *notes: str) -> TestResult:
    notes = notes or ("It assumes that errors have the same variance; Hansen's test does not.",)
    return overidentification_test("Sargan", criterion, df, *notes)


def subset_tests(
    subsets: Mapping[str, Subset], gram: Floats, full: float, refit: Callable[[Mask], float]
) -> dict[str, TestResult]:
    """Difference-in-Hansen tests: the fall from the criterion `full` when a set is left out."""
    rank, tests = Weight.inverse_of(gram).rank, {}
    for name, subset in subsets.items():
        rest = ~subset.moments
        if rest.all() or not rest.any():
            continue
        try:
            fall = full - refit(rest)
        except EstimationError:  # the other moments do not identify the model
            continue
        df = int(subset.moments.sum())
        if rank < len(gram):
            df = rank - Weight.inverse_of(gram[np.ix_(rest, rest)]).rank
        if df > 0 and fall >= 0:
            tests[f"hansen_{name}"] = chi2_test(
                fall,
                df,
                title=f"Difference-in-Hansen test of {subset.description}",
                null=f"Given the other instruments, {subset.description} are valid too.",
                rejection=f"At least some of {subset.description} are invalid as instruments.",
            )
    return tests


def serial_tests(
    problem: Problem, step: Step, moments: Floats, covariance: Floats
) -> dict[str, TestResult]:
    """Arellano and Bond's tests on differenced residuals, whatever the transformation."""
    sample, x = problem.equations.sample, problem.columns.matrix
    previous = sample.shifted(1)
    rows = np.flatnonzero(previous >= 0)
    residuals = problem.outcome - x @ step.coefficients
    changes = np.zeros(sample.n_obs + 1)  # zero without a difference, and for the row -1
    changes[rows] = residuals[rows] - residuals[rows - 1]
    x_changes, tests = x[rows] - x[rows - 1], {}
    for order, rejection in _SERIAL.items():
        earlier = changes[previous if order == 1 else sample.shifted(order)]
        products = sample.entities.sums(changes[:-1] * earlier)
        slope = earlier[rows] @ x_changes
        estimation = slope @ covariance @ slope - 2 * slope @ step.influence @ (products @ moments)
        variance = products @ products + estimation
        if products.any() and variance > 0:
            tests[f"ar{order}"] = normal_test(
                products.sum() / np.sqrt(variance),
                title=f"Arellano-Bond test for AR({order}) in differences",
                null=f"The differenced errors have no serial correlation of order {order}.",
                rejection=rejection,
            )
    return tests
