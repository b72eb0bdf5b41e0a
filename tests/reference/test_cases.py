"""Every reference case: a study, and the numbers that its `source` gives for it."""

import json
from pathlib import Path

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
        return str(external_file(Path(node).name) if "/external/" in node else folder / node)
    return node


def assert_matches(got, want, place, rtol, atol):
    key = place.rsplit(".", 1)[-1]
    if key == "warnings":
        assert all(str(word).lower() in " ".join(got).lower() for word in want), place
    elif isinstance(want, dict):
        for name, value in want.items():
            assert value is None or str(name) in got, f"{place}.{name}"
            assert_matches(got.get(str(name)), value, f"{place}.{name}", rtol, atol)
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
    if "error" in case:
        with pytest.raises(panelkit.PanelkitError) as raised:
            panelkit.evaluate(study)
        assert all(str(word).lower() in str(raised.value).lower() for word in case["error"])
        return
    results = panelkit.evaluate(study)
    documents = {
        name: json.loads(json.dumps(result.to_dict(), allow_nan=False))
        for name, result in {**results.models, **results.tests}.items()
    }
    tolerances = float(case.get("rtol", 1e-6)), float(case.get("atol", 1e-9))
    assert_matches(documents, case["expect"], "", *tolerances)
