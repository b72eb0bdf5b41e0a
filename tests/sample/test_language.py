"""The syntax of formulas and expressions, and the names that terms get."""

from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from panelkit import Panel
from panelkit.errors import PanelkitError, SpecError
from panelkit.sample.design import regressors
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.fields import Expression, FormulaField, Terms
from panelkit.sample.formula import parse_expression, parse_formula
from panelkit.sample.parser import FUNCTIONS
from panelkit.sample.sample import Sample
from panelkit.spec import Context, Spec


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("a + b + a", "a; b"),
        ("a*b", "a; b; a:b"),
        ("a:b + b:a", "a:b"),
        ("a*b*c - a:b:c", "a; b; a:b; c; a:c; b:c"),
        ("(a + b):c", "a:c; b:c"),
        ("(a + b)*(a + b)", "a; b; a:b"),
        ("lag(a, 0:2)", "a; lag(a, 1); lag(a, 2)"),
        ("lag(a, [1, 4]) + lag(a)", "lag(a, 1); lag(a, 4)"),
        ("lag(a, -1:0)", "lead(a, 1); a"),
        ("lag(lag(a), 2) + lead(lag(b, 2))", "lag(a, 3); lag(b, 1)"),
        ("log(lag(a,1:2))", "log(lag(a, 1)); log(lag(a, 2))"),
        ("diff(a, 1) + diff(a, 4) + diff(diff(a))", "diff(a); diff(a, 4); diff(diff(a))"),
        ("I(a**2) + I(a ^ 2.0) + I((a+b)*c)", "I(a^2); I((a + b) * c)"),
        ("spline(a, [70, 0])", "a; hinge(a, 0); hinge(a, 70)"),
        ("`GDP (real)` + log(`a b`) + class + x.1 + é", "GDP (real); log(`a b`); class; x.1; é"),
    ],
)
def test_terms_and_their_names(right, names):
    formula = parse_formula(f"y ~ {right}")
    assert "; ".join(term.name for term in formula.terms) == names
    assert parse_formula(str(formula)) == formula


@pytest.mark.parametrize(
    ("right", "intercept"),
    [("1", True), ("1 + x", True), ("x - 1", False), ("0 + x", False), ("-1 + x", False)],
)
def test_the_constant(right, intercept):
    assert parse_formula(f"y ~ {right}").intercept is intercept


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("y + x", "outcome, then ~"),
        ("1 ~ x", "names no column"),
        ("y ~ x +", "found the end"),
        ("y ~ x^2", r"inside I\(\)"),
        ("y ~ x*x", r"I\(x\^2\)"),
        ("y ~ 2*x", "not a term"),
        ("y ~ x - (1)", "not a term"),
        ("y ~ x - z", "not there"),
        ("y ~ x | firm", "effects"),
        ("y ~ a#b", "a:b"),
        ("y ~ my x", "backticks"),
        ("y ~ lag(x", "in quotes"),
        ("y ~ lag(y, 0:1)", "also a term"),
        ("lag(y, 1:2) ~ x", "several terms"),
        ("y ~ lag(x, 2:1)", "backwards"),
        ("y ~ lag(x, 1.5)", "whole number"),
        ("y ~ diff(x, 0)", "whole number"),
        ("y ~ log(x, 2)", "takes 1 argument"),
        ("y ~ logg(x)", "Did you mean 'log'"),
        ("y ~ I(x = 1)", "=="),
        ("y ~ I(x == “a”)", "straight"),
        ("y ~ I(x in [z])", "numbers or quoted text"),
        ("y ~ I(x * 1e999)", "too large"),
        ("y ~ spline(x, z)", "knots are numbers"),
        ("y ~ __import__('os')", "no function"),
        ("y ~ x.sum()", "no function"),
        ("y ~ I(x[0])", "expected"),
    ],
)
def test_faults_name_their_remedy(source, words):
    with pytest.raises(SpecError, match=words):
        parse_formula(source)


