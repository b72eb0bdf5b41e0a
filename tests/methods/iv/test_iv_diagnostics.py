"""The tests that come with `panel_iv`, and `wald` and `hausman` on its results."""

import numpy as np
import pytest

import panelkit
from tests.methods.iv.designs import (
    changed,
    indicators,
    iv,
    market,
    matrix,
    projection,
    warned,
)


def test_pooled_diagnostics_agree_with_linearmodels():
    peer = pytest.importorskip("linearmodels.iv")
    panel = market(missing=0.2)
    frame = panel.frame.assign(one=1.0)
    data = frame.y1, frame[["one", "x1"]], frame[["y2"]], frame[["x2", "x3", "noise"]]
    options = {"estimator": "pooled", "instruments": ["x2", "x3", "noise"]}
    classical, clustered = iv(panel, **options), iv(panel, vcov="cluster", **options)
    theirs = peer.IV2SLS(*data).fit(cov_type="clustered", clusters=frame.id, debiased=True)
    gmm = peer.IVGMM(*data, weight_type="clustered", clusters=frame.id).fit()
    first = theirs.first_stage.diagnostics.loc["y2"]
    assert clustered.std_error["y2"] == pytest.approx(theirs.std_errors["y2"])
    assert clustered.parts["hansen"].statistic == pytest.approx(gmm.j_stat.stat)
    assert classical.parts["sargan"].statistic == pytest.approx(theirs.sargan.stat)
    ours = classical.parts["first_stage[y2]"].statistics["partial_r2"]
    assert ours == pytest.approx(first["partial.rsquared"])
    assert "hansen" not in classical.parts


@pytest.mark.parametrize("vcov", ["classical", "cluster", "driscoll_kraay"])
def test_f_tests_are_wald_tests_in_their_own_regressions(vcov):
    panel = market(periods=10, missing=0.2)
    parts = iv(panel, vcov=vcov).parts
    first = panelkit.fit(panel, method="within", formula="y2 ~ x1 + x2 + x3", vcov=vcov)
    panel = changed(panel, v=first.rows.residual.to_numpy())
    control = panelkit.fit(panel, method="within", formula="y1 ~ y2 + x1 + v", vcov=vcov)
    for name, model, terms in (
        ("first_stage[y2]", first, ["x2", "x3"]),
        ("wu_hausman", control, "v"),
    ):
        wald = panelkit.run_test(panel, method="wald", model=model, terms=terms)
        assert parts[name].statistic == pytest.approx(wald.statistic)
        assert parts[name].df == wald.df


def test_hansen_is_the_two_step_criterion_on_demeaned_data():
    panel = market(missing=0.2)
    frame, result = panel.frame, iv(panel, vcov="cluster")
    dummies = indicators(frame.id)
    sweep = np.eye(len(frame)) - projection(dummies)
    z, x = sweep @ matrix(frame, "x1", "x2", "x3"), sweep @ matrix(frame, "y2", "x1")
    scores = dummies.T @ (z * matrix(result.rows, "residual"))
    root = np.linalg.inv(np.linalg.cholesky(scores.T @ scores))
    criterion = np.linalg.lstsq(root @ z.T @ x, root @ z.T @ frame.y1.to_numpy())[1][0]
    assert result.parts["hansen"].statistic == pytest.approx(criterion)


def test_hansen_is_left_out_with_too_few_clusters():
    extra = ["x2", "x3", "noise", "weight", "region"]
    result = iv(market(n=4, periods=30), instruments=extra, vcov="cluster")
    assert "hansen" not in result.parts
    assert warned(result, "Hansen's test is left out")


def test_exact_identification_has_no_overidentification_test():
    assert set(iv(market(), instruments=["x2"], vcov="cluster").parts) == {
        "first_stage[y2]",
        "wu_hausman",
    }


@pytest.mark.parametrize("estimator", ["within", "between", "g2sls", "ec2sls"])
def test_cragg_donald_is_the_classical_f_for_one_term(estimator):
    result = iv(market(missing=0.1), estimator=estimator)
    assert result.statistics["cragg_donald"] == pytest.approx(
        result.parts["first_stage[y2]"].statistic
    )


def test_strong_first_stages_can_hide_weak_identification():
    panel = changed(market(n=100), twin=lambda frame: frame.y2 + frame.noise)
    frame = panel.frame
    result = iv(panel, estimator="pooled", formula="y1 ~ y2 + twin + x1", endogenous=["y2", "twin"])
    y, small = matrix(frame, "y2", "twin"), projection(matrix(frame, "1", "x1"))
    large = projection(matrix(frame, "1", "x1", "x2", "x3"))
    errors = (y.T @ y - y.T @ large @ y) / (len(y) - 4)
    expected = np.linalg.eigvals(np.linalg.solve(errors, y.T @ (large - small) @ y / 2)).min()
    assert result.statistics["cragg_donald"] == pytest.approx(expected)
    assert min(result.parts[f"first_stage[{term}]"].statistic for term in ("y2", "twin")) > 10
    assert warned(result, "weak for the endogenous terms together")


def test_only_weak_instruments_draw_the_warning():
    assert warned(iv(market(), instruments=["noise"]), "weak for y2")
    assert not iv(market()).warnings
    assert warned(iv(market(), estimator="ec2sls"), "In the between regression the instruments")
    assert not iv(market(n=200, between=1), estimator="ec2sls").warnings


def test_wald_uses_the_models_distribution():
    panel = market()
    for estimator, distribution in (("within", "F"), ("g2sls", "chi2")):
        model = iv(panel, estimator=estimator, vcov="cluster")
        test = panelkit.run_test(panel, method="wald", model=model, terms="y2")
        assert test.distribution == distribution
        assert test.p_value == pytest.approx(model.p_value["y2"])


@pytest.mark.parametrize("estimator", ["g2sls", "ec2sls"])
def test_hausman_detects_instruments_that_hold_the_effect(estimator):
    p_values = []
    for tied in (0.0, 0.5):
        panel = market(n=400, tied=tied)
        models = [iv(panel), iv(panel, estimator=estimator)]
        test = panelkit.run_test(panel, method="hausman", models=models, common_variance=True)
        p_values.append(test.p_value)
    assert p_values[0] > 0.05 > 1e-4 > p_values[1]


def test_hausman_against_least_squares_is_durbins_form_of_the_endogeneity_test():
    panel = market(missing=0.2)
    models = [iv(panel), panelkit.fit(panel, method="within", formula="y1 ~ y2 + x1")]
    test = panelkit.run_test(panel, method="hausman", models=models, common_variance=True)
    wu = models[0].parts["wu_hausman"]
    assert test.df == 1
    assert test.statistic == pytest.approx(
        (wu.df[1] + 1) * wu.statistic / (wu.df[1] + wu.statistic)
    )
