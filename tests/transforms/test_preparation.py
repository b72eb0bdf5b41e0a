"""Steps that make rows or mend keys, and what columns remember."""

import numpy as np
import pandas as pd
import pyarrow
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import panelkit
from panelkit import DataError, PanelkitError, SpecError
from panelkit.data.panel import Layout
from panelkit.data.store import load_panel, save_panel
from panelkit.transforms.dataset import Dataset

NAN = np.nan
PANEL = "id,t,x\n1,1,1\n1,2,4\n1,3,9\n2,1,2\n2,2,3\n2,3,7\n"
LONG = "id,t,what,unit,flag,v\n1,1,a,m,,1\n1,1,b,kg,p,2\n1,2,a,m,e,3\n2,1,b,kg,,4\n2,1,a,m,b,5\n"
PIVOT = {"op": "pivot", "names_from": "what", "values_from": "v"}
APPEND = {"op": "append", "path": "other.csv"}


def derive(name, expr):
    return {"op": "derive", "name": name, "expr": expr}


def only(where):
    return {"op": "filter", "where": where}


@pytest.fixture
def run(tmp_path):
    def run(*steps, data=PANEL, other="", **keys):
        (tmp_path / "data.csv").write_text(data)
        (tmp_path / "other.csv").write_text(other)
        dataset = Dataset(
            {"path": "data.csv", "entity": "id", "time": "t", **keys}, steps, tmp_path
        )
        assert dataset.panel.columns == dataset.columns
        return dataset.panel

    return run


def said(panel):
    return " ".join(panel.notes)


def test_a_filter_leaves_gaps_unless_it_mends_the_keys(run):
    assert Layout(run(only("t != 2"))).calendar.step == 1
    mixed = "id,t,f,x\n1,2001,A,1\n1,2001Q1,Q,5\n1,2002,A,2\n,,note,\n"
    assert_array_equal(run(only("f == 'A'"), derive("d", "diff(x)"), data=mixed).frame.d, [NAN, 1])


def test_a_draft_compares_its_times_as_times(run):
    data = "id,t,x\n1,2020m1,1\n1,2020m1,2\n1,2020m10,3\n1,2020m2,4\n"
    assert list(run(only('t >= "2020-02"'), data=data).frame.x) == [4, 3]


def test_repeats_can_be_removed_by_their_place_in_the_file(run):
    panel = run(only("row() == max(row(), by=[id, t])"), data=PANEL + "1,2,5\n")
    assert list(panel.frame.x) == [1, 5, 9, 2, 3, 7]


def test_keys_that_never_hold_name_the_row_of_the_file(run):
    with pytest.raises(DataError, match="'id' is missing in data row 7"):
        run(only("x > 3"), data=PANEL + ",4,8\n")
    with pytest.raises(DataError, match=r"Transform 1 \(balance\).*duplicate.*goes before it"):
        run({"op": "balance"}, only("x < 10"), data=PANEL + "1,2,50\n")


def test_a_renamed_key_keeps_its_spelling(run):
    step = {"op": "rename", "columns": {"code": "id", "2001": "x"}}
    panel = run(step, data="Title\ncode,t,2001\n01,1,5\n1,1,6\n", labels={"x": "Price"})
    assert (list(panel.frame.id), panel.labels) == (["01", "1"], {"x": "Price"})
    swapped = run({"op": "rename", "columns": {"id": "t", "t": "id"}})
    assert (swapped.n_entities, list(swapped.frame.x)) == (3, [1, 2, 4, 3, 9, 7])


def test_pivot_says_what_it_left_out(run):
    panel = run(PIVOT, data=LONG + "2,2,,,,6\nSource: ours,,,,,\n")
    assert panel.columns == ["id", "t", "flag", "a", "b"]
    assert_array_equal(panel.frame[["a", "b"]], [[1, 2], [3, NAN], [5, 4]])
    for words in ("1 row without 'what'", "1 row without a key", "For 1 cell", "left out: unit"):
        assert words in said(panel)


def test_pivot_before_the_keys_exist_and_before_a_reshape(run):
    data = "who,what,unit,1990,1991\nA,a,m,1,2\nA,b,kg,3,4\nB,a,m,5,6\n"
    pivot = PIVOT | {"values_from": ["1990", "1991"]}
    rename = {"op": "rename", "columns": {"who": "id"}}
    one = run(pivot, {"op": "reshape", "columns": ["a", "b"]}, rename, data=data)
    other = run(rename, {"op": "reshape", "columns": {"v": "{time}"}}, PIVOT, data=data)
    pd.testing.assert_frame_equal(one.frame, other.frame, check_dtype=False)
    assert_array_equal(one.frame.b, [3, 4, NAN, NAN])


