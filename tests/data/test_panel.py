"""A panel from a frame, and the same panel after a trip through its file."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from panelkit import Panel
from panelkit.data.panel import Layout
from panelkit.data.store import load_panel, load_table, save_panel, save_table
from panelkit.data.table import Table
from panelkit.errors import DataError, SpecError

FRAME = pd.DataFrame({"id": [2, 1, 2, 1], "t": [2, 2, 1, 1], "x": [4.0, 2, 3, 1]})


def panel_of(frame, **options):
    return Panel(frame, entity="id", time="t", **options)


@pytest.mark.parametrize("dtype", ["int8", "uint64", "Int64", "float64", "category", "str", object])
def test_keys_of_any_type_are_sorted(dtype):
    panel = panel_of(FRAME.astype({"id": dtype, "t": dtype}))
    layout = Layout(panel)
    assert list(panel.frame.x) == [1, 2, 3, 4]
    assert (list(layout.entities), list(layout.periods)) == ([0, 0, 1, 1], [0, 1, 0, 1])


def test_keys_may_be_in_the_index():
    assert list(panel_of(FRAME.set_index(["id", "t"])).frame.x) == [1, 2, 3, 4]


def test_the_panel_and_the_frame_are_independent():
    frame = FRAME.sort_values(["id", "t"]).assign(t=["2020-01-01", "2020-01-02"] * 2)
    before = frame.copy()
    panel = panel_of(frame)
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[:, "x"] = 0.0
    shown = panel.frame
    shown.loc[:, "x"] = 0.0
    assert list(panel.frame.x) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (FRAME.assign(t=[2, 2, 2, 1]), "1 duplicate row, the first for id 2 at t 2"),
        (FRAME.assign(id=pd.array([1, None, 2, 2])), "'id' is missing in data row 2"),
        (FRAME.assign(id=[[1], [2], [3], [4]]), "mixes kinds"),
        (FRAME.drop(columns="t"), "no time column"),
        (FRAME[["id", "t", "x", "x"]], "appears twice"),
        (FRAME[:0], "no rows"),
        (FRAME.to_dict(), "DataFrame"),
    ],
)
def test_faults(frame, words):
    with pytest.raises(DataError, match=words):
        panel_of(frame)


def test_letter_case_matters_only_between_twins():
    layout = Layout(panel_of(FRAME.assign(GDP=1, Gdp=2)))
    assert (layout.name_of("X"), layout.name_of("Gdp")) == ("x", "Gdp")
    with pytest.raises(SpecError, match="Unknown column"):
        layout.column("gdp")


RICH = FRAME.assign(
    id=pd.Categorical(["b", "a", "b", "a"], ["b", "unused", "a"]),
    grade=pd.Categorical(["low", None, "high", "low"], ["low", "mid", "high"], ordered=True),
    code=pd.Categorical([3, 1, 3, 2], [3, 2, 1]),
    born=pd.Categorical(pd.to_datetime(["2001-01-01", None, "2002-02-02", None])),
    count=pd.array([1, None, 2**60 + 1, 4]),
    text=["é", None, "", "x"],
)


@pytest.mark.parametrize(
    ("times", "calendar"),
    [
        ([1992, 1991, 1990, 1990], None),
        ([2003, 1991, 1990, 1990], [1990, 1991, 1995, 2003]),
        (["2021-03-31", "2021-02-28", "2021-01-31", "2021-01-31"], None),
        (pd.PeriodIndex(["2021Q1", "2020Q4", "2020Q3", "2020Q3"], freq="Q"), "observed"),
        (["post", "mid", "pre", "pre"], ["pre", "mid", "post"]),
    ],
)
def test_a_stored_panel_comes_back_identical(tmp_path, times, calendar):
    whole = Layout(panel_of(RICH.assign(t=times), calendar=calendar, labels={"id": "Firm"}))
    labelled = Layout(whole.with_columns({}, value_labels={"x": {1.0: "one"}}))
    panel = labelled.filtered(whole.periods != 1, ["A filter ran."])
    save_panel(tmp_path / "a", panel)
    loaded = load_panel(tmp_path / "a")
    pd.testing.assert_frame_equal(loaded.frame, panel.frame)
    assert vars(loaded).keys() | {"_whole"} == vars(panel).keys()
    for name, value in vars(panel).items():
        if isinstance(value, np.ndarray | pd.Index):
            np.testing.assert_array_equal(getattr(loaded, name), value, strict=True)
        elif name != "_frame":
            assert getattr(loaded, name) == value
    save_panel(tmp_path / "b", loaded)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_a_stored_table_comes_back_identical(tmp_path):
    table = Table(RICH, {"x": "Investment"}, ("A guess.",), {"x": {1.0: "one"}})
    save_table(tmp_path / "a", table)
    loaded = load_table(tmp_path / "a")
    pd.testing.assert_frame_equal(loaded.frame, RICH)
    assert replace(loaded, frame=None) == replace(table, frame=None)
