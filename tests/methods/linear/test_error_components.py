"""`rotating_panel` and `multilevel` against dense covariance matrices."""

import numpy as np
import pytest
from scipy.optimize import minimize

from panelkit import PanelkitError, fit
from tests.methods.designs import cluster_sandwich, dummies, linear_panel, with_constant
from tests.support import panel_of, with_frame

LEVELS = ["top", "middle", "id"]


def hierarchy(seed=1, keep=1.0, middle=1.0):
    """Six tops of three middles of three entities. The middles' labels repeat in each top."""
    generator, entity = np.random.default_rng(seed), np.arange(54)[:, None]
    effects = sum(
        spread * generator.normal(size=54 // size)[entity // size]
        for size, spread in ((9, 2.0), (3, middle), (1, 0.8))
    )
    x = generator.normal(size=(54, 3))
    y = x + effects + generator.normal(size=x.shape)
    panel = panel_of(y=y, x=x, top=entity // 9, middle=entity // 3 % 3)
    return with_frame(panel, panel.frame[generator.random(y.size) < keep])


def dense_covariance(frame, spreads):
    keys = [frame.top, frame.top * 3 + frame.middle, frame.id, frame.index]
    return sum(s**2 * dummies(key) @ dummies(key).T for s, key in zip(spreads, keys, strict=True))


def spreads_of(result):
    return [result.statistics[f"sigma_{name}"] for name in (*LEVELS, "error")]


def whitened(covariance, x, y):
    root = np.linalg.cholesky(covariance)
    x, y = np.linalg.solve(root, x), np.linalg.solve(root, np.asarray(y))
    coefficients = np.linalg.lstsq(x, y)[0]
    return x, y - x @ coefficients, coefficients


@pytest.mark.parametrize("estimator", ["gls", "ml"])
def test_rotating_panel_is_dense_gls_with_either_covariance(estimator):
    panel = linear_panel(keep=0.5)
    options = {"method": "rotating_panel", "formula": "y ~ x + w", "estimator": estimator}
    result, frame = fit(panel, **options), panel.frame
    same, spreads = dummies(frame.id) @ dummies(frame.id).T, result.statistics
    covariance = spreads["sigma_entity"] ** 2 * same + spreads["sigma_error"] ** 2 * np.eye(
        len(same)
    )
    x, residuals, coefficients = whitened(covariance, with_constant(frame, "x", "w"), frame.y)
    assert spreads["seen_once"] > 0
    assert result.coefficients == pytest.approx(coefficients)
    assert result.covariance_matrix == pytest.approx(np.linalg.inv(x.T @ x))
    clustered = fit(panel, vcov="cluster", **options).covariance_matrix
    assert clustered == pytest.approx(cluster_sandwich(x, residuals, frame.id))


def test_entities_that_are_all_seen_once_are_refused():
    with pytest.raises(PanelkitError, match="only once"):
        fit(linear_panel(periods=1), method="rotating_panel", formula="y ~ x")


@pytest.mark.parametrize("estimator", ["gls", "ml"])
@pytest.mark.parametrize(
    "own", [{"method": "rotating_panel"}, {"method": "multilevel", "levels": "id"}]
)
def test_a_variance_below_zero_gives_least_squares_and_a_warning(estimator, own):
    x, error = np.random.default_rng(0).normal(size=(2, 40, 3))
    panel = panel_of(x=x, y=x + error - 0.8 * error.mean(axis=1, keepdims=True))
    result = fit(panel, formula="y ~ x", estimator=estimator, **own)
    assert result.estimate == pytest.approx(fit(panel, method="pooled", formula="y ~ x").estimate)
    assert "zero" in " ".join(result.warnings)


def test_one_level_is_the_rotating_panel_likelihood():
    panel = linear_panel(keep=0.6)
    nested = fit(panel, method="multilevel", formula="y ~ x + w", levels=["id"])
    single = fit(panel, method="rotating_panel", formula="y ~ x + w", estimator="ml")
    assert nested.estimate == pytest.approx(single.estimate)
    assert nested.std_error == pytest.approx(single.std_error)
    assert nested.statistics["log_likelihood"] == pytest.approx(single.statistics["log_likelihood"])


@pytest.mark.parametrize("estimator", ["ml", "reml"])
def test_three_unbalanced_levels_maximise_the_dense_likelihood(estimator):
    panel = hierarchy(keep=0.7)
    frame, restricted = panel.frame, estimator == "reml"

    def deviance(spreads):
        covariance = dense_covariance(frame, spreads)
        x, residuals, _ = whitened(covariance, with_constant(frame, "x"), frame.y)
        value = np.linalg.slogdet(2 * np.pi * covariance)[1] + residuals @ residuals
        return value + restricted * np.linalg.slogdet(x.T @ x / (2 * np.pi))[1]

    result = fit(panel, method="multilevel", formula="y ~ x", levels=LEVELS, estimator=estimator)
    best = minimize(deviance, np.ones(4))
    assert result.statistics["log_likelihood"] == pytest.approx(-best.fun / 2, abs=1e-6)
    assert spreads_of(result) == pytest.approx(np.abs(best.x), abs=1e-3)


def test_gls_without_terms_is_the_analysis_of_variance_which_is_reml():
    options = {"method": "multilevel", "formula": "y ~ 1", "levels": LEVELS}
    moments, reml = (fit(hierarchy(), estimator=one, **options) for one in ("gls", "reml"))
    assert min(spreads_of(moments)) > 0
    assert spreads_of(moments) == pytest.approx(spreads_of(reml))
    assert moments.std_error == pytest.approx(reml.std_error)


def test_clusters_inside_the_outermost_level_are_flagged():
    result = fit(hierarchy(), method="multilevel", formula="y ~ x", levels=LEVELS, vcov="cluster")
    frame = hierarchy().frame
    values, vectors = np.linalg.eigh(dense_covariance(frame, spreads_of(result)))
    root = vectors / np.sqrt(values) @ vectors.T
    x, residuals = root @ with_constant(frame, "x"), root @ result.rows.residual.to_numpy()
    assert result.covariance_matrix == pytest.approx(cluster_sandwich(x, residuals, frame.id))
    assert "by: top" in " ".join(result.warnings)


def test_multilevel_clusters_by_the_outermost_level():
    panel, vcov = hierarchy(keep=0.7), {"type": "cluster", "by": "top"}
    result = fit(panel, method="multilevel", formula="y ~ x", levels=LEVELS, vcov=vcov)
    frame = panel.frame
    covariance = dense_covariance(frame, spreads_of(result))
    x, residuals, _ = whitened(covariance, with_constant(frame, "x"), frame.y)
    assert result.covariance_matrix == pytest.approx(cluster_sandwich(x, residuals, frame.top))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"levels": ["id", "top"]}, "outermost to the innermost"),
        ({"levels": ["id", "t"]}, "one row"),
        ({"levels": LEVELS, "estimator": "gls"}, "balanced"),
        ({"levels": LEVELS, "vcov": "bootstrap"}, "outermost level"),
    ],
)
def test_a_hierarchy_that_cannot_serve_is_refused(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(hierarchy(keep=0.7), method="multilevel", formula="y ~ x", **options)
