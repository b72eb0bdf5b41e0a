"""Poisson regression with absorbed effects, its separation, and the test of its variance."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import panelkit
from tests.methods.count_panels import (
    assert_maximises,
    assert_same,
    changed,
    counts,
    warned,
    wide,
)
from tests.support import panel_of


def poisson(panel, formula="y ~ x", **options):
    return panelkit.fit(panel, method="poisson", formula=formula, **options)


def test_exposure_is_an_offset():
    y, x, w = wide(panel := counts(), "y", "x", "w")

    def by_entity(point):
        return stats.poisson.logpmf(y, w * np.exp(point[0] + point[1] * x)).sum(axis=1)

    assert_maximises(panel, by_entity, [0, 0], method="poisson", formula="y ~ x", exposure="w")


@pytest.mark.parametrize("vcov", ["classical", "robust", "cluster"])
@pytest.mark.parametrize(
    ("options", "dummies"),
    [
        ({"effects": "time"}, "C(t)"),
        ({"effects": "twoway"}, "C(id) + C(t)"),
        ({"effects": "entity", "time_dummies": True}, "C(id) + C(t)"),
        ({"absorb": ["g", "t"]}, "C(g) + C(t)"),
        ({"absorb": [["g", "t"]]}, "C(g)*C(t)"),
    ],
)
def test_absorbing_is_adding_dummies(options, dummies, vcov):
    panel = counts(entities=30, level=2)
    absorbed = poisson(panel, vcov=vcov, exposure="w", **options)
    explicit = poisson(panel, f"y ~ x + {dummies}", vcov=vcov, exposure="w")
    assert_same(absorbed, explicit)
    assert absorbed.statistics["log_likelihood"] == pytest.approx(
        explicit.statistics["log_likelihood"]
    )


def test_entity_effects_give_the_conditional_estimator():
    panel = counts(effect=2)
    result = poisson(panel, effects="entity", vcov="classical")
    options = {"formula": "y ~ x", "family": "poisson", "vcov": "classical"}
    assert_same(result, panelkit.fit(panel, method="conditional_ml", **options))
    assert result.statistics["n_dropped"] == 4 * (wide(panel, "y")[0].sum(axis=1) == 0).sum() > 0


def test_two_way_clusters_add_two_sandwiches_and_take_away_the_third():
    panel = counts(periods=30, entities=40, noise=0.5)
    both, *single = (
        poisson(panel, vcov={"type": "cluster", "by": by}).covariance_matrix
        for by in (["id", "t"], "id", "t")
    )
    rows = poisson(panel, vcov="robust").covariance_matrix * 1200 / 1199
    assert both == pytest.approx(sum(single) - rows)


def test_two_way_clusters_keep_their_digits_beside_powers_of_the_year():
    panel = changed(counts(periods=30, entities=40, noise=0.5), year=lambda frame: frame.t + 1990)
    far, near = (
        poisson(panel, f"y ~ x + {name} + I({name}^2)", vcov={"type": "cluster", "by": ["id", "t"]})
        for name in ("year", "t")
    )
    assert_same(far, near, tolerance=1e-8)


def test_two_way_clusters_are_repaired_without_moving_a_variance():
    panel, formula = counts(periods=3, entities=4, level=2), "y ~ x + w"
    both, *single = (
        poisson(panel, formula, vcov={"type": "cluster", "by": by})
        for by in (["id", "t"], "id", "t")
    )
    rows = poisson(panel, formula, vcov="robust").covariance_matrix * 12 / 11
    variances = np.diag(sum(one.covariance_matrix for one in single) - rows)
    assert warned(both, "negative eigenvalues")
    assert np.diag(both.covariance_matrix) == pytest.approx(np.maximum(variances, 0))
    assert np.linalg.eigvalsh(both.covariance_matrix)[0] > -1e-12


def test_bootstrap_errors_are_near_the_clustered_ones():
    panel = counts()
    drawn = poisson(panel, effects="entity", vcov="bootstrap", replications=100)
    assert drawn.std_error == pytest.approx(poisson(panel, effects="entity").std_error, rel=0.25)


@pytest.mark.parametrize("effects", ["none", "twoway"])
@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_of_the_outcome_do_not_matter(effects, unit):
    panel = counts()
    result = poisson(changed(panel, y=panel.frame.y * unit), effects=effects)
    assert_same(result, poisson(panel, effects=effects))
    assert result.converged
    assert not result.warnings


@pytest.mark.parametrize("effects", ["none", "entity", "twoway"])
def test_a_dummy_with_only_zeros_is_null(effects):
    frame = (panel := counts()).frame
    panel = changed(panel, z=1 * ((frame.y == 0) & (frame.t == 2)))
    result = poisson(panel, "y ~ z + x", effects=effects)
    assert np.isnan([result.estimate["z"], result.std_error["z"]]).all()
    assert warned(result, "no finite estimate for z:")
    assert_same(result, poisson(panel, effects=effects, where="z == 0"))


def test_every_term_of_a_separating_combination_is_null():
    frame = (panel := counts()).frame
    panel = changed(panel, v=frame.w + ((frame.y == 0) & (frame.t == 2)) * frame.id / 50)
    result = poisson(panel, "y ~ w + v + x", effects="entity")
    assert warned(result, "no finite estimate for w, v:")
    assert_same(result, poisson(panel, "y ~ w + x", effects="entity", where="v == w"))


def test_a_term_of_both_signs_on_the_zeros_is_estimated():
    frame = (panel := counts()).frame
    result = poisson(changed(panel, z=(frame.y == 0) * (frame.w - 0.6)), "y ~ x + z")
    assert np.isfinite(result.coefficients).all()
    assert result.statistics["n_dropped"] == 0


def test_an_outlying_zero_is_not_taken_for_separation():
    frame = (panel := counts()).frame
    outlier = frame.index == frame.y.idxmin()
    result = poisson(changed(panel, x=np.where(outlier, 1e5, frame.x)))
    assert result.converged
    assert result.statistics["n_dropped"] == 0
    assert result.estimate["x"] < 1e-3  # 0.5 without that row


def separated_by_linear_programme(matrix, y):
    zeros, count = matrix[y == 0], (y == 0).sum()
    found = optimize.linprog(
        np.append(np.zeros(matrix.shape[1]), -np.ones(count)),
        A_ub=np.hstack([zeros, np.eye(count)]),
        b_ub=np.zeros(count),
        A_eq=np.pad(matrix[y > 0], ((0, 0), (0, count))),
        b_eq=np.zeros(len(y) - count),
        bounds=[(None, None)] * matrix.shape[1] + [(0, 1)] * count,
    )
    return round(-found.fun)


@pytest.mark.parametrize("seed", range(25))
def test_the_rows_dropped_are_those_that_a_linear_programme_finds(seed):
    draw = np.random.default_rng(seed)
    x, z, h = draw.normal(size=(12, 6)), draw.poisson(0.2, (12, 6)), draw.integers(0, 9, (12, 6))
    panel = panel_of(y=draw.poisson(0.45, (12, 6)), x=x, z=z, h=h)
    result = poisson(panel, "y ~ x + z", effects="twoway", absorb=["h"], vcov="none")
    frame = panel.frame
    matrix = pd.get_dummies(frame.drop(columns="y"), columns=["id", "t", "h"]).to_numpy(float)
    assert result.converged
    assert result.statistics["n_dropped"] == separated_by_linear_programme(matrix, frame.y.values)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "I(0 * y) ~ x"}, "always 0"),
        ({"formula": "x ~ w"}, "negative"),
        ({"exposure": "x"}, "exposure x is zero or negative"),
        ({"formula": "y ~ 1", "effects": "entity"}, "no term"),
        ({"formula": "y ~ g", "effects": "entity"}, "No term is left"),
        ({"effects": "twoway", "time_dummies": True}, "applies only"),
        ({"absorb": [[]]}, "empty"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        poisson(counts(), **options)


def test_a_lagged_outcome_beside_entity_effects_draws_a_warning():
    assert warned(poisson(counts(), "y ~ log(lag(y, 1) + 1)", effects="entity"), "count_gmm")


def dispersion(panel, alternative="greater", **options):
    model = poisson(panel, exposure="w", **options)
    return panelkit.run_test(panel, method="overdispersion", model=model, alternative=alternative)


def test_overdispersion_recovers_alpha_and_follows_its_alternative():
    panel = counts(entities=3000, effect=0, noise=0.3)
    assert dispersion(panel).statistics["alpha"] == pytest.approx(0.3, abs=0.04)
    panel = counts(effect=0)
    greater, less, both = (dispersion(panel, one) for one in ("greater", "less", "two_sided"))
    assert greater.p_value + less.p_value == pytest.approx(1)
    assert both.p_value == pytest.approx(2 * min(greater.p_value, less.p_value))
    assert warned(dispersion(panel, effects="entity"), "biased towards underdispersion")


@pytest.mark.slow
def test_overdispersion_has_its_size():
    rejected = [dispersion(counts(seed, 500, effect=0)).p_value < 0.05 for seed in range(500)]
    assert 0.02 < np.mean(rejected) < 0.08
