"""Selection without a distribution: series, kernels and matched pairs of periods."""

from itertools import combinations

import numpy as np
import pytest
from scipy import interpolate, special, stats

from panelkit import fit, run_test
from tests.methods.censored.simulated import (
    assert_covers,
    assert_refused,
    assert_same,
    assert_warns,
    selected_panel,
    wide,
)
from tests.support import errors_of, with_frame

PANEL = selected_panel(1)
EQUATIONS = {"formula": "y ~ x", "selection": "d ~ w + q"}
POOLED = {"method": "semiparametric_selection", "vcov": "none", "where": "t == 1", **EQUATIONS}
MATCHED = {"method": "fixed_effects_selection", **EQUATIONS}
DYNAMIC = {"method": "dynamic_selection", **EQUATIONS, "formula": "dynamic ~ lag(dynamic, 1) + x"}
Y, X, D, W, Q = wide(PANEL, "y", "x", "d", "w", "q")


def first_index(result):
    constant, on_w, on_q = result.parts["selection"].coefficients
    return constant + on_w * W[:, 0] + on_q * Q[:, 0]


@pytest.mark.parametrize(("degree", "knots"), [(1, 0), (5, 0), (1, 3), (3, 2)])
def test_the_series_spans_the_b_splines(degree, knots):
    result, seen = fit(PANEL, degree=degree, knots=knots, **POOLED), D[:, 0] == 1
    index = first_index(result)[seen]
    edges = np.pad(np.linspace(index.min(), index.max(), knots + 2), degree, mode="edge")
    basis = interpolate.BSpline.design_matrix(index, edges, degree).toarray()
    expected = np.linalg.lstsq(np.column_stack([X[seen, 0], basis]), Y[seen, 0])[0][0]
    assert result.estimate["x"] == pytest.approx(expected)


@pytest.mark.parametrize("estimator", ["pairwise", "symmetric"])
def test_a_logit_index_with_the_default_bandwidth_weighs_each_pair(estimator):
    result = fit(PANEL, estimator=estimator, first_step="logit", **POOLED)
    logit = fit(
        PANEL, method="discrete_pooled", formula="d ~ w + q", family="logit", where="t == 1"
    )
    assert result.parts["selection"].coefficients == pytest.approx(logit.coefficients)
    index, d, y = first_index(result), D[:, :1], np.nan_to_num(Y[:, 0])
    x = np.column_stack([np.ones(len(y)), X[:, 0]])
    if estimator == "pairwise":
        index, x, y = (one[D[:, 0] == 1] for one in (index, x[:, 1:], y))
        z, sign = x, -1
    else:
        z, x, sign = special.expit(index)[:, None] * x, d * x, 1
    i, j = np.triu_indices(len(y), 1)
    bandwidth = index.std(ddof=1) * len(y) ** (-1 / 7)
    weighted = (z[i] - z[j]).T * stats.norm.pdf((index[i] + sign * index[j]) / bandwidth)
    expected = np.linalg.solve(weighted @ (x[i] - x[j]), weighted @ (y[i] - y[j]))
    assert result.coefficients == pytest.approx(expected)


def test_robinsons_default_bandwidth_follows_the_dimension():
    default = fit(PANEL, estimator="robinson", **POOLED)
    assert_same(
        default, fit(PANEL, estimator="robinson", bandwidth=D[:, 0].sum() ** (-1 / 6), **POOLED)
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimator": "robinson", "formula": "y ~ x + w"}, "both equations"),
        ({"estimator": "robinson", "bandwidth": 1e-9}, "Widen"),
        ({"estimator": "pairwise", "bandwidth": 1e-9}, "Widen"),
        ({"estimator": "pairwise", "degree": 2}, "applies only"),
        ({"bandwidth": 1}, "applies only"),
        ({"formula": "y ~ w + q"}, "exclusion restriction"),
        ({"estimator": "symmetric", "formula": "y ~ dynamic"}, "unselected rows too"),
        ({"estimator": "symmetric", "selection": "d ~ w - 1"}, "constant"),
    ],
)
def test_what_a_pooled_estimator_cannot_do_is_refused(options, words):
    assert_refused(words, PANEL, **POOLED | options)


def test_the_series_gives_no_estimate_for_terms_that_the_index_absorbs():
    result = fit(PANEL, **POOLED | {"formula": "y ~ w + x + q"})
    assert_warns(result, "exclusion restriction")
    assert np.isnan([result.estimate["w"], result.estimate["q"]]).all()
    identified = fit(PANEL, **POOLED | {"formula": "y ~ x + q"})
    assert result.estimate["x"] == pytest.approx(identified.estimate["x"])


def test_robinson_describes_selection_but_does_not_depend_on_it():
    result = fit(PANEL, estimator="robinson", first_step="logit", **POOLED)
    assert_same(result, fit(PANEL, estimator="robinson", **POOLED))
    series = fit(PANEL, first_step="logit", **POOLED)
    assert_same(result.parts["selection"], series.parts["selection"])
    separated = fit(PANEL, estimator="robinson", **POOLED | {"selection": "I(w > 0) ~ w"})
    assert_warns(separated, "separation")
    assert separated.converged


