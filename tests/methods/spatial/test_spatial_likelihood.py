"""The spatial likelihoods against dense matrices, with weights that are one-way and uneven."""

import numpy as np
import pytest

from panelkit import PanelkitError, fit
from panelkit.methods.spatial import _weights
from panelkit.numerics.optimize import jacobian
from tests.methods.dependent_panels import assert_coverage, ring, warns, weights_file
from tests.support import panel_of, with_frame

COUNT, LENGTH = 14, 5
GENERATOR = np.random.default_rng(5)
W = ring(COUNT, (1, -2, 5)) * GENERATOR.uniform(0.4, 1.6, (COUNT, COUNT))
M = ring(COUNT, (1, -1)) * GENERATOR.uniform(0.4, 1.6, (COUNT, COUNT))
X, U = GENERATOR.normal(size=(2, COUNT, LENGTH))
EYE = np.eye(COUNT)
Y = np.linalg.solve(EYE - 0.3 * W, X + (EYE + 0.3 * M) @ U + GENERATOR.normal(size=(COUNT, 1)))
PANEL = panel_of(x=X, y=Y)


def stacked(matrix):
    return np.kron(matrix, np.eye(LENGTH))


def spatial(folder, panel=PANEL, formula="y ~ x", **options):
    weights = weights_file(folder, W, normalize="none")
    if options.get("spatial") == "both":
        options["error_weights"] = weights_file(folder, M, "errors.csv", normalize="none")
    return fit(panel, method="spatial_ml", formula=formula, spatial_weights=weights, **options)


def error_covariance(values, options):
    links = values.get("spatial_error", 0) * (M if options["spatial"] == "both" else W)
    root = EYE + links if options.get("error_form") == "ma" else np.linalg.inv(EYE - links)
    effects = root @ root.T if options.get("correlated_effects") else EYE
    between = values.get("variance_ratio", 0) * np.kron(effects, np.ones((LENGTH, LENGTH)))
    return values["variance"] * (stacked(root @ root.T) + between)


def dummies_of(options):
    effects = "none" if options.get("random_effects") else options.get("effects", "entity")
    entities, periods = np.kron(EYE, np.ones((LENGTH, 1))), np.tile(np.eye(LENGTH), (COUNT, 1))
    both = np.hstack([entities, periods[:, 1:]])
    return {"none": both[:, :0], "entity": entities, "time": periods, "twoway": both}[effects]


def dense_model(result, options):
    """The mean and covariance of y as a function of all parameters, and their estimates."""
    values = {**result.estimate, "variance": result.statistics["sigma_error"] ** 2}
    if options.get("random_effects"):
        values["variance_ratio"] = result.statistics["variance_ratio"]
    dummies, columns = dummies_of(options), {"Intercept": 1 + 0 * X, "x": X, "W[x]": W @ X}

    def signal(named):
        return sum(named.get(name, 0) * column.ravel() for name, column in columns.items())

    def moments(point):
        named = dict(zip(values, point, strict=False))
        inverse = stacked(np.linalg.inv(EYE - named.get("spatial_lag", 0) * W))
        mean = inverse @ (signal(named) + dummies @ point[len(values) :])
        return mean, inverse @ error_covariance(named, options) @ inverse.T

    weighted = np.linalg.solve(error_covariance(values, options), dummies).T
    left = (Y - values.get("spatial_lag", 0) * W @ Y).ravel() - signal(values)
    effects = np.linalg.solve(weighted @ dummies, weighted @ left)
    return moments, np.append(list(values.values()), effects)


RANDOM, DIRECT = {"random_effects": True}, {"lee_yu": False}


@pytest.mark.parametrize(
    "options",
    [
        {"spatial": "lag", "effects": "time", "durbin": ["x"]},
        {"spatial": "error", "effects": "twoway", **DIRECT},
        {"spatial": "error", "effects": "none", "error_form": "ma"},
        {"spatial": "both", "effects": "twoway", **DIRECT},
        {"spatial": "both", "error_form": "ma", **DIRECT},
        {"spatial": "lag", **RANDOM},
        {"spatial": "error", "error_form": "ma", **RANDOM},
        {"spatial": "both", **RANDOM},
        {"spatial": "both", "correlated_effects": True, "error_form": "ma", **RANDOM},
    ],
    ids=str,
)
def test_maximum_and_information_match_the_dense_normal_likelihood(tmp_path, options):
    result = spatial(tmp_path, **options)
    moments, point = dense_model(result, options)

    def log_likelihood(point):
        mean, covariance = moments(point)
        gap = Y.ravel() - mean
        spread = np.linalg.slogdet(2 * np.pi * covariance)[1]
        return -(spread + gap @ np.linalg.solve(covariance, gap)) / 2

    assert log_likelihood(point) == pytest.approx(result.statistics["log_likelihood"])
    assert jacobian(log_likelihood, point) == pytest.approx(0, abs=1e-4)
    precision = np.linalg.inv(moments(point)[1])
    slopes = jacobian(lambda point: moments(point)[0], point)
    changes = jacobian(lambda point: moments(point)[1].ravel(), point).T.reshape(-1, Y.size, Y.size)
    relative = precision @ changes
    information = slopes.T @ precision @ slopes + np.einsum("aij,bji->ab", relative, relative) / 2
    expected = np.linalg.inv(information)[: len(result.terms), : len(result.terms)]
    assert result.covariance_matrix == pytest.approx(expected, rel=1e-5, abs=1e-9)


