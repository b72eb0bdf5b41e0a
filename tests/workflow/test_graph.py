"""Jobs for several data sets, for models that read models, and for draws on the study's panel."""

import shutil

import pytest

import panelkit
from panelkit.runner.planner import make_plan
from tests.workflow.project import Project

pytestmark = pytest.mark.xdist_group("workflow")
STUDY = """\
data: {path: grunfeld.csv, entity: firm, time: year}
datasets:
  early:
    path: early.csv
    entity: firm
    time: year
    transforms: [{op: filter, where: year < 1945}]
models:
  second: {method: pooled, formula: inv ~ residual(first)}
  first: {method: pooled, formula: value ~ capital}
  young: {method: within, formula: inv ~ value, data: early}
  doubled: {method: combine, model: young, expressions: {twice: 2 * value}}
tests:
  unit: {method: wald, model: young, restrictions: [value = 0.1]}
  effects:
    method: effects_f
    formula: inv ~ value
    calibrate: {replications: 19, chunk_size: 10, power: false}
simulations:
  own:
    design: fitted
    grid: {model: young}
    replications: 4
    chunk_size: 2
    models: {wider: {method: within, formula: inv ~ value + capital}}
report:
  figures: []
  tables: {sizes: {describe: [log(Capital)], data: early}}
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    project = Project.create(tmp_path_factory.mktemp("graph"), STUDY)
    shutil.copy(project.folder / "grunfeld.csv", project.folder / "early.csv")
    project.run()
    return project


def test_the_jobs_give_the_results_of_one_process(whole):
    expected = panelkit.evaluate(whole.folder / "study.yaml")
    for section in ("models", "tests"):
        for name, result in getattr(expected, section).items():
            assert whole.result(f"{section}/{name}") == result.to_dict()
    assert whole.result("simulations/own") == expected.simulations["own"].to_dict()
    recorded = [file["name"] for file in whole.result("provenance")["files"]]
    assert recorded == ["grunfeld.csv", "early.csv", "study.yaml"]


def test_a_job_reads_only_its_columns_and_those_of_its_models(whole):
    jobs = make_plan(whole.folder / "study.yaml").jobs
    assert jobs["models/first"].ticket["columns"] == ["capital", "value"]
    assert jobs["tests/unit"].ticket["columns"] == ["inv", "value"]
    assert "log(" in whole.text("tables/sizes.tex")


def test_a_change_reruns_only_what_reads_it(whole, tmp_path):
    project = whole.copy(tmp_path / "copy")
    project.edit("317.6", "917.6", "early.csv")
    early = {"ingest/early", "transform/early", "models/young", "models/doubled", "tests/unit"}
    chunks = {f"chunks/{path.stem}" for path in project.out.glob(".work/chunks/*-[02]-[24].json")}
    assert project.jobs_run() == {*early, *chunks, "simulations/own", "report"}
    project.edit("value ~ capital", "value ~ capital + year")
    assert project.jobs_run() == {"models/first", "models/second", "report"}


def test_draws_resume_by_chunk(whole, tmp_path):
    project = whole.copy(tmp_path / "copy")
    (project.out / ".work/chunks/effects-10-19.json").unlink()
    assert project.jobs_run() == {"chunks/effects-10-19", "tests/effects", "report"}
    assert project.contents() == whole.contents()
    assert "calibrated_p_value" in project.result("tests/effects")["statistics"]