def test_collapse_against_pandas():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"s": random.choice(["a", "b", None], 200), "y": random.integers(1, 5, 200)}
    )
    frame = frame.assign(
        x=random.normal(size=200), w=random.random(200), day=random.permutation(200)
    )
    columns = {
        "m": "sum(w * x) / sum(w)",
        "top": "max(x)",
        "n": "count(x)",
        "end": "last(x, order=day)",
    }
    step = {
        "op": "collapse",
        "by": ["s", "y"],
        "columns": columns | {"share": "sum(w) / sum(w, by=y)"},
    }
    panel = panelkit.prepare(frame, [step], entity="s", time="y")
    groups = frame.sort_values("day").assign(p=frame.w * frame.x).groupby(["s", "y"])
    share = groups.w.sum() / frame.groupby("y").w.sum()
    expected = [
        groups.p.sum() / groups.w.sum(),
        groups.x.max(),
        groups.size(),
        groups.x.last(),
        share,
    ]
    assert_allclose(panel.frame[[*columns, "share"]], np.column_stack(expected), rtol=1e-13)
    assert f"left out {frame.s.isna().sum()} rows without a group" in said(panel)


def test_months_collapse_to_years(run):
    data = "id,month,x\n1,2020-12-31,2\n1,2020-11-30,1\n1,2021-01-31,5\n"
    step = {"op": "collapse", "by": ["id", "t"], "columns": {"x": "last(x)"}}
    assert "tie in time" in said(run(derive("t", "year(month)"), step, data=data))
    step["columns"] = {"x": "last(x, order=month)"}
    assert list(run(derive("t", "year(month)"), step, data=data).frame.x) == [2, 5]


def test_append_matches_names_codes_and_keys(run):
    other = "T;ID;z\n4;01;-9\n4;02;1,5\n"
    panel = run(APPEND, derive("line", "row()"), other=other, missing=[-9])
    assert (panel.n_entities, list(panel.frame.line)) == (2, [1, 2, 3, 7, 4, 5, 6, 8])
    assert_array_equal(panel.frame.z[[3, 7]], [NAN, 1.5])
    assert "added 2 rows to 6. It lacks these, which are missing in its rows: x" in said(panel)
    assert list(run(APPEND, other="id,t\nA,1\n1,4\n").frame.id.unique()) == ["1", "2", "A"]
    bare = run(APPEND | {"names": ["x", "id", "t"]}, other="8 1 4\n")
    assert list(bare.frame.x[:4]) == [1, 4, 9, 8]


def test_append_joins_times_that_are_written_differently(run):
    step = APPEND | {"time_format": "dmy"}
    panel = run(step, data="id,t\n1,202011\n1,202012\n", other="id,t\n1,01/02/2021\n")
    assert list(Layout(panel).periods) == [0, 1, 3]


@pytest.mark.parametrize(
    ("header", "options", "times"),
    [
        ("x,x2", {"columns": "x"}, ["1", "2"]),
        ("1950-1954,1955-1959", {"columns": {"x": "{time}"}}, ["1950", "1955"]),
        ("x 2001 [YR2001],x 2002 [YR2002]", {"columns": "x"}, ["2001", "2002"]),
    ],
)
def test_reshape_spellings(run, header, options, times):
    layout = Layout(run({"op": "reshape", **options}, data=f"id,{header}\n1,5,6\n"))
    assert list(layout.column("x")) == [5, 6]
    assert [layout.calendar.label(period) for period in (0, 1)] == times


def test_a_span_beside_single_years_is_no_period(run):
    panel = run({"op": "reshape", "columns": "x"}, data="id,x1990,x2000,x1990_2000\n1,1,3,2\n")
    assert list(panel.frame.x1990_2000) == [2, 2]


def test_reshape_may_make_another_column_than_the_time(run):
    steps = {"op": "reshape", "columns": "x", "name": "m"}, derive("t", "100 * year + m")
    panel = run(*steps, data="id,year,x11,x12\n1,2020,1,2\n1,2021,3,4\n")
    assert list(Layout(panel).periods) == [0, 1, 12, 13]


