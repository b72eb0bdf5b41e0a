from dataclasses import replace

import pytest

from panelkit.errors import SpecError
from panelkit.inference.estimates import with_covariance
from panelkit.reporting.blocks import Facts, Items
from panelkit.reporting.labels import matching, term_label
from tests.reporting.builders import (
    blocks,
    chi2,
    content,
    model,
    part,
    report_files,
    row,
    small_panel,
    tables,
    texts,
)


def table_of(models, settings=None, **fields):
    return tables(content(settings, models=models, panel=small_panel(), **fields))["models-y"]


def test_models_stand_side_by_side():
    other = model(
        {"Intercept": (3, 2), "x": (0.18, 0.1)}, dropped_terms=["z"], statistics={"r2": 0.5}
    )
    table = table_of({"a": model(), "b": other})
    assert texts(table) == [
        ["x", "0.500***", "0.180*"],
        ["", "(0.100)", "(0.100)"],
        ["z", "−12.250", "dropped"],
        ["", "(10.000)", ""],
        ["Intercept", "", "3.000"],
        ["", "", "(2.000)"],
        ["Firm fixed effects", "Yes", "Yes"],
        ["Observations", "1,200", "1,200"],
        ["Entities", "100", "100"],
        ["R²", "", "0.500"],
    ]
    assert (table.title, table.groups) == ("Estimates for Investment", [])
    assert table.notes[:2] == [
        "Standard errors in parentheses: classical.",
        "Estimator: Fixed effects.",
    ]


def test_decimal_points_line_up():
    table = table_of({"a": model({"x": (0.5, 0.0012), "z": (-1234.5, 10)})})
    offsets = set()
    for cell, (before, after) in zip(table.cells(1)[:4], table.paddings[1], strict=False):
        whole, decimals = cell.text.split(".")
        offsets.add(len(before + whole) - len(decimals + after))
    assert len(offsets) == 1  # the point is equally far from the middle of each centred cell


@pytest.mark.parametrize(
    ("count", "widths"), [(7, {"models-y": 7}), (11, {"models-y": 6, "models-y-2": 5})]
)
def test_default_tables_group_by_outcome_and_keep_their_files(count, widths):
    models = {f"m{index}": model() for index in range(count)} | {"w": model(outcome="w")}
    found = tables(content(models=models))
    assert {name: len(one.columns) - 1 for name, one in found.items()} == widths | {"models-w": 1}
    files = report_files(content(models=models))
    both = files["tables/models-y.tex"] + files["tables/models-y-2.tex"]
    assert both.count(rb"\label{tab:models-y-2}") == 1


def test_each_model_states_its_own_covariance_and_sample():
    long_text = "clustered by firm (100 clusters) and year (12 clusters)"
    other = model(
        details={"covariance": long_text, "estimator": "two-step"}, options={"where": "x > 0"}
    )
    table = table_of({"a": model(), "b": other})
    stated = "classical in (1); clustered by firm and year in (2)"
    assert f"Standard errors in parentheses: {stated}." in table.notes
    assert row(table, "Clusters") == ["", "100 and 12"]
    assert row(table, "Sample") == ["all", "x > 0"]
    assert {"Estimator: Fixed effects.", "Variant: two-step in (2)."} <= set(table.notes)


DUMMIES = {"x": (1, 1), "year[2]": (1, 1), "year[3]": (1, 1)}


def test_period_dummies_fold_into_a_row():
    models = {"a": model(DUMMIES), "b": model(), "c": model(details={"effects": "firm, year"})}
    assert row(table_of(models), "Year fixed effects") == ["Yes", "No", "Yes"]
    assert "year[2]" not in str(texts(table_of(models)))


@pytest.mark.parametrize("settings", [{"period_dummies": "show"}, {"keep": "year"}])
def test_period_dummies_show_on_request(settings):
    assert row(table_of({"a": model(DUMMIES)}, settings), "year[3]") == ["1.000"]


def test_period_dummies_show_when_they_are_the_whole_model():
    assert row(table_of({"a": model({"year[2]": (1, 1)})}), "year[2]") == ["1.000"]


def test_a_study_chooses_its_tables():
    main = {"models": ["b", "a"], "title": "Main", "keep": ["z", "x"], "digits": 1, "notes": "Own."}
    settings = {"tables": {"main": main | {"labels": {"z": "Zed", "b": "IV"}}}, "stars": [0.3]}
    models = {name: model({"x": (0.5, 0.1), "z": (-12.26, 10), "u": (1, 1)}) for name in "abc"}
    found = tables(content(settings | {"notes": ["Shared."]}, models=models))
    assert texts(found["main"])[:3:2] == [["Zed", "−12.3*", "−12.3*"], ["x", "0.5*", "0.5*"]]
    assert [column.heading for column in found["main"].columns] == ["", "IV", "a"]
    assert found["main"].notes[:2] == ["Own.", "Shared."]
    assert "Estimated but not shown: u." in found["main"].notes
    assert [column.heading for column in found["models-y"].columns] == ["", "c"]


def test_a_table_of_the_study_keeps_its_name():
    settings = {"tables": {"Tests": {"models": ["a"]}}}
    found = tables(content(settings, models={"a": model()}, tests={"h": chi2()}))
    assert list(found) == ["Tests", "tests-2"]


@pytest.mark.parametrize(
    ("settings", "cells"),
    [
        # 0.5 ± 1.960 × 0.1 and ± 1.645 × 0.1
        ({"uncertainty": "interval"}, ["0.500", "[0.304, 0.696]"]),
        (
            {"uncertainty": "interval", "confidence": 0.9, "stars": True},
            ["0.500***", "[0.336, 0.664]"],
        ),
        ({"uncertainty": "p_value", "stars": False}, ["0.500", "(<0.001)"]),
        ({"uncertainty": "statistic", "drop": "z"}, ["0.500***", "(5.000)"]),
    ],
)
def test_what_stands_under_an_estimate(settings, cells):
    assert [one[1] for one in texts(table_of({"a": model()}, settings))[:2]] == cells


