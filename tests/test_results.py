import copy
import json

import numpy as np
import pytest

import panelkit
from tests.support import open_panel


@pytest.fixture(scope="module")
def panel():
    return open_panel("grunfeld", "firm", "year")


@pytest.fixture(scope="module")
def result(panel):
    return panelkit.fit(panel, method="within", formula="inv ~ value + capital")


def test_a_result_is_frozen_and_can_be_copied(result):
    with pytest.raises(TypeError, match="frozen"):
        result.estimate["value"] = 0
    with pytest.raises(AttributeError):
        result.n_obs = 0
    assert copy.deepcopy(result) == result


def test_tidy_has_student_intervals(result):
    row = result.tidy().set_index("term").loc["value"]
    # confint() of R's lm with firm dummies
    assert [row.lower, row.upper] == pytest.approx([0.08673455, 0.13351306], rel=1e-6)
    assert "<table" in result._repr_html_()


def test_rows_add_up(panel, result):
    rows = result.rows
    assert np.allclose(rows.fitted + rows.residual, panel.frame.inv)
    slopes = panel.frame[["value", "capital"]].to_numpy() @ result.coefficients
    assert np.allclose(rows.fitted, slopes + rows.entity_effect + result.statistics["intercept"])


def test_a_later_format_is_refused(result, tmp_path):
    (tmp_path / "fe.json").write_text(json.dumps(result.to_dict() | {"format": 2}))
    with pytest.raises(panelkit.DataError, match="Upgrade"):
        panelkit.read_result(tmp_path / "fe.json")


def test_wrong_arguments_get_a_remedy(panel):
    with pytest.raises(panelkit.SpecError, match=r"panelkit\.Panel"):
        panelkit.fit(panel.frame, method="within", formula="inv ~ value")
    with pytest.raises(panelkit.SpecError, match=r"call panelkit\.fit"):
        panelkit.run_test(panel, method="within", formula="inv ~ value")
