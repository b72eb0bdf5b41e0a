"""The switching regression, the ARMA model of effects, and weighted cross-sections."""

import numpy as np
import pytest
from scipy import stats

from panelkit import PanelkitError, fit
from panelkit.methods.treatment._long_run import _autocovariances
from tests.methods.dependent_panels import assert_coverage, assert_size, warns
from tests.support import errors_of, panel_of, with_frame


def choosers(seed, count=1000, sorting=1.0):
    """The errors' covariances with v are 0.6 and -0.3, times `sorting`; `ate` is 1."""
    x, z, v, first, second = np.random.default_rng(seed).normal(size=(5, count, 1))
    d = 0.5 * x + z + v > 0
    y = np.where(d, 2 + 1.5 * x + 0.6 * sorting * v + first, 1 + x - 0.3 * sorting * v + second)
    return panel_of(y=y, d=1.0 * d, x=x, z=z, w=1 + np.c_[:count] % 3, pair=np.c_[:count] // 2)


def switching(panel, **options):
    return fit(
        panel, "switching_regression", **{"formula": "y ~ x", "selection": "d ~ x + z", **options}
    )


# The mean of 0.5x + 0.9v given 0.5x + z + v > 0.
SORTING = (0.25 + 0.9) / 1.5 * np.sqrt(2 / np.pi)
TRUTH = {"ate": 1, "att": 1 + SORTING, "atu": 1 - SORTING}


def test_switching_regression_maximises_the_joint_normal_likelihood():
    panel = choosers(1, 4000)
    result, rows = switching(panel), panel.frame
    for term, truth in TRUTH.items():
        assert abs(result.estimate[term] - truth) < 3 * result.std_error[term]
    index, total = result.parts["selection"].coefficients @ [rows.x**0, rows.x, rows.z], 0
    for state, sign in (("treated", 1), ("untreated", -1)):
        sigma, rho = (result.statistics[f"{name}_{state}"] for name in ("sigma", "correlation"))
        errors = rows.y - result.parts[state].coefficients @ [rows.x**0, rows.x]
        chosen = stats.norm.logcdf(sign * (index + rho * errors / sigma) / np.sqrt(1 - rho**2))
        total += (stats.norm.logpdf(errors, scale=sigma) + chosen)[rows.d == (sign > 0)].sum()
    assert result.statistics["log_likelihood"] == pytest.approx(total)
    assert result.parts["no_selection"].p_value < 0.001
    assert not result.warnings


def test_switching_doubts_and_refusals():
    panel = choosers(2)
    assert warns(switching(panel, selection="d ~ x"), "normal errors alone")
    assert warns(switching(panel, selection="d ~ x + w"), "weak")
    for formula, words in [
        ("y ~ x + d", "own equation"),
        ("y ~ x + I(d * z)", "Among the untreated"),
    ]:
        with pytest.raises(PanelkitError, match=words):
            switching(panel, formula=formula)


@pytest.mark.slow
def test_the_three_effects_are_covered():
    fits = [switching(choosers(seed)) for seed in range(200)]
    for term, truth in TRUTH.items():
        assert_coverage(fits, term, truth)
    fits = (switching(choosers(seed, sorting=0)) for seed in range(150))
    assert_size([one.parts["no_selection"].p_value for one in fits])


def policy(seed, before=60, after=80):
    """The effects are an ARMA(1, 1) around 2, with the coefficients 0.5 and 0.4."""
    generator = np.random.default_rng(seed)
    y = generator.normal(size=before + after) + generator.normal(size=(3, before + after)) / 5
    shocks = generator.normal(size=after + 30)
    y[0, before:] += 2 + np.convolve(shocks, np.append(1, 0.9 * 0.5 ** np.arange(30)), "valid")
    return y


def long_run(y, before=60, **options):
    settings = {"outcome": "y", "treated": 1, "treated_from": before + 1, "criterion": "none"}
    return fit(panel_of(y=y), "panel_counterfactual", **settings, **options)


def test_autocovariances_are_those_of_the_shocks_weights():
    ar, ma, psi = np.array([0.5, -0.3]), np.array([0.4, 0.2, -0.1]), [0.0, 0.0]
    for own in np.pad(np.append(1, ma), (0, 100)):
        psi.append(own + ar @ psi[:-3:-1])
    assert _autocovariances(ar, ma, 9) == pytest.approx(
        np.correlate(psi, psi, "full")[len(psi) - 1 :][:10]
    )


def test_an_arma_model_recovers_the_effects_process_across_a_gap():
    y = policy(1, after=200)
    y[0, 100] = np.nan
    part = long_run(y, effect_ar=1, effect_ma=1).parts["long_run"]
    assert part.terms == ["effect", "lag(effect, 1)", "lag(shock, 1)"]
    assert (np.abs(part.coefficients - [2, 0.5, 0.4]) < 2.5 * errors_of(part)).all()
    plain = long_run(y, effect_ma=0)
    assert plain.parts["long_run"].estimate["effect"] == pytest.approx(plain.estimate["att"])
    with pytest.raises(PanelkitError, match="too few"):
        long_run(y[:, :65], effect_ar=1, effect_ma=1)


def test_an_autoregression_says_when_the_weights_matter():
    y = np.random.default_rng(1).normal(size=(3, 200))
    assert warns(long_run(y, 20, effect_ar=1), "effect_ma: 0")
    assert not warns(long_run(y, 180, effect_ar=1), "effect_ma: 0")


@pytest.mark.slow
def test_the_long_run_effect_is_covered():
    fits = (long_run(policy(seed), effect_ar=1, effect_ma=1) for seed in range(150))
    assert_coverage([one.parts["long_run"] for one in fits], "effect", 2)


MATCHING = {"method": "propensity_matching", "formula": "d ~ x + z", "outcome": "y"}
CUTOFF = {"method": "regression_discontinuity", "formula": "y ~ z", "bandwidth": 1.5}


@pytest.mark.parametrize(
    "options",
    [
        {**MATCHING, "estimator": "nearest", "estimand": "ate"},
        {**MATCHING, "strata": 7, "estimand": "ate"},
        {**MATCHING, "vcov": "robust"},
        {**CUTOFF, "treatment": "d", "kernel": "triangular"},
        {
            "method": "switching_regression",
            "formula": "y ~ x",
            "selection": "d ~ x + z",
            "vcov": "robust",
        },
    ],
)
def test_frequency_weights_equal_repeated_rows(options):
    panel = choosers(3, 300)
    rows = panel.frame.loc[panel.frame.index.repeat(panel.frame.w)]
    repeated = fit(with_frame(panel, rows.assign(id=range(len(rows)))), **options)
    weighted = fit(panel, weights="w", weight_type="frequency", **options)
    assert weighted.estimate == pytest.approx(repeated.estimate)
    assert weighted.std_error == pytest.approx(repeated.std_error, rel=1e-5)


def test_clustered_strata_and_a_wild_discontinuity_agree_with_the_plain_errors():
    panel, pairs = choosers(4), {"type": "cluster", "by": "pair"}
    assert errors_of(fit(panel, vcov=pairs, **MATCHING)) == pytest.approx(
        errors_of(fit(panel, **MATCHING)), rel=0.15
    )
    wild = fit(panel, vcov="wild_bootstrap", replications=999, **CUTOFF)
    assert wild.intervals()["effect"] == pytest.approx(
        fit(panel, **CUTOFF).intervals()["effect"], abs=0.05
    )


def test_coarse_strata_are_doubted():
    panel, options = choosers(5, 3000), {**MATCHING, "outcome": "y + z"}
    assert warns(fit(panel, strata=3, **options), "inside the strata")
    assert not warns(fit(panel, strata=40, **options), "inside the strata")
