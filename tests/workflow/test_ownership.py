"""A run deletes or replaces only what panelkit wrote for that study."""

import json
import shutil
from pathlib import Path

import pytest

import panelkit
from tests.workflow.project import GRUNFELD, Project

pytestmark = pytest.mark.xdist_group("workflow")
# A study and its results folder, as version 0.1.0 left them.
RELEASED = Path(__file__).parent / "released" / "0.1.0"
BESIDE = ["tables/mine.tex", "figures/map.pdf", "report.pdf", "models/mine.json", "logs/mine.log"]


def plant(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("mine")
    return lambda: all((folder / name).read_text() == "mine" for name in names)


@pytest.mark.parametrize(
    "name", ["report.tex", "models/fe.parquet", "logs/report.log", "data", "provenance.json"]
)
def test_a_file_in_the_way_is_a_refusal_before_any_job(name, tmp_path):
    project = Project.create(tmp_path)
    unharmed = plant(tmp_path / "study", [name, *BESIDE])
    assert f"did not write {Path('study', name)}" in project.run("--out", ".", status=1)
    assert unharmed()
    assert not (tmp_path / "study/.work").exists()


def test_the_users_files_beside_ours_outlive_every_run(project):
    unharmed = plant(project.out, [*BESIDE, "tables/later.tex"])
    project.edit("317.6", "917.6", "grunfeld.csv")
    project.run()
    project.edit("plain:", "later:")
    assert "did not write" in project.run(status=1)
    assert unharmed()


def test_another_study_of_the_same_name_is_refused_but_a_moved_one_is_not(project):
    before = project.contents()
    other = Project.create(project.folder / "b", GRUNFELD)
    assert "another study" in project.command("run", "b/study.yaml", status=1)
    (project.folder / "study.yaml").unlink()
    assert "Nothing to be done" in project.command("run", "b/study.yaml")
    Project.create(project.folder, "data: {dataset: grunfeld, entity: firm, time: year}")
    shutil.rmtree(other.folder)
    assert "another study" in project.run(status=1)
    assert project.contents() == before


def test_a_folder_that_lost_its_records_is_still_ours(project):
    before = project.contents()
    shutil.rmtree(project.out / ".work")
    assert "no record" in project.run()
    assert project.contents() == before


def test_a_record_cannot_point_outside_the_folder(project):
    outside = project.folder / "grunfeld.csv"
    for path in (project.out / "provenance.json", project.out / ".work/receipts/report.json"):
        record = json.loads(path.read_text(encoding="utf-8"))
        record["outputs"] |= {"../../grunfeld.csv": None, str(outside): None}
        path.write_text(json.dumps(record))
    project.run()
    assert outside.exists()


@pytest.fixture
def released(tmp_path):
    return Project(shutil.copytree(RELEASED, tmp_path / "released"))


def test_released_results_open_whole():
    folder = RELEASED / "results/stored"
    paths = [*folder.glob("models/*.json"), *folder.glob("tests/*.json")]
    assert len(paths) == 12
    for path in paths:
        stored = json.loads(path.read_text(encoding="utf-8"))
        opened = panelkit.read_result(path).to_dict()
        assert {key: opened[key] for key in stored} == stored
    assert len(panelkit.read_result(folder / "models/fixed.json").rows) == 200


def test_a_released_folder_is_recognised_and_run_again(released):
    out = released.folder / "results/stored"
    unharmed = plant(out, BESIDE)
    stored = panelkit.read_result(out / "models/fixed.json")
    released.edit("  random: ", "  renamed: ", "stored.yaml")
    released.edit("diagnose: inv ~ value + capital", "report: {figures: []}", "stored.yaml")
    released.command("run", "stored.yaml")
    assert unharmed()
    assert not [*out.rglob("random*"), *out.rglob("diagnos*")]
    again = panelkit.read_result(out / "models/fixed.json")
    assert again.std_error == pytest.approx(stored.std_error, rel=1e-9)
