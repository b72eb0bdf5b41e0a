"""Tables as journals print them: rows of one's own, panels, spans, and facts stated once."""

import math
from dataclasses import replace

import pytest

from panelkit.errors import SpecError
from panelkit.reporting.content import Dataset, Failure
from panelkit.reporting.latex_layout import layout
from panelkit.reporting.numbers import format_fixed, shared_decimals
from tests.reporting.builders import (
    chi2,
    compile_latex,
    content,
    model,
    needs_latex,
    overflows,
    part,
    row,
    small_panel,
    tables,
    texts,
    write_report,
)

MODELS = {
    "a": model(),
    "b": model({"x": (0.25, 0.1), "u": (1, 1), "v[2]": (1, 1), "v[3]": (1, 1)}),
    "a_sum": model({"total": (1.5, 0.5)}, method="combine", options={"model": "a"}),
    "b_sum": model({"total": (2.5, 2.0)}, method="combine", options={"model": "b"}),
}
TESTS = {
    "joint_b": chi2(title="Wald test", options={"model": "b"}),
    "of_sum": chi2(1.0, options={"model": "a_sum"}),
    "loose": chi2(9.0),
}


def main(models=MODELS, **keys):
    fields = {"panel": small_panel(), "models": models, "tests": TESTS}
    return tables(content({"tables": {"main": {"models": ["a", "b"]} | keys}}, **fields))["main"]


def pair(table, label):
    lines = texts(table)
    place = [cells[0] for cells in lines].index(label)
    return lines[place][1:], lines[place + 1][1:]


@pytest.mark.parametrize(
    ("pairs", "is_exact", "written"),
    [
        ([(0.11, 0.0062), (12.0, 1.0)], False, ["0.1100", "12.0000"]),
        ([(0.11, 0.0062), (12.0, 1.0)], True, ["0.110", "12.000"]),
        ([(0.0002, 0.3), (1.0, 0.3)], False, ["0.0002", "1.0000"]),
        ([(8.2e-6, 6.8e-6), (1e-4, 5e-5)], True, ["0.000008", "0.000100"]),
        ([(3e-12, 0.3), (1.0, 0.3)], False, ["3.0×10⁻¹²", "1.000"]),
        ([(51234.5, 2345.6)], False, ["51,234.5"]),
    ],
)
def test_a_row_shares_its_decimals_and_nothing_reads_as_zero(pairs, is_exact, written):
    decimals = shared_decimals(pairs, 3, is_exact)
    assert [format_fixed(value, decimals) for value, _ in pairs] == written


def test_set_digits_are_kept_unless_an_error_would_read_as_zero():
    table = main({"a": model({"x": (-0.004, 1.5), "z": (0.004, 0.002)}), "b": model()}, digits=1)
    assert [cells[1] for cells in texts(table)[:4]] == ["0.0", "(1.5)", "0.004**", "(0.002)"]


def test_tests_and_derived_quantities_find_their_models_column():
    foot = ["total", "joint_*", {"label": "Sum", "from": "of_sum", "show": "p_value"}]
    table = main(foot=foot)
    assert pair(table, "Total") == (["1.500***", "2.500"], ["(0.500)", "(2.000)"])
    assert pair(table, "Wald test") == (["", "7.000"], ["", "[0.030]"])
    assert row(table, "Sum") == ["0.607", ""]  # exp(-1/2)
    assert "p-values in brackets." in table.notes


def test_a_result_in_a_foot_gets_no_table_of_its_own():
    settings = {"tables": {"main": {"models": ["a", "b"], "foot": ["total"]}}}
    assert list(tables(content(settings, models=MODELS))) == ["main"]
    assert list(tables(content(models=MODELS))) == ["models-y", "combine-y"]


def test_rows_of_words_cells_and_headings():
    foot = [
        {"label": "Block"},
        {"label": "Years", "text": [1982, "1982–88"]},
        {"label": "Same", "text": True},
        {"label": "Placed", "cells": {"b": "loose"}, "show": "statistic", "digits": 1},
        {"value": "covariance"},
        "n_obs",
    ]
    table = main(foot=foot, hide=["effects", "n_entities"], keep="x")
    assert texts(table)[2:] == [
        ["Block", "", ""],
        ["Years", "1982", "1982–88"],
        ["Same", "Yes", "Yes"],
        ["Placed", "", "9.0**"],
        ["Covariance", "classical", "classical"],
        ["Observations", "1,200", "1,200"],
    ]
    assert table.rows[2].is_heading
    assert not any("classical" in note for note in table.notes)


