"""Powell's and Honoré's estimators, against their objectives written out in full."""

from itertools import combinations

import numpy as np
import pytest

from panelkit import fit
from tests.methods.censored.simulated import (
    assert_covers,
    assert_refused,
    assert_same,
    assert_warns,
    censored_panel,
    lowest_from_many_starts,
    wide,
)
from tests.support import errors_of, open_panel, with_frame

PANEL = censored_panel(1, n=120, level=1.0)
FORMULA = "y ~ x + z"
VARIANTS = pytest.mark.parametrize(
    ("sample", "loss"),
    [(sample, loss) for sample in ("censored", "truncated") for loss in ("squares", "absolute")],
)


def powell_objective(y, index, sample, loss):
    """Hsiao's (8.1.18) to (8.1.21)."""
    gaps = y - np.maximum(y / 2, index)
    if sample == "truncated":
        return (np.abs(gaps[y > 0]) ** (2 if loss == "squares" else 1)).sum()
    if loss == "absolute":
        return np.abs(y - np.maximum(index, 0)).sum()
    return (gaps**2 + (y > 2 * index) * (y**2 / 4 - np.maximum(index, 0) ** 2)).sum()


def honore_objective(first, second, index, sample, loss):
    """Hsiao's (8.4.10), (8.4.11), (8.4.22) and (8.4.23)."""
    gaps, cases = second - first - index, [index >= second, index <= -first]
    if sample == "truncated":
        trimmed = np.select(cases, [first, second], gaps)[first * second > 0]
        return (np.abs(trimmed) ** (2 if loss == "squares" else 1)).sum()
    if loss == "absolute":
        free = (first <= np.maximum(0, -index)) & (second <= np.maximum(0, index))
        return np.abs(gaps[~free]).sum()
    ends = [first**2 - 2 * first * (second - index), second**2 - 2 * second * (index + first)]
    return np.select(cases, ends, gaps**2).sum()


def assert_is_lowest(result, objective):
    reached = result.statistics["objective"]
    assert objective(result.coefficients) == pytest.approx(reached, rel=1e-9)
    assert reached <= lowest_from_many_starts(objective, result.coefficients, 0.4) * (1 + 1e-5)


@VARIANTS
@pytest.mark.parametrize("seed", [1, 2])
def test_no_other_start_beats_powells_search(sample, loss, seed):
    options = {"sample": sample, "loss": loss, "vcov": "none", "seed": seed}
    result = fit(PANEL, method="symmetric_trimming", formula=FORMULA, **options)
    y, x, z = wide(PANEL, "y", "x", "z")
    assert_is_lowest(
        result, lambda b: powell_objective(y, b[0] + b[1] * x + b[2] * z, sample, loss)
    )


@VARIANTS
@pytest.mark.parametrize("pairs", ["all", "adjacent"])
def test_no_other_start_beats_honores_search(sample, loss, pairs):
    options = {"sample": sample, "loss": loss, "pairs": pairs, "vcov": "none"}
    result = fit(PANEL, method="trimmed_fixed_effects", formula=FORMULA, **options)
    s, t = np.array(
        [(s, t) for s, t in combinations(range(4), 2) if pairs == "all" or t == s + 1]
    ).T
    y, x, z = wide(PANEL, "y", "x", "z")

    def objective(slopes):
        index = slopes[0] * x + slopes[1] * z
        return honore_objective(y[:, s], y[:, t], index[:, t] - index[:, s], sample, loss)

    assert_is_lowest(result, objective)


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_every_seed_passes_the_local_minimum_where_quantreg_stops(seed):
    """quantreg 5.94's `crq` ends at 1198.35 from its default start, and at 1197.608 from others."""
    options = {"loss": "absolute", "left": 1.3, "vcov": "none", "seed": seed}
    panel, formula = open_panel("wagepan", "nr", "year"), "lwage ~ educ + exper + union"
    result = fit(panel, method="symmetric_trimming", formula=formula, **options)
    assert result.statistics["objective"] == pytest.approx(1197.608108, abs=0.005)


@VARIANTS
@pytest.mark.parametrize("method", ["symmetric_trimming", "trimmed_fixed_effects"])
def test_the_limit_and_the_units_move_with_the_outcome(method, sample, loss):
    options = {"method": method, "sample": sample, "loss": loss, "vcov": "none"}
    plain = fit(PANEL, formula=FORMULA, **options)
    moved = fit(PANEL, formula="I(1000 * y - 70) ~ x + z", left=-70, **options)
    shift = [-70 * (term == "Intercept") for term in plain.terms]
    assert moved.coefficients == pytest.approx(1000 * plain.coefficients + shift, rel=1e-4)


