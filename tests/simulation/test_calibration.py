"""`calibrate` and `design: fitted` as a user meets them."""

import json
import math

import numpy as np
import pytest

import panelkit
from benchmarks.accuracy.__main__ import extended
from benchmarks.accuracy.designs import DESIGNS, UNMEASURED
from panelkit import PanelkitError, fit, run_test
from panelkit.methods.entries import Entry
from panelkit.methods.registry import get_method, method_families
from panelkit.simulation.calibration import calibrated, draw_range, merged
from panelkit.spec import Context
from tests.methods.examples import EXAMPLE_FOLDER, example
from tests.simulation.panels import binary, dynamic, linear, with_gaps
from tests.support import with_frame
from tests.workflow.project import Project

SIZE_ONLY = {"replications": 19, "power": False}


def changed(panel, **columns):
    return with_frame(panel, panel.frame.assign(**columns))


def test_a_calibrated_test_adds_its_size_and_power_and_keeps_the_rest():
    panel, options = binary(0, (400, 6)), {"method": "state_dependence", "formula": "y ~ x"}
    usual, result = run_test(panel, **options), run_test(panel, **options, calibrate=299)
    figures, (curve,) = result.statistics, result.figures[-1].series
    assert (result.statistic, result.p_value, result.warnings) == (
        usual.statistic,
        usual.p_value,
        (),
    )
    assert figures["calibrated_p_value"] == pytest.approx(usual.p_value, abs=0.1)
    assert figures["actual_size"] == pytest.approx(0.05, abs=3 * figures["actual_size_se"])
    # A normal statistic needs 2.8 standard errors, and this coefficient is half the log odds ratio.
    expected = 2.8 * 2 * figures["std_error"]
    assert figures["detectable_departure"] == pytest.approx(expected, rel=0.25)
    assert curve.y[-1] > 0.8 > curve.y[1]
    assert figures["power_draws"] == 29


def test_a_test_that_is_far_off_says_so_and_is_put_right():
    panel = linear(0)
    model = fit(panel, "within", formula="y ~ x")
    result = run_test(
        panel,
        "groupwise_heteroscedasticity",
        model=model,
        calibrate=SIZE_ONLY | {"replications": 39},
    )
    assert result.p_value < 0.001 < 0.05 < result.statistics["calibrated_p_value"]
    assert result.statistics["actual_size"] > 0.8
    assert "Report `calibrated_p_value`" in result.warnings[-1]
    assert not result.figures


@pytest.mark.parametrize(
    ("kind", "written"),
    [
        ("test", {"method": "homogeneity", "formula": "y ~ x"}),
        ("model", {"method": "within", "formula": "y ~ lag(y, 1) + x"}),
    ],
)
def test_chunks_and_the_trip_through_json_change_nothing(kind, written):
    panel, calibrate = (
        with_gaps(linear(0, (20, 8))),
        {"replications": 9, "chunk_size": 7 if kind == "model" else 20},
    )
    entry = Entry.parse(
        written | {"calibrate": calibrate}, kind, "", Context(columns=panel.columns)
    )
    usual, chunks = entry.run(panel, {}), entry.job.calibrate.chunks(kind)
    pieces = [
        json.loads(json.dumps(draw_range(entry, panel, {}, usual, one))) for one in chunks[::-1]
    ]
    run = fit if kind == "model" else run_test
    assert len(chunks) == 2
    assert merged(entry, usual, pieces[::-1]) == run(panel, **written, calibrate=9)


def test_the_seed_fixes_the_draws_wherever_it_is_written():
    def bias(**settings):
        return fit(linear(0), "within", formula="y ~ x", **settings).statistics["bias[x]"]

    assert bias(calibrate=3, seed=5) == bias(calibrate={"replications": 3, "seed": 5})
    assert bias(calibrate=3, seed=5) != bias(calibrate=3)
    result = run_test(
        linear(0),
        "effects_f",
        formula="y ~ x",
        calibrate={"replications": 3, "power": False},
        seed=2,
    )
    assert "cannot fall below" in result.warnings[0]


def test_each_part_is_drawn_under_its_own_null():
    result = run_test(
        dynamic(0, (300, 7), effect=2),
        "lag_length",
        formula="y ~ 1",
        max_lags=2,
        form="differenced",
        calibrate=SIZE_ONLY,
    )
    first, second = (result.parts[name].statistics for name in ("lag1", "lag2"))
    assert first["calibrated_p_value"] == 0.05 < second["calibrated_p_value"]
    assert max(first["actual_size"], second["actual_size"]) < 0.3