def test_a_cell_replaces_an_estimate():
    table = main(rows=[{"value": "x", "cells": {2: "joint_b p_value"}}])
    assert pair(table, "x") == (["0.500***", "[0.030]"], ["(0.100)", ""])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"foot": ["totl"]}, "Did you mean 'total'"),
        ({"foot": ["loose"]}, "'loose' was not made from a model of this table"),
        ({"foot": [{"from": ["a", "a_sum"], "value": "n_obs"}]}, "would share one cell"),
        ({"foot": [{"cells": ["a"]}]}, "Say which term of 'a'"),
        ({"foot": [{"text": [1, 2, 3]}]}, "3 cells"),
        ({"spans": {"Both": ["a", "c"]}}, "no column 'c'"),
        ({"panels": {"A": ["a", "b"], "B": ["a"]}}, "has 2 columns"),
        ({"controls": {"Rest": ["uu"]}}, r"main\.controls: No model has a term 'uu'"),
        ({"exponentiate": ["c"]}, "not among"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(SpecError, match=message):
        main(**keys)


def test_groups_of_controls_are_rows():
    models = MODELS | {"c": model({"x": (1, 1), "v[2]": (1, 1)})}
    settings = {"controls": {"Both": ["u", "v"], "Levels": "v"}, "yes_no": ["✓", ""]}
    table = tables(content(settings, models=models))["models-y"]
    assert (row(table, "Both"), row(table, "Levels")) == (["", "✓", "Some"], ["", "✓", "✓"])
    assert not {"u", "v[2]"} & {cells[0] for cells in texts(table)}
    assert not any("not shown" in note for note in table.notes)


def test_dummies_of_the_entities_are_effects():
    dummies = {f"firm[{one}]{slope}": (1, 1) for one in range(9) for slope in ("", ":year")}
    table = main({"a": model(details={"effects": "none"}), "b": model({"x": (1, 1)} | dummies)})
    assert row(table, "Firm fixed effects") == row(table, "Firm trends") == ["No", "Yes"]
    assert "firm[3]" not in str(texts(table))


def test_panels_share_their_columns_and_state_what_they_share_once():
    weighted = {"covariance": "classical", "effects": "firm", "weights": "size"}
    models = {
        "a": model(),
        "b": model(),
        "c": model(details=weighted),
        "d": model(details=weighted),
    }
    panels = {"A. Weighted": ["c", "d"], "B. Plain": {"models": ["a", "b"], "keep": "z"}}
    foot = [{"label": "Mine", "text": "ok"}]
    table = main(models, panels=panels, keep="x", hide="n_entities", foot=foot)
    assert [cells[0] for cells in texts(table)] == [
        *("A. Weighted", "x", "", "Observations", "B. Plain", "z", "", "Observations"),
        *("Firm fixed effects", "Mine"),
    ]
    assert "Weights: size in panel A; none in panel B." in table.notes
    assert [column.heading for column in table.columns] == ["", "", ""]


def test_tiers_of_headings_and_numbering():
    spans = [{"All": [1, 2]}, {"Left": "a"}]
    table = main(spans=spans, title="T", numbering="roman", columns=["OLS", "IV"])
    assert table.tiers == [
        [("", 1), ("Investment", 2)],
        [("", 1), ("All", 2)],
        [("", 1), ("Left", 1), ("", 1)],
    ]
    assert [(one.number, one.heading) for one in table.columns[1:]] == [
        ("(i)", "OLS"),
        ("(ii)", "IV"),
    ]


def test_a_model_may_be_a_row():
    rows = [{"label": "First", "from": ["a", "a_sum"]}, {"label": "Second", "from": "b*"}]
    settings = {"tables": {"grid": {"columns": ["x", "total"], "rows": rows, "stars": False}}}
    grid = tables(content(settings, models=MODELS))["grid"]
    assert texts(grid)[::2] == [["First", "0.500", "1.500"], ["Second", "0.250", "2.500"]]
    assert grid.notes == ["Standard errors in parentheses: classical."]


def test_parts_may_be_columns_and_a_long_table_may_fold():
    weights = part({str(one): (one / 10, math.nan) for one in range(5)}, "Weights")
    settings = {"tables": {"w": {"models": ["a/weights"], "side_by_side": 2, "digits": 1}}}
    table = tables(content(settings, models={"a": model(parts={"weights": weights})}))["w"]
    assert texts(table) == [
        ["0", "0.0", "3", "0.3"],
        ["1", "0.1", "4", "0.4"],
        ["2", "0.2", "", ""],
    ]


def test_odds_ratios():
    models = {"a": model(details={"family": "logit"}), "b": model()}
    table = main(models, exponentiate=["a"], keep="x", digits=3)
    # exp(0.5), its product with the error 0.1, and exp(0.5 ± 0.196)
    assert pair(table, "x") == (["1.649***", "0.500***"], ["(0.165)", "(0.100)"])
    assert "odds ratios in (1); coefficients in (2)" in table.notes[0]
    interval = main(models, exponentiate=True, uncertainty="interval", digits=3)
    assert texts(interval)[1][1] == "[1.355, 2.006]"


@pytest.mark.parametrize(("kind", "count"), [("full", 5), ("short", 3), ("none", 1)])
def test_notes_can_be_short_or_none(kind, count):
    assert len(main(automatic_notes=kind, notes="Mine.", keep="x").notes) == count


def test_a_table_holds_no_code_and_no_empty_row():
    options = {"where": "year in [1, 2] and size >= 1"}
    fitted = model(options=options, statistics={"r2": math.nan, "rho": 0.4, "entity_share": 0.4})
    table = tables(content(models={"cce_mean_group": replace(fitted, method="x")}))["models-y"]
    assert table.columns[1].heading == "CCE mean group"
    assert "Sample: year is 1 or 2 and size ≥ 1." in table.notes
    assert all(any(cells[1:]) and "–" not in cells for cells in texts(table))


def test_a_key_with_two_meanings_has_two_rows():
    models = {
        "a": model(statistics={"rho": 0.9, "autocorrelation": 0.9}),
        "b": model(statistics={"rho": 0.4, "entity_share": 0.4}, details={"effects": "random"}),
    }
    table = main(models)
    assert row(table, "Autocorrelation") == ["0.900", ""]
    assert row(table, "Entity effects' share of the variance") == ["", "0.400"]
    assert "ρ" not in [cells[0] for cells in texts(table)]


def test_a_table_whose_foot_needs_a_failed_test_is_left_out():
    settings = {"tables": {"main": {"models": ["a"], "foot": ["joint_*"]}}}
    failures = {"joint_a": Failure("tests", "")}
    assert "main" not in tables(content(settings, models={"a": model()}, failures=failures))


def test_each_dataset_has_its_section_and_its_own_keys():
    datasets = {"annual": Dataset(small_panel(), "annual.csv", ["y"], ["a"])}
    found = tables(
        content(models={"a": model({"x": (1, 1), "year[2]": (1, 1)})}, datasets=datasets)
    )
    assert row(found["variables-annual"], "Investment")[0] == "1"
    assert row(found["models-y"], "Year fixed effects") == ["Yes"]


def test_an_entity_with_brackets_stays_among_the_others():
    names = [*"abcdefg", "[x] y", "a/b [2]"]
    parts = {f"firm[{name}]": part({"x": (1, 1)}, "") for name in names}
    found = tables(content(models={"a": model(parts=parts)}, panel=small_panel()))
    assert [cells[0] for cells in texts(found["a-firm"])] == names
    assert found["a-firm"].is_by_entity


@needs_latex
def test_twelve_columns_fit_one_page_upright_or_turned(tmp_path):
    models = {f"m{index}": model() for index in range(1, 13)}
    spans = {"First": [1, 2, 3, 4], "Second": [5, 6, 7, 8]}
    upright = {"panels": {"A. One": list(models), "B. Two": list(models)}, "spans": spans}
    report = content({"tables": {"a": upright, "b": upright | {"landscape": True}}}, models=models)
    assert [len(layout(table)) for table in tables(report).values()] == [1, 1]
    write_report(report, tmp_path)
    assert "pdflscape" in (tmp_path / "tables/b.tex").read_text().splitlines()[0]
    assert not overflows(compile_latex(tmp_path / "report.tex"))
