"""Content decides what runs again, and a failure leaves nothing stale."""

import os
import shutil
import time
from functools import partial
from pathlib import Path

import pytest

import panelkit
from panelkit.runner import fingerprints
from panelkit.runner.fingerprints import code_hash
from tests.workflow.project import Project, SharedWorkers

pytestmark = pytest.mark.xdist_group("workflow")
EVERYTHING = {
    "ingest",
    "transform",
    "models/fe",
    "models/re",
    "models/ols",
    "tests/choice",
    "report",
}


def test_results_equal_those_in_process(finished):
    results = panelkit.evaluate(finished.folder / "study.yaml")
    assert panelkit.read_result(finished.out / "models/fe.json") == results.models["fe"]
    assert finished.result("tests/choice")["statistic"] == pytest.approx(2.330367, rel=1e-6)
    stored = panelkit.read_result(finished.out / "models/fe.json").rows
    assert stored.equals(results.models["fe"].rows)
    assert finished.jobs == EVERYTHING
    assert not list(finished.folder.parent.rglob("y"))


def test_the_terminal_ends_with_verdicts_warnings_and_the_report(project):
    project.edit("method: pooled", "method: pooled\n    vcov: cluster")
    lines = project.run().splitlines()
    assert lines[0] == "Reading study.yaml"
    assert any(line.startswith("  choice: The null is") for line in lines)
    assert any(project.result("models/ols")["warnings"][0] in line for line in lines)
    assert lines[-1] == f"  Report: {Path('results/study/report.html')}"


def test_a_second_run_does_nothing_even_after_a_move_that_jumbles_the_dates(project):
    shutil.rmtree(project.out / "logs")
    for age, path in enumerate(sorted(project.folder.rglob("*"))):
        os.utime(path, (2e9 - 3600 * age,) * 2)
    assert project.jobs_run() == set()
    assert "Nothing to be done" in project.said


def test_a_new_title_rebuilds_only_the_report(project):
    project.edit("title: Investment", "title: Something else")
    assert project.jobs_run() == {"report"}
    assert "Something else" in (project.out / "report.html").read_text(encoding="utf-8")


def test_an_edited_model_rebuilds_itself_and_its_tests_whatever_the_dates(project):
    for path in project.out.rglob("*"):
        os.utime(path, (path.stat().st_mtime + 7200,) * 2)
    shutil.rmtree(project.folder / "results" / ".snakemake")
    project.edit("method: random_effects", "method: random_effects\n    variance: amemiya")
    assert project.jobs_run() == {"models/re", "tests/choice", "report"}