def test_a_selected_row_without_its_outcome_stays_in_the_first_step():
    frame = PANEL.frame
    frame.loc[frame.index[frame["d"] == 1][:5], "y"] = np.nan
    result = fit(with_frame(PANEL, frame), **MATCHED)
    assert_warns(result, "5 selected rows")
    assert_same(result.parts["selection"], fit(PANEL, **MATCHED).parts["selection"])


def paired(*values):
    """Differences over all pairs of periods, zero unless selected twice, and the pairs' weights."""
    s, t = np.array(list(combinations(range(4), 2))).T
    both = D[:, s] * D[:, t] == 1
    shares = both / np.maximum(D.sum(axis=1, keepdims=True) - 1, 1)
    return [np.where(both, one[:, t] - one[:, s], 0) for one in values], both, shares


@pytest.mark.parametrize("first_step", ["conditional_logit", "smoothed_maximum_score", "none"])
def test_each_first_step_gives_its_weights_at_the_default_bandwidth(first_step):
    result = fit(PANEL, first_step=first_step, **MATCHED)
    (y, x, w, q), both, weights = paired(Y, X, W, Q)
    gaps = [w, q]
    if first_step != "none":
        on_w, on_q = result.parts["selection"].coefficients
        assert on_q / on_w == pytest.approx(0.7, abs=0.25)
        gaps = [on_w * w + on_q * q]
    for gap in gaps:
        weights = weights * stats.norm.pdf(gap / (gap[both].std(ddof=1) * 300**-0.2))
    assert result.estimate["x"] == pytest.approx((weights * x * y).sum() / (weights * x * x).sum())


def test_the_maximum_score_step_ends_at_one_peak_from_other_seeds():
    options = MATCHED | {"first_step": "smoothed_maximum_score"}
    assert_same(fit(PANEL, seed=7, **options), fit(PANEL, **options))


def test_instruments_give_weighted_instrumental_variables():
    options = {"formula": "y ~ noisy", "endogenous": ["noisy"], "instruments": ["proxy"]}
    result = fit(PANEL, bandwidth=1, **MATCHED | options)
    (y, x, z, w, q), _, weights = paired(Y, *wide(PANEL, "noisy", "proxy"), W, Q)
    on_w, on_q = result.parts["selection"].coefficients
    z = z * weights * stats.norm.pdf(on_w * w + on_q * q)
    slope = (z * y).sum() / (z * x).sum()
    error = np.linalg.norm((z * (y - slope * x)).sum(axis=1)) / (z * x).sum()
    assert (result.estimate["noisy"], result.std_error["noisy"]) == pytest.approx((slope, error))


def test_the_other_regime_is_the_indicator_reversed():
    options = MATCHED | {"formula": "other ~ x"}
    result = fit(PANEL, regime=0, **options)
    assert_same(result, fit(PANEL, **options | {"selection": "I(1 - d) ~ w + q"}))
    assert result.estimate["x"] == pytest.approx(-1, abs=0.25)


def test_a_huge_bandwidth_on_a_balanced_panel_is_within():
    options = {"formula": "whole ~ x + q", "selection": "everyone ~ w", "first_step": "none"}
    result, within = (
        fit(PANEL, bandwidth=1e9, **MATCHED | options),
        fit(PANEL, method="within", formula="whole ~ x + q"),
    )
    assert dict(result.estimate) == pytest.approx({term: within.estimate[term] for term in "xq"})


def test_hausman_compares_it_with_within_on_the_selected_rows():
    models = [fit(PANEL, **MATCHED), fit(PANEL, method="within", formula="y ~ x")]
    gap = models[0].estimate["x"] - models[1].estimate["x"]
    variance = models[0].std_error["x"] ** 2 - models[1].std_error["x"] ** 2
    assert run_test(PANEL, method="hausman", models=models).statistic == pytest.approx(
        gap**2 / variance
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"selection": "everyone ~ w"}, "first_step: none"),
        ({"selection": "d ~ 1"}, "needs a term"),
        ({"selection": "d ~ id", "first_step": "none"}, "same amount"),
        ({"bandwidth": 1e-12}, "Widen"),
        ({"instruments": ["proxy"]}, "applies only"),
        ({"endogenous": ["x"]}, "need `instruments`"),
        ({"endogenous": ["w"], "instruments": ["proxy"]}, "not a term"),
        ({"endogenous": ["x"], "instruments": ["id"]}, "instruments"),
        ({"where": "t == 1"}, "two usable periods"),
        ({"seed": 4}, "applies only"),
    ],
)
def test_what_matching_cannot_do_is_refused(options, words):
    assert_refused(words, PANEL, **MATCHED | options)


def test_weight_on_a_few_pairs_draws_a_warning():
    assert_warns(fit(PANEL, bandwidth=0.02, **MATCHED), "rests on about")


