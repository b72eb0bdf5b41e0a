"""Adoption dates, and the estimators for staggered adoption against dense computations."""

import numpy as np
import pandas as pd
import pytest

from panelkit import Panel, PanelkitError, evaluate, fit, run_test
from tests.methods.dependent_panels import assert_coverage, assert_share, assert_size, warns
from tests.support import errors_of, panel_of, with_frame

COHORTS, IMPUTED = {"estimator": "by_cohort"}, {"estimator": "imputation"}


def adopters(seed, count=120, dates=(3, 5, 6, 99), length=7, growth=0.0, confounded=0.0):
    """The effect is 1, plus `growth` each period. `z` may drive both the dates and the trends."""
    generator = np.random.default_rng(seed)
    z, luck, level = generator.normal(size=(3, count, 1))
    ranks = np.argsort(np.argsort(confounded * z + luck, axis=0), axis=0)
    date, t = np.array(dates)[ranks * len(dates) // count], np.arange(1, length + 1)
    x, noise = generator.normal(size=(2, count, length))
    y = (t >= date) * (1 + growth * (t - date)) + level + confounded * z * t + noise
    columns = {"x": x, "z": z, "w": 1 + np.c_[:count] % 3, "region": np.c_[:count] % 4}
    return panel_of(y=y, d=1.0 * (t >= date), g=date, seen=generator.random(y.shape), **columns)


def effect(panel, method="difference_in_differences", formula="y ~ 1", **options):
    source = {} if "treatment" in options else {"adoption": "g"}
    return fit(panel, method=method, formula=formula, **{**source, **options})


@pytest.mark.parametrize("estimator", ["twoway", "by_cohort", "imputation"])
@pytest.mark.parametrize("never", ["0", "99", "log(-g)"])
def test_dates_equal_the_treatment_that_they_imply(estimator, never):
    panel = adopters(1)
    dated = effect(panel, "event_study", adoption=f"ifelse(g > 9, {never}, g)", estimator=estimator)
    plain = effect(panel, "event_study", treatment="d", estimator=estimator)
    assert dated.estimate == pytest.approx(plain.estimate)
    assert dated.n_obs == panel.n_obs
    assert dated.details["never treated"].startswith("30 entities")


@pytest.mark.parametrize("as_text", [False, True])
def test_dates_follow_a_monthly_calendar(as_text):
    frame = adopters(1).frame
    months = pd.date_range("2019-10-01", periods=7, freq="MS")
    day = pd.Series(months.append(pd.DatetimeIndex([pd.NaT]))[np.minimum(frame.g - 1, 7)])
    day += pd.Timedelta(days=9)
    frame = frame.assign(t=months[frame.t - 1], day=day.dt.strftime("%Y-%m-%d") if as_text else day)
    panel = Panel(frame.assign(year=day.dt.year), entity="id", time="t")
    assert effect(panel, adoption="day").estimate == effect(panel, treatment="d").estimate
    assert warns(effect(panel, adoption="year"), "span several periods")


def test_nobody_is_dropped_or_dated_in_silence():
    panel, early = adopters(2), "ifelse(id <= 2, -1, g)"
    assert "2 entities" in effect(panel, adoption=early).details["always treated"]
    assert "event[8]" in effect(panel, "event_study", adoption=early, window=[-3, 8]).terms
    for options in (COHORTS, IMPUTED):
        assert warns(effect(panel, adoption=early, **options), "id 1, 2: no untreated period")
    mixed = effect(panel, adoption="ifelse(id == 1, log(-g), ifelse(g > 9, 0, g))")
    assert warns(mixed, "empty for id 1.")
    assert warns(
        effect(with_frame(panel, panel.frame.eval("t = t - 2")), adoption="g - 3"), "0 is also"
    )
    partly = effect(panel, adoption="ifelse(t > 5, g, log(-g))")
    assert partly.estimate == effect(panel).estimate
    late = effect(panel, where="g < 9", **IMPUTED)
    assert warns(late, "Dropped 180 treated rows in 6, 7")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adoption": "g + (t > 3)"}, "one date of `adoption`"),
        ({"adoption": 'ifelse(g > 9, "never", "3")'}, "not a period"),
        ({"adoption": "g", "treatment": "d"}, "not both"),
        ({"controls": "not_yet"}, "only with"),
        ({"absorb": "region", **COHORTS}, "no effects to absorb"),
        ({"weights": "seen", **COHORTS}, "constant within"),
        ({"vcov": "robust", **IMPUTED}, "score for each row"),
        ({"vcov": {"type": "cluster", "by": "t"}, **COHORTS}, "splits them"),
        ({"treatment": "d == 1 and t < 7", **IMPUTED}, "stays on"),
        ({"treatment": "t > 3", **IMPUTED}, "No treated row can be imputed"),
        ({"method": "event_study", "base": -2, **IMPUTED}, "only with"),
        ({"method": "event_study", "base": -3, "window": [-2, 2]}, "before `window`"),
        ({"method": "event_study", "base": -9}, "base period"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(PanelkitError, match=words):
        effect(adopters(1), **options)


@pytest.mark.parametrize("average", ["simple", "cohort", "calendar", "event"])
def test_cohort_influences_are_the_derivatives_by_each_weight(average):
    panel = adopters(3, 24, (3, 4, 99), 4)
    options = {"formula": "y ~ z", "controls": "not_yet", "average": average, **COHORTS}
    options["where"] = "seen > 0.1 or t == 2 or t == 3"
    result = effect(panel, weights="w", **options)
    moved = [
        effect(panel, weights=f"w * (1 + (id == {one}) / 1e6)", vcov="none", **options).estimate[
            "att"
        ]
        for one in range(1, 25)
    ]
    slopes = 1e6 * (np.array(moved) - result.estimate["att"])
    assert result.std_error["att"] == pytest.approx(np.linalg.norm(slopes), rel=1e-4)
    if average in ("calendar", "event"):
        assert result.parts[average].coefficients.mean() == pytest.approx(result.estimate["att"])


def test_covariates_that_leave_no_overlap_are_named():
    panel = adopters(4)
    apart = effect(panel, formula="y ~ I(x / 9 + (g == 3))", **COHORTS)
    assert warns(apart, "adopters of 3, the covariates tell the treated from the controls")
    assert warns(
        effect(panel, formula="y ~ I(g == 5 and id < 60)  + x", **COHORTS), "does not vary"
    )
    assert effect(panel, formula="y ~ x + t", **COHORTS).dropped_terms == ("t",)
    assert not effect(panel, formula="y ~ x + C(region)", **COHORTS).warnings


def test_many_cells_keep_their_errors():
    panel = adopters(5, 60, (*range(5, 30, 4), 99, 99, 99), 50)
    cells = effect(panel, **COHORTS).parts["cells"]
    alone = effect(panel, where="g == 9 or g == 99", **COHORTS).parts["cells"]
    assert cells.covariance is None
    assert cells.std_error["att[9,47]"] == pytest.approx(alone.std_error["att[9,47]"])


def dummies(values):
    return pd.get_dummies(values).to_numpy(float)


@pytest.mark.parametrize(
    "absorb",
    [[], [["region", "t"]], [{"by": "id", "slopes": ["t"]}]],
    ids=["none", "cells", "trends"],
)
def test_imputation_is_the_dense_computation(absorb):
    panel = adopters(6, 80)
    where = "seen > 0.15 or t < 3"
    rows = panel.frame.query(where)
    z = [rows[["x"]].values, dummies(rows.id), dummies(rows.t)]
    if absorb:
        z.append(
            z[1] * rows[["t"]].values if "by" in absorb[0] else dummies(10 * rows.region + rows.t)
        )
    z, on, w = np.hstack(z), rows.d.values == 1, (rows.w * (1 + rows.seen)).values
    solver = np.linalg.pinv((z.T * w * ~on) @ z, 1e-11) @ (z.T * w * ~on)
    gaps, own = rows.y.values - z @ solver @ rows.y.values, w * on / (w @ on)
    keys = 100 * rows.g.values + rows.t.values
    means = np.bincount(keys, w**2 * gaps)[keys] / np.bincount(keys, w**2)[keys]
    influence = np.bincount(rows.id, (own - own @ z @ solver) * (gaps - on * means))
    options = {"absorb": absorb, "weights": "w * (1 + seen)", "where": where, **IMPUTED}
    result = effect(panel, formula="y ~ x", **options)
    assert result.estimate["att"] == pytest.approx(own @ gaps, rel=1e-7)
    assert result.std_error["att"] == pytest.approx(np.linalg.norm(influence), rel=1e-7)


def test_rows_whose_effects_are_unknown_are_not_imputed():
    trends = {"absorb": {"by": "id", "slopes": "t"}, **IMPUTED}
    panel = adopters(7, dates=(2, 5, 99))
    result = effect(panel, **trends)
    assert warns(result, "Dropped 240 treated rows")
    assert result.estimate == pytest.approx(effect(panel, where="g > 2", **trends).estimate)


def test_imputed_leads_are_a_regression_of_the_untreated_rows():
    panel = adopters(8)
    result = effect(panel, "event_study", "y ~ x", window=[-2, 1], **IMPUTED)
    formula = "y ~ I(t - g == -2) + I(t - g == -1) + x"
    options = {"effects": "twoway", "where": "d == 0", "vcov": "cluster", "small_sample": "plm"}
    expected = fit(panel, "within", formula=formula, **options)
    assert result.terms == ["event[-2]", "event[-1]", "event[0]", "event[1]"]
    assert result.coefficients[:2] == pytest.approx(expected.coefficients[:2])
    assert errors_of(result)[:2] == pytest.approx(errors_of(expected)[:2])


@pytest.mark.parametrize("estimator", ["twoway", "by_cohort", "imputation"])
def test_resampling_agrees_with_the_analytic_errors(estimator):
    panel = adopters(9, 60)
    plain = effect(panel, estimator=estimator, weights="w")
    jackknife = effect(panel, estimator=estimator, weights="w", vcov="jackknife")
    wild = effect(panel, estimator=estimator, weights="w", vcov="wild_bootstrap", replications=999)
    assert errors_of(jackknife) == pytest.approx(errors_of(plain), rel=0.15)
    assert np.ptp(wild.intervals()["att"]) == pytest.approx(
        np.ptp(plain.intervals()["att"]), rel=0.15
    )


def test_few_treated_clusters_are_doubted():
    panel, states = adopters(1), {"type": "cluster", "by": "region"}
    options = {"treatment": "region == 1 and t > 3", **COHORTS}
    assert not effect(panel, **options).warnings
    assert warns(effect(panel, vcov=states, **options), "clusters (1 and 3)")
    assert warns(
        effect(panel, adoption="ifelse(id == 1, 4, g)", **COHORTS).parts["cells"], "own cells"
    )


def test_too_many_event_times_name_the_window(monkeypatch):
    monkeypatch.setattr("panelkit.methods.treatment.event_study.memory_budget", lambda: 200_000)
    with pytest.raises(PanelkitError, match="Set `window` to at most 7"):
        effect(adopters(1), "event_study")
    assert len(effect(adopters(1), "event_study", window=[-3, 3]).terms) == 6


@pytest.mark.parametrize("estimator", ["twoway", "by_cohort", "imputation"])
def test_thousands_of_event_times_get_a_default_window(estimator):
    panel = panel_of(y=np.sin(np.arange(10_000) * np.c_[1:4]), g=np.c_[[30, 9000, 0]])
    result = effect(panel, "event_study", estimator=estimator)
    assert warns(result, "`window` is set to [-20, 20]")
    assert result.terms[-1] == "event[20]"


@pytest.mark.parametrize("estimator", ["twoway", "imputation"])
@pytest.mark.parametrize("method", ["difference_in_differences", "event_study"])
def test_sparse_dummies_give_what_dense_ones_do(monkeypatch, method, estimator):
    panel = with_frame(adopters(1), adopters(1).frame.eval("cell = 10 * region + t"))
    options = {"formula": "y ~ C(cell) + x", "estimator": estimator}
    dense = effect(panel, method, **options)
    monkeypatch.setattr("panelkit.sample.design._LEAST_SPARSE_CELLS", 0)
    monkeypatch.setattr("panelkit.sample.design._LEAST_SPARSE_COLUMNS", 1)
    sparse = effect(panel, method, **options)
    assert sparse.dropped_terms == dense.dropped_terms
    assert sparse.estimate == pytest.approx(dense.estimate)
    assert sparse.std_error == pytest.approx(dense.std_error, nan_ok=True)


def test_the_band_lies_between_the_pointwise_and_bonferroni_widths():
    result = effect(adopters(1), "event_study", window=[-3, 2], **COHORTS)
    assert 2.3 < result.statistics["band_critical"] < 2.58
    path, cells = result.figures
    assert path.series[2].y[-1] > path.series[0].upper[-1]
    assert {one.panel for one in cells.series} == {"3", "5", "6"}
    assert cells.series[1].upper[0] > result.parts["cells"].intervals()["att[3,3]"][1]


def test_the_score_test_overrules_a_wald_test_of_many_leads():
    panel = adopters(3, 50, (8, 10, 12, 14, 99, 99, 99, 99), 16)
    results = [effect(panel, "event_study", f"I(y + {k} * x) ~ 1") for k in (0, 1, 2)]
    for result in results:
        wald, score = result.parts["pre_trends"], result.parts["pre_trends_score"]
        assert wald.statistics["adjusted_p_value"] == score.p_value > 0.05
        assert bool(wald.warnings) == (wald.p_value < 0.1)
    assert any(result.parts["pre_trends"].warnings for result in results)


def test_the_decomposition_sums_to_the_two_way_estimate():
    panel = adopters(1, dates=(0.5, 3, 5, 99), growth=1)
    options = {"treatment": "d", "weights": "w"}
    result = effect(panel, "bacon_decomposition", **options)
    assert result.estimate["att"] == pytest.approx(effect(panel, **options).estimate["att"])
    pair = effect(panel, where="t >= 3 and 2 < g < 9", **options)
    assert result.parts["pairs"].estimate["5 vs 3"] == pytest.approx(pair.estimate["att"])
    assert len(result.figures[0].series) == 4
    weight, mean = result.statistics["weight[vs_never]"], result.estimate["vs_never"]
    assert result.figures[0].series[2].label.endswith(f"weight {weight:.2f}, mean {mean:.3g}")
    with pytest.raises(PanelkitError, match="covariates"):
        effect(panel, "bacon_decomposition", "y ~ x")


def bias_test(panel, **options):
    return run_test(panel, "twoway_bias", **{"formula": "y ~ x", "adoption": "g", **options})


def test_the_bias_test_compares_the_two_fits():
    panel, options = adopters(1, growth=0.5), {"weights": "w", "absorb": [["region", "t"]]}
    test = bias_test(panel, **options)
    for name in ("twoway", "imputation"):
        expected = effect(panel, formula="y ~ x", estimator=name, **options).estimate["att"]
        assert test.statistics[name] == pytest.approx(expected)
    assert test.p_value < 0.001
    assert test.statistics["negative_weight"] < 0
    assert bias_test(adopters(1, dates=(4, 99)), formula="y ~ 1").p_value == 1


@pytest.mark.parametrize(
    ("design", "source", "words", "estimator"),
    [
        ({"dates": (4, 99), "growth": 1}, {"treatment": "d"}, "are safe:", None),
        ({"growth": 1}, {"adoption": "g"}, "are not safe", "by_cohort"),
        ({}, {"adoption": "g", "formula": "y ~ x"}, "show no bias here", "imputation"),
        ({}, {"treatment": "d == 1 and t < 7"}, "cannot be told", None),
    ],
)
def test_diagnose_says_whether_two_way_effects_are_safe(tmp_path, design, source, words, estimator):
    panel = adopters(2, **design)
    panel.frame.to_parquet(tmp_path / "data.parquet")
    data = {"path": tmp_path / "data.parquet", "entity": "id", "time": "t"}
    diagnosis = evaluate({"data": data, "diagnose": {"formula": "y ~ 1", **source}}).diagnosis
    assert words in diagnosis.recommendation
    assert diagnosis.model.get("estimator") == estimator
    assert "att" in fit(panel, **diagnosis.model).terms


@pytest.mark.slow
def test_doubly_robust_errors_cover_a_confounded_effect():
    panels = [adopters(seed, 400, confounded=0.5) for seed in range(200)]
    assert effect(panels[0], **COHORTS).estimate["att"] < 0.5
    options = {"formula": "y ~ z", "controls": "not_yet", **COHORTS}
    assert_coverage([effect(one, **options) for one in panels], "att", 1)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["twoway", "by_cohort", "imputation"])
def test_bands_cover_the_whole_path_and_the_score_test_has_its_size(estimator):
    paths = [effect(adopters(seed, 300), "event_study", estimator=estimator) for seed in range(200)]
    truth = np.array([not term.startswith("event[-") for term in paths[0].terms])
    ratios = [np.abs((one.coefficients - truth) / errors_of(one)).max() for one in paths]
    assert_share(np.less(ratios, [one.statistics["band_critical"] for one in paths]), 0.95)
    states = (adopters(seed, 50, (8, 10, 12, 14, *[99] * 4), 16) for seed in range(200))
    paths = [effect(one, "event_study", estimator=estimator, window=[-12, 2]) for one in states]
    assert_size([one.parts["pre_trends_score"].p_value for one in paths])


@pytest.mark.slow
def test_sizes_of_the_bias_test_and_of_the_wild_bootstrap():
    assert_size([bias_test(adopters(seed)).p_value for seed in range(200)])
    options = {"formula": "I(y - d) ~ 1", "vcov": "wild_bootstrap", "replications": 199}
    for estimator in (COHORTS, IMPUTED):
        fits = (effect(adopters(seed, 16), **options, **estimator) for seed in range(300))
        assert_share([one.p_value["att"] < 0.05 for one in fits], 0.05)
