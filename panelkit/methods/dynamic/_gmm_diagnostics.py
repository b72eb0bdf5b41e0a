"""Tests that accompany dynamic GMM. One that the sample cannot give is left out."""

from collections.abc import Callable, Mapping

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.inference.hypotheses import chi2_test, normal_test, overidentification_test
from panelkit.methods.dynamic._gmm_instruments import Subset
from panelkit.methods.dynamic._gmm_problem import Problem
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
    subsets: Mapping[str, Subset],
    gram: Floats,
    rank: int,
    full: float,
    refit: Callable[[Mask], float],
) -> dict[str, TestResult]:
    """Difference-in-Hansen tests: the fall from the criterion `full` when a set is left out."""
    tests = {}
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
            df = rank - Weight.of_gram(gram[np.ix_(rest, rest)]).rank
        if df > 0 and fall >= 0:
            tests[f"hansen_{name}"] = chi2_test(
                fall,
                df,
                title=f"Difference-in-Hansen test of {subset.description}",
                null=f"Given the other instruments, {subset.description} are valid too.",
                rejection=f"At least some of {subset.description} are invalid as instruments.",
            )
    return tests


def effects_test(problem: Problem) -> dict[str, TestResult]:
    """Whether the levels of a system's exogenous terms are valid, given that their changes are.

    Hansen's test is blind to this: one column for both equations is just met by its coefficient.
    """
    gmm, sets, changing = problem.gmm, problem.sets, problem.sets.changing
    if not changing.width:
        return {}
    rest, weighted = ~sets.changing_moments, changing.matrix * problem.equations.roots[:, None]
    changes = weighted * sets.above
    try:
        without = gmm.extended(rest, changes)
        full = gmm.extended(rest, np.hstack([changes, weighted - changes]))
    except EstimationError:
        return {}
    if (df := full.weight.rank - without.weight.rank) <= 0:
        return {}
    names = listing(changing.names)
    test = chi2_test(
        max(full.criterion - without.criterion, 0.0),
        df,
        title="Difference-in-Hansen test of the exogenous terms in levels",
        null=f"The entity effects are uncorrelated with {names}.",
        rejection="The estimates are inconsistent. Set `exogenous_in: differences`.",
    )
    if test.p_value < 0.05:
        sets.sample.warn(
            f"The entity effects seem related to {names} (`hansen_effects`, p = "
            f"{test.p_value:.2g}), whose levels are instruments here. That biases the estimates. "
            "Set `exogenous_in: differences`, or list them under `predetermined`."
        )
    return {"hansen_effects": test}


def serial_tests(
    problem: Problem, step: Step, moments: Floats, covariance: Floats, variance: float | None = None
) -> dict[str, TestResult]:
    """Arellano and Bond's tests on differenced residuals, whatever the transformation.

    Given the shocks' `variance`, differenced equations are taken to have the covariance H.
    """
    equations, gmm, x = problem.equations, problem.gmm, problem.columns.matrix
    sample, units = equations.sample, gmm.units
    rows = np.flatnonzero((sample.shifted(1) >= 0) & equations.inside)
    roots = np.sqrt(equations.level_weights[rows])
    residuals = problem.outcome - x @ step.coefficients
    changes = np.zeros(sample.n_obs + 1)  # zero without a difference, and for the row -1
    changes[rows] = (residuals[rows] - residuals[rows - 1]) * roots
    x_changes, tests = (x[rows] - x[rows - 1]) * roots[:, None], {}
    for order, rejection in _SERIAL.items():
        earlier = changes[sample.shifted(order)]
        products = sample.entities.sums(changes[:-1] * earlier)
        if variance is None:
            pooled = units.pooled(products)
            own, shared = pooled @ pooled, units.shared(pooled) @ moments
        else:
            spread = variance * problem.covary(earlier[rows])
            own, shared = earlier[rows] @ spread, gmm.instruments.cross(spread[:, None])[:, 0]
        slope = earlier[rows] @ x_changes
        total = own + slope @ covariance @ slope - 2 * slope @ step.influence @ shared
        if products.any() and total > 0:
            tests[f"ar{order}"] = normal_test(
                products.sum() / np.sqrt(total),
                title=f"Arellano-Bond test for AR({order}) in differences",
                null=f"The differenced errors have no serial correlation of order {order}.",
                rejection=rejection,
            )
    return tests
