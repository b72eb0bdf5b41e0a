"""Models that read other models."""

import numpy as np
import pytest

import panelkit
from panelkit import PanelkitError, fit
from tests.postestimation.panels import PANEL, changed

DATA = {"dataset": "grunfeld", "entity": "firm", "time": "year"}
FIRST = fit(PANEL, "within", formula="x ~ w + d", where="t > 1")


def evaluate(**models):
    return panelkit.evaluate({"data": DATA, "models": models}).models


def test_values_are_data_and_missing_outside_the_models_rows():
    found = fit(
        PANEL, "pooled", formula="y ~ lag(residual(a-1)) + fitted(a-1)", inputs={"a-1": FIRST}
    )
    columns = PANEL.frame[["id", "t"]].merge(FIRST.rows, how="left")
    panel = changed(e=columns["residual"], f=columns["fitted"])
    expected = fit(panel, "pooled", formula="y ~ lag(e) + f")
    assert found.terms[1:] == ["lag(residual(a-1), 1)", "fitted(a-1)"]
    np.testing.assert_allclose(found.covariance_matrix, expected.covariance_matrix)
    assert "ignore the first step" in found.notes[-1]
    predicted = panelkit.predict(found, PANEL)["prediction"].dropna()
    np.testing.assert_allclose(predicted, found.rows["fitted"])


@pytest.mark.parametrize("vcov", [{"vcov": "bootstrap", "replications": 15}, {"vcov": "jackknife"}])
def test_resampling_redoes_both_steps(vcov):
    """Least squares on fitted values is two-stage least squares, in every sample."""
    where = {"where": "id <= 40"}
    first = fit(PANEL, "within", formula="x ~ y + w", **where)
    found = fit(PANEL, "within", formula="events ~ fitted(a)", inputs={"a": first}, **where, **vcov)
    options = {"endogenous": ["x"], "instruments": ["y", "w"], **where, **vcov}
    expected = fit(PANEL, "panel_iv", formula="events ~ x", **options)
    assert found.std_error["fitted(a)"] == pytest.approx(expected.std_error["x"])
    assert "redoes the first step" in found.notes[-1]


def test_a_chain_runs_in_any_order_and_is_bootstrapped_whole():
    results = evaluate(
        slopes={"method": "margins", "model": "third", "variables": "capital"},
        third={
            "method": "pooled",
            "formula": "inv ~ capital + fitted(second)",
            "vcov": "bootstrap",
            "replications": 10,
        },
        second={"method": "pooled", "formula": "value ~ residual(first)"},
        first={"method": "pooled", "formula": "year ~ capital"},
    )
    direct = evaluate(
        m={
            "method": "pooled",
            "formula": "inv ~ capital + year",
            "vcov": "bootstrap",
            "replications": 10,
        }
    )["m"]
    assert list(results) == ["slopes", "third", "second", "first"]
    np.testing.assert_allclose(results["third"].rows["fitted"], direct.rows["fitted"])
    assert results["slopes"].std_error["capital"] == pytest.approx(
        results["third"].std_error["capital"]
    )


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        ({"a": "inv ~ residual(a)"}, "a reads a"),
        ({"a": "inv ~ residual(b)", "b": "value ~ fitted(a)"}, "a reads b reads a"),
        ({"a": "inv ~ residual(bb)", "b": "value ~ capital"}, "Unknown model 'bb'"),
        ({"a": "inv ~ residual(b)", "b": "value ~ nothing"}, "models.b.formula: Unknown column"),
        ({"a": "inv ~ residual()"}, "takes the name of a model"),
    ],
)
def test_bad_references_are_refused(formulas, words):
    with pytest.raises(PanelkitError, match=words):
        evaluate(**{name: {"method": "pooled", "formula": one} for name, one in formulas.items()})


def test_a_model_brings_its_first_step_to_what_examines_it():
    second = fit(PANEL, "within", formula="y ~ x + residual(a)", inputs={"a": FIRST})
    panel = changed(e=PANEL.frame[["id", "t"]].merge(FIRST.rows, how="left")["residual"])
    plain = fit(panel, "within", formula="y ~ x + e")
    for test in ("breusch_godfrey", "effects_f"):
        found = panelkit.run_test(PANEL, test, model=second)
        expected = panelkit.run_test(panel, test, model=plain)
        assert found.statistic == pytest.approx(expected.statistic)
    weighted = fit(PANEL, "pooled", formula="y ~ x", weights="fitted(a)^2", inputs={"a": FIRST})
    assert fit(PANEL, "margins", model=weighted).estimate["x"] == pytest.approx(
        weighted.estimate["x"]
    )


def test_row_numbers_do_not_identify_the_rows_of_other_data():
    frame = PANEL.frame[["x", "y", "w"]]
    later = panelkit.Panel(frame[frame["w"] > 2].reset_index(drop=True))
    first = fit(later, "pooled", formula="x ~ w")
    with pytest.raises(PanelkitError, match="rows that this panel lacks"):
        fit(panelkit.Panel(frame), "pooled", formula="y ~ residual(a)", inputs={"a": first})
    second = fit(later, "pooled", formula="y ~ x + residual(a)", inputs={"a": first})
    assert panelkit.predict(second, panelkit.Panel(frame))["prediction"].isna().all()
    moved = panelkit.predict(second, panelkit.Panel(later.frame.eval("x = x + 1")))
    np.testing.assert_allclose(moved["prediction"], second.rows["fitted"] + second.estimate["x"])
    assert "keep its values: residual(a)" in moved.attrs["notes"][-1]
