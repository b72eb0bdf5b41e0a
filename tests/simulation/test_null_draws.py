"""The pieces from which panels are drawn, each against an enumeration or an identity."""

from itertools import product

import numpy as np
import pytest

from panelkit import Panel, PanelkitError, fit, run_test
from panelkit.methods.conditional.state_dependence import Options, QuadraticTest
from panelkit.methods.declaration import NoDraw
from panelkit.methods.entries import Entry, in_order
from panelkit.methods.registry import get_method, method_families
from panelkit.numerics.groups import Groups
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import parse_expression
from panelkit.sample.sample import Sample
from panelkit.simulation import fits
from panelkit.simulation.calibrated_test import nulls_of
from panelkit.simulation.disturbances import Disturbances
from panelkit.simulation.draws import declared
from panelkit.simulation.outcome import LevelOutcome, Outcome
from panelkit.simulation.recursion import Recursion
from panelkit.simulation.sequences import Sequences, shared_out
from panelkit.simulation.subject import Subject
from panelkit.spec import Context
from tests.methods.examples import example
from tests.simulation.panels import binary, linear, with_gaps
from tests.support import panel_of, with_frame

METHODS = list(map(get_method, method_families()))
TESTS = [method for method in METHODS if method.kind == "test"]


def test_every_test_says_how_its_null_is_drawn_or_why_not():
    refusing = [test for test in TESTS if isinstance(test.null_draw, NoDraw)]
    assert [test.name for test in refusing if "does not declare" in test.null_draw.reason] == []
    assert len(TESTS) - len(refusing) >= 36
    for test in refusing:
        with pytest.raises(PanelkitError, match=test.null_draw.reason):
            run_test(linear(0), test.name, calibrate=9)
    for model in METHODS:
        if isinstance(model.draw, NoDraw):
            assert model.draw.reason in model.calibration_refusal
        else:
            assert not model.draw or declared(fits.__name__, model.draw)


@pytest.mark.parametrize("name", [test.name for test in TESTS if not test.calibration_refusal])
def test_every_null_gives_panels_on_which_its_test_runs(name):
    case, models = example(name), {}
    for key, entry in in_order(case.study.models).items():
        if key in case.entry.models:
            models[key] = entry.run(case.panel, models)
    check_draws(case.entry, case.panel, models)