def test_how_the_outcome_is_spelled_changes_no_draw():
    def size_and_p(panel, method, formula):
        found = run_test(panel, method, formula=formula, calibrate=SIZE_ONLY).statistics
        return found["actual_size"], found["calibrated_p_value"]

    panel = with_gaps(binary(1))
    spelled = changed(
        panel,
        word=np.where(panel.frame.y, "yes", "no"),
        score=3 * panel.frame.y + panel.frame.t / 9,
    )
    expected = size_and_p(panel, "time_invariance", "y ~ x")
    assert size_and_p(spelled, "time_invariance", "word ~ x") == expected
    assert size_and_p(spelled, "time_invariance", "I(score > 2) ~ x") == expected


def test_a_stored_lag_follows_the_drawn_outcome_and_shows_its_bias():
    panel = dynamic(0, beta=1)
    stored = changed(
        panel, level=np.exp(panel.frame.y), previous=panel.frame.groupby("id").y.shift()
    )
    plain = fit(panel, "within", formula="y ~ lag(y, 1) + x", calibrate=20)
    other = fit(stored, "within", formula="log(level) ~ previous + x", calibrate=20)
    assert other.statistics["bias[previous]"] == pytest.approx(plain.statistics["bias[lag(y, 1)]"])
    assert plain.statistics["bias[lag(y, 1)]"] == pytest.approx(
        plain.estimate["lag(y, 1)"] - 0.5, abs=0.06
    )
    assert plain.statistics["coverage[lag(y, 1)]"] == 0
    assert "lag(y, 1) (0%)" in plain.warnings[-1]


@pytest.mark.parametrize(
    ("method", "panel", "formula", "term"),
    [
        ("difference_gmm", dynamic(0, beta=1), "y ~ lag(y, 1) + x", "lag(y, 1)"),
        ("conditional_ml", binary(0), "y ~ x", "x"),
        ("quadratic_exponential", binary(0, gamma=1), "y ~ x", "lag(y, 1)"),
        ("dynamic_logit_pcml", binary(0, gamma=1), "y ~ x", "lag(y, 1)"),
        ("mean_group", linear(0, (30, 15), slopes=0.5), "y ~ x", "x"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sound_estimator_is_found_sound(method, panel, formula, term):
    result = fit(panel, method, formula=formula, calibrate=25)
    assert abs(result.statistics[f"bias[{term}]"]) < 0.8 * result.std_error[term]
    assert result.statistics[f"coverage[{term}]"] >= 0.8


def test_the_bias_of_estimated_effects_in_a_logit_is_found():
    result = fit(binary(0, (300, 4)), "discrete_fixed_effects", formula="y ~ x", calibrate=10)
    assert 0.3 < result.statistics["bias[x]"] / result.estimate["x"] < 0.9


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "within", "formula": "y ~ x", "calibrate": 0}, "calibrate"),
        ({"method": "within", "formula": "y ~ x", "calibrate": "many"}, "calibrate"),
        ({"method": "within", "formula": "y ~ x", "calibrate": {"power": True}}, "Only a test"),
        ({"method": "maximum_score", "formula": "y ~ x"}, "only up to scale"),
        ({"method": "within", "formula": "y ~ lag(y, 1):x"}, "made from y"),
        ({"method": "within", "formula": "abs(y) ~ x"}, "transform `derive`"),
        (
            {"method": "within", "formula": "y ~ x", "weights": "id", "weight_type": "frequency"},
            "Repeat",
        ),
        (
            {"method": "system_gmm", "formula": "y ~ lag(y, 1) + x", "endogenous": ["y", "x"]},
            "exogenous",
        ),
        ({"method": "system_gmm", "formula": "y ~ lag(y, 1) + lag(y, 2)"}, "first outcome"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_reason(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(linear(0), **{"calibrate": 2} | options)


@pytest.fixture
def simulate(tmp_path):
    def run(panel, source, grid, replications=8, **entries):
        panel.frame.to_parquet(tmp_path / "data.parquet")
        simulation = {"design": "fitted", "grid": {"model": "source", **grid}, **entries}
        study = {
            "data": {"path": tmp_path / "data.parquet", "entity": "id", "time": "t"},
            "models": {"source": source},
            "simulations": {"own": simulation | {"replications": replications}},
        }
        return panelkit.evaluate(study).simulations["own"]

    return run


def test_the_fitted_design_adds_a_lag_and_sets_a_coefficient(simulate):
    static = {"method": "conditional_ml", "formula": "y ~ x"}
    models = {"dynamic": {"method": "dynamic_logit_pcml", "formula": "y ~ x"}}
    result = simulate(binary(0, (600, 6)), static, {"gamma": [0, 1], "x": 0.4}, models=models)
    assert (result.departure, result.null_value) == ("gamma", 0)
    assert [row["truth"] for row in result.rows] == [0.4, 0, 0.4, 1]
    assert all(abs(row["bias"]) < 4 * row["mean_se"] for row in result.rows)


def test_the_fitted_design_lets_effects_drift(simulate):
    source = {"method": "random_effects", "formula": "y ~ x"}
    tests = {"serial": {"method": "wooldridge_serial", "formula": "y ~ x"}}
    result = simulate(linear(0, (200, 6), effect=2), source, {"rho": [1, 0.7]}, tests=tests)
    constant, drifting = (row["rejection_rate"] for row in result.rows)
    assert constant <= 0.25 < 0.9 < drifting


def test_a_simulation_judges_a_calibrated_test_by_its_calibrated_p_value(simulate):
    source = {"method": "within", "formula": "y ~ x"}
    usual = {"method": "groupwise_heteroscedasticity", "model": "fe"}
    tests = {"usual": usual, "calibrated": usual | {"calibrate": 20}}
    rows = simulate(linear(0), source, {}, 4, models={"fe": source}, tests=tests).rows
    assert rows[-2]["rejection_rate"] == 1 > 0.5 > rows[-1]["rejection_rate"]


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"model": "sorce"}, "Did you mean 'source'"),
        ({"z": 1}, "no term 'z'"),
        ({"x": "large"}, "takes a number"),
        ({"rho": 0.5}, "no entity effects"),
    ],
)
def test_a_faulty_cell_is_named(simulate, grid, words):
    source = {"method": "pooled", "formula": "y ~ x"}
    with pytest.raises(PanelkitError, match=words):
        simulate(linear(0), source, grid, models={"again": source})