def test_changed_data_rebuild_everything_even_with_the_same_size_and_date(project):
    project.run()
    before = (project.folder / "grunfeld.csv").stat()
    project.edit("317.6", "917.6", "grunfeld.csv")
    os.utime(project.folder / "grunfeld.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert project.jobs_run() == EVERYTHING
    assert project.result("models/fe")["estimate"]["value"] != pytest.approx(0.110124, rel=1e-4)


def test_a_failed_model_leaves_nothing_stale_and_an_incomplete_report(project):
    project.edit("method: within", "method: within\n    where: year > 2000")
    project.edit("formula: inv ~ value\n", "formula: inv ~ capital\n")
    assert project.jobs_run(status=1) == {"models/fe", "models/ols", "report"}
    assert "models/fe failed. There are no rows" in project.said
    assert "Incomplete report" in project.said
    assert "capital" in project.result("models/ols")["estimate"]
    for stale in ("tables/main.tex", "models/fe.json", "tests/choice.json"):
        assert not (project.out / stale).exists()
    assert "report is incomplete" in project.text("report.tex")
    assert "capital" in project.text("tables/plain.tex")
    assert "{fe}" not in project.text("macros.tex")
    assert "Nothing to be done" not in project.run(status=1)
    project.edit("\n    where: year > 2000", "")
    assert project.jobs_run() == {"models/fe", "tests/choice", "report"}
    assert "report is incomplete" not in project.text("report.tex")


def test_a_renamed_model_or_table_leaves_nothing_under_its_old_name(project):
    project.edit("ols", "first")
    project.edit("plain:", "other:")
    assert project.jobs_run() == {"models/first", "report"}
    assert not [*project.out.rglob("ols*"), *project.out.rglob("plain*")]
    assert "{ols}" not in project.text("macros.tex")


def test_whatever_is_missing_damaged_or_edited_is_made_again_and_named(project):
    before = project.contents()
    project.edit("0.11012", "9.99012", "results/study/models/fe.json")
    os.truncate(project.out / "models/ols.json", 200)
    (project.out / "tables/main.tex").unlink()
    (project.out / ".work/plan.json").write_text("{")
    assert project.jobs_run() == {"models/fe", "models/ols", "tests/choice", "report"}
    assert project.contents() == before
    for line in ("fe.json was edited or", "ols.json was edited or", "main.tex is missing"):
        assert line in project.said
    assert "9.99012" in project.text(".work/replaced/1/models/fe.json")


def test_other_code_with_the_same_version_makes_everything_again(project):
    for path in (project.out / ".work/receipts").rglob("*.json"):
        project.edit(code_hash(), "earlier", path)
    assert project.jobs_run() == EVERYTHING
    assert "another version" in project.said


def test_the_code_is_known_by_its_modules_and_templates(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprints, "_PACKAGE", tmp_path / "panelkit")
    monkeypatch.setattr(fingerprints, "ROOT", tmp_path)
    seen = []
    for name in ("panelkit/a/b.py", "reports/html/c.j2", "panelkit/__pycache__/b.pyc"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("1")
        seen.append(fingerprints.source_hash.__wrapped__())
    assert seen[0] != seen[1] == seen[2]


def test_a_further_template_rebuilds_the_report(project):
    (project.folder / "own").mkdir()
    (project.folder / "own/style.css").write_text("p {}")
    project.edit("  figures: []", "  figures: []\n  templates: own")
    time.sleep(0.05)  # or the plan would not be kept
    project.run()
    (project.folder / "own/table.tex.j2").write_text("mine")
    assert project.jobs_run() == {"report"}
    assert project.text("tables/main.tex") == "mine"


def during(step, monkeypatch, before, after=lambda: None):
    """Do something just before and after the first job of that step."""
    ask, due = SharedWorkers.ask, [True]

    def meddling(self, request, threads=1):
        if request["step"] != step or not (due and due.pop()):
            return ask(self, request, threads)
        before()
        try:
            return ask(self, request, threads)
        finally:
            after()

    monkeypatch.setattr(SharedWorkers, "ask", meddling)


def test_data_edited_before_their_job_reads_them_give_no_result(project, monkeypatch):
    project.edit("317.6", "417.6", "grunfeld.csv")
    during("ingest", monkeypatch, lambda: project.edit("417.6", "917.6", "grunfeld.csv"))
    assert "grunfeld.csv changed during the run" in project.run(status=1)
    assert project.contents() == {}


def test_data_edited_and_restored_during_their_job_are_read_again(project, monkeypatch):
    before, edit = project.contents(), partial(project.edit, file="grunfeld.csv")
    during("ingest", monkeypatch, lambda: edit("317.6", "9917.6"), lambda: edit("9917.6", "317.6"))
    assert project.jobs_run("--forceall") == EVERYTHING
    assert project.contents() == before


def test_a_study_edited_during_its_run_is_not_called_current(project, monkeypatch):
    project.edit("title: Investment", "title: Other")
    during("report", monkeypatch, lambda: project.edit("inv ~ value\n", "inv ~ capital\n"))
    assert "study.yaml changed during the run" in project.run(status=1)
    assert project.jobs_run() == {"models/ols", "report"}


def test_an_invalid_study_starts_no_job_and_loses_nothing(project):
    before = project.contents()
    project.edit("formula: inv ~ value\n", "formula: inv ~ valeu\n")
    assert project.jobs_run(status=1) == set()
    assert "study.yaml, line 13: models.ols.formula" in project.said
    assert "Did you mean 'value'?" in project.said
    assert project.contents() == before


def test_a_dry_run_changes_no_result_and_makes_nothing_current(project):
    before = project.contents()
    project.edit("formula: inv ~ value\n", "formula: inv ~ capital\n")
    assert "models/ols.json" in project.run("--dry-run")
    assert "models/fe.json" not in project.said
    assert "Report:" not in project.said
    assert "cannot make a result current" in project.run("--touch", status=1)
    assert "Use --out" in project.run("--directory", "elsewhere", status=1)
    assert project.contents() == before
    assert project.jobs_run("--until", "estimate") == {"models/ols"}
    assert not (project.out / "report.html").exists()


def test_a_file_can_be_asked_for_by_name(project):
    project.edit("formula: inv ~ value\n", "formula: inv ~ capital\n")
    assert project.jobs_run("--quiet", "rules", "--keep-going", "study/models/ols.json") == {
        "models/ols"
    }
    assert "capital" in project.result("models/ols")["estimate"]


def test_the_same_inputs_give_the_same_bytes(finished, tmp_path):
    again = Project.create(tmp_path)
    with again.started() as process:  # with workers that have run nothing else
        assert process.wait() == 0
    assert again.contents() == finished.contents()
