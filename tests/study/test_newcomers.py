"""The words and habits of Stata and R lead to our spelling, and never to another model."""

import re

import pytest
from ruamel.yaml import YAML

import panelkit
from panelkit.cli.reference import explain
from panelkit.methods.other_names import OTHER_NAMES
from panelkit.methods.registry import get_method, method_families
from panelkit.study.document import parse_document
from panelkit.study.study import Study
from tests.support import open_panel

DATA = "data: {dataset: grunfeld, entity: firm, time: year}\n"
MODEL = DATA + "models:\n  fe:\n    method: within\n    formula: inv ~ value"


def complaint(**options):
    with pytest.raises(panelkit.SpecError) as caught:
        entry = {"method": "within", "formula": "inv ~ value", **options}
        panelkit.fit(open_panel("grunfeld", "firm", "year"), **entry)
    return str(caught.value)


def study_fault(text):
    with pytest.raises(panelkit.SpecError) as caught:
        Study(parse_document(text))
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "ours"),
    [
        ("fe", "`method: within`"),
        ("OLS", "`method: pooled`"),
        ("xtreg", "`method: within` for fixed effects; or `method: random_effects`"),
        ("xtreg y x, re", "Write `method: random_effects`."),
        ("logit", "`method: discrete_pooled` with `family: logit`"),
        ("did", "`method: difference_in_differences` with `treatment: treated`"),
        ("sunab", "`method: event_study` with `treatment: treated`, `estimator: by_cohort`"),
        ("2sls", "`method: panel_iv` with `endogenous: [x]`, `instruments: [z]`"),
    ],
)
def test_another_name_leads_to_the_method_and_its_options(name, ours):
    assert ours in complaint(method=name)


def test_the_list_of_methods_knows_other_names():
    assert "`method: within`" in explain("xtreg")


def test_every_advised_method_and_option_exists():
    assert OTHER_NAMES.keys().isdisjoint(method_families())
    for _, method, options in {choice for choices in OTHER_NAMES.values() for choice in choices}:
        schema = get_method(method).options.model_json_schema()
        for key, value in (YAML(typ="safe").load(options.replace("; ", "\n")) or {}).items():
            offered = schema["properties"][key].get("enum", [value])
            assert value in offered, (method, key)


@pytest.mark.parametrize(
    ("theirs", "ours", "options"),
    [
        ("inv ~ value + i.year", "inv ~ value + C(year)", ""),
        ("inv ~ L.value + L2.capital", "inv ~ lag(value, 1) + lag(capital, 2)", ""),
        ("D.inv ~ L(0/2).value + F.capital", "diff(inv) ~ lag(value, 0:2) + lead(capital, 1)", ""),
        ("inv ~ LD.value + ib1940.year", "inv ~ lag(diff(value), 1) + C(year, 1940)", ""),
        ("inv ~ L.(value capital)", "inv ~ (lag(value, 1) + lag(capital, 1))", ""),
        ("inv ~ c.value##c.value", "inv ~ value + I(value^2)", ""),
        ("inv ~ i.year#c.value + value^2", "inv ~ C(year):value + I(value^2)", ""),
        ("inv ~ l(value, 1:2) + i(year, ref = 1940)", "inv ~ lag(value, 1:2) + C(year, 1940)", ""),
        ("inv = value + capital", "inv ~ value + capital", ""),
        ("inv value capital", "inv ~ value + capital", ""),
        ("xtreg inv value if year > 1940, fe", "inv ~ value", "`where: year > 1940`"),
        ("inv value [aw=capital]", "inv ~ value", "`weights: capital`"),
        ("inv ~ value | firm + year", "inv ~ value", "`absorb: [firm, year]`"),
        ("inv ~ value | firm^year", "inv ~ value", "`absorb: [[firm, year]]`"),
        ("inv ~ 1 | firm | value ~ capital", "inv ~ value", "`instruments: [capital]`"),
        ("inv (value = capital)", "inv ~ value", "`endogenous: [value]`"),
        ("inv ~ value + (1 | firm)", "inv ~ value", "`method: random_effects`"),
    ],
)
def test_another_syntax_is_shown_in_ours(theirs, ours, options):
    said = complaint(formula=theirs)
    assert f"Write `{ours}`" in said
    assert options in said
    panelkit.fit(open_panel("grunfeld", "firm", "year"), "pooled", formula=ours)


def test_a_column_that_only_looks_like_an_operator_stays_a_column():
    frame = open_panel("grunfeld", "firm", "year").frame.rename(columns={"value": "d.value"})
    panel = panelkit.Panel(frame, entity="firm", time="year")
    assert "d.value" in panelkit.fit(panel, "within", formula="inv ~ d.value").estimate
    with pytest.raises(panelkit.SpecError, match=r"Did you mean 'd\.value'"):
        panelkit.fit(panel, "within", formula="inv ~ d.valeu")


