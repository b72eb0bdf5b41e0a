"""Each published paper's study gives its tables and figures, and they fit the page."""

import re
from pathlib import Path

import pytest

from panelkit.study.document import read_document
from tests.reporting.builders import compile_latex, needs_latex, overflows
from tests.support import external_file
from tests.workflow.project import Project

PAPERS = sorted((Path(__file__).parents[2] / "config/studies/papers").glob("*.yaml"))


@pytest.mark.slow
@needs_latex
@pytest.mark.parametrize("study", PAPERS, ids=lambda path: path.stem)
def test_a_paper_runs_from_its_raw_file(study, tmp_path):
    text = re.sub(
        r"(?<!\w)data/([\w.]+\w)",
        lambda found: external_file(found[1]).as_posix(),
        re.sub(r"(?m)^#.*", "", study.read_text(encoding="utf-8")),
    )
    project = Project.create(tmp_path, text)
    project.run()
    asked = read_document(study).values["report"]
    for name in asked["tables"]:
        assert "(continued)" not in (project.out / f"tables/{name}.tex").read_text(encoding="utf-8")
    assert all((project.out / f"figures/{name}.pdf").exists() for name in asked.get("plots", ()))
    assert not overflows(compile_latex(project.out / "report.tex"))
