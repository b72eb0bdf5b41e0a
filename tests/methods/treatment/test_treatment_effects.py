import numpy as np
import pytest
from scipy import special

from panelkit import PanelkitError, fit
from panelkit.methods.treatment._matching import _cuts
from tests.methods.dependent_panels import assert_coverage, assert_size, warns
from tests.support import errors_of, open_panel, panel_of, with_frame


def staggered(seed, count=150):
    """Effects differ between cohorts, and average 2 over the treated rows."""
    generator = np.random.default_rng(seed)
    dates = generator.choice([3, 5, 99], (count, 1))
    treated = 1.0 * (np.arange(1, 7) >= dates)
    x, noise = generator.normal(size=(2, count, 6))
    y = treated * np.where(dates == 3, 1, 4) + noise.cumsum(axis=1) + np.arange(6) + dates / 10
    return panel_of(y=y, d=treated, x=x, seen=generator.random((count, 6)), pair=np.c_[:count] // 2)


def adoption(panel, method="difference_in_differences", formula="y ~ 1", **options):
    return fit(panel, method=method, formula=formula, **{"treatment": "d", **options})


def test_cohort_errors_cover_the_truth_and_pre_trends_have_their_size():
    panels = [staggered(seed) for seed in range(150)]
    assert_coverage([adoption(one, estimator="by_cohort") for one in panels], "att", 2)
    options = {"estimator": "by_cohort", "where": "seen > 0.2 or t == 2 or t == 4"}
    events = [adoption(one, "event_study", **options) for one in panels]
    assert_coverage(events, "event[0]", 2.5)
    assert_size([one.parts["pre_trends"].p_value for one in events])


def test_cohort_errors_agree_with_the_bootstrap():
    panel, options = staggered(1), {"estimator": "by_cohort", "window": [-2, 1]}
    analytic = adoption(panel, "event_study", **options)
    drawn = adoption(panel, "event_study", vcov="bootstrap", replications=300, **options)
    assert analytic.terms == ["event[-2]", "event[0]", "event[1]"]
    assert errors_of(drawn) == pytest.approx(errors_of(analytic), rel=0.15)
    assert drawn.figures[0].series[0].upper[0] == drawn.intervals()["event[-2]"][1]


def test_duplicated_entities_in_one_cluster_add_no_information():
    frame = staggered(2, 60).frame
    doubled = frame.loc[frame.index.repeat(2)].assign(pair=lambda rows: rows.id)
    doubled["id"] = 2 * doubled.id + np.arange(len(doubled)) % 2
    options = {"estimator": "by_cohort", "vcov": {"type": "cluster", "by": "pair"}}
    result = adoption(with_frame(staggered(2), doubled), **options)
    assert result.std_error == pytest.approx(
        adoption(staggered(2, 60), estimator="by_cohort").std_error
    )


def test_twoway_with_covariates_is_the_within_fit():
    panel = staggered(3)
    expected = fit(panel, method="within", formula="y ~ d + x", effects="twoway", vcov="cluster")
    result = adoption(panel, formula="y ~ x")
    assert result.coefficients == pytest.approx(expected.coefficients)
    assert errors_of(result) == pytest.approx(errors_of(expected))
    assert warns(result, "staggered")


def test_a_missing_outcome_does_not_shift_the_adoption_date():
    result = adoption(staggered(4), "event_study", where="t != 3")
    assert result.terms[-1] == "event[3]"


def test_a_gap_before_the_first_treated_row_leaves_the_date_in_doubt():
    panel = staggered(4)
    early = panel.frame.query("t == 3 and d == 1").id.iloc[0]
    holed = with_frame(panel, panel.frame.query(f"id != {early} or t != 3"))
    assert warns(adoption(holed, "event_study"), f"adopted earlier: id {early}.")
    assert not warns(adoption(panel, "event_study", where="t != 3"), "adopted earlier")


@pytest.mark.parametrize("estimator", ["twoway", "by_cohort"])
def test_event_times_that_few_entities_reach_are_doubted(estimator):
    options = {"estimator": estimator, "treatment": "t >= 5 and id < 30 or t >= 3 and id == 1"}
    assert warns(adoption(staggered(4), "event_study", **options), "behind event[2], event[3],")
    assert not warns(adoption(staggered(4), "event_study", window=[-4, 1], **options), "behind")


def test_adoption_warnings_and_refusals():
    panel, cohorts = staggered(5), {"estimator": "by_cohort"}
    assert warns(adoption(panel, treatment="d == 1 or id == 1", **cohorts), "id 1: no untreated")
    assert warns(adoption(panel, where="t != 2", **cohorts), "period before adoption")
    tiny = adoption(panel_of(y=[[1, 2], [1, 5]], d=[[0, 0], [0, 1]]))
    assert tiny.estimate["att"] == pytest.approx(3)
    assert np.isnan(tiny.std_error["att"])
    for options, words in [
        ({"treatment": "2 * d"}, "0/1"),
        ({"treatment": "t > 3"}, "cannot be told"),
        ({"treatment": "d == 1 and t < 6", **cohorts}, "stays on"),
        ({"treatment": "d == 1 or t == 6", **cohorts}, "never treated"),
        ({"where": "t != 2 and t != 4", **cohorts}, "No treated entity has a row in the period"),
        ({"method": "event_study", "treatment": "d == 1 or t == 6"}, "window"),
    ]:
        with pytest.raises(PanelkitError, match=words):
            adoption(panel, **options)


def selected(seed, count=400, digits=9):
    generator = np.random.default_rng(seed)
    x, noise = generator.normal(size=(2, count, 1)).round(digits)
    treated = 1.0 * (generator.random((count, 1)) < special.ndtr(x / 3))
    return panel_of(x=x, d=treated, y=treated + x / 10 + noise)


def matching(panel, **options):
    return fit(panel, method="propensity_matching", formula="d ~ x", outcome="y", **options)


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_nearest_neighbours_match_a_full_search(estimand):
    panel = selected(1, 120, digits=1)
    result = matching(panel, estimator="nearest", estimand=estimand, link="probit")
    y, treated, scores = panel.frame.y.values, panel.frame.d.values, result.rows.score.values
    index = result.parts["score"].coefficients @ [np.ones(120), panel.frame.x]
    assert scores == pytest.approx(special.ndtr(index))
    distances = np.where(treated[:, None] == treated, np.inf, np.abs(scores[:, None] - scores))
    seeking = (treated == 1) | (estimand == "ate")
    weights = (distances == distances.min(axis=1, keepdims=True))[seeking]
    weights = weights / weights.sum(axis=1, keepdims=True)
    gaps = ((2 * treated - 1)[:, None] * (y[:, None] - y))[seeking]
    gains, uses = (weights * gaps).sum(axis=1), weights.sum(axis=0)
    noise = (weights * (gaps - gains.mean()) ** 2).sum() / (2 * len(gains))
    reuse = (uses**2 + 2 * uses * seeking).sum() - (weights**2).sum()
    variance = (len(gains) * gains.var() + noise * reuse) / len(gains) ** 2
    assert result.estimate[estimand] == pytest.approx(gains.mean())
    assert result.std_error[estimand] ** 2 == pytest.approx(variance)


@pytest.mark.parametrize("options", [{"estimator": "nearest"}, {"strata": 8}])
def test_the_average_effect_is_covered(options):
    assert_coverage(
        [matching(selected(seed), estimand="ate", **options) for seed in range(120)], "ate", 1
    )


def test_strata_balance_and_refusals():
    panel = selected(2)
    means = panel.frame.groupby("d").y.mean()
    single = matching(panel, strata=1, estimand="ate")
    assert single.estimate["ate"] == pytest.approx(means[1] - means[0])
    assert warns(single, "still differ")
    assert abs(matching(panel).parts["balance_after"].estimate["x"]) < 0.1
    assert warns(matching(panel, strata=100), "lacks one of the groups")
    with pytest.raises(PanelkitError, match="not valid"):
        matching(panel, estimator="nearest", vcov="bootstrap")


@pytest.mark.parametrize(("count", "strata"), [(23, 22), (50, 49), (91, 10)])
def test_a_score_on_a_cut_belongs_to_the_stratum_below(count, strata):
    scores = np.linspace(0, 1, count) ** 2
    assert (_cuts(scores, strata) == scores[:: (count - 1) // strata][1:-1]).all()


def test_the_bootstrap_of_strata_is_near_the_analytic_error():
    drawn = matching(selected(3), vcov="bootstrap", replications=100)
    assert errors_of(drawn) == pytest.approx(errors_of(matching(selected(3))), rel=0.2)


def discontinuity(panel, **options):
    options = {"formula": "y ~ score", "cutoff": 0.1, "bandwidth": 0.5, **options}
    return fit(panel, method="regression_discontinuity", **options)


def test_a_fuzzy_quadratic_fit_is_weighted_iv():
    panel = open_panel("sim_fuzzy_cutoff", "id", "period")
    options = {"treatment": "took", "degree": 2, "kernel": "triangular"}
    result, rows = discontinuity(panel, **options), panel.frame.query("abs(score - 0.1) < 0.5")
    gap = rows.score.values - 0.1
    shared = [gap**0, gap, gap**2, gap * (gap >= 0), gap**2 * (gap >= 0)]
    x, z = np.array([rows.took, *shared]).T, np.array([gap >= 0, *shared]) * (1 - 2 * np.abs(gap))
    solver = np.linalg.solve(z @ x, z)
    influence = solver[0] * (rows.y.values - x @ solver @ rows.y.values)
    assert result.estimate["effect"] == pytest.approx(solver[0] @ rows.y.values)
    assert result.std_error["effect"] == pytest.approx(np.linalg.norm(influence))
    clustered = discontinuity(panel, vcov="cluster", **options)
    assert errors_of(clustered) == pytest.approx(errors_of(result) / np.sqrt(1 - 1 / len(gap)))


def test_discontinuity_warnings_and_refusals():
    panel = open_panel("sim_fuzzy_cutoff", "id", "period")
    assert warns(discontinuity(panel, treatment="id % 2"), "weak")
    for options, words in [
        ({"bandwidth": 1e-6}, "too few points"),
        ({"treatment": "id > 0"}, "does not jump"),
        ({"formula": "y ~ score + took"}, "alone"),
    ]:
        with pytest.raises(PanelkitError, match=words):
            discontinuity(panel, **options)


def test_the_running_variable_may_have_any_units():
    panel = open_panel("sim_fuzzy_cutoff", "id", "period")
    rescaled = with_frame(panel, panel.frame.eval("score = 1e6 * score"))
    result, expected = discontinuity(rescaled, cutoff=1e5, bandwidth=5e5), discontinuity(panel)
    assert result.estimate == pytest.approx(expected.estimate)
    assert result.std_error == pytest.approx(expected.std_error)