@pytest.mark.parametrize(
    ("options", "ours"),
    [
        ({"cluster": "firm"}, "`vcov: {type: cluster, by: [firm]}`"),
        ({"vcov": "~firm + year"}, "`vcov: {type: cluster, by: [firm, year]}`"),
        ({"vce": "cluster firm"}, "`vcov: {type: cluster, by: [firm]}`"),
        ({"vcov": "hetero"}, "`vcov: robust`"),
        ({"robust": True}, "`vcov: robust`"),
        ({"fe": ["firm", "year"]}, "`absorb: [firm, year]`"),
        ({"pweight": "capital"}, "`weights: capital` with `weight_type: sampling`"),
        ({"if": "year > 1940"}, "`where`"),
        ({"where": "L.value > 0"}, "`lag(value, 1) > 0`"),
        ({"where": "value != . and inv == ."}, "`not missing(value) and missing(inv)`"),
        ({"vcov": "firm"}, "`vcov: {type: cluster, by: [firm]}`"),
        ({"weights": ["fw=capital"]}, "`weights: capital` with `weight_type: frequency`"),
        ({"absorb": "firm year"}, "`absorb: [firm, year]`"),
        ({"effects": "individual"}, "Write `entity`."),
        ({"formula": "inv"}, "y ~ 1"),
        ({"method": "event_study", "gvar": "year"}, "Write `adoption`."),
        ({"method": "event_study", "estimator": "Callaway-Sant'Anna"}, "Write `by_cohort`."),
    ],
)
def test_another_key_leads_to_ours(options, ours):
    assert ours in complaint(**options)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DATA + "models:\n  fe:\n  method: within\n  formula: inv ~ value", "further than that"),
        (DATA + "models:\n  method: within\n  formula: inv ~ value", "needs a name"),
        (DATA + "models:\nfe:\n  method: within\n  formula: inv ~ value", "belongs to `models`"),
        (DATA + "models:\n  - method: within\n    formula: inv ~ value", "no dash"),
        (MODEL + "\n  vcov: cluster", "This is a key of 'fe'"),
        (MODEL + "\n    re:\n      method: pooled", "stands inside 'fe'"),
        (MODEL + "\n  tests:\n    f: {method: effects_f}", "left margin"),
        ("data:\n  dataset: grunfeld\nentity: firm", "belongs to `data`"),
        ("data:\n  dataset: grunfeld\n  models: {}", "left margin"),
    ],
)
def test_wrong_indentation_is_named_alone(text, words):
    said = study_fault(text)
    assert words in said
    assert len(re.findall(r"^\S", said, re.MULTILINE)) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MODEL + " ## capital", "write `inv ~ value*capital`"),
        (MODEL + " # i.year + capital", "write `inv ~ value:C(year) + capital`"),
        (MODEL + "   ##c.capital  # the main model", "write `inv ~ value*capital`"),
        (MODEL + "\n    absorb:\n      - firm # year", "takes '# year' for a comment"),
        (DATA + "diagnose: inv ~ value ## capital", "for a comment"),
        (DATA + "models:\n  fe: {method: within, formula: inv ~ value ## capital}", "a*b"),
    ],
)
def test_a_comment_that_is_the_rest_of_a_formula_is_refused(text, words):
    assert words in study_fault(text)


@pytest.mark.parametrize(
    ("rest", "doubted"),
    [
        (" ## capitol", True),
        ("  # capital", True),
        (" # + capital", True),
        (" # baseline", False),
        ("  # capital is left out", False),
        (" # 2", False),
    ],
)
def test_any_other_comment_is_doubted_only_if_it_may_be(rest, doubted):
    assert bool(Study(parse_document(MODEL + rest)).document.notes) == doubted
    quoted = MODEL.replace("inv ~ value", "'inv ~ value'") + rest
    assert not Study(parse_document(quoted)).document.notes


def test_a_fault_under_an_anchor_is_said_once():
    shared = "models:\n  a: &a {method: within, formula: inv ~ value, vce: robust}\n"
    said = study_fault(DATA + shared + "  b: {<<: *a}\n  c: {<<: *a}")
    assert len(said.splitlines()) == 1
    assert re.search(r"models\.a\.vce: .* Likewise in b.* c\.", said)


def test_a_column_of_another_data_set_asks_for_data():
    states = "\ndatasets:\n  states: {dataset: produc, entity: state, time: year}"
    assert "write `data: states`" in study_fault(MODEL + " + gsp" + states)


def test_own_figures_are_sent_to_plots():
    assert "under `plots`" in study_fault(MODEL + "\nreport: {figures: {a: {series: inv}}}")


def test_a_hausman_test_in_the_wrong_order_asks_for_a_swap():
    random = "\n  re: {method: random_effects, formula: inv ~ value}"
    test = "\ntests:\n  h: {method: hausman, models: [re, fe], variant: regression}"
    assert "Swap them" in study_fault(MODEL + random + test)
