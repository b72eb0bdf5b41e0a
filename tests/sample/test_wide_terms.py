"""A term of too many columns is absorbed where that is the same model, and else refused."""

import re

import pytest

from panelkit import DataError, fit, run_test
from panelkit.sample import design
from tests.methods.linear.test_many_levels import IV, PANEL, TWOWAY

WITHIN, BY_G = {"method": "within"}, {"vcov": {"type": "cluster", "by": "g"}}
TRENDS = "`absorb: [{by: id, slopes: [t]}]`"


@pytest.fixture
def narrow(monkeypatch):
    return lambda: monkeypatch.setattr(design, "MAX_COLUMNS", 40)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + C(id):t", TWOWAY),
        ("y ~ x + C(id):t + C(id):v:w", {**WITHIN, **BY_G, "weights": "w"}),
        ("y ~ x + C(id) * v", {**WITHIN, "effects": "time", "vcov": "robust"}),
        ("y ~ x + C(state):C(t)", WITHIN),
        ("y ~ x + C(g) + C(state):v + C(shop)", {**WITHIN, "absorb": "state"}),
        ("y ~ e + x + C(id):t", IV),
        ("y ~ x + C(id):t", {"method": "difference_in_differences", "treatment": "post", **BY_G}),
        ("n ~ x + C(id, 3)", {"method": "poisson"}),
    ],
)
def test_the_other_terms_are_those_of_the_dummy_regression(formula, options, narrow):
    dummies = fit(PANEL, formula=formula, **options)
    narrow()
    absorbed = fit(PANEL, formula=formula, **options)
    assert any("not shown" in note for note in absorbed.notes)
    assert 0 < len(absorbed.terms) < 40
    for term in absorbed.terms:
        assert absorbed.estimate[term] == pytest.approx(dummies.estimate[term], rel=1e-6)
        assert absorbed.std_error[term] == pytest.approx(dummies.std_error[term], rel=1e-6)


def test_what_follows_the_fit_is_as_if_absorb_were_written(narrow):
    narrow()
    options = {**WITHIN, "vcov": "bootstrap", "replications": 3}
    found = fit(PANEL, formula="y ~ x + C(id):t", **options)
    written = fit(PANEL, formula="y ~ x", absorb={"by": "id", "slopes": "t"}, **options)
    assert TRENDS in found.notes[-1]
    assert (found.std_error, found.recipe) == (written.std_error, written.recipe)
    assert found.rows.equals(written.rows)
    margins, tests = [], []
    for model in (found, written):
        margins.append(fit(PANEL, "margins", model=model).estimate)
        tests.append(run_test(PANEL, "groupwise_heteroscedasticity", model=model).statistic)
    assert (margins[0], tests[0]) == (margins[1], tests[1])


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ("C(id):t", {"method": "pooled"}, TRENDS),
        (
            "C(id):t",
            {**WITHIN, "effects": "time"},
            f"{TRENDS}, which also gives each group a level",
        ),
        ("C(id):t", {"method": "first_difference"}, "acts on differences"),
        ("C(id):lag(y, 1)", WITHIN, 'slopes: ["lag(y, 1)"]'),
        ("C(state):C(t)", {"method": "random_effects"}, "`absorb: [[state, t]]`"),
        ("e + C(id):e", {**IV, "endogenous": ["e", "C(id):e"]}, "slopes: [e]"),
        ("C(id + 1):t", WITHIN, "under `absorb` or `effects`"),
    ],
)
def test_another_model_is_not_fitted_in_its_place(terms, options, words, narrow):
    narrow()
    with pytest.raises(DataError, match=re.escape(words)):
        fit(PANEL, formula=f"y ~ x + {terms}", **options)
