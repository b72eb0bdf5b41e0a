"""What expressions are worth, row by row."""

import numpy as np
import pandas as pd
import pytest

from panelkit import Panel
from panelkit.errors import PanelkitError
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import parse_expression

NAN = np.nan
# The first entity lacks 2003.
FRAME = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 2],
        "t": [2001, 2002, 2004, 2002, 2003],
        "x": [1, 4, 9, NAN, -2],
        "n": pd.array([1, None, 0, 1, 0], dtype="Int8"),
        "flag": pd.array([True, None, False, True, True]),
        "g": ["a", "b", None, "a", "c"],
        "h": ["a", "c", "c", "b", "c"],
        "grade": pd.Categorical(["lo", "hi", "lo", None, "hi"], ["lo", "hi"], ordered=True),
        "born": pd.to_datetime(["2000-03-31", None, "2000-12-01", "2001-01-01", "1999-07-04"]),
        "code": 2**60 + np.arange(5),
    }
)
PANEL = Panel(FRAME[::-1], entity="id", time="t")


def numbers(source, panel=PANEL):
    return Evaluator(panel).numbers(parse_expression(source))


@pytest.mark.parametrize(
    "source",
    [
        *("1 + 2 * 3 - 4 / 8", "-2 ** 2", "2 ** 3 ** 2", "2 ** -1", "(-2) ** 2", "8 - 2 - 1"),
        *("8 / 2 / 2", "-7 // 2", "-7 % 3", "1 < 2 < 2", "(1 < 2) < 2", "not 1 == 2"),
        *("1 or 0 and 0", "not 0 and 0", "(2 > 1) + True", "3 not in [1, 2]", "max(1, min(5, 3))"),
    ],
)
def test_precedence_is_pythons(source):
    assert (numbers(source) == eval(source)).all()


@pytest.mark.parametrize(
    ("name", "function"),
    [
        *((name, getattr(np, name)) for name in ("log", "log10", "log1p", "exp", "sqrt", "abs")),
        *(("asinh", np.arcsinh), ("floor", np.floor), ("ceil", np.ceil)),
    ],
)
def test_functions(name, function):
    np.testing.assert_allclose(numbers(f"{name}(x / 2)")[:4], function(FRAME.x[:4] / 2))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("lag(x)", [NAN, 1, NAN, NAN, NAN]),
        ("lag(x, 2)", [NAN, NAN, 4, NAN, NAN]),
        ("lead(x)", [4, NAN, NAN, -2, NAN]),
        ("diff(x, 3)", [NAN, NAN, 8, NAN, NAN]),
        ("lead(diff(sqrt(x)))", [1, NAN, NAN, NAN, NAN]),
        ("lag(g) == 'a'", [NAN, 1, NAN, NAN, 1]),
        ("x ^ 0", [1, 1, 1, NAN, 1]),
        ("X > 2", [0, 1, 1, NAN, 0]),
        ("2 > x", [1, 0, 0, NAN, 1]),
        ("x not in [1, 9]", [0, 1, 0, NAN, 1]),
        ("max(x, 2)", [2, 4, 9, NAN, 2]),
        ("hinge(x, 3)", [0, 1, 6, NAN, 0]),
        ("missing(x) + missing(g)", [0, 0, 1, 1, 0]),
        ("ifelse(missing(x), 0, x)", [1, 4, 9, 0, -2]),
        ("ifelse(x > 2, 'p', g) == 'p'", [0, 1, 1, NAN, 0]),
        ("n + flag", [2, NAN, 0, 2, 1]),
        ("g != 'a'", [0, 1, NAN, 0, 1]),
        ("g in ['a', 'c']", [1, 0, NAN, 1, 1]),
        ("g == h", [1, 0, NAN, 0, 1]),
        ("grade > 'lo'", [0, 1, 0, NAN, 1]),
        ("grade > lag(grade)", [NAN, 1, NAN, NAN, NAN]),
        ("born <= '2000-03-31'", [1, NAN, 0, 0, 1]),
        ("born == 2000", [1, NAN, 1, 0, 0]),
        ("year(born) + month(born) / 100", [2000.03, NAN, 2000.12, 2001.01, 1999.07]),
        ("quarter(born)", [1, NAN, 4, 1, 3]),
        ("period(t)", [1, 2, 4, 2, 3]),
        (f"code == '{2**60 + 1}'", [0, 1, 0, 0, 0]),
    ],
)
def test_values(source, expected):
    np.testing.assert_allclose(numbers(source), expected)


def test_three_valued_logic():
    frame = pd.DataFrame({"id": 1, "t": range(9), "p": np.repeat([0, NAN, 1], 3)})
    panel = Panel(frame.assign(q=[0, NAN, 1] * 3), entity="id", time="t")
    both, either = [0, 0, 0, 0, NAN, NAN, 0, NAN, 1], [0, NAN, 1, NAN, NAN, 1, 1, 1, 1]
    np.testing.assert_array_equal(numbers("p and q", panel), both)
    np.testing.assert_array_equal(numbers("p or q", panel), either)
    np.testing.assert_array_equal(numbers("not (not p or not q)", panel), both)


@pytest.mark.parametrize(
    "times",
    [
        [202009, 202010, 202012, 202101],
        ["2020m9", "2020m10", "2020m12", "2021m1"],
        ["30/09/2020", "31/10/2020", "31/12/2020", "31/01/2021"],
    ],
)
@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("t <= 2020", [1, 1, 1, 0]),
        ("t > '2020m9'", [0, 1, 1, 1]),
        ("t == '2020Q4'", [0, 1, 1, 0]),
        ("t < '2020Q4'", [1, 0, 0, 0]),
        ("t in ['2020-09', '2021-01']", [1, 0, 0, 1]),
        ("t >= 202012", [0, 0, 1, 1]),
        ("month(t)", [9, 10, 12, 1]),
    ],
)
def test_times_compare_by_the_calendar(times, source, expected):
    panel = Panel(pd.DataFrame({"id": 1, "t": times}), entity="id", time="t")
    assert list(numbers(source, panel)) == expected
    levels = Evaluator(panel).values(parse_expression("C(t)"))
    assert levels.labels == ["2020-09", "2020-10", "2020-12", "2021-01"]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("g + 1", "holds labels"),
        ("g < 'b'", "cannot be ranked"),
        ("g < h", "cannot be ranked"),
        ("g == born", "different kinds"),
        ("x == 'a'", "holds numbers"),
        ("born > '01/02/2000'", "holds dates"),
        ("year(x)", "needs dates"),
        ("period(x)", r"period\(t\)"),
        (f"code == {2**60}", "in quotes"),
    ],
)
def test_faults(source, words):
    with pytest.raises(PanelkitError, match=words):
        numbers(source)


def test_a_label_that_never_occurs_gives_a_warning():
    evaluator = Evaluator(PANEL)
    evaluator.values(parse_expression("grade == 'Hi'"))
    assert evaluator.warnings == ["grade is never 'Hi'. Did you mean 'hi'?"]
