"""The rows of a sample, and the columns that terms become."""

import numpy as np
import pandas as pd
import pytest

import panelkit
from panelkit import Panel
from panelkit.data.panel import Layout
from panelkit.errors import DataError, EstimationError, SpecError
from panelkit.sample.design import find_terms, independent, regressors
from panelkit.sample.formula import parse_expression, parse_formula
from panelkit.sample.sample import Sample
from tests.support import panel_of

FRAME = pd.DataFrame(
    {
        "id": np.repeat([1, 2, 10], 4),
        "t": np.tile([2001, 2002, 2003, 2004], 3),
        "y": np.arange(12.0),
        "x": np.random.default_rng(0).normal(size=12),
        "g": list("abc" * 4),
        "h": list("pq" * 6),
        "grade": pd.Categorical(["lo", "hi"] * 6, ["lo", "unused", "hi"], ordered=True),
        "union": [0, 1, 1] * 4,
    }
)
PANEL = Layout(Panel(FRAME, entity="id", time="t")).with_columns(
    {}, value_labels={"union": {0: "out", 1: "in"}}
)


def select(formula, where=None, panel=PANEL):
    return Sample.select(panel, parse_formula(formula), where=where and parse_expression(where))


def columns_of(right, where=None, **options):
    return regressors(select(f"y ~ {right}", where), parse_formula(f"y ~ {right}"), **options)


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("g", "Intercept g[b] g[c]"),
        ("g + h - 1", "g[a] g[b] g[c] h[q]"),
        ("C(g, 'c')", "Intercept g[a] g[b]"),
        ("C(id)", "Intercept id[2] id[10]"),
        ("C(id, 10)", "Intercept id[1] id[2]"),
        ("grade", "Intercept grade[hi]"),
        ("x*h", "Intercept x h[q] x:h[q]"),
        ("x:h", "Intercept x:h[p] x:h[q]"),
        ("g*h", "Intercept g[b] g[c] h[q] g[b]:h[q] g[c]:h[q]"),
        ("h + g:h", "Intercept h[q] g[b]:h[p] g[b]:h[q] g[c]:h[p] g[c]:h[q]"),
        ("union", "Intercept union"),
        ("C(union)", "Intercept union[in]"),
        ("C(union, 'in')", "Intercept union[out]"),
        ("C(union, 1)", "Intercept union[out]"),
    ],
)
def test_categories_and_interactions_have_full_rank(right, names):
    columns = columns_of(right)
    assert columns.names == names.split()
    assert np.linalg.matrix_rank(columns.matrix) == columns.width


def test_the_values_of_interactions_and_splines():
    x, is_q = FRAME.x, FRAME.h == "q"
    hinge = np.maximum(x - 0.5, 0)
    expected = np.column_stack([x, hinge, is_q, x * is_q, hinge * is_q])
    np.testing.assert_array_equal(columns_of("spline(x, 0.5)*h", absorbed=True).matrix, expected)


def test_levels_and_period_dummies_come_from_the_rows_used():
    assert columns_of("g", "g != 'a'").names == ["Intercept", "g[c]"]
    names = columns_of("lag(x)", time_dummies=True).names
    assert names == ["Intercept", "lag(x, 1)", "t[2003]", "t[2004]"]
    assert columns_of("C(t)", time_dummies=True).width == 4
    with pytest.raises(DataError, match="never 'a'"):
        columns_of("C(g, 'a')", "g != 'a'")


def test_lags_come_before_where_and_every_dropped_row_is_counted():
    sample = select("y ~ lag(y, 2)", "t >= 2002")
    assert sample.dropped_rows == {"outside where: t >= 2002": 3, "missing lag(y, 2)": 3}
    assert list(sample.numbers(parse_expression("lag(y, 2)"))) == [0, 1, 4, 5, 8, 9]


def test_undefined_values_are_dropped_with_a_warning_and_infinite_ones_refused():
    sample = select("sqrt(y - 2) ~ x")
    assert (sample.n_obs, "undefined in 2 rows" in sample.warnings[0]) == (10, True)
    with pytest.raises(DataError, match=r"log\(y\) is infinite in 1 row, first at id 1, t 2001"):
        columns_of("log(y)")
    assert np.isfinite(columns_of("log(y)", "y > 0").matrix).all()


def test_where_must_be_a_condition_that_leaves_rows():
    with pytest.raises(SpecError, match="not a condition"):
        select("y ~ x", "x")
    with pytest.raises(DataError, match=r"no rows.*never 'z'"):
        select("y ~ x", "g == 'z'")


def test_collinear_terms_are_dropped_last_first():
    sample = select("y ~ x")
    assert independent(sample, columns_of("x + I(2 * x + 1)")).names == ["Intercept", "x"]
    assert sample.dropped_terms == ["I(2 * x + 1)"]
    with pytest.raises(EstimationError, match="No term is left"):
        independent(sample, columns_of("I(0 * x) - 1"))


