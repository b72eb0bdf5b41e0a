"""Nonlinear models warn on the samples where their errors or p-values mislead, and only there."""

import numpy as np
import pytest

import panelkit
from panelkit.errors import SpecError
from tests.methods.count_panels import warned
from tests.support import panel_of


def simulated(seed, outcome, entities=300, periods=6):
    generator = np.random.default_rng(seed)
    x, z = generator.normal(size=(2, entities, periods))
    y = outcome(generator, 0.5 * generator.normal(size=(entities, 1)), x, z)
    return panel_of(y=y, x=x, z=z, w=np.full(x.shape, 2))


def counts(extra=0.0):
    def outcome(generator, effect, x, _):
        noise = generator.gamma(1 / extra, extra, x.shape) if extra else 1
        return generator.poisson(np.exp(0.5 + effect + 0.5 * x) * noise)

    return outcome


def choices(generator, effect, x, z):
    return (effect + x - 0.5 * z > generator.logistic(size=x.shape)).astype(int)


@pytest.mark.parametrize(
    ("extra", "vcov", "doubted"),
    [(0.5, "classical", True), (0, "classical", False), (0.5, "cluster", False)],
)
def test_classical_errors_are_doubted_when_clustered_ones_are_larger(extra, vcov, doubted):
    fit = panelkit.fit(
        simulated(0, counts(extra)), "random_effects_poisson", formula="y ~ x", vcov=vcov
    )
    assert warned(fit, "vary more than this likelihood allows") == doubted


@pytest.mark.parametrize(
    ("correction", "entities", "periods", "words"),
    [
        ("analytical", 300, 6, ""),
        ("analytical", 6000, 3, "bias left in x"),
        ("split_panel", 300, 6, "halves are too short"),
        ("split_panel", 60, 20, ""),
    ],
)
def test_a_corrected_bias_is_weighed_against_the_error(correction, entities, periods, words):
    panel = simulated(0, choices, entities, periods)
    fit = panelkit.fit(
        panel, "discrete_fixed_effects", formula="y ~ x + z", bias_correction=correction
    )
    assert warned(fit, words) if words else not fit.warnings


def dispersion(seed, extra=0.0, **options):
    panel = simulated(seed, counts(extra), 100, 4)
    model = panelkit.fit(panel, "poisson", formula="y ~ x", effects="entity", **options)
    return panelkit.run_test(panel, "overdispersion", model=model)


def test_dispersion_given_the_totals_has_its_size_and_power():
    null = [dispersion(seed).statistics["adjusted_p_value"] for seed in range(100)]
    assert 0.43 < np.mean(null) < 0.63
    assert 0.01 <= np.mean(np.array(null) < 0.05) <= 0.1
    weak = dispersion(0, 0.2)
    assert weak.statistics["adjusted_p_value"] < 0.01 < weak.p_value
    assert warned(weak, "report `adjusted_p_value`")


def test_tests_that_count_rows_refuse_weighted_models():
    with pytest.raises(SpecError, match="without weights"):
        dispersion(0, weights="w")
    panel = simulated(0, choices, periods=3)
    model = panelkit.fit(panel, "discrete_pooled", formula="y ~ x", weights="w")
    with pytest.raises(SpecError, match="without weights"):
        panelkit.run_test(panel, "run_patterns", model=model)


@pytest.mark.parametrize(("entities", "doubted"), [(100, True), (1500, False)])
def test_a_smoothed_score_needs_switches_near_the_threshold(entities, doubted):
    panel = simulated(0, choices, entities)
    fit = panelkit.fit(panel, "maximum_score", formula="y ~ x + z", objective="smoothed")
    assert warned(fit, "within a bandwidth") == doubted


@pytest.mark.parametrize(("tolerance", "doubted"), [(0.01, True), (0.2, False)])
def test_bounds_need_a_tolerance_above_the_noise(tolerance, doubted):
    options = {"grid": {"lag(y, 1)": [-1, 1, 3]}, "tolerance": tolerance}
    fit = panelkit.fit(simulated(0, choices, 200, 3), "dynamic_bounds", formula="y ~ 1", **options)
    assert warned(fit, "Raise `tolerance`") == doubted
