"""The workflow reruns exactly what changed, and a failure leaves nothing stale."""

import os
import shutil

import pytest

import panelkit
from tests.workflow.project import Project

pytestmark = pytest.mark.xdist_group("reruns")
EVERYTHING = {
    "ingest",
    "transform",
    "models/fe",
    "models/re",
    "models/ols",
    "tests/choice",
    "report",
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project.create(tmp_path_factory.mktemp("reruns") / "étude {x} $(touch y) 'z'")
    assert project.jobs_run() == EVERYTHING
    return project


@pytest.fixture
def project(finished, tmp_path):
    """A copy of the finished run, in a folder as awkward as the first."""
    return Project(shutil.copytree(finished.folder, tmp_path / finished.folder.name))


def test_results_equal_those_in_process(finished):
    results = panelkit.evaluate(finished.folder / "study.yaml")
    assert panelkit.read_result(finished.out / "models/fe.json") == results.models["fe"]
    assert finished.result("tests/choice")["statistic"] == pytest.approx(2.330367, rel=1e-6)
    stored = panelkit.read_result(finished.out / "models/fe.json").rows
    assert stored.equals(results.models["fe"].rows)
    assert "report.html" in finished.said
    assert not list(finished.folder.parent.rglob("y"))


def test_a_second_run_does_nothing_even_after_a_move(project):
    assert project.jobs_run() == set()
    assert "Nothing to be done" in project.said


def test_a_new_title_rebuilds_only_the_report(project):
    project.edit("title: Investment", "title: Something else")
    assert project.jobs_run() == {"report"}
    assert "Something else" in (project.out / "report.html").read_text(encoding="utf-8")


def test_an_edited_model_rebuilds_itself_and_its_tests_without_snakemakes_records(project):
    shutil.rmtree(project.folder / "results" / ".snakemake")
    project.edit("method: random_effects", "method: random_effects\n    variance: amemiya")
    assert project.jobs_run() == {"models/re", "tests/choice", "report"}


def test_changed_data_rebuild_everything_even_with_an_old_date(project):
    project.edit("317.6", "917.6", "grunfeld.csv")
    os.utime(project.folder / "grunfeld.csv", (1e9, 1e9))
    assert project.jobs_run() == EVERYTHING
    assert project.result("models/fe")["estimate"]["value"] != pytest.approx(0.110124, rel=1e-4)


def test_a_failed_model_keeps_the_others_and_leaves_nothing_stale(project):
    project.edit("method: within", "method: within\n    where: year > 2000")
    project.edit("formula: inv ~ value\n", "formula: inv ~ capital\n")
    assert project.jobs_run(status=1) == {"models/fe", "models/ols"}
    assert "models/fe failed. There are no rows" in project.said
    assert "capital" in project.result("models/ols")["estimate"]
    for stale in (
        "report.html",
        "report.tex",
        "estimates.csv",
        "models/fe.json",
        "tests/choice.json",
    ):
        assert not (project.out / stale).exists()
    project.edit("\n    where: year > 2000", "")
    assert project.jobs_run() == {"models/fe", "tests/choice", "report"}


def test_a_removed_model_takes_its_files_along(project):
    project.edit("  ols:\n    method: pooled\n    formula: inv ~ value\n", "")
    assert project.jobs_run() == {"report"}
    assert not list((project.out / "models").glob("ols.*"))


def test_an_invalid_study_starts_no_job_and_loses_nothing(project):
    before = project.contents()
    project.edit("formula: inv ~ value\n", "formula: inv ~ valeu\n")
    assert project.jobs_run(status=1) == set()
    assert "study.yaml, line 13: models.ols.formula" in project.said
    assert "Did you mean 'value'?" in project.said
    assert project.contents() == before


def test_a_dry_run_changes_no_result(project):
    before = project.contents()
    project.edit("formula: inv ~ value\n", "formula: inv ~ capital\n")
    assert "models/ols.json" in project.run("--dry-run")
    assert project.contents() == before


def test_verify_agrees_and_then_lists_a_changed_number(project):
    assert "numbers agree" in project.command("verify", "study.yaml")
    project.edit("0.11012", "0.12012", "results/study/models/fe.json")
    said = project.command("verify", "study.yaml", status=1)
    assert "models.fe.estimate.value: recorded 0.12012" in said
    assert "1 of " in said


def test_the_same_inputs_give_the_same_bytes(finished, tmp_path):
    again = Project.create(tmp_path)
    again.run("--cores", "1")
    assert again.contents() == finished.contents()
