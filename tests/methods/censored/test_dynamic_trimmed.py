"""Trimmed moments for a censored outcome with feedback."""

from itertools import combinations

import numpy as np
import pytest

from panelkit import fit
from tests.methods.censored.simulated import (
    assert_covers,
    assert_refused,
    assert_same,
    assert_warns,
    dynamic_panel,
    lowest_from_many_starts,
    wide,
)
from tests.support import errors_of, panel_of

MODEL = {"method": "dynamic_trimmed", "formula": "y ~ lag(y, 1) + x + z", "vcov": "none"}
TRUTH = {"lag(y, 1)": 0.4, "x": 1, "z": -0.5}
BOTH = pytest.mark.parametrize("feedback", ["latent", "observed"])


@BOTH
def test_a_large_sample_recovers_the_truth(feedback):
    result = fit(dynamic_panel(1, feedback, n=8000), feedback=feedback, **MODEL)
    assert dict(result.estimate) == pytest.approx(TRUTH, abs=0.025)
    assert result.converged


@BOTH
def test_the_limit_the_units_and_the_order_of_terms_do_not_matter(feedback):
    panel = dynamic_panel(2, feedback)
    plain = fit(panel, feedback=feedback, **MODEL)
    moved = {"formula": "I(100 * y + 7) ~ z + lag(I(100 * y + 7), 1) + x", "left": 7}
    result = fit(panel, feedback=feedback, **MODEL | moved)
    assert result.coefficients[[1, 2, 0]] == pytest.approx(
        plain.coefficients * [1, 100, 100], rel=1e-4
    )


def test_latent_feedback_needs_no_censored_rows():
    panel = dynamic_panel(2, "latent")
    assert_same(fit(panel, sample="truncated", **MODEL), fit(panel, **MODEL))


def test_no_other_start_gives_a_lower_hansen_statistic():
    panel = dynamic_panel(3, "observed", n=300)
    result = fit(panel, feedback="observed", **MODEL)
    y, x, z = wide(panel, "y", "x", "z")
    s, t = np.array(list(combinations(range(1, 5), 2))).T
    instruments = np.stack(
        [one[:, t - k] - one[:, s - k] for one in (x, z) for k in (0, 1)], axis=2
    )

    def moments(point):
        late, early = (np.maximum(y[:, one] - point[0] * y[:, one - 1], 0) for one in (t, s))
        index = instruments[..., ::2] @ point[1:]
        residuals = np.maximum(late, index) - np.maximum(early, -index) - index
        return np.einsum("ip,ipm->im", residuals, instruments)

    weight = np.linalg.inv(moments(result.coefficients).T @ moments(result.coefficients))

    def criterion(point):
        total = moments(point).sum(axis=0)
        return total @ weight @ total

    lowest = lowest_from_many_starts(criterion, result.coefficients, 0.2, count=4)
    # This weight is taken at the second step's estimate, and the method's at the first's.
    assert result.parts["hansen"].statistic == pytest.approx(lowest, rel=0.02, abs=0.005)
    assert result.parts["hansen"].df == 1


def test_the_gmm_sandwich_agrees_with_the_default_bootstrap():
    panel, options = dynamic_panel(4, "observed", n=300), MODEL | {"feedback": "observed"}
    drawn = fit(panel, replications=60, **options | {"vcov": None})
    assert "bootstrap" in drawn.details["covariance"]
    assert errors_of(drawn) == pytest.approx(
        errors_of(fit(panel, **options | {"vcov": "cluster"})), rel=0.3
    )


def test_an_iteration_that_trims_most_runs_is_flagged():
    generator = np.random.default_rng(0)
    skewed = panel_of(y=generator.exponential(size=(30, 4)) ** 3, x=generator.normal(size=(30, 4)))
    assert_warns(fit(skewed, **MODEL | {"formula": "y ~ lag(y, 1) + x"}), "under half")
    assert_refused("weak instrument", dynamic_panel(97, "latent", n=400), **MODEL)


def test_negative_observed_feedback_draws_a_warning():
    x, y = np.random.default_rng(1).normal(size=(2, 500, 4))
    for period in range(4):
        y[:, period] = np.maximum(2 + x[:, period] + y[:, period] - 0.5 * y[:, period - 1], 0)
    options = MODEL | {"formula": "y ~ lag(y, 1) + x", "feedback": "observed"}
    assert_warns(fit(panel_of(y=y, x=x), **options), "negative")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "y ~ x"}, "must have the term lag"),
        ({"formula": "y ~ lag(y, 1:2) + x"}, "must have the term lag"),
        ({"formula": "y ~ lag(y, 1) * x"}, "must have the term lag"),
        ({"formula": "y ~ lag(y, 1)", "feedback": "observed"}, "instruments"),
        ({"vcov": "cluster"}, "applies only"),
        ({"feedback": "observed", "sample": "truncated"}, "censored rows"),
        ({"where": "t <= 2"}, "three uncensored periods"),
        ({"where": "t <= 2", "feedback": "observed"}, "two usable periods"),
    ],
)
def test_impossible_models_are_refused(options, words):
    assert_refused(words, dynamic_panel(1, "latent", n=50), **MODEL | options)


@pytest.mark.slow
def test_observed_feedback_covers_and_hansens_test_keeps_its_size():
    options = MODEL | {"feedback": "observed", "vcov": "cluster"}
    results = [fit(dynamic_panel(seed, "observed", n=500), **options) for seed in range(200)]
    assert all(result.converged for result in results)
    assert_covers(results, TRUTH)
    assert 0.015 <= np.mean([one.parts["hansen"].p_value < 0.05 for one in results]) <= 0.09


@pytest.mark.slow
def test_latent_feedback_covers_by_the_bootstrap():
    options = MODEL | {"vcov": "bootstrap", "replications": 25}
    results = [fit(dynamic_panel(seed, "latent", n=1000), **options) for seed in range(80)]
    assert_covers(results, TRUTH)
