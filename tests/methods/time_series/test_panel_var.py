import numpy as np
import pytest

import panelkit
from tests.methods.time_series.processes import (
    assert_nominal_size,
    autoregression,
    p_values,
    system_panel,
)
from tests.support import errors_of, open_panel, panel_of, with_frame

# x does not Granger-cause y.
SLOPES = np.array([[0.5, 0.0], [0.3, 0.2]])
SHOCKS = np.array([[1.0, 0.5], [0.5, 2.0]])
LAGS = [f"{name}:lag({cause}, 1)" for name in "yx" for cause in "yx"]


def draw(entities, periods, seed=1, slopes=SLOPES):
    return autoregression(np.random.default_rng(seed), slopes, entities, periods, shocks=SHOCKS)


def var(data, **options):
    panel = system_panel(data) if isinstance(data, np.ndarray) else data
    return panelkit.fit(panel, method="panel_var", **{"variables": ["y", "x"], **options})


def lags_of(fit):
    return np.array([fit.estimate[term] for term in LAGS])


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((400, 5), {}),
        ((400, 5), {"steps": 1, "vcov": "classical", "transformation": "orthogonal"}),
        ((400, 8), {"estimator": "transformed_likelihood"}),
        ((4, 400), {"estimator": "within"}),
        ((3, 400), {"estimator": "sur"}),
    ],
)
def test_errors_and_tests_are_calibrated(shape, options):
    fits = [var(draw(*shape, seed), horizon=0, **options) for seed in range(60)]
    errors = np.array([[fit.std_error[term] for term in LAGS] for fit in fits])
    ratios = (np.array([lags_of(fit) for fit in fits]) - SLOPES.ravel()) / errors
    assert 0.8 < np.sqrt(np.mean(ratios**2)) < 1.2
    for name in {"granger_x_to_y", "hansen"} & set(fits[0].parts):
        assert_nominal_size(np.array([fit.parts[name].p_value for fit in fits]))
    assert np.median([fit.parts["granger_y_to_x"].p_value for fit in fits]) < 0.01


@pytest.mark.parametrize(
    ("estimator", "shape"),
    [
        ("gmm", (8000, 6)),
        ("transformed_likelihood", (8000, 6)),
        ("minimum_distance", (8000, 6)),
        ("within", (30, 600)),
        ("mean_group", (30, 600)),
        ("sur", (6, 3000)),
    ],
)
def test_slopes_trends_and_responses_approach_the_truth(estimator, shape):
    drift = np.array([0.3, -0.2])
    values = draw(*shape) + np.arange(shape[1])[:, None] * drift
    fit = var(values, estimator=estimator, trend=True, horizon=2, vcov="none")
    assert lags_of(fit) == pytest.approx(SLOPES.ravel(), abs=0.03)
    trends = [fit.estimate[f"{name}:trend"] for name in "yx"]
    assert trends == pytest.approx(drift - SLOPES @ drift, abs=0.02)
    root = np.linalg.cholesky(SHOCKS)
    paths = np.stack([root, SLOPES @ root, SLOPES @ SLOPES @ root], axis=-1)
    for index, name in enumerate("yx"):
        responses = fit.parts[f"shock_{name}"].coefficients
        assert responses == pytest.approx(paths[:, index].ravel(), abs=0.04)


@pytest.mark.parametrize(
    "estimator", ["within", "mean_group", "transformed_likelihood", "minimum_distance"]
)
def test_time_dummies_absorb_period_shocks(estimator):
    values, options = draw(60, 10), {"estimator": estimator, "time_dummies": True, "vcov": "none"}
    shifted = values + np.random.default_rng(2).normal(size=values.shape[1:])
    assert lags_of(var(shifted, **options)) == pytest.approx(lags_of(var(values, **options)))


@pytest.mark.parametrize(
    "options",
    [
        {"max_lag": 3, "time_dummies": True},
        {"transformation": "orthogonal", "collapse": True},
    ],
)
def test_one_step_gmm_is_difference_gmm_equation_by_equation(options):
    panel = open_panel("empluk", "firm", "year")
    fit = var(panel, variables=["emp", "wage"], exogenous=["capital"], steps=1, **options)
    shared = {key: value for key, value in options.items() if key != "max_lag"}
    single = panelkit.fit(
        panel,
        method="difference_gmm",
        formula="wage ~ lag(emp, 1) + lag(wage, 1) + capital",
        gmm={name: [2, options.get("max_lag")] for name in ("emp", "wage")},
        steps=1,
        **shared,
    )
    assert fit.n_obs == single.n_obs
    assert fit.parts["wage"].estimate == pytest.approx(single.estimate)
    assert fit.parts["wage"].std_error == pytest.approx(single.std_error)


