"""Workbooks and the files of statistical packages."""

import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import panelkit
from panelkit.data.panel import Layout
from panelkit.data.reading import read_columns
from panelkit.data.source import DataSource
from panelkit.errors import DataError
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import parse_expression

FILES = Path(__file__).with_name("files")
FRAME = pd.DataFrame({"id": [1, 1, 2, 2], "t": [1, 2, 1, 2], "x": [0.1, np.nan, 1 / 3, 4.0]})
ROWS = [["id", "t", "x"], [1, 1, 0.1], [1, 2, None], [2, 1, 1 / 3], [2, 2, 4]]
WRITERS = {
    "parquet": lambda path: FRAME.set_index(["id", "t"]).to_parquet(path),
    "feather": FRAME.to_feather,
    "dta": lambda path: FRAME.to_stata(path, write_index=False),
    "XLSX": lambda path: workbook(path, data=ROWS),
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "zsav": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def read(path, **options):
    return panelkit.read_panel(path, **{"entity": "id", "time": "t", **options})


def evaluated(panel, expression):
    return Evaluator(panel).values(parse_expression(expression))


@pytest.mark.parametrize("extension", WRITERS)
def test_every_format_gives_the_same_panel(tmp_path, extension):
    path = tmp_path / f"a {{é}}.{extension}"
    WRITERS[extension](path)
    pd.testing.assert_frame_equal(read(path).frame, FRAME, check_dtype=False, rtol=1e-15)
    assert read(path).frame.id.dtype.kind == "i"
    assert read_columns(DataSource.parse({"path": path, "entity": "id", "time": "t"})) == ROWS[0]
    assert list(read(path, missing=[4]).frame.x.isna()) == [False, True, False, True]
    assert read(path, types={"x": "text"}).frame.x[3] == "4"


@pytest.mark.parametrize("extension", [*WRITERS, "sas7bdat", "rds", "RData", "xls"])
def test_a_damaged_file_is_refused(tmp_path, extension):
    path = tmp_path / f"data.{extension}"
    path.write_text("id,t\n1,1\n")
    with pytest.raises(DataError, match="cannot be read as"):
        read(path)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(DataError, match="`formats`"):
        read(FILES / "panel.rds")


def test_text_in_a_typed_file_can_be_made_numbers(tmp_path):
    FRAME.assign(x=["1.5", "", "NA", " 2 "]).to_parquet(tmp_path / "a.parquet")
    panel = read(tmp_path / "a.parquet", types={"x": "number"})
    np.testing.assert_array_equal(panel.frame.x, [1.5, np.nan, np.nan, 2])


def test_the_sheet_with_the_keys_is_found(tmp_path):
    offset = [[], [None, "Title"], *([None, *row] for row in ROWS[:3]), [], [None, *ROWS[3]]]
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=offset)
    panel = read(path)
    pd.testing.assert_frame_equal(panel.frame, FRAME[:3])
    assert "sheet 'data'" in panel.notes[0] and "row 3" in panel.notes[1]


def test_two_fitting_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", old=ROWS[:3], new=ROWS)
    with pytest.raises(DataError, match=r"old, new.*`sheet`"):
        read(path)
    assert [read(path, sheet=sheet).n_obs for sheet in ("old", "NEW", 2)] == [2, 4, 4]
    with pytest.raises(DataError, match="Did you mean 'new'"):
        read(path, sheet="neww")


def cells(tmp_path, *values):
    rows = [[1, time, value] for time, value in enumerate(values)]
    return workbook(tmp_path / "a.xlsx", data=[ROWS[0], *rows])


def test_merged_cells_get_a_note(tmp_path):
    path = cells(tmp_path, 1.5, None, 2.5)
    book = openpyxl.load_workbook(path)
    book["data"].merge_cells("C2:C3")
    book.save(path)
    assert any("missing below: x" in note for note in read(path).notes)


def test_cells_of_a_workbook(tmp_path):
    panel = read(cells(tmp_path, 1.234, " 2.5", "#N/A", "NA"))
    np.testing.assert_array_equal(panel.frame.x, [1.234, 2.5, np.nan, np.nan])
    assert list(read(cells(tmp_path, "1,5", 2)).frame.x) == [1.5, 2]
    assert list(read(cells(tmp_path, True, False)).frame.x) == [1, 0]
    assert read(cells(tmp_path, datetime(2020, 3, 1))).frame.x[0] == pd.Timestamp("2020-03-01")
    assert read(cells(tmp_path, 1, "total"), skip_rows=3).n_obs == 1


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ((1, 2, "oops"), "row 4 has 'oops'"),
        ((1, 2, datetime(2020, 3, 1)), "row 4 has '2020-03-01'"),
        (("1,5", "2,5", 1.234), "row 4 has '1.234"),
        (("1.234", 5), "`decimal"),
    ],
)
def test_faults_of_a_workbook(tmp_path, values, words):
    with pytest.raises(DataError, match=words):
        read(cells(tmp_path, *values))


