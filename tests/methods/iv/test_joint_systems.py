"""`sur` and `three_stage_least_squares`."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import panelkit
from tests.methods.iv.designs import (
    MARKET,
    MARKET_TRUTH,
    changed,
    coverage,
    indicators,
    iv,
    market,
    matrix,
    projection,
    warned,
)
from tests.support import errors_of

REDUCED = {"a": "y1 ~ x1 + fixed", "b": "y2 ~ x2 + x3"}


def sur(panel, equations=REDUCED, **options):
    return panelkit.fit(panel, method="sur", equations=equations, **options)


def three_stage(panel, equations=MARKET, **options):
    return panelkit.fit(panel, method="three_stage_least_squares", equations=equations, **options)


def test_pooled_fits_agree_with_linearmodels_when_unbalanced():
    peer = pytest.importorskip("linearmodels.system")
    panel = market(missing=0.2)
    plain = {"a": "y1 ~ 1 + x1 + fixed", "b": "y2 ~ 1 + x2 + x3"}
    joint = {"a": "y1 ~ 1 + x1 + [y2 ~ x2 + x3]", "b": "y2 ~ 1 + x2 + x3 + [y1 ~ x1]"}
    for fit, kind, formulas in ((sur, peer.SUR, plain), (three_stage, peer.IV3SLS, joint)):
        ours = fit(panel, estimator="pooled")
        theirs = kind.from_formula(formulas, panel.frame).fit(method="gls", cov_type="unadjusted")
        names = [term.replace(".", "_") for term in ours.terms]
        assert ours.coefficients == pytest.approx(theirs.params[names].to_numpy())
        assert errors_of(ours) == pytest.approx(theirs.std_errors[names].to_numpy())


def dense(frame, columns, instruments, pieces):
    """GLS on the stacked rows; `pieces` are projections, the last onto the constant."""
    xs, ys = [matrix(frame, *names) for names in columns], matrix(frame, "y1", "y2")
    sigmas, projections = [], []
    for piece in pieces:
        onto = projection(piece @ matrix(frame, *instruments)) if instruments else piece
        fits = [np.linalg.pinv(onto @ x, rcond=1e-10) @ y for x, y in zip(xs, ys.T, strict=True)]
        errors = piece @ (ys - np.column_stack([x @ b for x, b in zip(xs, fits, strict=True)]))
        sigmas.append(errors.T @ errors / np.trace(piece))
        projections.append(onto)
    if len(pieces) > 1:
        sigmas[-1] = sigmas[0] + sum(sigma - sigmas[0] for sigma in sigmas[1:-1])
    weight = sum(np.kron(np.linalg.inv(s), p) for s, p in zip(sigmas, projections, strict=True))
    x = block_diag(*xs)
    covariance = np.linalg.inv(x.T @ weight @ x)
    return covariance @ x.T @ weight @ ys.T.ravel(), covariance


@pytest.mark.parametrize("effects", ["entity", "twoway"])
@pytest.mark.parametrize("instrumented", [False, True])
def test_error_components_equal_dense_gls_constants_included(effects, instrumented):
    panel = market(n=14, periods=12, time=1.0)
    frame = panel.frame
    mean = projection(matrix(frame, "1"))
    factors = ["id", "t"] if effects == "twoway" else ["id"]
    between = [projection(indicators(frame[factor])) - mean for factor in factors]
    pieces = [np.eye(len(frame)) - sum(between) - mean, *between, mean]
    if instrumented:
        result = three_stage(panel, effects=effects, instruments=["fixed"])
        columns = [("1", "y2", "x1"), ("1", "y1", "x2", "x3")]
        expected = dense(frame, columns, ("1", "x1", "x2", "x3", "fixed"), pieces)
    else:
        result = sur(panel, effects=effects)
        expected = dense(frame, [("1", "x1", "fixed"), ("1", "x2", "x3")], (), pieces)
    assert result.coefficients == pytest.approx(expected[0])
    assert result.covariance_matrix == pytest.approx(expected[1])


def test_twoway_within_is_exact_when_unbalanced():
    panel = market(n=20, missing=0.25)
    frame = panel.frame
    sweep = np.eye(len(frame)) - projection(np.hstack([indicators(frame.id), indicators(frame.t)]))
    expected = dense(frame, [("y2", "x1"), ("y1", "x2", "x3")], ("x1", "x2", "x3"), [sweep])
    result = three_stage(panel, estimator="within", effects="twoway")
    assert result.coefficients == pytest.approx(expected[0])
    assert result.covariance_matrix == pytest.approx(expected[1])
    residuals = sweep @ (frame.y1 - matrix(frame, "y2", "x1") @ expected[0][:2])
    assert result.rows.residual_a.to_numpy() == pytest.approx(residuals)


def test_identical_terms_give_separate_regressions_unless_effects_are_random():
    panel, same = market(), {"a": "y1 ~ x1 + x2", "b": "y2 ~ x1 + x2"}
    for estimator in ("pooled", "within"):
        alone = panelkit.fit(panel, method=estimator, formula=same["a"], time_dummies=True)
        joint = sur(panel, same, estimator=estimator, time_dummies=True)
        assert joint.parts["a"].estimate == pytest.approx(alone.estimate)
    alone = sur(panel, {"a": same["a"]})
    assert sur(panel, same).parts["a"].estimate != pytest.approx(alone.parts["a"].estimate)


def test_an_exactly_identified_equation_adds_nothing_to_the_other():
    panel = market(missing=0.2)
    joint = three_stage(panel, estimator="within")
    assert joint.parts["a"].estimate == pytest.approx(iv(panel).estimate)
    strength = joint.parts["a"].statistics["cragg_donald"]
    assert strength == pytest.approx(iv(panel).statistics["cragg_donald"])


def test_two_equations_may_explain_one_outcome():
    panel, equations = market(n=1500), {"a": MARKET["a"], "b": "y1 ~ y2 + x2 + x3"}
    result = three_stage(panel, equations, endogenous=["y2"])
    assert abs(result.estimate["b.y2"] - 1 / 0.3) < 3 * result.std_error["b.y2"] < 0.6


def test_variances_and_correlations_are_recovered():
    result = three_stage(market(n=400, periods=200, time=0.5, between=1), effects="twoway")
    expected = {"sigma_error": 1.0, "sigma_entity": 1.0, "sigma_time": 0.5}
    found = {name: result.parts["a"].statistics[name] for name in expected}
    assert found == pytest.approx(expected, rel=0.15)
    assert result.statistics["correlation[a, b]"] == pytest.approx(0.5 / 1.25**0.5, abs=0.02)


def test_an_equation_may_have_only_a_constant():
    panel = market()
    result = sur(panel, {"a": "y1 ~ 1", "b": "y2 ~ x2"})
    means = panel.frame.groupby("id").y1.mean()
    assert result.estimate["a.Intercept"] == pytest.approx(means.mean())
    assert result.std_error["a.Intercept"] == pytest.approx(means.sem())


def test_a_row_must_be_complete_for_every_equation():
    panel = changed(market(), x3=lambda frame: frame.x3.mask(frame.noise > 1))
    result = sur(panel, estimator="within")
    assert result.estimate == sur(panel, estimator="within", where="noise <= 1").estimate
    assert result.dropped_terms == ("a.fixed",)


def test_wald_tests_across_equations():
    panel = market()
    model = three_stage(panel)
    test = panelkit.run_test(panel, method="wald", model=model, restrictions="a.x1 = b.x2")
    contrast = np.array([(term == "a.x1") - (term == "b.x2") for term in model.terms])
    variance = contrast @ model.covariance_matrix @ contrast
    assert test.statistic == pytest.approx((contrast @ model.coefficients) ** 2 / variance)
    assert test.distribution == "chi2"


def test_hausman_compares_within_and_error_components():
    p_values = []
    for tied in (0.0, 0.5):
        panel = market(n=400, tied=tied)
        models = [three_stage(panel, estimator="within"), three_stage(panel)]
        test = panelkit.run_test(panel, method="hausman", models=models)
        assert (test.df, test.warnings) == (5, ())
        p_values.append(test.p_value)
    assert p_values[0] > 0.05 > 1e-4 > p_values[1]


def test_the_bootstrap_reaches_the_equations():
    panel = market(n=150, between=1)
    drawn = three_stage(panel, vcov="bootstrap", replications=100)
    assert errors_of(drawn) == pytest.approx(errors_of(three_stage(panel)), rel=0.3)
    assert drawn.parts["b"].std_error["y1"] == pytest.approx(drawn.std_error["b.y1"])
    assert sur(panel, vcov="none").parts["a"].covariance is None


def test_doubtful_systems_draw_warnings():
    weak = {"a": MARKET["a"], "b": "y2 ~ y1 + noise"}
    assert warned(three_stage(market(), weak), "weak for the equation 'a'")
    assert warned(three_stage(market()), "between entities the instruments of the equation 'a'")
    assert not three_stage(market(n=200, between=1)).warnings
    assert warned(sur(market(), {"a": "y1 ~ lag(y2, 1)", "b": "y2 ~ x2"}), "lagged outcome")
    few = three_stage(
        market(periods=7, time=1), effects="twoway", instruments=["noise", "weight", "region"]
    )
    assert warned(few, "no more rows than instruments in the variation between periods")
    assert warned(few, "spends 3 of the 6 degrees of freedom")
    lost = three_stage(market(), estimator="within", instruments=["fixed"])
    assert warned(lost, "Dropped the instrument(s) fixed")


def test_negative_components_leave_the_constants_a_valid_variance():
    def nearly_swept(frame, column):
        means = sum(frame.groupby(key)[column].transform("mean") for key in ("id", "t"))
        return frame[column] - 0.95 * means

    panel = market(periods=12)
    panel = changed(panel, **{one: nearly_swept(panel.frame, one) for one in ("noise", "weight")})
    result = sur(panel, {"a": "noise ~ x1", "b": "weight ~ x2"}, effects="twoway")
    assert warned(result, "comes out negative")
    assert warned(result, "For the constants alone")
    assert np.linalg.eigvalsh(result.covariance_matrix)[0] > 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"equations": {"a": MARKET["a"], "b": "y2 ~ y1 + x1 + x2"}}, "'b' is not identified"),
        ({"equations": {"a": MARKET["a"], "b": "y2 ~ y1 + fixed"}}, "'a' is not identified"),
        ({"equations": {"a": "y1 ~ x1 - 1"}}, "needs a constant"),
        ({"equations": {"a": "y1 ~ 1"}, "estimator": "within"}, "no term"),
        ({"equations": {"a": "y1 ~ x1", "b": "I(2 * y1) ~ x1"}}, "singular"),
        ({"equations": {"a": "y1 ~ x1", "b": "fixed ~ x1"}}, "singular"),
        ({"equations": {"a.b": "y1 ~ x1"}}, "full stop"),
        ({"equations": {}}, "at least 1"),
        ({"where": "x1 < 2"}, "balanced"),
        ({"where": "t <= 4", "effects": "twoway"}, "singular.*effects: entity"),
        ({"effects": "twoway", "estimator": "pooled"}, "applies only"),
        ({"effects": "twoway", "time_dummies": True}, "applies only"),
        ({"effects": "twoway", "vcov": "bootstrap"}, "period effects"),
        ({"endogenous": ["noise"]}, "not a term"),
        ({"instruments": ["y1"]}, "no instrument"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        three_stage(market(), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("effects", "n", "periods"), [("entity", 300, 5), ("twoway", 80, 80)])
def test_error_components_cover_the_truth(effects, n, periods):
    panels = (market(seed, n, periods, time=effects == "twoway", between=2) for seed in range(400))
    results = [three_stage(panel, effects=effects) for panel in panels]
    truth = MARKET_TRUTH | {"a.Intercept": 1.0, "b.Intercept": 2.0}
    assert coverage(results, truth) == pytest.approx(0.95, abs=0.035)
