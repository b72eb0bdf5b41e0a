import numpy as np
import pytest
from scipy import linalg

import panelkit
from tests.methods.time_series.processes import (
    assert_nominal_size,
    autoregression,
    factor_walks,
    p_values,
    system_panel,
    walks,
)
from tests.support import open_panel, panel_of, with_frame

# One relation, y - x, with the loadings -0.4 and 0.1.
COINTEGRATED = [[0.6, 0.4], [0.1, 0.9]]
TRUTH = {"relation1[x]": -1.0, "loading1[y]": -0.4, "loading1[x]": 0.1}


def cointegrated(generator, entities=4, periods=200):
    return system_panel(autoregression(generator, COINTEGRATED, entities, periods, burn_in=10))


def vecm(panel, variables=("y", "x"), **options):
    return panelkit.fit(panel, method="panel_vecm", variables=list(variables), **options)


def rank_test(panel, variables=("y", "x"), **options):
    options = options if options.get("short_panel") else {"replications": 20, **options}
    return panelkit.run_test(
        panel, method="cointegration_rank", variables=list(variables), **options
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"common": True}, {"cross_dependence": True}, {"cross_dependence": True, "common": True}],
)
def test_errors_and_the_test_of_common_relations_are_calibrated(options):
    generator = np.random.default_rng(1)
    fits = [vecm(cointegrated(generator, 3, 300), lags=1, **options) for _ in range(70)]
    for tables in (fits, [fit.parts["2"] for fit in fits]):
        for term, truth in TRUTH.items():
            ratios = np.array(
                [(one.estimate[term] - truth) / one.std_error[term] for one in tables]
            )
            assert 0.75 < np.sqrt(np.mean(ratios**2)) < 1.3, term
    if options.get("common"):
        assert_nominal_size(np.array([fit.parts["common_relations"].p_value for fit in fits]))


def test_two_relations_against_the_eigenvalue_problem_with_unequal_spans():
    panel = open_panel("parity", "country", "time")
    panel = with_frame(panel, panel.frame.query("country != 'AUT' or time > 30"))
    names = ["ls", "ld", "il"]
    part = vecm(panel, names, lags=1, rank=2).parts["AUT"]
    values = panel.frame.query("country == 'AUT'")[names].to_numpy()
    changes, levels = (side - side.mean(axis=0) for side in (np.diff(values, axis=0), values[:-1]))
    explained = levels.T @ changes @ np.linalg.lstsq(changes, levels)[0]
    relations = linalg.eigh(explained, levels.T @ levels)[1][:, -2:]
    relations = relations @ np.linalg.inv(relations[:2])
    x = levels @ relations
    loadings, rss = np.linalg.lstsq(x, changes)[:2]
    assert part.coefficients == pytest.approx(np.r_[relations.T.ravel(), loadings.ravel()])
    errors = np.sqrt(np.outer(np.diag(np.linalg.inv(x.T @ x)), rss / len(x)))
    assert list(part.std_error.values())[6:] == pytest.approx(errors.ravel())


@pytest.mark.parametrize("common", [False, True])
def test_the_joint_fit_does_not_depend_on_the_normalisation_or_on_units(common):
    panel = open_panel("parity_four", "country", "time")
    options = {"cross_dependence": True, "common": common}
    one, other = vecm(panel, ["ls", "ld"], **options), vecm(panel, ["ld", "ls"], **options)
    assert one.converged
    assert one.statistics == pytest.approx(other.statistics)
    relation = one.parts["CAN"].estimate["relation1[ld]"]
    assert relation * other.parts["CAN"].estimate["relation1[ls]"] == pytest.approx(1, rel=1e-4)
    scaled = vecm(with_frame(panel, panel.frame.eval("ld = 1e6 * ld")), ["ls", "ld"], **options)
    assert scaled.parts["CAN"].estimate["relation1[ld]"] * 1e6 == pytest.approx(relation, rel=1e-4)


@pytest.mark.parametrize(
    ("deterministic", "published"),
    [
        ("none", [(6.086, 10.535), (1.137, 2.212)]),  # Larsson, Lyhagen and Löthgren (2001)
        ("intercept", [(8.27, 14.28), (0.98, 1.91)]),  # Breitung (2005)
    ],
)
def test_simulated_moments_are_near_the_published_limits(deterministic, published):
    panel = cointegrated(np.random.default_rng(1), 1, 300)
    result = rank_test(panel, lags=1, deterministic=deterministic, replications=6000)
    for part, (mean, variance) in zip(result.parts.values(), published, strict=True):
        assert part.statistics["null_mean"] == pytest.approx(mean, rel=0.06)
        assert part.statistics["null_variance"] == pytest.approx(variance, rel=0.15)


