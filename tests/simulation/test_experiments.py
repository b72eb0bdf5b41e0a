import pandas as pd
import pytest

import panelkit
from benchmarks import published
from panelkit.study.document import read_document
from panelkit.study.study import Study
from tests.workflow.project import CHECKOUT

STUDIES = CHECKOUT / "config" / "studies"
WITHIN = {"fe": {"method": "within", "formula": "y ~ x"}}


def simulate(**changes):
    grid = {"family": "gaussian", "n": 30, "periods": 4, "phi": 0.5}
    spec = {"design": "time_varying_effects", "grid": grid, "replications": 5, "models": WITHIN}
    return panelkit.evaluate({"simulations": {"s": spec | changes}}).simulations["s"]


def test_a_correct_model_is_unbiased_and_covers():
    models = WITHIN | {"ols": {"method": "pooled", "formula": "y ~ x"}}
    within, constant, pooled = simulate(replications=400, models=models).rows
    assert abs(within["bias"]) < 3 * within["mean_se"]
    assert within["coverage"] == pytest.approx(0.95, abs=0.03)
    assert within["rmse"] == pytest.approx(within["sd"], rel=0.02)
    assert (constant["term"], constant["bias"], constant["coverage"]) == ("Intercept", None, None)
    assert pooled["bias"] == pytest.approx(0.5, abs=0.05)


def test_a_cell_depends_on_its_values_and_the_seed_alone():
    alone = simulate(grid={"n": 30, "periods": 4, "beta": 2}).rows[0]
    among = simulate(grid={"beta": [1, 2.0], "rho": 1, "periods": 4, "n": [20, 30]}, chunk_size=2)
    assert among.rows[3]["mean"] == alone["mean"]
    assert len({row["mean"] for row in among.rows}) == 4
    assert (
        simulate(grid={"n": 30, "periods": 4, "beta": 2}, seed=2).rows[0]["mean"] != alone["mean"]
    )


def test_a_test_can_examine_the_simulations_models():
    tests = {"slope": {"method": "wald", "model": "fe", "restrictions": ["x = 1"]}}
    model, test = simulate(replications=60, tests=tests, level=0.3).rows
    assert test["rejection_rate"] == pytest.approx(1 - model["coverage"])


def test_failures_are_counted_and_explained():
    models = {
        "fe": WITHIN["fe"] | {"where": "x > 1.8"},
        "never": WITHIN["fe"] | {"where": "x > 99"},
    }
    result = simulate(replications=40, models=models)
    some, never = result.rows
    assert 0 < some["failures"] < 40
    assert (never["failures"], never["replications"], never["mean"]) == (40, 40, None)
    assert "no rows" in result.warnings[1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"design": "dynamic_logti"}, "simulations.s.design.*'dynamic_logit'"),
        ({"grid": {"n": 5, "periods": 3, "roh": 1}}, "grid.roh.*'rho'"),
        ({"grid": {"n": 5, "periods": 3, "rho": [1, 2]}}, "grid.rho.*less than or equal to 1"),
        ({"grid": {"n": list(range(1, 999)), "periods": list(range(1, 999))}}, "limit of 10,000"),
        ({"grid": {"n": 10**9, "periods": 3}}, "limit of 50,000,000"),
        ({"replications": 10**6, "chunk_size": 1}, "limit of 50,000"),
        ({"models": {"m": {"method": "within", "formula": "y ~ z"}}}, "models.m.formula.*'z'"),
        ({"models": {}}, "needs `models` or `tests`"),
    ],
)
def test_faults_are_named(changes, words):
    with pytest.raises(panelkit.SpecError, match=words):
        simulate(**changes)


def test_the_shipped_studies_have_every_published_cell():
    def cells(study):
        experiments = Study(read_document(STUDIES / "published" / study)).simulations.values()
        return pd.DataFrame(
            {**cell.model_dump(), "name": name}
            for experiment in experiments
            for cell in experiment.cells
            for name in experiment.models | experiment.tests
        )

    for study, printed, count in (
        ("time_invariance_tables.yaml", published.printed_time_invariance(), 288),
        ("state_dependence_tables.yaml", published.printed_state_dependence(), 160),
        ("dynamic_estimator_tables.yaml", published.printed_estimators(), 48),
    ):
        assert len(published.beside(printed, cells(study))) == count


def test_the_reduced_study_agrees_with_the_published_tables():
    results = panelkit.evaluate(STUDIES / "monte_carlo.yaml").simulations
    for name, printed, count in (
        ("drifting_effects", published.printed_time_invariance(), 3),
        ("past_outcomes", published.printed_state_dependence(), 10),
    ):
        cells = published.distances(printed, results[name].tidy())
        assert len(cells) == count
        assert cells["distance"].max() <= 4
