"""A study in a folder of its own, run through the real command and the real Snakemake."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

from click.testing import CliRunner

from panelkit.cli import main
from panelkit.runner.workers import Workers
from tests.support import OPEN_DATA

CHECKOUT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "panelkit"]
GRUNFELD = """\
version: 1
title: Investment
data: {path: grunfeld.csv, entity: firm, time: year}
models:
  fe:
    method: within
    formula: inv ~ value + capital
  re:
    method: random_effects
    formula: inv ~ value + capital
  ols:
    method: pooled
    formula: inv ~ value
tests:
  choice: {method: hausman, models: [fe, re]}
report:
  figures: []
  tables: {main: {models: [fe, re]}, plain: {models: [ols]}}
"""
SIMULATION = """\
version: 1
simulations:
  power:
    design: autoregression
    grid: {n: 20, periods: 4, gamma: 0, beta: 1, sigma_entity: [0, 1]}
    replications: 9
    chunk_size: 3
    tests:
      effects: {method: effects_f, formula: y ~ x}
"""


class SharedWorkers(Workers):
    """Kept from run to run, since starting them is most of a small run's time."""

    def __init__(self):
        with chdir(CHECKOUT):
            super().__init__()

    def ask(self, request, threads=1):
        return super().ask({**request, "study": str(Path(request["study"]).absolute())}, threads)

    def stop(self):
        """They end with the tests' process."""


shared_workers = cache(SharedWorkers)


@dataclass
class Project:
    folder: Path

    @classmethod
    def create(cls, folder, text=GRUNFELD):
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(OPEN_DATA / "grunfeld.csv", folder)
        (folder / "study.yaml").write_text(text, encoding="utf-8")
        return cls(folder)

    @property
    def out(self):
        return self.folder / "results" / "study"

    def edit(self, old, new, file="study.yaml"):
        text = (self.folder / file).read_text(encoding="utf-8")
        assert old in text
        (self.folder / file).write_text(text.replace(old, new), encoding="utf-8")

    def copy(self, folder):
        return Project(shutil.copytree(self.folder, folder))

    def command(self, *words, status=0):
        """In this process, with the shared workers."""
        with chdir(self.folder), patch("panelkit.runner.run.Workers", shared_workers):
            done = CliRunner().invoke(main, words, catch_exceptions=False)
        self.said = done.output
        assert done.exit_code == status, self.said
        assert "Traceback" not in self.said
        return self.said

    def run(self, *words, status=0):
        return self.command("run", "study.yaml", "--cores", "2", *words, status=status)

    @contextmanager
    def started(self, *words, until=None, **settings):
        """A run in a process group of its own, once a log matches `until`."""
        command = [*COMMAND, "run", "study.yaml", "--cores", "1", *words]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "errors": "replace"}
        with subprocess.Popen(
            command, cwd=self.folder, start_new_session=True, **pipes, **settings
        ) as process:
            try:
                while until and not any(self.out.glob(f"logs/{until}.log")):
                    assert process.poll() is None, process.stdout.read()
                    time.sleep(0.01)
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

    def jobs_run(self, *words, status=0):
        """Run, and name the jobs whose logs were written."""
        before = self._logs()
        self.run(*words, status=status)
        return {job for job, when in self._logs().items() if before.get(job) != when}

    def _logs(self):
        logs = self.out / "logs"
        return {
            log.relative_to(logs).with_suffix("").as_posix(): log.stat().st_mtime_ns
            for log in logs.rglob("*.log")
        }

    def text(self, name):
        return (self.out / name).read_text(encoding="utf-8")

    def result(self, job):
        return json.loads(self.text(f"{job}.json"))

    def contents(self):
        """Every result file, except those that may name a time or a machine."""
        return {
            path.relative_to(self.out): path.read_bytes()
            for path in self.out.rglob("*")
            if path.is_file()
            and path.relative_to(self.out).parts[0] not in (".work", "logs", "provenance.json")
        }