def test_the_workflow_gives_what_one_process_gives(tmp_path):
    study = """\
data: {path: grunfeld.csv, entity: firm, time: year}
models:
  fe: {method: within, formula: inv ~ value, calibrate: {replications: 4, chunk_size: 2}}
simulations:
  own:
    design: fitted
    grid: {model: fe, value: [0, 0.1]}
    replications: 4
    chunk_size: 2
    models:
      wider: {method: within, formula: inv ~ value + capital}
report: {figures: []}
"""
    project = Project.create(tmp_path, study)
    project.run()
    expected = panelkit.evaluate(project.folder / "study.yaml")
    assert project.result("models/fe") == expected.models["fe"].to_dict()
    assert project.result("simulations/own") == expected.simulations["own"].to_dict()


def test_every_method_has_a_design_that_measures_it():
    assert set(method_families()) <= {*DESIGNS, *UNMEASURED}
    design = DESIGNS["within"]
    resumed = extended(design, extended(design, {}, 3, math.inf), 6, math.inf)
    assert resumed == extended(design, {}, 6, math.inf)
    assert (resumed["measure"], resumed["draws"], resumed["failures"]) == ("coverage", 6, 0)
    assert resumed["hits"] >= 4


def test_a_panel_without_time_is_calibrated_where_no_periods_are_needed():
    panel = panelkit.Panel(binary(0).frame.assign(z=linear(0, (200, 6)).frame.y), entity="id")
    assert (
        fit(panel, "within", formula="z ~ x", vcov="cluster", calibrate=2).statistics[
            "calibration_draws"
        ]
        == 2
    )
    assert (
        fit(panel, "conditional_ml", formula="y ~ x", calibrate=2).statistics["calibration_draws"]
        == 2
    )
    test = run_test(panel, "effects_f", formula="z ~ x", calibrate=SIZE_ONLY)
    assert test.statistics["calibrated_p_value"] == 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in method_families() if get_method(name).kind == "model"]
)
def test_every_model_is_calibrated_or_says_why_not(name):
    case = example(name)
    written = {**case.entry.written, "calibrate": 2}
    models = {key: case.study.models[key].run(case.panel, {}) for key in case.entry.models}
    try:
        entry = Entry.parse(
            written, "model", name, Context(EXAMPLE_FOLDER, case.panel.columns, models)
        )
        figures = calibrated(entry, case.panel, models, entry.run(case.panel, models)).statistics
    except PanelkitError as error:
        figures, reason = {}, str(error)
    if figures:
        assert any(np.isfinite(value) for key, value in figures.items() if key.startswith("bias["))
    else:
        assert "can be drawn" in reason
