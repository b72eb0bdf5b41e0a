"""Each transform, from files as a study would give them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from panelkit.data.panel import Layout
from panelkit.errors import DataError, PanelkitError, SpecError
from panelkit.transforms.dataset import Dataset

NAN = np.nan
LONG = "id,t,x,g\n1,1,1,a\n1,2,4,b\n1,3,9,c\n2,1,2,a\n2,3,,\n3,1,3,b\n3,2,5,b\n3,3,,a\n"


@pytest.fixture
def run(tmp_path):
    def run(*steps, data=LONG, other="", file="data.csv", **keys):
        (tmp_path / "data.csv").write_text(data)
        (tmp_path / "other.csv").write_text(other)
        run.dataset = Dataset({"path": file, "entity": "id", "time": "t", **keys}, steps, tmp_path)
        panel = run.dataset.panel
        assert panel.columns == run.dataset.columns
        return panel

    return run


def test_steps_apply_in_order_and_follow_time(run):
    panel = run(
        {"op": "derive", "name": "root", "expr": "sqrt(x)"},
        {"op": "diff", "columns": "root", "periods": 2},
        {"op": "filter", "where": "t != 2 and id == 1"},
        {"op": "lag", "columns": ["x", "g"], "periods": [2]},
        {"op": "derive", "name": "x", "expr": "ifelse(missing(lag(x)), -1, 1)"},
    )
    assert_array_equal(panel.frame.root_diff2, [NAN, 2])
    assert (panel.frame.x_lag2[1], panel.frame.g_lag2[1]) == (1, "a")
    assert list(panel.frame.x) == [-1, -1]
    assert "removed 6 rows" in panel.notes[-1]


def test_labels_may_name_columns_that_transforms_make(run):
    step = {"op": "derive", "name": "root", "expr": "sqrt(x)"}
    assert run(step, labels={"root": "Root"}).labels == {"root": "Root"}
    with pytest.raises(SpecError, match=r"data\.labels\.rot: .*Did you mean 'root'"):
        run(step, labels={"rot": "Root"})


def test_a_filter_says_where_it_was_missing(run):
    assert "4 rows, 2 of them because" in run({"op": "filter", "where": "x > 2"}).notes[-1]


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([{"op": "lagg"}], "transforms.0.op.*Did you mean 'lag'"),
        (["lag"], "needs `op`"),
        ([{"op": "lag", "columns": ["z"]}], "transforms.0.columns.0: Unknown column"),
        ([{"op": "lag", "columns": ["x"], "periods": [0]}], "periods"),
        ([{"op": "lag", "columns": ["x"], "periods": list(range(1, 3000))}], "limit"),
        ([{"op": "lag", "columns": ["x"], "periods": [5]}], "no rows.*a step of 1.*`calendar`"),
        ([{"op": "derive", "name": "t", "expr": "1"}], "5 duplicate rows"),
        ([{"op": "winsorise", "columns": "T"}], "identifies the rows"),
        ([{"op": "winsorise", "columns": "x", "lower": 0.5, "upper": 0.1}], "below `upper`"),
        ([{"op": "filter", "where": "x > 99"}], r"Transform 1 \(filter\).*no rows"),
        ([{"op": "balance"}, {"op": "reshape", "columns": "x"}], "No column is 'x' with a time"),
        ([{"op": "balance"}] * 1001, "limit"),
    ],
)
def test_faults(run, steps, words):
    with pytest.raises(PanelkitError, match=words):
        run(*steps)


def test_balance(run):
    panel = run({"op": "balance"})
    assert list(panel.frame.id.unique()) == [1, 3]
    assert "2 of 3 entities over 3 periods, and removed 2 rows" in panel.notes[-1]
    assert list(run({"op": "balance", "columns": ["x"]}).frame.id) == [1, 1, 1]
    lagged = run({"op": "lag", "columns": "x"}, {"op": "balance", "columns": "x_lag1"})
    assert list(lagged.frame.t) == [2, 3, 2, 3]
    with pytest.raises(DataError, match="No entity has all 2 periods"):
        run({"op": "balance"}, data="id,t\n1,1\n2,2\n")


@pytest.mark.parametrize(("lower", "upper"), [(0.01, 0.99), (0.25, 0.75), (0, 0.875), (0.125, 1)])
@pytest.mark.parametrize("by", [None, ["t"], ["t", "g"]])
def test_winsorise_against_numpy(run, lower, upper, by):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(range(32), 4), "t": [1, 2, 3, 4] * 32})
    frame = frame.assign(x=random.normal(size=128), g=random.choice(["a", "b"], 128))
    frame.loc[:7, "x"] = NAN

    def clipped(values):
        limits = np.quantile(values.dropna(), [lower, upper], method="averaged_inverted_cdf")
        return values.clip(*limits)

    step = {"op": "winsorise", "columns": ["x"], "lower": lower, "upper": upper, "by": by}
    found = run(step | {"suffix": "_w"}, data=frame.to_csv(index=False)).frame
    expected = frame.groupby(by).x.transform(clipped) if by else clipped(frame.x)
    np.testing.assert_allclose(found.x_w, expected, rtol=1e-14)
    assert_array_equal(found.x, frame.x)


def test_winsorise_is_not_misled_by_rounding(run):
    data = "id,t,x\n" + "".join(f"{one},1,{one}\n" for one in range(1, 101))
    panel = run({"op": "winsorize", "columns": "x", "lower": 0.07}, data=data)  # 100 * 0.07 > 7
    assert (panel.frame.x.min(), panel.frame.x.max()) == (7.5, 99.5)
    assert "raised 7 values and lowered 1" in panel.notes[-1]


def test_recode_to_numbers(run):
    swap = {"op": "recode", "column": "x", "values": {1: 2, "2": 1, 9.0: None, 77: 0}}
    panel = run(swap)
    assert_array_equal(panel.frame.x, [2, 4, NAN, 1, NAN, 3, 5, NAN])
    assert "matched 3 rows. It never has the values 77" in panel.notes[-1]
    step = {"op": "recode", "column": "g", "name": "n", "values": {"a": 0, "b": 1}}
    assert_array_equal(run(step | {"others": "missing"}).frame.n, [0, 1, NAN, 0, NAN, 1, 1, 0])
    for refused in (step, swap | {"others": "error"}):
        with pytest.raises(DataError, match="also has the values"):
            run(refused)


def test_recode_to_text(run):
    step = {"op": "recode", "column": "g", "values": {"a": "low", "b": "high", "c": "high"}}
    assert list(run(step).frame.g.cat.categories) == ["high", "low"]
    ordered = run(step | {"ordered": True}).frame.g
    assert (list(ordered.cat.categories), ordered.cat.ordered) == (["low", "high"], True)
    assert list(run(step | {"values": {"c": "a"}}).frame.g[:3]) == ["a", "b", "a"]
    with pytest.raises(SpecError, match="mix numbers and text"):
        run(step | {"values": {"a": 1, "b": "high"}})
    with pytest.raises(DataError, match="none of the values A"):
        run(step | {"values": {"A": "low"}})


def test_value_labels_follow_the_values(run, tmp_path):
    frame = pd.DataFrame({"id": 1, "t": [1, 2], "u": [0, 1]})
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"u": {0: "no", 1: "yes"}})
    steps = {"op": "lag", "columns": "u"}, {"op": "recode", "column": "u", "values": {"no": 5}}
    layout = Layout(run(*steps, file="a.dta"))
    assert (list(layout.column("u")), layout.value_labels("u")) == ([5, 1], {})
    assert layout.value_labels("u_lag1") == {0: "no", 1: "yes"}


def test_reshape(run):
    wide = "id,size,x_1990,X1991,x11990,x11992\nb,7,1,2,5,6\na,8,3,,7,8\n"
    panel = run({"op": "reshape", "columns": ["x", "x1"]}, {"op": "lag", "columns": "x"}, data=wide)
    frame = panel.frame
    assert (list(frame.id), list(frame.t)) == (list("aaabbb"), [1990, 1991, 1992] * 2)
    assert list(frame["size"]) == [8, 8, 8, 7, 7, 7]
    assert_array_equal(frame.x, [3, NAN, NAN, 1, 2, NAN])
    assert_array_equal(frame.x1, [7, NAN, 8, 5, NAN, 6])
    assert "'x' has no column for 1992" in " ".join(panel.notes)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("2020,2021", {"columns": {"x": "{time}"}}),
        ("r9inc,r10inc", {"columns": {"x": "r{time}inc"}}),
        ("x_2020Q4,x_2021Q1", {"columns": "x"}),
        ("x_W9,x_W10", {"columns": "x", "times": ["W9", "W10"]}),
    ],
)
def test_reshape_patterns(run, header, options):
    layout = Layout(run({"op": "reshape", **options}, data=f"id,{header}\n1,a,b\n2,,d\n"))
    assert list(layout.column("x").fillna("-")) == list("ab-d")
    assert list(layout.periods) == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("wide", "words"),
    [
        ("id,z1\n1,1\n", "No column is 'x' with a time"),
        ("id,x1,x_1\n1,1,1\n", "Both 'x1' and 'x_1'"),
        ("id,x1990,x21990\n1,1,1\n", "`times`"),
        ("id,x1,t\n1,1,1\n", "'t', which exists"),
        ("id,x1,x2\n1,1,2\n1,3,4\n", "duplicate"),
    ],
)
def test_reshape_faults(run, wide, words):
    with pytest.raises(PanelkitError, match=words):
        run({"op": "reshape", "columns": ["x"]}, data=wide)


MERGE = {"op": "merge", "path": "other.csv", "by": ["id"]}


def test_merge_counts_what_did_not_match(run, tmp_path):
    other = "ID;z;town\n3;1,5;Oslo\n01;2,5;Bern\n9;0;Rome\n"
    panel = run(MERGE, other=other)
    assert_array_equal(panel.frame.z, [2.5] * 3 + [NAN] * 2 + [1.5] * 3)
    assert list(panel.frame.town[2:6].fillna("")) == ["Bern", "", "", "Oslo"]
    assert "matched 6 rows and left 1 of its own unused" in panel.notes[-1]
    assert "2 rows of the panel, first id 2" in panel.notes[-1]
    assert any(note.startswith("other.csv: Read with a decimal comma") for note in panel.notes)
    assert run.dataset.files == [tmp_path / "other.csv"]
    dropped = run(MERGE | {"unmatched": "drop", "columns": "z"}, other=other)
    assert (dropped.n_entities, "town" in dropped.columns) == (2, False)


def test_merge_on_several_keys_skips_missing_ones(run):
    panel = run(MERGE | {"by": ["g", "t"]}, other="g,t,z\na,1,10\na,3,30\nb,1,11\nb,9,0\n")
    assert_array_equal(panel.frame.z, [10, NAN, NAN, 10, NAN, 11, NAN, 30])


def test_merge_matches_times_by_the_calendar_and_text_as_written(run):
    data = "id,t\n01,202012\n1,202101\n"
    other = "t,z\n2021-01-31,2\n2020-12-31,1\n2020-11-30,0\n"
    assert list(run(MERGE | {"by": "t"}, data=data, other=other).frame.z) == [1, 2]
    assert_array_equal(run(MERGE, data=data, other="id,z\n1,5\n").frame.z, [NAN, 5])
    with pytest.raises(DataError, match="not a period like 2020-12"):
        run(MERGE | {"by": "t"}, data=data, other="t,z\n2020,1\n2021,2\n")


@pytest.mark.parametrize(
    ("other", "options", "words"),
    [
        ("id,z\n1,1\n1,2\n", {}, "1 duplicate key, first id 1"),
        ("id,z\n1,1\n,2\n", {}, "'id' is missing in line 3"),
        ("id,z\n8,1\n", {}, "no match for 8 rows"),
        ("id,z\n", {}, "no match for 8 rows"),
        ("id,z\n1,1\n", {"unmatched": "error"}, "no match for 5 rows"),
        ("id,x\n1,1\n", {}, "Both files have x"),
        ("key,z\n1,1\n", {}, "has no column 'id'"),
        ("id,z\n1,1\n", {"path": "none.csv"}, "no file"),
    ],
)
def test_merge_faults(run, other, options, words):
    with pytest.raises(PanelkitError, match=words):
        run(MERGE | options, other=other)
