"""Several data sets in one study, and what the study hands down to its entries."""

import pytest

import panelkit

GRUNFELD = {"dataset": "grunfeld", "entity": "firm", "time": "year"}
EARLY = GRUNFELD | {"transforms": [{"op": "filter", "where": "year < 1945"}]}
WITHIN = {"method": "within", "formula": "inv ~ value"}
MODELS = {"all": WITHIN, "early": WITHIN | {"data": "early"}}


def evaluate(models=MODELS, **sections):
    return panelkit.evaluate(
        {"data": GRUNFELD, "datasets": {"early": EARLY}, "models": models} | sections
    )


def test_an_entry_follows_the_models_that_it_reads():
    further = {
        "twice": {"method": "combine", "model": "early", "expressions": {"b": "2 * value"}},
        "serial": {"method": "pooled", "formula": "residual(early) ~ lag(residual(early))"},
        "early": MODELS["early"] | {"vary": {"controls": [["capital"]]}},
    }
    tests = {"zero": {"method": "wald", "model": "twice", "terms": ["b"]}}
    results = evaluate(MODELS | further, tests=tests)
    sizes = {name: model.n_obs for name, model in results.models.items()}
    assert sizes == {"all": 200, "early": 100, "twice": 100, "serial": 90, "early.capital": 100}
    assert results.tests["zero"].p_value == pytest.approx(results.models["early"].p_value["value"])


def test_a_study_may_have_only_named_data():
    assert evaluate({"early": MODELS["early"]}, data=None).models["early"].n_obs == 100
    with pytest.raises(panelkit.SpecError, match=r"models\.all: .*`data: early`"):
        evaluate(data=None)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (
            {"tests": {"h": {"method": "hausman", "models": ["all", "early"]}}},
            "tests.h: .*different data",
        ),
        ({"tests": {"w": {"method": "wald", "model": "all", "data": "early"}}}, "different data"),
        ({"models": {"m": WITHIN | {"data": "erly"}}}, "models.m.data: .*Did you mean 'early'"),
        ({"datasets": {"early": GRUNFELD | {"time": "yr"}}}, "datasets.early.time: Unknown column"),
        (
            {"datasets": {"early": GRUNFELD | {"transforms": [{}]}}},
            "datasets.early.transforms.0.op",
        ),
        (
            {"datasets": {"early": GRUNFELD | {"entity": "capital", "time": "inv"}}},
            "^datasets.early: ",
        ),
        ({"datasets": {"../up": GRUNFELD}}, "A name has"),
    ],
)
def test_faults(sections, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        evaluate(**sections)


def test_the_studys_conventions_reach_entries_without_their_own():
    models = {
        "given": WITHIN | {"vary": {"covariances": ["cluster"]}},
        "own": WITHIN | {"conventions": "panelkit"},
    }
    tests = {"f": {"method": "effects_f", "formula": "inv ~ value"}}
    results = evaluate(models, tests=tests, conventions="stata")
    found = {
        name: one.options["conventions"] for name, one in (results.models | results.tests).items()
    }
    assert found == {"given": "stata", "own": "panelkit", "given.cluster": "stata", "f": "stata"}
