"""`panel_iv`: each transformation and covariance, and what it refuses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelkit
from tests.methods.iv.designs import (
    changed,
    coverage,
    indicators,
    iv,
    market,
    matrix,
    projection,
    warned,
)
from tests.support import errors_of, open_panel, with_frame

PLM = pd.read_csv(Path(__file__).with_name("plm_reference.csv"))
PRODUCTION = {
    "formula": "log(gsp) ~ log(emp) + log(pc) + unemp",
    "endogenous": ["log(emp)", "unemp"],
    "instruments": ["log(hwy)", "log(water)", "log(util)"],
}
ESTIMATORS = ["within", "pooled", "between", "first_difference", "g2sls", "ec2sls"]


def production(sample):
    panel = open_panel("produc", "state", "year")
    year, region = panel.frame.year, panel.frame.region
    rows = {
        "full": year > 0,
        "ragged": (year >= 1970 + region % 4 * 2) & (year <= 1986 - region % 3),
        "gaps": (region + year) % 5 != 0,
    }
    return with_frame(panel, panel.frame[rows[sample]])


@pytest.mark.parametrize("case", list(PLM.itertuples()), ids=lambda case: "-".join(case[1:4]))
def test_agrees_with_plm(case):
    panel = production(case.sample)
    options = PRODUCTION | {"estimator": case.estimator, "effects": case.effects}
    result = iv(panel, **options)
    assert result.estimate["log(emp)"] == pytest.approx(case.estimate, rel=1e-8)
    assert result.std_error["log(emp)"] == pytest.approx(case.classical, rel=1e-8)
    if not np.isnan(case.clustered):
        clustered = iv(panel, vcov="cluster", small_sample="plm", **options)
        assert clustered.std_error["log(emp)"] == pytest.approx(case.clustered, rel=1e-8)


def test_weights_and_absorbed_factors_equal_weighted_2sls_with_dummies():
    panel = market(missing=0.2)
    frame, result = panel.frame, iv(panel, effects="twoway", absorb="region", weights="weight")
    roots = np.sqrt(matrix(frame, "weight"))
    dummies = np.hstack([indicators(frame[one])[:, 1:] for one in ("id", "t", "region")])
    x = np.hstack([matrix(frame, "y2", "x1", "1"), dummies]) * roots
    fitted = projection(np.hstack([matrix(frame, "x1", "x2", "x3", "1"), dummies]) * roots) @ x
    y, bread = frame.y1.to_numpy() * roots[:, 0], np.linalg.inv(fitted.T @ fitted)
    coefficients = bread @ fitted.T @ y
    residuals = y - x @ coefficients
    variance = residuals @ residuals / (len(y) - x.shape[1])
    assert result.coefficients == pytest.approx(coefficients[:2])
    assert result.covariance_matrix == pytest.approx(variance * bread[:2, :2])
    assert result.rows.residual.to_numpy() == pytest.approx(residuals / roots[:, 0])


def test_whole_weights_equal_repeated_rows():
    panel = changed(market(), weight=lambda frame: frame.region)
    repeated = panel.frame.loc[panel.frame.index.repeat(panel.frame.weight)]
    repeated = with_frame(panel, repeated.assign(t=np.arange(len(repeated))))
    result = iv(panel, estimator="pooled", weights="weight")
    assert result.estimate == pytest.approx(iv(repeated, estimator="pooled").estimate)
    assert "zero weight" in result.dropped_rows


@pytest.mark.parametrize(
    ("estimator", "vcov", "options"),
    [
        ("within", "robust", {}),
        ("within", "stock_watson", {}),
        ("within", {"type": "cluster", "by": ["id", "t"]}, {"effects": "twoway"}),
        ("within", {"type": "driscoll_kraay", "lags": 2}, {"small_sample": "fixest"}),
        ("pooled", "newey_west", {"time_dummies": True}),
        ("pooled", "panel_corrected", {"where": "t > 1"}),
        ("between", "cluster", {}),
        ("between", "newey_west", {}),
        ("between", "newey_west", {"effects": "time"}),
        ("between", "panel_corrected", {"effects": "time"}),
        ("between", "driscoll_kraay", {"effects": "time"}),
        ("first_difference", "cluster", {"time_dummies": True}),
        ("first_difference", "robust", {"time_dummies": True, "formula": "y1 ~ y2 + x1 - 1"}),
    ],
)
def test_a_term_that_instruments_itself_gives_least_squares(estimator, vcov, options):
    panel = market(periods=8, missing=0.0 if vcov == "stock_watson" else 0.15)
    options = {"formula": "y1 ~ y2 + x1", "vcov": vcov} | options
    result = iv(panel, estimator=estimator, instruments=["I(2 * y2)"], **options)
    plain = panelkit.fit(panel, method=estimator, **options)
    assert result.estimate == pytest.approx(plain.estimate)
    assert result.p_value == pytest.approx(plain.p_value)
    assert result.covariance_matrix == pytest.approx(plain.covariance_matrix)
    for column in ("residual", "fitted"):
        assert result.rows[column].to_numpy() == pytest.approx(plain.rows[column].to_numpy())
    assert warned(result, "explain y2 exactly")


def test_differences_skip_gaps_and_missing_instruments():
    panel = changed(market(missing=0.2), x3=lambda frame: frame.x3.mask(frame.noise > 1))
    written = iv(
        panel,
        estimator="pooled",
        formula="diff(y1) ~ diff(y2) + diff(x1)",
        endogenous=["diff(y2)"],
        instruments=["diff(x2)", "diff(x3)"],
    )
    result = iv(panel, estimator="first_difference")
    assert result.n_obs == written.n_obs
    assert result.coefficients == pytest.approx(written.coefficients)
    assert errors_of(result) == pytest.approx(errors_of(written))


def test_clustered_ec2sls_projects_on_its_own_instruments():
    panel = market(missing=0.2)
    frame, result = panel.frame, iv(panel, estimator="ec2sls", vcov="cluster", small_sample="plm")
    ratio = (result.statistics["sigma_entity"] / result.statistics["sigma_error"]) ** 2
    dummies, z = indicators(frame.id), matrix(frame, "1", "x1", "x2", "x3")
    means = projection(dummies)
    theta = 1 - (1 + dummies @ dummies.sum(axis=0) * ratio) ** -0.5
    transform = np.eye(len(frame)) - theta[:, None] * means
    x = (
        projection(np.hstack([means @ z, z - means @ z]))
        @ transform
        @ matrix(frame, "1", "y2", "x1")
    )
    scores = dummies.T @ (x * (transform @ result.rows.residual.to_numpy())[:, None])
    influence = scores @ np.linalg.inv(x.T @ x)
    assert result.covariance_matrix == pytest.approx(influence.T @ influence)


def test_twoway_ec2sls_is_3sls_with_one_equation():
    panel = market(periods=15, time=1.0)
    result = iv(panel, estimator="ec2sls", effects="twoway")
    system = panelkit.fit(
        panel,
        method="three_stage_least_squares",
        equations={"a": "y1 ~ y2 + x1"},
        endogenous=["y2"],
        instruments=["x2", "x3"],
        effects="twoway",
    )
    assert result.estimate == pytest.approx(system.parts["a"].estimate)
    assert result.covariance_matrix == pytest.approx(system.covariance_matrix)
    assert result.statistics["sigma_time"] == pytest.approx(
        system.parts["a"].statistics["sigma_time"]
    )
    assert result.parts["sargan"].df == 3 * 3 - 2


def test_the_bootstrap_is_near_the_clustered_covariance_and_keeps_the_diagnostics():
    panel = market(n=150)
    drawn, clustered = iv(panel, vcov="bootstrap", replications=150), iv(panel, vcov="cluster")
    assert errors_of(drawn) == pytest.approx(errors_of(clustered), rel=0.2)
    assert drawn.parts == clustered.parts
    bare = iv(panel, vcov="none")
    assert bare.covariance is None
    assert bare.parts == iv(panel).parts


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_units_and_origins_do_not_matter(estimator):
    panel = market(missing=0.1)
    moved = changed(
        panel, x2=panel.frame.x2 * 1e9, x3=panel.frame.x3 + 1e4, x1=panel.frame.x1 / 1e8
    )
    before, after = (iv(one, estimator=estimator, vcov="cluster") for one in (panel, moved))
    assert after.estimate["y2"] == pytest.approx(before.estimate["y2"])
    for name, part in before.parts.items():
        assert after.parts[name].statistic == pytest.approx(part.statistic)


def test_an_instrument_that_the_effects_remove_is_dropped():
    result = iv(market(), instruments=["fixed", "x2", "x3"])
    assert warned(result, "Dropped the instrument(s) fixed")
    assert result.estimate == pytest.approx(iv(market()).estimate)
    assert result.parts["sargan"].df == 1


def test_a_term_built_from_an_endogenous_one_draws_a_warning_and_its_lag_none():
    assert warned(iv(market(), formula="y1 ~ y2 + y2:x1"), "Treated as exogenous")
    assert not warned(iv(market(), formula="y1 ~ y2 + lag(y2, 1)"), "Treated as exogenous")


def test_a_lagged_outcome_draws_a_warning_unless_it_is_instrumented_in_differences():
    panel, formula = market(), "y1 ~ y2 + lag(y1, 1)"
    assert warned(iv(panel, formula=formula), "lagged outcome")
    assert not warned(iv(panel, formula=formula, estimator="pooled"), "lagged outcome")
    roles = {"endogenous": ["y2", "lag(y1, 1)"], "instruments": ["x2", "lag(y1, 2)"]}
    assert warned(iv(panel, formula=formula, **roles), "lagged outcome")
    differenced = iv(panel, formula=formula, estimator="first_difference", **roles)
    assert not warned(differenced, "lagged outcome")


def test_an_exact_fit_has_a_warning_and_no_tests():
    result = iv(changed(market(), y1=lambda frame: 2 * frame.y2 + frame.id))
    assert warned(result, "exactly")
    assert not result.parts


def test_instruments_unrelated_in_the_sample_do_not_identify():
    panel = market()
    frame = panel.frame
    unrelated = frame.x2 - projection(matrix(frame, "1", "y2", "x1")) @ frame.x2
    with pytest.raises(panelkit.PanelkitError, match="not identified"):
        iv(changed(panel, x2=unrelated), estimator="pooled", instruments=["x2"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"instruments": []}, "not identified"),
        ({"instruments": ["fixed"], "estimator": "first_difference"}, "not identified"),
        ({"instruments": ["fixed"], "estimator": "g2sls"}, "within regression.*not identified"),
        ({"instruments": ["t"], "estimator": "ec2sls"}, "between regression.*not identified"),
        ({"endogenous": ["x3"], "instruments": ["x2"]}, "not a term"),
        ({"endogenous": []}, "Name an endogenous term"),
        ({"instruments": ["y2"]}, "no instrument"),
        ({"instruments": ["y1"]}, "no instrument"),
        ({"estimator": "pooled", "absorb": "region"}, "applies only"),
        ({"estimator": "g2sls", "weights": "weight"}, "constant within"),
        ({"estimator": "pooled", "effects": "time"}, "applies only"),
        ({"estimator": "g2sls", "effects": "twoway"}, "twoway"),
        ({"estimator": "ec2sls", "effects": "twoway", "vcov": "cluster"}, "does not suit"),
        ({"estimator": "ec2sls", "effects": "twoway", "where": "x1 < 2"}, "balanced"),
        ({"estimator": "between", "vcov": "driscoll_kraay"}, "does not suit"),
        ({"estimator": "between", "vcov": {"type": "cluster", "by": "region"}}, "split"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        iv(market(), **options)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["within", "first_difference", "g2sls", "ec2sls"])
def test_coverage_and_the_size_of_hansens_test(estimator):
    panels = (market(seed, n=300, missing=0.2) for seed in range(400))
    results = [iv(panel, estimator=estimator, vcov="cluster") for panel in panels]
    assert coverage(results, {"y2": 0.5, "x1": 1.0}) == pytest.approx(0.95, abs=0.035)
    size = np.mean([result.parts["hansen"].p_value < 0.05 for result in results])
    assert size == pytest.approx(0.05, abs=0.035)
