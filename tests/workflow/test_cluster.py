"""Batches and the wait for a cluster's jobs, without a cluster."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import pytest

from panelkit.runner import cluster
from panelkit.runner.plan import saved_plan
from panelkit.runner.planner import make_plan
from panelkit.runner.run import Run
from panelkit.runner.workers import Stopped
from tests.workflow.project import GRUNFELD, Project, shared_workers

pytestmark = pytest.mark.xdist_group("workflow")


def test_only_small_outdated_jobs_that_do_not_wait_for_each_other_share_a_batch(tmp_path):
    slow = "  slow: {method: pooled, formula: inv ~ value, vcov: bootstrap}\ntests:"
    Project.create(tmp_path, GRUNFELD.replace("tests:", slow))
    plan = make_plan(tmp_path / "study.yaml")
    outdated = plan.jobs.keys() - {"models/re"}
    assert list(cluster.batches(plan, outdated).values()) == [["models/fe", "models/ols"]]


@pytest.mark.parametrize(
    ("queued", "waiting", "ended"),
    [
        ({"1"}, ["1"], {"2": "well", "3": "badly", "4": "well"}),
        (None, ["1", "2", "3"], {"4": "well"}),
    ],
)
def test_a_job_that_has_left_the_queue_is_not_awaited(queued, waiting, ended, monkeypatch):
    reported = {}

    class Executor:
        run_uuid = "run"

        async def check_active_jobs(self, active):
            self.report_job_success(active[3])
            yield active[0]

        def report_job_success(self, info):
            reported[info.external_jobid] = "well"

        def report_job_error(self, info, msg):
            reported[info.external_jobid] = "badly"

    async def still_active():
        jobs = {number: SimpleNamespace(number=number, resources={}) for number in "1234"}
        active = [SimpleNamespace(external_jobid=key, job=job) for key, job in jobs.items()]
        return [info.external_jobid async for info in executor.check_active_jobs(active)]

    monkeypatch.setattr(cluster, "queued_jobs", lambda name: queued)
    cluster.settle_vanished_jobs(executor := Executor(), lambda job: job.number == "2")
    assert (asyncio.run(still_active()), reported) == (waiting, ended)


def test_a_cluster_job_of_an_earlier_run_changes_no_result(project):
    node = Run(project.out.parent, print)
    node.open_on_node(["study"])
    executor = replace(node.studies["study"].executor, workers=shared_workers())
    project.edit("formula: inv ~ value\n", "formula: inv ~ capital\n")
    project.run()
    after = project.contents()
    assert saved_plan(executor.folder) != executor.plan
    for job in ("models/ols", "report"):
        with pytest.raises(Stopped):
            executor.run(executor.plan.jobs[job])
    assert project.contents() == after
