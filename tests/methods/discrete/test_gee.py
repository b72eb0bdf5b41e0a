"""GEE against dense matrix algebra, and its relations to the pooled models."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from panelkit import Panel, PanelkitError, fit
from tests.support import errors_of, repeated_entities

STRUCTURES = ["exchangeable", "ar1", "unstructured"]


def gapped(seed=1, count=120):
    generator = np.random.default_rng(seed)
    ids, periods = np.indices((count, 5))
    x, error = generator.normal(size=(2, count, 5))
    latent = 0.6 * x + generator.normal(size=(count, 1)) + error.cumsum(axis=1) / 2
    columns = {"id": ids, "t": periods, "x": x, "y": latent, "d": 1 * (latent > 0)}
    columns |= {"count": generator.poisson(np.exp(latent / 2)), "copies": 1 + ids % 3}
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return Panel(frame[generator.random(len(frame)) > 0.15], entity="id", time="t")


PANEL = gapped()


def working(result, periods):
    known, apart = result.statistics, np.abs(periods[:, None] - periods)
    if "autocorrelation" in known:
        return known["autocorrelation"] ** apart
    pairs = [[f"correlation[{min(s, t)},{max(s, t)}]" for s in periods] for t in periods]
    table = [[known.get(name, known.get("correlation", 1)) for name in row] for row in pairs]
    return np.where(apart == 0, 1.0, table)


@pytest.mark.parametrize("correlation", STRUCTURES)
def test_the_equations_and_both_covariances_are_those_of_dense_algebra(correlation):
    options = {"formula": "d ~ x", "family": "logit", "correlation": correlation}
    result, scores, information = fit(PANEL, "gee", **options), [], 0
    for _, rows in PANEL.frame.groupby("id"):
        x = np.column_stack([np.ones(len(rows)), rows.x])
        mean = expit(x @ result.coefficients)
        deviations = np.sqrt(mean * (1 - mean))
        variance = working(result, rows.t.to_numpy()) * np.outer(deviations, deviations)
        slopes = x * deviations[:, None] ** 2
        scores.append(slopes.T @ np.linalg.solve(variance, rows.d - mean))
        information += slopes.T @ np.linalg.solve(variance, slopes)
    scores, bread = np.array(scores), np.linalg.inv(information)
    assert scores.sum(axis=0) == pytest.approx([0, 0], abs=1e-7)
    assert result.covariance_matrix == pytest.approx(bread @ scores.T @ scores @ bread)
    assert fit(PANEL, "gee", **options, vcov="classical").covariance_matrix == pytest.approx(bread)


@pytest.mark.parametrize("correlation", STRUCTURES)
def test_frequencies_repeat_entities(correlation):
    options = {"formula": "count ~ x", "family": "poisson", "correlation": correlation}
    weighted = fit(PANEL, "gee", **options, weights="copies", weight_type="frequency")
    repeated = fit(repeated_entities(PANEL, "copies"), "gee", **options)
    assert weighted.estimate == pytest.approx(repeated.estimate)
    assert weighted.std_error == pytest.approx(repeated.std_error)


def test_independent_rows_give_the_pooled_fit():
    options = {"formula": "d ~ x", "family": "probit"}
    result = fit(PANEL, "gee", **options, correlation="independent")
    pooled = fit(PANEL, "discrete_pooled", **options)
    assert result.estimate == pytest.approx(pooled.estimate)
    assert errors_of(result) == pytest.approx(errors_of(pooled))


def test_the_outcome_s_units_change_only_the_scale():
    small, large = (fit(PANEL, "gee", formula=f"I({unit} * y) ~ x") for unit in ("1e-9", "1e9"))
    assert small.coefficients * 1e18 == pytest.approx(large.coefficients)
    assert small.statistics["correlation"] == pytest.approx(large.statistics["correlation"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "y ~ lag(y, 1)"}, "not strictly exogenous"),
        ({"formula": "count ~ x", "family": "poisson", "vcov": "classical"}, "times as much"),
        ({"formula": "x ~ 1", "correlation": "unstructured", "where": "id < 45"}, "rest on only"),
        ({"formula": "y ~ x", "where": "t == 1"}, "pooled fit"),
    ],
)
def test_a_doubtful_fit_warns(options, words):
    assert words in " ".join(fit(PANEL, "gee", **options).warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "y ~ x", "family": "logit", "fractional": True}, "between 0 and 1"),
        ({"formula": "d ~ x", "family": "logit", "fractional": True, "vcov": "classical"}, "share"),
        ({"formula": "y ~ x", "exposure": "copies"}, "only with"),
        ({"formula": "copies ~ 1", "where": "id != 1 or t < 2", "correlation": "ar1"}, "definite"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(PANEL, "gee", **options)
