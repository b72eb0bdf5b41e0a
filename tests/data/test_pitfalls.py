"""Files that can be misread without a word, and what a model is told about its columns."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

import panelkit
from panelkit import DataError
from panelkit.cli.layouts import guess_layout
from panelkit.data.decoding import as_utf8
from panelkit.data.panel import Layout
from panelkit.data.store import load_panel, save_panel
from panelkit.sample.entity_names import entity_position
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import parse_expression
from panelkit.sample.sample import Sample
from tests.support import REFERENCE, external_file

AWKWARD = REFERENCE / "data" / "awkward"
KEYS = {"entity": "id", "time": "t"}
BASE = pd.DataFrame({"id": np.repeat([1, 2, 3], 3), "t": [1, 2, 3] * 3})
BASE = BASE.assign(y=[1, 3, 2, 5, 4, 7, 9, 6, 8], x=[2, 1, 4, 3, 7, 5, 6, 9, 8])


@pytest.fixture
def prepared(tmp_path):
    def prepared(*steps, options=None, **columns):
        BASE.assign(**columns).to_csv(tmp_path / "a.csv", index=False)
        panel = panelkit.prepare(tmp_path / "a.csv", steps, **KEYS, **(options or {}))
        save_panel(tmp_path / "stored", panel)
        return load_panel(tmp_path / "stored")

    return prepared


def warnings_of(panel, formula, **options):
    return " ".join(panelkit.fit(panel, "pooled", formula=formula, **options).warnings)


def cities(name):
    return panelkit.prepare(AWKWARD / name, [], entity="city", time="date")


def evaluated(panel, text):
    evaluated.by = Evaluator(panel)
    return evaluated.by.numbers(parse_expression(text))


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([*range(8), "7R1"], "line 10 has '7R1'"),
        (["01", *range(1, 9)], "both 1 and 01"),
        (["5%", *range(8)], "mixes units"),
    ],
)
def test_a_column_that_cannot_be_read_stops_only_its_users(prepared, cells, words):
    panel = prepared(z=cells)
    assert not warnings_of(panel, "y ~ x")
    assert "stop whatever uses them: z" in " ".join(panel.notes)
    for options in (
        {"formula": "y ~ z"},
        {"formula": "y ~ x", "vcov": {"type": "cluster", "by": "z"}},
    ):
        with pytest.raises(DataError, match=words):
            panelkit.fit(panel, "pooled", **options)


def test_a_repeated_name_stops_only_its_users(tmp_path):
    BASE[["id", "t", "y", "x", "x"]].to_csv(tmp_path / "a.csv", index=False)
    panel = panelkit.prepare(tmp_path / "a.csv", [], **KEYS)
    assert not warnings_of(panel, "y ~ `x (5)`")
    with pytest.raises(DataError, match="'x' is repeated"):
        warnings_of(panel, "y ~ x")


@pytest.mark.parametrize("code", [-99, 998, 9999999, -8888])
def test_a_likely_code_warns_the_models_whose_rows_have_it(prepared, code):
    panel = prepared({"op": "derive", "name": "w", "expr": "z / 2"}, z=[*range(8), code])
    assert f"{code} is far" in warnings_of(panel, "y ~ z")
    assert f"{code} is far" in warnings_of(panel, "y ~ w")
    assert not warnings_of(panel, "y ~ z", where="row() < 9") + warnings_of(panel, "y ~ x")


def test_a_doubt_about_what_picks_the_rows_warns_too(prepared):
    incomes = [*range(8), 9999]
    for condition, is_doubted in (("z > 1", True), ("z < 999", False)):
        filtered = prepared({"op": "filter", "where": condition}, z=incomes)
        assert bool(warnings_of(filtered, "y ~ x")) == is_doubted
        assert bool(warnings_of(prepared(z=incomes), "y ~ x", where=condition)) == is_doubted


def test_codes_that_are_one_number_warn_only_as_categories(prepared):
    codes = ["10.1", "10.10", "10.2"] * 3
    assert "10.1 and 10.10" in warnings_of(prepared(z=codes), "y ~ C(z)")
    assert not warnings_of(prepared(z=codes), "y ~ z")
    assert not warnings_of(prepared(z=["10", "10.0", "10.2"] * 3), "y ~ C(z)")


def test_digits_at_full_width_are_digits(prepared):
    assert list(prepared(z=["－１．５", *range(8)]).frame.z[:2]) == [-1.5, 0]


@pytest.mark.parametrize("twin", ["A  b", "a\tb", "**a b**", "<b>a b</b>", "\x1b[1ma b\x1b[0m"])
def test_two_spellings_of_an_entity_warn_every_model(prepared, twin):
    assert "two entities" in warnings_of(prepared(id=np.repeat(["a b", twin, "c"], 3)), "y ~ x")


def test_doubts_about_the_times_reach_every_model(prepared):
    fiscal = [f"{2000 + t}-{3 * one:02}-30" for one, t in zip(BASE.id, BASE.t, strict=True)]
    assert "`calendar: year`" in warnings_of(prepared(t=fiscal), "y ~ x")
    assert not warnings_of(prepared(t=fiscal, options={"calendar": "year"}), "y ~ lag(x)")
    assert "`time_format: yy`" in warnings_of(prepared(t=[98, 99, 0] * 3), "y ~ x")


@pytest.mark.parametrize(
    ("times", "time_format", "first"),
    [
        (["FY99", "FY00", "FY01"], None, "1999"),
        ([99, 0, 1], "yy", "1999"),
        (["1/7/67", "1/7/68", "1/7/69"], "%d/%m/%y", "1967"),
        (["1950-54", "1955-59", "1960-64"], None, "1950"),
    ],
)
def test_short_years_keep_their_order(prepared, times, time_format, first):
    panel = prepared(t=times * 3, options={"time_format": time_format})
    assert (list(panel.frame.y), Layout(panel).calendar.label(0)) == (list(BASE.y), first)
    assert_array_equal(evaluated(panel, f"t > {first}"), BASE.t > 1)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".dta"])
def test_names_that_look_alike_are_one(tmp_path, suffix):
    frame = BASE.assign(id=["São Paulo", "São\xa0Paulo", "Sa\u0303o Paulo\u200b", *"bbbccc"])
    path = tmp_path / f"a{suffix}"
    if suffix == ".dta":
        frame.to_stata(path, version=118)
    else:
        frame.to_csv(path) if suffix == ".csv" else frame.astype({"id": "category"}).to_parquet(
            path
        )
    assert panelkit.read_panel(path, **KEYS).n_entities == 3


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("Muğla\nAydın\n", "cp1254"),
        ("Łódź\nWrocław\n", "cp1250"),
        ("Šiauliai\nPanevėžys\n", "cp1257"),
        ("Hafnarfjörður\nKópavogur\n", "cp1252"),
        ("Zürich\nSão Paulo\n£5\n", "cp1252"),
    ],
)
def test_code_pages_are_told_by_their_alphabets(text, page):
    assert as_utf8(text.encode(page)) == (text.encode(), page)


def test_a_label_that_is_there_but_garbled_names_its_encoding(tmp_path):
    BASE.assign(z=["Plzeň", "Brno", "Cheb"] * 3).to_csv(tmp_path / "a.csv", encoding="cp1250")
    with pytest.raises(DataError, match="`encoding: cp1250`"):
        warnings_of(panelkit.read_panel(tmp_path / "a.csv", **KEYS), "y ~ x", where="z != 'Plzeň'")


@pytest.mark.parametrize(
    ("page", "given"), [("utf-8", None), ("cp1252", None), ("cp1251", "cp1251")]
)
def test_old_stata_files_in_any_encoding(tmp_path, page, given):
    word = "Омск" if given else "Škoda €"
    stored = word.encode(page).decode("latin-1")
    labels = {"value_labels": {"x": {1: stored}}, "variable_labels": {"y": stored}}
    BASE.assign(z=stored).to_stata(tmp_path / "a.dta", version=117, **labels)
    layout = Layout(panelkit.read_panel(tmp_path / "a.dta", **KEYS, encoding=given))
    assert {layout.column("z")[0], layout.panel.labels["y"], layout.value_labels("x")[1]} == {word}


def test_dates_count_in_the_unit_that_the_file_stored(tmp_path):
    months = pd.to_datetime(["2019-12-01", "2020-01-01", "2020-02-01"] * 3)
    frame = BASE.assign(t=months, start=months[1], day=months)
    frame.to_stata(tmp_path / "a.dta", convert_dates={"t": "tm", "start": "tm", "day": "td"})
    steps = [{"op": "derive", "name": "later", "expr": "start + 1"}]
    panel = panelkit.prepare(tmp_path / "a.dta", steps, **KEYS)
    assert list(evaluated(panel, "t - later")[:3]) == [-2, -1, 0]
    assert list(evaluated(panel, "t >= start + 1")[:3]) == [0, 0, 1]
    assert (list(evaluated(panel, "diff(t)")[1:3]), evaluated.by.warnings) == ([1, 1], [])
    assert list(evaluated(panel, "day - first(day)")[:3]) == [0, 31, 62]
    assert "counts in days" in evaluated.by.warnings[0]
    with pytest.raises(DataError, match="in months and day in days"):
        evaluated(panel, "t - day")


@pytest.mark.parametrize(
    ("display", "stored", "read"),
    [
        ("YYMMN6.", 366, pd.Timestamp("1961-01-01")),
        ("MONYY7.", 366, pd.Timestamp("1961-01-01")),
        ("DTDATE9.", 86_400, pd.Timestamp("1960-01-02")),
        ("YEAR4.", 1987, 1987),
        ("TIME8.", 108_000, 108_000),
        ("DOLLAR8.", 366, 366),
    ],
)
def test_sas_formats(tmp_path, display, stored, read):
    frame = BASE.assign(z=float(stored))
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"), variable_format={"z": display})
    assert panelkit.read_panel(tmp_path / "a.xpt", **KEYS).frame.z[0] == read


def test_durations_in_a_workbook_do_not_wrap(tmp_path):
    book = openpyxl.Workbook()
    for t, hours in ((1, 10), (2, 30)):
        book.active.append([None, 1, t, datetime.timedelta(hours=hours)])
    book.save(tmp_path / "a.xlsx")
    panel = panelkit.read_panel(tmp_path / "a.xlsx", names=["id", "t", "z"], **KEYS)
    assert list(panel.frame.z) == [36_000, 108_000]


def test_an_entity_is_found_by_its_value_label(tmp_path):
    BASE.to_stata(tmp_path / "a.dta", value_labels={"id": {1: "Utah", 2: "Ohio", 3: "2"}})
    sample = Sample.select(panelkit.read_panel(tmp_path / "a.dta", **KEYS))
    assert [entity_position(sample, name) for name in ("ohio", 2, 3)] == [1, 1, 2]


def test_the_awkward_copies_of_one_panel(tmp_path):
    assert guess_layout(AWKWARD / "cities.csv", None, None).keys == {
        "entity": "city",
        "time": "date",
    }
    assert "Merged cells" in warnings_of(cities("ods_merged.ods"), "y ~ x")
    assert not warnings_of(cities("ods_merged.ods"), "y ~ regime")
    save_panel(tmp_path / "stored", cities("parquet_map.parquet"))
    with pytest.raises(DataError, match="lists or records"):
        warnings_of(load_panel(tmp_path / "stored"), "y ~ m")
    lags = [evaluated(cities(name), "lag(x)") for name in ("cities.csv", "spss_weeks.sav")]
    assert_array_equal(*lags)
    assert "NA" in cities("r_na_level.rds").frame.regime.cat.categories


@pytest.mark.parametrize(
    ("name", "column", "first", "rows"),
    [
        ("mtcars.xls", "mpg", 21, 6),
        ("sas_cp1258.sas7bdat", "Species", "Iris-setosa", 150),
        ("sas_deleted.sas7bdat", "x1", 0, 36),
        ("sas_wrong_charset.sas7bdat", "Column2", "高雄市", 10),
        ("spss_datetime.sav", "date", pd.Timestamp("2014-09-22"), 2),
    ],
)
def test_the_formats_own_test_files(name, column, first, rows):
    frame = panelkit.read_panel(external_file(f"formats/{name}")).frame
    assert (frame[column][0], len(frame)) == (first, rows)


def test_a_password_is_named():
    with pytest.raises(DataError, match="has a password"):
        panelkit.read_panel(external_file("formats/password.xlsx"))
