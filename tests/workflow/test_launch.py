"""Ways to start the workflow: Snakemake itself, a wheel, and two runs at once."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

import panelkit
from panelkit.runner.fingerprints import source_hash
from panelkit.runner.lock import locked
from panelkit.runner.run import Run, stop_polling
from tests.workflow.project import CHECKOUT, Project

SMALL = """\
report: {figures: []}
data: {path: grunfeld.csv, entity: firm, time: year}
models:
  fe: {method: within, formula: inv ~ value}
"""


def test_snakemake_alone_keeps_going_and_names_the_cause(tmp_path):
    project = Project.create(
        tmp_path, SMALL + "  bad: {method: pooled, formula: inv ~ 1, where: inv < 0}"
    )
    for name in ("workflow", "profiles"):
        shutil.copytree(CHECKOUT / name, tmp_path / name)
    shutil.copy(CHECKOUT / "Snakefile", tmp_path)
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").write_text("studies: [study.yaml]")
    words = [sys.executable, "-m", "snakemake", "--cores", "1"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode != 0
    assert "models/bad failed. There are no rows" in done.stderr
    assert project.result("models/fe")["n_obs"] == 200
    assert "report is incomplete" in project.text("report.tex")


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(build, cwd=CHECKOUT, check=True, capture_output=True)
    installed = tmp_path / "site"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(installed)
    assert (installed / "panelkit" / "py.typed").exists()
    project = Project.create(
        tmp_path / "work", SMALL.replace("path: grunfeld.csv", "dataset: grunfeld")
    )
    done = subprocess.run(
        [sys.executable, "-m", "panelkit", "run", "study.yaml", "--verbose"],
        cwd=project.folder,
        env={**os.environ, "PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert str(installed / "panelkit" / "Snakefile") in done.stderr
    assert project.result("provenance")["source"] == source_hash()


def test_a_second_run_on_one_folder_is_refused(tmp_path):
    with locked(tmp_path), pytest.raises(panelkit.PanelkitError, match="Another panelkit run"):
        Run(tmp_path, print).open([Path("study.yaml")])


@pytest.mark.parametrize("name", ["{study}.yaml", "$(id).yaml", "...yaml", "a'b.yaml"])
def test_a_file_name_that_cannot_be_a_folder_is_refused(name, tmp_path):
    with pytest.raises(panelkit.SpecError, match="Rename the file"):
        Run(tmp_path, print).open([tmp_path / name])


def test_two_studies_cannot_share_a_folder(tmp_path):
    with pytest.raises(panelkit.SpecError, match="share one output folder"):
        Run(tmp_path, print).open([Path("a/study.yaml"), Path("b/Study.yaml")])


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from panelkit.cli import main", {"numpy", "pydantic", "snakemake"}),
        ("import panelkit.cli.running, panelkit.runner.hooks", {"numpy", "pydantic"}),
        (
            "import panelkit.steps, panelkit.data.store, panelkit.methods.job as job\n"
            "job.get_method('within')",
            {"numba", "matplotlib", "scipy.stats", "scipy.optimize", "panelkit.methods.dynamic"},
        ),
    ],
)
def test_starting_up_imports_little(code, unwanted):
    words = [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"]
    loaded = subprocess.run(words, capture_output=True, text=True, check=True).stdout.split()
    assert unwanted.isdisjoint(loaded)


@pytest.mark.parametrize(("limit", "stands"), [("100/1s", False), ("50/1m", True)])
def test_only_snakemakes_default_rate_limit_is_dropped(limit, stands):
    from snakemake.scheduling.job_scheduler import JobRateLimiter
    from snakemake.settings.types import MaxJobsPerTimespan

    limiter = JobRateLimiter(MaxJobsPerTimespan.parse_choice(limit))
    scheduler = SimpleNamespace(job_rate_limiter=limiter)
    stop_polling(scheduler)
    assert (scheduler.job_rate_limiter is limiter) == stands
