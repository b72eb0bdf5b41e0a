"""Weights, clusters and variance parameters in systems, GLS and models of varying coefficients."""

from functools import cache

import numpy as np
import pytest

import panelkit
from panelkit import fit
from panelkit.numerics.weighted import weighted_quantiles
from tests.support import assert_same_fit, errors_of, panel_of, repeated_entities, with_frame

SYSTEM = {"equations": {"a": "y ~ x + z", "b": "x ~ p + q"}}
IV = {"formula": "y ~ x + z", "endogenous": ["x"], "instruments": ["p", "q"]}
PLAIN = {"formula": "y ~ z"}


@cache
def market(n=90, t=6):
    """x is endogenous, and the errors' spread grows with |z|."""
    rng = np.random.default_rng(4)

    def noise():
        return rng.normal(size=(n, 1)) + rng.normal(size=(n, t))

    z, p, q, v = noise(), noise(), noise(), noise()
    x, order = p + q + v, np.arange(n)[:, None]
    w = z.mean(axis=1, keepdims=True) + rng.normal(size=(n, 1))
    y = 1 + x + z + v / 2 + noise() * (0.5 + np.abs(z) / 2)
    copies = {"copies": 1 + order % 3, "times": rng.integers(1, 4, (n, t))}
    return panel_of(y=y, x=x, z=z, p=p, q=q, w=w, state=order // 3, **copies)


def with_gaps(panel):
    return with_frame(panel, panel.frame.query("t > id % 3"))


@pytest.mark.parametrize("vcov", ["classical", "cluster"])
@pytest.mark.parametrize(
    ("method", "options", "is_balanced"),
    [
        ("sur", SYSTEM, True),
        ("three_stage_least_squares", SYSTEM, True),
        ("panel_iv", {**IV, "estimator": "g2sls"}, False),
        ("panel_iv", {**IV, "estimator": "ec2sls", "conventions": "stata"}, False),
        ("hausman_taylor", {"formula": "y ~ x + z + w", "endogenous": ["x", "w"]}, False),
        ("rotating_panel", PLAIN, False),
        ("rotating_panel", {**PLAIN, "estimator": "ml"}, False),
        ("mean_group", {"formula": "y ~ lag(y, 1) + z", "demean": True}, True),
        ("partially_linear", {**PLAIN, "smooth": ["p"], "random_effects": True}, False),
    ],
)
def test_an_entity_s_frequency_repeats_it(method, options, is_balanced, vcov):
    panel = market() if is_balanced else with_gaps(market())
    weighted = fit(panel, method, **options, vcov=vcov, weights="copies", weight_type="frequency")
    plain = fit(repeated_entities(panel, "copies"), method, **options, vcov=vcov)
    assert_same_fit(weighted, plain)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("generalized_iv", IV),
        ("generalized_iv", {**IV, "estimator": "minimum_distance", "where": "t <= 3"}),
        ("unit_regressions", PLAIN),
    ],
)
def test_frequencies_repeat_entities_without_a_choice_of_covariance(method, options):
    weighted = fit(market(), method, **options, weights="copies", weight_type="frequency")
    assert_same_fit(weighted, fit(repeated_entities(market(), "copies"), method, **options))


BY_STATE = {"vcov": {"type": "cluster", "by": "state"}}


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("sur", {**SYSTEM, "estimator": "pooled", "vcov": "robust"}),
        ("three_stage_least_squares", {**SYSTEM, "estimator": "pooled"}),
        ("kernel_regression", {**PLAIN, **BY_STATE}),
        ("partially_linear", {**PLAIN, "smooth": ["p"], "effects": "none", **BY_STATE}),
        ("pseudo_panel", {**PLAIN, "cohort": "state", "min_cell": 4}),
        ("unit_regressions", {**PLAIN, "by": "time"}),
    ],
)
def test_a_row_s_frequency_repeats_it(method, options):
    weighted = fit(market(), method, **options, weights="times", weight_type="frequency")
    plain = fit(repeated_entities(market(), "times"), method, **options)
    assert weighted.n_obs == plain.n_obs
    for key in ("estimate", "std_error", "statistics"):
        assert getattr(weighted, key) == pytest.approx(getattr(plain, key), nan_ok=True), key
    for name in plain.parts.keys() - {"linearity"}:
        assert weighted.parts[name].std_error == pytest.approx(plain.parts[name].std_error)


