"""Estimators warn where a sample is too small or too short for their errors, and only there."""

import numpy as np
import pytest

from panelkit import fit, run_test
from tests.methods.count_panels import warned
from tests.support import panel_of

LAGGED = "y ~ lag(y, 1) + x"


def dynamic(entities, periods, seed=0):
    generator = np.random.default_rng(seed)
    x, y = generator.normal(size=(2, entities, periods + 20))
    y += x + generator.normal(size=(entities, 1))
    for t in range(1, periods + 20):
        y[:, t] += 0.5 * y[:, t - 1]
    return panel_of(y=y[:, 20:], x=x[:, 20:])


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("system_gmm", {"formula": LAGGED}),
        ("difference_3sls", {"formula": LAGGED}),
        ("panel_var", {"variables": ["y", "x"], "max_lag": 4}),
    ],
)
def test_many_instruments_are_doubted_before_they_outnumber_the_entities(method, options):
    crowded = fit(dynamic(160, 13), method, **options)
    assert crowded.statistics["n_instruments"] <= 160
    assert warned(crowded, "instruments overfit")
    assert not fit(dynamic(2000, 5), method, **options).warnings


def test_a_hansen_test_that_cannot_reject_says_so():
    for entities, is_blind in ((100, True), (1000, False)):
        hansen = fit(dynamic(entities, 12), "difference_gmm", formula=LAGGED).parts["hansen"]
        assert warned(hansen, "hardly ever rejects") == is_blind


@pytest.mark.parametrize("entities", [80, 600])
def test_an_estimated_weight_is_doubted_with_few_entities_for_each_moment(entities):
    generator = np.random.default_rng(0)
    x, noise = generator.normal(size=(2, entities, 5))
    loading = generator.normal(1, 1, (entities, 1))
    y = x + loading + loading * np.array([1.0, 1.3, 0.9, 1.2, 1.5]) + noise
    found = fit(panel_of(y=y, x=x + loading), "quasi_difference_gmm", formula="y ~ x")
    assert warned(found, "makes the standard errors too small") == (entities == 80)


@pytest.mark.parametrize(
    ("periods", "spatial", "words"),
    [(5, "lag", "correction adds noise"), (30, "lag", ""), (10, "error", "bias from the lagged")],
)
def test_a_short_dynamic_spatial_panel_is_doubted(tmp_path, periods, spatial, words):
    panel, path = dynamic(40, periods), tmp_path / "ring.csv"
    ids = panel.frame["id"].unique()
    links = [
        f"{one},{other}"
        for step in (1, -1)
        for one, other in zip(ids, np.roll(ids, step), strict=True)
    ]
    path.write_text("\n".join(["from,to", *links]))
    found = fit(
        panel,
        "spatial_dynamic",
        formula="y ~ x",
        spatial=spatial,
        spatial_weights={"path": str(path)},
    )
    assert warned(found, words) if words else not found.warnings


@pytest.mark.parametrize("entities", [12, 25])
def test_a_placebo_p_value_that_cannot_reach_five_per_cent_says_so(entities):
    case = {"outcome": "y", "treated": 1, "treated_from": 15, "placebo": True}
    found = fit(dynamic(entities, 20), "synthetic_control", **case)
    assert warned(found, "cannot fall below") == (entities == 12)


@pytest.mark.parametrize("entities", [100, 600])
def test_maximum_score_on_few_switches_is_called_rough(entities):
    generator = np.random.default_rng(0)
    x, z, noise = generator.normal(size=(3, entities, 5))
    panel = panel_of(y=(x - z / 2 + noise > 0).astype(int), x=x, z=z)
    assert warned(fit(panel, "maximum_score", formula="y ~ x + z"), "cube root") == (
        entities == 100
    )


@pytest.mark.parametrize(("gap", "is_close"), [(0.25, True), (2.0, False)])
def test_a_close_choice_of_the_number_of_groups_says_so(gap, is_close):
    x, noise = np.random.default_rng(0).normal(size=(2, 12, 60))
    panel = panel_of(y=(1 + gap * (np.c_[:12] % 2)) * x + noise, x=x)
    assert warned(fit(panel, "grouped_coefficients", formula="y ~ x"), "barely prefers") == is_close


def fixed_and_random(entities, seed):
    generator = np.random.default_rng(seed)
    x, z, noise = generator.normal(size=(3, entities, 12))
    x += generator.normal(size=(entities, 1))
    panel = panel_of(y=x + z + generator.normal(size=(entities, 1)) + noise, x=x, z=z)
    return panel, [fit(panel, one, formula="y ~ x + z") for one in ("within", "random_effects")]


def test_hausmans_adjusted_p_value_has_one_error_variance():
    panel, models = fixed_and_random(60, 1)
    shared = run_test(panel, "hausman", models=models, common_variance=True)
    adjusted = run_test(panel, "hausman", models=models).statistics["adjusted_p_value"]
    assert adjusted == pytest.approx(shared.p_value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "entities"), [("classical", 70), ("regression", 15), ("regression", 35)]
)
def test_hausmans_adjusted_p_value_keeps_its_size(variant, entities):
    tests = [
        run_test(panel, "hausman", models=models, variant=variant)
        for panel, models in (fixed_and_random(entities, seed) for seed in range(600))
    ]
    usual = np.mean([one.p_value < 0.05 for one in tests])
    adjusted = np.mean([one.statistics.get("adjusted_p_value", 1) < 0.05 for one in tests])
    assert 0.02 < adjusted < min(0.08, usual)


def test_swamys_adjusted_p_value_keeps_its_size():
    generator, options = np.random.default_rng(0), {"formula": "y ~ x", "slopes_only": True}
    samples = (generator.normal(size=(2, 60, 14)) for _ in range(300))
    tests = [run_test(panel_of(y=y, x=x), "swamy_test", **options) for y, x in samples]
    assert np.mean([one.p_value < 0.05 for one in tests]) > 0.15
    assert 0.02 < np.mean([one.statistics["adjusted_p_value"] < 0.05 for one in tests]) < 0.08


@pytest.mark.parametrize(
    ("periods", "lags", "is_short"), [(30, 3, True), (30, 1, False), (80, 3, False)]
)
def test_driscoll_kraay_errors_need_several_stretches_of_the_kernel(periods, lags, is_short):
    vcov = {"type": "driscoll_kraay", "lags": lags}
    found = fit(dynamic(10, periods), "within", formula="y ~ x", vcov=vcov)
    assert warned(found, "may be too small") == is_short


@pytest.mark.parametrize("mean_loading", [0, 1])
def test_a_factor_that_the_means_miss_is_reported(mean_loading):
    generator = np.random.default_rng(0)
    x, y = generator.normal(size=(2, 30, 200))
    loadings = generator.normal(size=(30, 1))
    y += x + (loadings - loadings.mean() + mean_loading) * generator.normal(size=200)
    for t in range(1, 200):
        y[:, t] += 0.5 * y[:, t - 1]
    found = fit(panel_of(y=y, x=x), "cce", formula=LAGGED)
    assert warned(found, "leave a common factor") == (mean_loading == 0)


@pytest.mark.parametrize("entities", [6, 16])
def test_a_choice_among_many_controls_is_doubted(entities):
    case = {"outcome": "y", "treated": 1, "treated_from": 21}
    found = fit(dynamic(entities, 40), "panel_counterfactual", **case)
    assert warned(found, "flatters the fit") == (entities == 16)