@pytest.mark.parametrize("key", ["keep", "drop", "statistics"])
def test_a_misspelt_name_is_refused(key):
    models = {"a": model({"capital": (1, 1)}, statistics={"capital": 1})}
    with pytest.raises(SpecError, match=rf"report\.{key}: .*Did you mean 'capital'"):
        table_of(models, {key: ["captial"]})


def test_missing_errors_and_failed_convergence():
    table = table_of({"a": with_covariance(model(converged=False), None)})
    assert texts(table)[:2] == [["x", "0.500"], ["z", "−12.250"]]
    assert table.columns[1].mark == "†"
    assert "† The estimation did not converge." in table.notes
    assert not any("parentheses" in note or "*" in note for note in table.notes)


def test_diagnostic_tests_and_chosen_statistics_are_at_the_foot():
    parts = {"hansen": chi2(title="Hansen"), "ar2": chi2(1.0, title="AR(2)")}
    gmm = model(parts=parts, statistics={"rho": 0.5, "rho_std_error": 0.25, "n_moments": 9})
    assert texts(table_of({"a": model(), "b": gmm}))[-6:-2] == [
        ["ρ", "", "0.500"],
        ["", "", "(0.250)"],
        ["Hansen", "", "7.000"],
        ["", "", "[0.030]"],
    ]
    chosen = texts(table_of({"b": gmm}, {"statistics": ["n_moments", "ar2"]}))
    assert [cells[0] for cells in chosen[-4:]] == ["Entities", "Moments", "AR(2)", ""]


def test_the_summary_gives_the_verdicts_of_a_models_own_tests():
    parts = {"hansen": chi2(title="Hansen"), "ar2": chi2(1.0, title="AR(2)")}
    _, item = blocks(content(models={"gmm": model(parts=parts)}), Items)[0].items
    assert item.text == "Rejected at the 5% level: Hansen. Not rejected at the 5% level: AR(2)."


def units(count, name="firm[{}]"):
    return {name.format(one): part({"x": (one, 10)}, f"Firm {one}") for one in range(count)}


def test_a_few_parts_stand_side_by_side_and_nested_ones_are_found():
    nested = replace(part({"u": (1, 1)}, "Selection"), parts={"inner": chi2(warnings=["Weak."])})
    report = content(models={"a": model(parts=units(2) | {"selection": nested})})
    found = tables(report)
    assert row(found["a-firm"], "x") == ["0.000", "1.000"]
    assert row(found["a-selection"], "u") == ["1.000"]
    assert row(found["a-tests"], "Hausman test") == ["7.000", "χ²(2)", "0.030", "Rejected"]
    assert blocks(report, Items)[1].items[0].text == "In selection/inner: Weak."


def test_dozens_of_parts_get_a_row_each():
    table = tables(content(models={"a": model(parts=units(40))}))["a-firm"]
    assert len(table.rows) == 40
    assert row(table, "30") == ["30.000***", "(10.000)"]


def test_parts_with_nothing_in_common_share_one_table():
    parts = {f"part{one}": part({f"x{one}": (one, 10)}, f"Part {one}") for one in range(20)}
    assert row(tables(content(models={"a": model(parts=parts)}))["a-part0"], "Part 3")[:2] == [
        "x3",
        "3.000",
    ]


@pytest.mark.parametrize("name", ["firm[{}]", "{}"])
def test_hundreds_of_parts_are_summarised(name):
    tests = {f"unit[{one}]": chi2(7.0 * (one % 2)) for one in range(100)}
    _, of_tests, of_units = tables(
        content(models={"a": model(parts=units(1001, name) | tests)})
    ).values()
    # 0 to 1000 have variance 1001 × 1002 / 12, and from 20 up they exceed 1.96 errors.
    assert row(of_units, "x") == [
        "1,001",
        "500.000",
        "289.108",
        "0.000",
        "500.000",
        "1,000.0",
        "0.980",
    ]
    assert row(of_tests, "unit")[-1] == "0.500"


def test_a_detail_does_not_displace_the_p_value():
    report = content(tests={"h": chi2(details={"p-value": "simulated"})})
    assert blocks(report, Facts)[0].facts["p-value"] == "0.030 (simulated)"


def test_dropped_rows_are_listed_by_reason():
    short = model(dropped_rows={"missing x": 5, "alone": 2})
    found = tables(content(models={"a": short, "b": short, "c": model()}, panel=small_panel()))
    assert texts(found["dropped-rows"]) == [
        ["a, b", "1,200", "5", "missing x"],
        ["", "", "2", "alone"],
    ]


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("lag(log(wage), 2)", "log(Wage) (t−2)"),
        ("wage:region[wage:x]", "Wage × Region: wage:x"),
        ("I(wage2 * wage)", "wage2 × Wage"),
        ("I(wage^2)", "Wage²"),
        ("lag(diff(wage), 1)", "ΔWage (t−1)"),
        ("log(`my wage`)", "log(my wage)"),
    ],
)
def test_labels_reach_inside_terms(term, label):
    assert term_label(term, {"wage": "Wage", "region": "Region", "log": "No"}, True) == label


def test_patterns():
    terms = ["x", "lag(x, 1)", "lag(x, 2)", "region[a]", "x2"]
    assert matching(["C(region)", "lag(x,*)", "x"], terms) == ["region[a]", *terms[1:3], "x"]