@pytest.mark.parametrize("deterministic", ["none", "restricted", "intercept"])
def test_size_of_the_mean_trace_at_rank_one(deterministic):
    def draw(generator):
        x = walks(generator, 10, 100) + np.arange(100) * (deterministic == "intercept")
        return panel_of(y=x + generator.standard_normal(x.shape), x=x)

    options = {"variables": ["y", "x"], "deterministic": deterministic, "replications": 300}
    found = p_values(draw, "cointegration_rank", 120, **options)
    assert found["rank0"].max() < 0.001
    assert_nominal_size(found["rank1"])


def test_size_of_the_joint_test_under_common_shocks():
    def draw(generator):
        return panel_of(y=factor_walks(generator, 4, 100))

    options = {"cross_dependence": True, "deterministic": "restricted", "replications": 1000}
    assert_nominal_size(p_values(draw, "cointegration_rank", 120, variables=["y"], **options)[""])


@pytest.mark.parametrize("deterministic", ["none", "restricted", "intercept"])
def test_the_joint_test_of_one_entity_is_the_trace(deterministic):
    panel = open_panel("parity", "country", "time")
    options = {"where": "country == 'JAP'", "deterministic": deterministic}
    alone = rank_test(panel, ["ls", "ld", "il"], **options)
    joint = rank_test(panel, ["ls", "ld", "il"], cross_dependence=True, **options)
    for name, part in alone.parts.items():
        figures = joint.parts[name].statistics
        assert figures == pytest.approx({key: part.statistics[key] for key in figures})


def test_the_joint_test_is_the_ratio_of_joint_fits():
    panel = open_panel("cointegrated_four", "unit", "time")
    low, high = (vecm(panel, rank=rank, cross_dependence=True).statistics for rank in (1, 2))
    trace = rank_test(panel, cross_dependence=True).parts["rank1"].statistics["mean_trace"]
    assert trace == pytest.approx(2 * (high["log_likelihood"] - low["log_likelihood"]) / 4)


@pytest.mark.parametrize("drift", [0.0, 0.5])
def test_an_intercept_without_drift_draws_a_warning(drift):
    values = np.random.default_rng(1).normal(drift, size=(20, 100, 2)).cumsum(axis=1)
    assert ("no clear drift" in " ".join(rank_test(system_panel(values)).warnings)) == (not drift)


def test_level_decides_the_selected_rank():
    panel = open_panel("cointegrated_four", "unit", "time")
    boundary = rank_test(panel).parts["rank1"].p_value
    assert rank_test(panel, level=boundary * 0.99).statistics["selected_rank"] == 1
    assert rank_test(panel, level=boundary * 1.01).statistics["selected_rank"] == 2


@pytest.mark.parametrize("options", [{}, {"time_dummies": True}, {"trend": True}])
def test_short_panel_compares_rising_transformed_likelihoods(options):
    slopes = [[0.5, 0.2], [0.1, 0.6]]
    panel = system_panel(autoregression(np.random.default_rng(1), slopes, 300, 6))
    settings = {"variables": ["y", "x"], "estimator": "transformed_likelihood", **options}
    fits = [panelkit.fit(panel, method="panel_var", rank=rank, **settings) for rank in (0, 1, 2)]
    assert fits[2].estimate == panelkit.fit(panel, method="panel_var", **settings).estimate
    gains = 2 * np.diff([fit.statistics["log_likelihood"] for fit in fits])
    result = rank_test(panel, short_panel=True, **options)
    assert (gains > 0).all()
    assert [part.statistic for part in result.parts.values()] == pytest.approx(gains)
    assert [part.df for part in result.parts.values()] == [3, 1]
    assert result.statistics["selected_rank"] == 2


def test_the_short_panel_test_keeps_its_level_at_a_unit_root():
    def draw(generator):
        return panel_of(y=walks(generator, 300, 6))

    found = p_values(draw, "cointegration_rank", 40, variables=["y"], short_panel=True)
    assert np.mean(found[""] <= 0.05) < 0.12


@pytest.mark.parametrize(
    ("call", "options", "words"),
    [
        (vecm, {"rank": 3}, "at most 2"),
        (vecm, {"rank": 2, "common": True}, "at most 1"),
        (vecm, {"cross_dependence": True}, "usable periods"),
        (vecm, {"variables": ["y", "2 * y"]}, "collinear"),
        (vecm, {"variables": ["y", "y"]}, "twice"),
        (vecm, {"common": True, "where": "t > id"}, "balanced"),
        (rank_test, {"cross_dependence": True}, "usable periods"),
        (rank_test, {"short_panel": True, "lags": 2}, "one lag"),
        (rank_test, {"short_panel": True, "cross_dependence": True}, "applies only"),
        (rank_test, {"trend": True}, "applies only"),
    ],
)
def test_refusals(call, options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        call(cointegrated(np.random.default_rng(1), 10, 30), **options)
