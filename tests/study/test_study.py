"""A study is validated as a whole, and each fault names its line, key and remedy."""

import json

import jsonschema
import pytest

import panelkit
from panelkit.study.document import parse_document, read_document
from panelkit.study.schema import study_schema
from panelkit.study.study import Study
from tests.methods.examples import example, method_families
from tests.workflow.project import CHECKOUT

DATA = "data: {dataset: grunfeld, entity: firm, time: year}\n"
MODEL = DATA + "models:\n  fe:\n    method: within\n    formula: inv ~ value\n"
SHIPPED = sorted((CHECKOUT / "config" / "studies").rglob("*.yaml"))


@pytest.fixture
def evaluate(tmp_path):
    def run(text):
        (tmp_path / "study.yaml").write_text(text)
        return panelkit.evaluate(tmp_path / "study.yaml")

    return run


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (MODEL.replace("within", "witin"), "line 4: models.fe.method: .*'within'"),
        (MODEL + "    efects: time", "line 6: models.fe.efects: .*'effects'"),
        (MODEL + "    effects: tow-way", "line 6: models.fe.effects: .*'twoway'"),
        (MODEL + "    vcov: clustered", "line 6: models.fe.vcov: .*'cluster'"),
        (MODEL + "    vcov: {type: cluster, by: frim}", "line 6: models.fe.vcov.by.*'firm'"),
        (MODEL + "    vcov: {type: robust, lags: 2}", "vcov.lags: `lags` applies only"),
        (MODEL + "    replications: 5", "replications: `replications` applies only"),
        (MODEL.replace("    formula: inv ~ value\n", ""), "line 3: models.fe.formula: .*required"),
        (
            MODEL + "tests:\n  h: {method: hausman, models: [fe, fee]}",
            "line 7: .*Did you mean 'fe'",
        ),
        (MODEL + "tests:\n  FE: {method: effects_f, formula: inv ~ 1}", "taken by models.fe"),
        (MODEL.replace("within", "hausman"), "is a test, not a model"),
        (MODEL.replace("  fe:", "  ../../fe:"), "line 3: .*A name has"),
        (DATA + "models:\n  m: {method: within, formula: inv ~ lag(value, 1)}", "in quotes"),
        (MODEL.replace("models", "modles"), "line 2: modles: .*'models'"),
        (MODEL.replace("grunfeld", "grunfield"), "line 1: data.dataset: .*'grunfeld'"),
        (MODEL.replace("dataset: grunfeld", "path: absent.csv"), "data.path: There is no file"),
        (MODEL.removeprefix(DATA), "needs `data`"),
        ("version: 2\n" + MODEL, "line 1: version"),
        ("", "Expected keys with values|empty"),
        (MODEL + "    vary: {controls: [[captial]]}", "models.fe.vary.*'capital'"),
        (MODEL + "    vary: {}", "at least one of"),
        (MODEL + "    vary: {samples: [inv > 1, inv>1]}", "same name"),
        (DATA + "diagnose: inv ~ valu", "line 2: diagnose.*'value'"),
    ],
)
def test_a_fault_is_located_and_explained(evaluate, text, words):
    with pytest.raises(panelkit.SpecError, match=words):
        evaluate(text)


def test_every_faulty_model_is_listed_at_once(evaluate):
    with pytest.raises(panelkit.SpecError) as raised:
        evaluate(MODEL.replace("value", "a") + "  other: {method: pooled, formula: b ~ 1}")
    assert len(str(raised.value).splitlines()) == 2


def test_vary_crosses_its_choices(evaluate):
    models = evaluate(
        MODEL
        + """\
    where: firm > 1
    vary:
      controls: [[], [capital]]
      samples: {all: null, early: year < 1945}
      covariances: [classical, {type: driscoll_kraay, lags: 2}]
  direct:
    method: within
    formula: inv ~ value + capital
    where: firm > 1 and year < 1945
    vcov: {type: driscoll_kraay, lags: 2}
"""
    ).models
    assert len(models) == 2 + 8
    assert models["fe.none.all.classical"].std_error == models["fe"].std_error
    assert models["fe.capital.early.driscoll_kraay_2"].std_error == models["direct"].std_error


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_studies_are_valid(path):
    document = read_document(path)
    if "path" in document.values.get("data", {}):
        with pytest.raises(panelkit.SpecError, match="There is no file"):
            Study(document)
    else:
        assert Study(document).outline.title


def test_the_schema_accepts_every_example_and_refuses_a_typo():
    validator = jsonschema.Draft202012Validator(json.loads(json.dumps(study_schema())))
    for name in method_families():
        validator.validate(example(name).values)
    for path in SHIPPED:
        validator.validate(read_document(path).values)
    assert not validator.is_valid(parse_document(MODEL + "    efects: time").values)
