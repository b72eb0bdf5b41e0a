"""How a value was stored does not change what it means."""

from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import panelkit
from panelkit.data.panel import Layout, draft
from panelkit.data.store import load_panel, save_panel
from panelkit.data.table import Table
from panelkit.errors import DataError
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import parse_expression

SINGLE = np.float32([0.1, 0.2, 0.1, 0.3])
LONG = 2**60 + np.array([0, 1, 1, 2])
LAG = [{"op": "lag", "columns": ["x"]}]


def series(x):
    return panelkit.Panel(pd.DataFrame({"id": 1, "t": range(4), "x": x}), entity="id", time="t")


def evaluated(panel, expression):
    return Evaluator(panel).numbers(parse_expression(expression)).tolist()


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize("condition", ["x == 0.1", "abs(-x) <= 0.1", "max(x, 0) in [0.1]"])
def test_single_precision_finds_its_decimals(dtype, condition):
    assert evaluated(series(pd.array(SINGLE, dtype)), condition) == [1, 0, 1, 0]


def test_single_precision_outlasts_transforms():
    panel = series(SINGLE)
    assert evaluated(panelkit.prepare(panel, LAG), "x_lag1 == 0.1")[1:] == [1, 0, 1]
    winsorised = panelkit.prepare(panel, [{"op": "winsorise", "columns": ["x"]}])
    assert evaluated(winsorised, "x > 0.1") == [0, 1, 0, 1]
    recoded = panelkit.prepare(panel, [{"op": "recode", "column": "x", "values": {0.1: 5}}])
    assert evaluated(recoded, "x") == [5, 0.2, 5, 0.3]
    fitted = panelkit.fit(panel, method="pooled", formula="t ~ C(x, 0.2)")
    assert list(fitted.to_dict()["estimate"]) == ["Intercept", "x[0.1]", "x[0.3]"]


def test_long_identifiers_keep_every_digit_when_lagged():
    panel = series(LONG)
    assert evaluated(panel, "x != lag(x)")[1:] == [1, 0, 1]
    assert evaluated(panelkit.prepare(panel, LAG), "x > x_lag1")[1:] == [1, 0, 1]
    evaluator = Evaluator(panel)
    assert evaluator.categories(parse_expression("lag(x)")).codes.tolist() == [-1, 0, 1, 1]
    evaluator.values(parse_expression("diff(x)"))
    assert "is rounded" in evaluator.warnings[0]


def test_durations_as_dummies_give_a_warning():
    panel = series(pd.to_timedelta([1, 2, 1, 2], unit="D"))
    assert "durations" in panelkit.fit(panel, method="pooled", formula="t ~ x").warnings[0]


def test_zoned_times_fall_in_their_local_day(tmp_path):
    times = pd.to_datetime([f"2020-12-{day} {hour}:00" for hour in (10, 21) for day in (30, 31)])
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "t": times.tz_localize("America/New_York")})
    daily = panelkit.Panel(frame, entity="id", time="t", calendar="day")
    assert Layout(daily).periods.tolist() == [0, 1, 0, 1]
    save_panel(tmp_path / "panel", panelkit.Panel(frame, entity="id", time="t"))
    hourly = Layout(load_panel(tmp_path / "panel"))
    assert evaluated(hourly.panel, "year(t)") == [2020] * 4
    assert hourly.calendar.periods_of(pd.Index(frame["t"][2:])).tolist() == [11, 35]
    with pytest.raises(DataError, match="no time zone"):
        hourly.calendar.periods_of(times)


def test_a_missing_code_among_numbered_categories(tmp_path):
    series(pd.Categorical([1, -99, 2, 1])).frame.to_feather(tmp_path / "a.feather")
    panel = panelkit.read_panel(tmp_path / "a.feather", entity="id", time="t", missing=[-99])
    assert evaluated(panel, "missing(x)") == [0, 1, 0, 0]


def lengthened(first, second, **facts):
    table = Table(pd.DataFrame({"id": [1, 2], "h1": first, "h2": second}), **facts)
    return panelkit.prepare(
        draft(table), [{"op": "reshape", "columns": ["h"]}], entity="id", time="t"
    )


def test_reshaping_keeps_the_order_of_categories():
    def ranked(*levels):
        return pd.Categorical(["low", "high"], levels, ordered=True)

    long = lengthened(ranked("low", "high"), ranked("low", "mid", "high")).frame["h"]
    assert long.cat.ordered
    assert long.cat.codes.tolist() == [0, 0, 2, 2]
    with pytest.raises(DataError, match="different ordered categories"):
        evaluated(lengthened(ranked("low", "high"), ranked("high", "low")), "h")


def test_reshaping_notes_value_labels_that_differ():
    table = lengthened([0, 1], [0, 1], value_labels={"h1": {1: "high"}, "h2": {1: "mid"}})
    assert "value labels of 'h1', 'h2' differ" in table.notes[-1]


def test_a_formula_without_a_saved_value_gets_a_note(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["=1+1"])
    sheet = book.create_sheet("R&D")
    for row in (["id", "t", "x", "y"], [1, 1, 2.5, None], [1, 2, "=C2*2", 1]):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    notes = panelkit.read_panel(tmp_path / "a.xlsx", entity="id", time="t").notes
    assert any("read as missing: 1 formula in x." in note for note in notes)

    with ZipFile(tmp_path / "a.xlsx") as old, ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name)
                .replace(b"</f>", b"</f><v>0</v>")
                .replace(b"<v />", b"")
                .replace(b"<v></v>", b""),
            )
    notes = panelkit.read_panel(tmp_path / "b.xlsx", entity="id", time="t").notes
    assert any("read as 0: 1 formula in x." in note for note in notes)
