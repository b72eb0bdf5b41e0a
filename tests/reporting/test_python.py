"""Tables, figures, descriptions and summaries from Python."""

from xml.etree import ElementTree

import pytest

import panelkit
from panelkit.data.bundled import dataset_path

FORMULA = "inv ~ value + capital"


@pytest.fixture(scope="module")
def panel():
    return panelkit.read_panel(dataset_path("grunfeld"), entity="firm", time="year")


@pytest.fixture(scope="module")
def fits(panel):
    return [
        panelkit.fit(panel, "within", formula=FORMULA, vcov=v) for v in ("classical", "cluster")
    ]


def line(shown, start):
    return next(one for one in str(shown).splitlines() if one.startswith(start)).split()


def test_a_table_places_tests_and_derived_results_by_their_model(panel, fits):
    test = panelkit.run_test(panel, "wald", model=fits[1], restrictions=["value = capital"])
    total = panelkit.fit(panel, "combine", model=fits[0], expressions={"sum": "value + capital"})
    foot = [test, total, {"label": "Fit", "cells": [None, (fits[1], "r2_within")]}]
    table = panelkit.table({"Plain errors": fits[0], "Clustered": fits[1]}, foot=foot, digits=3)
    assert line(table, "value") == ["value", "0.110***", "0.110***"]
    assert line(table, "Sum")[1:] == [f"{total.estimate['sum']:.3f}***"]
    assert f"| Wald test |  | {test.statistic:.3f} |" in table.to_markdown()
    assert "| Fit |  | 0.767 |" in table.to_markdown()
    assert "Plain errors" in table._repr_html_()
    assert "clustered by firm in (2)" in table.to_latex()


def test_a_studys_results_keep_their_links_under_other_headings():
    results = panelkit.evaluate(
        {
            "data": {"dataset": "grunfeld", "entity": "firm", "time": "year"},
            "models": {"fe": {"method": "within", "formula": FORMULA}},
            "tests": {"zero": {"method": "wald", "model": "fe", "terms": ["value"]}},
        }
    )
    table = panelkit.table({"Доход": results.models["fe"]}, foot=[results.tests["zero"]])
    assert "Доход" in str(table)
    assert line(table, "Wald test")[-1] == f"{results.tests['zero'].statistic:.3f}"


@pytest.mark.parametrize(
    ("suffix", "start"),
    [("tex", b"% Needs"), ("html", b"<!doc"), ("docx", b"PK"), ("md", b"**"), ("txt", b"Est")],
)
def test_a_table_saves(fits, tmp_path, suffix, start):
    panelkit.table(fits).save(tmp_path / f"one.{suffix}")
    assert (tmp_path / f"one.{suffix}").read_bytes().startswith(start)


def test_mistakes_are_named(panel, fits, tmp_path):
    calls = {
        "one of .tex": lambda: panelkit.table(fits).save(tmp_path / "table.xls"),
        "^digit: .*Did you mean 'digits'": lambda: panelkit.table(fits, digit=2),
        "Expected a result": lambda: panelkit.table([panel]),
        "Expected a Panel": lambda: panelkit.describe(panel.frame),
        "Unknown column 'invv'": lambda: panelkit.plot(panel, series="invv"),
        "has 0 figures": lambda: fits[0].plot(2),
    }
    for message, call in calls.items():
        with pytest.raises(panelkit.SpecError, match=message):
            call()


def test_plots(panel, fits, tmp_path):
    assert ElementTree.fromstring(fits[0].plot()._repr_svg_()).tag.endswith("}svg")
    own = panelkit.fit(panel, "mean_group", formula=FORMULA).plot(2)
    assert "Coefficients of value across entities" in repr(own)
    panelkit.plot(panel, scatter="inv ~ value", effects="entity").save(tmp_path / "one.png")
    assert (tmp_path / "one.png").read_bytes().startswith(b"\x89PNG")


def test_describe(panel):
    assert "Balance: balanced." in " ".join(str(panelkit.describe(panel)).split())
    table = panelkit.describe(panel, ["inv"], statistics=["n", "mean"])
    assert line(table, "inv") == ["inv", "200", f"{panel.frame['inv'].mean():.3f}"]


def test_diagnose_is_that_of_a_study(panel):
    data = {"dataset": "grunfeld", "entity": "firm", "time": "year"}
    expected = panelkit.evaluate({"data": data, "diagnose": FORMULA}).diagnosis
    found = panelkit.diagnose(panel, FORMULA)
    assert found == expected
    assert found.recommendation in " ".join(str(found).split())


def test_the_printed_summary_has_t_and_the_fit_and_no_p_of_zero(fits):
    assert line(fits[0], "value")[1:5] == ["0.110124", "0.0118567", "9.29", "<0.001"]
    assert "Within R²: 0.766758" in str(fits[0])
    assert "&lt;0.001" in fits[0]._repr_html_()


def test_help_lists_a_methods_options(capsys):
    panelkit.help("within")
    assert "`vcov`" in capsys.readouterr().out