def test_without_selection_the_minimal_moments_are_anderson_and_hsiaos():
    formula = "whole ~ lag(whole, 1) + x"
    options = {"formula": formula, "selection": "everyone ~ w", "first_step": "none"}
    result = fit(PANEL, bandwidth=1e9, **DYNAMIC | options)
    (y,), x = wide(PANEL, "whole"), np.diff(X)[:, 1:].ravel()
    z, terms = np.array([y[:, :2].ravel(), x]), np.array([np.diff(y)[:, :2].ravel(), x])
    assert result.coefficients == pytest.approx(
        np.linalg.solve(z @ terms.T, z @ np.diff(y)[:, 1:].ravel())
    )


def test_the_full_moments_match_dense_two_step_gmm():
    result = fit(PANEL, moments="full", bandwidth=2, vcov="none", **DYNAMIC)
    y = np.nan_to_num(wide(PANEL, "dynamic")[0])
    on_w, on_q = result.parts["selection"].coefficients
    weights = (
        stats.norm.pdf(np.diff(on_w * W + on_q * Q)[:, 1:] / 2) * D[:, 2:] * D[:, 1:3] * D[:, :2]
    )
    z = np.zeros((300, 2, 11))
    z[:, 0, :5], z[:, 1, 5:] = np.hstack([y[:, :1], D * X]), np.hstack([y[:, :2], D * X])
    terms, change = np.stack([np.diff(y)[:, :2], np.diff(X)[:, 1:]], axis=2), np.diff(y)[:, 1:]
    slopes, constants = (
        np.einsum("it,itm,itk->mk", weights, z, terms),
        np.einsum("it,itm,it->m", weights, z, change),
    )
    covariance = np.einsum("it,itm,itk->mk", weights, z, z)
    for _ in range(2):
        weight = np.linalg.inv(covariance)
        estimate = np.linalg.solve(slopes.T @ weight @ slopes, slopes.T @ weight @ constants)
        moments = np.einsum("it,itm->im", weights * (change - terms @ estimate), z)
        covariance, total = moments.T @ moments, moments.sum(axis=0)
    assert result.coefficients == pytest.approx(estimate)
    assert result.parts["hansen"].statistic == pytest.approx(total @ weight @ total)
    assert result.parts["hansen"].df == 9


def test_the_full_moments_are_bootstrapped_by_default():
    result = fit(PANEL, moments="full", bandwidth=2, replications=3, **DYNAMIC)
    assert "bootstrap" in result.details["covariance"]


def test_period_dummies_add_one_full_moment_for_each_period():
    options = DYNAMIC | {"moments": "full", "vcov": "cluster", "bandwidth": 2}
    plain, dummies = fit(PANEL, **options), fit(PANEL, time_dummies=True, **options)
    assert dummies.terms[2:] == ["t[3]", "t[4]"]
    assert dummies.statistics["n_instruments"] == plain.statistics["n_instruments"] + 2


def test_lags_may_lie_outside_where_and_unselected_outcomes_are_ignored():
    options = DYNAMIC | {"moments": "full", "vcov": "cluster", "bandwidth": 2, "where": "t >= 3"}
    result = fit(PANEL, **options)
    assert result.n_obs == (D[:, 2:] * D[:, 1:3] * D[:, :2]).sum()
    filled = with_frame(PANEL, PANEL.frame.fillna({"dynamic": 99.0}))
    assert_same(result, fit(filled, **options))


@pytest.mark.parametrize("options", [MATCHED, DYNAMIC | {"bandwidth": 2}])
def test_the_bootstrap_redoes_the_first_step_on_all_entities(options):
    drawn, analytic = (
        fit(PANEL, vcov="bootstrap", replications=60, **options),
        fit(PANEL, **options),
    )
    errors = [errors_of(one.parts["selection"]) for one in (drawn, analytic)]
    assert errors[0] == pytest.approx(errors[1], rel=0.3)
    assert drawn.rows["id"].nunique() == 300


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["series", "robinson", "pairwise", "symmetric"])
def test_pooled_estimators_remove_the_selection_bias(estimator):
    result = fit(selected_panel(2, n=8000, periods=1, rho=0.9), estimator=estimator, **POOLED)
    assert result.coefficients == pytest.approx(1, abs=0.06)


@pytest.mark.slow
def test_matched_intervals_cover():
    results = [fit(selected_panel(seed, n=500, related=1), **MATCHED) for seed in range(200)]
    assert_covers(results, {"x": 1})


@pytest.mark.slow
@pytest.mark.parametrize("moments", ["minimal", "full"])
def test_dynamic_intervals_cover(moments):
    panels = (selected_panel(seed, n=5000, related=1) for seed in range(150))
    results = [fit(panel, moments=moments, vcov="cluster", **DYNAMIC) for panel in panels]
    assert_covers(results, {"lag(dynamic, 1)": 0.5, "x": 1}, bias=0.5)