@pytest.mark.parametrize("weights", [{}, {"weights": "times"}])
def test_a_system_of_the_same_terms_has_the_clustered_errors_of_least_squares(weights):
    equations = {"a": "y ~ z + p", "b": "x ~ z + p"}
    system = fit(market(), "sur", equations=equations, estimator="within", **BY_STATE, **weights)
    assert system.details["small sample"] == "G/(G - 1)"
    for name, formula in equations.items():
        alone = fit(market(), "within", formula=formula, small_sample="plm", **BY_STATE, **weights)
        assert system.parts[name].estimate == pytest.approx(alone.estimate)
        assert errors_of(system.parts[name]) == pytest.approx(errors_of(alone) * (30 / 29) ** 0.5)
    assert not system.ancillary


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("three_stage_least_squares", SYSTEM),
        ("mean_group", PLAIN),
        ("swamy", PLAIN),
        ("systematic_coefficients", {**PLAIN, "varying": ["Intercept", "z"], "drivers": ["w"]}),
        ("correlated_random_coefficients", PLAIN),
        ("measurement_error", {"formula": "y ~ x", "mismeasured": "x", "estimator": "iv"}),
    ],
)
def test_clusters_of_entities_agree_with_their_jackknife(method, options):
    panel = market(360)
    if method == "measurement_error":  # which needs a persistent regressor
        panel = with_frame(panel, panel.frame.assign(x=panel.frame.groupby("id").p.cumsum()))
    panel = with_frame(panel, panel.frame.assign(state=panel.frame.id % 40))
    clustered, jackknifed = (
        fit(panel, method, **options, vcov={"type": kind, "by": "state"})
        for kind in ("cluster", "jackknife")
    )
    assert errors_of(clustered) == pytest.approx(errors_of(jackknifed), rel=0.15)


def test_gmm_clustered_above_the_entity_treats_each_cluster_as_one_unit():
    # Where a cluster holds copies of one entity, the copies add nothing.
    frame = market().frame.assign(original=market().frame.id, twice=2)
    doubled = repeated_entities(with_frame(market(), frame), "twice")
    clustered = fit(doubled, "generalized_iv", **IV, vcov={"type": "cluster", "by": "original"})
    plain = fit(market(), "generalized_iv", **IV)
    assert clustered.std_error == pytest.approx(plain.std_error)
    assert clustered.parts["hansen"].statistic == pytest.approx(plain.parts["hansen"].statistic)


def test_the_mean_group_s_long_run_has_a_covariance_with_the_short_run():
    result = fit(market(), "mean_group", formula="y ~ lag(y, 1) + z")
    assert list(result.ancillary) == ["long_run:z"]
    assert np.isfinite(result.parameter_covariance_matrix).all()