def test_gmm_of_one_variable_is_difference_gmm_across_gaps():
    panel = open_panel("wagepan_holes", "nr", "year")
    fit = var(panel, variables=["lwage"], vcov="classical")
    formula = "lwage ~ lag(lwage, 1)"
    single = panelkit.fit(panel, method="difference_gmm", formula=formula, vcov="classical")
    assert fit.parts["lwage"].std_error == pytest.approx(single.std_error)
    assert fit.parts["hansen"].statistic == pytest.approx(single.parts["hansen"].statistic)


@pytest.mark.parametrize("vcov", ["classical", "cluster"])
def test_within_equations_are_within_regressions(vcov):
    panel = open_panel("empluk", "firm", "year")
    shared = {"vcov": vcov, "where": "year > 1978"}
    fit = var(panel, variables=["emp", "wage"], estimator="within", exogenous=["capital"], **shared)
    formula = "wage ~ lag(emp, 1) + lag(wage, 1) + capital"
    single = panelkit.fit(panel, method="within", formula=formula, **shared)
    assert fit.parts["wage"].p_value == pytest.approx(single.p_value)
    assert "bias of order 1/T" in " ".join(fit.warnings)


def test_mean_group_with_unequal_spans_averages_single_fits():
    panel = open_panel("parity_ragged", "country", "time")
    options = {"variables": ["ls", "ld"], "exogenous": ["lag(time, 1)"], "where": "time > 20"}
    singles = [
        var(with_frame(panel, frame), estimator="sur", **options).coefficients
        for _, frame in panel.frame.groupby("country")
    ]
    fit = var(panel, estimator="mean_group", **options)
    assert fit.coefficients == pytest.approx(np.mean(singles, axis=0))


def test_rank_one_recovers_the_relation():
    values = draw(5000, 8, slopes=np.array([[0.6, 0.4], [0.1, 0.9]]))
    for options in ({"estimator": "minimum_distance", "vcov": "none"}, {}):
        fit = var(values, **{"estimator": "transformed_likelihood", "rank": 1, **options})
        relations = fit.parts["relations"]
        assert relations.coefficients == pytest.approx([-1, -0.4, 0.1], abs=0.05)
        assert fit.statistics["max_modulus"] == pytest.approx(1)
        assert "not stable" in " ".join(fit.warnings)
    assert (np.abs(relations.coefficients - [-1, -0.4, 0.1]) < 3 * errors_of(relations)).all()


def test_the_likelihood_does_not_depend_on_units():
    values, options = draw(200, 6), {"estimator": "transformed_likelihood", "trend": True}
    fit, scaled = var(values, **options), var(values * [1e-4, 1e5], **options)
    assert scaled.p_value == pytest.approx(fit.p_value, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"steps": 1}, {"steps": 1, "vcov": "classical"}])
def test_gmm_does_not_depend_on_units(options):
    values = draw(200, 5)
    fit, scaled = var(values, **options), var(values * [1e12, 1e-3], **options)
    assert scaled.p_value == pytest.approx(fit.p_value, rel=1e-6)


def test_minimum_distance_is_a_fixed_point_of_gls_in_differences():
    values = autoregression(np.random.default_rng(1), 0.6, 2000, 6)
    fit = var(values, variables=["y"], estimator="minimum_distance", vcov="none")
    changes, slope = np.diff(values[..., 0]), fit.coefficients[0]
    lags = np.pad(changes[:, :-1], ((0, 0), (1, 0)))
    shock = np.mean((changes - slope * lags)[:, 1:] ** 2) / 2
    covariance = shock * (2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1))
    covariance[0, 0] = np.mean(changes[:, 0] ** 2)
    weighted = lags @ np.linalg.inv(covariance)
    assert slope == pytest.approx((weighted * changes).sum() / (weighted * lags).sum())


def test_minimum_distance_uses_its_floor_only_where_the_plain_iteration_fails():
    options = {"estimator": "minimum_distance", "rank": 1, "vcov": "none"}
    slopes, outcomes = np.array([[0.6, 0.4], [0.1, 0.9]]), set()
    for seed in range(10):
        values = autoregression(np.random.default_rng(seed), slopes, 1000, 6)
        warnings = " ".join(var(values, **options).warnings)
        outcomes.add(("semidefinite" in warnings, "floored" in warnings))
    assert outcomes == {(False, False), (True, False), (True, True)}


def test_a_spurious_maximum_draws_a_warning():
    fits = [var(draw(400, 5, seed), estimator="transformed_likelihood") for seed in (0, 13)]
    assert [fit.estimate["y:lag(y, 1)"] > 0.9 for fit in fits] == [False, True]
    assert ["semidefinite" in " ".join(fit.warnings) for fit in fits] == [False, True]


