"""A study in a folder of its own, run through the real command."""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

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

    def command(self, *words, status=0):
        done = subprocess.run([*COMMAND, *words], cwd=self.folder, capture_output=True, text=True)
        said = done.stdout + done.stderr
        assert done.returncode == status, said
        assert "Traceback" not in said
        return said

    def run(self, *words, status=0):
        return self.command("run", "study.yaml", "--cores", "2", *words, status=status)

    def jobs_run(self, *words, status=0):
        """Run, and name the jobs whose logs were written."""
        before = self._logs()
        self.said = self.run(*words, status=status)
        return {job for job, time in self._logs().items() if before.get(job) != time}

    def _logs(self):
        logs = self.out / "logs"
        return {
            log.relative_to(logs).with_suffix("").as_posix(): log.stat().st_mtime_ns
            for log in logs.rglob("*.log")
        }

    def result(self, job):
        return json.loads((self.out / f"{job}.json").read_text(encoding="utf-8"))

    def contents(self):
        """Every result file, except those that may name a time or a machine."""
        return {
            path.relative_to(self.out): path.read_bytes()
            for path in self.out.rglob("*")
            if path.is_file()
            and path.relative_to(self.out).parts[0] not in (".work", "logs", "provenance.json")
        }
