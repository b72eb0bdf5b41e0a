"""Group functions against pandas, on shuffled rows with gaps and missing values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import panelkit
from panelkit.data.panel import Layout
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import parse_expression, parse_formula

RANDOM = np.random.default_rng(3)
FILE = pd.DataFrame({"id": np.repeat(range(12), 6), "t": list(range(6)) * 12})
FILE = FILE.assign(x=RANDOM.normal(size=72), g=RANDOM.choice(["a", "b", "c", None], 72))
FILE = FILE.assign(
    x=FILE.x.mask((FILE.id == 4) | (RANDOM.random(72) < 0.2)), when=RANDOM.permutation(72)
)
FILE = FILE.sample(60, random_state=1).reset_index(drop=True)
PANEL = panelkit.Panel(FILE, entity="id", time="t")
FRAME = PANEL.frame
PANDAS = {"sd": lambda x: x.std(), "sum": lambda x: x.sum(min_count=1)}


def evaluated(text, panel=PANEL):
    evaluated.by = Evaluator(panel)
    return evaluated.by.values(parse_expression(text))


@pytest.mark.parametrize("function", ["mean", "sum", "count", "sd", "median", "min", "max"])
@pytest.mark.parametrize("by", [["id"], ["t"], ["g"], ["g", "id"], ["t", "g"], []])
def test_statistics(function, by):
    groups = FRAME.groupby(by or np.zeros(60)).x
    expected = groups.transform(PANDAS.get(function, function))
    assert_allclose(evaluated(f"{function}(x, by=[{', '.join(by)}])"), expected, rtol=1e-13)
    if by == ["id"] and function not in ("min", "max"):
        assert_allclose(evaluated(f"{function}(x)"), expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("options", "by", "order"), [("", "id", "t"), (", by=g, order=when", "g", "when")]
)
def test_ends_and_running_sums_follow_their_order(options, by, order):
    groups = FRAME.sort_values(order).groupby(by).x
    for end in ("first", "last"):
        assert_array_equal(evaluated(f"{end}(x{options})"), groups.transform(end).sort_index())
    running = groups.transform(lambda x: x.cumsum().ffill()).sort_index()
    assert_allclose(evaluated(f"cumsum(x{options})"), running, rtol=1e-13)
    assert not evaluated.by.warnings


@pytest.mark.parametrize("function", ["first", "last", "cumsum"])
def test_an_order_that_time_does_not_settle(function):
    evaluated(f"{function}(x, by=[])")
    assert "tie in time" in evaluated.by.warnings[0]
    with pytest.raises(panelkit.DataError, match="needs periods"):
        evaluated(f"{function}(x)", panelkit.Panel(FILE, entity="id"))
    with pytest.raises(panelkit.DataError, match="labels without an order"):
        evaluated(f"{function}(x, order=g)")


def test_the_mean_of_a_constant_is_that_constant():
    assert not evaluated("id / 10 + 0.1 - mean(id / 10 + 0.1)").any()
    assert not np.nan_to_num(evaluated("sd(id / 10 + 0.1)")).any()


def test_labels_dates_and_long_identifiers_are_picked_whole():
    frame = FILE.assign(
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(FILE.when, "D"), big=2**60 + FILE.when
    )
    steps = [
        {"op": "derive", "name": name, "expr": expr}
        for name, expr in {"a": "first(g)", "b": "min(day, by=id)", "c": "max(big, by=id)"}.items()
    ]
    found = panelkit.prepare(frame, steps, entity="id", time="t").frame
    groups = found.groupby("id")
    assert list(found.a) == list(groups.g.transform("first"))
    assert list(found.b) == list(groups.day.transform("min"))
    assert list(found.c) == list(groups.big.transform("max"))


def test_row_and_group():
    assert_array_equal(FILE.when.to_numpy()[evaluated("row()").astype(int) - 1], FRAME.when)
    cells = evaluated("group(g, t >= 3)")
    assert cells.labels == ["a/0", "a/1", "b/0", "b/1", "c/0", "c/1"]
    assert_array_equal(cells.codes < 0, FRAME.g.isna())
    twins = panelkit.Panel(pd.DataFrame({"a": ["x/y", "x"], "b": ["z", "y/z"]}))
    assert len(set(evaluated("group(a, b)", twins).labels)) == 2


def test_an_entity_drawn_twice_is_two_groups():
    twice = Layout(PANEL).resampled(np.array([0, 0]))
    assert set(evaluated("count(t, by=[id])", twice)) == {twice.n_obs / 2}


def test_without_entities_the_groups_must_be_named():
    evaluated("mean(x)", panelkit.Panel(FILE))
    assert "`by=[]` is all rows" in evaluated.by.warnings[0]


def test_names_do_not_depend_on_spelling():
    formula = parse_formula(
        "y ~ mean(x,by = g) + last( x,order=w, by=[a,b]) + mean(lag(x, 1:2), by=[])"
    )
    assert [term.name for term in formula.terms] == [
        *("mean(x, by=[g])", "last(x, by=[a, b], order=w)"),
        *("mean(lag(x, 1), by=[])", "mean(lag(x, 2), by=[])"),
    ]
    assert parse_formula(str(formula)) == formula
    assert parse_expression("by == order").name == "by == order"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("min(x)", r"min\(x, by=\[firm\]\)"),
        ("mean(x, g)", r"mean\(x, by=\[firm\]\)"),
        ("max(x, 1, by=g)", "takes 1 argument"),
        ("log(x, by=g)", "goes only with mean"),
        ("mean(x, order=t)", "goes only with first"),
        ("mean(x, by=g, by=t)", "twice"),
        ("mean(x, by='g')", "without quotes"),
        ("by = 3", "write =="),
        ("row(x)", "takes 0"),
    ],
)
def test_faults(text, words):
    with pytest.raises(panelkit.SpecError, match=words):
        parse_expression(text)