WITHIN = {"method": "within", "formula": "y ~ x"}
ABSORBED = WITHIN | {"effects": "twoway", "weights": "w", "vcov": "cluster"}
LOGIT = {"method": "discrete_pooled", "formula": "b ~ x"}


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("breusch_godfrey", {"model": ABSORBED}),
        ("breusch_godfrey", {"model": WITHIN | {"method": "first_difference"}}),
        ("breusch_godfrey", {"model": {"method": "pooled", "formula": "y ~ lag(y, 1) + x"}}),
        ("groupwise_heteroscedasticity", {"model": ABSORBED}),
        ("wooldridge_serial", {"formula": "y ~ x", "uncorrelated": "differences"}),
        ("baltagi_li", {"formula": "y ~ x", "variant": "joint"}),
        ("baltagi_li", {"formula": "y ~ x", "variant": "robust_effects"}),
        ("effects_f", {"formula": "y ~ x", "effects": "time", "given": "entity"}),
        ("effects_lm", {"formula": "y ~ x", "effects": "twoway"}),
        ("homogeneity", {"formula": "y ~ x", "over": "time"}),
        ("homogeneity", {"model": WITHIN | {"effects": "twoway"}}),
        ("coefficient_variation", {"formula": "y ~ x", "against": "time"}),
        ("coefficient_variation", {"formula": "y ~ x", "against": "random_walk"}),
        ("swamy_test", {"formula": "y ~ lag(y, 1) + x", "slopes_only": True}),
        ("cross_dependence", {"model": ABSORBED, "variant": "scaled_lm"}),
        ("cross_dependence", {"model": WITHIN | {"method": "cce"}}),
        (
            "random_attrition",
            {"formula": "y ~ x", "where": "t < 9 or id > 9", "variant": "next_period"},
        ),
        ("hausman", {"models": [WITHIN, WITHIN | {"method": "between"}]}),
        ("wald", {"model": ABSORBED, "restrictions": ["x^2 = 1"]}),
        ("wald", {"model": WITHIN | {"vcov": "driscoll_kraay"}, "terms": ["x"]}),
        ("wald", {"model": LOGIT, "terms": ["Intercept", "x"]}),
        ("likelihood_ratio", {"models": [LOGIT | {"formula": "b ~ 1"}, LOGIT]}),
        (
            "overdispersion",
            {"model": {"method": "poisson", "formula": "n ~ x", "effects": "entity"}},
        ),
        ("state_dependence", {"model": LOGIT | {"method": "quadratic_exponential"}}),
        ("state_dependence", {"formula": "b ~ 1", "alternative": "less"}),
        ("halliday", {"formula": "b ~ 1", "where": "t > 6"}),
        ("time_invariance", {"formula": "n ~ x", "family": "poisson", "exposure": "w"}),
        ("time_invariance", {"formula": "min(n, 2) ~ x", "family": "ordered_logit"}),
        ("time_invariance", {"formula": "y ~ x", "family": "gaussian", "time_dummies": True}),
        ("holtz_eakin", {"formula": "y ~ x", "where": "t < 5", "time_dummies": False}),
        ("hadri", {"variable": "y", "deterministic": "trend"}),
        ("im_pesaran_shin", {"variable": "diff(y)", "deterministic": "trend", "lags": 2}),
        ("cips", {"variable": "y", "factors_from": ["x"], "lags": 0, "replications": 9}),
        ("cointegration_rank", {"variables": ["y", "x"], "where": "t < 5", "short_panel": True}),
    ],
)
def test_options_that_change_how_the_null_is_drawn(method, options):
    frame, generator = linear(0, (40, 14), serial=0.3).frame, np.random.default_rng(0)
    further = {
        "b": 1 * (frame.y > 1),
        "n": generator.poisson(np.exp(frame.x / 3)),
        "w": 1 + frame.id % 3,
    }
    panel, options = with_frame(linear(0), frame.assign(**further)), dict(options)
    if "model" in options:
        options["model"] = fit(panel, **options["model"])
    if "models" in options:
        options["models"] = [fit(panel, **one) for one in options["models"]]
    entry = Entry.parse({"method": method, **options}, "test", "", Context(columns=panel.columns))
    check_draws(entry, panel, {})


def check_draws(entry, panel, models):
    """On the same rows, the test gives another statistic under the null, and a third beyond it."""
    result = entry.run(panel, models)
    subject = Subject(entry.job_with(models), panel, models, result)
    null = next(one for one in nulls_of(subject) if one.headline is not None)
    statistics = {result.statistic}
    for size in (0.0, null.departure.largest / 8) if null.departure else (0.0,):
        drawn = null.draw(np.random.default_rng(1), size)
        again = subject.rerun(drawn) if isinstance(drawn, Panel) else drawn
        assert again.n_obs in (result.n_obs, None)
        assert np.isfinite(again.statistic)
        statistics.add(again.statistic)
    assert len(statistics) == 2 + bool(null.departure)


@pytest.mark.parametrize(("gamma", "centre"), [(0.0, None), (1.2, None), (-0.8, 0.5)])
def test_sequences_have_the_chances_of_an_enumeration(gamma, centre):
    copies, index, observed = 4000, np.array([0.5, -1.0, 0.0, 1.0, 0.3]), np.array([1, 0, 0, 1, 0])
    whole = panel_of(y=np.zeros((copies, 6)))
    sample = Sample.select(with_frame(whole, whole.frame.query("t != 4")))  # a gap before row 4
    before = np.array([1, 0, 0, 1, 0])
    rows = [np.tile(one, copies) for one in (observed, index, before)]
    drawn = (
        Sequences(sample, *rows, gamma, centre).draw(np.random.default_rng(0)).reshape(copies, 5)
    )
    possible = np.array([one for one in product((0, 1), repeat=5) if sum(one) == 2])
    lags = np.column_stack([np.ones(10), possible[:, :2], np.ones(10), possible[:, 3]])
    weights = np.exp(possible @ index + gamma * (lags * (possible - (centre or 0.4))).sum(axis=1))
    shares = (drawn[:, None] == possible).all(axis=2).mean(axis=0)
    assert shares.sum() == pytest.approx(1)
    assert shares == pytest.approx(weights / weights.sum(), abs=4 * 0.5 / np.sqrt(copies))