@pytest.mark.parametrize(
    ("steps", "files", "words"),
    [
        ([{"op": "rename", "columns": {"x": "t"}}], {}, "would both be called 't'"),
        ([{"op": "rename", "columns": {"z": "y"}}], {}, "transforms.0.columns.*Unknown column 'z'"),
        ([{"op": "rename", "columns": {"t": "y"}}], {}, "data.time: Unknown column 't'"),
        ([PIVOT], {"data": LONG + "2,1,a,m,b,6\n"}, r"1 \(pivot\).*1 duplicate row.*'a' at id 2"),
        ([PIVOT | {"by": "id"}], {"data": LONG}, "add the column that tells them apart"),
        ([PIVOT], {"data": LONG.replace(",b,", ",t,")}, "a column 't', which exists"),
        ([PIVOT, derive("z", "c")], {"data": LONG}, "transforms.1.expr: Unknown column 'c'"),
        (
            [{"op": "collapse", "by": "id", "columns": {"t": "x"}}],
            {},
            "several values in the group id 1",
        ),
        ([{"op": "collapse", "by": "id", "columns": {"id": "sum(x)"}}], {}, "one of `by`"),
        ([APPEND], {"other": "a,b\n1,2\n"}, "none of the columns"),
        ([APPEND], {"other": "id,t\n2,3\n"}, "duplicate row, the first for id 2 at t 3"),
        ([APPEND, only("x > 0")], {"other": "id,t,x\n3,1,a\n"}, "'x' so far holds numbers"),
        (
            [{"op": "reshape", "columns": "x"}, only("x > 0")],
            {"data": "id,x1,x2\n1,1,a\n"},
            "'x1' holds",
        ),
        ([{"op": "reshape", "columns": "x"}], {"time": None}, "Name it as `time`"),
        ([{"op": "lag", "columns": "x"}], {"time": None}, "no `time`"),
        ([{"op": "lag", "columns": "x"}], {"entity": None}, "without `entity`"),
        ([], {"time": None, "calendar": 2}, "`calendar` applies only with `time`"),
        ([], {"entity": ["id", "t"]}, "both entity and time"),
        ([], {"names": ["id", "t"], "data": "1,1,1\n"}, "line 1 has 3 fields, but `names` has 2"),
        ([], {"data": "1 1 0.5\n1 2 0.7\n"}, "under `names`"),
    ],
)
def test_faults(run, steps, files, words):
    with pytest.raises(PanelkitError, match=words):
        run(*steps, **files)


def test_columns_remember_their_origins(run, tmp_path):
    panel = run(
        {"op": "lead", "columns": "X"},
        derive("x", "log(x)"),
        {"op": "diff", "columns": "x"},
        {"op": "winsorise", "columns": "x_diff1"},
        {"op": "rename", "columns": {"x": "log x", "X_lead1": "next"}},
        only("t > 1"),
    )
    save_panel(tmp_path / "stored", panel)
    layout = Layout(Layout(load_panel(tmp_path / "stored", ["NEXT"])).resampled(np.array([1, 1])))
    assert layout.panel.columns == ["id", "t", "next"]
    assert {name: layout.origin(name) for name in ("next", "log x", "x_diff1", "t")} == {
        "next": "lead(`x (before)`, 1)",
        "log x": "log(`x (before)`)",
        "x_diff1": "diff(`log x`)",
        "t": None,
    }


@pytest.mark.parametrize(
    "keys", [{"entity": ["a", "b"], "time": "t"}, {"entity": "a"}, {"time": "t"}, {}]
)
def test_any_keys_come_back_from_the_store(tmp_path, keys):
    frame = pd.DataFrame(
        {"a": list("yxyx"), "b": [1, 2, 1, 1], "t": [2, 1, 1, 1], "x": [1, 2, 4, 8]}
    )
    panel = panelkit.Panel(frame, **keys)
    save_panel(tmp_path / "stored", panel)
    loaded = load_panel(tmp_path / "stored", ["x"])
    assert (panel.columns, repr(loaded)) == (list(frame), repr(panel))
    fits = [
        panelkit.fit(one, "pooled", formula="x ~ row()", vcov="cluster") for one in (panel, loaded)
    ]
    assert fits[0].to_dict() == fits[1].to_dict()


class Stream:
    """Offers its columns as polars does."""

    def __arrow_c_stream__(self, requested_schema=None):
        columns = {"id": pyarrow.array(["b", "a", "a"], pyarrow.string_view()), "t": [1, 2, 1]}
        return pyarrow.table(columns | {"x": [5, None, 3]}).__arrow_c_stream__(requested_schema)


def test_steps_from_python_on_any_frame_or_panel():
    panel = panelkit.Panel(Stream(), entity="id", time="t")
    assert_array_equal(panel.frame.x, [3, NAN, 5])
    steps = [{"op": "lag", "columns": "x"}]
    for found in (
        panelkit.prepare(panel, steps),
        panelkit.prepare(Stream(), steps, entity="id", time="t"),
    ):
        assert_array_equal(found.frame.x_lag1, [NAN, 3, NAN])
    assert panel.columns == ["id", "t", "x"]
    with pytest.raises(SpecError, match="this is a frame"):
        panelkit.prepare(panel, steps, sheet=2)


def test_an_arrow_table_keeps_long_identifiers_and_sorts_its_categories():
    columns = {"n": [2**60 + 1, None], "g": pyarrow.array(["b", "a"]).dictionary_encode()}
    frame = panelkit.Panel(pyarrow.table(columns)).frame
    assert (frame.n[0], frame.n.dtype, list(frame.g.cat.categories)) == (
        2**60 + 1,
        "Int64",
        ["a", "b"],
    )