def test_minimum_distance_errors_are_the_spread_over_resampled_entities():
    values, options = draw(500, 5), {"estimator": "minimum_distance", "horizon": 0}
    generator = np.random.default_rng(3)
    refits = [var(values[generator.choice(500, 500)], vcov="none", **options) for _ in range(5)]
    spread = np.std(list(map(lags_of, refits)), axis=0, ddof=1)
    assert errors_of(var(values, replications=5, seed=3, **options)) == pytest.approx(spread)


@pytest.mark.slow
def test_minimum_distance_intervals_cover():
    options = {"estimator": "minimum_distance", "horizon": 0, "replications": 25}
    fits = [var(draw(2000, 5, seed), **options) for seed in range(30)]
    ratios = np.array([(lags_of(fit) - SLOPES.ravel()) / errors_of(fit) for fit in fits])
    assert np.mean(np.abs(ratios) < 1.96) > 0.88


def test_sur_warns_of_one_explosive_entity():
    values = draw(3, 100)
    values[0, :, 0] += 1.05 ** np.arange(100)
    fit = var(values, estimator="sur")
    own = np.linalg.eigvals(lags_of(fit.parts["1"]).reshape(2, 2))
    assert fit.statistics["max_modulus"] == pytest.approx(np.abs(own).max())
    assert "not stable" in " ".join(fit.warnings)


def test_replications_give_the_responses_errors_and_bands():
    options = {"estimator": "within", "horizon": 2}
    plain, banded = var(draw(50, 20), **options), var(draw(50, 20), replications=60, **options)
    assert banded.std_error == plain.std_error
    others = [var(draw(50, 20, seed), **options).parts["shock_y"] for seed in range(60)]
    spread = np.std([part.coefficients for part in others], axis=0)
    assert errors_of(banded.parts["shock_y"]) == pytest.approx(spread, rel=0.4)
    assert [len(figure.series[0].lower) for figure in plain.figures] == [0] * 4
    line = banded.figures[1].series[0]
    assert line.y[2] == banded.parts["shock_y"].estimate["x[2]"]
    assert (line.lower[2], line.upper[2]) == banded.parts["shock_y"].intervals()["x[2]"]
    seeded = [var(draw(50, 20), replications=3, seed=seed, **options) for seed in (1, 2)]
    assert seeded[0].parts["shock_y"] != seeded[1].parts["shock_y"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimator": "within", "collapse": True}, "applies only"),
        ({"rank": 1}, "applies only"),
        ({"seed": 4}, "applies only"),
        ({"trend": True, "time_dummies": True}, "applies only"),
        ({"estimator": "transformed_likelihood", "lags": 2}, "applies only"),
        ({"estimator": "transformed_likelihood", "rank": 3}, "cannot exceed"),
        ({"estimator": "transformed_likelihood", "where": "t > 2 or id > 1"}, "balanced"),
        ({"estimator": "transformed_likelihood", "where": "id < 4"}, "at least 5 entities"),
        ({"estimator": "mean_group", "where": "t != 4"}, "gap"),
        ({"estimator": "sur", "time_dummies": True}, "sum to zero"),
        ({"estimator": "sur", "replications": 10}, "cannot resample"),
        ({"estimator": "minimum_distance", "vcov": "classical"}, "bootstrap, jackknife, none"),
        ({"exogenous": ["lag(x, 1)"]}, "in the system already"),
        ({"lags": 3, "max_lag": 2, "collapse": True}, "instruments"),
        ({"variables": ["y", "2 * y"]}, "collinear"),
        ({"variables": ["y", "2 * y"], "estimator": "transformed_likelihood"}, "collinear"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        var(draw(30, 8), **options)


def test_too_many_instruments_draw_a_warning():
    assert "outnumber" in " ".join(var(draw(30, 8)).warnings)


@pytest.mark.parametrize("alternative", ["two_sided", "greater"])
def test_size_of_dumitrescu_hurlin(alternative):
    def without_causality(generator):
        return panel_of(y=generator.normal(size=(30, 40)), x=generator.normal(size=(30, 40)))

    options = {"formula": "y ~ x", "lags": 2, "alternative": alternative}
    assert_nominal_size(p_values(without_causality, "dumitrescu_hurlin", 120, **options)[""])


def test_dumitrescu_hurlin_needs_enough_periods():
    with pytest.raises(panelkit.PanelkitError, match="need 9 periods"):
        panelkit.run_test(system_panel(draw(5, 8)), method="dumitrescu_hurlin", formula="y ~ x")
