"""Parametric and Cox hazards, against brute force and identities."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import panelkit
from panelkit.numerics.risk_sets import Runs
from tests.methods.count_panels import (
    assert_maximises,
    assert_same,
    changed,
    spells,
    warned,
    wide,
)
from tests.support import errors_of, open_panel, panel_of, with_frame

PANEL = spells()
SPELLS = {"formula": "y ~ x", "event": "d", "start": "s"}
PARAMETRIC = {"method": "parametric_hazard", **SPELLS}
COX = {"method": "proportional_hazard", **SPELLS}
FRAIL_COX = {**COX, "frailty": "gamma", "ties": "breslow"}


def tied(panel):
    return changed(panel, y=np.ceil(panel.frame.y * 4), s=np.floor(panel.frame.s * 4))


def gamma_integral(events, total, variance):
    shape = 1 / variance
    rising = special.gammaln(shape + events) - special.gammaln(shape)
    return rising + shape * np.log(shape) - (shape + events) * np.log(shape + total)


@pytest.mark.parametrize("frailty", ["none", "gamma", "lognormal"])
@pytest.mark.parametrize("baseline", ["weibull", "exponential"])
def test_parametric_hazards_with_late_entry(baseline, frailty):
    y, d, s, x = wide(PANEL, "y", "d", "s", "x")
    grid = np.linspace(-8, 8, 161)

    def by_entity(point):
        shape = np.exp(point[2]) if baseline == "weibull" else 1
        rate, events, spread = np.exp(point[0] + point[1] * x), d.sum(axis=1), np.exp(point[-1])
        hazards = (d * np.log(rate * shape * y ** (shape - 1))).sum(axis=1)
        total = (rate * (y**shape - s**shape)).sum(axis=1)
        if frailty == "lognormal":
            given = np.outer(events, spread * grid) - np.outer(total, np.exp(spread * grid))
            return hazards + special.logsumexp(given, axis=1, b=stats.norm.pdf(grid) / 10)
        return hazards + (gamma_integral(events, total, spread) if frailty == "gamma" else -total)

    start = np.zeros(2 + (baseline == "weibull") + (frailty != "none"))
    options = {**PARAMETRIC, "baseline": baseline, "frailty": frailty}
    result, point = assert_maximises(PANEL, by_entity, start, **options)
    found = [result.statistics.get(key) for key in ("shape", "frailty_variance", "sigma_entity")]
    assert [one for one in found if one] == pytest.approx(np.exp(point[2:]), rel=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e8])
@pytest.mark.parametrize("frailty", ["none", "gamma", "lognormal"])
def test_the_unit_of_time_changes_only_the_constant(unit, frailty):
    panel = changed(PANEL, y=PANEL.frame.y * unit, s=PANEL.frame.s * unit)
    options = {**PARAMETRIC, "frailty": frailty} | ({"nodes": 30} if frailty == "lognormal" else {})
    result = panelkit.fit(panel, **options)
    assert_same(result, panelkit.fit(PANEL, **options), tolerance=1e-4)
    assert not result.warnings


@pytest.mark.parametrize(
    "options", [PARAMETRIC, {**PARAMETRIC, "frailty": "gamma"}, COX, FRAIL_COX]
)
def test_splitting_spells_changes_nothing(options):
    frame = PANEL.frame
    middle = (frame.s + frame.y) / 2
    halves = pd.concat([frame.assign(y=middle, d=0), frame.assign(s=middle, t=frame.t + 3)])
    one, other = (
        panelkit.fit(panel, vcov="cluster", **options)
        for panel in (with_frame(PANEL, halves), PANEL)
    )
    assert_same(one, other, tolerance=1e-5)


def test_least_squares_recovers_uncensored_hazards_and_warns_of_censoring():
    draw = np.random.default_rng(1)
    x = draw.normal(size=(4000, 2))
    panel = panel_of(y=draw.exponential(np.exp(1 - 0.5 * x)), x=x)
    options = {"baseline": "exponential", "estimator": "least_squares", "formula": "y ~ x"}
    result, clustered = (
        panelkit.fit(panel, method="parametric_hazard", vcov=vcov, **options)
        for vcov in ("classical", "cluster")
    )
    assert result.coefficients == pytest.approx([-1, 0.5], abs=0.04)
    assert errors_of(clustered) == pytest.approx(errors_of(result), rel=0.06)
    censored = panelkit.fit(PANEL, method="parametric_hazard", event="d", **options)
    assert warned(censored, "inconsistent")


def test_sums_over_runs_keep_their_digits():
    draw = np.random.default_rng(1)
    first, last = np.sort(draw.integers(0, 37, (2, 200)), axis=0)
    covered = (first[:, None] <= np.arange(37)) & (np.arange(37) <= last[:, None])
    runs, values = Runs(first, last, 37), np.exp(draw.normal(0, 40, 200))
    assert runs.by_position(values) == pytest.approx(values @ covered, rel=1e-12, abs=0)
    assert runs.by_run(values[:37]) == pytest.approx(covered @ values[:37], rel=1e-12, abs=0)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_with_ties_strata_and_late_entry(ties):
    """Score residuals are the slopes of the score in the spells' weights."""
    panel = tied(PANEL)
    y, d, s, x, g = (one.ravel() for one in wide(panel, "y", "d", "s", "x", "g"))

    def score(slope, weights):
        total, risks = weights @ (d * x), weights * np.exp(slope * x)
        for time, stratum in set(zip(y[d == 1], g[d == 1], strict=True)):
            at_risk = (g == stratum) & (s < time) & (time <= y)
            ending = at_risk & (y == time) & (d == 1)
            gone = np.arange(ending.sum())[:, None] / ending.sum() * (ties == "efron")
            present = risks * (at_risk - gone * ending)
            total -= weights[ending].mean() * (present @ x / present.sum(axis=1)).sum()
        return total

    result, robust = (
        panelkit.fit(panel, ties=ties, strata="g", vcov=vcov, **COX)
        for vcov in ("classical", "robust")
    )
    slope, ones = result.estimate["x"], np.ones(len(y))
    information = (score(slope - 1e-5, ones) - score(slope + 1e-5, ones)) / 2e-5
    residuals = [score(slope, ones + 1e-5 * row) / 1e-5 for row in np.eye(len(y))]
    assert score(slope, ones) == pytest.approx(0, abs=1e-8)
    assert result.std_error["x"] == pytest.approx(information**-0.5)
    assert robust.std_error["x"] == pytest.approx(np.linalg.norm(residuals) / information, rel=1e-4)