def dense_errors(result, y, x, covariance_of, values):
    """From the curvature of the dense normal likelihood, with the coefficients profiled out."""

    def likelihood(point):
        matrix = covariance_of(*point)
        root = np.linalg.inv(np.linalg.cholesky(matrix))
        rss = np.linalg.lstsq((root @ x).reshape(y.size, -1), (y @ root.T).ravel())[1][0]
        return -(len(y) * np.linalg.slogdet(2 * np.pi * matrix)[1] + rss) / 2

    assert likelihood(values) == pytest.approx(result.statistics["log_likelihood"])
    steps = np.eye(len(values)) * 1e-3
    signs = [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    curvature = [
        [sum(a * b * likelihood(values + a * one + b * other) for a, b in signs) for one in steps]
        for other in steps
    ]
    return np.sqrt(np.diag(np.linalg.inv(-np.array(curvature) / 4e-6)))


def components(error, entity, rho=0.0):
    distances = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    return error**2 / (1 - rho**2) * rho**distances + entity**2


@pytest.mark.parametrize(
    ("method", "options", "covariance_of"),
    [
        ("ar1_errors", {"estimator": "ml"}, components),
        ("ar1_errors", {"estimator": "ml", "ar1": 0}, components),
        ("rotating_panel", {"estimator": "ml"}, components),
        ("multilevel", {"levels": ["id"]}, lambda entity, error: components(error, entity)),
        ("mixed_coefficients", {"random": "Intercept"}, lambda e, v: components(e, v**0.5)),
    ],
)
def test_variance_parameters_have_the_errors_of_the_dense_likelihood(
    method, options, covariance_of
):
    result, frame = fit(market(), method, **PLAIN, **options), market().frame
    y, z = (frame[name].to_numpy().reshape(-1, 6) for name in ("y", "z"))
    values = np.array(list(result.ancillary.values()))
    expected = dense_errors(result, y, np.dstack([np.ones(z.shape), z]), covariance_of, values)
    found = [result.statistics[f"{name}_std_error"] for name in result.ancillary]
    assert found == pytest.approx(expected, rel=5e-3)
    assert result.statistics["aic"] == pytest.approx(
        2 * (2 + len(values)) - 2 * result.statistics["log_likelihood"]
    )


def test_a_random_intercept_is_clustered_as_in_the_multilevel_model():
    mixed = fit(market(), "mixed_coefficients", **PLAIN, random="Intercept", **BY_STATE)
    nested = fit(market(), "multilevel", **PLAIN, levels=["id"], **BY_STATE)
    assert mixed.std_error == pytest.approx(nested.std_error, rel=1e-5)
    assert "sigma_error_std_error" not in mixed.statistics


def test_a_variance_at_zero_has_no_error_and_spares_the_others():
    frame = market().frame
    panel = with_frame(market(), frame.assign(y=frame.y - frame.groupby("id").y.transform("mean")))
    statistics = fit(panel, "multilevel", formula="y ~ 1", levels=["id"]).statistics
    assert statistics["sigma_id"] == 0
    assert "sigma_id_std_error" not in statistics
    assert statistics["sigma_error_std_error"] == pytest.approx(
        statistics["sigma_error"] / np.sqrt(2 * len(frame))
    )


@pytest.mark.parametrize(
    ("method", "options", "ours"),
    [
        ("swamy", PLAIN, {"dispersion": "simple"}),
        ("mixed_coefficients", {**PLAIN, "random": ["Intercept", "z"]}, {"covariance": "diagonal"}),
    ],
)
def test_stata_s_conventions_are_its_defaults(method, options, ours):
    panel = market(30)
    assert_same_fit(
        fit(panel, method, **options, conventions="stata"), fit(panel, method, **options, **ours)
    )


@pytest.mark.parametrize(("movement", "is_weak"), [(0.0, True), (1.0, False)])
def test_cohort_means_that_move_only_by_chance_are_weak_instruments(movement, is_weak):
    rng = np.random.default_rng(1)
    cohort = np.arange(2000)[:, None] % 10
    x = movement * rng.normal(size=(10, 5))[cohort[:, 0]] + rng.normal(size=(2000, 5))
    panel = panel_of(y=x + rng.normal(size=x.shape), x=x, cohort=cohort)
    result = fit(panel, "pseudo_panel", formula="y ~ x", cohort="cohort")
    assert any("weak" in warning for warning in result.warnings) == is_weak
    assert result.statistics["first_stage_f"] == pytest.approx(1 + 200 * movement, rel=0.5)


def test_an_exogenous_regressor_does_not_count_as_an_instrument_s_strength():
    options = {"estimator": "instrumental", "instruments": ["p", "times"], "vcov": "none"}
    result = fit(market(), "correlated_random_coefficients", formula="y ~ x + p", **options)
    assert any("weak for x" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("sur", {**SYSTEM, "vcov": "robust"}, "tie an entity's rows"),
        ("sur", {**SYSTEM, "effects": "twoway", "vcov": "cluster"}, "miss random period"),
        ("sur", {**SYSTEM, "effects": "twoway", "weights": "copies"}, "applies only"),
        ("sur", {**SYSTEM, "weights": "times"}, "constant within"),
        ("mean_group", {**PLAIN, "vcov": {"type": "cluster", "by": "t"}}, "splits them"),
        (
            "pseudo_panel",
            {**PLAIN, "cohort": "state", "vcov": {"type": "cluster", "by": "copies"}},
            "split the groups",
        ),
        (
            "unit_regressions",
            {**PLAIN, "by": "time", "weights": "times", "weight_type": "sampling"},
            "classical errors are wrong",
        ),
    ],
)
def test_refusals(method, options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        fit(market(), method, **options)


def test_weighted_quantiles_are_those_of_the_repeated_values():
    rng = np.random.default_rng(2)
    values, copies, shares = rng.normal(size=(9, 2)), rng.integers(1, 5, 9), np.linspace(0, 1, 13)
    expected = np.quantile(np.repeat(values, copies, axis=0), shares, axis=0)
    assert weighted_quantiles(values, shares, copies.astype(float)) == pytest.approx(expected)


def warns(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("rotating_panel", {}),
        ("multilevel", {"levels": ["state", "id"]}),
        ("measurement_error", {"mismeasured": "z", "estimator": "iv"}),
        ("quantile_regression", {"vcov": "none"}),
        ("partially_linear", {"smooth": ["p"]}),
        ("mixed_coefficients", {"random": "Intercept"}),
        ("grouped_coefficients", {"groups": "copies"}),
        ("systematic_coefficients", {"varying": "Intercept", "drivers": ["w"]}),
        ("correlated_random_coefficients", {}),
        ("twoway_coefficients", {"coefficients": "fixed"}),
        ("unit_regressions", {}),
    ],
)
def test_a_lagged_outcome_beside_entity_effects_is_warned_of(method, options):
    assert warns(fit(market(), method, formula="y ~ z + lag(y, 1)", **options), "lagged outcome")


