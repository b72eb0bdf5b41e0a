"""What `verify` counts as a difference."""

import json
import math
import shutil

import pytest

from panelkit.runner.comparison import paired_numbers
from panelkit.runner.folder import StudyFolder
from panelkit.runner.verification import compare_runs
from tests.workflow.project import Project
from tests.workflow.test_ownership import RELEASED

pytestmark = pytest.mark.xdist_group("workflow")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def compared(recorded, rerun):
    return compare_runs(StudyFolder(recorded), StudyFolder(rerun), 1e-6)


def test_verify_agrees_and_then_lists_a_changed_number_and_table(project):
    assert "numbers agree" in project.command("verify", "study.yaml")
    edit(project.out / "models/fe.json", "0.11012", "0.12012")
    edit(project.out / "tables/main.tex", "0.310", "9.999")
    said = project.command("verify", "study.yaml", status=1)
    assert "models.fe.estimate.value: recorded 0.12012" in said
    assert "tables/main.tex shows 'capital 9.999***" in said
    assert "1 of " in said


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("tables/main.tex", "0.310", "0.311"),
        ("tables/main.tex", "***", "**"),
        ("macros.tex", "0.310", "$-$0.310"),
        ("estimates.csv", "0.31006", "0.31106"),
        ("report.html", "0.310", "0.410"),
        ("report.tex", "not rejected", "rejected"),
    ],
)
def test_a_falsified_or_missing_file_fails(project, finished, name, old, new):
    edit(project.out / name, old, new)
    assert [fault.split()[0] for fault in compared(project.out, finished.out).faults] == [name]
    (project.out / name).unlink()
    assert compared(project.out, finished.out).faults == [f"{name} is missing."]


def test_another_machines_last_digits_and_line_ends_are_no_failure(project, finished):
    value = project.result("models/fe")["estimate"]["capital"]
    for name in ("models/fe.json", "estimates.csv"):
        edit(project.out / name, repr(value), repr(math.nextafter(value, 1)))
    for path in project.out.rglob("*.tex"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    numpy = project.result("provenance")["versions"]["numpy"]
    edit(project.out / "provenance.json", f'"numpy": "{numpy}"', '"numpy": "2.0.0"')
    for name in ("report.html", "report.tex"):
        edit(project.out / name, f"numpy {numpy}", "numpy 2.0.0")
    (project.out / "data/panel.parquet").unlink()
    assert compared(project.out, finished.out).agrees


def test_a_last_digit_that_rounds_the_other_way_is_no_failure(project, tmp_path):
    other, value = (
        project.copy(tmp_path / "other"),
        project.result("models/fe")["estimate"]["capital"],
    )
    for side, exact, shown in ((project, "0.31049999999", "0.310"), (other, "0.3105", "0.311")):
        edit(side.out / "models/fe.json", repr(value), exact)
        edit(side.out / "tables/main.tex", "0.310", shown)
    edit(other.out / "provenance.json", '"tables/main.tex": "', '"tables/main.tex": "0')
    assert compared(project.out, other.out).agrees


def test_rounding_in_a_tiny_p_value_is_no_difference(tmp_path):
    before = {"estimate": {"x": 1e-200}, "p_value": {"x": 1e-200, "z": 0.04}}
    after = {"estimate": {"x": 1.001e-200}, "p_value": {"x": 1.001e-200, "z": 0.04004}}
    for side, result in (("a", before), ("b", after)):
        (tmp_path / side / "models").mkdir(parents=True)
        (tmp_path / side / "models/fe.json").write_text(json.dumps({"format": 1, **result}))
    pairs = paired_numbers(StudyFolder(tmp_path / "a"), StudyFolder(tmp_path / "b"))
    different = [pair.place for pair in pairs if not pair.agrees(1e-6)]
    assert different == ["models.fe.estimate.x", "models.fe.p_value.z"]


@pytest.fixture(scope="module")
def rerun_of_released(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("rerun"))
    shutil.copy(RELEASED / "stored.yaml", project.folder)
    project.command("run", "stored.yaml")
    return project.folder / "results/stored"


def test_the_released_layout_is_no_failure(rerun_of_released):
    verdict = compared(RELEASED / "results/stored", rerun_of_released)
    assert verdict.agrees, list(verdict.lines())


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("tables/models-inv.tex", "0.308", "0.110"),
        ("tables/models-inv.tex", "57.834\\rlap{$^{**}$}", "57.834\\rlap{$^{***}$}"),
        ("tables/models-inv.tex", "(0.053)", "(0.017)"),
        ("tables/variables.tex", "340.542", "341.542"),
        ("macros.tex", "{value}{0.110}", "{value}{0.310}"),
        ("report.html", "0.310", "9.999"),
        ("estimates.csv", "0.31006", "0.31106"),
        ("simulations/size.csv", ",0.05,", ",0.06,"),
    ],
)
def test_a_falsified_released_file_fails(rerun_of_released, tmp_path, name, old, new):
    recorded = shutil.copytree(RELEASED / "results/stored", tmp_path / "stored")
    edit(recorded / name, old, new)
    assert [fault.split()[0] for fault in compared(recorded, rerun_of_released).faults] == [name]
    (recorded / name).unlink()
    assert compared(recorded, rerun_of_released).faults == [f"{name} is missing."]
