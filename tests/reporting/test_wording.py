"""A report words things as a paper would, and leaves out what says nothing."""

import re

import pytest

import panelkit
from panelkit.reporting.blocks import Items, Picture
from panelkit.reporting.coefficient_plots import row_labels
from panelkit.reporting.exports import macros_tex
from panelkit.reporting.labels import phrase_label, short_titles
from panelkit.reporting.latex_layout import layout
from panelkit.reporting.statistic_labels import statistic_label
from tests.reporting.builders import blocks, chi2, content, model, part, small_panel, tables, texts

GMM_TESTS = {
    "ar1": chi2(title="Arellano-Bond test for AR(1) in differences", rejection="This is expected."),
    "hansen": chi2(1.0, title="Hansen test of overidentifying restrictions"),
    "hansen_levels": chi2(1.0, title="Difference-in-Hansen test of the levels"),
    "hansen_x": chi2(title="Difference-in-Hansen test of the lags of x"),
}


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("critical_1", "1% critical value"),
        ("table_critical_5", "Tabulated 5% critical value"),
        ("q_null", "GMM criterion under the null"),
        ("first_stage_f[x]", "First-stage F (Size)"),
        ("delta_p_value", "p-value of δ"),
        ("chosen_by_ic1", "Chosen by IC1"),
        ("sigma_entity", "σ (entity)"),
    ],
)
def test_statistics(key, label):
    assert statistic_label(key, {"x": "Size"}) == label


def test_a_models_tests_have_short_names_and_the_summary_hides_no_rejection():
    report = content(models={"gmm": model(parts=GMM_TESTS)})
    found = tables(report)
    assert [cells[0] for cells in texts(found["models-y"])[-4:]] == ["AR(1)", "", "Hansen", ""]
    assert found["gmm-tests"].title == "Specification tests of GMM"
    assert len(found["gmm-tests"].rows) == 4
    assert blocks(report, Items)[0].items[1].text == (
        "Rejected at the 5% level: AR(1) (as expected), Difference-in-Hansen (lags of x). "
        "Not rejected at the 5% level: Hansen."
    )


def test_short_names_never_merge_two_tests():
    titles = {"a": "Hansen test of x", "b": "Hansen test of z", "c": "Same", "d": "Same"}
    assert list(short_titles(titles).values()) == ["Hansen test of x", "Hansen test of z", "c", "d"]


def test_each_set_of_effects_has_a_row():
    stated = [
        "firm (differenced)",
        "firm (with slopes on year), sector by year",
        "random (entity)",
        "none",
        None,
    ]
    models = {
        f"m{place}": model(details={"effects": text} if text else {})
        for place, text in enumerate(stated)
    }
    assert texts(tables(content(panel=small_panel(), models=models))["models-y"])[4:8] == [
        ["Firm fixed effects", "Yes", "Yes", "No", "No", ""],
        ["Sector-by-year fixed effects", "No", "Yes", "No", "No", ""],
        ["Firm trends", "No", "Yes", "No", "No", ""],
        ["Firm random effects", "No", "No", "Yes", "No", ""],
    ]


def test_a_p_value_among_the_statistics_is_never_zero():
    macros = macros_tex(content(tests={"t": chi2(statistics={"delta_p_value": 0.0})}))
    assert macros.split("delta_p_value}")[1].splitlines()[0].endswith("0.001}")


def test_a_complete_panel_has_no_figure_of_coverage():
    complete = panelkit.Panel(small_panel().frame.query("firm == 'b'"), entity="firm", time="year")
    assert blocks(content(figures=["coverage"], panel=complete), Picture) == []


@pytest.mark.parametrize(("count", "is_long"), [(16, False), (24, True)])
def test_only_a_table_longer_than_a_page_is_split(count, is_long):
    gmm = model({f"x{index}": (1, 1) for index in range(count)}, parts=GMM_TESTS)
    assert layout(tables(content(models={"a": gmm}))["models-y"])[0].is_long == is_long


def test_a_statistic_is_worded_for_the_methods_that_have_it():
    assert statistic_label("n_left", {}, ["tobit"]) == "Rows at the lower limit"
    assert statistic_label("n_left", {}, ["regression_discontinuity"]) == "Rows left of the cutoff"
    both = ["tobit", "regression_discontinuity"]
    assert statistic_label("n_left", {}, both) == "Number on the left"


def test_terms_of_parts_are_worded():
    parts = {"size=0.5,u=1": part({"x": (1, 1)}, ""), "supply": part({"y": (1, 1)}, "")}
    fitted = model({"size=0.5,u=1.x": (1, 1), "supply.y": (1, 1)}, parts=parts)
    found = texts(tables(content({"labels": {"y": "Y"}}, models={"a": fitted}))["models-y"])
    assert [found[0][0], found[2][0]] == ["x at size = 0.5, u = 1", "supply: Y"]


def test_a_coefficient_plot_puts_an_estimate_at_its_tick():
    models = {"a": model({"x": (2, 0.5)}), "b": model({"x": (4, 0.5)}, converged=False)}
    (picture,) = blocks(content(figures=["coefficients"], models=models), Picture)
    marks = [float(x) for x in re.findall(r'<use [^>]*?x="([\d.]+)"', picture.svg)]
    ticks = [float(re.search(rf' x="([\d.]+)"[^>]*>{n}</text>', picture.svg)[1]) for n in (2, 4)]
    assert marks == pytest.approx(ticks)
    assert "hollow" in picture.note


def test_a_margins_plot_labels_all_its_variables():
    labels = {"x": "Arrests", "y": "Crime", "z": "Density"}
    title = phrase_label("Marginal effect of x on log(y), by z", labels)
    assert title == "Marginal effect of Arrests on log(Crime), by Density"
    assert phrase_label("Elasticity of y to x", labels) == "Elasticity of Crime to Arrests"


def test_long_labels_of_a_plot_stay_apart():
    labels = row_labels([f"Probability of arrest at Density = {value}" for value in (0.5, 8)])
    assert [label.rpartition("= ")[2] for label in labels] == ["0.5", "8"]
