"""Every reference case: a study, and the numbers that its `source` gives for it."""

import json

import pytest
import yaml

import panelkit
from tests.support import REFERENCE, external_file

CASES = sorted((REFERENCE / "cases").glob("*/*.yaml"))


def located(node, folder):
    if isinstance(node, dict):
        return {key: located(value, folder) for key, value in node.items()}
    if isinstance(node, list):
        return [located(value, folder) for value in node]
    if isinstance(node, str) and node.startswith("../"):
        _, external, name = node.partition("/external/")
        return str(external_file(name) if external else folder / node)
    return node


def mentions(text, words):
    return bool(words) and all(str(word).lower() in str(text).lower() for word in words)


def assert_matches(got, want, place, rtol, atol):
    key = place.rsplit(".", 1)[-1]
    if key == "warnings":
        assert not want or mentions(" ".join(got), want), place
    elif isinstance(want, dict):
        by_name = {name.replace(" ", ""): value for name, value in got.items()}
        for name, value in want.items():
            key = str(name).replace(" ", "")
            assert value is None or key in by_name, f"{place}.{name}"
            assert_matches(by_name.get(key), value, f"{place}.{name}", rtol, atol)
    elif isinstance(want, list):
        for one, other in zip(got, want, strict=True):
            assert_matches(one, other, place, rtol, atol)
    elif isinstance(want, int) and key.startswith(("n_", "df")):
        assert got == want, place
    elif isinstance(want, int | float):
        assert got == pytest.approx(want, rel=0, abs=atol + rtol * abs(want)), place
    else:
        assert got == want, place


@pytest.mark.parametrize("path", CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_case(path):
    case = yaml.safe_load(path.read_text(encoding="utf-8"))
    study = located(case["study"], path.parent)
    try:
        results = panelkit.evaluate(study)
    except panelkit.PanelkitError as error:
        # Of ambiguous input, an error or a warning with the words of `or_says` is right too.
        if not (mentions(error, case.get("error")) or mentions(error, case.get("or_says"))):
            raise
        return
    assert "error" not in case
    documents = {
        name: json.loads(json.dumps(result.to_dict(), allow_nan=False))
        for name, result in {**results.models, **results.tests}.items()
    }
    if mentions([one["warnings"] for one in documents.values()], case.get("or_says")):
        return
    tolerances = float(case.get("rtol", 1e-6)), float(case.get("atol", 1e-9))
    assert_matches(documents, case["expect"], "", *tolerances)
