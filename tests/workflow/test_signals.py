"""Ctrl-C, kills and lack of memory, in processes of their own."""

import os
import signal
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from panelkit import PanelkitError
from panelkit.runner import serving
from tests.workflow.project import SIMULATION, Project

pytestmark = [
    pytest.mark.xdist_group("workflow"),
    pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc"),
]


@pytest.fixture
def slow(project):
    """The finished run, after an edit that makes `ols` take minutes."""
    project.edit("method: pooled", "method: pooled\n    vcov: bootstrap\n    replications: 99999")
    (project.out / "logs/models/ols.log").unlink()
    return project


def worker_of(process):
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    (worker,) = [pid for task in tasks for pid in (task / "children").read_text().split()]
    return int(worker)


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def test_a_running_job_is_named_bars_other_runs_and_ends_in_one_sentence_on_ctrl_c(slow):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with slow.started(until="models/ols", preexec_fn=as_in_a_terminal) as process:
        assert process.stdout.readline() == "Reading study.yaml\n"
        assert process.stdout.readline().endswith("Running models/ols\n")
        assert "Another panelkit run" in slow.run(status=1)
        os.killpg(process.pid, signal.SIGINT)
        said = process.stdout.read()
        assert process.wait() == 130
    assert said == "Interrupted: finished jobs are kept, and the same command resumes.\n"
    assert not (slow.out / "report.html").exists()
    assert slow.result("models/fe")


def test_a_killed_job_is_explained_and_loses_no_other_result(slow):
    slow.edit("method: within", "method: within\n    where: year > 1935")
    slow.edit("  choice: {method: hausman, models: [fe, re]}", "")
    with slow.started(until="models/ols") as process:
        os.kill(worker_of(process), signal.SIGKILL)
        said = process.stdout.read()
        assert process.wait() == 1
    assert "models/ols failed. It was killed, most likely by the system for lack of memory" in said
    assert "rule" not in said
    assert slow.result("models/fe")["n_obs"] == 190
    assert "killed" in slow.text("report.html")


def test_a_job_past_the_limit_of_memory_is_not_blamed_on_a_bug(tmp_path):
    import resource

    vast = SIMULATION.replace("n: 20", "n: 12000000").replace("[0, 1]", "1").replace(": 9", ": 1")
    limit = partial(resource.setrlimit, resource.RLIMIT_AS, (1500 << 20,) * 2)
    with Project.create(tmp_path, vast).started(preexec_fn=limit) as process:
        said = process.communicate()[0]
    assert "memory" in said
    assert "fault in panelkit" not in said


def test_a_job_that_outlives_its_parent_changes_no_later_result(slow):
    with slow.started(until="models/ols") as process:
        os.kill(orphan := worker_of(process), signal.SIGSTOP)
        process.kill()
        process.wait()
        slow.edit("99999", "20")
        assert slow.jobs_run() == {"models/ols", "report"}
        after = slow.contents()
        os.kill(orphan, signal.SIGCONT)
        deadline = time.monotonic() + 60
        while not has_ended(orphan):
            assert time.monotonic() < deadline
            time.sleep(0.01)
    assert slow.contents() == after
    assert slow.jobs_run() == set()


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "ran out of memory"),
        (OSError(12, "Cannot allocate memory"), "ran out of memory"),
        (ImportError("libx.so: failed to map segment from shared object"), "ran out of memory"),
        (PanelkitError("No rows."), "No rows."),
        (KeyError("x"), "fault in panelkit"),
    ],
)
def test_a_failure_is_put_down_to_its_cause(error, words, monkeypatch):
    def fail(request):
        raise error

    monkeypatch.setattr(serving, "_send_output_to", lambda path: None)
    assert words in serving._reply(fail, {})["failure"]