def test_a_system_warns_of_one_treated_cluster():
    equations = {"a": "y ~ z + I(id == 1 and t > 3)", "b": "x ~ p"}
    result = fit(market(), "sur", equations=equations, estimator="within", vcov="cluster")
    assert warns(result, "Only 1 of the 90 clusters")


@pytest.mark.parametrize(("entities", "is_doubtful"), [(60, True), (1000, False)])
def test_many_moments_for_the_entities_are_warned_of(entities, is_doubtful):
    panel = market(entities)
    assert warns(fit(panel, "generalized_iv", **IV), "holds the truth only") == is_doubtful
    rng, frame = np.random.default_rng(1), panel.frame
    true = frame.groupby("id").p.cumsum() / 2
    noisy = frame.assign(y=true + frame.q, x=true + rng.normal(size=len(frame)))
    result = fit(with_frame(panel, noisy), "measurement_error", formula="y ~ x", mismeasured="x")
    assert warns(result, "holds the truth only") == is_doubtful


def test_chamberlain_s_adjusted_test_keeps_its_size_and_has_power():
    rng, rejections = np.random.default_rng(1), []
    for change in [0.0] * 30 + [0.3] * 5:
        x = rng.normal(size=(120, 5)) + (effect := rng.normal(size=(120, 1)))
        y = x * (1 + change * np.arange(5)) + effect + rng.normal(size=x.shape)
        test = fit(panel_of(y=y, x=x), "chamberlain", formula="y ~ x").parts["restrictions"]
        rejections.append([test.p_value < 0.05, test.statistics["adjusted_p_value"] < 0.05])
    usual, adjusted = np.mean(rejections[:30], axis=0)
    assert adjusted <= 0.1 < usual
    assert np.all(rejections[30:])


@pytest.mark.parametrize(
    ("noise", "quantile", "is_biased"),
    [("normal", 0.5, False), ("normal", 0.8, True), ("exponential", 0.5, True)],
)
def test_a_short_panel_spares_only_the_median_of_symmetric_errors(noise, quantile, is_biased):
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 3, (100, 6))
    panel = panel_of(y=x * getattr(rng, noise)(size=x.shape), x=x)
    result = fit(panel, "quantile_regression", formula="y ~ x", quantiles=[quantile], vcov="none")
    assert warns(result, "short panel") == is_biased
