"""The worked studies match their sources and still say what their pages report."""

import shutil
from pathlib import Path

import pytest

from panelkit import evaluate
from tests.support import external_file

STUDIES = Path(__file__).parents[3] / "config" / "studies"


def test_psid_study_reproduces_the_paper(tmp_path):
    # Bartolucci, Nigro and Pigini (2013), Tables 3-7: W, S1 and the coefficient of the own lag.
    published = {
        "employment": (13.58, 5.75, 1.550),
        "fertility": (-6.80, -4.74, -0.906),
        "employment_low_schooling": (10.12, 3.04, 1.529),  # W is misprinted as 10.18
        "fertility_low_schooling": (-2.70, -1.60, -0.145),
        "employment_high_schooling": (9.04, 5.27, 1.591),
        "fertility_high_schooling": (-6.25, -5.79, -1.275),
    }
    shutil.copy(external_file("psid_fertility.csv"), tmp_path)
    found = evaluate(shutil.copy(STUDIES / "psid_fertility.yaml", tmp_path))
    for name, (wald, first_triple, lag) in published.items():
        assert found.tests[f"wald_{name}"].statistic == pytest.approx(wald, abs=0.006)
        triples = found.tests[f"halliday_{name}"].parts
        assert len(triples) == 4
        assert triples["triple[1988]"].statistic == pytest.approx(first_triple, abs=0.006)
        assert found.models[name].coefficients[-1] == pytest.approx(lag, abs=0.0006)


def test_union_state_dependence():
    found = evaluate(STUDIES / "union_state_dependence.yaml")
    # R cquad 2.3, cquad_equ with period dummies.
    assert found.tests["state_dependence"].statistic == pytest.approx(8.300569, rel=1e-6)
    assert found.tests["halliday"].p_value == pytest.approx(0.020, abs=0.0005)
    assert found.models["dynamic"].intervals()["lag(union, 1)"][0] > 1


def test_union_time_invariance():
    found = evaluate(STUDIES / "union_time_invariance.yaml")
    assert all(test.p_value > 0.2 for test in found.tests.values())
    assert 0.9 < found.models["drifting_effects"].statistics["rho"] < 0.95
