"""Difference and system GMM against a loop over entities with explicit matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.methods.dynamic.processes import dynamic_panel, fit, wide, with_holes
from tests.support import errors_of

PANEL = with_holes(dynamic_panel(1, n=120, beta=1))
PERIODS = 6


def transformation_rows(times, kind):
    """Each transformed equation's date, and its weights on the usable level rows."""
    unit = np.eye(len(times))
    for place, time in enumerate(times):
        later = len(times) - place - 1
        if kind == "difference" and time - 1 in times:
            yield time, unit[place] - unit[place - 1]
        elif kind == "orthogonal" and later:
            yield time + 1, np.sqrt(later / (later + 1)) * (unit[place] - unit[place + 1 :].mean(0))


def entity_matrices(y, x, v, kind, system, first_step, exogenous_in, collapse):
    times = [time for time in range(1, PERIODS) if np.isfinite(y[time] + y[time - 1])]
    rows = list(transformation_rows(times, kind))
    size, now = len(rows), np.array(times, dtype=int)
    operator = np.array([row for _, row in rows]).reshape(size, len(times))
    operator = np.vstack([operator, np.eye(len(times))]) if system else operator
    lags = np.zeros((len(operator), PERIODS, PERIODS))
    for row, (date, _) in enumerate(rows):
        lags[row, 0 if collapse else date, 2 : date + 1] = y[: date - 1][::-1]
    for row, time in enumerate(times if system else [], start=size):
        lags[row, 0 if collapse else time, 0] = y[time - 1] - y[time - 2] if time > 1 else 0
    plain, above = operator @ np.column_stack([x[now], v[now]]), np.arange(len(operator)) < size
    upper, lower = plain * above[:, None], plain * ~above[:, None]
    places = {
        "both": [plain],
        "separate": [upper, lower],
        "levels": [lower],
        "differences": [upper],
    }
    constant = [~above[:, None]] * system
    z = np.hstack([lags.reshape(len(operator), PERIODS**2), *places[exogenous_in], *constant])
    h = np.eye(len(operator)) if first_step == "identity" else operator @ operator.T
    h = h * (above[:, None] == above) if first_step == "block" else h
    terms = np.hstack([*constant, operator @ np.column_stack([y[now - 1], x[now]])])
    return np.nan_to_num(z), h, terms, operator @ y[now]


def dense_one_step(*settings):
    columns = zip(*(wide(PANEL, name) for name in "yxv"), strict=True)
    entities = [entity_matrices(*one, *settings) for one in columns]
    weight = np.linalg.pinv(sum(z.T @ h @ z for z, h, _, _ in entities), hermitian=True)
    slopes = sum(z.T @ x for z, _, x, _ in entities)
    influence = np.linalg.solve(slopes.T @ weight @ slopes, slopes.T @ weight)
    estimate = influence @ sum(z.T @ y for z, _, _, y in entities)
    scores = np.array([influence @ z.T @ (y - x @ estimate) for z, _, x, y in entities])
    return estimate, np.sqrt((scores**2).sum(axis=0))


def assert_matches(method, kind, first_step, place, collapse, **options):
    options |= {"transformation": kind, "first_step": first_step, "collapse": collapse}
    result = fit(PANEL, method, steps=1, instruments=["v"], **options)
    wanted = dense_one_step(kind, method == "system_gmm", first_step, place, collapse)
    assert_allclose((result.coefficients, errors_of(result)), wanted, rtol=1e-8)


@pytest.mark.parametrize("kind", ["difference", "orthogonal"])
@pytest.mark.parametrize(("first_step", "collapse"), [("full", False), ("identity", True)])
def test_difference_gmm_across_gaps(kind, first_step, collapse):
    assert_matches("difference_gmm", kind, first_step, "both", collapse)


@pytest.mark.parametrize("kind", ["difference", "orthogonal"])
@pytest.mark.parametrize(
    ("first_step", "place", "collapse"),
    [
        ("full", "both", False),
        ("full", "levels", True),
        ("block", "separate", False),
        ("identity", "differences", False),
    ],
)
def test_system_gmm_across_gaps(kind, first_step, place, collapse):
    assert_matches("system_gmm", kind, first_step, place, collapse, exogenous_in=place)
