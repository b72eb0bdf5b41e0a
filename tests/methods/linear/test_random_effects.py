import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import PanelkitError, fit, run_test
from tests.methods.linear.panels import (
    FORMULA,
    INVESTMENT,
    arrays,
    changed,
    dummies,
    gls,
    grunfeld,
    hat,
    log_likelihood,
    simulated,
    warns,
)
from tests.support import errors_of, panel_of, with_frame

KEYS = {"entity": {"entity": "id"}, "time": {"time": "t"}, "twoway": {"entity": "id", "time": "t"}}
VARIANCES = ["swamy_arora", "wallace_hussain", "amemiya", "nerlove", "ml", "reml"]


def variances_of(result, effects):
    return np.array([result.statistics[f"sigma_{role}"] ** 2 for role in ("error", *KEYS[effects])])


def patterns(panel, effects):
    """The matrices that the variances multiply."""
    indicators = [dummies(panel.frame[key]) for key in KEYS[effects].values()]
    return np.array([np.eye(panel.n_obs), *(one @ one.T for one in indicators)])


@pytest.mark.parametrize("shape", [(12, 6), (6, 12)])
@pytest.mark.parametrize("effects", KEYS)
@pytest.mark.parametrize("variance", VARIANCES)
def test_estimates_are_dense_gls_at_the_reported_variances(variance, effects, shape):
    panel = simulated(2, *shape, missing=0.2, time=1)
    result = fit(panel, "random_effects", formula=FORMULA, effects=effects, variance=variance)
    covariance = np.tensordot(variances_of(result, effects), patterns(panel, effects), 1)
    coefficients, bread, squares = gls(*arrays(panel), covariance)
    scale = 1 if variance in ("ml", "reml") else squares / (panel.n_obs - 3)
    assert_allclose(result.coefficients, coefficients)
    assert_allclose(result.covariance_matrix, scale * bread)
    assert result.t_df is None


@pytest.mark.parametrize("effects", ["entity", "twoway"])
@pytest.mark.parametrize("variance", VARIANCES[:3])
def test_moment_estimators_solve_the_exact_expectations(variance, effects):
    panel = simulated(3, missing=0.2, effect=3, time=2)
    (x, y), identity = arrays(panel), np.eye(panel.n_obs)
    indicators = [dummies(panel.frame[key]) for key in KEYS[effects].values()]
    projections = [identity - hat(np.hstack(indicators)), *map(hat, indicators)]
    within = identity - x[:, 1:] @ np.linalg.pinv(projections[0] @ x[:, 1:])
    makers = {
        "swamy_arora": [within, *(identity - hat(one @ x) for one in projections[1:])],
        "wallace_hussain": [identity - hat(x)] * len(projections),
        "amemiya": [(identity - hat(x[:, :1])) @ within] * len(projections),
    }[variance]
    forms = np.array(
        [maker.T @ one @ maker for maker, one in zip(makers, projections, strict=True)]
    )
    traces = np.einsum("aij,bij->ab", forms, patterns(panel, effects))
    result = fit(panel, "random_effects", formula=FORMULA, effects=effects, variance=variance)
    assert_allclose(variances_of(result, effects), np.linalg.solve(traces, forms @ y @ y))


def test_two_way_nerlove_uses_the_dummy_regression():
    panel, options = simulated(missing=0.2, time=1), {"formula": FORMULA, "effects": "twoway"}
    within = fit(panel, "within", **options)
    expected = [
        within.statistics["rss"] / panel.n_obs,
        np.var(within.rows["entity_effect"]) * 12 / 11,
        np.var(within.rows["time_effect"]) * 6 / 5,
    ]
    result = fit(panel, "random_effects", variance="nerlove", **options)
    assert_allclose(variances_of(result, "twoway"), expected)


@pytest.mark.parametrize("effects", KEYS)
def test_ml_is_a_peak_of_the_dense_likelihood(effects):
    panel = simulated(2, missing=0.2, time=1)
    result = fit(panel, "random_effects", formula=FORMULA, effects=effects, variance="ml")
    found = variances_of(result, effects)

    def height(variances):
        return log_likelihood(*arrays(panel), np.tensordot(variances, patterns(panel, effects), 1))

    assert result.statistics["log_likelihood"] == pytest.approx(height(found), abs=1e-9)
    for step in np.diag(found) * 1e-4:
        assert max(height(found + step), height(found - step)) < height(found)


@pytest.mark.parametrize("gap", [1.5, 2.0, 2.5, 3.0, 4.0])
def test_ml_finds_the_higher_of_two_peaks(gap):
    """When the within and between slopes differ, each can have its own peak."""
    generator = np.random.default_rng(0)
    level, (x, w, errors) = 8 * generator.normal(size=(20, 1)), generator.normal(size=(3, 20, 3))
    panel = panel_of(x=level + x, w=w, y=gap * level + errors)
    identity, shared = patterns(panel, "entity")
    heights = []
    for ratio in [0, *np.geomspace(1e-3, 1e5, 60)]:
        error = gls(*arrays(panel), identity + ratio * shared)[2] / panel.n_obs
        heights.append(log_likelihood(*arrays(panel), error * (identity + ratio * shared)))
    result = fit(panel, "random_effects", formula=FORMULA, variance="ml")
    assert result.statistics["log_likelihood"] >= max(heights) - 1e-9