def test_powells_clustered_sandwich_sums_scores_by_entity():
    result = fit(PANEL, method="symmetric_trimming", formula="y ~ x")
    y, x = wide(PANEL, "y", "x")
    terms = np.stack([np.ones(x.shape), x], axis=2)
    index = terms @ result.coefficients
    inside = terms[(y > 0) & (y < 2 * index)]
    scores = np.einsum("it,itk->ik", (index > 0) * (np.minimum(y, 2 * index) - index), terms)
    bread = np.linalg.inv(inside.T @ inside)
    assert result.covariance_matrix == pytest.approx(bread @ scores.T @ scores @ bread)


def test_far_from_the_limit_squares_on_all_pairs_are_the_within_estimator():
    options = {"formula": "latent ~ x + z", "time_dummies": True}
    trimmed = fit(PANEL, method="trimmed_fixed_effects", left=-100, **options)
    within = fit(PANEL, method="within", **options)
    assert dict(trimmed.estimate) == pytest.approx({k: within.estimate[k] for k in trimmed.terms})
    assert trimmed.statistics["n_pairs"] == 120 * 6


def test_adjacent_pairs_never_cross_a_gap():
    options = {"method": "trimmed_fixed_effects", "formula": FORMULA, "pairs": "adjacent"}
    gapped = fit(PANEL, where="t != 3", **options)
    assert gapped.statistics["n_pairs"] == 120
    assert_same(gapped, fit(PANEL, where="t <= 2", **options))


def test_a_constant_term_is_dropped_and_a_lagged_outcome_doubted():
    result = fit(PANEL, method="trimmed_fixed_effects", formula="y ~ lag(y, 1) + x + group")
    assert result.dropped_terms == ("group",)
    assert_warns(result, "dynamic_trimmed")


@pytest.mark.parametrize("loss", ["squares", "absolute"])
@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("symmetric_trimming", "not identify sure"),
        ("trimmed_fixed_effects", "separation: sure"),
    ],
)
def test_a_term_that_marks_censored_rows_has_no_estimate(method, words, loss):
    panel = with_frame(PANEL, PANEL.frame.assign(sure=lambda f: 1 * (f["latent"] < -1)))
    assert_refused(words, panel, method=method, formula="y ~ x + sure", loss=loss, vcov="none")


def test_too_few_untrimmed_rows_are_an_error():
    panel = censored_panel(1, level=-3)
    options = {"method": "symmetric_trimming", "loss": "absolute", "vcov": "none"}
    assert_refused("untrimmed", panel, formula="y ~ group", **options)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("symmetric_trimming", {"loss": "absolute", "vcov": "robust"}),
        ("symmetric_trimming", {"replications": 50}),
        ("trimmed_fixed_effects", {"sample": "truncated", "vcov": "cluster"}),
        ("trimmed_fixed_effects", {"seed": 5}),
    ],
)
def test_options_that_would_be_ignored_are_refused(method, options):
    assert_refused("applies only", PANEL, method=method, formula=FORMULA, **options)


@pytest.mark.parametrize("method", ["symmetric_trimming", "trimmed_fixed_effects"])
def test_the_bootstrap_is_the_default_without_a_sandwich_and_agrees_with_one(method):
    options = {"method": method, "formula": FORMULA}
    absolute = fit(PANEL, loss="absolute", replications=3, **options)
    assert "bootstrap" in absolute.details["covariance"]
    drawn = fit(PANEL, vcov="bootstrap", replications=60, **options)
    assert errors_of(drawn) == pytest.approx(errors_of(fit(PANEL, **options)), rel=0.3)


@pytest.mark.slow
@VARIANTS
@pytest.mark.parametrize("method", ["symmetric_trimming", "trimmed_fixed_effects"])
def test_a_large_sample_recovers_the_truth(method, sample, loss):
    panel = censored_panel(2, n=4000, level=1.5, related=method == "trimmed_fixed_effects")
    result = fit(panel, method=method, formula=FORMULA, sample=sample, loss=loss, vcov="none")
    assert result.coefficients[-2:] == pytest.approx([1, -0.5], abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "related"), [("symmetric_trimming", 0), ("trimmed_fixed_effects", 1)]
)
def test_sandwich_intervals_cover(method, related):
    panels = (censored_panel(seed, related=related, level=1.0) for seed in range(150))
    results = [fit(panel, method=method, formula=FORMULA) for panel in panels]
    assert_covers(results, {"x": 1, "z": -0.5})
