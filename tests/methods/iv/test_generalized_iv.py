"""`generalized_iv`, by moments and by minimum distance."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import least_squares

import panelkit
from tests.methods.iv.designs import (
    FIRST,
    MARKET,
    MARKET_TRUTH,
    changed,
    coverage,
    indicators,
    iv,
    market,
    matrix,
    warned,
)
from tests.support import errors_of

both_estimators = pytest.mark.parametrize("estimator", ["moments", "minimum_distance"])


def generalized(panel, **options):
    model = {} if "equations" in options else FIRST
    return panelkit.fit(panel, method="generalized_iv", **model | options)


def by_period(frame):
    z = matrix(frame, "1", "x1", "x2", "x3")
    return np.hstack([z * period[:, None] for period in indicators(frame.t).T])


def test_unbalanced_moments_agree_with_linearmodels():
    peer = pytest.importorskip("linearmodels.iv")
    panel = market(n=120, periods=3, missing=0.2)
    frame, result = panel.frame, generalized(panel)
    model = peer.IVGMM(
        frame.y1.to_numpy(),
        None,
        matrix(frame, "1", "y2", "x1"),
        by_period(frame),
        weight_type="clustered",
        clusters=frame.id.to_numpy(),
    )
    theirs = model.fit()
    assert result.coefficients == pytest.approx(theirs.params.to_numpy())
    assert result.parts["hansen"].statistic == pytest.approx(theirs.j_stat.stat)
    assert result.parts["hansen"].df == 12 - 3


@pytest.mark.parametrize("whole", [True, False])
def test_minimum_distance_equals_a_direct_minimisation(whole):
    panel = market(n=200, periods=3)
    frame, y = panel.frame, matrix(panel.frame, "y1", "y2")
    z = by_period(frame)
    bread = np.linalg.inv(z.T @ z)
    estimated = bread @ z.T @ y
    scores = np.hstack([indicators(frame.id).T @ (z * e[:, None]) for e in (y - z @ estimated).T])
    influence = scores @ block_diag(bread, bread)
    root = np.linalg.inv(np.linalg.cholesky(influence.T @ influence))

    def gaps(p):
        gamma = np.array([[1, -p[4] * whole], [-p[1], 1]])
        beta = np.array([[p[0], p[3]], [p[2], 0 if whole else p[4]], [0, p[5]], [0, p[6]]])
        return root @ (estimated - np.tile(beta @ np.linalg.inv(gamma), (3, 1))).T.ravel()

    found = least_squares(gaps, np.full(7, 0.4), jac="3-point", xtol=1e-14, ftol=1e-14)
    model = {"equations": MARKET} if whole else {}
    result, size = generalized(panel, estimator="minimum_distance", **model), 7 if whole else 3
    covariance = np.linalg.inv(found.jac.T @ found.jac)[:size, :size]
    assert result.coefficients == pytest.approx(found.x[:size], rel=1e-5)
    assert result.covariance_matrix == pytest.approx(covariance, rel=1e-4)
    assert result.parts["hansen"].statistic == pytest.approx(2 * found.cost)
    assert result.parts["hansen"].df == 24 - 7


@both_estimators
def test_one_period_and_exact_identification_give_robust_2sls(estimator):
    panel = market(n=200, periods=1)
    result = generalized(panel, estimator=estimator, instruments=["x2"])
    plain = iv(panel, estimator="pooled", instruments=["x2"], vcov="robust", small_sample="plm")
    assert result.estimate == pytest.approx(plain.estimate)
    assert errors_of(result) == pytest.approx(errors_of(plain))
    assert not result.parts


@both_estimators
def test_a_large_sample_gives_the_truth(estimator):
    result = generalized(market(n=5000, periods=3), equations=MARKET, estimator=estimator)
    for term, true in MARKET_TRUTH.items():
        assert abs(result.estimate[term] - true) < 3 * result.std_error[term] < 0.06


def test_minimum_distance_does_not_depend_on_which_variable_is_on_the_left():
    panel, turned = market(n=300, periods=3), {"a": MARKET["a"], "b": "y1 ~ y2 + x2 + x3"}
    usual = generalized(panel, equations=MARKET, estimator="minimum_distance")
    result = generalized(panel, equations=turned, endogenous=["y2"], estimator="minimum_distance")
    assert result.parts["a"].estimate == pytest.approx(usual.parts["a"].estimate)
    assert result.estimate["b.y2"] == pytest.approx(1 / usual.estimate["b.y1"])


@both_estimators
def test_period_dummies_add_no_moments_and_absorb_period_shocks(estimator):
    panel = market(n=200, periods=3)
    shocked = changed(panel, y1=panel.frame.y1 + 5.0 * (panel.frame.t == 2))
    before, after = (
        generalized(one, time_dummies=True, estimator=estimator) for one in (panel, shocked)
    )
    assert after.estimate == pytest.approx({**before.estimate, "t[2]": before.estimate["t[2]"] + 5})
    assert after.statistics["n_moments"] == (12 if estimator == "moments" else 24)


@both_estimators
def test_units_and_origins_do_not_matter(estimator):
    panel = market(n=200, periods=3)
    frame = panel.frame
    moved = changed(panel, y2=frame.y2 * 1e7, x2=frame.x2 / 1e8, x3=frame.x3 + 1e4)
    before, after = (
        generalized(one, equations=MARKET, estimator=estimator) for one in (panel, moved)
    )
    assert after.converged
    assert after.estimate["a.x1"] == pytest.approx(before.estimate["a.x1"])
    assert after.std_error["a.x1"] == pytest.approx(before.std_error["a.x1"])


def test_wald_and_the_bootstrap():
    panel = market(n=300, periods=2)
    result = generalized(panel, equations=MARKET)
    drawn = generalized(panel, equations=MARKET, vcov="bootstrap", replications=100)
    assert errors_of(drawn) == pytest.approx(errors_of(result), rel=0.3)
    test = panelkit.run_test(panel, method="wald", model=result, terms="b.x3")
    assert test.p_value == pytest.approx(result.parts["b"].p_value["x3"])


def test_doubtful_fits_draw_warnings():
    assert warned(generalized(market(n=40)), "24 moments for 40 entities")
    assert warned(generalized(market(n=200), instruments=["noise"]), "weak")
    assert warned(generalized(market(n=200), where="t < 6 or id < 4"), "t[6] has no more rows")
    assert warned(generalized(market(n=200), instruments=["lag(y1, 1)"]), "lagged outcome")
    assert warned(generalized(market(n=200)), "holds the truth only")
    assert not generalized(market(n=1000)).warnings


DISTANCE = {"estimator": "minimum_distance"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"where": "id <= 12"}, "12 moments for 12 entities"),
        ({"where": "id <= 24", **DISTANCE}, "24 moments for 24 entities"),
        ({"where": "x1 < 2", **DISTANCE}, "balanced"),
        ({"instruments": []}, "not identified"),
        ({"equations": MARKET, "formula": "y1 ~ x1"}, "not both"),
        ({"equations": {"hansen": "y1 ~ x1"}}, "Rename"),
        ({"equations": {"a": "y1 ~ x1", "b": "I(2 * y1) ~ x1"}}, "singular"),
        ({"equations": {"a": "y1 ~ x1", "b": "y1 ~ x2"}, **DISTANCE}, "no reduced form"),
        ({"instruments": ["x2", "I(2 * y2)"], **DISTANCE}, "singular"),
        ({"formula": "I(y2 + x1) ~ y2 + x1"}, "exactly"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        generalized(market(n=100, periods=3), **options)


@pytest.mark.slow
@both_estimators
def test_coverage_and_the_size_of_the_test(estimator):
    panels = (market(seed, n=2000, periods=3) for seed in range(400))
    results = [generalized(panel, equations=MARKET, estimator=estimator) for panel in panels]
    assert coverage(results, MARKET_TRUTH) == pytest.approx(0.95, abs=0.035)
    size = np.mean([result.parts["hansen"].p_value < 0.05 for result in results])
    assert size == pytest.approx(0.05, abs=0.035)