def test_totals_are_shared_out_in_proportion():
    groups, weights = Groups.of(np.array([0, 0, 0, 1, 2, 2])), np.array([1.0, 2, 5, 1, 3, 1])
    counts = shared_out(np.random.default_rng(0), np.array([8e6, 7, 4e6]), weights, groups)
    assert groups.sums(counts).tolist() == [8e6, 7, 4e6]
    assert counts == pytest.approx([1e6, 2e6, 5e6, 7, 3e6, 1e6], rel=0.005)


def test_the_short_way_to_state_dependence_gives_the_test_itself():
    panel = with_gaps(binary(0))
    test = QuadraticTest(panel, Options.parse({"formula": "y ~ x", "time_dummies": True}))
    sample, y = test.responses.sample, test.responses.y
    drawn = Sequences(sample, y, np.zeros(len(y)), test.responses.lag).draw(
        np.random.default_rng(0)
    )
    again = LevelOutcome(sample, parse_expression("y"), y).panel(drawn)
    expected = run_test(again, "state_dependence", formula="y ~ x", time_dummies=True)
    assert test.on_outcomes(drawn, None).statistic == pytest.approx(expected.statistic, rel=1e-5)


def test_a_recursion_follows_time_across_gaps():
    sample = Sample.select(with_gaps(linear(0, (5, 12)), 0.25))
    recursion, shocks = Recursion(sample, [1, 3]), sample.numbers("y")
    series = recursion.run(np.array([0.5, -0.3]), shocks)
    assert series - recursion.lags(series) @ [0.5, -0.3] == pytest.approx(shocks)


@pytest.mark.parametrize(
    "outcome", ["y", "log(exp(2) * y)", "I(3 - y / x)", "diff(log10(y))", "asinh(-y + x)"]
)
def test_drawn_values_are_written_back_through_the_expression(outcome):
    panel = with_gaps(linear(0))
    panel, node = (
        with_frame(panel, panel.frame.assign(y=np.exp(panel.frame.y))),
        parse_expression(outcome),
    )
    sample = Sample.select(panel, node, where=parse_expression("t > 1"))
    values = np.random.default_rng(0).normal(size=sample.n_obs)
    drawn = Outcome(sample, node).panel(values)
    assert Evaluator(drawn).numbers(node)[sample.rows] == pytest.approx(values)
    assert drawn.frame.x.equals(panel.frame.x)


def test_errors_keep_the_features_that_the_sample_shows():
    def errors(**features):
        panel = linear(1, (40, 30), effect=0, **features)
        sample = Sample.select(panel)
        residuals = sample.entities.demean(sample.numbers("y") - sample.numbers("x"))
        found = Disturbances(sample, residuals, sample.entities.demean, order=1)
        return found, sample.wide(residuals), sample.wide(found.draw(np.random.default_rng(0)))

    plain = errors()[0]
    assert not plain.is_serial
    assert not plain.by_period
    found, observed, drawn = errors(serial=0.6, unequal=0.7, factor=0.5)
    assert "the serial correlation and the dependence across entities" in found.words
    assert np.corrcoef(np.log(observed.var(axis=1)), np.log(drawn.var(axis=1)))[0, 1] > 0.9
    for table in (
        lambda one: np.corrcoef(one).mean(),
        lambda one: np.mean(np.mean(one[:, 1:] * one[:, :-1], axis=1) / one.var(axis=1)),
    ):
        assert table(drawn - drawn.mean(axis=1, keepdims=True)) == pytest.approx(
            table(observed), abs=0.1
        )