def test_a_sheet_past_the_limit_is_refused_for_that_reason(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD12300"] = 1
    book.save(tmp_path / "vast.xlsx")
    with pytest.raises(DataError, match="spans over the limit"):
        panelkit.read_panel(tmp_path / "vast.xlsx", entity="id", time="t")


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    rows = [ROWS[0], [1, datetime(2020, 12, 1), 1], [1, "13/01/2020", 1]]
    with pytest.raises(DataError, match="'13/01/2020' in the time column"):
        read(workbook(tmp_path / "a.xlsx", data=rows))


def test_stata_labels_and_missing_values(tmp_path):
    frame = FRAME.assign(x=[1.0, "a", "z", 4.0], health=[3, 1, 2, 9], union=[0, 1, 1, 0])
    pyreadstat.write_dta(
        frame,
        tmp_path / "a.dta",
        column_labels={"x": "Investment"},
        variable_value_labels={
            "health": {1: "poor", 2: "middling", 3: "middling", 9: "good"},
            "union": {0: "no", 1: "yes"},
        },
        missing_user_values={"x": ["a", "z"]},
    )
    panel = read(tmp_path / "a.dta")
    assert panel.labels == {"x": "Investment"}
    np.testing.assert_array_equal(panel.frame.x, [1, np.nan, np.nan, 4])
    assert evaluated(panel, "C(health)").labels == ["poor", "middling (2)", "middling (3)", "good"]
    for condition in ("union", "union == 1", "union == 'yes'", "union not in ['no']"):
        assert list(evaluated(panel, condition)) == [0, 1, 1, 0]
    assert list(evaluated(panel, "health == 'middling'")) == [1, 0, 1, 0]
    assert list(evaluated(panel, "health <= 'middling'")) == [1, 1, 1, 0]
    assert evaluated(panel, "C(lag(union))").labels == ["no", "yes"]
    with pytest.raises(DataError, match="Did you mean 'yes'"):
        evaluated(panel, "union == 'Yes'")


@pytest.mark.parametrize(
    ("display", "numbers", "labels"),
    [
        ("%td", [22280, 22281], ["2020-12-31", "2021-01-01"]),
        ("%tdDD/NN/CCYY", [22280, 22311], ["2020-12", "2021-01"]),
        ("%tw", [3171, 3172], ["2020w52", "2021w1"]),
        ("%tm", [731, 732], ["2020-12", "2021-01"]),
        ("%tq", [243, 244], ["2020Q4", "2021Q1"]),
        ("%th", [121, 122], ["2020H2", "2021H1"]),
        ("%ty", [2020, 2021], ["2020", "2021"]),
        ("%tc", [0, 3_600_000], ["1960-01-01 00:00", "1960-01-01 01:00"]),
    ],
)
def test_stata_dates(tmp_path, display, numbers, labels):
    frame = FRAME.assign(t=np.array(numbers * 2, dtype=float))
    pyreadstat.write_dta(frame, tmp_path / "a.dta", variable_format={"t": display})
    layout = Layout(read(tmp_path / "a.dta"))
    assert list(layout.periods) == [0, 1, 0, 1]
    assert [layout.calendar.label(period) for period in (0, 1)] == labels


def test_single_precision_values_are_found_as_written(tmp_path):
    FRAME.astype({"x": "float32"}).to_stata(tmp_path / "a.dta", write_index=False)
    for condition in ("x == 0.1", "x <= 0.1", "x in [0.1]"):
        found = evaluated(read(tmp_path / "a.dta"), condition)
        np.testing.assert_array_equal(found, [1, np.nan, 0, 0])


def test_spss_quarters(tmp_path):
    days = [datetime(2020, 10, 1), datetime(2021, 1, 1)] * 2
    seconds = [(day - datetime(1582, 10, 14)).total_seconds() for day in days]
    pyreadstat.write_sav(FRAME.assign(t=seconds), tmp_path / "a.sav", variable_format={"t": "QYR8"})
    assert list(read(tmp_path / "a.sav").frame.t) == days


def test_spss_declared_missing_values(tmp_path):
    pyreadstat.write_sav(
        FRAME.assign(x=[1, -9, 98, 2]),
        tmp_path / "a.sav",
        column_labels={"x": "Health"},
        variable_value_labels={"x": {1: "poor", 2: "good", -9: "refused"}},
        missing_ranges={"x": [-9, {"lo": 97, "hi": 99}]},
    )
    panel = read(tmp_path / "a.sav")
    np.testing.assert_array_equal(panel.frame.x, [1, np.nan, np.nan, 2])
    assert (panel.labels, evaluated(panel, "C(x)").labels) == ({"x": "Health"}, ["poor", "good"])


@pytest.mark.parametrize(
    ("name", "options"), [("panel.rds", {}), ("two.RData", {"sheet": "panel"})]
)
def test_r_files(name, options):
    panel = read(FILES / name, time="day", **options)
    frame = panel.frame
    assert list(frame.id) == ["01", "01", "1", "NA"]
    assert Layout(panel).calendar.label(1) == "2020-02"
    np.testing.assert_array_equal(frame.x, FRAME.x)
    np.testing.assert_array_equal(frame["count"], [1, np.nan, 3, 4])
    np.testing.assert_array_equal(frame.flag, [1, 0, np.nan, 1])
    assert list(frame.town.fillna("?")) == ["Zürich", "?", "Oslo", "Oslo"]
    np.testing.assert_array_equal(evaluated(panel, "health >= 'fair'"), [0, 1, np.nan, 1])
    assert evaluated(panel, "C(union)").labels == ["no", "yes"]
    assert panel.labels == {"x": "Investment"}


def test_several_data_frames_need_a_choice():
    with pytest.raises(DataError, match=r"panel, other.*`sheet`"):
        read(FILES / "two.RData", time="day")