OVER_LIMITS = {
    "characters": "x + " * 30_000 + "x",
    "brackets": "(" * 5000 + "x" + ")" * 5000,
    "calls": "log(" * 200 + "x" + ")" * 200,
    "long sum": "I(" + "x + " * 5000 + "x)",
    "signs": "I(" + "-" * 5000 + "x)",
    "lags": "lag(x, 1:99999)",
    "nested lags": "lag(diff(x, 1:100), 1:100)",
    "interactions": "*".join(f"x{number}" for number in range(40)),
    "long product": ":".join(f"x{number}" for number in range(5000)),
    "chained comparisons": "I(" + "0 < (" * 30 + "x" + ") < 1" * 30 + ")",
    "repeated ranges": " + ".join([f"I(lag(x, 1:2000) in [{'1, ' * 500}])"] * 50),
}


@pytest.mark.parametrize("kind", OVER_LIMITS)
def test_limits(kind):
    with pytest.raises(SpecError, match=r"limit|nests more than"):
        parse_formula(f"y ~ {OVER_LIMITS[kind]}")


def test_limits_are_well_above_real_use():
    assert len(parse_formula("y ~ " + " + ".join(f"x{one}" for one in range(2000))).terms) == 2000
    deep = parse_expression("abs(" * 99 + "x" + ")" * 99)
    assert parse_expression(str(deep)) == deep
    assert len(Evaluator(PANEL).numbers(deep)) == 4


class Options(Spec):
    formula: FormulaField | None = None
    where: Expression | None = None
    terms: Terms = ()


def test_fields_are_checked_against_the_columns():
    context = Context(columns=["Y", "a b", "x"])
    values = {"formula": "y ~ x", "where": "a b", "terms": ["a b", "lag(x, 0:1)", "x"]}
    assert Options.parse(values, context).model_dump() == {
        "formula": "y ~ x",
        "where": "`a b`",
        "terms": ["`a b`", "x", "lag(x, 1)"],
    }
    with pytest.raises(SpecError, match=r"where: Unknown column 'xx'\. Did you mean 'x'"):
        Options.parse({"where": "xx > 1"}, context)


PANEL = Panel(
    pd.DataFrame(
        {
            "id": [1, 1, 2, 2],
            "t": ["2020m12", "2021m1"] * 2,
            "x": [0, -1.5, None, 4],
            "g": ["a", None, "b", "a"],
            "d": pd.to_datetime(["2020-01-01", None, "2021-05-05", "2020-01-01"]),
            "empty": pd.Series([None] * 4, dtype="str"),
        }
    ),
    entity="id",
    time="t",
)
LEAVES = ["id", "t", "x", "g", "d", "empty", "0", "1", "-2", "1e300", "'a'", "'2020-01-01'", "true"]
OPERATORS = ["+", "-", "*", "/", "//", "%", "^", "==", "!=", "<", ">=", "and", "or"]


def combined(inner):
    calls = st.sampled_from(sorted(FUNCTIONS)).flatmap(
        lambda name: st.lists(inner, min_size=FUNCTIONS[name][0], max_size=FUNCTIONS[name][1]).map(
            lambda arguments: f"{name}({', '.join(arguments)})"
        )
    )
    shapes = ["({})", "-{}", "not {}", "{} in [1, 'a']", "C({})", "lag({})"]
    return st.one_of(
        calls,
        st.tuples(inner, st.sampled_from(OPERATORS), inner).map(" ".join),
        st.builds(str.format, st.sampled_from(shapes), inner),
    )


EXPRESSIONS = st.recursive(st.sampled_from(LEAVES), combined, max_leaves=5)
TOKENS = [*LEAVES, *OPERATORS, *'()[],:~` "', "lag(", "C(", "spline(", "not", "in", "x ~"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(TOKENS), max_size=10).map(" ".join) | st.text(max_size=15))
def test_any_text_parses_or_gives_a_spec_error(source):
    for parse, text in ((parse_expression, source), (parse_formula, f"x ~ {source}")):
        with suppress(SpecError):
            assert str(parse(text))


@settings(max_examples=400)
@given(EXPRESSIONS)
def test_any_expression_survives_printing_and_has_values_or_an_error(source):
    try:
        node = parse_expression(source)
    except SpecError:
        return
    assert parse_expression(str(node)) == node
    with suppress(PanelkitError):
        formula = parse_formula(f"id ~ I({node})")
        sample = Sample.select(PANEL, formula)
        assert len(regressors(sample, formula).matrix) == sample.n_obs
