"""Weights and clusters in the dynamic models, by identities."""

import numpy as np
import pytest

import panelkit
from tests.methods.dynamic.processes import AR1, ARX, LAG, dynamic_panel, fit, with_holes
from tests.support import assert_same_fit, repeated_entities, with_frame

BASE = dynamic_panel(4, n=160, beta=1)
PANEL = with_frame(BASE, BASE.frame.assign(f=BASE.frame.id % 3 + 1, pair=(BASE.frame.id + 1) // 2))
NO_ERRORS = {"vcov": "none"}
GMM = [
    ("difference_gmm", {}),
    ("difference_gmm", {"steps": 1, "vcov": "classical", "conventions": "stata"}),
    ("difference_gmm", {"transformation": "orthogonal", "level_instruments": ["lag(v, 2)"]}),
    ("difference_gmm", {"extra_moments": ["nonlinear", "homoscedastic"]}),
    ("difference_gmm", {"extra_moments": ["mean_level"], "where": "t > 3"}),
    ("system_gmm", {"time_dummies": True, "where": "t > 3"}),
    ("anderson_hsiao", {"level_instruments": ["v"], "time_dummies": True}),
    ("difference_3sls", {}),
    ("difference_3sls", {"weighting": "robust", "vcov": "cluster"}),
]
OTHERS = [
    ("long_difference", {"formula": AR1, "time_dummies": True, **NO_ERRORS}),
    ("transformed_likelihood", {"time_dummies": True}),
    ("transformed_likelihood", {"time_dummies": True, "vcov": "cluster"}),
    ("transformed_likelihood", {"estimator": "minimum_distance", **NO_ERRORS}),
    ("dynamic_random_effects", {"vcov": "cluster"}),
    ("dynamic_random_effects", {"covariance": "unrestricted", "time_dummies": True}),
    ("dynamic_random_effects", {"estimator": "gls", "time_dummies": True, **NO_ERRORS}),
    ("dynamic_random_effects", {"estimator": "conditional_gls", **NO_ERRORS}),
    ("bias_corrected_within", {"formula": AR1}),
    ("bias_corrected_within", {"bias_correction": "jackknife", "effects": "twoway"}),
    ("short_distributed_lag", {"formula": "y ~ x", "where": "t > 2", "vcov": "cluster"}),
]


@pytest.mark.parametrize(("method", "options"), GMM + OTHERS)
def test_frequencies_repeat_entities_and_the_scale_of_other_weights_is_idle(method, options):
    counted = fit(PANEL, method, weights="f", weight_type="frequency", **options)
    assert_same_fit(counted, fit(repeated_entities(PANEL, "f"), method, **options))
    analytic = fit(PANEL, method, weights="f", **options)
    assert_same_fit(analytic, fit(PANEL, method, weights="f / 70", **options))


@pytest.mark.parametrize("method", ["difference_gmm", "system_gmm", "anderson_hsiao"])
def test_a_difference_has_the_weight_of_its_later_row(method):
    panel = with_holes(PANEL)
    assert_same_fit(fit(panel, method, weights="t > 3"), fit(panel, method, where="t > 3"))


def test_weights_that_vary_by_row_against_a_dense_computation():
    frame = PANEL.frame.assign(u=np.exp(PANEL.frame.v / 2))
    y, u = (frame[name].to_numpy().reshape(160, 6) for name in "yu")
    changes, z = np.diff(y), u[:, 2:] * y[:, :-2]
    slope = (z * changes[:, 1:]).sum() / (z * changes[:, :-1]).sum()
    scores = (z * (changes[:, 1:] - slope * changes[:, :-1])).sum(axis=1)
    error = np.linalg.norm(scores) / abs((z * changes[:, :-1]).sum())
    one_lag = {"gmm": {"y": [2, 2]}, "collapse": True}
    for method, options in (("anderson_hsiao", {}), ("difference_gmm", one_lag)):
        result = fit(with_frame(PANEL, frame), method, AR1, weights="u", **options)
        assert (result.estimate[LAG], result.std_error[LAG]) == pytest.approx((slope, error))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("difference_gmm", {}),
        ("system_gmm", {}),
        ("difference_gmm", {"extra_moments": ["nonlinear"]}),
        ("anderson_hsiao", {}),
    ],
)
def test_a_cluster_of_twins_counts_as_one_entity(method, options):
    twins = repeated_entities(with_frame(PANEL, PANEL.frame.assign(f=2, twin=PANEL.frame.id)), "f")
    clustered = fit(twins, method, vcov={"type": "cluster", "by": "twin"}, **options)
    single = fit(PANEL, method, **options)
    assert clustered.estimate == pytest.approx(single.estimate)
    assert clustered.std_error == pytest.approx(single.std_error)
    for name in {"ar2", "hansen", "hansen_effects"} & set(single.parts):
        assert clustered.parts[name].statistic == pytest.approx(single.parts[name].statistic)


def test_clusters_may_not_split_an_entity():
    with pytest.raises(panelkit.PanelkitError, match="splits them"):
        fit(PANEL, "difference_gmm", vcov={"type": "cluster", "by": "t"})


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("transformed_likelihood", {"time_dummies": True}),
        ("dynamic_random_effects", {}),
        ("dynamic_random_effects", {"covariance": "unrestricted"}),
    ],
)
def test_a_true_likelihood_has_a_sandwich_near_its_hessian(method, options):
    panel = dynamic_panel(5, n=4000, periods=5, beta=1)
    classical, clustered = (
        fit(panel, method, vcov=one, **options) for one in ("classical", "cluster")
    )
    errors = [np.sqrt(np.diag(one.parameter_covariance_matrix)) for one in (classical, clustered)]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)
    figures = classical.statistics
    assert figures["aic"] == pytest.approx(
        2 * (figures["n_parameters"] - figures["log_likelihood"])
    )


@pytest.mark.parametrize("method", ["transformed_likelihood", "dynamic_random_effects"])
def test_errors_of_ancillary_parameters_match_the_jackknife(method):
    panel = with_frame(PANEL, PANEL.frame.assign(fifth=PANEL.frame.id % 40))
    found = [
        fit(panel, method, ARX, vcov={"type": kind, "by": "fifth"}).parameter_covariance_matrix
        for kind in ("cluster", "jackknife")
    ]
    assert np.sqrt(np.diag(found[0])) == pytest.approx(np.sqrt(np.diag(found[1])), rel=0.2)