@pytest.mark.parametrize("variance", ["swamy_arora", "swamy_arora_harmonic", "ml", "reml"])
def test_a_variance_at_zero_gives_pooled_estimates_and_a_warning(variance):
    frame = simulated().frame
    frame["y"] -= frame.groupby("id")["y"].transform("mean")
    panel = with_frame(simulated(), frame)
    result = fit(panel, "random_effects", formula="y ~ w", variance=variance)
    assert result.statistics["sigma_entity"] == result.statistics["theta"] == 0
    assert result.converged
    assert warns(result, "negative")
    assert result.estimate == pytest.approx(fit(panel, "pooled", formula="y ~ w").estimate)


@pytest.mark.parametrize("effects", ["entity", "twoway"])
def test_ml_converges_when_the_effects_dwarf_the_error(effects):
    panel = simulated(n=40, missing=0.1, effect=1e4, time=30)
    result = fit(panel, "random_effects", formula=FORMULA, variance="ml", effects=effects)
    assert result.converged
    assert 5e3 < result.statistics["sigma_entity"] < 2e4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "y ~ x + z", "variance": "amemiya"}, "z has none"),
        ({"variance": "swamy_arora_harmonic", "effects": "twoway"}, "one effect"),
        ({"variance": "reml", "vcov": "cluster"}, "only the classical"),
        ({"effects": "time", "vcov": "bootstrap"}, "not valid"),
        ({"where": "t == 1"}, "degrees of freedom"),
        ({"where": "id <= 3"}, "3 group means"),
        ({"formula": "z ~ x"}, "exactly"),
    ],
)
def test_random_effects_refuses(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(simulated(), "random_effects", **{"formula": FORMULA, **options})


def test_nerlove_warns_of_a_time_invariant_term():
    assert warns(fit(simulated(), "random_effects", formula="y ~ x + z", variance="nerlove"), "z,")


def test_a_collinear_term_does_not_move_the_variances():
    panel = simulated(missing=0.2)
    panel = changed(panel, both=panel.frame["x"] + panel.frame["w"])
    for variance in VARIANCES:
        full, plain = (
            fit(panel, "random_effects", formula=formula, variance=variance)
            for formula in (f"{FORMULA} + both", FORMULA)
        )
        assert full.dropped_terms == ("both",)
        assert full.statistics == pytest.approx(plain.statistics)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("missing", [0, 0.2])
def test_mundlak_slopes_are_those_of_within(variance, missing):
    panel = simulated(n=30, missing=missing, tied=1)
    options = {"formula": FORMULA, "time_dummies": True}
    result, within = (
        fit(panel, "mundlak", variance=variance, **options),
        fit(panel, "within", **options),
    )
    assert {term: result.estimate[term] for term in within.terms} == pytest.approx(within.estimate)
    assert result.parts["means"].df[0] == (7 if missing else 2)
    assert not result.dropped_terms


def test_mundlak_tests_its_means_as_hausman_does():
    panel = grunfeld()
    models = [fit(panel, method, formula=INVESTMENT) for method in ("within", "random_effects")]
    for vcov, df in (("classical", 195), ("cluster", 9)):
        means = fit(panel, "mundlak", formula=INVESTMENT, vcov=vcov).parts["means"]
        hausman = run_test(panel, "hausman", models=models, variant="regression", vcov=vcov)
        assert 2 * means.statistic == pytest.approx(hausman.statistic)
        assert means.df == (2, df)


def test_mundlak_tests_its_means_with_the_bootstrap_too():
    result = fit(simulated(n=40), "mundlak", formula="y ~ x", vcov="bootstrap", replications=20)
    ratio = result.coefficients[-1] / errors_of(result)[-1]
    assert result.parts["means"].statistic == pytest.approx(ratio**2)
    with pytest.raises(PanelkitError, match="no mean to add"):
        fit(simulated(), "mundlak", formula="y ~ z")


@pytest.mark.parametrize("small_sample", ["stata", "plm"])
def test_mundlak_counts_clusters_under_any_convention(small_sample):
    result = fit(simulated(), "mundlak", formula=FORMULA, vcov="cluster", small_sample=small_sample)
    assert result.parts["means"].df == (2, 11)


@pytest.mark.parametrize(
    ("variance", "sigmas"),
    [("wallace_hussain", (37.00304505, 70.92908277)), ("amemiya", (37.75843887, 65.76155251))],
)
def test_a_rotating_panel_of_equal_lengths_is_not_balanced(variance, sigmas):
    """R plm 2.6-2, ercomp(inv ~ value + capital) on the same rows."""
    where = "year >= 1935 + firm and year < 1943 + firm"
    result = fit(grunfeld(), "random_effects", formula=INVESTMENT, variance=variance, where=where)
    assert_allclose(np.sqrt(variances_of(result, "entity")), sigmas)


def test_wallace_hussain_ignores_large_means():
    panel = simulated(missing=0.2)
    shifted = changed(panel, y=panel.frame["y"] + 1e8, x=panel.frame["x"] + 1e7)
    fits = [
        fit(one, "random_effects", formula=FORMULA, variance="wallace_hussain")
        for one in (panel, shifted)
    ]
    assert_allclose(*(variances_of(one, "entity") for one in fits), rtol=1e-6)