def test_impacts_of_a_durbin_model_and_their_errors(tmp_path):
    result = spatial(tmp_path, durbin=["x"])

    def impacts(point):
        matrix = np.linalg.solve(EYE - point[2] * W, point[0] * EYE + point[1] * W)
        return np.array([np.trace(matrix), matrix.sum() - np.trace(matrix), matrix.sum()]) / COUNT

    slopes = jacobian(impacts, result.coefficients)
    parts = [result.parts[name] for name in ("direct", "indirect", "total")]
    assert [part.estimate["x"] for part in parts] == pytest.approx(impacts(result.coefficients))
    errors = np.sqrt(np.diag(slopes @ result.covariance_matrix @ slopes.T))
    assert [part.std_error["x"] for part in parts] == pytest.approx(errors)


def test_sparse_factors_and_blocks_give_the_same_fit(tmp_path, monkeypatch):
    dense = spatial(tmp_path, spatial="both")
    monkeypatch.setattr(_weights, "MOST_FOR_EIGENVALUES", 5)
    monkeypatch.setattr(_weights, "_BLOCK_CELLS", 4 * COUNT)
    sparse = spatial(tmp_path, spatial="both")
    assert sparse.estimate == pytest.approx(dense.estimate, rel=1e-5)
    assert sparse.std_error == pytest.approx(dense.std_error, rel=1e-5)


def test_a_model_without_regressors(tmp_path):
    assert spatial(tmp_path, formula="y ~ 1").terms == ["spatial_lag"]


def test_effects_without_variance_give_the_pooled_fit(tmp_path):
    panel = with_frame(PANEL, PANEL.frame.assign(y=(Y - Y.mean(axis=1, keepdims=True)).ravel()))
    result = spatial(tmp_path, panel, **RANDOM)
    assert warns(result, "estimated at zero")
    assert result.estimate == pytest.approx(spatial(tmp_path, panel, effects="none").estimate)


@pytest.mark.parametrize(
    "options",
    [
        {"vcov": "bootstrap"},
        {"error_form": "ma"},
        {"effects": "time", **RANDOM},
        {"spatial": "error", "correlated_effects": True},
    ],
)
def test_options_that_would_be_ignored_are_refused(tmp_path, options):
    with pytest.raises(PanelkitError, match=r"applies only|Unknown key|no covariance"):
        spatial(tmp_path, **options)


@pytest.mark.parametrize("options", [{"effects": "time"}, RANDOM])
def test_without_fixed_entity_effects_all_periods_count(tmp_path, options):
    direct = spatial(tmp_path, **options, **DIRECT)
    assert direct.statistics == spatial(tmp_path, **options).statistics


def diffusion(seed, gamma=0.5, rho=0.2, theta=0.0, length=20):
    generator, links = np.random.default_rng(seed), ring(40)
    x, u = generator.normal(size=(2, 40, length + 20))
    y = x + np.linalg.solve(np.eye(40) - theta * links, u) + generator.normal(size=(40, 1))
    multiplier = np.linalg.inv(np.eye(40) - rho * links)
    for time in range(1, y.shape[1]):
        y[:, time] = multiplier @ (y[:, time] + gamma * y[:, time - 1])
    return panel_of(x=x[:, 19:], y=y[:, 19:])


def dynamic(weights, panel, formula="y ~ x", **options):
    return fit(panel, method="spatial_dynamic", formula=formula, spatial_weights=weights, **options)


def test_the_dynamic_correction_removes_the_bias(tmp_path):
    weights, panels = weights_file(tmp_path, ring(40)), [diffusion(seed) for seed in range(60)]
    fits = [dynamic(weights, panel, space_time=False) for panel in panels]
    assert_coverage(fits, "lag(y, 1)", 0.5)
    assert_coverage(fits, "spatial_lag", 0.2)
    plain = dynamic(weights, panels[0], space_time=False, bias_correction="none")
    assert fits[0].estimate["lag(y, 1)"] - plain.estimate["lag(y, 1)"] > 0.025
    assert fits[0].statistics["stability"] == pytest.approx(fits[0].coefficients[[0, 2]].sum())


def test_dynamic_errors_equal_the_static_model_with_a_lag(tmp_path):
    weights, panel = weights_file(tmp_path, ring(40)), diffusion(1, rho=0, theta=0.5)
    options = {"formula": "y ~ lag(y, 1) + x", "spatial_weights": weights, "spatial": "error"}
    static = fit(panel, method="spatial_ml", **options, **DIRECT)
    result = dynamic(weights, panel, spatial="error")
    assert result.estimate == pytest.approx(static.estimate)
    assert result.estimate["spatial_error"] == pytest.approx(0.5, abs=0.1)


def test_an_unstable_model_is_not_corrected(tmp_path):
    weights, panel = weights_file(tmp_path, ring(40)), diffusion(1, gamma=0.9)
    result = dynamic(weights, panel)
    assert warns(result, "not stable")
    assert result.estimate == dynamic(weights, panel, bias_correction="none").estimate
    with pytest.raises(PanelkitError, match="added for you"):
        dynamic(weights, panel, "y ~ lag(y, 1)")
    with pytest.raises(PanelkitError, match="gap"):
        dynamic(weights, panel, where="t != 7")


def test_the_correction_is_doubted_in_a_short_panel(tmp_path):
    weights = weights_file(tmp_path, ring(40))
    assert warns(dynamic(weights, diffusion(1, length=3)), "so few periods")
    assert not dynamic(weights, diffusion(1)).warnings