def test_too_many_columns_are_refused():
    frame = pd.DataFrame({"id": np.arange(100), "t": 1, "y": 1.0, "other": np.arange(100)})
    formula = "y ~ C(id):C(other)"
    sample = select(formula, panel=Panel(frame, entity="id", time="t"))
    with pytest.raises(DataError, match="over the limit"):
        regressors(sample, parse_formula(formula))


def test_binary_outcomes():
    sample = select("y ~ x")
    assert list(sample.binary("grade")[:2]) == list(sample.binary("h")[:2]) == [0, 1]
    assert list(sample.binary("union")[:3]) == [0, 1, 1]
    assert select("y ~ x", "h == 'q'").binary("h").all()
    with pytest.raises(DataError, match="must be binary"):
        sample.binary("g")


def test_labelled_numbers_keep_their_order_as_categories():
    assert select("y ~ x").categories("union").labels == ["out", "in"]


def test_groups_balance_and_wide_tables():
    sample = select("y ~ x", "y != 5")
    assert (sample.groups("g", "h").count, sample.entity_labels) == (6, ["1", "2", "10"])
    np.testing.assert_array_equal(sample.wide(sample.numbers("y"))[1], [4, np.nan, 6, 7])
    with pytest.raises(DataError, match=r"id 2 lack.*op: balance"):
        sample.require_balanced("This")
    with pytest.raises(DataError, match="gap after 2001"):
        select("y ~ x", "t != 2002").require_balanced("This", consecutive=True)


def test_the_key_follows_the_rows_not_their_order():
    shuffled = Panel(FRAME.sample(frac=1, random_state=0), entity="id", time="t")
    assert select("y ~ x", panel=shuffled).key == select("y ~ x").key != select("y ~ lag(x)").key


def test_terms_are_found_as_users_spell_them():
    names = ["lag(x, 1)", "g[b]", "g[c]"]
    assert find_terms(["C(g)", "lag(x,1)", "g[c]"], names) == [1, 2, 0]
    with pytest.raises(SpecError, match="no term 'z'"):
        find_terms(["z"], names)


@pytest.mark.parametrize(
    ("right", "words"),
    [("kg", "such as '0.5 kg'"), ("C(kg)", None), ("C(sex)", "'Male' and 'male'"), ("g", None)],
)
def test_text_that_makes_surprising_dummies_gives_a_warning(right, words):
    frame = FRAME.assign(kg=[f"{n}.5 kg" for n in range(6)] * 2, sex=["Male", "male", "F"] * 4)
    formula = parse_formula(f"y ~ {right}")
    sample = Sample.select(Panel(frame, entity="id", time="t"), formula)
    regressors(sample, formula)
    assert [words in text for text in sample.warnings] == ([True] if words else [])


@pytest.mark.parametrize(("theirs", "ours"), [("ln", "log"), ("factor", "C")])
def test_functions_of_stata_and_r_point_to_ours(theirs, ours):
    with pytest.raises(SpecError, match=f"Did you mean '{ours}'"):
        parse_formula(f"y ~ {theirs}(x)")


def _event_panel():
    rng = np.random.default_rng(3)
    treated, macro = np.arange(12)[:, None] % 2, rng.normal(size=(1, 5))
    return panel_of(y=rng.normal(size=(12, 5)), x=rng.normal(size=(12, 5)), on=treated, macro=macro)


def test_a_named_base_holds_in_an_interaction():
    panel = _event_panel()
    found = panelkit.fit(panel, "within", formula="y ~ on:C(t, 3) + x", effects="twoway")
    dummies = " + ".join(f"I(on * (t == {period}))" for period in (1, 2, 4, 5))
    expected = panelkit.fit(panel, "within", formula=f"y ~ {dummies} + x", effects="twoway")
    assert "on:t[3]" not in found.estimate
    assert not found.dropped_terms
    np.testing.assert_allclose(found.coefficients, expected.coefficients)


def test_a_named_base_restricts_nothing():
    slopes = panelkit.fit(_event_panel(), "pooled", formula="y ~ C(t, 3) + x:C(t, 3)")
    assert sum(term.startswith("x:") for term in slopes.terms) == 5


@pytest.mark.parametrize("method", ["pooled", "within", "first_difference"])
@pytest.mark.parametrize("dummies", [{"time_dummies": True}, {}])
def test_a_term_that_varies_only_over_time_gives_way_to_period_dummies(method, dummies):
    panel, periods = _event_panel(), "" if dummies else " + C(t)"
    found = panelkit.fit(panel, method, formula=f"y ~ macro + x{periods}", **dummies)
    expected = panelkit.fit(panel, method, formula=f"y ~ x{periods}", **dummies)
    assert found.estimate == pytest.approx(expected.estimate)
    assert "macro" in found.warnings[0]
