"""Simulations through the workflow: chunks, added cells, and a kill."""

import time

import pandas as pd
import pytest

import panelkit
from tests.workflow.project import SIMULATION, Project

pytestmark = pytest.mark.xdist_group("workflow")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    project = Project.create(tmp_path_factory.mktemp("unbroken"), SIMULATION)
    project.run()
    return project


def test_chunks_give_the_numbers_of_one_process(unbroken):
    expected = panelkit.evaluate(unbroken.folder / "study.yaml").simulations["power"]
    assert unbroken.result("simulations/power") == expected.to_dict()
    table = pd.read_csv(unbroken.out / "simulations" / "power.csv")
    assert list(table["mean"]) == pytest.approx([row["mean"] for row in expected.rows])


def test_a_killed_run_resumes_and_added_cells_run_alone(unbroken, tmp_path):
    project = Project.create(tmp_path, SIMULATION)
    with project.started() as process:
        while len(chunks := list(project.out.glob(".work/chunks/*.json"))) < 2:
            assert process.poll() is None
            time.sleep(0.005)
    first = min(chunks, key=lambda chunk: chunk.stat().st_mtime_ns)
    assert f"chunks/{first.stem}" not in project.jobs_run()
    assert project.contents() == unbroken.contents()
    project.edit("[0, 1]", "[0, 0.5, 1]")
    jobs = project.jobs_run() - {"simulations/power", "report"}
    assert len(jobs) == 3
    assert len({job.split("-")[0] for job in jobs}) == 1
    project.edit("[0, 0.5, 1]", "[0, 1]")
    project.run()
    project.edit("[0, 1]", "[0, 0.5, 1]")
    assert project.jobs_run() == {"simulations/power", "report"}