def test_the_baseline_hazard_is_breslows():
    panel = tied(PANEL)
    y, d, s, x = (one.ravel() for one in wide(panel, "y", "d", "s", "x"))
    result = panelkit.fit(panel, ties="breslow", **COX)
    at_risk = (s < y[:, None]) & (y[:, None] <= y)
    jumps = d / (at_risk @ np.exp(result.estimate["x"] * x))
    assert result.rows["baseline_hazard"].to_numpy() == pytest.approx((y <= y[:, None]) @ jumps)
    assert result.figures[0].series[0].y[-1] == pytest.approx(jumps.sum())


def test_cox_frailty_against_the_likelihood_with_every_jump():
    y, d, s, x = wide(panel := tied(PANEL), "y", "d", "s", "x")
    times, sizes = np.unique(y[d == 1], return_counts=True)
    at_risk = (s[..., None] < times) & (times <= y[..., None])
    ending = (y[..., None] == times) * d[..., None]

    def by_entity(point):
        total = (np.exp(point[0] * x) * (at_risk @ np.exp(point[2:]))).sum(axis=1)
        hazards = (d * (point[0] * x + 1) + ending @ (point[2:] - np.log(sizes))).sum(axis=1)
        return hazards + gamma_integral(d.sum(axis=1), total, np.exp(point[1]))

    start = [0.5, -1, *np.full(len(times), -1.5)]
    result, point = assert_maximises(panel, by_entity, start, **FRAIL_COX)
    assert result.statistics["frailty_variance"] == pytest.approx(np.exp(point[1]), rel=1e-3)
    last = result.statistics["cumulative_hazard_last"]
    assert last == pytest.approx(np.exp(point[2:]).sum(), rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [{**PARAMETRIC, "frailty": "gamma"}, {**PARAMETRIC, "frailty": "lognormal"}, FRAIL_COX],
)
def test_a_frailty_at_zero_gives_the_plain_fit(options):
    frame = spells(frailty=0).frame.sort_values("y")  # deal each entity short and long spells
    panel = with_frame(PANEL, frame.assign(id=np.arange(180) % 60, t=np.arange(180) // 60))
    result = panelkit.fit(panel, **options)
    assert warned(result, "boundary")
    assert_same(result, panelkit.fit(panel, **{**options, "frailty": "none"}))


@pytest.mark.parametrize(
    "options", [PARAMETRIC, {**PARAMETRIC, "frailty": "gamma"}, COX, FRAIL_COX]
)
def test_a_group_without_events_is_null(options):
    panel = changed(PANEL, z=1 * ((PANEL.frame.d == 0) & (PANEL.frame.t == 1)))
    result = panelkit.fit(panel, **{**options, "formula": "y ~ z + x"})
    assert np.isnan(result.estimate["z"])
    assert warned(result, "no finite estimate for z:")
    assert result.converged
    assert_same(result, panelkit.fit(panel, where="z == 0", **options), tolerance=1e-5)


def test_entity_strata_drop_a_constant_term_and_keep_spell_dummies():
    options = {**COX, "formula": "y ~ g + x"}
    result = panelkit.fit(PANEL, effects="entity", time_dummies=True, **options)
    assert result.dropped_terms == ("g",)
    assert_same(result, panelkit.fit(PANEL, strata=["id"], **{**COX, "formula": "y ~ x + C(t)"}))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({**COX, "start": "y"}, "above its start"),
        ({**PARAMETRIC, "formula": "x ~ g"}, "must be positive"),
        ({**PARAMETRIC, "start": "s - 1"}, "negative"),
        ({**PARAMETRIC, "formula": "I(0 * y + 2) ~ x", "start": None, "event": None}, "shape"),
        ({**COX, "event": "0 * d"}, "no event"),
        ({**COX, "formula": "y ~ I(-y)"}, "separation"),
        ({**COX, "event": "g"}, "binary"),
        ({**COX, "frailty": "gamma"}, "ties: breslow"),
        ({**FRAIL_COX, "effects": "entity"}, "applies only"),
        ({**FRAIL_COX, "vcov": "robust"}, "cluster"),
        ({**PARAMETRIC, "nodes": 9}, "applies only"),
        ({**PARAMETRIC, "estimator": "least_squares"}, "exponential"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        panelkit.fit(PANEL, **options)


@pytest.mark.slow
def test_a_lognormal_frailty_that_runs_off_is_named():
    options = {"formula": "durat ~ priors + tserved", "event": "arrested", "frailty": "lognormal"}
    with pytest.raises(panelkit.PanelkitError, match="grows without limit"):
        panelkit.fit(open_panel("recidivism", "id", "spell"), method="parametric_hazard", **options)


@pytest.mark.parametrize("shift", [-1e4, 1e4])
def test_a_baseline_hazard_beyond_the_range_of_numbers_is_null(shift):
    result = panelkit.fit(changed(PANEL, x=PANEL.frame.x + shift), **COX)
    assert_same(result, panelkit.fit(PANEL, **COX))
    assert np.isnan(result.statistics["cumulative_hazard_last"])
    assert warned(result, "Centre the regressors")
